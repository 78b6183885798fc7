"""Opens the database file, and replaces one that is damaged or gone with all that can be saved of it."""

from __future__ import annotations

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from edge_agent.database.peaks_copy import PeaksCopy
from edge_agent.database.rows import insert
from edge_agent.database.schema import FORMAT, UnknownFormat, migrate
from edge_agent.errors import UserError
from edge_agent.ownership import give_to_folders_owner

DAMAGE_KEY = "damage"
"""The key in `state` of what happened to the file. It stays until the agent has run with that alarm, and stopped."""
KEPT_DAMAGED_FILES = 3
SMALLEST_FILE_BYTES = 512
"""SQLite takes an empty file for a new database. Ours is whole before it gets its name, so it is never empty."""


class Damaged(sqlite3.DatabaseError):
    """The file failed SQLite's check, or has been cut to nothing."""


def is_damage(error: sqlite3.Error) -> bool:
    """Only SQLite's own verdict on the file counts. A failing disk or a fault of ours leaves the file alone."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, Damaged) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def require_content(path: Path) -> None:
    if path.stat().st_size < SMALLEST_FILE_BYTES:
        raise Damaged("the file is empty")


def connect(path: Path) -> sqlite3.Connection:
    require_content(path)
    # The rollback journal, unlike a write-ahead log, needs no free space for the file to be read.
    connection = sqlite3.connect(path, timeout=1, check_same_thread=False)
    try:
        # By default the journal's removal is not synced, so a power cut could undo what was acknowledged.
        connection.execute("PRAGMA synchronous = EXTRA")
        # Otherwise a salvage without the list of free pages could bring deleted rows back.
        connection.execute("PRAGMA secure_delete = ON")
        connection.text_factory = lambda text: text.decode(errors="replace")
        if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise Damaged(verdict)
        migrate(connection)
    except UnknownFormat as error:
        connection.close()
        raise UserError(f"{path} {error}") from error
    except Exception:
        connection.close()
        raise
    return connection


def create(path: Path, still_open: sqlite3.Connection | None) -> str | None:
    """Makes the missing file. Returns what became of the earlier one, if there was one."""
    had_one = PeaksCopy(path).path.exists()
    path.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
    with _new_file(path) as connection:
        if still_open and _was_copied(still_open, connection):
            return _note(connection, "the database was deleted while it was in use, and has been written again in full")
        migrate(connection)
        if had_one or still_open:
            return _note(connection, f"the database is gone, with its history; {_restore_peaks(path, connection)}")
        return None


def replace_damaged(path: Path) -> str:
    """Returns what was saved. The old file stays in its place until the new one is whole."""
    from edge_agent.database.salvage import DamagedFile

    numbers = _damaged_numbers(path)
    kept = path.with_name(f"{path.name}.damaged-{max(numbers, default=0) + 1}")
    with path.open("rb") as file, _new_file(path, kept) as connection:
        damaged = DamagedFile(file)
        if damaged.format > FORMAT:
            raise UserError(f"{path} is damaged, and has format {damaged.format}: upgrade edge-agent, or move it away")
        migrate(connection, damaged.format or FORMAT)
        with connection:
            damaged.copy_rows(connection)
        migrate(connection)
        (count,) = connection.execute("SELECT count(*) FROM intervals WHERE shadow = 0").fetchone()
        saved = f"{count:,} intervals were carried over, and {_restore_peaks(path, connection)}"
        message = _note(connection, f"the database was damaged, and is kept as {kept.name}; {saved}")
    for number in numbers[: 1 - KEPT_DAMAGED_FILES]:
        old = path.with_name(f"{path.name}.damaged-{number}")
        old.unlink()
        _journal(old).unlink(missing_ok=True)
    return message


@contextmanager
def _new_file(path: Path, keep_old_as: Path | None = None) -> Iterator[sqlite3.Connection]:
    """Builds a database under another name, and then moves it to `path`."""
    draft = path.with_name(f"{path.name}.new")
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as connection, connection:
            connection.execute("PRAGMA journal_mode = MEMORY")
            yield connection
        if keep_old_as:
            path.rename(keep_old_as)
            if _journal(path).exists():
                _journal(path).rename(_journal(keep_old_as))
        _journal(path).unlink(missing_ok=True)  # SQLite would play a journal of the old file into the new one.
        draft.rename(path)
        os.fsync(folder)
        give_to_folders_owner(folder)
    finally:
        os.close(folder)
        if draft.exists():
            draft.unlink()


def _was_copied(source: sqlite3.Connection, target: sqlite3.Connection) -> bool:
    """A deleted file can be read for as long as it is open."""
    try:
        source.backup(target)
    except sqlite3.Error as error:
        if is_damage(error):
            return False
        raise
    return bool(target.execute("PRAGMA user_version").fetchone()[0])


def _restore_peaks(path: Path, connection: sqlite3.Connection) -> str:
    return "the peaks were restored from their copy" if PeaksCopy(path).restore(connection) else "the peaks had no copy"


def _note(connection: sqlite3.Connection, message: str) -> str:
    insert(connection, "state", "key, json", [(DAMAGE_KEY, json.dumps(message))])
    return message


def _damaged_numbers(path: Path) -> list[int]:
    endings = (each.name.rpartition("-")[2] for each in path.parent.glob(f"{path.name}.damaged-*"))
    return sorted(int(ending) for ending in endings if ending.isdecimal())


def _journal(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")
