"""From a table's columns of values to series: one for each column and channel, with flagged values as gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.hints import BadFile, Hints, is_among
from edge_agent.load_files.meaning import Meaning, meaning_of
from edge_agent.load_files.numbers import parse_numbers, shown_decimal_mark
from edge_agent.load_files.quality import Flagged, gaps_in
from edge_agent.load_files.series import Account, Floats, Form, Seconds, Series, printable, require_few
from edge_agent.load_files.tables.headings import title_meaning
from edge_agent.load_files.tables.row_labels import Grouping, series_meaning
from edge_agent.load_files.tables.table import Table


class Values(NamedTuple):
    """One column, or the columns of a day. The arrays have a row for each of the table's."""

    name: str
    text: str
    aliases: tuple[str, ...]
    numbers: Floats
    local_s: Seconds
    offset_s: Seconds | None


def numbers_in(table: Table, columns: Sequence[int], hints: Hints) -> Floats:
    cells = table.columns[columns[0]] if len(columns) == 1 else [cell for n in columns for cell in table.columns[n]]
    return parse_numbers(cells, table.lines * len(columns), table.separator, hints).reshape(len(columns), -1).T


def readable(table: Table, columns: dict[str, list[int]], hints: Hints, account: Account) -> dict[str, Floats]:
    """By name. A bad number is a fault of the file only in what may be the load."""
    meanings = {name: meaning_of(name) for name in columns}
    has_load_with_unit = any(each.unit and each.is_active for each in meanings.values())
    hints = _with_shared_decimal(table, [columns[name][0] for name in columns if meanings[name].unit], hints)
    numbers = {}
    for name, members in columns.items():
        try:
            numbers[name] = numbers_in(table, members, hints)
        except BadFile as error:
            meaning, is_asked = meanings[name], is_among(table.aliases(members[0]), hints.names())
            is_beside_the_load = not meaning.is_active or (has_load_with_unit and not meaning.names_a_series)
            if is_asked or not is_beside_the_load:
                raise
            account.ignore(name, f"line {error.line}: {error}")
            if not meaning.is_active:
                account.note(f"{name!r} cannot be read at line {error.line}, so it is left out of any kVA.")
    return numbers


def _with_shared_decimal(table: Table, columns: list[int], hints: Hints) -> Hints:
    """One column may settle the decimal mark that another leaves open."""
    marks = {shown_decimal_mark(table.sample(n)) for n in columns}
    if hints.decimal or len(marks) != 2 or None not in marks:
        return hints
    return replace(hints, decimal="comma" if "," in marks else "point")


def blank_flagged(table: Table, flags: Sequence[int], marked: Sequence[Floats], hints: Hints, account: Account) -> None:
    """`flags` has a column for each column of the arrays in `marked`, or one for all."""
    heading = table.name(flags[0]) if len(flags) == 1 else table.headings[flags[0]] or table.name(flags[0])
    if not marked:
        account.ignore(heading, "the flags of something that is ignored")
        return
    magnitudes = np.fmax.reduce(np.abs(marked))
    if len(flags) == 1:
        magnitudes = np.fmax.reduce(magnitudes, axis=1, keepdims=True)
    cells = [cell for n in flags for cell in table.columns[n]]
    is_remark = words.says("remark", heading) and not words.says("flag", heading)
    gaps = gaps_in(Flagged(heading, cells, magnitudes.T.ravel(), is_remark=is_remark), hints, account)
    for numbers in marked:
        numbers[np.broadcast_to(gaps.reshape(len(flags), -1).T, numbers.shape)] = np.nan


def series_of(table: Table, all_values: Sequence[Values], grouping: Grouping, step_s: int, form: Form) -> list[Series]:
    require_few(len(all_values) * len(grouping.groups))
    codes = words.paired_codes([*(each.text for each in all_values), *grouping.texts()])
    labels_give_directions = any(meaning_of(text, codes).flow == "import" for text in grouping.texts())
    lines, found = np.array(table.lines), []
    for values in all_values:
        heading = meaning_of(values.text, codes)
        if heading.flow == "import" and labels_give_directions:  # So a label without one may be export.
            heading = replace(heading, flow=None)
        for group in grouping.groups:
            labels = tuple(printable(label.text) for label in group.labels)
            shown = [printable(label.name) for label in group.labels]
            name = values.name
            if labels:
                name = " ".join(filter(None, [name if len(all_values) > 1 else "", *shown])) or name
            numbers = values.numbers[group.rows]
            if any(words.says("flag_missing", label) for label in labels):
                numbers = np.full_like(numbers, np.nan)
            meaning, local_s = series_meaning(heading, group, grouping.shared, codes), values.local_s[group.rows]
            offset_s = None if values.offset_s is None else values.offset_s[group.rows].ravel()
            series = Series(name, meaning, form, step_s, local_s.ravel(), offset_s, numbers.ravel())
            own_lines = lines[group.rows].repeat(numbers.shape[1])
            found.append(replace(series, lines=own_lines, columns=values.aliases, labels=labels))
    return _under_title(found, title_meaning(table.title))


def _under_title(found: list[Series], title: Meaning) -> list[Series]:
    if title.quantity == "other":
        return [replace(each, meaning=title) for each in found]
    # A title that names a quantity and no unit may speak of the columns that name it too.
    is_general = title.unit or (title.quantity and all(each.meaning.is_active for each in found))
    if is_general and not any(each.meaning.unit and each.meaning.is_active for each in found):
        found = [replace(each, meaning=each.meaning.over(Meaning(title.quantity, unit=title.unit))) for each in found]
    # A title is weaker evidence than a heading, so it only raises a doubt.
    if title.flow in ("export", "generation") and not any(each.meaning.flow == "export" for each in found):
        found = [replace(each, meaning=each.meaning.having(*title.traits)) for each in found]
    return found
