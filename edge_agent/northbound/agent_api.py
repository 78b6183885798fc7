"""The interfaces' one way to the agent. It crosses to the control loop's thread, and rations what is asked there."""

from __future__ import annotations

import asyncio
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol, TypeVar

from edge_agent.control.override import Source
from edge_agent.database.database import Database
from edge_agent.errors import UserError
from edge_agent.northbound.status_cache import StatusCache, tidied

PAGE_ROWS = 500
"""Of history or events in one reply. The control loop's thread builds it, in a few milliseconds."""
READ_GAP_S = 0.05
"""The control loop and the disk are left alone for this long after each read of the records."""
PATIENCE_S = 10.0
COMMANDS_A_MINUTE = 30
"""For each interface. Every command is an event, and a write to the disk."""

T = TypeVar("T")


class Busy(UserError):
    """The same request may work later."""


class TooOften(Busy):
    pass


class Handler(Protocol):
    async def __call__(self, asked: dict[str, Any], account: str, source: Source = ...) -> Any: ...


class Records(Protocol):
    async def call(self, job: Callable[[Database], T]) -> T: ...


@dataclass
class AgentApi:
    """Made on the control loop. `override` runs there, so call it through `on_control_loop`."""

    status_cache: StatusCache
    handle: Handler
    records: Records
    local: Callable[[float], datetime]
    monotonic_s: Callable[[], float]
    _loop: asyncio.AbstractEventLoop = field(default_factory=asyncio.get_running_loop)
    _reading: asyncio.Lock = field(default_factory=asyncio.Lock)
    _rested_at_s: float = 0.0
    _commanded_s: dict[str, deque[float]] = field(
        default_factory=lambda: defaultdict(lambda: deque(maxlen=COMMANDS_A_MINUTE))
    )

    async def on_control_loop(self, work: Coroutine[Any, Any, T]) -> T:
        future = asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))
        try:
            return await asyncio.wait_for(future, PATIENCE_S)
        except TimeoutError:
            raise Busy(f"the agent did not answer in {PATIENCE_S:g} s: look at its status, and try again") from None

    async def override(self, interface: str, client: str, **request: Any) -> dict[str, Any]:
        ends_one = request["action"] == "clear" and self.status_cache.latest.status["override"]
        return await self._command(interface, client, request | {"command": "override"}, bool(ends_one))

    async def remote_override(self, interface: str, client: str, **request: Any) -> dict[str, Any]:
        """Set an override for a control system, which keeps it alive with a heartbeat."""
        return await self._command(interface, client, request | {"command": "override"}, False, "remote")

    async def call(self, interface: str, client: str, request: dict[str, Any]) -> dict[str, Any]:
        return await self.on_control_loop(self._command(interface, client, request | {"command": "call"}, False))

    async def _command(
        self, interface: str, client: str, request: dict[str, Any], is_urgent: bool, source: Source = "operator"
    ) -> dict[str, Any]:
        now_s, earlier_s = self.monotonic_s(), self._commanded_s[interface]
        if len(earlier_s) == COMMANDS_A_MINUTE and now_s - earlier_s[0] < 60 and not is_urgent:
            raise TooOften(f"that is more than {COMMANDS_A_MINUTE} commands in a minute: wait, and send it again")
        reply: dict[str, Any] = await self.handle(request, f"{interface} {client}", source)
        earlier_s.append(now_s)
        return reply

    async def database(self, job: Callable[[Database], T]) -> T:
        return await self._read(lambda: self.records.call(job))

    async def events(self, most: int) -> Any:
        return await self._read(lambda: self.handle({"command": "events", "most": most}, ""))

    async def history(self, from_s: float, to_s: float) -> tuple[list[dict[str, Any]], int | None]:
        """A page of closed intervals, and the start of the next page."""

        async def page() -> tuple[list[dict[str, Any]], int | None]:
            found = await self.records.call(lambda database: database.intervals(from_s, to_s, most=PAGE_ROWS + 1))
            if not found:
                return [], None
            next_s = found[PAGE_ROWS].start_s if len(found) > PAGE_ROWS else None
            start, end = (self.local(at_s).isoformat() for at_s in (found[0].start_s, next_s or found[-1].start_s + 1))
            return (await self.handle({"command": "history", "start": start, "end": end}, ""))["rows"], next_s

        rows, next_s = await self._read(page)
        return tidied(rows), next_s

    async def _read(self, start: Callable[[], Awaitable[T]]) -> T:
        async def in_turn() -> T:
            async with self._reading:
                await asyncio.sleep(self._rested_at_s - self._loop.time())
                try:
                    return await start()
                finally:
                    self._rested_at_s = self._loop.time() + READ_GAP_S

        return await self.on_control_loop(in_turn())
