"""The load filter smooths the load, and remembers how suddenly it has risen."""

from __future__ import annotations

from edge_agent.control.state import LoadTrend
from edge_agent.tuning import loop as tuning


class LoadFilter:
    """Each average is a first-order filter: mean += (value - mean) * elapsed_s / (elapsed_s + time_constant_s)."""

    def __init__(self) -> None:
        self.usual_rise_kw = 0.0
        """This is the largest rise from one interval to the next that recent days have had around this hour."""
        self._smoothed_kw: float | None = None
        self._baseline_kw = self._noise_kw = self._largest_rise_kw = 0.0
        self._highest_kw = self._last_windows_highest_kw = 0.0

    def trend(self) -> LoadTrend:
        return LoadTrend(
            self._smoothed_kw,
            self._largest_rise_kw,
            self.usual_rise_kw,
            self._highest_kw,
            self._last_windows_highest_kw,
        )

    def change_window(self, is_billed: bool) -> None:
        """Call this when a window opens or closes."""
        self._largest_rise_kw = 0.0
        if is_billed:
            self._highest_kw, self._last_windows_highest_kw = 0.0, self._highest_kw

    def forget_load(self) -> None:
        """Call this when the recent readings have turned out to be wrong."""
        self._smoothed_kw, self._noise_kw, self._largest_rise_kw = None, 0.0, 0.0

    def observe(self, load_kw: float, elapsed_s: float, remaining_s: float) -> None:
        smoothed_kw = self._smoothed_kw
        if smoothed_kw is None:
            smoothed_kw = self._baseline_kw = load_kw
        distance_kw, smoothing_s = abs(load_kw - smoothed_kw), tuning.SMOOTHING_SHARE * remaining_s
        if smoothing_s < tuning.LEAST_SMOOTHING_S or distance_kw > tuning.LOAD_STEP_NOISE_FACTOR * self._noise_kw:
            smoothing_s = tuning.LEAST_SMOOTHING_S
        self._smoothed_kw = smoothed_kw = smoothed_kw + (load_kw - smoothed_kw) * elapsed_s / (elapsed_s + smoothing_s)
        self._noise_kw += (distance_kw - self._noise_kw) * elapsed_s / (elapsed_s + tuning.BASELINE_S)
        self._baseline_kw += (load_kw - self._baseline_kw) * elapsed_s / (elapsed_s + tuning.BASELINE_S)
        if smoothed_kw - self._baseline_kw > self._largest_rise_kw:
            self._largest_rise_kw = smoothed_kw - self._baseline_kw
        if smoothed_kw > self._highest_kw:
            self._highest_kw = smoothed_kw
