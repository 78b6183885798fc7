"""Uses the database on another thread, so that a slow, full or damaged disk cannot stall control."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import structlog

from edge_agent.database.database import Database, is_disk_fault
from edge_agent.database.rows import Batch
from edge_agent.errors import UserError
from edge_agent.ownership import state_problem
from edge_agent.status.alarm_kinds import Alarm, alarm

T = TypeVar("T")

log = structlog.get_logger()


class Recorder:
    def __init__(self, database: Database) -> None:
        self.failure: str | None = None
        """Why something has not been saved."""
        self.database = database
        self.before_saving: Callable[[Database], object] | None = None
        """What must succeed once before anything is saved."""
        self._thread = ThreadPoolExecutor(1, "recorder")
        self._unsaved = Batch()
        self._logged: str | None = None

    @property
    def alarms(self) -> dict[str, Alarm]:
        alarms = [alarm("database", self.failure)] if self.failure else []
        if damage := self.database.damage:
            fix = "check the period's peak, correct it with edge-agent set-peak if need be, and restart the agent"
            alarms.append(alarm("database_damaged", f"{damage}: {fix}"))
        if unusable := self.database.unusable_state.copy():
            causes = "; ".join(f"{key}: {cause}" for key, cause in unusable.items())
            message = (
                f"some saved state could not be used ({causes}). It is kept in the database, and the agent went on "
                "without it: check the storage's mode, the override and the called events, then restart the agent"
            )
            alarms.append(alarm("state_unusable", message))
        return dict(alarms)

    def load(self, job: Callable[[Database], T]) -> T | None:
        """At start-up. None if it fails, which is then an alarm."""
        try:
            return job(self.database)
        except UserError:
            raise
        except Exception as error:
            self.failure = self._explained(error)
            return None

    def save(self, batch: Batch) -> asyncio.Future[bool]:
        """The result is whether all of `batch` is on disk. What is refused waits for the next batch."""
        return asyncio.wrap_future(self._thread.submit(self._save, batch))

    async def call(self, job: Callable[[Database], T]) -> T:
        """Run `job` after the writes that are already waiting. Any failure is a `UserError`."""
        try:
            return await asyncio.wrap_future(self._thread.submit(job, self.database))
        except Exception as error:
            raise UserError(self._explained(error)) from error

    def close(self) -> None:
        self._thread.shutdown()
        self.database.close()

    def _save(self, batch: Batch) -> bool:
        try:
            self._unsaved.absorb(batch)
            if self.before_saving:
                self.before_saving(self.database)
                self.before_saving = None
            refused = self._save_what_fits()
        except Exception as error:
            self.failure = self._explained(error)
            return False
        self._unsaved = Batch()
        for piece, _ in refused:
            self._unsaved.absorb(piece)
        self.failure = self._explained(refused[0][1]) if refused else None
        return not any(piece == refused_piece for refused_piece, _ in refused for piece in batch.pieces())

    def _save_what_fits(self) -> list[tuple[Batch, Exception]]:
        try:
            self.database.save(self._unsaved)
        except Exception as error:
            if is_disk_fault(error):
                raise
            self._explained(error)  # It is logged even if each row by itself can be saved.
            return self.database.save_each(self._unsaved)
        return []

    def _explained(self, error: Exception) -> str:
        """The cause and its fix. A fault of our own is also logged with its traceback, unless it was the last one."""
        path = self.database.path
        if isinstance(error, UserError):
            return str(error)
        if is_disk_fault(error):
            if problem := state_problem(path):
                return f"{problem}, and restart the agent"
            return f"cannot use {path} ({error}): free some space, or check the disk"
        fault = f"{type(error).__name__}: {error}"
        if fault != self._logged:
            self._logged = fault
            log.error("database_failed", exc_info=error)
        return f"a record could not be saved or read ({fault}): report this, with edge-agent support-bundle"
