"""Finds the table in a CSV file or a sheet: past its title rows, with its headings and its date column."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from edge_agent.load_files import words
from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.numbers import is_number
from edge_agent.load_files.times import is_serial, parse_clock, split_date

MAX_ROWS = 3_000_000
MAX_COLUMNS = 3_000
MAX_CELLS = 40_000_000
SAMPLE_ROWS = 200

Row = tuple[int, list[str]]
"""A line number and its cells."""


@dataclass(frozen=True)
class Table:
    title: list[str]
    """The cells above the headings."""
    headings: list[str]
    columns: list[list[str]]
    lines: list[int]
    date_columns: list[int]
    time_columns: list[int]
    separator: str
    notes: list[str]

    def sample(self, column: int) -> list[str]:
        """Cells that are not empty, from all through the column."""
        cells = self.columns[column]
        return [cell for cell in cells[:: len(cells) // SAMPLE_ROWS | 1] if cell] or list(
            islice(filter(None, cells), 9)
        )


def csv_table(text: str) -> Table:
    head = [line[:50_000] for line in islice(io.StringIO(text), SAMPLE_ROWS)]

    def rows_with_readings(separator: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator), [])[:12] for line in head)
        cleaned = ([_clean(cell) for cell in row] for row in rows)
        return sum(len(row) > 1 and any(split_date(cell) or is_serial(cell) for cell in row) for row in cleaned)

    separator = max("\t;|,", key=rows_with_readings)
    separator = separator if rows_with_readings(separator) else max(",;\t", key="".join(head).count)
    return find_table(_csv_rows(text, separator), separator)


def _csv_rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        for row in reader:
            yield reader.line_num, [_clean(cell) for cell in row]
    except csv.Error as error:
        raise BadFile(f"this is not CSV ({error}): look for a stray quote", reader.line_num) from error


def _clean(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = re.sub(r"[\u200b-\u200f\ufeff]", "", cell).replace("\u202f", " ").replace("\xa0", " ").strip()
    return cell[2:-1] if cell.startswith('="') else cell.removeprefix("'")


def find_table(all_rows: Iterable[Row], separator: str) -> Table:
    rows = (row for row in _bounded(all_rows) if any(row[1]))
    sample = list(islice(rows, SAMPLE_ROWS))
    shapes = [_shape(cells, split_date) for _, cells in sample]
    serial_shapes = _serial_shapes(sample)
    if sum(bool(dates) for dates, _ in serial_shapes) > sum(bool(dates) for dates, _ in shapes):
        shapes = [(dates, times) for (dates, _), (_, times) in zip(serial_shapes, shapes, strict=True)]
    counts = Counter(shape for shape in reversed(shapes) if shape[0])
    if not counts:
        begins = f"begins {separator.join(sample[0][1])[:60]!r}, and has no rows with a date" if sample else "is empty"
        raise BadFile(f"it {begins}: give a file of interval readings, such as timestamp,kw")
    dates, times = shape = counts.most_common(1)[0][0]
    first = next(
        n for n in range(len(shapes)) if shapes[n] == shape and (counts[shape] < 3 or shape in shapes[n + 1 : n + 3])
    )
    # A first reading with a fault in it is not a heading.
    while (
        first
        and any(map(is_number, sample[first - 1][1]))
        and re.match(r"\d+[-/.]\d", _at(sample[first - 1][1], dates[0]))
    ):
        first -= 1

    above = [cells for _, cells in sample[:first]]
    headings = above.pop() if above and sum(map(bool, above[-1])) > 1 else []
    if above and (not headings or all(words.is_unit(cell) or not cell or cell[0] in "[(" for cell in headings)):
        headings = _merged(above, headings)
    width = max(len(headings), *(len(cells) for _, cells in sample[first:]))
    table = Table(
        [cell for cells in above for cell in cells if cell],
        headings + [""] * (width - len(headings)),
        [[] for _ in range(width)],
        [],
        list(dates),
        list(times),
        separator,
        [],
    )
    _fill(table, chain(sample[first:], rows), len(headings))
    return table


def _merged(above: list[list[str]], units: list[str]) -> list[str]:
    """Headings with a row of units under them."""
    if sum(map(bool, above[-1])) < 2:
        units = units or (above.pop() if words.is_unit("".join(above[-1])) and len(above) > 1 else [])
        if not units or sum(map(bool, above[-1])) < 2:
            return units
    names = above.pop()
    return [f"{_at(names, n)} {_at(units, n)}".strip() for n in range(max(len(names), len(units)))]


def _fill(table: Table, rows: Iterable[Row], headed: int) -> None:
    date_column, skipped = table.date_columns[0], []
    shared: dict[str, str] = {}  # Labels and times repeat, so one copy of each is kept.
    for line, cells in rows:
        stamp = _at(cells, date_column)
        if not stamp and table.lines and table.time_columns and parse_clock(_at(cells, table.time_columns[0])):
            cells[date_column] = table.columns[date_column][-1]  # The date is written once a day.
        elif not stamp[:1].isdigit() and not _is_meant_as_a_reading(stamp, cells):
            skipped.append(line)
            continue
        if headed and any(cells[headed:]) and (headed <= 3 or len(cells) > len(table.columns)):
            raise BadFile("there are more values than headings: put numbers that have a comma in quotes", line)
        table.lines.append(line)
        for column, cell in zip(table.columns, chain(cells, [""] * len(table.columns)), strict=False):
            column.append(shared.setdefault(cell, cell) if len(shared) < 50_000 else shared.get(cell, cell))
    if inside := [line for line in skipped if line < table.lines[-1]]:
        table.notes.append(f"{len(inside):,} rows without a date are left out, from line {inside[0]}.")


def _is_meant_as_a_reading(stamp: str, cells: list[str]) -> bool:
    """As opposed to a total, a comment, or the title of the next day's rows."""
    has_digits = re.search(r"\d", stamp) and not re.match(r"#|(sub|grand )?total|sum", stamp, re.I)
    return bool(split_date(stamp) or (has_digits and any(map(is_number, cells))))


def _bounded(rows: Iterable[Row]) -> Iterator[Row]:
    cells, widest = 0, 0
    for count, row in enumerate(rows):
        widest = max(widest, len(row[1]))
        cells += widest
        if count >= MAX_ROWS or widest > MAX_COLUMNS or cells > MAX_CELLS:
            limits = f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
            raise BadFile(f"it is past the limit of {limits}: split it", row[0])
        yield row


def _at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _shape(cells: list[str], is_date: Callable[[str], object]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Which of a row's first cells are dates, and which are times."""
    dates = tuple(column for column, cell in enumerate(cells[:20]) if is_date(cell))
    return dates, tuple(column for column, cell in enumerate(cells[:20]) if column not in dates and parse_clock(cell))


def _serial_shapes(sample: list[Row]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Dates that are plain numbers count only under a heading that says so."""
    named = {
        n for _, cells in sample[:30] for n, cell in enumerate(cells[:20]) if words.TIMESTAMP.search(words.plain(cell))
    }
    return [(tuple(n for n in sorted(named) if is_serial(_at(cells, n)))[:1], ()) for _, cells in sample]
