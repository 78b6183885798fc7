"""One storage unit: its power, its own account of energy, and whether it does as it is told."""

from __future__ import annotations

import math
from dataclasses import dataclass

from edge_agent.control.limiter import Limit, Limits
from edge_agent.control.readings import Command, StorageReading
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.stack import StackControl

ASTRAY_S = 20.0
"""Beyond its response time, for this long, a unit may miss its setpoint without an alarm."""
NOISE_SHARE = 0.03
"""Of its rating."""
MISS_SHARE = 0.25
"""Of its setpoint."""


@dataclass
class Spent:
    """Discharge in the latest window, and apart from that, since it closed. Each may reach c."""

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
        self._timing = timing
        self._last: StorageReading | None = None
        self._following_s = self._not_reversed_s = -math.inf

    @property
    def problem(self) -> str | None:
        if self.reversed:
            return "it charged when told to discharge: check its sign with edge-agent commission"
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

    def counts(self, now_s: float) -> bool:
        """Whether a plan should count on it. A missed poll or two does not change that."""
        last = self._last
        return bool(last and now_s - last.at_s <= self._timing.grace_s and not last.problem and not self.reversed)

    def limits(self, load_kw: float) -> Limits:
        device_kw = self.reading.limit_kw if self.reading else 0.0
        run_on_s = self.spec.run_on_s + self._timing.max_lag_s
        return Limits(self.spec.store.power_kw, device_kw, self.energy_left_kwh, load_kw, run_on_s)

    def observe(
        self, now_s: float, elapsed_s: float, reading: StorageReading | None, window_open_s: int | None
    ) -> None:
        before_kw, self.reading, self._last = self.power_kw, reading, reading or self._last
        self.power_kw = reading.power_kw if reading else 0.0
        if not reading and self._last and now_s - self._last.at_s <= self.spec.run_on_s:
            self.power_kw = max(self._last.power_kw, self.sent_kw)
        # The greater end, not the mean: the account must not fall short of what a fast ramp delivered.
        discharged_kwh = max(before_kw, self.power_kw, 0.0) * min(elapsed_s, self.spec.run_on_s) / 3600
        if self.in_window:
            self.spent.window_kwh += discharged_kwh
        else:
            self.spent.outside_kwh += discharged_kwh
        # Only a later window refills it, so a clock that goes back cannot hand out c again.
        if window_open_s is not None and window_open_s > self.spent.window_open_s:
            self.spent, self.reversed = Spent(window_open_s), False
        self.in_window = window_open_s is not None
        self._supervise(now_s)

    def order(self, command: Command | None, limited_by: Limit | None, now_s: float) -> None:
        self.command, self.limited_by = command, limited_by
        if self.reading:
            self.sent_kw = command.setpoint_kw if command else 0.0
        if self.stack and command is None and not self.counts(now_s):
            self.stack.stop(now_s)

    def _supervise(self, now_s: float) -> None:
        told = self.reading is not None and self.command is not None
        tolerance_kw = NOISE_SHARE * self.spec.store.power_kw + MISS_SHARE * self.sent_kw
        if not told or abs(self.power_kw - self.sent_kw) <= tolerance_kw:
            self._following_s = now_s
        if not (told and self.sent_kw > 0 and self.power_kw < -tolerance_kw):
            self._not_reversed_s = now_s
        allowed_s = self.spec.response_s + self._timing.max_lag_s
        self.astray = now_s - self._following_s > allowed_s + ASTRAY_S
        self.reversed |= now_s - self._not_reversed_s > allowed_s
