"""Repairs the stored history while the agent runs, and has the controllers go on from the result."""

from __future__ import annotations

import asyncio
import math
import sqlite3
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import structlog

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.config.schema import SiteFile
from edge_agent.control.controller import Cycle
from edge_agent.daemon.persistence import DISK_PATIENCE_S, Persistence
from edge_agent.database.conversion import convert
from edge_agent.database.database import Database
from edge_agent.database.repairs import rework_all_peaks, withdraw_misdated
from edge_agent.database.rows import FUTURE_S
from edge_agent.errors import UserError

RETRY_S = 60.0

T = TypeVar("T")
Job = Callable[[sqlite3.Connection], T]

log = structlog.get_logger()


class Repairer:
    def __init__(self, persistence: Persistence, file: SiteFile, utc_s: Callable[[], float]) -> None:
        self.lock = asyncio.Lock()
        """Held while the accounts are being replaced."""
        self._persistence, self._file, self._utc_s = persistence, file, utc_s
        self._meanwhile: list[tuple[bool, Interval]] | None = None
        self._owed: deque[Job[object]] = deque()
        self._task: asyncio.Task[None] | None = None
        self._failed_s = -math.inf

    async def repair(self, job: Job[T], before: Callable[[], None] = lambda: None) -> T:
        """Control goes on meanwhile. `before` is called once everything is on disk."""
        persistence = self._persistence

        def work(database: Database) -> tuple[T, dict[bool, Accounts]]:
            result, restored = (
                database.change(job),
                {shadow: self._file.new_accounts() for shadow in persistence.controllers},
            )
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
        recorder, charges = self._persistence.recorder, self._file.billed.charges

        def convert_now(database: Database) -> bool:
            for message in database.change(partial(convert, file=self._file, now_s=self._utc_s())):
                log.warning("settings_changed", message=message)
            return True

        if not recorder.load(convert_now):
            recorder.before_saving = convert_now
            self._owed.append(lambda connection: rework_all_peaks(connection, charges, self._utc_s()))

    def note_cycle(self, shadow: bool, cycle: Cycle) -> None:
        persistence, timeline = self._persistence, self._persistence.controllers[shadow].timeline
        if self._meanwhile is not None and not timeline.former:
            self._meanwhile += [(shadow, interval) for interval in cycle.recorded]
        if shadow:
            return
        if cycle.clock_came_back:
            right_s = [interval.start_s for interval in cycle.recorded]
            charges, wrong_s, now_s = self._file.billed.charges, persistence.misdated_s, self._utc_s()
            self._owed.append(lambda connection: withdraw_misdated(connection, charges, wrong_s, right_s, now_s))
        elif timeline.step_s > FUTURE_S and not self._owed:  # History that seemed to lie ahead may now lie behind.
            self._owed.append(lambda _: None)
        if not timeline.former:
            persistence.misdated_s = set()

    async def catch_up(self, monotonic_s: float) -> None:
        """Starts the repairs that the clock has made necessary."""
        if self._owed and (self._task is None or self._task.done()) and monotonic_s - self._failed_s >= RETRY_S:
            self._task = asyncio.create_task(self._pay(monotonic_s))
            await asyncio.wait([self._task], timeout=DISK_PATIENCE_S)

    async def finished(self) -> None:
        if self._task and not self._task.done():
            await asyncio.wait([self._task])

    async def _pay(self, monotonic_s: float) -> None:
        try:
            while self._owed:
                await self.repair(self._owed[0])
                self._owed.popleft()
        except UserError as error:
            self._failed_s = monotonic_s
            log.warning("repair_postponed", message=str(error))
