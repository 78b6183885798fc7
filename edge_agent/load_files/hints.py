"""What the user can say about a file that does not say it itself, and how a fault in one is reported."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

DateOrder = Literal["day-first", "month-first", "year-first"]
Role = Literal["import", "export", "generation", "reactive", "leading", "apparent"]


@dataclass(frozen=True)
class Hints:
    """docs/load-files.md describes each of these, as a flag or as a key of a layout file."""

    unit: str | None = None
    stamps: Literal["start", "end"] | None = None
    dates: DateOrder | None = None
    decimal: Literal["point", "comma"] | None = None
    zone: tzinfo | None = None
    year: int | None = None
    roles: tuple[tuple[Role, str], ...] = ()
    """Each with the name of a series, a column or a row label."""
    ignore: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    missing_values: tuple[float, ...] = ()
    valid: tuple[str, ...] = ()
    repeats: Literal["first", "last"] | None = None
    multiplier: float | None = None
    hour_25: Literal["last", "repeated"] | None = None
    values: Literal["steps", "register"] | None = None
    reactive_unit: str | None = None
    time: tuple[str, ...] = ()
    time_format: str | None = None
    flag_columns: tuple[str, ...] = ()
    rows: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Columns, each with the labels of the rows to keep."""

    def names(self, role: Role | None = None) -> list[str]:
        return [name for each, name in self.roles if role in (None, each)]


def is_among(names: Iterable[str], given: Iterable[str]) -> bool:
    """Whether the user gave one of these names, in any case and spacing."""
    wanted = {"".join(name.casefold().split()) for name in given}
    return bool(wanted) and any("".join(name.casefold().split()) in wanted for name in names)


class BadFile(Exception):
    """The message names the cause and the fix. The reader adds the file's name."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.line = line


class NoReadings(BadFile):
    """Not a fault in one sheet of a workbook, or one file of a zip, if another has the readings."""
