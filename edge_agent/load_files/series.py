"""What every format is read into: series as the file has them, the load that they give, and an explanation."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.words import MAX_TEXT, Meaning, Unit

MAX_SERIES = 200

Seconds = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]


class Form(NamedTuple):
    """How a series was laid out. Its notes are shown only if the series is used."""

    layout: str
    stamps: str = "start"
    zone: str = "local time, as written"
    notes: tuple[str, ...] = ()
    unit_name: str = ""
    """As the file has it, if that is more than the name of a unit."""


@dataclass(frozen=True, eq=False)
class Series:
    """Values in the file's own unit, NaN where they are missing. Times are the starts of steps."""

    name: str
    meaning: Meaning
    form: Form
    step_s: int
    local_s: Seconds
    offset_s: Seconds | None
    values: Floats
    lines: Seconds | None = None
    columns: tuple[str, ...] = ()
    """Its column's heading and number, by which a user may also name it."""
    labels: tuple[str, ...] = ()
    """Its rows' labels, likewise."""

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, *self.columns, *self.labels)

    @property
    def elapsed_s(self) -> Seconds:
        """UTC where that is known."""
        return self.local_s if self.offset_s is None else self.local_s - self.offset_s

    def at(self, rows: Rows) -> Series:
        offset_s, lines = (None if each is None else each[rows] for each in (self.offset_s, self.lines))
        return replace(self, local_s=self.local_s[rows], offset_s=offset_s, values=self.values[rows], lines=lines)


@dataclass
class ReadLog:
    """What `inspect` tells of how a file was read."""

    used: dict[str, str] = field(default_factory=dict)
    """The role of each series."""
    ignored: dict[str, str] = field(default_factory=dict)
    """The reason for each series, column, block or file."""
    checks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def ignore(self, name: str, reason: str) -> None:
        self.ignored.setdefault(printable(name), reason)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def require_few(count: int) -> None:
    if count > MAX_SERIES:
        fix = "download one meter's readings, or keep its rows with `rows` in a --layout file"
        raise BadFile(f"it has more than the limit of {MAX_SERIES} series: {fix}")


def joined(parts: Sequence[Series]) -> Series:
    """One series that comes in several stretches."""

    def together(arrays: list[Seconds | None]) -> Seconds | None:
        given = [each for each in arrays if each is not None]
        return np.concatenate(given) if len(given) == len(arrays) else None

    return replace(
        parts[0],
        local_s=np.concatenate([part.local_s for part in parts]),
        offset_s=together([part.offset_s for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        lines=together([part.lines for part in parts]),
    )


def to_kw(values: Floats, unit: Unit, step_s: int) -> Floats:
    return values * unit.to_kilo * (3600 / step_s if unit.is_energy else 1)


def printable(text: str) -> str:
    """On one line, and with nothing that a terminal would act on."""
    return " ".join("".join(each if each.isprintable() else " " for each in text[:MAX_TEXT]).split())


def flag_text(flag: str, names: Iterable[str]) -> str:
    """To be pasted into a shell."""
    return " ".join(f"{flag} {shlex.quote(printable(name))}" for name in names)


def a_few(values: Floats) -> str:
    """Values from all through a series, to know it by."""
    given = values[~np.isnan(values)]
    if not len(given):
        return "no values"
    shown = given[np.unique(np.linspace(0, len(given) - 1, 8).astype(int))][:5]
    return f"{', '.join(f'{value:.10g}' for value in shown)} ... at most {given.max():.10g}"


class Readings(NamedTuple):
    """In order. `local_s` is the wall clock counted as if it were UTC, so an autumn hour is there twice."""

    local_s: Seconds
    import_kw: Floats
    export_kw: Floats
    kvar: Floats | None
    """Positive when lagging, and NaN where the file has none."""
    step_s: int
    gaps: list[tuple[int, int]]
    """Each one's start and its number of steps."""
    form: Form
    log: ReadLog

    @property
    def net_kw(self) -> Floats:
        """Import where there is any, since that is billed."""
        return np.where(self.import_kw > 0, self.import_kw, 0.0 - self.export_kw)

    @property
    def kva(self) -> Floats | None:
        return None if self.kvar is None else np.hypot(self.import_kw, np.nan_to_num(self.kvar))
