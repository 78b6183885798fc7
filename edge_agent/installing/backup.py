"""Copies the records before a new release can change their format."""

from __future__ import annotations

import shutil
from datetime import datetime
from pathlib import Path

from edge_agent.database import commissioning, database
from edge_agent.errors import UserError

KEPT_OF_EACH_FORMAT = 3


def records_in(state_dir: Path) -> list[Path]:
    """The database, with its journal and any damaged copies, and what commissioning found."""
    paths = [*state_dir.glob(f"{database.FILE_NAME}*"), *state_dir.glob(commissioning.FILE_NAME)]
    return sorted(path for path in paths if path.is_file())


def back_up(state_dir: Path, backups: Path, now: datetime) -> Path | None:
    """The caller holds the state's lock. Files are copied as they are, so a damaged database is kept too."""
    if not (state_dir / database.FILE_NAME).is_file():
        return None
    # Counted by format, so that later copies never push out the last one that an older release can read.
    series = f"format-{_format_of(state_dir / database.FILE_NAME)}"
    draft, folder = backups / "unfinished", backups / f"{now:%Y%m%dT%H%M%SZ}-{series}"
    try:
        backups.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft.mkdir(exist_ok=True)
        for path in records_in(state_dir):
            shutil.copy2(path, draft)
        shutil.rmtree(folder, ignore_errors=True)
        draft.rename(folder)
    except OSError as error:
        shutil.rmtree(draft, ignore_errors=True)
        raise UserError(
            f"cannot back the database up to {backups} ({error.strerror}), so the agent was left stopped: "
            "free some space there, and run sudo edge-agent service install"
        ) from error
    others = sorted(set(backups.glob(f"*-{series}")) - {folder}, reverse=True)
    for old in others[KEPT_OF_EACH_FORMAT - 1 :]:
        shutil.rmtree(old)
    return folder


def _format_of(path: Path) -> int:
    """SQLite's user_version, from the header."""
    with path.open("rb") as file:
        return int.from_bytes(file.read(64)[60:])
