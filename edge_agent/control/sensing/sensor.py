"""Weighs one poll's readings against each other, and says what the grid and the load are believed to be."""

from __future__ import annotations

import math

from edge_agent.control import tuning
from edge_agent.control.readings import MeterReading
from edge_agent.control.sensing.cross_check import CrossCheck
from edge_agent.control.sensing.meter_timing import MeterTiming
from edge_agent.control.sensing.net_load import NetLoad
from edge_agent.control.sensing.plausibility import PlausibilityCheck
from edge_agent.control.sensing.step_check import StepCheck
from edge_agent.control.settings import Timing
from edge_agent.control.units.group import UnitGroup


class Sensor:
    def __init__(self, timing: Timing, rated_kw: float) -> None:
        self.plausibility = PlausibilityCheck(timing, rated_kw)
        self.meter_timing = MeterTiming(timing, rated_kw)
        self.steps = StepCheck(rated_kw)
        self.counters = CrossCheck(timing)
        self.net_load = NetLoad()
        self.meter: MeterReading | None = None
        """The latest reading, for as long as it may stand in for missing ones."""
        self.lag_s = timing.max_lag_s
        """The most by which the meter's and a unit's readings differ in age, as configured or as measured."""
        self.grid_is_down = False
        self._timing, self._dead_kw = timing, tuning.OUTAGE_SHARE * rated_kw
        self._shown: MeterReading | None = None
        self._good_s = -math.inf

    @property
    def load_kw(self) -> float | None:
        """The site's load without the storage."""
        return self.net_load.kw if self.meter else None

    @property
    def delay_s(self) -> float:
        """The longest that a change takes to show at the meter."""
        return self.lag_s + self.meter_timing.refresh_s

    @property
    def is_verified(self) -> bool:
        return not (self.counters.is_waiting or self.counters.power_is_faulty or self.steps.is_open)

    @property
    def reads_high(self) -> bool:
        return (self.steps.wrong_gain or 0.0) > tuning.RIGHT_GAINS[1]

    def sense(self, now_s: float, reading: MeterReading | None, group: UnitGroup) -> MeterReading | None:
        """Returns the reading to go by in this poll, if there is one."""
        timing, meter_timing, storage_kw = self._timing, self.meter_timing, group.power_kw
        all_answer = all(unit.reading for unit in group.units)
        meter_timing.observe(now_s, reading if all_answer else None, storage_kw)
        measured_s = max(meter_timing.lag_s, group.dead_time_s)
        self.lag_s = max(timing.max_lag_s, measured_s + timing.poll_s if measured_s > timing.poll_s else 0.0)
        reading = self.plausibility.screen(reading, storage_kw, self.lag_s + meter_timing.usual_gap_s - timing.poll_s)
        age_s = meter_timing.age_s(now_s) if reading and all_answer else 0.0
        self.net_load.note_storage(now_s, storage_kw, group.sent_kw, reading, self.lag_s + age_s)
        if reading:
            self._check(now_s, reading, group, all_answer)
            self.grid_is_down = max(abs(reading.power_kw), abs(storage_kw)) <= self._dead_kw
            reading = self._believed(reading, storage_kw)
        if reading:
            self.net_load.update(reading, storage_kw, is_paired=self.counters.power_is_faulty)
            self._good_s = reading.at_s
        is_in_grace = now_s - min(self._good_s, self.plausibility.good_at_s) <= timing.grace_s
        self.meter = reading or (self.meter if is_in_grace else None)
        return reading

    def _check(self, now_s: float, reading: MeterReading, group: UnitGroup, all_answer: bool) -> None:
        steps, counters, shown, self._shown = self.steps, self.counters, self._shown, reading
        change_kw = reading.power_kw - shown.power_kw if shown else 0.0
        floor_kw = max(
            tuning.JUMP_FLOOR_SHARE * self.plausibility.highest_kw, tuning.JUMP_NOISE_FACTOR * steps.noise_kw
        )
        if shown and abs(change_kw) - self.net_load.spread_kw > max(tuning.JUMP_SHARE * abs(shown.power_kw), floor_kw):
            counters.note_jump(change_kw)
            steps.note_jump(now_s, change_kw)
        mismatches = counters.mismatches
        counters.observe(
            reading, group.power_kw, self.plausibility.highest_kw, self.delay_s, steps.wrong_gain is not None
        )
        if counters.power_is_faulty:
            steps.clear()  # The power register is not in use, so there is nothing left to prove.
        elif counters.mismatches and not mismatches:
            steps.suspect(now_s)
        if all_answer and not counters.power_is_faulty:
            is_new = self.meter_timing.age_s(now_s) == 0
            steps.observe(now_s, reading.power_kw, group.power_kw, group.sent_kw, self.delay_s, is_new)
        else:
            steps.lose_track()

    def _believed(self, reading: MeterReading, storage_kw: float) -> MeterReading | None:
        counters = self.counters
        if counters.counted_load_kw is not None:
            return reading._replace(power_kw=counters.counted_load_kw - storage_kw)
        is_outlier_export = reading.power_kw < -tuning.OUTLIER_FACTOR * self.plausibility.highest_kw
        if counters.power_is_faulty or (is_outlier_export and (counters.is_waiting or counters.mismatches)):
            self.plausibility.problem = "its energy counters do not bear out its power: check it with edge-agent probe"
            return None
        return reading
