"""How the agent's own intervals compare with the utility's, in scale and in time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.accounts.interval import Interval

LEAST_INTERVALS = 4
LEAST_FOR_A_SHIFT = 12
SCALE_TOLERANCE = 0.02
"""Two sound meters agree to within this share."""
SCATTER_TOLERANCE = 0.05
LONGEST_SHIFT_S = 14 * 3600
"""No time zone is further from UTC."""
SHIFT_STEPS = 15
"""In an interval."""

Floats = NDArray[np.float64]


class Agreement(NamedTuple):
    intervals: int
    scale: float
    """The file's import over the agent's."""
    shift_s: float
    """How much later the agent saw what the file shows."""
    scatter: float
    """What is left after both, as a share of the mean import."""


def agreement(own: Sequence[Interval], theirs: Sequence[Interval]) -> Agreement | None:
    """None if they share too few whole intervals."""
    own = [each for each in own if each.is_known]
    length_s, first_s = theirs[0].length_s, theirs[0].start_s
    file_kwh = np.full((theirs[-1].start_s - first_s) // length_s + 1, np.nan)
    file_kwh[[(each.start_s - first_s) // length_s for each in theirs]] = [each.grid_kwh for each in theirs]
    places = np.array([(each.start_s - first_s) / length_s for each in own])
    own_kwh = np.array([each.grid_kwh for each in own])

    def fit(shift: float) -> Agreement | None:
        shifted_kwh = np.interp(places - shift, np.arange(len(file_kwh)), file_kwh, left=np.nan, right=np.nan)
        return _fit(own_kwh, shifted_kwh, shift * length_s)

    as_stamped = fit(0)
    if as_stamped is None or as_stamped.intervals < LEAST_FOR_A_SHIFT or as_stamped.scatter < SCALE_TOLERANCE / 2:
        return as_stamped
    best, reach = as_stamped, LONGEST_SHIFT_S // length_s
    for steps in (np.arange(-reach, reach + 1), np.linspace(-1, 1, 2 * SHIFT_STEPS + 1)):
        fits = (fit(best.shift_s / length_s + step) for step in sorted(steps.tolist(), key=abs))
        best = min((each for each in fits if each and 2 * each.intervals > as_stamped.intervals), key=_by_scatter)
    return best if best.scatter < as_stamped.scatter / 2 else as_stamped


def _by_scatter(fit: Agreement) -> float:
    return round(fit.scatter, 4)


def _fit(own_kwh: Floats, file_kwh: Floats, shift_s: float) -> Agreement | None:
    shared = ~np.isnan(file_kwh)
    own_kwh, file_kwh = own_kwh[shared], file_kwh[shared]
    if len(own_kwh) < LEAST_INTERVALS or not (own_kwh.any() or file_kwh.any()):
        return None
    if not (own_kwh.any() and file_kwh.any()):
        return Agreement(len(own_kwh), 1.0, shift_s, 1.0)
    scale = float(file_kwh.sum() / own_kwh.sum())
    return Agreement(len(own_kwh), scale, shift_s, float(np.abs(scale * own_kwh - file_kwh).mean() / file_kwh.mean()))


def differences(found: Agreement, interval_s: int) -> list[str]:
    """Each with its likely cause. None if the two agree."""
    said = []
    if abs(found.scale - 1) > SCALE_TOLERANCE:
        said.append(
            f"The scale differs: the file is {found.scale:.4g} times what the agent measured. Check the file's unit. "
            f"If that is right, multiply ct_ratio by {found.scale:.4g}, and the agent converts its history."
        )
    if found.shift_s:
        minutes, side = abs(found.shift_s) / 60, "later" if found.shift_s > 0 else "earlier"
        fix = f"Check the gateway's clock. If that is right, add {found.shift_s:.0f} to offset_s under [[charge]]."
        if abs(found.shift_s) >= interval_s:
            fix = "Check the file's --stamps and --timezone, the site's timezone and the gateway's clock."
        said.append(f"The intervals are not aligned: the agent saw the same load {minutes:.3g} minutes {side}. {fix}")
    if found.scatter > SCATTER_TOLERANCE:
        said.append(
            f"The two differ by {found.scatter:.0%} in a typical interval, whatever the scale and the alignment. Check "
            "that the file is of this meter, and the meter's CTs and `invert`."
        )
    return said
