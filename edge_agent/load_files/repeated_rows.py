"""Rows that share their time with no label to tell them apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from edge_agent.load_files.clock_changes import clocks_could_change
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.series import Series

MAX_ROWS_FOR_A_TIME = 8
REGULAR_REPEATS = 0.1
"""If more of the rows than this share repeat a time with another value, the repeats are a series of their own."""


def by_occurrence(series: Series, hints: Hints) -> list[Series]:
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
