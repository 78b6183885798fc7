"""From a table's values to series: one for each column and set of row labels, with flagged values as gaps."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.hints import BadFile, Hints, is_among
from edge_agent.load_files.numbers import parse_numbers, shown_decimal_mark
from edge_agent.load_files.quality import Flagged, gaps_in
from edge_agent.load_files.series import Floats, Form, ReadLog, Rows, Seconds, Series, printable, require_few
from edge_agent.load_files.tables.finder import title_meaning
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.timeline import interleave
from edge_agent.load_files.words import Flow, Meaning, meaning_of, says

_DATE_OR_TIME = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d(:\d\d)?(?![.\d])")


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


def readable(table: Table, columns: dict[str, list[int]], hints: Hints, log: ReadLog) -> dict[str, Floats]:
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
            log.ignore(name, f"line {error.line}: {error}")
            if not meaning.is_active:
                log.note(f"{name!r} cannot be read at line {error.line}, so it is left out of any kVA.")
    return numbers


def _with_shared_decimal(table: Table, columns: list[int], hints: Hints) -> Hints:
    """One column may settle the decimal mark that another leaves open."""
    marks = {shown_decimal_mark(table.sample(n)) for n in columns}
    if hints.decimal or len(marks) != 2 or None not in marks:
        return hints
    return replace(hints, decimal="comma" if "," in marks else "point")


def blank_flagged(table: Table, flags: Sequence[int], marked: Sequence[Floats], hints: Hints, log: ReadLog) -> None:
    """`flags` has a column for each column of the arrays in `marked`, or one for all."""
    heading = table.name(flags[0]) if len(flags) == 1 else table.headings[flags[0]] or table.name(flags[0])
    if not marked:
        log.ignore(heading, "the flags of something that is ignored")
        return
    magnitudes = np.fmax.reduce(np.abs(marked))
    if len(flags) == 1:
        magnitudes = np.fmax.reduce(magnitudes, axis=1, keepdims=True)
    cells = [cell for n in flags for cell in table.columns[n]]
    is_remark = words.says("remark", heading) and not words.says("flag", heading)
    gaps = gaps_in(Flagged(heading, cells, magnitudes.T.ravel(), is_remark=is_remark), hints, log)
    for numbers in marked:
        numbers[np.broadcast_to(gaps.reshape(len(flags), -1).T, numbers.shape)] = np.nan


def series_of(table: Table, all_values: Sequence[Values], grouping: Grouping, step_s: int, form: Form) -> list[Series]:
    require_few(len(all_values) * len(grouping.groups))
    texts = [label.text for group in grouping.groups for label in group.labels]
    codes = words.paired_codes([*(each.text for each in all_values), *texts])
    labels_give_directions = any(meaning_of(text, codes).flow == "import" for text in texts)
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
    # A title that names a quantity and no unit may apply to the columns that name it too.
    is_general = title.unit or (title.quantity and all(each.meaning.is_active for each in found))
    if is_general and not any(each.meaning.unit and each.meaning.is_active for each in found):
        found = [replace(each, meaning=each.meaning.over(Meaning(title.quantity, unit=title.unit))) for each in found]
    # A title is weaker evidence than a heading, so it can only cause a refusal.
    if title.flow in ("export", "generation") and not any(each.meaning.flow == "export" for each in found):
        found = [replace(each, meaning=each.meaning.having(*title.traits)) for each in found]
    return found


class Label(NamedTuple):
    heading: str
    text: str

    @property
    def name(self) -> str:
        """A small number alone would pass for a column's."""
        return f"{self.heading or 'label'} {self.text}" if re.fullmatch(r"-?\d{1,4}", self.text) else self.text


class Group(NamedTuple):
    """The rows of one channel."""

    labels: list[Label]
    """Those that set it apart from the others."""
    rows: Rows


class Grouping(NamedTuple):
    groups: list[Group]
    shared: list[Label]
    """Those that every row has."""


def group_rows(table: Table, label_columns: Sequence[int], times_s: Seconds, log: ReadLog) -> Grouping:
    columns = [(table.headings[n], table.columns[n]) for n in label_columns]
    if len(table.sections) > 1:
        columns.append(("", _section_labels(table, times_s)))
    varying = [(heading, cells) for heading, cells in columns if len(set(cells)) > 1]
    shared = [Label(heading, cells[0]) for heading, cells in columns if len(set(cells)) == 1]
    for column in label_columns:
        cells = table.columns[column]
        if len(set(cells)) > 1 or meaning_of(cells[0]).names_a_series:
            log.used.setdefault(table.name(column), "row labels")
        else:
            log.ignore(table.name(column), f"{printable(cells[0])[:40]!r} in every row")
    if not varying:
        return Grouping([Group([], np.arange(len(table.lines)))], shared)
    rows: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for row, key in enumerate(zip(*(cells for _, cells in varying), strict=True)):
        rows[key].append(row)
        require_few(len(rows))
    groups = [
        Group([Label(heading, text) for (heading, _), text in zip(varying, key, strict=True)], np.array(members))
        for key, members in rows.items()
    ]
    return Grouping(groups, shared)


def _section_labels(table: Table, times_s: Seconds) -> list[str]:
    """For each row, what sets its block apart. A title that only breaks the page keeps the label before it."""
    titles = [
        [printable(_DATE_OR_TIME.sub("", " ".join(cells))) for cells in section.title] for section in table.sections
    ]
    depth = max(map(len, titles[1:]))
    titles[0] = titles[0][-depth:] if depth else []  # The rest is the file's own title.
    in_all = set(titles[0]).intersection(*titles[1:])
    labels: list[str] = []
    known: set[str] = set()
    openings: Counter[tuple[str, ...]] = Counter()
    used: set[tuple[str, tuple[str, ...]]] = set()
    label, before_s = "", times_s[:0]
    ends = [section.first_row for section in table.sections[1:]] + [len(table.lines)]
    for section, title, end in zip(table.sections, titles, ends, strict=True):
        opening = tuple(table.columns[n][section.first_row] for n in (*table.date_columns, *table.time_columns))
        openings[opening] += 1
        text = " ".join(row for row in title if row not in in_all and row)
        meaning = meaning_of(words.without("download", text))
        is_descriptive = meaning.flow or meaning.unit or meaning.phase or meaning.quantity in ("reactive", "apparent")
        own_s = times_s[section.first_row : end]
        if interleave(before_s, own_s):
            label = text if text != label else "block 2"
        elif not labels or is_descriptive or text in known or openings[opening] > 1:
            label = text
        if (label, opening) in used:
            label = f"block {openings[opening]}"
        before_s = own_s
        known.add(label)
        used.add((label, opening))
        labels += [label] * (end - section.first_row)
    return labels


def label_meaning(label: Label, codes: Mapping[str, Flow]) -> Meaning:
    meaning = meaning_of(label.text, codes)
    if says("phase_heading", label.heading) and says("phase_label", label.text):
        return Meaning(phase=label.text)
    if says("meter", label.heading):
        return replace(meaning, meter=label.text) if not label.text.isalnum() else Meaning(meter=label.text)
    if says("band", label.heading) and not meaning.flow:
        return meaning.having("band")
    return meaning


def series_meaning(heading: Meaning, group: Group, shared: Sequence[Label], codes: Mapping[str, Flow]) -> Meaning:
    """A label that varies overrides the column's heading, and the heading overrides a label that every row has."""
    own, unknown = Meaning(), []
    for label in group.labels:
        meaning = label_meaning(label, codes)
        if meaning.quantity == "other" and heading.unit and not says("not_electricity", label.text):
            meaning = replace(meaning, quantity=None)  # "Low price" may be a tariff band.
        is_placed = meaning.flow or meaning.phase or meaning.meter or meaning.traits & {"band", "total"}
        if not is_placed and not words.is_unit(label.text):
            unknown.append(label.text)
        own = meaning.over(own) if meaning.unit or meaning.quantity not in (None, "active") else own.over(meaning)
    if unknown and not own.flow:
        # The heading's direction cannot be that of every label: one of them may be export.
        heading = replace(heading, flow=None if heading.flow == "import" else heading.flow)
    combined = own.over(heading)
    for label in shared:
        meaning = label_meaning(label, codes)
        if says("not_electricity", label.text) and not says("electricity", label.text):
            return replace(combined, quantity="other")
        if meaning.flow in ("export", "generation") and combined.flow == "import" and "grid" not in combined.traits:
            combined = replace(combined, flow=meaning.flow)  # A heading such as "Usage" serves for both directions.
        is_not_active = says("reactive", label.text) or says("apparent", label.text)
        if is_not_active and not says("active", label.text) and combined.is_active and meaning.quantity != "other":
            combined = Meaning(meaning.quantity, meaning.flow, meaning.unit).over(combined)  # Likewise "Value (kWh)".
        if not meaning.names_a_series and not any(map(str.isdigit, label.text)):
            combined = combined.having("hinted_export")  # It may be an unknown word for that.
        if meaning.quantity != "other":
            combined = combined.over(replace(meaning, phase="", meter=""))
    return replace(combined.having("unclear"), unknown_labels=tuple(unknown)) if unknown else combined
