"""The Unix socket between the command line and the daemon: one JSON line each way. It is private."""

from __future__ import annotations

import asyncio
import json
import os
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from edge_agent.errors import UserError

FILE_NAME = "control.sock"
MAX_REQUEST_BYTES = 4096
TIMEOUT_S = 5.0
_MAX_ADDRESS_BYTES = 100


@asynccontextmanager
async def serve_control(state_dir: Path, status: Callable[[], dict[str, Any]]) -> AsyncIterator[None]:
    """The caller holds the folder's lock, so a socket file that is already there is stale."""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError, RecursionError):
            request = json.loads(await asyncio.wait_for(reader.readline(), TIMEOUT_S))
            reply = {"result": status()} if request == {"command": "status"} else {"error": "unknown request"}
            writer.write(json.dumps(reply).encode() + b"\n")
            await writer.drain()

    server = await asyncio.start_unix_server(answer, sock=_bind(state_dir), limit=MAX_REQUEST_BYTES)
    try:
        yield
    finally:
        server.close()
        (state_dir / FILE_NAME).unlink(missing_ok=True)


def ask_status(state_dir: Path) -> dict[str, Any]:
    try:
        with socket.socket(socket.AF_UNIX) as connection, _address(state_dir) as address:
            connection.settimeout(TIMEOUT_S)
            connection.connect(address)
            connection.sendall(b'{"command": "status"}\n')
            with connection.makefile("rb") as replies:
                result: dict[str, Any] = json.loads(replies.readline())["result"]
                return result
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError) as error:
        raise UserError(
            f"the agent is not running on {state_dir}: start it with edge-agent run and the same --config"
        ) from error
    except PermissionError as error:
        raise UserError(f"you may not use {state_dir / FILE_NAME}: be its owner, or in its group") from error
    except (OSError, ValueError, KeyError) as error:
        raise UserError(f"the agent on {state_dir} did not answer: try again, and check its log") from error


def _bind(state_dir: Path) -> socket.socket:
    path, listener = state_dir / FILE_NAME, socket.socket(socket.AF_UNIX)
    try:
        path.unlink(missing_ok=True)
        with _address(state_dir) as address:
            listener.bind(address)
        path.chmod(0o660)  # Nobody can connect before it listens.
    except OSError as error:
        listener.close()
        raise UserError(f"[site] state_dir: cannot create {path} ({error}): choose a local folder") from error
    return listener


@contextmanager
def _address(state_dir: Path) -> Iterator[str]:
    """A socket's address holds about 100 bytes, so a deeper folder is reached through a descriptor."""
    if len(os.fsencode(state_dir / FILE_NAME)) <= _MAX_ADDRESS_BYTES:
        yield str(state_dir / FILE_NAME)
        return
    descriptor = os.open(state_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{FILE_NAME}"
    finally:
        os.close(descriptor)
