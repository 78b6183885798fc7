"""Rewrites tables whose rows have no date of their own, so that they read as a row for each step."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from edge_agent.load_files.tables.table import Row, cell_at
from edge_agent.load_files.times import parse_clock, split_date
from edge_agent.load_files.words import MAX_TEXT, says


def with_joined_dates(rows: Iterable[Row]) -> Iterator[Row]:
    """Where the year, the month and the day each have a column, the year's gets the whole date."""
    columns: list[int] = []
    for line, cells in rows:
        year, month, day = [cell_at(cells, n) for n in columns] or ["", "", ""]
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
