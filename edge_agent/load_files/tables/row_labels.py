"""Splits a table's rows into channels, by their labels and by the titles of the blocks that they stand in."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.meaning import Meaning, meaning_of
from edge_agent.load_files.series import Account, Rows, Seconds, printable, require_few
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.timeline import interleave
from edge_agent.load_files.words import Flow, says

_DATE_OR_TIME = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d(:\d\d)?(?![.\d])")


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

    def texts(self) -> list[str]:
        return [label.text for group in self.groups for label in group.labels]


def group_rows(table: Table, label_columns: Sequence[int], times_s: Seconds, account: Account) -> Grouping:
    columns = [(table.headings[n], table.columns[n]) for n in label_columns]
    if len(table.sections) > 1:
        columns.append(("", _section_labels(table, times_s)))
    varying = [(heading, cells) for heading, cells in columns if len(set(cells)) > 1]
    shared = [Label(heading, cells[0]) for heading, cells in columns if len(set(cells)) == 1]
    for column in label_columns:
        cells = table.columns[column]
        if len(set(cells)) > 1 or meaning_of(cells[0]).names_a_series:
            account.used.setdefault(table.name(column), "row labels")
        else:
            account.ignore(table.name(column), f"{printable(cells[0])[:40]!r} in every row")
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
        is_telling = meaning.flow or meaning.unit or meaning.phase or meaning.quantity in ("reactive", "apparent")
        own_s = times_s[section.first_row : end]
        if interleave(before_s, own_s):
            label = text if text != label else "block 2"
        elif not labels or is_telling or text in known or openings[opening] > 1:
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
    """A label that varies outranks the column's heading, and the heading outranks a label that every row has."""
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
