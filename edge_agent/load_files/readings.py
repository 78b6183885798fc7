"""A file's readings on one time line, whatever its format was."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.times import DAY_S
from edge_agent.load_files.words import Unit

MAX_STEPS = 20_000_000
MAX_YEARS = 30
IMPOSSIBLE_KW = 1e7

Seconds = NDArray[np.int64]
Floats = NDArray[np.float64]


class Channel(NamedTuple):
    """One register of one meter. Times are the starts of steps. Negative import is export."""

    local_s: Seconds
    offset_s: Seconds | None
    kw: Floats
    is_export: bool = False
    lines: Seconds | None = None


@dataclass
class Origin:
    """What was understood of the file."""

    layout: str
    unit: str
    stamps: str = "start"
    zone: str = "local time, as written"
    notes: list[str] = field(default_factory=list)


class Readings(NamedTuple):
    """In order. `local_s` is the wall clock counted as if it were UTC, so an autumn hour is there twice."""

    local_s: Seconds
    import_kw: Floats
    export_kw: Floats
    step_s: int
    gaps: list[tuple[int, int]]
    """Each one's start and its number of steps."""
    origin: Origin


def to_kw(values: Floats, unit: Unit, step_s: int) -> Floats:
    return values * unit.to_kilo * (3600 / step_s if unit.is_energy else 1)


def offsets_in(zone: tzinfo, utc_s: Seconds) -> Seconds:
    quarters, index = np.unique(utc_s // 900, return_inverse=True)
    offsets = (datetime.fromtimestamp(quarter * 900, zone).utcoffset() for quarter in quarters.tolist())
    return np.array([int(offset.total_seconds()) if offset else 0 for offset in offsets], np.int64)[index]


def find_step_s(times_s: Seconds, lines: Seconds) -> int:
    unique_s, rows = np.unique(times_s, return_index=True)
    if len(unique_s) < 2:
        raise BadFile("it has fewer than two readings: give a row for each step of the load")
    steps_s = np.diff(unique_s)
    sizes_s, counts = np.unique(steps_s, return_counts=True)
    step_s = int(sizes_s[counts.argmax()])
    if 3600 % step_s:
        raise BadFile(f"its rows are {step_s / 60:g} minutes apart: download readings of an hour or less")
    position = 0
    for size_s, run in groupby(steps_s.tolist()):
        length = len(list(run))
        if size_s != step_s and size_s <= 3600 and length >= 6:
            change = f"the step is {size_s / 60:g} minutes from here, and {step_s / 60:g} elsewhere"
            raise BadFile(f"{change}: keep the part of the file with one step", int(lines[rows[position + 1]]))
        position += length
    return step_s


def assemble(channels: Sequence[Channel], step_s: int, origin: Origin) -> Readings:
    """Adds the channels up. A step counts only if an import channel has it."""
    repeated: set[str] = set()
    absolute = all(channel.offset_s is not None for channel in channels)
    parts = [_keyed(channel, step_s, absolute, repeated) for channel in channels]
    keys, local_s, kw = (np.concatenate([part[n] for part in parts]) for n in range(3))
    is_export = np.concatenate(
        [np.full(len(part[0]), channel.is_export) for part, channel in zip(parts, channels, strict=True)]
    )
    keys, rows, index = np.unique(keys, return_index=True, return_inverse=True)
    has_import = np.bincount(index, ~is_export) > 0
    import_kw = np.bincount(index, np.where(is_export, 0, kw.clip(min=0)))[has_import].astype(float)
    export_kw = np.bincount(index, np.where(is_export, np.abs(kw), (-kw).clip(min=0)))[has_import].astype(float)
    keys, local_s = keys[has_import], local_s[rows][has_import].astype(np.int64)
    if not len(keys):
        raise BadFile("it has no values for import: choose another --column, or download the consumption")
    if import_kw.max() >= IMPOSSIBLE_KW:
        raise BadFile(f"it would mean {import_kw.max():,.0f} kW: check --unit and --column")

    gaps = []
    missing = np.diff(keys // 2) // step_s - 1
    for row in np.flatnonzero(missing > 0).tolist():
        start_s = int(local_s[row]) + step_s
        if absolute or missing[row] * step_s != 3600 or not _clocks_could_change(start_s):
            gaps.append((start_s, int(missing[row])))
    if repeated:
        origin.notes.append(f"An hour repeats on {', '.join(sorted(repeated))}, when the clocks went back.")
    return Readings(local_s, import_kw, export_kw, step_s, gaps, origin)


def _keyed(channel: Channel, step_s: int, absolute: bool, repeated: set[str]) -> tuple[Seconds, Seconds, Floats]:
    """A key for each reading: twice its time, plus one for the second pass through a repeated hour."""
    given = np.flatnonzero(~np.isnan(channel.kw))
    times_s = channel.local_s - (channel.offset_s if absolute and channel.offset_s is not None else 0)
    rows = given[np.argsort(times_s[given], kind="stable")]
    times_s, local_s, kw = times_s[rows], channel.local_s[rows], channel.kw[rows]

    def fault(position: int, problem: str) -> BadFile:
        return BadFile(problem, None if channel.lines is None else int(channel.lines[rows[position]]))

    if len(off_step := np.flatnonzero(local_s % step_s)):
        raise fault(off_step[0], f"this time is off the file's {step_s}-second step: resample the load")
    if len(rows) and ((span_s := times_s[-1] - times_s[0]) // step_s >= MAX_STEPS or span_s > MAX_YEARS * 366 * DAY_S):
        limit = f"{MAX_YEARS} years or {MAX_STEPS:,} steps"
        raise fault(int(np.abs(times_s - np.median(times_s)).argmax()), f"this time stretches the file past {limit}")

    keys, keep = 2 * times_s, np.ones(len(rows), bool)
    copies = (np.flatnonzero(np.diff(times_s) == 0) + 1).tolist()
    for _, group in groupby(copies, key=lambda position: (local_s[position] + 7200) // DAY_S):
        night = list(group)
        one_hour = times_s[night[-1]] - times_s[night[0]] < 3600 and len(night) == len(set(times_s[night].tolist()))
        differ = [position for position in night if kw[position] != kw[position - 1]]
        if (
            one_hour
            and not absolute
            and _clocks_could_change(int(local_s[night[0]]))
            and (differ or len(night) * step_s == 3600)
        ):
            keys[night] += 1
            repeated.add(datetime.fromtimestamp(int(local_s[night[0]]), UTC).date().isoformat())
        elif differ:
            raise fault(differ[0], "an earlier row has this time and another value: keep one row for each step")
        else:
            keep[night] = False
    return keys[keep], local_s[keep], kw[keep]


def _clocks_could_change(local_s: int) -> bool:
    """On a weekend night in spring or autumn."""
    moment = datetime.fromtimestamp(local_s, UTC)
    return moment.month in (3, 4, 9, 10, 11) and moment.weekday() >= 5 and (moment.hour < 4 or moment.hour == 23)
