"""Reads a plain `timestamp,kw` file. docs/backtest.md gives the format."""

from __future__ import annotations

import csv
import io
import re
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import UserError
from edge_agent.study.cells import DAY_S, BadCell, parse_numbers, parse_times_s
from edge_agent.study.trace import Trace
from edge_agent.text_file import read_text

MAX_MIB = 100
MAX_STEPS = 20_000_000
MAX_YEARS = 30
MAX_TITLE_LINES = 50

_TIME_NAMES = ("timestamp", "datetime", "time", "start")
_POWER_NAMES = ("kw", "loadkw", "powerkw", "demandkw")


class _Header(NamedTuple):
    line: int
    separator: str
    columns: int
    time_column: int
    power_column: int


def read_load_file(path: Path) -> Trace:
    text = read_text(path, MAX_MIB)
    header = _find_header(path, text)
    lines: list[int] = []
    try:
        time_cells, power_cells = _cells(text, header, lines)
        if len(lines) < 2:
            raise UserError(f"{path} has fewer than two readings: give a row for each step of the load")
        times_s = np.array(parse_times_s(time_cells))
        trace = _on_steps(times_s, np.array(parse_numbers(power_cells, header.separator)))
    except BadCell as error:
        raise UserError(f"{path}, line {lines[error.row]}: {error}") from error
    if np.isnan(trace.kw).all():
        raise UserError(f"{path} has no values in its kw column: fill it with the mean power of each step")
    if time_cells[0].upper().endswith(("Z", "+00:00")):
        note = "The file's times are in UTC, so the window is taken in UTC too."
        return Trace(trace.start_s, trace.step_s, trace.kw, (*trace.notes, note))
    return trace


def _find_header(path: Path, text: str) -> _Header:
    lines = [line[:2000] for line in islice(io.StringIO(text), MAX_TITLE_LINES + 1)]
    for number, line in enumerate(lines):
        for separator in ",;\t|":
            names = [re.sub(r"[^a-z]", "", name.lower()) for name in next(csv.reader([line], delimiter=separator), [])]
            times = [names.index(name) for name in _TIME_NAMES if name in names]
            powers = [column for column, name in enumerate(names) if name in _POWER_NAMES]
            if times and len(powers) > 1:
                raise UserError(f"{path}, line {number + 1}: there are {len(powers)} kW columns: keep one")
            if times and powers:
                return _Header(number, separator, len(names), times[0], powers[0])
    first = next((line.strip()[:60] for line in lines if line.strip()), None)
    raise UserError(
        f"{path} {f'begins {first!r}' if first else 'is empty'}, with no timestamp,kw header: head the "
        "columns so, with each step's local start time and its mean power in kW (not kWh or W)"
    )


def _cells(text: str, header: _Header, lines: list[int]) -> tuple[list[str], list[str]]:
    """The two columns. Each row's line number is appended to `lines`."""
    times, powers = [], []
    rows = csv.reader(
        islice(io.StringIO(text), header.line + 1, None), delimiter=header.separator, skipinitialspace=True
    )
    try:
        for row in rows:
            if not "".join(row).strip() or row[0].startswith("#"):
                continue
            lines.append(header.line + 1 + rows.line_num)
            if "".join(row[header.columns :]).strip():
                raise BadCell(-1, "there are more values than headings: write numbers like 1234.5, with no comma")
            row += [""] * (header.columns - len(row))
            times.append(row[header.time_column].strip())
            powers.append(row[header.power_column].strip())
    except csv.Error as error:
        lines.append(header.line + 1 + rows.line_num)
        raise BadCell(-1, f"this is not CSV ({error}): look for a stray quote") from error
    return times, powers


def _on_steps(times_s: NDArray[np.int64], kw: NDArray[np.float64]) -> Trace:
    unique_s, first_rows, copy_of = np.unique(times_s, return_index=True, return_inverse=True)
    if len(unique_s) < 2:
        raise BadCell(1, "every row has the same time: give each step's start, with its time of day")
    gaps_s, counts = np.unique(np.diff(unique_s), return_counts=True)
    step_s = int(gaps_s[counts.argmax()])
    if 3600 % step_s:
        raise BadCell(1, f"rows are {step_s / 60:g} minutes apart: use a step that divides an hour")
    if len(off_step := np.flatnonzero(times_s % step_s)):
        raise BadCell(int(off_step[0]), f"this time is off the file's {step_s}-second step: resample the load")
    span_s = int(unique_s[-1] - unique_s[0])
    if span_s // step_s >= MAX_STEPS or span_s > MAX_YEARS * 366 * DAY_S:
        raise BadCell(
            int(first_rows[np.abs(unique_s - np.median(unique_s)).argmax()]),
            f"this time stretches the file past {MAX_YEARS} years or {MAX_STEPS:,} steps: "
            "correct it, or split the file",
        )
    steps_kw = np.full(span_s // step_s + 1, np.nan)
    np.fmax.at(steps_kw, (times_s - unique_s[0]) // step_s, kw)

    notes = []
    if repeated := _repeated_hours(times_s, np.flatnonzero(np.abs(kw - kw[first_rows][copy_of]) > 0)):
        notes.append(f"An hour repeats on {', '.join(repeated)}, as when clocks go back; its higher values are kept.")
    if missing := int(np.isnan(steps_kw).sum()):
        notes.append(f"{missing:,} of {len(steps_kw):,} steps have no value; intervals with a gap are left out.")
    return Trace(int(unique_s[0]), step_s, steps_kw, tuple(notes))


def _repeated_hours(times_s: NDArray[np.int64], conflicts: NDArray[np.intp]) -> list[str]:
    """Two values for one time are believed only in one night hour of a year."""
    hour_by_year: dict[int, datetime] = {}
    for row in conflicts.tolist():
        hour = datetime.fromtimestamp(times_s[row] // 3600 * 3600, UTC)
        if 3 < hour.hour < 23 or hour_by_year.setdefault(hour.year, hour) != hour:
            raise BadCell(row, "an earlier row has this time and another value: keep one row for each step")
    return [hour.date().isoformat() for hour in hour_by_year.values()]
