"""A copy of the peaks in a small file beside the database.

The peak decides the rest of the period's dispatch, so it outlives the loss of the database. The copy also shows that
there was a database, if that has gone.
"""

from __future__ import annotations

import json
import os
import sqlite3
from pathlib import Path
from typing import Any

import structlog

from edge_agent.database.rows import PEAK_COLUMNS, STATED_PEAK_COLUMNS, insert

_COLUMNS = {"peaks": PEAK_COLUMNS, "stated_peaks": STATED_PEAK_COLUMNS}

log = structlog.get_logger()


class PeaksCopy:
    def __init__(self, database_path: Path) -> None:
        self.path = database_path.with_name(f"{database_path.name}.peaks")
        self._written: int | None = None

    def update(self, connection: sqlite3.Connection) -> None:
        """Writes the file only when a peak has changed. A failure is logged, since the database has the peaks."""
        try:
            tables = {
                table: connection.execute(f"SELECT {columns} FROM {table}").fetchall()
                for table, columns in _COLUMNS.items()
            }
            # The last column, written_s, changes with every interval.
            digest = hash(tuple(row[:-1] for rows in tables.values() for row in rows))
            if digest != self._written or not self.path.exists():
                self._write(tables)
                self._written = digest
        except (sqlite3.Error, OSError) as error:
            log.warning("peaks_copy_failed", message=f"cannot write {self.path} ({error})")

    def restore(self, connection: sqlite3.Connection) -> bool:
        """Returns whether there was a copy to restore. Rows that the database already has are kept."""
        try:
            tables = json.loads(self.path.read_bytes())
            for table, columns in _COLUMNS.items():
                insert(connection, table, columns, tables[table], "IGNORE")
        except (OSError, ValueError, LookupError, TypeError, sqlite3.ProgrammingError):
            return False
        return True

    def _write(self, tables: dict[str, list[Any]]) -> None:
        draft = self.path.with_name(f"{self.path.name}.new")
        with draft.open("w") as file:
            json.dump(tables, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
