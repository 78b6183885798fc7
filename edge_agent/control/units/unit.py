"""One storage unit: its power, its own account of energy, and whether it does as it is told."""

from __future__ import annotations

import math
from dataclasses import dataclass

from edge_agent.control.limiter import Limit, Limits
from edge_agent.control.readings import Command, StorageReading
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.units.stack import StackControl

ASTRAY_S = 20.0
"""Beyond its response time, for this long, a unit may miss its setpoint without an alarm."""
NOISE_SHARE = 0.03
"""Of its rating."""
MISS_SHARE = 0.25
"""Of its setpoint."""
START_CHARGE_PCT, FULL_PCT = 99.0, 99.9
REFUSED_REST_S = 3600.0
"""A unit that takes no charge is left alone this long. Many stop short of 100% by design."""
REFUSED_ALARM_PCT = 80.0


@dataclass
class Spent:
    """Discharge in the latest window, and apart from that, since it closed. Each may reach c.

    Recharging that the agent commanded and measured is taken off both, after losses.
    """

    window_open_s: int = 0
    window_kwh: float = 0.0
    outside_kwh: float = 0.0


class Unit:
    def __init__(self, spec: UnitSpec, timing: Timing) -> None:
        self.spec = spec
        self.spent = Spent()
        self.stack = StackControl(spec.stack) if spec.stack else None
        self.reading: StorageReading | None = None
        self.power_kw = 0.0
        """Measured; or, out of contact, the most that it can be until its timer has run out."""
        self.command: Command | None = None
        self.sent_kw = 0.0
        """The last setpoint that it was given while in contact."""
        self.limited_by: Limit | None = None
        self.reversed = False
        self.astray = False
        self.in_window = False
        self.refuses_charge = False
        self._topping_up = False
        self._rests_until_s = self._charging_s = -math.inf
        self._timing = timing
        self._last: StorageReading | None = None
        self._following_s = self._not_reversed_s = -math.inf

    @property
    def problem(self) -> str | None:
        if self.reversed:
            return "it went the opposite way to its setpoint: check its sign with edge-agent commission"
        return self.reading.problem if self.reading else None

    @property
    def usable(self) -> bool:
        return self.reading is not None and self.problem is None

    @property
    def spent_kwh(self) -> float:
        return self.spent.window_kwh if self.in_window else self.spent.outside_kwh

    @property
    def energy_left_kwh(self) -> float:
        """The lesser of its own account and the device's last report, after reserve and losses."""
        store, last = self.spec.store, self._last
        left_kwh = store.usable_kwh - self.spent_kwh
        if last and last.soc_pct is not None:
            if last.soc_pct <= store.reserve_pct:
                return 0.0
            stored_kwh = store.energy_kwh * last.soc_pct / 100
            if last.stored_kwh is not None:
                stored_kwh = min(stored_kwh, last.stored_kwh)
            left_kwh = min(left_kwh, stored_kwh * (1 - store.reserve_pct / last.soc_pct) * store.efficiency)
        return max(left_kwh, 0.0)

    @property
    def room_kwh(self) -> float:
        """What it should take from the grid. Without a gauge, as in shadow mode, that is what it has given."""
        store, reading = self.spec.store, self.reading
        if not (self.spec.charge_kw and reading and self.usable) or reading.at_s < self._rests_until_s:
            return 0.0
        if reading.charge_limit_kw == 0:
            return 0.0
        if reading.soc_pct is None:
            return self.spent_kwh / store.efficiency**2 * (self.spent_kwh > 1e-3 * store.usable_kwh)
        return store.energy_kwh * (1 - reading.soc_pct / 100) / store.efficiency * self._topping_up

    def counts(self, now_s: float) -> bool:
        """Whether a plan should count on it. A missed poll or two does not change that."""
        last = self._last
        return bool(last and now_s - last.at_s <= self._timing.grace_s and not last.problem and not self.reversed)

    def limits(self, load_kw: float, headroom_kw: float = 0.0) -> Limits:
        device_kw, charge_kw = (self.reading.limit_kw, self.reading.charge_limit_kw) if self.reading else (0.0, 0.0)
        run_on_s = self.spec.run_on_s + self._timing.max_lag_s
        charging = (self.spec.charge_kw, charge_kw, self.room_kwh, headroom_kw)
        return Limits(self.spec.store.power_kw, device_kw, self.energy_left_kwh, load_kw, run_on_s, *charging)

    def observe(
        self, now_s: float, elapsed_s: float, reading: StorageReading | None, window_open_s: int | None
    ) -> None:
        before_kw, self.reading, self._last = self.power_kw, reading, reading or self._last
        self.power_kw = reading.power_kw if reading else 0.0
        if not reading and self._last and now_s - self._last.at_s <= self.spec.run_on_s:
            self.power_kw = max(self._last.power_kw, self.sent_kw, 0.0)
        # The greater end, not the mean: the account must not fall short of what a fast ramp delivered.
        discharged_kwh = max(before_kw, self.power_kw, 0.0) * min(elapsed_s, self.spec.run_on_s) / 3600
        if self.in_window:
            self.spent.window_kwh += discharged_kwh
        else:
            self.spent.outside_kwh += discharged_kwh
        if self.sent_kw < 0 and (charge_kw := -max(before_kw, self.power_kw, self.sent_kw)) > 0:
            gained_kwh = charge_kw * min(elapsed_s, self.spec.revert_s) / 3600 * self.spec.store.efficiency**2
            self.spent.window_kwh = max(self.spent.window_kwh - gained_kwh, 0.0)
            self.spent.outside_kwh = max(self.spent.outside_kwh - gained_kwh, 0.0)
        # Only a later window refills it, so a clock that goes back cannot hand out c again.
        if window_open_s is not None and window_open_s > self.spent.window_open_s:
            self.spent, self.reversed = Spent(window_open_s), False
        self.in_window = window_open_s is not None
        self._supervise(now_s)
        self._watch_charge(now_s)

    def order(self, command: Command | None, limited_by: Limit | None, now_s: float) -> None:
        self.command, self.limited_by = command, limited_by
        if self.reading:
            self.sent_kw = command.setpoint_kw if command else 0.0
        if self.stack and command is None and not self.counts(now_s):
            self.stack.stop(now_s)

    def _supervise(self, now_s: float) -> None:
        told = self.reading is not None and self.command is not None
        tolerance_kw = NOISE_SHARE * self.spec.store.power_kw + MISS_SHARE * abs(self.sent_kw)
        tapering = self.sent_kw <= self.power_kw <= tolerance_kw and self.sent_kw < 0  # As a battery does near full.
        if not told or tapering or abs(self.power_kw - self.sent_kw) <= tolerance_kw:
            self._following_s = now_s
        if not (told and self.sent_kw * self.power_kw < 0 and abs(self.power_kw) > tolerance_kw):
            self._not_reversed_s = now_s
        allowed_s = self.spec.response_s + self._timing.max_lag_s
        self.astray = now_s - self._following_s > allowed_s + ASTRAY_S
        self.reversed |= now_s - self._not_reversed_s > allowed_s

    def _watch_charge(self, now_s: float) -> None:
        soc_pct, noise_kw = self.reading and self.reading.soc_pct, NOISE_SHARE * self.spec.charge_kw
        if soc_pct is None:
            return
        self._topping_up = soc_pct < (FULL_PCT if self._topping_up else START_CHARGE_PCT)
        takes_charge = self.power_kw < min(self.sent_kw, 0.0) * NOISE_SHARE
        if takes_charge or not self.command or self.sent_kw >= -noise_kw:
            self._charging_s = now_s
        elif now_s - self._charging_s > self.spec.response_s + self._timing.max_lag_s + ASTRAY_S:
            self._rests_until_s, self.refuses_charge = now_s + REFUSED_REST_S, True
        self.refuses_charge |= bool(self.spec.charge_kw and self.reading and self.reading.charge_limit_kw == 0)
        self.refuses_charge &= soc_pct < REFUSED_ALARM_PCT and not takes_charge
