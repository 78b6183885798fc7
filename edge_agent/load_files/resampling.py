"""Moves a logger's rows onto the clock's steps, when their times are late, early or drifting."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.series import Seconds, Series
from edge_agent.load_files.timeline import MAX_STEPS

CLOCK_STEPS_S = np.array([10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600])
TOLERANCE = 0.1
"""A logger keeps its step to within this share."""


def on_the_clock(local_s: Seconds) -> tuple[Seconds, int | None]:
    """Rounds times that are all close to the clock's steps. If most are far off, also gives the step to resample to."""
    spacings_s = np.diff(np.unique(local_s))
    if len(spacings_s) < 10:
        return local_s, None
    step_s = int(CLOCK_STEPS_S[np.abs(CLOCK_STEPS_S - np.median(spacings_s)).argmin()])
    if (np.abs(spacings_s - step_s) <= TOLERANCE * step_s).mean() < 0.75:
        return local_s, None
    late_s = (local_s + step_s // 2) % step_s - step_s // 2
    if np.abs(late_s).max() <= min(60, TOLERANCE * step_s):
        return local_s - late_s, None
    return local_s, step_s if (late_s != 0).mean() > 0.5 else None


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
