"""Sorts a table's columns into values, flags and row labels, and names each one that is none of these."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Literal, NamedTuple

import numpy as np

from edge_agent.load_files.daylight import looks_solar, recurs
from edge_agent.load_files.hints import Hints, is_among
from edge_agent.load_files.numbers import MISSING, is_number, possible_values
from edge_agent.load_files.quality import FAR_OUT
from edge_agent.load_files.series import Floats, ReadLog, Rows, Seconds, printable
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.times import DAY_S
from edge_agent.load_files.words import meaning_of, paired_codes, says

MAX_LABELS = 40
MAX_CODES = 12
"""A column with no more whole numbers than this, and no descriptive heading, holds codes and not measurements."""

Kind = Literal["values", "flags", "labels", "codes", "multipliers"]
_CODE = re.compile(r"[-+]?\d{1,3}|[01][.,]0+")
_OBIS = re.compile(r"(\d-\d+:)?\d\d?\.\d\d?\.\d(\*\d+)?")
MOST = 0.9
"""The share of rows, or of changes of label, that makes a rule."""
SURE_REPEATS = 16
"""So many hourly changes of label do not repeat by chance. Shorter steps need fewer, in proportion."""
EDGE_SHARE = 0.75
"""Export begins and ends below this share of its own mean, or of the load's. A tariff period need not."""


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


def sort_columns(table: Table, taken: Collection[int], times_s: Seconds, hints: Hints, log: ReadLog) -> Columns:
    """`taken` are understood already, and `times_s` has each row's time."""
    found = Columns()
    for column in (n for n in range(len(table.columns)) if n not in taken):
        try:
            getattr(found, _kind(table, column, times_s, hints)).append(column)
        except _Ignored as reason:
            if table.headings[column] or table.sample(column):
                log.ignore(table.name(column), str(reason))
    return found


def _kind(table: Table, column: int, times_s: Seconds, hints: Hints) -> Kind:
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
        return _numeric_kind(table, column, cells, times_s)
    return _text_kind(table, column, times_s)


def _numeric_kind(table: Table, column: int, cells: list[str], times_s: Seconds) -> Kind:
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
    if (is_identifier or len(distinct) <= MAX_CODES) and _tells_rows_apart(table.columns[column], times_s):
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
    """It may start again each day, as a count of the seconds since midnight does."""
    rises = np.diff([int(cell) if cell.isdecimal() and len(cell) < 15 else 0 for cell in cells])
    return bool(np.median(rises) and (rises == np.median(rises)).mean() > MOST)


def _text_kind(table: Table, column: int, times_s: Seconds) -> Kind:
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
    if _tells_rows_apart(table.columns[column], times_s) and (names_series or not is_flag_heading):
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
    if _names_the_weekday(table.columns[column], times_s):
        raise _Ignored("about the date or the time")
    return "labels"


def _names_the_weekday(cells: list[str], times_s: Seconds) -> bool:
    """In any language, each weekday has one name, and no two have the same."""
    named_days = set(zip(cells, (times_s // DAY_S % 7).tolist(), strict=True))
    return 2 < len(named_days) == len({name for name, _ in named_days}) == len({day for _, day in named_days})


def _is_flag_word(cell: str) -> bool:
    is_known = any(says(concept, cell) for concept in ("flag_good", "flag_estimated", "flag_missing"))
    return is_known and not meaning_of(cell).names_a_series


def _tells_rows_apart(cells: list[str], times_s: Seconds) -> bool:
    """Whether rows with the same time have different cells, in more than a repeated hour."""
    numbers, time_count = {cell: n for n, cell in enumerate(set(cells))}, len(np.unique(times_s))
    if time_count == len(times_s) or len(numbers) > MAX_LABELS:
        return False
    index = np.fromiter(map(numbers.__getitem__, cells), np.int64, len(times_s))
    return len(np.unique(times_s * MAX_LABELS + index)) > 1.05 * time_count


def stated_multiplier(table: Table, columns: Columns, log: ReadLog) -> str | None:
    """If the file has one other than 1."""
    for column in columns.multipliers:
        log.ignore(table.name(column), "a multiplier, which is applied only with --multiplier")
        for cell in table.sample(column):
            if 1 not in possible_values(cell):
                return printable(cell)
    return None


class _Load(NamedTuple):
    """Each time of the table, its first row, and the largest value that it has."""

    local_s: Seconds
    rows: Rows
    values: Floats
    has_export_apart: bool


def sort_labels(
    table: Table, columns: Columns, numbers: dict[int, Floats], local_s: Seconds, hints: Hints, log: ReadLog
) -> None:
    """Moves each column of labels or codes to the flags, keeps it as labels, or drops it if it only says when."""
    times_s, first_rows, time_index = np.unique(local_s, return_index=True, return_inverse=True)
    has_export = any(meaning_of(table.text(n)).flow == "export" or (each < 0).any() for n, each in numbers.items())
    load = _Load(times_s, first_rows, np.zeros(len(times_s)), has_export)
    for column in [n for n in numbers if meaning_of(table.text(n)).unit] or numbers:
        np.fmax.at(load.values, time_index, np.abs(numbers[column][:, 0]))

    def is_shared(cells: list[str], heading: str) -> bool:
        """Whether the labels change only with time, and name no series that the file or the user tells apart."""
        labels = set(cells)
        is_named = is_among([*labels, *(f"{heading} {each}" for each in labels)], (*hints.names(), *hints.ignore))
        return len(labels) > 1 and not (is_named or _name_series(labels) or _tells_rows_apart(cells, local_s))

    candidates, columns.labels = sorted([*columns.labels, *columns.codes]), []
    for column in candidates:
        cells, heading, is_code = table.columns[column], table.headings[column], column in columns.codes
        counts, is_plain = Counter(cells), not says("meter", heading) and is_shared(cells, heading)
        if is_plain and (_marks_odd_values(cells, load) or (is_code and max(counts.values()) > MOST * len(cells))):
            columns.flags.append(column)
        elif is_plain and _says_when(cells, heading, load):
            log.ignore(table.name(column), "it only says when, as a tariff period does")
        elif is_code and len(counts) != 2:  # Two codes may be the two directions.
            log.ignore(table.name(column), "a code or a constant")
        else:
            columns.labels.append(column)
            stems, periods = _split_off_endings(cells, time_index) if len(counts) > 3 else (cells, [])
            keeps_names = is_among(counts, hints.names()) or _are_tariff_registers(set(stems), set(periods))
            if not keeps_names and is_shared(periods, "") and _says_when(periods, "", load):
                table.columns[column] = stems


def _are_tariff_registers(stems: set[str], periods: set[str]) -> bool:
    """Whether the labels are import and export in each band, as in "Offtake Night". Each then keeps its name."""
    is_pair = len(stems) == 2 and {meaning_of(stem).flow for stem in stems} == {"import", "export"}
    return is_pair and bool(periods) and all(says("band", period) for period in periods)


def _split_off_endings(cells: list[str], time_index: Rows) -> tuple[list[str], list[str]]:
    """Each label's start, and the last words that all labels of its time share, as in "Meter 7g - Off-peak"."""
    by_time: dict[int, set[str]] = defaultdict(set)
    for time, cell in zip(time_index.tolist(), cells, strict=True):
        by_time[time].add(cell)
    parts = {cell: (cell, "") for cell in set(cells)}
    for labels in {frozenset(each) for each in by_time.values() if len(each) > 1}:
        last_words = zip(*(label.split()[:0:-1] for label in labels), strict=False)
        ending = " ".join([words[0] for words in takewhile(lambda words: len(set(words)) == 1, last_words)][::-1])
        parts |= {label: (label.removesuffix(ending).strip(), ending) for label in labels}
    return [parts[cell][0] for cell in cells], [parts[cell][1] for cell in cells]


def _name_series(labels: set[str]) -> bool:
    """A word for import does not, since "Light load" is a period, unless another label could be the export."""
    meanings = [meaning_of(label) for label in labels]
    flows = {meaning_of(label).flow for label in labels if not says("band", label)}
    if any(each.unit or each.phase or each.meter or each.quantity in ("reactive", "apparent") for each in meanings):
        return True
    if any(each.flow not in (None, "import") for each in meanings) or paired_codes(labels):
        return True
    return len(flows) == len(labels) == 2 or any(says("flag_missing", label) for label in labels)


def _marks_odd_values(cells: list[str], load: _Load) -> bool:
    """Whether some label goes only with zeros that few other rows have, or only with values far above the rest."""
    labels, values = np.array(cells, object)[load.rows], load.values
    marked = [labels == label for label in set(labels) if not says("band", label)]
    zero_count, with_load = sum(rows.sum() for rows in marked if not values[rows].any()), set(labels[values > 0])
    if zero_count and with_load and (len(with_load) == 1 or zero_count > MOST * np.count_nonzero(values == 0)):
        return True
    return any(rows.mean() < 1 - MOST and values[rows].min() > FAR_OUT * values[~rows].max() > 0 for rows in marked)


def _says_when(cells: list[str], heading: str, load: _Load) -> bool:
    """Whether the labels are called periods, or keep a timetable and set apart nothing that looks like export."""
    labels, (local_s, _, values, has_export_apart) = np.array(cells, object)[load.rows], load
    if all(says("band", label) for label in set(labels)):
        return True
    changes, step_s = np.flatnonzero(labels[1:] != labels[:-1]), np.diff(local_s).min(initial=DAY_S)
    is_new_day, is_repeated = local_s[changes + 1] % DAY_S <= step_s, recurs(local_s[changes + 1])
    is_timetable = int((is_repeated | is_new_day).sum()) >= MOST * len(changes)
    if is_timetable and (is_repeated & ~is_new_day).sum() * 3600 / step_s >= SURE_REPEATS:
        return True
    for label in [each for each in set(labels) if not has_export_apart and not meaning_of(each).flow]:
        own = labels == label
        edges = [values[rows[own[rows]]] for rows in (changes + 1, changes)]  # Its first steps, and its last.
        is_solar = looks_solar(values * own, local_s) and not looks_solar(values * ~own, local_s)
        low = EDGE_SHARE * max(values[own].mean(), values.mean())
        if is_solar and all(each.mean() < low for each in edges if len(each)):
            return False
    return is_timetable or says("band", heading)
