"""Hands each message to a child process, which can be killed if its server hangs, and costs no memory in between."""

from __future__ import annotations

import asyncio
import json
import sys
from asyncio.subprocess import DEVNULL, PIPE
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from edge_agent.config.notify import DestinationTable, NotifyTable
from edge_agent.northbound.children import end_child
from edge_agent.northbound.credentials import read_secret, read_web_url

TIMEOUT_S = 60.0
HEARTBEAT = "[notify] heartbeat_url_file"


class Message(NamedTuple):
    title: str
    body: str
    kind: Literal["info", "success", "warning", "failure"] = "info"
    page: str = ""
    page_name: str = ""


class Outcome(NamedTuple):
    """It can be delivered and still have a problem, if one of several recipients was refused."""

    delivered: bool = False
    problem: str | None = None
    service: str = ""
    is_exposed: bool = False


@dataclass(frozen=True)
class Destination:
    label: str
    table: DestinationTable
    url: str = field(repr=False)

    @classmethod
    def load(cls, number: int, table: DestinationTable) -> Destination:
        label = f"[[notify.to]] #{number}"
        return cls(label, table, read_secret(f"{label} url_file", table.url_file))

    async def examine(self) -> Outcome:
        """It opens no connection."""
        return await _in_child({"url": self.url})

    async def send(self, message: Message) -> Outcome:
        return await _in_child({"url": self.url, "message": message._asdict()})


def heartbeat_url(table: NotifyTable) -> str | None:
    return read_web_url(HEARTBEAT, table.heartbeat_url_file) if table.heartbeat_url_file else None


async def call_heartbeat(url: str) -> Outcome:
    return await _in_child({"url": url, "heartbeat": True})


async def _in_child(job: dict[str, Any]) -> Outcome:
    """The URL goes through a pipe, since any account can read a command line."""
    command = (sys.executable, "-P", "-m", f"{__package__}.sender")
    try:
        child = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)
    except OSError as error:
        return Outcome(problem=f"the sender could not start ({error.strerror}): check the gateway's free memory")
    try:
        async with asyncio.timeout(TIMEOUT_S):
            reply, _ = await child.communicate(json.dumps(job).encode())
        return Outcome(**json.loads(reply))
    except TimeoutError:
        return Outcome(problem=f"it did not finish in {TIMEOUT_S:g} s: check the URL's host and port, and any firewall")
    except ValueError:
        return Outcome(problem=f"the sender ended with code {child.returncode}: check the gateway's free memory")
    finally:
        await end_child(child)
