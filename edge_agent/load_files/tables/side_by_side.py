"""Parts tables that stand side by side, each with dates of its own."""

from __future__ import annotations

from itertools import pairwise

from edge_agent.load_files.tables.table import SAMPLE_ROWS, Section, Table
from edge_agent.load_files.times import split_date
from edge_agent.load_files.words import says


def parted(table: Table) -> list[Table]:
    edges = [0]
    for before, column in pairwise(table.date_columns):
        has_values_before = any(map(table.is_numeric, range(before + 1, column)))
        has_values_after = any(map(table.is_numeric, range(column + 1, len(table.columns))))
        first = next(n for n in table.date_columns if n >= edges[-1])
        if has_values_before and has_values_after and _starts_a_table(table, first, column):
            edges.append(column - _lead(table, edges[-1], first, column))
    if len(edges) == 1:
        return [table]
    return [_part(table, left, right) for left, right in pairwise([*edges, len(table.columns)])]


def _starts_a_table(table: Table, first: int, column: int) -> bool:
    """As opposed to being another date of the same rows, such as their end or the day of the download."""
    if table.headings[first] == table.headings[column]:
        return True
    if says("revised", table.headings[column]):
        return False
    stride = len(table.lines) // SAMPLE_ROWS | 1
    pairs = list(zip(table.columns[first][::stride], table.columns[column][::stride], strict=True))
    if any(bool(left) != bool(right) for left, right in pairs):
        return True
    both_vary = all(2 * len(set(side)) > len(pairs) for side in zip(*pairs, strict=True))
    same_day = sum((split_date(left) or "-")[0] == (split_date(right) or "-")[0] for left, right in pairs)
    return both_vary and 2 * same_day < len(pairs)


def _lead(table: Table, left: int, first: int, column: int) -> int:
    """How many columns before its dates belong to the second table, as they do to the first."""
    count = first - left
    return count if table.headings[left:first] == table.headings[column - count : column] else 0


def _part(table: Table, left: int, right: int) -> Table:
    sections = [Section(first_row, [cells[left:right] for cells in title]) for first_row, title in table.sections]
    if not any(any(cells) for cells in sections[0].title):  # One title for all.
        sections[0] = table.sections[0]
    dates, times = ([n - left for n in each if left <= n < right] for each in (table.date_columns, table.time_columns))
    part = Table(table.headings[left:right], dates, times, table.separator, table.columns[left:right], table.lines)
    part.sections, part.captions, part.first_column = sections, _own_captions(table, left, right), left
    return part.only([row for row, cell in enumerate(part.columns[part.date_columns[0]]) if cell])


def _own_captions(table: Table, left: int, right: int) -> dict[int, str]:
    """A title that differs from table to table tells them apart. It replaces the captions, which cross their edges."""
    own = []
    for cells in table.sections[0].title:
        if others := {*cells[:left], *cells[right:]} - {""}:
            own += [cell for cell in cells[left:right] if cell and cell not in others]
    first_date = next(n for n in table.date_columns if n >= left)
    return dict.fromkeys(range(first_date - left + 1, right - left), " ".join(own)) if own else {}
