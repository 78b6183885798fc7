"""Rows that are numbered through the day: to 24 or 48, and to one hour more or fewer when the clocks change."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.load_files.clock_changes import numbered_starts_s, odd_day_starts_s, rows_by_day
from edge_agent.load_files.hints import BadFile, Hints, is_among
from edge_agent.load_files.series import Seconds
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.timeline import usual_step_s
from edge_agent.load_files.times import DAY_S, STEPS_A_DAY
from edge_agent.load_files.words import says

_PERIOD = re.compile(r"[HP]?(\d{1,3})(?::00(?::00)?|[.,]0+|h| ?- ?\d\d?)? ?[AaBb*]?")


class Periods(NamedTuple):
    columns: set[int]
    step_s: int
    within_s: Seconds
    """Each row's time of day."""
    notes: tuple[str, ...]


def numbered_periods(table: Table, days_s: Seconds, hints: Hints) -> Periods | None:
    """Reads a column such as "hour: 1 to 24" beside plain dates."""
    counted = {n: each for n in range(len(table.columns)) if (each := _period_numbers(table, n, days_s)) is not None}
    named = [n for n in counted if says("time_of_day", table.headings[n]) or is_among(table.aliases(n), hints.time)]
    if not named:
        _require_no_bad_period(table)
    if not (candidates := named or [n for n in counted if _runs_through_each_day(counted[n])]):
        return None
    column = max(candidates, key=lambda n: counted[n].max())
    numbers = counted[column] - min(counted[column].min(), 1)
    usual = min(STEPS_A_DAY, key=lambda n: abs(n - numbers.max() - 1))
    step_s, (within_s, notes) = DAY_S // usual, _period_starts_s(table, numbers, usual, days_s, hints)
    for other, values in counted.items() if usual == 24 else ():  # The hour may be divided by a second column.
        parts = np.unique(values).tolist()
        if other != column and 60 % len(parts) == 0 and says("part_of_hour", table.headings[other]):
            step_s //= len(parts)
            return Periods({column, other}, step_s, within_s + np.searchsorted(parts, values) * step_s, notes)
    return Periods({column}, step_s, within_s, notes)


def with_short_days(ends_s: Seconds, hints: Hints) -> Seconds:
    """Times that run to 24:00 may count the hours, and so stop at 23:00 on the day when the clocks go forward."""
    ends_s, step_s = ends_s.copy(), usual_step_s(ends_s) or DAY_S
    for day_s, rows in rows_by_day((ends_s - 1) // DAY_S * DAY_S):
        periods, count = (ends_s[rows] - day_s) // step_s - 1, (DAY_S - 3600) // step_s
        is_short = np.array_equal(np.unique(periods), np.arange(count))
        if is_short and (starts_s := odd_day_starts_s(day_s, count, step_s, hints.zone)) is not None:
            ends_s[rows] = day_s + starts_s[periods] + step_s
    return ends_s


def _period_numbers(table: Table, column: int, days_s: Seconds) -> Seconds | None:
    if column in table.date_columns or not all(map(_PERIOD.fullmatch, table.sample(column) or [""])):
        return None
    matches = {cell: _PERIOD.fullmatch(cell) for cell in set(table.columns[column])}
    numbers = {cell: int(match[1]) for cell, match in matches.items() if match}
    if len(numbers) < len(matches) or len(numbers) < 2 or len(np.unique(days_s)) == len(days_s):
        return None
    return np.fromiter(map(numbers.__getitem__, table.columns[column]), np.int64, len(days_s))


def _require_no_bad_period(table: Table) -> None:
    for heading, cells in zip(table.headings, table.columns, strict=True):
        if says("time_of_day", heading):
            bad = [row for row, cell in enumerate(cells) if not _PERIOD.fullmatch(cell)]
            if 0 < len(bad) < len(cells) / 2:
                problem = f"{cells[bad[0]][:40]!r} under {heading!r} is not the number of a period: correct it"
                raise BadFile(problem, table.lines[bad[0]])


def _runs_through_each_day(numbers: Seconds) -> bool:
    """This needs no heading: from row to row it moves by one, or stays for another channel."""
    is_whole_day = any(abs(len(np.unique(numbers)) - usual) <= usual // 24 for usual in STEPS_A_DAY)
    return is_whole_day and numbers.min() <= 1 and bool((np.abs(np.diff(numbers)) <= 1).mean() > 0.9)


def _period_starts_s(
    table: Table, numbers: Seconds, usual: int, days_s: Seconds, hints: Hints
) -> tuple[Seconds, tuple[str, ...]]:
    """Each row's time of day, and any note. Periods count from 0."""
    within_s, days = numbers * (DAY_S // usual), dict(rows_by_day(days_s))
    in_turn = numbers[np.append(True, np.diff(numbers) != 0)]
    if usual == 24 and ((in_turn[1:-1] == 24) & (in_turn[2:] == in_turn[:-2] + 1)).any():  # As in 1, 2, 25, 3.
        hints = replace(hints, hour_25=hints.hour_25 or "repeated")
    starts_s, notes = numbered_starts_s({day_s: numbers[rows] for day_s, rows in days.items()}, usual, hints)
    for day_s, rows in days.items():
        if day_s in starts_s:
            within_s[rows] = starts_s[day_s][numbers[rows]]
        elif (last := numbers[rows].max()) >= usual:
            problem = f"this is period {last + 1} of a day that has {usual}: correct it, or give --timezone"
            raise BadFile(f"{problem} if the clocks changed then", table.lines[rows[numbers[rows].argmax()]])
    return within_s, notes
