"""A table of dated rows, as it was found in a file or a sheet."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

from edge_agent.load_files.numbers import MISSING, is_number
from edge_agent.load_files.series import printable

SAMPLE_ROWS = 200

Row = tuple[int, list[str]]
"""A line number and its cells."""


class Section(NamedTuple):
    """A run of rows, and the rows of text above it."""

    first_row: int
    title: list[list[str]]


@dataclass
class Table:
    headings: list[str]
    date_columns: list[int]
    time_columns: list[int]
    separator: str
    columns: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    captions: dict[int, str] = field(default_factory=dict)
    """What stands above a column's heading, in a heading of several rows."""
    first_column: int = 0
    """Its place in the file, if another table stands to its left."""

    @property
    def title(self) -> list[str]:
        return [cell for cells in self.sections[0].title for cell in cells if cell]

    def only(self, rows: list[int]) -> Table:
        """`rows` are in order."""
        sections = [Section(bisect_left(rows, section.first_row), section.title) for section in self.sections]
        return replace(
            self,
            columns=[[cells[row] for row in rows] for cells in self.columns],
            lines=[self.lines[row] for row in rows],
            sections=[section for section in sections if section.first_row < len(rows)],
        )

    def sample(self, column: int) -> list[str]:
        """Cells that are not empty, from all through the column."""
        cells = self.columns[column]
        spread = [cell for cell in cells[:: len(cells) // SAMPLE_ROWS | 1] if cell]
        return spread or list(islice(filter(None, cells), 9))

    def is_numeric(self, column: int) -> bool:
        cells = [cell for cell in self.sample(column) if cell.lower() not in MISSING]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def text(self, column: int) -> str:
        """All that is written above a column."""
        return printable(f"{self.captions.get(column, '')} {self.headings[column]}")

    def name(self, column: int) -> str:
        text, place = self.text(column), f"column {self.first_column + column + 1}"
        if self.headings.count(self.headings[column]) > 1 and column not in self.captions:
            return f"{text} ({place})" if text else place
        return text or place

    def aliases(self, column: int) -> tuple[str, ...]:
        """What a user may call it."""
        return (self.name(column), self.headings[column], str(self.first_column + column + 1))


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""
