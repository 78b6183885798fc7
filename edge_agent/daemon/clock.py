"""The daemon's only source of time, so that the demo and the tests can supply their own."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Protocol


class Clock(Protocol):
    def utc_s(self) -> float: ...

    def monotonic_s(self) -> float: ...

    async def sleep_until(self, monotonic_s: float) -> None: ...


class RealClock:
    def utc_s(self) -> float:
        return time.time()

    def monotonic_s(self) -> float:
        return time.monotonic()

    async def sleep_until(self, monotonic_s: float) -> None:
        await asyncio.sleep(monotonic_s - time.monotonic())


class SteppedClock:
    """Stands still during a poll and jumps over each sleep, after awaiting `before_jump`."""

    def __init__(self, start_s: float, before_jump: Callable[[], Awaitable[None]]) -> None:
        self._now_s = start_s
        self._before_jump = before_jump

    def utc_s(self) -> float:
        return self._now_s

    def monotonic_s(self) -> float:
        return self._now_s

    async def sleep_until(self, monotonic_s: float) -> None:
        await self._before_jump()
        self._now_s = max(self._now_s, monotonic_s)
