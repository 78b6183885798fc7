"""Times and numbers as spreadsheets write them. A whole column settles what one cell leaves open."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime

DAY_S = 86_400
MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-"})

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_LOCAL_TIME = re.compile(
    r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?:,?[\sT]+(\d\d?):(\d\d)(?::(\d\d))?\s*(?:([AP])\.?M\.?)?)?", re.I
)


class BadCell(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def parse_times_s(cells: Sequence[str]) -> list[int]:
    """Wall-clock times as written, counted as if they were UTC."""
    if not cells or not (first := _LOCAL_TIME.fullmatch(cells[0])) or len(first[1]) == 4:
        return _column(cells, _year_first)
    readings, failures = [], []
    for day_first in (True,) if first[2] == "." else (True, False):
        try:
            readings.append(_column(cells, lambda cell: _year_last(cell, day_first)))  # noqa: B023
        except BadCell as failure:
            failures.append(failure)
    if not readings:
        raise max(failures, key=lambda failure: failure.row)
    if readings[0] != readings[-1]:
        raise BadCell(0, f"{cells[0]!r} could be day first or month first: write dates as YYYY-MM-DD")
    return readings[0]


def parse_numbers(cells: Sequence[str], separator: str) -> list[float]:
    """NaN where a value is missing."""
    with_comma = [row for row, cell in enumerate(cells) if "," in cell]
    could_be_thousands = separator != ";" and all(re.search(r",\d{3}$", cells[row]) for row in with_comma)
    if with_comma and (could_be_thousands or any("." in cell for cell in cells)):
        raise BadCell(
            with_comma[0],
            f"the comma in {cells[with_comma[0]][:40]!r} could mark thousands or decimals: write numbers like 1234.5",
        )
    numbers = []
    for row, cell in enumerate(cells):
        if cell.lower() in MISSING:
            numbers.append(math.nan)
            continue
        try:
            number = float(cell.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            number = math.inf
        if not abs(number) < 1e7:
            raise BadCell(row, f"{cell[:40]!r} is not a power in kW: write it like 123.4, or leave it empty")
        numbers.append(number)
    return numbers


def _column(cells: Sequence[str], parse: Callable[[str], datetime]) -> list[int]:
    times_s = []
    for row, cell in enumerate(cells):
        try:
            time = parse(cell)
        except ValueError:
            time = datetime.min  # noqa: DTZ901
        if not 1971 <= time.year <= 2200:
            raise BadCell(row, f"{cell[:40]!r} is not a date and time: write it like 2024-03-01T14:15:00")
        day_s = time.hour * 3600 + time.minute * 60 + time.second + round(time.microsecond / 1e6)
        times_s.append((time.toordinal() - _EPOCH_DAY) * DAY_S + day_s)
    return times_s


def _year_first(cell: str) -> datetime:
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        if not (match := _LOCAL_TIME.fullmatch(cell)) or len(match[1]) != 4:
            raise
        return _at(int(match[1]), int(match[3]), int(match[4]), match)


def _year_last(cell: str, day_first: bool) -> datetime:
    if not (match := _LOCAL_TIME.fullmatch(cell)) or len(match[4]) != 4:
        raise ValueError(cell)
    day, month = (match[1], match[3]) if day_first else (match[3], match[1])
    return _at(int(match[4]), int(month), int(day), match)


def _at(year: int, month: int, day: int, match: re.Match[str]) -> datetime:
    hour, minute, second = (int(match[group] or 0) for group in (5, 6, 7))
    if match[8]:
        hour = hour % 12 + (12 if match[8].upper() == "P" else 0)
    return datetime(year, month, day, hour, minute, second)  # noqa: DTZ001
