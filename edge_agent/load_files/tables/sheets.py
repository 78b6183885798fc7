"""Reads all the tables of one CSV file or one sheet, whether they stand side by side or one below the other."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from edge_agent.load_files.hints import BadFile, Hints, NoReadings, is_among
from edge_agent.load_files.numbers import UNIT_AFTER, is_number
from edge_agent.load_files.series import ReadLog, Series, printable
from edge_agent.load_files.tables.charging_sessions import read_sessions, stays_s
from edge_agent.load_files.tables.csv_rows import filled_rows
from edge_agent.load_files.tables.finder import Sheet, find_tables
from edge_agent.load_files.tables.long_layout import read_long
from edge_agent.load_files.tables.printed import check_printed
from edge_agent.load_files.tables.scattered_dates import (
    bare_year,
    with_days_as_rows,
    with_described_times,
    with_joined_dates,
    with_title_dates,
)
from edge_agent.load_files.tables.stamps import column_named
from edge_agent.load_files.tables.table import SAMPLE_ROWS, Row, Section, Table
from edge_agent.load_files.tables.wide_layout import find_blocks, read_wide, with_flag_rows_as_columns
from edge_agent.load_files.times import split_date
from edge_agent.load_files.words import ALL_UNITS, says, unit_in


def read_sheet(rows: Callable[[], Iterable[Row]], separator: str, hints: Hints, log: ReadLog) -> list[Series]:
    """`rows` gives them afresh at each call."""
    sheet, is_bare = _sheet(rows, separator, hints)
    tables = [part for table in sheet.tables for part in _split_side_by_side(table)]
    longest = max(tables, key=lambda table: len(table.lines) * len(table.columns))
    for name in hints.flag_columns:  # A misspelt one would let its gaps count as zeros.
        column_named(longest, name, "flags")
    found: list[Series] = []
    for table in tables:
        place = f"the table from line {table.lines[0]}, column {table.first_column + 1}"
        try:
            series = _read_table(_kept_rows(table, hints, log), hints, log)
        except BadFile as error:
            if table is longest or not (isinstance(error, NoReadings) or _is_list_of_days(table)):
                raise
            log.ignore(place, f"not interval readings: {str(error).partition(':')[0]}")
        else:
            found += series
    understood = check_printed(sheet.text_rows, found, hints, log)
    _name_text_rows([row for row in sheet.text_rows if row[0] not in understood], tables, log)
    if is_bare:
        log.used.pop("timestamp")
        zone = f"from 1 January {hints.year}, with no clock changes"
        return [replace(each, form=each.form._replace(layout="a year of values", zone=zone)) for each in found]
    return found


def _sheet(rows: Callable[[], Iterable[Row]], separator: str, hints: Hints) -> tuple[Sheet, bool]:
    """With whether it is a bare year of values."""
    if hints.time_format:
        return find_tables(with_described_times(filled_rows(rows()), hints.time_format, hints), separator), False
    try:
        return find_tables(filled_rows(rows()), separator), False
    except NoReadings:
        for rearranged in (with_days_as_rows, with_joined_dates, with_title_dates):
            with suppress(NoReadings):
                return find_tables(rearranged(filled_rows(rows())), separator), False
        if (dated := bare_year(filled_rows(rows()), separator, hints)) is None:
            raise
        return find_tables(dated, separator), True


def _read_table(table: Table, hints: Hints, log: ReadLog) -> list[Series]:
    table = with_flag_rows_as_columns(table)
    _move_units_to_captions(table)
    if blocks := find_blocks(table):
        return read_wide(table, blocks, hints, log)
    if (lengths_s := stays_s(table, hints)) is not None:
        return [read_sessions(table, lengths_s, hints, log)]
    return read_long(table, hints, log)


def _move_units_to_captions(table: Table) -> None:
    """A unit may follow each value, as in `308.8 kW`."""
    for column, cells in enumerate(table.columns):
        if not any(map(UNIT_AFTER.search, table.sample(column))) or not table.is_numeric(column):
            continue
        rows = {match[1].lower(): row for row, cell in enumerate(cells) if (match := UNIT_AFTER.search(cell))}
        unit, *others = rows
        if others:
            line = table.lines[min(rows.values())]
            raise BadFile(f"the values of {table.name(column)!r} are in more than one unit: convert them to one", line)
        if not unit_in(table.text(column)):
            table.captions[column] = f"{table.captions.get(column, '')} {ALL_UNITS[unit].name}"


def _is_list_of_days(table: Table) -> bool:
    """Such as of bills. Beside the readings, a fault in it is no fault of the file."""
    dates = table.columns[table.date_columns[0]]
    has_clock = table.time_columns or any(":" in cell for cell in table.sample(table.date_columns[0]))
    return not has_clock and 2 * len(set(dates)) > len(dates) and not find_blocks(table)


def _kept_rows(table: Table, hints: Hints, log: ReadLog) -> Table:
    for name, labels in hints.rows:
        cells = table.columns[column_named(table, name, "rows")]
        kept_labels = {cell for cell in set(cells) if is_among([cell], labels)}
        if not kept_labels:
            present = ", ".join(repr(printable(cell)) for cell in list(dict.fromkeys(cells))[:8])
            raise BadFile(f"rows: no row has {labels[0]!r} under {name!r}: use one of {present}")
        if len(kept_labels) < len(set(cells)):
            log.ignore(f"rows whose {name!r} is not {' or '.join(map(repr, labels))}", "as asked")
        table = table.only([row for row, cell in enumerate(cells) if cell in kept_labels])
    return table


def _name_text_rows(rows: list[Row], tables: list[Table], log: ReadLog) -> None:
    first_line = min(table.lines[0] for table in tables)
    later = [row for row in rows if row[0] > first_line]
    for some, what in (([row for row in rows if row[0] < first_line], "title"), (later, "titles or comments")):
        if some:
            text = printable(" ".join(filter(None, some[0][1])))[:40]
            more = f" and {len(some) - 1:,} more" * (len(some) > 1)
            log.ignore(f"line {some[0][0]}{more}", f"{what}, from {text!r}")
    if with_numbers := [line for line, cells in later if any(map(is_number, cells[:100]))]:
        log.note(f"{len(with_numbers):,} rows with a number and no date are left out, from line {with_numbers[0]}.")


def _split_side_by_side(table: Table) -> list[Table]:
    edges = [0]
    for before, column in pairwise(table.date_columns):
        has_values_before = any(map(table.is_numeric, range(before + 1, column)))
        has_values_after = any(map(table.is_numeric, range(column + 1, len(table.columns))))
        first = next(n for n in table.date_columns if n >= edges[-1])
        if has_values_before and has_values_after and _starts_a_table(table, first, column):
            edges.append(column - _leading_columns(table, edges[-1], first, column))
    if len(edges) == 1:
        return [table]
    return [_part(table, left, right) for left, right in pairwise([*edges, len(table.columns)])]


def _starts_a_table(table: Table, first: int, column: int) -> bool:
    """As opposed to being another date of the same rows, such as their end or the day of the download."""
    if table.headings[first] == table.headings[column]:
        return True
    if says("revised", table.headings[column]):
        return False
    stride = len(table.lines) // SAMPLE_ROWS | 1
    pairs = list(zip(table.columns[first][::stride], table.columns[column][::stride], strict=True))
    if any(bool(left) != bool(right) for left, right in pairs):
        return True
    both_vary = all(2 * len(set(side)) > len(pairs) for side in zip(*pairs, strict=True))
    same_day = sum((split_date(left) or "-")[0] == (split_date(right) or "-")[0] for left, right in pairs)
    return both_vary and 2 * same_day < len(pairs)


def _leading_columns(table: Table, left: int, first: int, column: int) -> int:
    """How many columns before its dates belong to the second table, as they do to the first."""
    count = first - left
    return count if table.headings[left:first] == table.headings[column - count : column] else 0


def _part(table: Table, left: int, right: int) -> Table:
    sections = [Section(first_row, [cells[left:right] for cells in title]) for first_row, title in table.sections]
    if not any(any(cells) for cells in sections[0].title):  # One title for all.
        sections[0] = table.sections[0]
    dates, times = ([n - left for n in each if left <= n < right] for each in (table.date_columns, table.time_columns))
    part = Table(table.headings[left:right], dates, times, table.separator, table.columns[left:right], table.lines)
    part.sections, part.captions, part.first_column = sections, _own_captions(table, left, right), left
    return part.only([row for row, cell in enumerate(part.columns[part.date_columns[0]]) if cell])


def _own_captions(table: Table, left: int, right: int) -> dict[int, str]:
    """A title that differs from table to table tells them apart. It replaces the captions, which cross their edges."""
    own = []
    for cells in table.sections[0].title:
        if others := {*cells[:left], *cells[right:]} - {""}:
            own += [cell for cell in cells[left:right] if cell and cell not in others]
    first_date = next(n for n in table.date_columns if n >= left)
    return dict.fromkeys(range(first_date - left + 1, right - left), " ".join(own)) if own else {}
