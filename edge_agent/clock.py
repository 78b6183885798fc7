"""The agent's only source of time, so that the demo, the bench and the tests can supply their own."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Protocol


class Clock(Protocol):
    def utc_s(self) -> float: ...

    def monotonic_s(self) -> float: ...

    async def sleep_until(self, monotonic_s: float) -> None:
        """Between polls."""

    async def pause(self, seconds: float) -> None:
        """Within a poll, for a device that needs time between requests."""


class RealClock:
    def utc_s(self) -> float:
        return time.time()

    def monotonic_s(self) -> float:
        return time.monotonic()

    async def sleep_until(self, monotonic_s: float) -> None:
        await asyncio.sleep(monotonic_s - time.monotonic())

    async def pause(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


class SteppedClock:
    """Stands still while work is done, and jumps over each wait. It awaits `before_jump` between polls."""

    def __init__(self, start_s: float, before_jump: Callable[[], Awaitable[None]] | None = None) -> None:
        self.wall_error_s = 0.0
        """How wrong the wall clock is. Change it to set that clock."""
        self._now_s = start_s
        self._before_jump = before_jump

    def utc_s(self) -> float:
        return self.monotonic_s() + self.wall_error_s

    def monotonic_s(self) -> float:
        return self._now_s

    async def sleep_until(self, monotonic_s: float) -> None:
        if self._before_jump:
            await self._before_jump()
        await self._wait(max(monotonic_s - self.monotonic_s(), 0.0))

    async def pause(self, seconds: float) -> None:
        if seconds >= 1:  # So that a simulated device has seen the connection before it is left to settle.
            await asyncio.sleep(0.005)
        await self._wait(seconds)

    async def _wait(self, seconds: float) -> None:
        self._now_s += seconds


class ShiftedClock(SteppedClock):
    """Real time, counted from `start_s`."""

    def __init__(self, start_s: float, before_jump: Callable[[], Awaitable[None]] | None = None) -> None:
        super().__init__(start_s - time.monotonic(), before_jump)

    def monotonic_s(self) -> float:
        return self._now_s + time.monotonic()

    async def _wait(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
