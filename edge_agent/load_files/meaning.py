"""Which of a table's columns and rows are the load, and in what unit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import suggest
from edge_agent.load_files import words
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.numbers import MISSING, is_number
from edge_agent.load_files.readings import Origin
from edge_agent.load_files.table import Table

MAX_LABELS = 40


class Group(NamedTuple):
    """The rows of one channel."""

    name: str
    rows: NDArray[np.intp]
    is_export: bool
    unit: words.Unit | None


def is_numeric(table: Table, column: int) -> bool:
    cells = [cell for cell in table.sample(column) if cell.lower() not in MISSING]
    return 2 * sum(map(is_number, cells)) > len(cells)


def choose_columns(table: Table, used: Collection[int], hints: Hints) -> dict[int, bool]:
    """The columns of the load, each with whether it is export."""
    names = [words.plain(heading) for heading in table.headings]
    if hints.column:
        wanted = hints.column.strip().lower()
        found = [n for n, heading in enumerate(table.headings) if wanted in (heading.lower(), str(n + 1))]
        if not found:
            raise BadFile(
                f"--column: it has no {hints.column!r}: "
                f"{suggest(hints.column, filter(None, table.headings[:30]), 'give its heading or its number')}"
            )
        return {found[0]: False}
    flows = {
        n: words.flow_in(heading)
        for n, heading in enumerate(table.headings)
        if n not in used
        and is_numeric(table, n)
        and (words.unit_in(heading) or not (words.IDENTIFIER.search(names[n]) or words.STATUS.search(names[n])))
        and not (len(cells := set(table.sample(n))) == 1 and len(cells.pop()) > 8 and not words.unit_in(heading))
    }
    flows = {n: flow for n, flow in flows.items() if flow != "other"}
    flows = {n: flow for n, flow in flows.items() if words.unit_in(table.headings[n])} or flows
    exports = {n: True for n, flow in flows.items() if flow == "export"}
    imports = [n for n, flow in flows.items() if flow == "import"]
    # Beside generation, "consumption" is the site's own, and only a column of the grid is billed.
    from_grid = [n for n in imports if words.FROM_GRID.search(names[n])]
    nets, unnamed = ([n for n, flow in flows.items() if flow == kind] for kind in ("net", None))
    if nets and not (from_grid and exports):
        return dict.fromkeys(nets, False)
    if chosen := from_grid or sorted(imports + unnamed):
        chosen.sort(key=lambda n: not (unit := words.unit_in(table.headings[n])) or not unit.is_energy)
        return dict.fromkeys(chosen, False) | exports
    raise BadFile("no column holds active power or energy that is imported: give --column, or download the consumption")


def unit_for(table: Table, column: int, of_rows: words.Unit | None, hints: Hints) -> words.Unit:
    unit = words.UNITS[hints.unit.lower()] if hints.unit else words.unit_in(table.headings[column]) or of_rows
    unit = unit or words.unit_in(" ".join(table.sample(column)[:1])) or unit_in_title(table)
    if unit is None:
        name = repr(table.headings[column][:40]) if table.headings[column] else column + 1
        raise BadFile(f"nothing gives the unit of column {name}: give --unit kW, kWh, W or Wh")
    return unit


def unit_in_title(table: Table) -> words.Unit | None:
    """A cell that is only a unit comes before a sentence, which may be about the contracted power."""
    for cells in (
        [cell for cell in table.title if words.is_unit(cell)],
        [cell for cell in table.title if not words.QUANTITY.search(words.plain(cell))],
    ):
        if len(units := set(filter(None, map(words.unit_in, cells)))) == 1:
            return units.pop()
    return None


def row_groups(table: Table, used: Collection[int], origin: Origin) -> list[Group]:
    """Splits the rows by their labels, and drops those that are reactive or not electricity."""
    labels = []
    for column, heading in enumerate(map(words.plain, table.headings)):
        if column in used or words.STATUS.search(heading) or not (cells := table.sample(column)):
            continue
        is_label = not is_numeric(table, column) or words.METER.search(heading) or all(map(words.OBIS.search, cells))
        if is_label and words.flow_in(heading) != "other" and len(set(table.columns[column])) <= MAX_LABELS:
            labels.append(table.columns[column])
    rows: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for row in range(len(table.lines)):
        rows[tuple(label[row] for label in labels)].append(row)

    varying = [n for n in range(len(labels)) if len({key[n] for key in rows}) > 1]
    groups = []
    for key, members in rows.items():
        flows, unit = set(map(words.flow_in, key)), next(filter(None, map(words.unit_in, key)), None)
        if "other" not in flows:
            is_export = "export" in flows or ("generation" in flows and len(rows) > 1)
            groups.append(Group(" ".join(key[n] for n in varying), np.array(members), is_export, unit))
    if any(group.unit and group.unit.is_energy for group in groups):  # Power rows would count it twice.
        groups = [group for group in groups if not group.unit or group.unit.is_energy]
    groups = [group for group in groups if "net" not in group.name.lower().split()] or groups
    groups.sort(key=lambda group: group.is_export)
    if not groups:
        raise BadFile("none of its rows is active power or energy: download the consumption")
    if len(names := [ascii(group.name[-40:]) for group in groups if not group.is_export]) > 1:
        origin.notes.append(f"Rows with these labels are added together: {'; '.join(names[:6])}.")
    return groups
