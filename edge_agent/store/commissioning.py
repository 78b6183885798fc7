"""What `commission` has proved of each unit's watchdog. It is a file of its own, to outlive a damaged database."""

from __future__ import annotations

import json
from pathlib import Path

from edge_agent.config.devices import StorageTable
from edge_agent.errors import UserError

FILE_NAME = "commissioning.json"
FORMAT = 1


def watchdog_problem(state_dir: Path, table: StorageTable) -> str | None:
    """Why the unit may not be driven, unless the site file opts in."""
    watchdog, proved = table.control.watchdog, _read(state_dir).get(_key(table))
    opt_in = "set allow_no_watchdog = true to accept that its last setpoint stays in force if the agent dies"
    if table.allow_no_watchdog:
        return None
    if watchdog.kind == "none":
        return f"{table.profile.name} has no watchdog: {opt_in}"
    if proved is False:
        return f"commissioning found that its watchdog does not expire: fix that and commission it again, or {opt_in}"
    if not (proved or watchdog.confirmed):
        return f"the watchdog of {table.profile.name} is unconfirmed: prove it with edge-agent commission, or {opt_in}"
    return None


def record_watchdog(state_dir: Path, table: StorageTable, expires: bool) -> None:
    path, draft = state_dir / FILE_NAME, state_dir / f"{FILE_NAME}.new"
    record = {"format": FORMAT, "watchdog_expires": _read(state_dir) | {_key(table): expires}}
    try:
        draft.write_text(json.dumps(record, indent=2) + "\n")
        draft.replace(path)
    except OSError as error:
        raise UserError(f"cannot write {path} ({error.strerror}): free some space, and commission again") from error


def _key(table: StorageTable) -> str:
    return f"{table.profile.name} unit {table.peer.unit} at {table.link}"


def _read(state_dir: Path) -> dict[str, bool]:
    path = state_dir / FILE_NAME
    try:
        return dict(json.loads(path.read_text())["watchdog_expires"])
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise UserError(f"cannot read {path} ({error}): move it aside, and commission again") from error
