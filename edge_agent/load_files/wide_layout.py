"""A table with a row for each day, and a column for each of its steps."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.long_layout import period_starts_s, stamps_of
from edge_agent.load_files.meaning import is_numeric, row_groups, unit_in_title
from edge_agent.load_files.numbers import parse_numbers
from edge_agent.load_files.readings import Channel, Origin, Readings, assemble, to_kw
from edge_agent.load_files.table import Table
from edge_agent.load_files.times import DAY_S, parse_clock

_STEPS_A_DAY = (24, 48, 96, 144, 288, 1440)
_CLOCK = r"\d\d?(?:[:h]\d\d(?::\d\d)?(?: ?[AP]M)?| ?[AP]M\b)"
_CLOCKS = re.compile(rf"{_CLOCK}(?: ?(?:[-\u2013]|to) ?{_CLOCK})?", re.I)


class Block(NamedTuple):
    """Columns whose headings differ only in their time or their number."""

    name: str
    columns: list[int]
    steps: int
    clocks_s: list[int] | None


def find_blocks(table: Table) -> list[Block]:
    found: dict[str, list[tuple[int, int | None]]] = defaultdict(list)
    for column, heading in enumerate(table.headings):
        heading = re.sub(r"^1(899|900)-\d\d-\d\d ", "", heading)  # A spreadsheet's 24:00.
        if (match := _CLOCKS.search(heading)) and (clock := parse_clock(match[0])):
            found[words.plain(heading.replace(match[0], " "))].append((column, clock.seconds))
        elif re.search(r"\d", heading):
            found[words.plain(re.sub(r"\d+", " ", heading))].append((column, None))
        elif not any(table.headings) and column > table.date_columns[0] and is_numeric(table, column):
            found[""].append((column, None))
    blocks = []
    for name, members in found.items():
        columns, clocks_s = [column for column, _ in members], [clock for _, clock in members if clock is not None]
        steps = next((n for n in _STEPS_A_DAY if len(columns) in (n, n + n // 24)), None)
        if steps and words.flow_in(name) != "other" and not words.STATUS.search(name):
            blocks.append(Block(name, columns, steps, clocks_s if len(clocks_s) == len(columns) else None))
    return blocks


def read_wide(table: Table, blocks: list[Block], hints: Hints) -> Readings:
    imports = [block for block in blocks if words.flow_in(block.name) not in ("export", "generation")]
    imports = [block for block in imports if words.plain(hints.column or "") in block.name]
    if len(imports) != 1:
        names = ", ".join(repr(block.name) for block in blocks)
        raise BadFile(f"of its sets of columns ({names}), not just one is import: give --column and a set's name")
    blocks = imports + [b for b in blocks if words.flow_in(b.name) == "export" and b.steps == imports[0].steps]
    origin, step_s = Origin("a row for each day", "", "by column", notes=table.notes), DAY_S // imports[0].steps
    days_s = stamps_of(table, (table.date_columns[0], None), hints).local_s // DAY_S * DAY_S
    in_blocks = {n for n, heading in enumerate(table.headings) if re.search(r"\d", heading)}
    groups = row_groups(table, {*table.date_columns, *in_blocks, *imports[0].columns}, origin)
    lines, channels = np.array(table.lines), []
    for block in blocks:
        cells = [cell for column in block.columns for cell in table.columns[column]]
        values = parse_numbers(cells, table.lines * len(block.columns), table.separator, hints)
        values = values.reshape(len(block.columns), -1).T
        if block.clocks_s:
            clocks_s = np.array(block.clocks_s)
            ends = hints.stamps == "end" if hints.stamps else clocks_s[0] == step_s
            within_s = np.broadcast_to((clocks_s - step_s * ends) % DAY_S, values.shape)
        else:
            filled = values.shape[1] - np.isnan(values[:, ::-1]).argmin(axis=1)
            within_s = period_starts_s(np.arange(values.shape[1])[None], filled[:, None], block.steps, days_s[:, None])
        local_s = days_s[:, None] + within_s
        values[(within_s >= DAY_S) & (values == 0)] = np.nan  # Spare columns for the long day.
        for group in groups:
            unit = words.UNITS[hints.unit.lower()] if hints.unit else words.unit_in(block.name) or group.unit
            if not (unit := unit or unit_in_title(table)) and not origin.unit:
                origin.notes.append(
                    "It gives no unit. A row for each day is nearly always in kWh: if not, give --unit."
                )
            unit = unit or words.UNITS["kwh"]
            origin.unit, rows = origin.unit or unit.name, group.rows
            is_export = group.is_export or block is not imports[0]
            kw = to_kw(values[rows].ravel(), unit, step_s)
            channels.append(Channel(local_s[rows].ravel(), None, kw, is_export, lines[rows].repeat(values.shape[1])))
    return assemble(channels, step_s, origin)
