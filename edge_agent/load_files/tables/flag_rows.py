"""In a table of days, a row of flags may stand below each row of values."""

from __future__ import annotations

import re

from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.times import STEPS_A_DAY
from edge_agent.load_files.words import says


def with_flag_rows_as_columns(table: Table) -> Table:
    steps = [n for n, heading in enumerate(table.headings) if re.search(r"\d", heading)]
    if len(steps) < min(STEPS_A_DAY):
        return table
    dates, labels = table.columns[table.date_columns[0]], table.columns[: steps[0]]
    flag_rows = {
        row
        for row in range(1, len(table.lines))
        if dates[row] == dates[row - 1]
        and any(says("flag", cells[row]) and cells[row] != cells[row - 1] for cells in labels)
        and not any(re.search(r"\d[.,]\d", table.columns[n][row]) for n in steps)
        and len({table.columns[n][row] for n in steps}) < len(steps) / 4
    }
    if not flag_rows:
        return table
    kept = [row for row in range(len(table.lines)) if row not in flag_rows]
    moved = table.only(kept)
    moved.headings = [*table.headings, *["Flags"] * len(steps)]
    moved.columns += [[table.columns[n][row + 1] if row + 1 in flag_rows else "" for row in kept] for n in steps]
    return moved
