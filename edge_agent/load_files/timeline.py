"""Puts series on one line of steps, through repeated hours, repeated rows, drifting times and gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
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
MAX_ROWS_FOR_A_TIME = 8
REGULAR_REPEATS = 0.1
"""If more of the rows than this share repeat a time with another value, the repeats are a series of their own."""
CLOCK_STEPS_S = np.array([10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600])
TOLERANCE = 0.1
"""A logger keeps its step to within this share."""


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
    keyed = [_time_keys(each, absolute, hints) for each in series]
    keys, first = np.unique(np.concatenate([each_keys for each_keys, _ in keyed]), return_index=True)
    if len(keys) * len(series) > MAX_VALUES:
        raise BadFile(f"its {len(series)} series pass the limit of {MAX_VALUES:,} values: split it")
    local_s = np.concatenate([each.local_s[rows] for each, (_, rows) in zip(series, keyed, strict=True)])[first]
    order = _chronological_order(keys)
    aligned = []
    for each, (each_keys, rows) in zip(series, keyed, strict=True):
        values = np.full(len(keys), np.nan)
        values[np.searchsorted(keys, each_keys)] = each.values[rows]
        aligned.append(values[order])
    offset_s = (local_s - keys // 2)[order] if absolute else None
    return Timeline(local_s[order], offset_s, keys[order] % 2 == 1, series[0].step_s), aligned


def _chronological_order(keys: Seconds) -> Rows:
    """Each second pass through an hour goes after the whole of the first."""
    places = keys.copy()
    second = np.flatnonzero(keys % 2)
    for night in np.split(second, np.flatnonzero(np.diff(keys[second]) > DAY_S) + 1):
        places[night] = keys[night].max(initial=0)
    return np.argsort(places, kind="stable")


def _time_keys(series: Series, absolute: bool, hints: Hints) -> tuple[Seconds, Rows]:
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


def split_repeats(series: Series, hints: Hints) -> list[Series]:
    """The first rows of each time are one series, and the second another."""
    order = np.argsort(series.elapsed_s, kind="stable")
    times_s, values = series.elapsed_s[order], series.values[order]
    is_repeat = np.diff(times_s) == 0
    if not is_repeat.any():
        return [series]
    is_ordinary = ~clocks_could_change(times_s) | (series.offset_s is not None)
    conflicts = is_repeat & is_ordinary[1:] & (np.abs(np.diff(values)) > 0)
    _, first, counts = np.unique(times_s, return_index=True, return_counts=True)
    if conflicts.sum() <= max(REGULAR_REPEATS * len(times_s), 1):
        return [series]
    if series.step_s <= 3600 and np.median(counts) > MAX_ROWS_FOR_A_TIME:  # One row of each would lose the load.
        fix = "describe its minutes or its labels with `time`, `time_format` or `rows` in a --layout file"
        raise BadFile(f"{series.name!r} has {counts.max():,} values for one time: {fix}")
    if hints.repeats or counts.max() > MAX_ROWS_FOR_A_TIME:
        return [series]
    count = int(counts[is_ordinary[first]].max())
    occurrence = np.arange(len(times_s)) - first.repeat(counts)
    if np.median(np.diff(order)[is_repeat]) > 1:  # In blocks, so each has both passes through a repeated hour.
        occurrence //= np.where(counts.repeat(counts) == 2 * count, 2, 1)
    flow = None if series.meaning.flow == "import" else series.meaning.flow
    meaning = replace(series.meaning, flow=flow).having("unclear")
    names = [f"{series.name}, row {n + 1} of each time" for n in range(count)]
    parts = [series.at(order[occurrence % count == n]) for n in range(count)]
    return [replace(part, name=name, meaning=meaning) for part, name in zip(parts, names, strict=True)]


def on_the_clock(local_s: Seconds) -> tuple[Seconds, int | None]:
    """Rounds times that are all close to the clock's steps. If most are far off, also gives the step to resample to."""
    spacings_s = np.diff(np.unique(local_s))
    if len(spacings_s) < 10:
        return local_s, None
    step_s = int(CLOCK_STEPS_S[np.abs(CLOCK_STEPS_S - np.median(spacings_s)).argmin()])
    late_s = (local_s + step_s // 2) % step_s - step_s // 2
    if np.abs(late_s).max() <= min(60, step_s / 5):
        return local_s - late_s, None
    is_regular = (np.abs(spacings_s - step_s) <= TOLERANCE * step_s).mean() > 0.75
    return local_s, step_s if is_regular and (late_s != 0).mean() > 0.5 else None


def resampled(series: Series, is_register: bool, hints: Hints) -> Series:
    """Each value holds until the next row, and each step gets its share of the rows that it overlaps."""
    step_s, elapsed_s = series.step_s, series.elapsed_s
    rows = np.arange(len(elapsed_s))[:: 1 if elapsed_s[0] <= elapsed_s[-1] else -1]
    is_later = np.append(True, elapsed_s[rows][1:] > np.maximum.accumulate(elapsed_s[rows])[:-1])
    if is_later.mean() < 1 - TOLERANCE or np.ptp(elapsed_s) > MAX_STEPS * step_s:
        raise BadFile("its times are off the clock's steps, and out of order: sort the rows, or resample the load")
    kept = series.at(rows[is_later])
    times_s, values = kept.elapsed_s, kept.values
    edges_s = np.arange(-(-times_s[0] // step_s), times_s[-1] // step_s + 1) * step_s
    is_gap = (np.diff(times_s) > 1.5 * step_s) | (np.diff(np.flatnonzero(is_later)) > 1) | np.isnan(values[:-1])
    if is_register:
        is_gap |= ~(np.diff(values) >= 0) | ((values[:-1] == 0) & (values[1:] > 0))
        new_values = np.interp(edges_s[:-1], times_s, values)
    else:
        unit = hints.unit or (series.meaning.unit.name if series.meaning.unit else "")
        amounts = np.nan_to_num(values[:-1]) * (1 if unit.lower().endswith("h") else np.diff(times_s) / step_s)
        new_values = np.diff(np.interp(edges_s, times_s, np.append(0, amounts.cumsum())))
    has_gap = np.diff(np.interp(edges_s, times_s, np.append(0, is_gap.cumsum()))) > 0
    offset_s = None if kept.offset_s is None else kept.offset_s[np.searchsorted(times_s, edges_s[:-1])]
    note = f"Its times are off the clock, so its values are shared among steps of {step_s / 60:g} minutes."
    if not is_later.all():
        note += f" {np.count_nonzero(~is_later):,} rows go back in time, and are left out."
    return replace(
        series,
        form=series.form._replace(notes=(*series.form.notes, note)),
        local_s=edges_s[:-1] + (0 if offset_s is None else offset_s),
        offset_s=offset_s,
        values=np.where(has_gap, np.nan, new_values.round(6)),
        lines=None,
    )
