"""A label that all the rows of one time share is a tariff period, a quality flag or a direction."""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from edge_agent.load_files.daylight import looks_solar
from edge_agent.load_files.hints import Hints, is_among
from edge_agent.load_files.meaning import meaning_of
from edge_agent.load_files.quality import FAR_OUT
from edge_agent.load_files.series import Account, Floats, Rows, Seconds
from edge_agent.load_files.tables.columns import Columns, tells_rows_apart
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.times import DAY_S
from edge_agent.load_files.words import paired_codes, says

MOST = 0.9
EDGE_SHARE = 0.75
"""Export begins and ends below this share of its mean. The load of a tariff period need not."""


class _Load(NamedTuple):
    """Each time of the table, its first row, and the largest value that it has."""

    local_s: Seconds
    rows: Rows
    values: Floats
    has_export_apart: bool


def sort_labels(
    table: Table, columns: Columns, numbers: dict[int, Floats], local_s: Seconds, hints: Hints, account: Account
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
        return len(labels) > 1 and not (is_named or _name_series(labels) or tells_rows_apart(cells, time_index))

    candidates, columns.labels = sorted([*columns.labels, *columns.codes]), []
    for column in candidates:
        cells, heading, is_code = table.columns[column], table.headings[column], column in columns.codes
        counts, is_plain = Counter(cells), not says("meter", heading) and is_shared(cells, heading)
        if is_plain and (_marks_odd_values(cells, load) or (is_code and max(counts.values()) > MOST * len(cells))):
            columns.flags.append(column)
        elif is_plain and _says_when(cells, heading, load):
            account.ignore(table.name(column), "it only says when, as a tariff period does")
        elif is_code and len(counts) != 2:  # Two codes may be the two directions.
            account.ignore(table.name(column), "a code or a constant")
        else:
            columns.labels.append(column)
            stems, periods = _split_off_endings(cells, time_index) if len(counts) > 3 else (cells, [])
            if is_shared(periods, "") and _says_when(periods, "", load) and not is_among(counts, hints.names()):
                table.columns[column] = stems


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
    changes = np.flatnonzero(labels[1:] != labels[:-1])
    for label in [each for each in set(labels) if not has_export_apart and not meaning_of(each).flow]:
        own = labels == label
        edges = [values[rows[own[rows]]] for rows in (changes + 1, changes)]  # Its first steps, and its last.
        is_solar = looks_solar(values * own, local_s) and not looks_solar(values * ~own, local_s)
        if is_solar and all(each.mean() < EDGE_SHARE * values[own].mean() for each in edges if len(each)):
            return False
    changes_s = local_s[changes + 1]
    recurs = np.any([np.isin(changes_s + days * DAY_S, changes_s) for days in (-7, -1, 1, 7)], axis=0)
    is_new_day = changes_s % DAY_S <= np.diff(local_s).min()
    return says("band", heading) or int((recurs | is_new_day).sum()) >= MOST * len(changes)
