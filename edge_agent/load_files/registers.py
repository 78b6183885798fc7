"""A meter's register counts up, so the energy of a step is the difference of two readings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from edge_agent.load_files.hints import Hints
from edge_agent.load_files.series import Floats, Series
from edge_agent.load_files.timeline import align
from edge_agent.load_files.times import DAY_S

MIN_CHANGES = 24
MAX_FALL_SHARE = 0.05
"""Enough for one that starts again each day, in hourly readings. A load falls about half of the time."""
MIN_RISE_SHARE = 0.3


def counts_up(series: Series, beside_a_register: bool = False) -> bool:
    readings = series.values[np.argsort(series.elapsed_s, kind="stable")]
    readings = readings[readings > 0]  # A zero is no reading.
    changes = np.diff(readings)
    if not len(changes):
        return False
    falls, rises = changes[changes < 0], changes[changes > 0]
    if series.meaning.unit and not series.meaning.unit.is_energy:  # Only the plainest case overrides the unit.
        return len(rises) >= 4 * MIN_CHANGES and not len(falls) and not _are_even(rises)
    if "register" in series.meaning.traits or beside_a_register:
        is_dense = 2 * len(readings) > np.count_nonzero(~np.isnan(series.values))
        if is_dense and len(falls) <= MAX_FALL_SHARE * len(changes) and (len(rises) > 3 * len(falls) or not len(falls)):
            return bool(len(rises)) or beside_a_register
    if len(changes) < MIN_CHANGES or len(falls) > MAX_FALL_SHARE * len(changes):
        return False
    if len(falls):
        return len(rises) > MIN_RISE_SHARE * len(changes) and not _are_even(rises)
    return len(rises) > MIN_RISE_SHARE * len(changes) or len(rises) >= MIN_CHANGES


def _are_even(rises: Floats) -> bool:
    """A ramp or a sawtooth, which no meter records."""
    return bool(np.allclose(rises, rises[0]))


def differences(register: Series, hints: Hints, stamps: str = "start") -> Series:
    """`register` is stamped with the moments of its readings. The steps around a fall are gaps.

    `stamps` says which of its two readings gives a step its time.
    """
    timeline, (readings,) = align([register], hints)
    changes = np.diff(readings).round(9)
    falls = np.flatnonzero(changes < 0)
    fall_times_s = timeline.local_s[falls + 1] % DAY_S
    if len(falls) and (fall_times_s <= register.step_s).all() and (readings[falls + 1] < readings[falls] / 2).all():
        # It starts again each day. Read at midnight, it has lost the day's last step.
        changes[falls] = np.where(fall_times_s == 0, np.nan, readings[falls + 1])
    else:
        after_spikes = falls[(falls > 0) & (readings[falls + 1] >= readings[falls - 1])]
        changes[falls] = changes[after_spikes - 1] = np.nan
        changes[falls[falls + 1 < len(changes)] + 1] = np.nan
        changes[(readings[:-1] == 0) & (changes > 10 * np.nanmax(changes[readings[:-1] > 0], initial=0))] = np.nan
        is_lost = (readings == 0) & (np.maximum.accumulate(readings) > 0)
        changes[is_lost[:-1] | is_lost[1:]] = np.nan
    changes[timeline.missing_after() > 0] = np.nan
    stamped = slice(None, -1) if stamps == "start" else slice(1, None)
    note = "The values count up like a meter's register, so each step is the difference of two."
    return replace(
        register,
        meaning=register.meaning.having("differenced"),
        form=register.form._replace(stamps=stamps, notes=(*register.form.notes, note)),
        local_s=timeline.local_s[stamped],
        offset_s=None if timeline.offset_s is None else timeline.offset_s[stamped],
        values=changes,
        lines=None,
    )
