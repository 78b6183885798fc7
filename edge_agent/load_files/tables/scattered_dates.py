"""Rewrites tables whose rows have no date of their own, so that they read as a row for each step."""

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
from edge_agent.load_files.times import DAY_S, STEPS_A_DAY, parse_clock, split_date
from edge_agent.load_files.words import MAX_TEXT, says

_COUNTS = {days * steps: (days, DAY_S // steps) for days in (365, 366) for steps in STEPS_A_DAY}


def with_joined_dates(rows: Iterable[Row]) -> Iterator[Row]:
    """Where the year, the month and the day each have a column, the year's gets the whole date."""
    columns: list[int] = []
    for line, cells in rows:
        year, month, day = [cell_at(cells, n).removesuffix(".0") for n in columns] or ["", "", ""]
        if year.isdecimal() and day.isdecimal():
            year = f"20{year:0>2}" if len(year) <= 2 else year
            cells[columns[0]] = f"{year}-{month:0>2}-{day:0>2}" if month.isdecimal() else f"{day} {month} {year}"
        else:
            named = [[n for n, cell in enumerate(cells[:20]) if says(part, cell)] for part in ("year", "month", "day")]
            columns = [each[0] for each in named] if all(named) else columns
        yield line, cells


def with_title_dates(rows: Iterable[Row]) -> Iterator[Row]:
    """Where each day's rows have only a time, they get the date in the title above them."""
    date = ""
    for line, cells in rows:
        text = " ".join(cells[:20])[:MAX_TEXT]
        if date and parse_clock(cells[0]):
            yield line, [date, *cells]
        elif dates := [word for word in re.split(r"[ :,]+", text) if split_date(word) and not word.isdecimal()]:
            date = dates[0] if len(dates) == 1 and not says("revised", text) and not says("download", text) else ""
        else:
            yield line, ["date" if says("timestamp", cells[0]) or says("time_of_day", cells[0]) else "", *cells]


def with_days_as_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """Where each day has a column, the days are put one below the other."""
    heading: Row | None = None
    body: list[Row] = []
    for row in rows:
        if _day_columns(row[1]):
            yield from _stacked(heading, body)
            heading, body = row, []
        elif heading:
            body.append(row)
        else:
            yield row
    yield from _stacked(heading, body)


def _day_columns(cells: list[str]) -> list[int]:
    if not any(map(split_date, cells[1:6])):
        return []
    days = [n for n, cell in enumerate(cells) if n and split_date(cell)]
    return days if len(days) > 1 and 2 * len(days) >= sum(map(bool, cells)) and not parse_clock(cells[0]) else []


def _stacked(heading: Row | None, body: list[Row]) -> Iterator[Row]:
    if heading is None:
        return
    days = _day_columns(heading[1])
    left = days[0]  # The columns before the days hold the time, and any labels.
    titles = [row for row in body if not any(row[1][left:])]
    yield heading[0], ["date", *(cell or "time" for cell in heading[1][:left]), "values"]
    for day in days:
        date = (split_date(heading[1][day]) or ("", ""))[0]
        for line, cells in body:
            if any(parse_clock(cell) or cell.isdecimal() for cell in cells[:left]):
                yield line, [date, *(cell_at(cells, n) for n in range(left)), cell_at(cells, day)]
            elif cell_at(cells, day):  # A total, or what the column holds.
                yield line, [" ".join(cells[:left]), *[""] * left, cells[day]]
    yield from (row for row in titles if not any(map(parse_clock, row[1])))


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
        problem = f"it has {count:,} values and no dates, and a year has 8,760 hours or 35,040 quarter hours"
        raise BadFile(f"{problem}: give a whole year from 1 January, or add a column of times")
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
