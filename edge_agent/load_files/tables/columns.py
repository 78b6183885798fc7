"""Sorts a table's columns into values, flags and row labels, and names each one that is none of these."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal

import numpy as np

from edge_agent.load_files.hints import Hints, is_among
from edge_agent.load_files.meaning import meaning_of
from edge_agent.load_files.numbers import MISSING, is_number, possible_values
from edge_agent.load_files.series import Account, Seconds, printable
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.times import split_date
from edge_agent.load_files.words import paired_codes, says

MAX_LABELS = 40
MAX_CODES = 12
"""A column with no more whole numbers than this, and no telling heading, holds codes and not measurements."""

Kind = Literal["values", "flags", "labels", "codes", "multipliers"]
_CODE = re.compile(r"[-+]?\d{1,3}|[01][.,]0+")
_OBIS = re.compile(r"(\d-\d+:)?\d\d?\.\d\d?\.\d(\*\d+)?")


@dataclass
class Columns:
    values: list[int] = field(default_factory=list)
    flags: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    codes: list[int] = field(default_factory=list)
    """Small numbers under an unknown heading."""
    multipliers: list[int] = field(default_factory=list)


class _Ignored(Exception):
    """The message is the reason."""


def sort_columns(table: Table, taken: Collection[int], times_s: Seconds, hints: Hints, account: Account) -> Columns:
    """`taken` are understood already, and `times_s` has each row's time."""
    found = Columns()
    time_index = np.unique(times_s, return_inverse=True)[1]
    for column in (n for n in range(len(table.columns)) if n not in taken):
        try:
            getattr(found, _kind(table, column, time_index, hints)).append(column)
        except _Ignored as reason:
            if table.headings[column] or table.sample(column):
                account.ignore(table.name(column), str(reason))
    return found


def _kind(table: Table, column: int, time_index: Seconds, hints: Hints) -> Kind:
    aliases, cells = table.aliases(column), [cell for cell in table.sample(column) if cell.lower() not in MISSING]
    if is_among(aliases, hints.ignore):
        raise _Ignored("as asked")
    if is_among(aliases, hints.flag_columns):
        return "flags"
    if is_among(aliases, hints.names()):
        return "values"
    if not cells and not table.sample(column):
        raise _Ignored("empty")
    if table.is_numeric(column) and not all(map(_OBIS.fullmatch, cells)):
        return _numeric_kind(table, column, cells, time_index)
    return _text_kind(table, column, time_index)


def _numeric_kind(table: Table, column: int, cells: list[str], time_index: Seconds) -> Kind:
    heading, meaning, distinct = table.headings[column], meaning_of(table.text(column)), set(cells)
    is_codes = len(distinct) <= MAX_CODES and all(map(_CODE.fullmatch, filter(is_number, distinct)))
    is_flag_heading = says("flag", heading) and not (meaning.unit and says("flag_estimated", heading))
    are_amounts = meaning.names_a_series and any(possible_values(cell) for cell in distinct if not cell.isdecimal())
    if is_flag_heading and (is_codes or (len(distinct) <= MAX_CODES and not are_amounts and not meaning.unit)):
        return "flags"
    if meaning.quantity == "other":
        raise _Ignored("not electric power or energy that was measured")
    if meaning.unit:
        return "values"
    if says("multiplier", heading):
        return "multipliers"
    is_identifier = says("identifier", heading) or says("meter", heading)
    if (is_identifier or len(distinct) <= MAX_CODES) and tells_rows_apart(table.columns[column], time_index):
        return "labels"
    if is_identifier and (says("meter", heading) or not is_codes):
        raise _Ignored("a number that names something")
    if any(says(concept, heading) for concept in ("calendar", "year", "month", "day")):
        raise _Ignored("about the date or the time")
    if meaning.names_a_series and not (is_codes and says("band", heading)):
        return "values"
    if len(distinct) > 2 and _is_row_number(table.columns[column]):
        raise _Ignored("it counts the rows")
    return "codes" if is_codes or len(distinct) == 1 else "values"


def _is_row_number(cells: list[str]) -> bool:
    if not all(cell.isdecimal() and len(cell) < 15 for cell in cells):
        return False
    return len(np.unique(np.diff([int(cell) for cell in cells]))) == 1


def _text_kind(table: Table, column: int, time_index: Seconds) -> Kind:
    heading, distinct = table.headings[column], set(table.columns[column]) - {""}
    is_flag_heading = says("flag", heading) and not says("calendar", heading)
    if len(distinct) > MAX_LABELS:
        if is_flag_heading:
            return "flags"
        if meaning_of(heading).unit and meaning_of(heading).quantity != "other":
            return "values"  # Its first bad number will be reported.
        raise _Ignored("text that differs from row to row")
    are_series = [bool(each.flow or (each.unit and each.unit.name != "W")) for each in map(meaning_of, distinct)]
    names_series = all(are_series) if is_flag_heading else any(are_series)
    if tells_rows_apart(table.columns[column], time_index) and (names_series or not is_flag_heading):
        return "labels"
    if says("calendar", heading) or all(says("calendar_value", cell) for cell in distinct):
        raise _Ignored("about the date or the time")
    if meaning_of(heading).quantity == "other":
        raise _Ignored("not electric power or energy that was measured")
    if says("meter", heading) or (names_series and not is_flag_heading and not says("name", heading)):
        return "labels"
    if not is_flag_heading and len(distinct) == 2 and paired_codes(distinct):
        return "labels"
    is_band = says("band", heading) or all(says("band", cell) for cell in distinct)
    if is_flag_heading or says("remark", heading) or (not is_band and any(map(_is_flag_word, distinct))):
        return "flags"
    if len(distinct) == 1 and (says("name", heading) or says("identifier", heading)):
        raise _Ignored("a name")
    if _names_the_day(table, column):
        raise _Ignored("about the date or the time")
    return "labels"


def _names_the_day(table: Table, column: int) -> bool:
    """As a weekday does in any language: it changes from each day to the next, and never returns within a week."""
    runs = [(cell, len(list(run))) for cell, run in groupby(table.columns[column])]
    names, lengths = [cell for cell, _ in runs], [length for _, length in runs[1:-1]]
    is_weekly = len(set(names[:7])) == len(names[:7]) and names[7:] == names[: max(len(names) - 7, 0)]
    days = {(split_date(cell) or (cell,))[0] for cell in set(table.columns[table.date_columns[0]])}
    return len(runs) > 2 and is_weekly and len(days) - len(runs) in (0, 1) and max(lengths) < 1.1 * min(lengths)


def _is_flag_word(cell: str) -> bool:
    is_known = any(says(concept, cell) for concept in ("flag_good", "flag_estimated", "flag_missing"))
    return is_known and not meaning_of(cell).names_a_series


def tells_rows_apart(cells: list[str], time_index: Seconds) -> bool:
    """Whether rows with the same time differ in it, in more than a repeated hour."""
    time_count = int(time_index.max()) + 1
    if time_count == len(time_index):
        return False
    numbers = {cell: n for n, cell in enumerate(dict.fromkeys(cells))}
    if len(numbers) > MAX_LABELS:
        return False
    index = np.fromiter(map(numbers.__getitem__, cells), np.int64, len(time_index))
    return len(np.unique(time_index * MAX_LABELS + index)) > 1.05 * time_count


def stated_multiplier(table: Table, columns: Columns, account: Account) -> str | None:
    """If the file has one other than 1."""
    for column in columns.multipliers:
        account.ignore(table.name(column), "a multiplier, which is applied only with --multiplier")
        for cell in table.sample(column):
            if 1 not in possible_values(cell):
                return printable(cell)
    return None
