"""Steers the energy delivered in an interval to what the policy wants for its final demand."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from edge_agent.control.settings import Timing

SMOOTHING_SHARE = 0.1
"""The load is averaged over this share of the time left, so noise is ignored until it matters."""
LEAST_SMOOTHING_S = 3.0
STEP_NOISES = 5.0
"""A change this many times the load's usual noise is a step, and is followed at once."""
BASELINE_S = 120.0
"""A rise in load is measured from its mean over about this long."""
LOOK_AHEAD_S = 30.0
"""Falling behind a high ending is made up within this time."""
LAST_MOMENT_S = 4.0
"""A command sent this near to the end would mostly act on the next interval."""
DEADBAND_SHARE = 0.005
"""Of the store's power, so that it suits a store of any size beside the load."""


class Progress(NamedTuple):
    """The open interval. `high_kw` is the upper demand bound and `power_kw` what the store can give."""

    demand_kwh: float
    delivered_kwh: float
    remaining_s: float
    high_kw: float
    power_kw: float
    slowness_s: float = 0.0
    """How much later than usual a command shows at the meter."""


class Aim(NamedTuple):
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
        smoothing_s = max(SMOOTHING_SHARE * remaining_s, LEAST_SMOOTHING_S)
        distance_kw = abs(load_kw - self.load_kw)
        if distance_kw > STEP_NOISES * self._noise_kw:
            smoothing_s = LEAST_SMOOTHING_S
        self._noise_kw += (distance_kw - self._noise_kw) * elapsed_s / (elapsed_s + BASELINE_S)
        self.load_kw += (load_kw - self.load_kw) * elapsed_s / (elapsed_s + smoothing_s)
        self._baseline_kw += (load_kw - self._baseline_kw) * elapsed_s / (elapsed_s + BASELINE_S)
        self._largest_rise_kw = max(self._largest_rise_kw, self.load_kw - self._baseline_kw)

    def wish_kw(self, now: Progress, load_kw: float, setpoint_kw: float, aim: Aim) -> float:
        """The power to ask for."""
        if now.remaining_s < LAST_MOMENT_S + now.slowness_s:
            return setpoint_kw
        remaining_h = max(now.remaining_s, self._poll_s) / 3600
        projected_kwh = now.demand_kwh + load_kw * now.remaining_s / 3600
        wish_kw = (aim.due_kwh(projected_kwh) - now.delivered_kwh) / remaining_h

        ahead_h = LOOK_AHEAD_S / 3600
        later_h = remaining_h - ahead_h
        rise_kw = min(self.rise_kw, now.high_kw - load_kw)
        if later_h > 0 and rise_kw > 0:
            due_kwh = aim.guarded_kwh(projected_kwh + rise_kw * later_h) - now.delivered_kwh
            wish_kw = max(wish_kw, (due_kwh - now.power_kw * later_h) / ahead_h)

        if 0 < wish_kw < now.power_kw and abs(wish_kw - setpoint_kw) < DEADBAND_SHARE * now.power_kw:
            return setpoint_kw
        return wish_kw
