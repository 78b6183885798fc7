"""An event loop for an agent that shares its process with simulated devices."""

from __future__ import annotations

import asyncio
import selectors
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


def run_on_idle_time(work: Coroutine[Any, Any, T]) -> T:
    """As `asyncio.run`, but timeouts count only the time in which nothing was ready to run.

    A simulated device cannot answer while the process is busy or suspended. By the wall clock, a
    loaded computer would therefore look like a silent device.
    """
    with asyncio.Runner(loop_factory=_IdleTimeLoop) as runner:
        return runner.run(work)


class _IdleCounter(selectors.DefaultSelector):
    idle_s = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if not (ready := super().select(timeout)):
            self.idle_s += timeout or 0.0  # What was asked for, since a suspended process oversleeps.
        return ready


class _IdleTimeLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._counter = _IdleCounter()
        super().__init__(self._counter)

    def time(self) -> float:
        return self._counter.idle_s
