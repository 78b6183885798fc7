"""The peaks that a billing period's later days may set, which make a lower one today worth less."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from edge_agent.accounts.storage_model import Floats
from edge_agent.tuning import planning as tuning


class LaterDays:
    """The distribution of the highest peak of the windows that are left, in kWh per interval.

        P(no later window passes x) = F(x) ** windows_left

    F is the distribution of the recent windows' peaks, weighted toward the newest.
    """

    def __init__(self, recent_peaks: tuple[float, ...], windows_left: int) -> None:
        self._levels, self._unpassed = np.zeros(1), np.ones(1)
        if windows_left and recent_peaks:
            peaks = np.array(recent_peaks)
            order = np.argsort(peaks)
            weights = np.exp(tuning.RECENCY_RATE * order).cumsum()
            self._levels, self._unpassed = tuning.PEAK_MARGIN * peaks[order], (weights / weights[-1]) ** windows_left
        slices = (1 - self._unpassed[:-1]) * np.diff(self._levels)
        self._integrals = np.append(slices[::-1].cumsum()[::-1], 0.0)
        self._by_odds: dict[float, float] = {}

    def level(self, odds_under: float) -> float:
        """Return the lowest level that the later days have at least these odds of staying under."""
        if odds_under not in self._by_odds:
            self._by_odds[odds_under] = float(self._levels[np.searchsorted(self._unpassed, odds_under)])
        return self._by_odds[odds_under]

    def quantiles(self, shares: Floats) -> Floats:
        """Return those of one window's peak."""
        return np.interp(shares * (len(self._levels) - 1), np.arange(len(self._levels)), self._levels)

    def expected_peak(self, peaks: Floats) -> Floats:
        """Return the period's expected final peak, if today's is `peaks`.

        E[max(x, later)] = x + the integral from x up of P(later > y) dy
        """
        excess = np.interp(peaks, self._levels, self._integrals) + np.maximum(self._levels[0] - peaks, 0.0)
        final: Floats = peaks + (1 - tuning.TODAY_WEIGHT) * excess
        return final


later_days = lru_cache(maxsize=32)(LaterDays)
