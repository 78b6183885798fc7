"""Opens the database file. A damaged one is kept aside, and what can be read of it is carried over."""

from __future__ import annotations

import sqlite3
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from edge_agent.database.schema import UnknownFormat, migrate
from edge_agent.errors import UserError

_TABLES = ("state", "stated_peaks", "peaks", "intervals", "decisions", "events", "intervals_aside", "decisions_aside")


def is_damage(error: Exception) -> bool:
    """As opposed to a full, locked or read-only disk, or a fault of our own, for which no file is set aside."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    passing = sqlite3.OperationalError | sqlite3.IntegrityError | sqlite3.ProgrammingError | OSError
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR) or not isinstance(
        error, passing
    )


def connect(path: Path) -> sqlite3.Connection:
    # The rollback journal, unlike a write-ahead log, needs no free space for the file to be read.
    connection = sqlite3.connect(path, timeout=1, check_same_thread=False)
    try:
        # By default the journal's removal is not synced, so a power cut could undo what was acknowledged.
        connection.execute("PRAGMA synchronous = EXTRA")
        migrate(connection)
        if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)
    except UnknownFormat as error:
        connection.close()
        raise UserError(f"{path} {error}") from error
    except Exception:
        connection.close()
        raise
    return connection


def replace_damaged(path: Path, salvage: bool = True) -> tuple[sqlite3.Connection, Path]:
    """A new database at `path`, and where the old one now is."""
    kept = next(name for n in count(1) if not (name := path.with_name(f"{path.name}.damaged-{n}")).exists())
    path.rename(kept)
    with suppress(FileNotFoundError):
        path.with_name(f"{path.name}-journal").rename(kept.with_name(f"{kept.name}-journal"))
    connection = connect(path)
    with connection, closing(sqlite3.connect(f"{kept.absolute().as_uri()}?immutable=1", uri=True)) as old:
        for table in _TABLES if salvage else ():
            with suppress(sqlite3.Error, UnicodeError):
                # An older format has fewer columns, and the ones that it lacks come last.
                names = [name for _, name, *_ in connection.execute(f"PRAGMA table_info({table})")]
                for row in old.execute(f"SELECT * FROM {table}"):
                    columns, marks = ", ".join(names[: len(row)]), ", ".join("?" * len(row))
                    connection.execute(f"INSERT OR IGNORE INTO {table} ({columns}) VALUES ({marks})", row)
    return connection, kept
