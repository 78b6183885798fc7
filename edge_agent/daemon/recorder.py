"""Writes to the database on another thread, so that a slow or full disk cannot stall control."""

from __future__ import annotations

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import structlog

from edge_agent.control.controller import Outcome
from edge_agent.policies.ledger import Interval
from edge_agent.store.database import Database

MAX_UNSAVED = 10_000
"""Intervals kept in memory while the disk refuses them."""

T = TypeVar("T")
log = structlog.get_logger()


class Recorder:
    def __init__(self, database: Database) -> None:
        self.failure: str | None = None
        self._database = database
        self._thread = ThreadPoolExecutor(1, "recorder")
        self._unsaved: dict[int, tuple[Interval, Outcome | None]] = {}

    def save(self, interval: Interval, outcome: Outcome | None = None) -> None:
        self._thread.submit(self._save, interval, outcome)

    async def call(self, job: Callable[[Database], T]) -> T:
        """Run `job` after the writes that are already waiting."""
        return await asyncio.wrap_future(self._thread.submit(job, self._database))

    def close(self) -> None:
        self._thread.shutdown()
        self._database.close()

    def _save(self, interval: Interval, outcome: Outcome | None) -> None:
        unsaved = self._unsaved
        unsaved[interval.start_s] = (interval, outcome)
        if len(unsaved) > MAX_UNSAVED:
            del unsaved[next(iter(unsaved))]
        try:
            for start_s in list(unsaved):
                self._database.save(*unsaved[start_s])
                del unsaved[start_s]
        except sqlite3.Error as error:
            failure = f"cannot write {self._database.path} ({error}): free some space, or check the disk"
            if failure != self.failure:
                log.error("database_failed", reason=failure)
            self.failure = failure
        else:
            if self.failure:
                log.info("database_recovered")
            self.failure = None
