"""Supervises the work that goes on beside the poll loop, so that no error in it passes unseen."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import structlog

from edge_agent.status.alarm_kinds import Alarm, alarm

RESTART_S = 5.0
ALARM_S = 600.0
"""The alarm stays this long after the last failure, so that it is seen and does not flap."""

log = structlog.get_logger()


class Tasks:
    """Any thread may use it."""

    def __init__(self, monotonic_s: Callable[[], float]) -> None:
        self._monotonic_s = monotonic_s
        self._failures: dict[str, tuple[str, float]] = {}

    @property
    def alarms(self) -> dict[str, Alarm]:
        failed = [f"{name} failed with {kind}" for name, kind in self._recent().items()]
        message = f"{'; '.join(failed)}. The log has the details: report this, with edge-agent support-bundle"
        return dict([alarm("task_failed", message)]) if failed else {}

    @contextmanager
    def watching(self, name: str) -> Iterator[None]:
        """An error ends the block, raises an alarm and is logged. While it keeps recurring, it is logged once."""
        try:
            yield
        except Exception as error:
            kind = type(error).__name__  # Its text may quote what a client sent, so the alarm leaves that out.
            if self._recent().get(name) != kind:
                log.exception("task_failed", task=name)
            self._failures[name] = (kind, self._monotonic_s())

    async def keep_running(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        while True:
            with self.watching(name):
                await work()
            await asyncio.sleep(RESTART_S)

    def _recent(self) -> dict[str, str]:
        since_s = self._monotonic_s() - ALARM_S
        return {name: kind for name, (kind, at_s) in self._failures.copy().items() if at_s > since_s}
