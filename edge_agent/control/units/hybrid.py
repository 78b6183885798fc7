"""No register gives the PV in a hybrid inverter's power, so it is taken to be what the unit gives when left alone."""

from __future__ import annotations

import math

from edge_agent.control.readings import StorageReading
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.tuning import loop as tuning


class Hybrid:
    def __init__(self, spec: UnitSpec, timing: Timing) -> None:
        self.pv_kw = 0.0
        self.highest_kw = 0.0
        """This is the most PV that has been seen."""
        self.drains = False
        """Left alone, it discharges its battery, so its output says nothing of PV."""
        self._spec, self._timing = spec, timing
        self._noise_kw = tuning.MOVED_SHARE * spec.store.power_kw
        self._last: StorageReading | None = None
        self._held_s = -math.inf
        self._checked_s = self._checks_until_s = self._forced_s = -math.inf
        self._check_s = 0.0
        self._charges_alone = self._gauge_is_slow = self._had_drained = False
        self._from: StorageReading | None = None
        self._given_pct = self._pv_pct = 0.0

    def observe(self, reading: StorageReading, settle_s: float) -> None:
        """`settle_s` is how long after a release its power is its own."""
        last, self._last, now_s = self._last, reading, reading.at_s
        self._check_s = settle_s + 2 * self._timing.poll_s
        if last is None:
            # It may still be ramping down from the last run's setpoint, which the next reading will show.
            if not reading.held and reading.power_kw > self._noise_kw:
                self._checks_until_s, self._forced_s = now_s + self._check_s, now_s
            self._checked_s = now_s
        self._compare_with_gauge(last, reading)
        if reading.held:
            self._held_s = now_s
        elif last and now_s - self._held_s >= settle_s:
            self._checks_until_s = self._checked_s = now_s
            self._charges_alone = reading.power_kw < -self._noise_kw
            is_falling = reading.power_kw < last.power_kw - self._noise_kw / 4
            if self.drains or reading.power_kw <= self._noise_kw:
                self.pv_kw = 0.0
            else:
                self.pv_kw = min(self.pv_kw, reading.power_kw) if is_falling else reading.power_kw
            if (
                now_s - self._held_s >= tuning.LONGEST_DEAD_TIME_S
            ):  # Any sooner, it may have been a setpoint that came late.
                self.highest_kw = max(self.highest_kw, self.pv_kw)

    def pv_without_grid_kw(self, reading: StorageReading) -> float:
        """Call this instead of `observe` while the grid may be gone. What the unit then gives may be backup power."""
        self._held_s, self._from = reading.at_s, None
        if reading.held:
            return self.pv_kw
        return min(max(reading.power_kw, 0.0), max(self.highest_kw, self.pv_kw))

    def is_left_alone(self, setpoint_kw: float, now_s: float) -> bool:
        """Say whether to release it instead of sending `setpoint_kw`, which is the battery's part."""
        last, gauge_is_slow, self._gauge_is_slow = self._last, self._gauge_is_slow, False
        if last is None or self.drains or (last.flash and last.held):
            return False
        could_hide_pv = 0 < setpoint_kw < self._spec.store.power_kw / 2
        if gauge_is_slow and could_hide_pv and now_s - self._forced_s >= tuning.BUSY_PV_CHECK_S:
            self._checks_until_s, self._forced_s = now_s + self._check_s, now_s
        elif setpoint_kw == 0 and now_s - max(self._checked_s, self._checks_until_s) >= tuning.IDLE_PV_CHECK_S:
            self._checks_until_s = now_s + self._check_s
        is_checking = now_s < self._checks_until_s
        if setpoint_kw == 0:
            return is_checking or (self.highest_kw + self.pv_kw > 0 and not self._charges_alone)
        return is_checking and now_s < self._forced_s + self._check_s  # An idle look must not delay a discharge.

    def _compare_with_gauge(self, last: StorageReading | None, reading: StorageReading) -> None:
        start, store = self._from, self._spec.store
        watched = last and reading.at_s - last.at_s <= self._timing.longest_poll_s
        if not (last and watched and start and start.held == reading.held):
            self._from, self._given_pct, self._pv_pct = reading, 0.0, 0.0
            return
        pct_per_kws = 100 / 3600 / store.energy_kwh / store.efficiency
        self._given_pct += reading.power_kw * (reading.at_s - last.at_s) * pct_per_kws
        self._pv_pct += self.pv_kw * (reading.at_s - last.at_s) * pct_per_kws
        drained_pct = (start.soc_pct or 0.0) - (reading.soc_pct or 0.0)
        unexplained_pct = self._given_pct - self._pv_pct - drained_pct
        if not reading.held and abs(self._given_pct) >= tuning.SOC_MOVED_PCT:
            if self._given_pct > 0:
                # One fall may be a jump of the gauge, and a wrong verdict curtails the PV. So it takes two in a row.
                has_drained = drained_pct > self._given_pct / 2
                self.drains = has_drained and (self.drains or self._had_drained)
                self._had_drained = has_drained
                self.highest_kw *= not self.drains
        elif reading.held and abs(unexplained_pct) >= tuning.SOC_MOVED_PCT:
            self._gauge_is_slow = unexplained_pct > abs(self._given_pct - self._pv_pct) / 2
            more_kw = unexplained_pct / pct_per_kws / max(reading.at_s - start.at_s, self._timing.poll_s)
            self.pv_kw = min(max(self.pv_kw + more_kw, 0.0), max(self.highest_kw, self.pv_kw))
        else:
            return
        self._from, self._given_pct, self._pv_pct = reading, 0.0, 0.0
