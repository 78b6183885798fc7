"""Reads all the tables of one CSV file or one sheet."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from edge_agent.load_files.hints import BadFile, Hints, NoReadings, is_among
from edge_agent.load_files.numbers import UNIT_AFTER, is_number
from edge_agent.load_files.series import Account, Series, printable
from edge_agent.load_files.tables.charging_sessions import read_sessions, stays_s
from edge_agent.load_files.tables.csv_rows import filled_rows
from edge_agent.load_files.tables.finder import Sheet, find_tables
from edge_agent.load_files.tables.flag_rows import with_flag_rows_as_columns
from edge_agent.load_files.tables.long_layout import read_long
from edge_agent.load_files.tables.printed import check_printed
from edge_agent.load_files.tables.scattered_dates import with_days_as_rows, with_joined_dates, with_title_dates
from edge_agent.load_files.tables.side_by_side import parted
from edge_agent.load_files.tables.stamps import column_named
from edge_agent.load_files.tables.table import Row, Table
from edge_agent.load_files.tables.undated import bare_year, with_described_times
from edge_agent.load_files.tables.wide_layout import find_blocks, read_wide
from edge_agent.load_files.words import ALL_UNITS, unit_in


def read_sheet(rows: Callable[[], Iterable[Row]], separator: str, hints: Hints, account: Account) -> list[Series]:
    """`rows` gives them afresh at each call."""
    sheet, is_bare = _sheet(rows, separator, hints)
    tables = [part for table in sheet.tables for part in parted(table)]
    longest = max(tables, key=lambda table: len(table.lines) * len(table.columns))
    for name in hints.flag_columns:  # A misspelt one would let its gaps count as zeros.
        column_named(longest, name, "flags")
    found: list[Series] = []
    for table in tables:
        place = f"the table from line {table.lines[0]}, column {table.first_column + 1}"
        try:
            series = _read_table(_kept_rows(table, hints, account), hints, account)
        except BadFile as error:
            if table is longest or not (isinstance(error, NoReadings) or _is_list_of_days(table)):
                raise
            account.ignore(place, f"not interval readings: {str(error).partition(':')[0]}")
        else:
            found += series
    understood = check_printed(sheet.text_rows, found, hints, account)
    _name_text_rows([row for row in sheet.text_rows if row[0] not in understood], tables, account)
    if is_bare:
        account.used.pop("timestamp")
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


def _read_table(table: Table, hints: Hints, account: Account) -> list[Series]:
    table = with_flag_rows_as_columns(table)
    _move_units_to_captions(table)
    if blocks := find_blocks(table):
        return read_wide(table, blocks, hints, account)
    if (lengths_s := stays_s(table, hints)) is not None:
        return [read_sessions(table, lengths_s, hints, account)]
    return read_long(table, hints, account)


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


def _kept_rows(table: Table, hints: Hints, account: Account) -> Table:
    for name, labels in hints.rows:
        cells = table.columns[column_named(table, name, "rows")]
        kept_labels = {cell for cell in set(cells) if is_among([cell], labels)}
        if not kept_labels:
            present = ", ".join(repr(printable(cell)) for cell in list(dict.fromkeys(cells))[:8])
            raise BadFile(f"rows: no row has {labels[0]!r} under {name!r}: use one of {present}")
        if len(kept_labels) < len(set(cells)):
            account.ignore(f"rows whose {name!r} is not {' or '.join(map(repr, labels))}", "as asked")
        table = table.only([row for row, cell in enumerate(cells) if cell in kept_labels])
    return table


def _name_text_rows(rows: list[Row], tables: list[Table], account: Account) -> None:
    first_line = min(table.lines[0] for table in tables)
    later = [row for row in rows if row[0] > first_line]
    for some, what in (([row for row in rows if row[0] < first_line], "title"), (later, "titles or comments")):
        if some:
            text = printable(" ".join(filter(None, some[0][1])))[:40]
            more = f" and {len(some) - 1:,} more" * (len(some) > 1)
            account.ignore(f"line {some[0][0]}{more}", f"{what}, from {text!r}")
    if with_numbers := [line for line, cells in later if any(map(is_number, cells[:100]))]:
        account.note(f"{len(with_numbers):,} rows with a number and no date are left out, from line {with_numbers[0]}.")
