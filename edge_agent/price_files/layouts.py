"""Rewrites the layouts of price files as plain tables, with a row for each time, and finds those tables."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from edge_agent.load_files.hints import NoReadings
from edge_agent.load_files.numbers import is_number
from edge_agent.load_files.tables.finder import find_tables
from edge_agent.load_files.tables.scattered_dates import with_days_as_rows, with_joined_dates, with_title_dates
from edge_agent.load_files.tables.table import Row, Table, cell_at
from edge_agent.load_files.times import parse_clock, split_date
from edge_agent.load_files.words import says
from edge_agent.price_files.markets import AEMO, HEAD_ROWS, OWN, Market, market_of, matches
from edge_agent.price_files.sources import Source

LEAST_PERIODS_A_DAY = 23
PART = "file or sheet"
"""The heading of the column that names the part of a zip or a workbook."""

_PERIOD = re.compile(r"(?:H|HE|Hour|Hora|Stunde)? ?(\d{1,3})(?:Q([1-4])|([AB]))?|(\d\d) ?- ?\d\d", re.I)
_ZONE_IN_BRACKETS = re.compile(r"(?<=\d) ?\(([A-Z]{2,4}T|UTC)\)")
_MONEY_SIGN = re.compile(r"(?P<minus>[-(]?)(?P<before>[$€£]) ?(?P<number>[-\d.,]+\)?)|([-\d., ]+?) ?([$€£p¢]|[A-Z]{3})")


def tables_in(source: Source) -> tuple[Market, list[Table]]:
    """There are no tables in a source without dated rows."""
    rows = _with_one_heading_row(_with_omie_headings(source.rows))
    market = market_of(rows)
    if market is OWN:
        rows = _from_own_heading(rows)
    else:
        rows = _aemo_price_report(rows) if market is AEMO else rows
        rows = list(_with_periods_as_rows(_with_ranges_parted(rows)))
    for rearranged in (iter, with_days_as_rows, with_joined_dates, with_title_dates):
        with suppress(NoReadings):
            copied = ((line, list(map(_without_money_sign, cells))) for line, cells in rows)
            tables = find_tables(rearranged(copied), source.separator).tables
            for table in tables:
                _add_signs_to_captions(table, rows)
                if rearranged is with_title_dates:  # It drops a title that has a date, which may give the zone.
                    table.sections[0].title.extend(cells for line, cells in rows[:HEAD_ROWS] if line < table.lines[0])
            return market, tables
    return market, []


def _from_own_heading(rows: list[Row]) -> list[Row]:
    """Whatever stands above the heading is ignored, and any ISO 8601 time is spelt out in full."""
    first = next(n for n, row in enumerate(rows) if market_of([row]) is OWN)
    column = next(n for n, cell in enumerate(rows[first][1]) if matches(OWN.time, cell))
    for _, cells in rows[first + 1 :]:
        with suppress(ValueError, IndexError):
            cells[column] = datetime.fromisoformat(cells[column]).isoformat(timespec="seconds")
    return rows[first:]


def _with_omie_headings(rows: list[Row]) -> list[Row]:
    """OMIE's `marginalpdbc` files have a title and no headings."""
    if not rows or not rows[0][1][0].upper().startswith("MARGINALP"):
        return rows
    headings = ["year", "month", "day", "period", "Portugal (EUR/MWh)", "España (EUR/MWh)"]
    return [rows[0], (1, headings), *(row for row in rows if row[1][0].isdecimal())]


def _aemo_price_report(rows: list[Row]) -> list[Row]:
    """In AEMO's reports, each table has an I row of headings and D rows of data, which start with the table's name."""
    heading = next((row for row in rows if row[1][0] == "I" and "RRP" in row[1]), None)
    if heading is None:
        return rows
    data = [row for row in rows if row[1][:4] == ["D", *heading[1][1:4]]]
    return [(line, cells[4:]) for line, cells in (heading, *data)]


def _with_one_heading_row(rows: list[Row]) -> list[Row]:
    """Nord Pool's workbooks name the times and the areas in one row, and give the units in the next."""
    for n, (line, above) in enumerate(rows[: min(HEAD_ROWS, len(rows) - 1)]):
        below = rows[n + 1][1]
        names_a_time = says("start", above[0]) or says("timestamp", above[0])
        if names_a_time and any(above[1:]) and not below[0] and not re.search(r"\d", "".join(below)):
            joined = [f"{cell_at(above, k)} {cell_at(below, k)}".strip() for k in range(max(len(above), len(below)))]
            return [*rows[:n], (line, joined), *rows[n + 2 :]]
    return rows


def _with_ranges_parted(rows: list[Row]) -> list[Row]:
    """A cell such as `01.06.2025 00:00 - 01.06.2025 01:00` becomes a column of starts and a column of ends."""

    def parts(cell: str) -> list[str]:
        return re.split(" [-\u2013] ", _ZONE_IN_BRACKETS.sub(r" \1", cell))

    def is_range(cell: str) -> bool:
        return len(each := parts(cell)) == 2 and all(":" in part and split_date(part) for part in each)

    columns = [n for _, cells in rows[: 2 * HEAD_ROWS] for n, cell in enumerate(cells[:5]) if is_range(cell)]
    column = min(columns, default=0)
    if 2 * columns.count(column) < min(len(rows), HEAD_ROWS):  # One alone is the span of the download.
        return rows
    parted = []
    for line, cells in rows:
        cell = cell_at(cells, column)
        pair = parts(cell) if cell[:1].isdigit() else [cell, "end" * (sum(map(bool, cells)) > 1)]
        parted.append((line, [*cells[:column], *[*pair, ""][:2], *cells[column + 1 :]]))
    return parted


def _with_periods_as_rows(rows: list[Row]) -> Iterator[Row]:
    """Where each period of a day has a column, each gets a row. A row without a date has the last one in the title."""
    first = next((n for n, (_, cells) in enumerate(rows[:HEAD_ROWS]) if _periods_in(cells)), None)
    yield from rows[:first]
    if first is None:
        return
    line, cells = rows[first]
    periods = _periods_in(cells)
    names = [cell if cell and not says("timestamp", cell) else f"label {n + 1}" for n, cell in enumerate(cells)]
    yield line, ["date", "time" if ":" in periods[min(periods)] else "period", "value", *names[: min(periods)]]
    title_date = ""
    for n, (line, cells) in enumerate(rows):
        numbers = sum(is_number(_without_money_sign(cell_at(cells, column))) for column in periods)
        if repeated := _periods_in(cells):
            periods = repeated
        elif n < first or not numbers:
            title_date = next(filter(split_date, reversed(cells[:9])), title_date)
        else:
            date = next(filter(split_date, cells[: min(periods)]), title_date)
            labels = ["" if cell == date else cell for cell in cells[: min(periods)]]
            yield from ((line, [date, period, cells[k], *labels]) for k, period in periods.items() if cell_at(cells, k))


def _periods_in(cells: list[str]) -> dict[int, str]:
    """By column, if this row heads the periods of a day. Each is a time of day, or a number."""
    if len(cells) < LEAST_PERIODS_A_DAY:
        return {}
    periods, order = {}, []
    for column, cell in enumerate(cells):
        if clock := parse_clock(cell):
            periods[column] = cell
            order.append(clock.seconds)
        elif match := _PERIOD.fullmatch(cell):
            number = 4 * (int(match[1]) - 1) + int(match[2]) if match[2] else int(match[1] or match[4])
            periods[column] = str(number)
            order.append(number)
    if len(periods) < LEAST_PERIODS_A_DAY:
        return {}
    has_clocks = ":" in periods[min(periods)]
    counts_up = order[0] <= 1 and order == sorted(order) and LEAST_PERIODS_A_DAY - 1 <= order[-1] <= len(order) + 1
    return periods if has_clocks or counts_up else {}


def _without_money_sign(cell: str) -> str:
    if not cell or (cell[0].isdigit() and cell[-1].isdigit()) or not (match := _MONEY_SIGN.fullmatch(cell)):
        return cell
    number = match["minus"] + match["number"] if match["before"] else match[4]
    return number if is_number(number) else cell


def _add_signs_to_captions(table: Table, rows: list[Row]) -> None:
    """A spreadsheet may write the currency with each price, as in `$32.10` or `12.3p`."""
    first = next((cells for line, cells in rows if line == table.lines[0]), [])
    for column, cell in enumerate(first[: len(table.columns)]):
        if (match := _MONEY_SIGN.fullmatch(cell)) and _without_money_sign(cell) != cell:
            sign = match["before"] or match[5]
            table.captions[column] = f"{table.captions.get(column, '')} {'pence' if sign == 'p' else sign}".strip()
