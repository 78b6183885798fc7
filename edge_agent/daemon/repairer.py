"""Repairs the stored history while the agent runs, and has the controllers go on from the result."""

from __future__ import annotations

import asyncio
import math
import sqlite3
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import structlog

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.config.schema import SiteFile
from edge_agent.control.controller import Cycle
from edge_agent.daemon.persistence import DISK_PATIENCE_S, Persistence
from edge_agent.daemon.tasks import Tasks
from edge_agent.database.conversion import convert, undo_command
from edge_agent.database.database import Database
from edge_agent.database.repairs import rework_all_peaks, withdraw_misdated
from edge_agent.database.rows import FUTURE_S
from edge_agent.errors import UserError

RETRY_S = 60.0

T = TypeVar("T")
Job = Callable[[sqlite3.Connection], T]

log = structlog.get_logger()


class Repairer:
    def __init__(self, persistence: Persistence, tasks: Tasks, file: SiteFile, utc_s: Callable[[], float]) -> None:
        self.lock = asyncio.Lock()
        """Held while the accounts are being replaced."""
        self._persistence, self._file, self._utc_s = persistence, file, utc_s
        self._tasks = tasks
        self._meanwhile: list[tuple[bool, Interval]] | None = None
        self._is_reload_due = False
        self._task: asyncio.Task[None] | None = None
        self._failed_s = -math.inf

    async def repair(self, job: Job[T], before: Callable[[], None] = lambda: None) -> T:
        """Control goes on meanwhile. `before` is called once everything is on disk."""
        persistence = self._persistence

        def work(database: Database) -> tuple[T, dict[bool, Accounts]]:
            result = database.change(job)
            restored = {shadow: self._file.new_accounts() for shadow in persistence.controllers}
            for shadow, accounts in restored.items():
                database.restore(accounts, shadow, self._utc_s())
            return result, restored

        async with self.lock:
            meanwhile: list[tuple[bool, Interval]] = []
            self._meanwhile = meanwhile
            try:
                if not await persistence.commit():
                    raise UserError(persistence.recorder.failure or "the disk is too slow just now: try again")
                before()
                result, restored = await persistence.recorder.call(work)
            finally:
                self._meanwhile = None
            for shadow, controller in persistence.controllers.items():
                controller.accounts.adopt(restored[shadow])
                controller.start_over()
            for shadow, interval in meanwhile:
                persistence.controllers[shadow].accounts.record(interval)
                persistence.note_peaks(shadow, interval, self._utc_s())
        return result

    def convert_at_start(self) -> None:
        """If the disk refuses, that is done before the first write that it takes, and the accounts follow."""
        recorder = self._persistence.recorder

        def convert_now(database: Database) -> bool:
            for message in database.change(partial(convert, file=self._file, now_s=self._utc_s())):
                log.warning("settings_changed", message=message)
            return True

        if not recorder.load(convert_now):
            recorder.before_saving = convert_now

    def note_cycle(self, shadow: bool, cycle: Cycle) -> None:
        if self._meanwhile is not None and not cycle.calendar.former:
            self._meanwhile += [(shadow, interval) for interval in cycle.recorded]
        # History that seemed to lie ahead may now lie behind.
        self._is_reload_due |= cycle.time is not None and cycle.time.step_s > FUTURE_S

    async def catch_up(self, monotonic_s: float) -> None:
        """Starts the repairs that the clock or a failed start has made necessary."""
        is_due = self._is_reload_due or self._persistence.history_is_unread or self._persistence.clock_log.misdated
        if is_due and (self._task is None or self._task.done()) and monotonic_s - self._failed_s >= RETRY_S:
            self._task = asyncio.create_task(self._catch_up(monotonic_s))
            await asyncio.wait([self._task], timeout=DISK_PATIENCE_S)

    async def finished(self) -> None:
        if self._task and not self._task.done():
            await asyncio.wait([self._task])

    async def _catch_up(self, monotonic_s: float) -> None:
        persistence, charges, now_s = self._persistence, self._file.billed.charges, self._utc_s()
        misdated, was_unread = list(persistence.clock_log.misdated), persistence.history_is_unread

        def job(connection: sqlite3.Connection) -> list[int]:
            if was_unread:  # The peaks that were saved since then knew nothing of the history.
                rework_all_peaks(connection, charges, now_s)
            return withdraw_misdated(connection, charges, misdated, now_s) if misdated else []

        self._failed_s = monotonic_s
        with self._tasks.watching("the repair of the history"):
            try:
                starts_s = await self.repair(job)
            except UserError as error:
                if not persistence.recorder.failure:
                    raise
                log.warning("repair_postponed", message=str(error))  # The disk has an alarm of its own.
                return
            self._failed_s, self._is_reload_due, persistence.history_is_unread = -math.inf, False, False
            del persistence.clock_log.misdated[: len(misdated)]
            if starts_s:
                undo = undo_command(self._file, "--misdated", starts_s)
                message = (
                    f"{len(starts_s):,} intervals that a wrong clock dated are set aside. To bring them back: {undo}"
                )
                persistence.event(now_s, "warning", "history_misdated", message)
