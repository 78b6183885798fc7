"""A SCADA system's command, as an override that lasts while its heartbeat does. It lives on the control loop."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from edge_agent.control.override import Override
from edge_agent.errors import UserError
from edge_agent.northbound.agent_api import AgentApi, Busy
from edge_agent.northbound.registers import OVERRIDES

INTERFACE = "scada"
LEASE_S = 3600.0
RENEW_AFTER_S = 3000.0
"""To renew the override on each heartbeat would be an event and a write to the disk each time."""
MAX_KW = 0x7FFF
"""Above this is a negative number, which must not pass for a huge discharge."""


class State(IntEnum):
    NONE = 0
    IN_FORCE = 1
    LAPSED = 2
    DISPLACED = 3


class Block(NamedTuple):
    """The command registers, in order."""

    action: int = 0
    kw: int = 0
    heartbeat: int = 0
    state: State = State.NONE


def is_remote(override: Override | None) -> bool:
    return override is not None and override.source == "remote"


class RemoteCommand:
    """An operator outranks it. `current` gives the override in force."""

    def __init__(self, api: AgentApi, current: Callable[[], Override | None], heartbeat_s: float) -> None:
        self.block = Block()
        self._api = api
        self._current = current
        self._heartbeat_s = heartbeat_s
        self._beat_s = self._leased_s = -math.inf
        self._client = ""
        self._turn = asyncio.Lock()

    async def write(self, client: str, offset: int, words: list[int]) -> None:
        """Raises UserError for a command that is refused. Its heartbeat still counts."""
        async with self._turn:
            await self._review()
            held = list(self.block[:3])
            action, kw, heartbeat = [*held[:offset], *words, *held[offset + len(words) :]]
            if heartbeat != self.block.heartbeat:
                self._beat_s, self.block = self._api.monotonic_s(), self.block._replace(heartbeat=heartbeat)
            if action >= len(OVERRIDES) or kw > MAX_KW:
                raise UserError(f"the command is 0 to {len(OVERRIDES) - 1}, and its power 0 to {MAX_KW} kW")
            if action and (action, kw) != self.block[:2]:
                await self._command(client, action, kw)
            elif not action and offset == 0:
                self.block = Block(0, kw, heartbeat)
                await end_remote(self._api, self._current(), f"{client} wrote command 0")
            else:
                self.block = self.block._replace(kw=kw)

    async def review(self) -> None:
        """Call after each poll."""
        async with self._turn:
            await self._review()

    async def _command(self, client: str, action: int, kw: int) -> None:
        if self._is_silent:
            raise UserError(f"the heartbeat has not changed in {self._heartbeat_s:g} s: change it first")
        if self.block.state == State.DISPLACED:
            raise Busy("an operator ended the last command: write command 0 first")
        if self._current() and not is_remote(self._current()):
            raise Busy("an operator's override is in force")
        await self._lease(client, action, kw)
        self.block = Block(action, kw, self.block.heartbeat, State.IN_FORCE)

    async def _review(self) -> None:
        if self.block.state != State.IN_FORCE:
            await end_remote(self._api, self._current(), "its write was not completed")
        elif not is_remote(self._current()):
            self.block = self.block._replace(action=0, state=State.DISPLACED)
        elif self._is_silent:
            self.block = self.block._replace(action=0, state=State.LAPSED)
            await end_remote(self._api, self._current(), f"its heartbeat stopped for {self._heartbeat_s:g} s")
        elif self._api.monotonic_s() - self._leased_s > RENEW_AFTER_S:
            await self._lease(self._client, self.block.action, self.block.kw)

    async def _lease(self, client: str, action: int, kw: int) -> None:
        name, why = OVERRIDES[action], "for as long as its heartbeat lasts"
        await self._api.remote_override(
            INTERFACE, client, action=name, kw=kw * (name != "hold"), for_s=LEASE_S, why=why
        )
        self._client, self._leased_s = client, self._api.monotonic_s()

    @property
    def _is_silent(self) -> bool:
        return self._api.monotonic_s() - self._beat_s > self._heartbeat_s


async def end_remote(api: AgentApi, override: Override | None, why: str) -> None:
    """The limit on the rate of commands does not apply to this."""
    if override and is_remote(override):
        await api.handle({"command": "override", "action": "clear", "why": why}, override.who)
