"""Puts series on one line of steps, through repeated hours, repeated rows and gaps."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import groupby
from typing import NamedTuple

import numpy as np

from edge_agent.load_files.clock_changes import clocks_could_change
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.series import Floats, Mask, Rows, Seconds, Series
from edge_agent.load_files.times import DAY_S

MAX_STEPS = 20_000_000
MAX_YEARS = 30
MAX_VALUES = 40_000_000


class Timeline(NamedTuple):
    """The steps for which some series has a value, in the order in which they passed."""

    local_s: Seconds
    offset_s: Seconds | None
    is_second_pass: Mask
    """Through an hour that repeats, where no offset tells the two apart."""
    step_s: int

    def at(self, rows: Mask) -> Timeline:
        offset_s = None if self.offset_s is None else self.offset_s[rows]
        return Timeline(self.local_s[rows], offset_s, self.is_second_pass[rows], self.step_s)

    def missing_after(self) -> Seconds:
        """How many steps are missing after each but the last."""
        if self.offset_s is not None:
            return np.asarray(np.diff(self.local_s - self.offset_s) // self.step_s - 1)
        jumps_s = np.diff(self.local_s) - self.step_s
        jumps_s[self.is_second_pass[1:] & ~self.is_second_pass[:-1]] += 3600
        jumps_s[(jumps_s == 3600) & clocks_could_change(self.local_s[:-1] + self.step_s)] = 0
        return np.asarray(jumps_s // self.step_s).clip(min=0)

    def repeated_days(self) -> list[str]:
        times_s = self.local_s[self.is_second_pass].tolist()
        return sorted({datetime.fromtimestamp(time_s, UTC).date().isoformat() for time_s in times_s})


def usual_step_s(times_s: Seconds) -> int | None:
    sizes_s, counts = np.unique(np.diff(np.unique(times_s)), return_counts=True)
    return int(sizes_s[counts.argmax()]) if len(sizes_s) else None


def interleave(one_s: Seconds, other_s: Seconds) -> bool:
    """Whether one fills holes in the other, as when import and export list only what flows."""

    def fills_in(inner_s: Seconds, outer_s: Seconds) -> bool:
        among_s = inner_s[(inner_s > outer_s.min()) & (inner_s < outer_s.max())]
        return len(among_s) > 2 and bool(np.isin(among_s, outer_s).mean() < 0.5)

    return bool(len(one_s) and len(other_s)) and (fills_in(one_s, other_s) or fills_in(other_s, one_s))


def require_one_step(times_s: Seconds, step_s: int, lines: Seconds) -> None:
    unique_s, rows = np.unique(times_s, return_index=True)
    position = 0
    for size_s, run in groupby(np.diff(unique_s).tolist()):
        length = len(list(run))
        if size_s != step_s and size_s <= 3600 and length >= 6:
            change = f"the step is {size_s / 60:g} minutes from here, and {step_s / 60:g} elsewhere"
            raise BadFile(f"{change}: keep the part of the file with one step", int(lines[rows[position + 1]]))
        position += length


def align(series: Sequence[Series], hints: Hints) -> tuple[Timeline, list[Floats]]:
    """The values of each at every step. They must have one step."""
    absolute = all(each.offset_s is not None for each in series)
    keyed = [_keyed(each, absolute, hints) for each in series]
    keys, first = np.unique(np.concatenate([each_keys for each_keys, _ in keyed]), return_index=True)
    if len(keys) * len(series) > MAX_VALUES:
        raise BadFile(f"its {len(series)} series pass the limit of {MAX_VALUES:,} values: split it")
    local_s = np.concatenate([each.local_s[rows] for each, (_, rows) in zip(series, keyed, strict=True)])[first]
    order = _as_they_passed(keys)
    aligned = []
    for each, (each_keys, rows) in zip(series, keyed, strict=True):
        values = np.full(len(keys), np.nan)
        values[np.searchsorted(keys, each_keys)] = each.values[rows]
        aligned.append(values[order])
    offset_s = (local_s - keys // 2)[order] if absolute else None
    return Timeline(local_s[order], offset_s, keys[order] % 2 == 1, series[0].step_s), aligned


def _as_they_passed(keys: Seconds) -> Rows:
    """Each second pass through an hour goes after the whole of the first."""
    places = keys.copy()
    second = np.flatnonzero(keys % 2)
    for night in np.split(second, np.flatnonzero(np.diff(keys[second]) > DAY_S) + 1):
        places[night] = keys[night].max(initial=0)
    return np.argsort(places, kind="stable")


def _keyed(series: Series, absolute: bool, hints: Hints) -> tuple[Seconds, Rows]:
    """A key for each row that counts: twice its time, plus one for the second pass through a repeated hour."""
    all_times_s = series.elapsed_s if absolute else series.local_s
    rows = np.flatnonzero(~np.isnan(series.values))
    rows = rows[np.argsort(all_times_s[rows], kind="stable")]
    times_s, local_s, values, step_s = all_times_s[rows], series.local_s[rows], series.values[rows], series.step_s

    def fault(position: int, problem: str) -> BadFile:
        return BadFile(problem, None if series.lines is None else int(series.lines[rows[position]]))

    if len(off_step := np.flatnonzero(local_s % step_s)):
        raise fault(off_step[0], f"this time is off the file's {step_s}-second step: resample the load")
    if len(rows) and ((span_s := times_s[-1] - times_s[0]) // step_s >= MAX_STEPS or span_s > MAX_YEARS * 366 * DAY_S):
        limit = f"{MAX_YEARS} years or {MAX_STEPS:,} steps"
        raise fault(int(np.abs(times_s - np.median(times_s)).argmax()), f"this time stretches the file past {limit}")

    keys, keep = 2 * times_s, np.ones(len(rows), bool)
    copies = np.flatnonzero(np.diff(times_s) == 0) + 1
    for night in np.split(copies, np.flatnonzero(np.diff((local_s[copies] + 7200) // DAY_S)) + 1):
        differ = night[values[night] != values[night - 1]]
        if not absolute and _is_repeated_hour(local_s[night], step_s, bool(len(differ))):
            keys[night] += 1
        elif len(differ) and not hints.repeats:
            earlier, later = values[differ[0] - 1 : differ[0] + 1]
            problem = f"an earlier row has this time and another {series.name!r}, {earlier:.10g} against {later:.10g}"
            raise fault(differ[0], f"{problem}: if one corrects the other, say which counts with --repeats first|last")
        else:
            keep[night - (hints.repeats == "last")] = False
    return keys[keep], rows[keep]


def _is_repeated_hour(copies_s: Seconds, step_s: int, values_differ: bool) -> bool:
    if not len(copies_s) or copies_s[-1] - copies_s[0] >= 3600 or not np.diff(copies_s).all():
        return False
    return bool(clocks_could_change(copies_s[:1])[0]) and (values_differ or len(copies_s) * step_s == 3600)
