"""Tells solar power by the hours in which it flows."""

from __future__ import annotations

import numpy as np

from edge_agent.load_files.series import Floats, Mask, Seconds
from edge_agent.load_files.times import DAY_S

NIGHT_HOURS = (23, 0, 1, 2, 3)
NOON_HOURS = (10, 15.5)
"""When the sun may be highest, by the clock."""
STANDBY_SHARE = 0.02
TWILIGHT_SHARE = 0.4
"""Of its peak, below which an inverter's output may be its first or last of the day."""


def is_night(local_s: Seconds) -> Mask:
    return np.isin(local_s % DAY_S // 3600, NIGHT_HOURS)


def looks_solar(values: Floats, local_s: Seconds) -> bool:
    """Whether the values are zero every night, and centred on noon."""
    sizes, night = np.nan_to_num(np.abs(values)), is_night(local_s)
    if not night.any() or sizes[night].any() or not sizes.any():
        return False
    return bool(NOON_HOURS[0] <= np.average(local_s % DAY_S / 3600, weights=sizes) <= NOON_HOURS[1])


def recurs(times_s: Seconds) -> Mask:
    """Whether each time is there again a day or a week away. A timetable repeats so exactly, and the sun does not."""
    return np.asarray(np.any([np.isin(times_s + days * DAY_S, times_s) for days in (-7, -1, 1, 7)], axis=0))


def zero_in_the_dark(values: Floats, local_s: Seconds) -> Floats:
    """An inverter reports nothing from dusk to dawn. A blank that begins in full sun or spans noon is still a gap."""
    known, sizes = ~np.isnan(values), np.abs(values)
    if not looks_solar(sizes * (sizes > STANDBY_SHARE * sizes[known].max()), local_s):
        return values
    run = known.cumsum()
    spans_noon = np.isin(run, run[~known & (local_s % DAY_S // 3600 == 12)])
    is_dim = np.interp(np.arange(len(known)), np.flatnonzero(known), sizes[known]) < TWILIGHT_SHARE * sizes[known].max()
    return np.where(~known & (is_night(local_s) | (is_dim & ~spans_noon)), 0.0, values)
