"""Finds the tables in a file or a sheet: each run of dated rows, with the headings and the title above it."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise, repeat
from typing import NamedTuple

from edge_agent.load_files import words
from edge_agent.load_files.hints import BadFile, NoReadings
from edge_agent.load_files.numbers import is_number
from edge_agent.load_files.tables.printed import states_a_figure
from edge_agent.load_files.tables.table import Row, Section, Table, cell_at
from edge_agent.load_files.times import is_serial, parse_clock, split_date
from edge_agent.load_files.words import Meaning, meaning_of, says

MAX_TEXT_ROWS = 1_000
"""In a row, without a reading."""
MAX_TABLES = 100
MAX_SHARED_CELLS = 50_000
SEARCHED_COLUMNS = 100
NUMBERS_OF_A_DAY = 20
"""A dated row with so many numbers is a table by itself."""
MAX_CAPTION_ROWS = 12
_QUANTITY = re.compile(r"\d ?[km]? ?(w|va)")


class Shape(NamedTuple):
    """Which of a row's cells are dates, and which are times."""

    dates: list[int]
    times: list[int]


class Sheet(NamedTuple):
    tables: list[Table]
    text_rows: list[Row]
    """Titles, totals and comments: all that is neither a reading nor a heading."""


def find_tables(rows: Iterable[Row], separator: str) -> Sheet:
    finder = _Finder(separator)
    for row, ahead in _with_next_two(rows):
        finder.add(row, ahead)
    if not finder.tables:
        first = separator.join(finder.waiting[0][1])[:60] if finder.waiting else ""
        raise _no_dates(first)
    return Sheet(list(finder.tables.values()), finder.text_rows + finder.waiting)


def _no_dates(first: str) -> NoReadings:
    fix = "give a file of interval readings, such as timestamp,kw"
    if not first:
        return NoReadings(f"it is empty: {fix}")
    return NoReadings(f"it begins {first!r}, and has no rows with a date: {fix}, or describe its times with --layout")


def _with_next_two(rows: Iterable[Row]) -> Iterator[tuple[Row, Sequence[Row]]]:
    source = iter(rows)
    ahead = deque(islice(source, 2))
    while ahead:
        ahead.extend(islice(source, 1))
        yield ahead.popleft(), ahead


class _Finder:
    def __init__(self, separator: str) -> None:
        self.tables: dict[str, Table] = {}
        self.text_rows: list[Row] = []
        self.waiting: list[Row] = []
        self._separator = separator
        self._table: Table | None = None
        self._serial_columns: set[int] = set()
        self._shared: dict[str, str] = {}  # Labels and times repeat, so one copy of each is kept.

    def add(self, row: Row, ahead: Sequence[Row]) -> None:
        if self._table and not self.waiting and _continues(self._table, row[1]):
            self._append(self._table, row)
        elif shape := self._opening(row[1], [cells for _, cells in ahead]):
            self._open(shape, row)
        elif len(self.waiting) < MAX_TEXT_ROWS:
            self.waiting.append(row)
            # Dates that are plain numbers count only under a heading that says so.
            self._serial_columns.update(n for n, cell in enumerate(row[1][:20]) if _names_a_time(cell))
        elif self._table:
            problem = f"more than {MAX_TEXT_ROWS:,} rows from here have no date: correct them, or remove them"
            raise BadFile(problem, self.waiting[0][0])
        else:
            raise _no_dates(self._separator.join(self.waiting[0][1])[:60])

    def _shape(self, cells: list[str]) -> Shape:
        cells = cells[:SEARCHED_COLUMNS]
        dates = [n for n, cell in enumerate(cells) if split_date(cell)]
        dates = dates or [n for n in sorted(self._serial_columns) if is_serial(cell_at(cells, n))][:1]
        return Shape(dates, [n for n, cell in enumerate(cells) if n not in dates and parse_clock(cell)])

    def _opening(self, cells: list[str], ahead: list[list[str]]) -> Shape | None:
        """The shape of the rows that begin here, if these are readings and not a title with a date in it."""
        shape = self._shape(cells)
        is_day_total = shape.dates and self._table and _is_day_total(self._table, cells)
        if not shape.dates or is_day_total or states_a_figure(cells, shape.dates[0]):
            return None
        numbers = sum(is_number(cell) for n, cell in enumerate(cells) if n not in shape.dates)
        is_like_the_last = self._table and shape == (self._table.date_columns, self._table.time_columns)
        if numbers >= NUMBERS_OF_A_DAY or (numbers and is_like_the_last):
            return shape
        if not all(self._follows(shape, each) for each in ahead):
            return None
        stamps = {*shape.dates, *shape.times}
        rest = {tuple(cell for n, cell in enumerate(each) if n not in stamps) for each in (cells, *ahead)}
        if len(ahead) == 2 and len(rest) == 1:  # Readings without a value.
            return shape
        has_numbers = numbers or any(is_number(cell) for each in rest for cell in each)
        return shape if has_numbers and (ahead or not self._table) else None

    def _follows(self, shape: Shape, cells: list[str]) -> bool:
        if set(self._shape(cells).dates) & set(shape.dates) or _is_faulty_reading(cells, shape.dates[0]):
            return True
        return _leaves_out_its_date(cells, shape.dates[0], shape.times)

    def _open(self, shape: Shape, row: Row) -> None:
        readings = [row]
        while self.waiting and _is_faulty_reading(self.waiting[-1][1], shape.dates[0]):
            readings.insert(0, self.waiting.pop())
        above = [cells for _, cells in self.waiting]
        last = self._table
        if last and shape == (last.date_columns, last.time_columns) and not _ends_in_headings(above, last):
            table, title = last, above
        else:
            title, headings, captions = split_headings(above, shape.dates[0])
            table = Table(headings, *shape, self._separator, [[] for _ in headings], captions=captions)
            table = self.tables.setdefault(repr((headings, captions, shape)), table)
        if len(self.tables) > MAX_TABLES:
            raise BadFile(f"it has more than the limit of {MAX_TABLES} tables: split it", row[0])
        table.sections.append(Section(len(table.lines), [cells for cells in title if not states_a_figure(cells)]))
        self.text_rows += self.waiting[: len(title)]
        self._table, self.waiting = table, []
        for reading in readings:
            self._append(table, reading)

    def _append(self, table: Table, row: Row) -> None:
        line, cells = row
        if len(cells) > len(table.columns) and any(cells[len(table.columns) :]):
            if any(table.headings) and (len(table.columns) <= 3 or table.lines):
                raise BadFile("there are more values than headings: put numbers that have a comma in quotes", line)
            for _ in range(len(table.columns), len(cells)):
                table.headings.append("")
                table.columns.append([""] * len(table.lines))
        if len(table.date_columns) == 1 and table.lines and not cells[table.date_columns[0]]:
            cells[table.date_columns[0]] = table.columns[table.date_columns[0]][-1]
        table.lines.append(line)
        share = self._shared.setdefault if len(self._shared) < MAX_SHARED_CELLS else self._shared.get
        for column, cell in zip(table.columns, chain(cells, repeat("")), strict=False):
            column.append(share(cell, cell))


def _continues(table: Table, cells: list[str]) -> bool:
    if _is_day_total(table, cells):
        return False
    for column in table.date_columns:
        if stamp := cell_at(cells, column):
            last = table.columns[column][-1]
            if len(stamp) == len(last) and stamp[0].isdigit() and stamp[-1].isdigit() and any(cells[column + 1 :]):
                return True
            if split_date(stamp):  # A date alone is a title, unless the readings are stamped so.
                return len(stamp) >= len(last) - 2 or sum(map(bool, cells)) > 1
            if is_serial(stamp) or _is_faulty_reading(cells, column):
                return True
    return _leaves_out_its_date(cells, table.date_columns[0], table.time_columns)


def _is_day_total(table: Table, cells: list[str]) -> bool:
    """It has a date, and a word in place of the time."""
    column = table.time_columns[0] if table.time_columns else table.date_columns[0] + 1
    clock = cell_at(cells, column)
    if not clock[:1].isalpha() or not (table.time_columns or says("time_of_day", cell_at(table.headings, column))):
        return False
    return table.columns[column][-1][:1].isdigit() and (says("total", clock) or says("peak", clock))


def _leaves_out_its_date(cells: list[str], date_column: int, time_columns: list[int]) -> bool:
    """Some write the date once a day."""
    if not time_columns or date_column >= len(cells) or cells[date_column]:
        return False
    return parse_clock(cell_at(cells, time_columns[0])) is not None


def _is_faulty_reading(cells: list[str], date_column: int) -> bool:
    """As opposed to a total, a comment, or the title of the next rows."""
    stamp = cell_at(cells, date_column)
    if not re.match(r"[^#\s]{0,4}\d[-/.]\w+[-/.]\d\d|\d{6}", stamp):
        return False
    is_total = any(says("total", cell) for cell in cells[date_column : date_column + 2])
    return not is_total and any(is_number(cell) for n, cell in enumerate(cells) if n != date_column)


def _names_a_time(cell: str) -> bool:
    return not cell[:1].isdigit() and says("timestamp", cell)


def _ends_in_headings(above: list[list[str]], last: Table) -> bool:
    """Whether rows in the midst of a table end in headings, and not in a comment or a total."""
    cells = above[-1] if above else []
    if sum(map(bool, cells)) < 2 or states_a_figure(cells):
        return False
    over_the_dates = cell_at(cells, last.date_columns[0])
    if over_the_dates == last.headings[last.date_columns[0]] or _names_a_time(over_the_dates):
        return True
    return not any(map(is_number, cells)) and any(meaning_of(cell).unit for cell in cells)


def split_headings(above: list[list[str]], date_column: int) -> tuple[list[list[str]], list[str], dict[int, str]]:
    """The title's rows, the headings, and the caption of each column that has one."""
    title = list(above)
    has_headings = title and (_filled(title[-1]) > 1 or not any(title[-1][: date_column + 1]))
    headings = title.pop() if has_headings else []
    is_row_of_units = all(words.is_unit(cell) or not cell or cell[0] in "[(" or cell == "-" for cell in headings)
    if headings and is_row_of_units and title and _filled(title[-1]) > 1:
        names = title.pop()
        width = max(len(names), len(headings))
        headings = [f"{cell_at(names, n)} {cell_at(headings, n).strip('-')}".strip() for n in range(width)]
    return title, list(headings), _captions(title[-MAX_CAPTION_ROWS:], headings, date_column)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _captions(rows: list[list[str]], headings: list[str], date_column: int) -> dict[int, str]:
    """From rows that say different things of different columns. A merged cell applies to those to its right."""
    captions: dict[int, str] = {}
    for cells in rows:
        said = {n: cell for n, cell in enumerate(cells) if cell and n > date_column}
        if len(set(said.values())) < 2 or max(said) >= max(len(headings), 1 if headings else len(cells)):
            continue
        meanings = [meaning_of(cell) for cell in said.values() if not _QUANTITY.search(words.plain(cell))]
        named = sum(bool(each.flow or each.unit or each.phase or each.quantity == "reactive") for each in meanings)
        headings_repeat = len({cell_at(headings, n) for n in said}) == 1
        if 2 * named <= len(said) and not headings_repeat:
            continue
        caption = ""
        for n in range(min(said), max(len(headings), len(cells))):
            caption = said.get(n, caption)
            captions[n] = f"{captions.get(n, '')} {caption}".strip()
    return captions


def title_meaning(title: list[str]) -> Meaning:
    """The unit and the direction that a title gives, where it gives only one."""
    cells = [words.without("download", cell) for cell in title]
    sentences = [cell for cell in cells if not _QUANTITY.search(cell) and not words.says("currency", cell)]
    # A cell that is only a unit comes before a sentence, which may be about the contracted power.
    units = {words.unit_in(cell) for cell in title if words.is_unit(cell)}
    units = units or {words.unit_in(cell) for cell in sentences} - {None}
    if len(units) > 1:
        units = {unit for unit in units if unit and unit.quantity == "active"}
    unit = units.pop() if len(units) == 1 else None
    flows = {meaning_of(cell).flow for cell in title if words.flow_in(words.without("download", cell))} - {None}
    is_gas = any(words.says("gas_title", cell) for cell in title)
    if is_gas and not any(words.says("electricity", cell) for cell in title):
        return Meaning("other")
    flow = flows.pop() if len(flows) == 1 else None
    meaning = Meaning(unit.quantity if unit else _worded_quantity(cells), flow, unit)
    is_stated = meaning.flow == "export" and any(map(_states_export, pairwise(["", *cells])))
    return meaning.having("titled_export" if is_stated else "hinted_export") if meaning.flow else meaning


def _worded_quantity(cells: list[str]) -> words.Quantity | None:
    if any(words.says("active", cell) for cell in cells):
        return None
    if any(words.says("reactive", cell) for cell in cells):
        return "reactive"
    return "apparent" if any(words.says("apparent", cell) for cell in cells) else None


def _states_export(key_and_cell: tuple[str, str]) -> bool:
    key, cell = key_and_cell
    if words.flow_in(cell) != "export" or words.says("name", key) or words.says("band", f"{key} {cell}"):
        return False
    return words.flow_in(words.without("bare_export", cell)) == "export" or words.says("direction", f"{key} {cell}")
