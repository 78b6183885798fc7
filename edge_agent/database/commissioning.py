"""What `commission` has found of each unit. It is a file of its own, to outlive a damaged database."""

from __future__ import annotations

import math
import os
from pathlib import Path

from pydantic import BaseModel, Field

from edge_agent.config.devices import StorageTable
from edge_agent.errors import UserError
from edge_agent.ownership import owner_problem

FILE_NAME = "commissioning.json"
FORMAT = 1


class Findings(BaseModel):
    """Of the latest test. A ramp that was too fast to measure is None."""

    failure: str | None = None
    charge_failure: str | None = None
    ramp_kw_per_s: float | None = Field(default=None, gt=0)
    dead_time_s: float | None = Field(default=None, ge=0)
    meter_lag_s: float | None = None
    meter: str | None = None
    """The meter that the test was made with, as `meter_identity` gives it."""


class _File(BaseModel):
    format: int = FORMAT
    watchdog_expires: dict[str, bool]
    findings: dict[str, Findings] = Field(default_factory=dict)


def refusal(state_dir: Path, table: StorageTable) -> str | None:
    """Why the unit may not be driven, unless the site file opts in."""
    findings = _read(state_dir).findings.get(_key(table), Findings())
    failure = findings.failure or (findings.charge_failure if table.spec("").charge_kw else None)
    if failure and not table.allow_failed_commission:
        return (
            f"its last commissioning failed ({failure}). Run edge-agent commission until it passes, or set "
            "allow_failed_commission = true to accept the risk"
        )
    return watchdog_problem(state_dir, table)


def watchdog_problem(state_dir: Path, table: StorageTable) -> str | None:
    watchdog, proved = table.control.watchdog, _read(state_dir).watchdog_expires.get(_key(table))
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


def measured_response(state_dir: Path, table: StorageTable) -> tuple[float, float] | None:
    """Its ramp in kW/s and its dead time, for the loop to start from."""
    findings = _read(state_dir).findings.get(_key(table))
    if findings is None or findings.dead_time_s is None:
        return None
    return findings.ramp_kw_per_s or math.inf, findings.dead_time_s


def has_passed_with(state_dir: Path, meter: str) -> bool:
    """Whether the latest test of any unit was made with this meter, and passed."""
    return any(each.meter == meter and not each.failure for each in _read(state_dir).findings.values())


def record(state_dir: Path, table: StorageTable, findings: Findings, watchdog_expires: bool | None) -> None:
    path, draft, file = state_dir / FILE_NAME, state_dir / f"{FILE_NAME}.new", _read(state_dir)
    file.findings[_key(table)] = findings
    if watchdog_expires is not None:
        file.watchdog_expires[_key(table)] = watchdog_expires
    try:
        with draft.open("w") as out:
            out.write(file.model_dump_json(indent=2) + "\n")
            out.flush()
            os.fsync(out.fileno())
        draft.replace(path)
    except OSError as error:
        raise UserError(f"cannot write {path} ({error.strerror}): free some space, and commission again") from error


def _key(table: StorageTable) -> str:
    return f"{table.profile.name} unit {table.peer.unit} at {table.link}"


def _read(state_dir: Path) -> _File:
    path = state_dir / FILE_NAME
    try:
        return _File.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return _File(watchdog_expires={})
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not as commission wrote it"
        fix = "move it aside, and commission again"
        raise UserError(owner_problem(path) or f"cannot read {path} ({cause}): {fix}") from error
