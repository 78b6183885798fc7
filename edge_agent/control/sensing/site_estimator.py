"""The estimate stage weighs one poll's readings against each other, and says what the site is believed to do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeVar

from edge_agent.control.readings import MeterReading, StorageReading
from edge_agent.control.sensing.cross_check import CrossCheck
from edge_agent.control.sensing.grid_check import GridCheck
from edge_agent.control.sensing.meter_timing import MeterTiming
from edge_agent.control.sensing.net_load import NetLoad
from edge_agent.control.sensing.plausibility import PlausibilityCheck
from edge_agent.control.sensing.step_check import StepCheck
from edge_agent.control.settings import Timing
from edge_agent.control.state import MeterTrust, PollTime, SiteState
from edge_agent.control.units.unit import Unit
from edge_agent.tuning import loop as tuning

Reading = TypeVar("Reading", MeterReading, StorageReading)


class SiteEstimator:
    def __init__(self, timing: Timing, units: Sequence[Unit]) -> None:
        rated_kw = sum(unit.spec.store.power_kw for unit in units)
        self.steps = StepCheck(rated_kw)
        self._timing, self._units = timing, units
        self._grid = GridCheck(timing, [unit.spec for unit in units])
        self._plausibility = PlausibilityCheck(timing, rated_kw)
        self._meter_timing = MeterTiming(timing, rated_kw)
        self._counters = CrossCheck(timing)
        self._net_load = NetLoad()
        self._meter: MeterReading | None = None
        self._shown: MeterReading | None = None
        self._delay_s = timing.max_lag_s
        self._good_s = -math.inf

    def estimate(
        self,
        time: PollTime,
        meter: MeterReading | None,
        storage: Sequence[StorageReading | None],
        supplied_kvar: float,
        high_kw: float,
    ) -> SiteState:
        """`supplied_kvar` is what the units were last told to supply, and a load of `high_kw` is no outlier."""
        meter, storage = _if_finite(meter), [_if_finite(reading) for reading in storage]
        grid = self._grid.observe(time.now_s, meter, self._plausibility.frozen_s, storage)
        told_kw = sum([unit.sent_kw for unit in self._units])
        for index, unit in enumerate(self._units):
            unit.observe(time, storage[index], grid, meter.power_kw + told_kw - unit.sent_kw if meter else None)
        self._plausibility.expect(high_kw)
        meter = self._read_meter(time.now_s, meter)
        if meter and supplied_kvar:
            meter = meter._replace(supplied_kvar=supplied_kvar)
        return self.state(time.now_s, meter)

    def state(self, now_s: float, reading: MeterReading | None) -> SiteState:
        counters, steps, meter_timing, net_load = self._counters, self.steps, self._meter_timing, self._net_load
        trust = MeterTrust(
            self._plausibility.problem,
            not (counters.is_waiting or counters.power_is_faulty),
            counters.mismatches,
            counters.power_is_faulty,
            counters.hidden_kw,
            steps.wrong_gain,
            steps.is_reversed,
            steps.shown_share(now_s),
            meter_timing.refresh_s,
            meter_timing.lag_s,
            meter_timing.is_hunting,
        )
        units = []
        storage_kw = ready_kw = battery_kwh = room_kwh = 0.0
        for each in self._units:
            units.append(unit := each.state(now_s))
            storage_kw += unit.power_kw
            if unit.usable:
                ready_kw += unit.ready_kw
                battery_kwh += 0.0 if each.fuel_cell else unit.energy_left_kwh
                room_kwh += unit.room_kwh if unit.wants_charge else 0.0
        load_kw = net_load.kw if self._meter else None
        return SiteState(
            reading,
            self._meter,
            load_kw,
            net_load.kw,
            0.0 if load_kw is None else min(load_kw, net_load.least_kw),
            self._delay_s,
            self._grid.grid,
            self._grid.evidence,
            trust,
            tuple(units),
            storage_kw,
            ready_kw,
            battery_kwh,
            room_kwh,
        )

    def try_again(self) -> None:
        """Drop the verdicts on the units, and put a meter that has failed to the test at once."""
        if self.steps.wrong_gain is not None:
            self.steps.suspect(0.0)
        for unit in self._units:
            unit.try_again()

    def restarted(self) -> SiteEstimator:
        """Return an estimator that knows nothing of the meter but the highest power, and whether the grid is there."""
        fresh = SiteEstimator(self._timing, self._units)
        fresh._grid = self._grid
        fresh._plausibility.expect(self._plausibility.highest_kw)
        return fresh

    def _read_meter(self, now_s: float, reading: MeterReading | None) -> MeterReading | None:
        """Return the reading to go by in this poll, if there is one."""
        timing, meter_timing, plausibility = self._timing, self._meter_timing, self._plausibility
        storage_kw = sent_kw = dead_time_s = 0.0
        all_answer = True
        for unit in self._units:
            storage_kw += unit.power_kw
            sent_kw += unit.sent_kw if unit.reading or unit.power_kw else 0.0
            all_answer &= unit.reading is not None
            if unit.response.dead_time_s > dead_time_s:
                dead_time_s = unit.response.dead_time_s
        # In a power cut the meter does not see the storage, so the two say nothing of each other.
        is_comparable = all_answer and self._grid.grid != "gone"
        if self._grid.grid == "gone":
            plausibility.forget_values()
        meter_timing.observe(now_s, reading if is_comparable else None, storage_kw)

        # The meter's and a unit's readings differ in age by at most `lag_s`, as configured or as measured.
        lag_s = timing.max_lag_s
        if meter_timing.lag_s > timing.poll_s or dead_time_s > timing.poll_s:
            lag_s = max(lag_s, max(meter_timing.lag_s, dead_time_s) + timing.poll_s)
        self._delay_s = lag_s + meter_timing.refresh_s

        reading = plausibility.screen(reading, storage_kw, lag_s + meter_timing.usual_gap_s - timing.poll_s)
        age_s = meter_timing.age_s(now_s) if reading and is_comparable else 0.0
        self._net_load.note_storage(now_s, storage_kw, sent_kw, reading, lag_s + age_s)
        if reading:
            self._check_against_counter(now_s, reading, storage_kw)
            if is_comparable and not self._counters.power_is_faulty:
                self.steps.observe(now_s, reading, storage_kw, sent_kw, self._delay_s, age_s == 0)
            else:
                self.steps.lose_track()
            reading = self._believed(reading, storage_kw)
        if reading:
            self._net_load.update(reading, storage_kw, is_paired=self._counters.power_is_faulty)
            self._meter, self._good_s = reading, reading.at_s
        elif now_s - min(self._good_s, plausibility.good_at_s) > timing.grace_s:
            self._meter = None
        return reading

    def _check_against_counter(self, now_s: float, reading: MeterReading, storage_kw: float) -> None:
        steps, counters, highest_kw = self.steps, self._counters, self._plausibility.highest_kw
        shown, self._shown = self._shown, reading
        if shown:
            change_kw = reading.power_kw - shown.power_kw
            unexplained_kw = abs(change_kw) - self._net_load.spread_kw
            if (
                unexplained_kw > tuning.JUMP_FLOOR_SHARE * highest_kw
                and unexplained_kw > tuning.JUMP_SHARE * abs(shown.power_kw)
                and unexplained_kw > tuning.JUMP_NOISE_FACTOR * steps.noise_kw
            ):
                counters.note_jump(change_kw)
                steps.note_jump(now_s, change_kw)
        mismatches = counters.mismatches
        counters.observe(reading, storage_kw, highest_kw, self._delay_s, steps.wrong_gain is not None)
        if counters.power_is_faulty:
            steps.clear()  # The power register is not in use, so there is nothing left to prove.
        elif counters.mismatches and not mismatches:
            steps.suspect(now_s)

    def _believed(self, reading: MeterReading, storage_kw: float) -> MeterReading | None:
        counters = self._counters
        if counters.counted_load_kw is not None:
            return reading._replace(power_kw=counters.counted_load_kw - storage_kw)
        is_outlier_export = reading.power_kw < -tuning.OUTLIER_FACTOR * self._plausibility.highest_kw
        if counters.power_is_faulty or (is_outlier_export and (counters.is_waiting or counters.mismatches)):
            self._plausibility.problem = "its energy counters do not bear out its power: check it with edge-agent probe"
            return None
        return reading


def _if_finite(reading: Reading | None) -> Reading | None:
    """A reading that holds an infinity or a NaN counts as missing."""
    for value in reading or ():
        if value and isinstance(value, float) and not math.isfinite(value):
            return None
    return reading
