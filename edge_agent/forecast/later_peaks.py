"""The peaks that a billing period's later days may set, which make a lower one today worth less."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from edge_agent.accounts.storage_model import Floats
from edge_agent.forecast.horizon import DemandChargeState

LATER_DAYS_CAUTION = 1.025
LATER_DAYS_FORGETTING = 0.02
"""For each window of age, in the odds that a later one is like it."""
TODAY_WEIGHT = 0.01
"""Today's own peak counts this much even where a later day is sure to pass it."""


def later_levels(state: DemandChargeState) -> tuple[Floats, Floats]:
    """Ascending levels, and the odds that no later window of the period passes each."""
    return _later_levels(state.peaks, state.windows_left)


@lru_cache(maxsize=32)
def _later_levels(recent_peaks: tuple[float, ...], windows_left: int) -> tuple[Floats, Floats]:
    if not (windows_left and recent_peaks):
        return np.zeros(1), np.ones(1)
    peaks = np.array(recent_peaks)
    order = np.argsort(peaks)
    odds = np.exp(LATER_DAYS_FORGETTING * order).cumsum()
    return LATER_DAYS_CAUTION * peaks[order], (odds / odds[-1]) ** windows_left


def level_passed(state: DemandChargeState, odds_against: float) -> float:
    """A level that the period will be billed for, whatever is done today."""
    levels, unpassed = later_levels(state)
    return float(max(levels[np.searchsorted(unpassed, odds_against)], state.billed))


def expected_peak(state: DemandChargeState, peaks: Floats) -> Floats:
    """The period's final peak that is to be expected, if today's is `peaks`."""
    levels, unpassed = later_levels(state)
    beyond = np.append(((1 - unpassed[:-1]) * np.diff(levels))[::-1].cumsum()[::-1], 0.0)
    final: Floats = peaks + (1 - TODAY_WEIGHT) * (np.interp(peaks, levels, beyond) + np.maximum(levels[0] - peaks, 0.0))
    return final
