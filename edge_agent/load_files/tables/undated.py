"""Gives times to rows that have none that can be recognised: a bare year of values, or times in a described format."""

from __future__ import annotations

import calendar
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import islice

from edge_agent.errors import suggest
from edge_agent.load_files.hints import BadFile, Hints, NoReadings, is_among
from edge_agent.load_files.numbers import MISSING, is_number
from edge_agent.load_files.tables.finder import MAX_TEXT_ROWS
from edge_agent.load_files.tables.table import Row, cell_at
from edge_agent.load_files.times import DAY_S, STEPS_A_DAY

_COUNTS = {days * steps: (days, DAY_S // steps) for days in (365, 366) for steps in STEPS_A_DAY}


def bare_year(all_rows: Iterable[Row], separator: str, hints: Hints) -> list[Row] | None:
    """The rows with a time added to each, if they are a year of values from 1 January."""
    rows = list(islice(all_rows, max(_COUNTS) + MAX_TEXT_ROWS))
    first = next((n for n, (_, cells) in enumerate(rows[:MAX_TEXT_ROWS]) if _is_values(cells)), len(rows))
    title, values = rows[:first], rows[first:]
    if not values or not all(_is_values(cells) for _, cells in values):
        return None
    if separator == "," and _has_decimal_commas(title, values):
        values = [(line, [",".join(cells)]) for line, cells in values]
    count = values[-1][0] - values[0][0] + 1  # An empty line is a gap.
    count = count if count in _COUNTS else len(values)
    if count not in _COUNTS:
        if hints.year is None and count < min(_COUNTS) // 2:
            return None
        raise BadFile(
            f"it has {count:,} values and no dates, and a year has 8,760 hours or 35,040 quarter hours: give a whole "
            "year from 1 January, or add a column of times"
        )
    days, step_s = _COUNTS[count]
    if hints.year is None or 365 + calendar.isleap(hints.year) != days:
        kind = "a leap year, such as --year 2024" if days == 366 else "no leap year, such as --year 2025"
        raise BadFile(f"it has {days} days of values and no dates: give --year, and {kind}")
    width, new_year = max(len(cells) for _, cells in values), datetime(hints.year, 1, 1, tzinfo=UTC)
    headings = title.pop()[1] if title and len(title[-1][1]) == width else [f"column {n + 1}" for n in range(width)]
    dated = [*title, (values[0][0], [*headings, "timestamp"])]
    for position, (line, cells) in enumerate(values):
        start = new_year + timedelta(seconds=step_s * (position if count == len(values) else line - values[0][0]))
        dated.append((line, [*cells, *[""] * (width - len(cells)), start.isoformat()[:19]]))
    return dated


def _is_values(cells: list[str]) -> bool:
    return all(is_number(cell) or cell.lower() in MISSING for cell in cells)


def _has_decimal_commas(title: list[Row], values: list[Row]) -> bool:
    """Whether `23,9` is one value, and not two columns."""
    if title and len(title[-1][1]) > 1:
        return False
    if not all(len(cells) <= 2 and re.fullmatch(r"-?\d+(,\d+)?", ",".join(cells)) for _, cells in values):
        return False
    return len({int(cells[0]) - position for position, (_, cells) in enumerate(values)}) > 1  # Not a row number.


def with_described_times(rows: Iterable[Row], time_format: str, hints: Hints) -> Iterator[Row]:
    """Writes each row's time in ISO form, in the first of the columns that hold it."""
    by_number = all(name.isdecimal() for name in hints.time)
    columns = [int(name) - 1 for name in hints.time] if by_number else []
    seen: set[str] = set()
    has_read_one = False
    for line, cells in rows:
        if not by_number and all(is_among(cells, [name]) for name in hints.time):
            columns = [next(n for n, cell in enumerate(cells) if is_among([cell], [name])) for name in hints.time]
        elif not columns and len(seen) < MAX_TEXT_ROWS:
            seen.update(cells)
        elif columns:
            text = " ".join(cell_at(cells, n) for n in columns)
            if stamp := _iso_time(text, time_format, hints.year):
                cells = [stamp if n == columns[0] else "" if n in columns else cell for n, cell in enumerate(cells)]
                has_read_one = True
            elif text[:1].isdigit() and (has_read_one or not by_number):
                raise BadFile(f"{text[:40]!r} does not fit time_format {time_format!r}: correct one of them", line)
        yield line, cells
    if not columns:
        absent = next((name for name in hints.time if not is_among(seen, [name])), hints.time[0])
        fix = suggest(absent, seen, "give its heading or its number")
        raise NoReadings(f"time: it has no column {absent!r}: {fix}")


def _iso_time(text: str, time_format: str, year: int | None) -> str | None:
    if year and not re.search("%[Yy]", time_format):
        text, time_format = f"{year} {text}", f"%Y {time_format}"
    with suppress(ValueError, re.error):
        return datetime.strptime(text, time_format).isoformat()  # noqa: DTZ007
    for match in re.finditer("24", text) if "%H" in time_format else ():  # The day's last hour may end at 24.
        with suppress(ValueError, re.error):
            moment = datetime.strptime(f"{text[: match.start()]}23{text[match.end() :]}", time_format)  # noqa: DTZ007
            if moment.hour == 23:
                return (moment + timedelta(hours=1)).isoformat()
    return None
