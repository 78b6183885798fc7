"""Uses the database on another thread, so that a slow, full or damaged disk cannot stall control."""

from __future__ import annotations

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from edge_agent.control.alarm_kinds import Alarm, alarm
from edge_agent.database.database import Database
from edge_agent.database.rows import Batch
from edge_agent.errors import UserError
from edge_agent.ownership import state_problem

T = TypeVar("T")


class Recorder:
    def __init__(self, database: Database) -> None:
        self.failure: str | None = None
        self.database = database
        self.before_saving: Callable[[Database], object] | None = None
        """What must succeed once before anything is saved."""
        self._thread = ThreadPoolExecutor(1, "recorder")
        self._unsaved = Batch()

    @property
    def alarms(self) -> dict[str, Alarm]:
        alarms = [alarm("database", self.failure)] if self.failure else []
        if kept := self.database.damaged_file:
            message = (
                f"the database was damaged, and is kept as {kept.name}; what could be read of it was carried "
                "over: check the period's peak, and correct it with edge-agent set-peak"
            )
            alarms.append(alarm("database_damaged", message))
        if unusable := self.database.unusable_state.copy():
            causes = "; ".join(f"{key}: {cause}" for key, cause in unusable.items())
            message = (
                f"some saved state could not be used ({causes}). It is kept in the database, and the agent went on "
                "without it: check the storage's mode, the override and the called events, then restart the agent"
            )
            alarms.append(alarm("state_unusable", message))
        return dict(alarms)

    def load(self, job: Callable[[Database], T]) -> T | None:
        """At start-up. None if the disk fails, which is then an alarm."""
        try:
            return job(self.database)
        except (sqlite3.Error, OSError) as error:
            self._failed(error)
            return None

    def save(self, batch: Batch) -> asyncio.Future[None]:
        """What the disk refuses waits for the next batch."""
        return asyncio.wrap_future(self._thread.submit(self._save, batch))

    async def call(self, job: Callable[[Database], T]) -> T:
        """Run `job` after the writes that are already waiting."""
        try:
            return await asyncio.wrap_future(self._thread.submit(job, self.database))
        except (sqlite3.Error, OSError) as error:
            path = self.database.path
            raise UserError(state_problem(path) or f"cannot use {path} ({error}): check the disk") from error

    def close(self) -> None:
        self._thread.shutdown()
        self.database.close()

    def _save(self, batch: Batch) -> None:
        self._unsaved.absorb(batch)
        try:
            if self.before_saving:
                self.before_saving(self.database)
                self.before_saving = None
            self.database.save(self._unsaved)
        except (sqlite3.Error, OSError, UserError) as error:
            self._failed(error)
        else:
            self._unsaved, self.failure = Batch(), None

    def _failed(self, error: Exception) -> None:
        if problem := state_problem(self.database.path):
            self.failure = f"{problem}, and restart the agent"
        else:
            self.failure = f"cannot write {self.database.path} ({error}): free some space, or check the disk"
