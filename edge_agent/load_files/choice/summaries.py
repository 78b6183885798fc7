"""Series with a longer step than the load's, such as a table of days beside one of quarter hours."""

from __future__ import annotations

import numpy as np

from edge_agent.load_files.choice.candidate import TOLERANCE
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.numbers import last_digit
from edge_agent.load_files.readings import Readings
from edge_agent.load_files.series import Floats, Mask, Series
from edge_agent.load_files.times import DAY_S
from edge_agent.load_files.words import UNITS

_IF_NOT_LOAD = "If it is neither import nor export, name it with --ignore"


def check_summary(series: Series, readings: Readings, hints: Hints) -> None:
    """It is ignored if it only sums the readings up. If it may hold more, the file is refused."""
    account, meaning = readings.account, series.meaning
    unit = meaning.unit or UNITS.get((hints.unit or "").lower())
    is_hourly = series.step_s <= 3600
    if meaning.is_active and len(series.local_s) > 12 * len(np.unique(series.local_s)):
        raise BadFile(f"{series.name!r} has many values for each day, and no times: add the times. {_IF_NOT_LOAD}")
    is_part = bool(meaning.phase or meaning.traits & {"band", "peak", "lowest", "register", "share"})
    if not meaning.is_active or not unit or is_part or series.step_s > DAY_S or not (is_hourly or unit.is_energy):
        account.ignore(series.name, f"a value every {series.step_s / 60:,g} minutes, which is not the load's step")
        return
    given = series.at(np.flatnonzero(~np.isnan(series.values)))
    to_kwh = unit.to_kilo * (1 if unit.is_energy else series.step_s / 3600)
    theirs, slack = np.abs(given.values) * to_kwh, last_digit(given.values) * to_kwh
    is_whole = np.zeros(len(theirs), bool)
    for shift_s in (0, series.step_s, -series.step_s):  # Its times may mark the other end.
        for kw in (readings.import_kw, readings.export_kw, readings.import_kw - readings.export_kw):
            ours, whole = _energy_kwh(kw, readings, given, shift_s)
            is_whole = is_whole if shift_s else whole
            if whole.any() and np.allclose(theirs[whole], np.abs(ours[whole]), rtol=TOLERANCE, atol=2 * slack):
                if is_hourly and whole.mean() < 0.5:
                    break
                account.ignore(series.name, "sums of the readings")
                account.checks.append(f"The readings add up to {series.name!r}.")
                return
    is_named = meaning.flow in ("import", "export") or "total" in meaning.traits or not meaning.traits & {"unclear"}
    if is_hourly or (is_whole.any() and is_named and meaning.flow not in ("generation", "onsite")):
        steps = f"a value every {series.step_s / 60:g} minutes, and is not the sum of the {readings.step_s / 60:g}"
        raise BadFile(f"{series.name!r} has {steps}-minute readings: download a span with one step. {_IF_NOT_LOAD}")
    account.ignore(series.name, "sums for whole days, which cannot be checked against the readings")


def _energy_kwh(kw: Floats, readings: Readings, summary: Series, shift_s: int) -> tuple[Floats, Mask]:
    """In each step of the summary, and whether the readings fill that step."""
    order = np.argsort(readings.local_s, kind="stable")
    local_s, so_far_kwh = readings.local_s[order], np.append(0, kw[order].cumsum()) * readings.step_s / 3600
    first = np.searchsorted(local_s, summary.local_s - shift_s)
    last = np.searchsorted(local_s, summary.local_s - shift_s + summary.step_s)
    return so_far_kwh[last] - so_far_kwh[first], (last - first) * readings.step_s == summary.step_s
