"""Steers the energy delivered in an interval to what the policy wants for its final demand."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from edge_agent.control import tuning
from edge_agent.control.settings import Timing


class Progress(NamedTuple):
    """The open interval. `high_kw` is the upper demand bound and `power_kw` what the store can give."""

    demand_kwh: float
    delivered_kwh: float
    remaining_s: float
    high_kw: float
    power_kw: float
    slowness_s: float = 0.0
    """How much later than usual a command shows at the meter."""


class DischargeCurve(NamedTuple):
    """The discharge, in kWh, if the interval's demand ends at a value."""

    due_kwh: Callable[[float], float]
    """D."""
    guarded_kwh: Callable[[float], float]
    """The part of D that is worth running ahead for."""


class Steering:
    """Aims at D(projected demand), and never falls so far behind that D(a high ending) is out of reach.

    The high ending repeats the largest rise in load that this window, or this hour of recent days,
    has seen. Allowing for a jump to the upper bound instead costs smooth loads nearly a tenth of their saving.
    """

    def __init__(self, timing: Timing) -> None:
        self._poll_s = timing.poll_s
        self._baseline_kw = self._noise_kw = 0.0
        self._largest_rise_kw = 0.0
        self.usual_rise_kw = 0.0
        """The largest rise from one interval to the next that recent days have had around this hour."""
        self.load_kw: float | None = None
        """The smoothed load, which is projected to the end of the interval."""

    @property
    def rise_kw(self) -> float:
        """The largest that is to be expected."""
        return max(self._largest_rise_kw, self.usual_rise_kw)

    def open_window(self) -> None:
        self._largest_rise_kw = 0.0

    def forget_load(self) -> None:
        """What it has seen of late was wrong."""
        self.load_kw, self._noise_kw, self._largest_rise_kw = None, 0.0, 0.0

    def observe(self, load_kw: float, elapsed_s: float, remaining_s: float) -> None:
        if self.load_kw is None:
            self.load_kw = self._baseline_kw = load_kw
        smoothing_s = max(tuning.SMOOTHING_SHARE * remaining_s, tuning.LEAST_SMOOTHING_S)
        distance_kw = abs(load_kw - self.load_kw)
        if distance_kw > tuning.LOAD_STEP_NOISE_FACTOR * self._noise_kw:
            smoothing_s = tuning.LEAST_SMOOTHING_S
        self._noise_kw += (distance_kw - self._noise_kw) * elapsed_s / (elapsed_s + tuning.BASELINE_S)
        self.load_kw += (load_kw - self.load_kw) * elapsed_s / (elapsed_s + smoothing_s)
        self._baseline_kw += (load_kw - self._baseline_kw) * elapsed_s / (elapsed_s + tuning.BASELINE_S)
        self._largest_rise_kw = max(self._largest_rise_kw, self.load_kw - self._baseline_kw)

    def requested_kw(self, now: Progress, load_kw: float, setpoint_kw: float, curve: DischargeCurve) -> float:
        """The power to ask for."""
        if now.remaining_s < tuning.LAST_MOMENT_S + now.slowness_s:
            return setpoint_kw
        remaining_h = max(now.remaining_s, self._poll_s) / 3600
        projected_kwh = now.demand_kwh + load_kw * now.remaining_s / 3600
        requested_kw = (curve.due_kwh(projected_kwh) - now.delivered_kwh) / remaining_h

        ahead_h = tuning.CATCH_UP_S / 3600
        later_h = remaining_h - ahead_h
        rise_kw = min(self.rise_kw, now.high_kw - load_kw)
        if later_h > 0 and rise_kw > 0:
            due_kwh = curve.guarded_kwh(projected_kwh + rise_kw * later_h) - now.delivered_kwh
            requested_kw = max(requested_kw, (due_kwh - now.power_kw * later_h) / ahead_h)

        if 0 < requested_kw < now.power_kw and abs(requested_kw - setpoint_kw) < tuning.DEADBAND_SHARE * now.power_kw:
            return setpoint_kw
        return requested_kw
