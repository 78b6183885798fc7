"""Meter readings that cannot be true are withheld. They are the frozen ones and the outliers."""

from __future__ import annotations

import math

from edge_agent.control.readings import MeterReading
from edge_agent.control.settings import Timing
from edge_agent.tuning import loop as tuning


class PlausibilityCheck:
    def __init__(self, timing: Timing, rated_kw: float) -> None:
        self.problem: str | None = None
        self.good_at_s = -math.inf
        """This is when the meter last gave a value that is known to be new."""
        self.frozen_s: float | None = None
        """This is when the meter's values froze, for as long as they stay frozen."""
        self._timing = timing
        self.highest_kw, self._visible_kw = rated_kw, tuning.VISIBLE_STEP_SHARE * rated_kw
        self._outliers: list[MeterReading] = []
        self._still: MeterReading | None = None
        self._storage_then_kw = 0.0
        self._storage_moved_s = math.inf
        self._counter_moved_s: float | None = None
        self._counter_period_s = tuning.SLOWEST_COUNTER_S

    def expect(self, high_kw: float) -> None:
        if high_kw > self.highest_kw:
            self.highest_kw = high_kw

    def forget_values(self) -> None:
        """Take the next values for new ones, even if they have not changed."""
        self._still = None

    def screen(self, reading: MeterReading | None, storage_kw: float, delay_s: float) -> MeterReading | None:
        """`delay_s` is how long a change may rightly take to show."""
        self.frozen_s = None
        if reading is None:
            self.problem = None
            return None
        if self._is_outlier(reading):
            self.problem = (
                f"it shows {reading.power_kw:,.0f} kW, which its energy counter does not bear out: "
                "check its profile with edge-agent probe, or if that is true, bounds_kw"
            )
            return None
        if self._is_frozen(reading, storage_kw, delay_s):
            assert self._still
            self.problem = "its values have frozen: restart it, or the gateway in front of it"
            self.good_at_s = self.frozen_s = self._still.at_s
            return None
        self.problem, self.good_at_s = None, reading.at_s
        return reading

    def _is_outlier(self, reading: MeterReading) -> bool:
        if abs(reading.power_kw) > tuning.OUTLIER_FACTOR * self.highest_kw:
            if self._outliers and self._outliers[0].import_kwh is None and reading.import_kwh is not None:
                self._outliers.clear()
            # Keep the first of a run, from which the counter is compared, and the latest few.
            self._outliers[1:] = self._outliers[1:][-tuning.OUTLIER_POLLS :]
            self._outliers.append(reading)
            if len(self._outliers) < tuning.OUTLIER_POLLS:
                return True
            if reading.power_kw < 0:
                return False  # No import counter can speak for export, and export moves no storage.
            if not self._is_confirmed(self._outliers[0], reading):
                return True
        self._outliers.clear()
        self.expect(reading.power_kw)
        return False

    def _is_confirmed(self, first: MeterReading, reading: MeterReading) -> bool:
        if reading.import_kwh is not None and first.import_kwh is not None:
            expected_kwh = reading.power_kw * (reading.at_s - first.at_s) / 3600
            return reading.import_kwh - first.import_kwh >= expected_kwh / 2
        if self._counter_moved_s is not None:
            return False  # A meter that has just lost its counter is not one to take at its word.
        return self._still is None or reading.power_kw <= tuning.IMPOSSIBLE_FACTOR * self.highest_kw

    def _is_frozen(self, reading: MeterReading, storage_kw: float, delay_s: float) -> bool:
        still, now_s = self._still, reading.at_s
        if still and reading.import_kwh != still.import_kwh:
            if self._counter_moved_s is not None:
                self._counter_period_s = min(now_s - self._counter_moved_s, tuning.SLOWEST_COUNTER_S)
            self._counter_moved_s = now_s
        if still is None or reading.import_kwh != still.import_kwh or _values(reading) != _values(still):
            self._still, self._storage_then_kw, self._storage_moved_s = reading, storage_kw, math.inf
            return False

        still_s, lag_s = now_s - still.at_s, max(delay_s, self._timing.max_lag_s) + 2 * self._timing.poll_s
        if still_s <= lag_s:  # The inverter's reading may be the late one.
            self._storage_then_kw = storage_kw
        elif abs(storage_kw - self._storage_then_kw) > self._visible_kw + 3 * reading.power_step_kw:
            self._storage_moved_s = min(self._storage_moved_s, now_s)
        if now_s - self._storage_moved_s > lag_s:
            return True
        should_count = abs(reading.power_kw) * still_s / 3600 > 3 * reading.import_step_kwh
        waited = still_s >= max(tuning.FROZEN_S, 2 * lag_s, 1.5 * self._counter_period_s)
        counter_kwh = reading.export_kwh if reading.power_kw < 0 else reading.import_kwh
        return counter_kwh is not None and should_count and waited


def _values(reading: MeterReading) -> tuple[float | None, ...]:
    return reading.power_kw, reading.export_kwh
