"""One device's turn in the poll loop. A slow device is left to finish while the loop goes on."""

from __future__ import annotations

import asyncio
import traceback
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

import structlog

from edge_agent.devices.errors import DeviceError

PATIENCE_S = 3.0

T = TypeVar("T")
R = TypeVar("R")

log = structlog.get_logger()
_logged: set[tuple[str, int | None]] = set()
"""Where the faults that have been logged arose. One that recurs in every poll is logged once."""


class Channel(Generic[T]):
    def __init__(self, read: Callable[[], Coroutine[Any, Any, T]], patience_s: float = PATIENCE_S) -> None:
        self.error: DeviceError | None = None
        """Why the latest read or write failed."""
        self._read = read
        self._patience_s = patience_s
        self._reading: asyncio.Task[T] | None = None
        self._writing: asyncio.Task[Any] | None = None

    async def read(self) -> T | None:
        """A read that outlasts the loop's patience is picked up by a later poll."""
        if self._writing and not self._writing.done():
            return None
        self._writing = None
        if self._reading is None:
            self._reading = _started(self._read())
            await asyncio.wait([self._reading], timeout=self._patience_s)
        task = self._reading
        self._reading = None if task.done() else task
        return self._result(task)

    async def write(self, action: Coroutine[Any, Any, object]) -> None:
        self._writing = task = _started(action)
        await asyncio.wait([task], timeout=self._patience_s)
        self._result(task)

    async def cancel(self) -> None:
        for task in filter(None, (self._reading, self._writing)):
            task.cancel()
            await asyncio.wait([task])

    def _result(self, task: asyncio.Task[R]) -> R | None:
        if not task.done():
            self.error = self.error or DeviceError(f"it is taking more than {self._patience_s:.0f} s to answer")
            return None
        try:
            result = task.result()
        except DeviceError as error:
            self.error = error
            return None
        except Exception as error:  # A fault of our own with one device must not cost the others.
            self.error = DeviceError(f"its reply could not be used ({type(error).__name__}: {error}): report this")
            return None
        self.error = None
        return result


def _started(action: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
    task = asyncio.create_task(action)
    task.add_done_callback(_log_own_fault)
    return task


def _log_own_fault(task: asyncio.Task[Any]) -> None:
    """This also sees a write that ends after the loop has stopped waiting for it."""
    error = None if task.cancelled() else task.exception()
    if error and not isinstance(error, DeviceError) and (place := _place_of(error)) not in _logged:
        _logged.add(place)
        log.error("device_task_failed", exc_info=error)


def _place_of(error: BaseException) -> tuple[str, int | None]:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return frame.filename, frame.lineno
