"""Weighs one poll's readings against each other, and says what the grid and the load are believed to be."""

from __future__ import annotations

import math

from edge_agent.control.readings import MeterReading
from edge_agent.control.sensing.cross_check import CrossCheck
from edge_agent.control.sensing.meter_watch import WILD_FACTOR, MeterWatch
from edge_agent.control.sensing.net_load import NetLoad
from edge_agent.control.sensing.pace import Pace
from edge_agent.control.sensing.step_check import RIGHT_GAINS, StepCheck
from edge_agent.control.settings import Timing
from edge_agent.control.units.group import UnitGroup

JUMP_SHARE = 0.25
"""Of the reading. A lost phase takes a third of it."""
JUMP_FLOOR_SHARE = 0.1
"""Of the highest known power."""
JUMP_NOISES = 3.0
DEAD_SHARE = 0.001
"""Of the storage's power. With the meter and the storage both under this, the grid may be down."""


class Sensor:
    def __init__(self, timing: Timing, rated_kw: float) -> None:
        self.watch = MeterWatch(timing, rated_kw)
        self.pace = Pace(timing, rated_kw)
        self.steps = StepCheck(rated_kw)
        self.counters = CrossCheck(timing)
        self.net_load = NetLoad()
        self.meter: MeterReading | None = None
        """The latest reading, for as long as it may stand in for missing ones."""
        self.lag_s = timing.max_lag_s
        """The most by which the meter's and a unit's readings differ in age, as configured or as measured."""
        self.grid_is_down = False
        self._timing, self._dead_kw = timing, DEAD_SHARE * rated_kw
        self._shown: MeterReading | None = None
        self._good_s = -math.inf

    @property
    def load_kw(self) -> float | None:
        """The site's load without the storage."""
        return self.net_load.kw if self.meter else None

    @property
    def delay_s(self) -> float:
        """The longest that a change takes to show at the meter."""
        return self.lag_s + self.pace.refresh_s

    @property
    def bears_out_charging(self) -> bool:
        return not (self.counters.is_waiting or self.counters.blames_power or self.steps.is_open)

    @property
    def reads_high(self) -> bool:
        return (self.steps.wrong_gain or 0.0) > RIGHT_GAINS[1]

    def sense(self, now_s: float, reading: MeterReading | None, group: UnitGroup) -> MeterReading | None:
        """Returns the reading to go by in this poll, if there is one."""
        timing, pace, storage_kw = self._timing, self.pace, group.power_kw
        all_answer = all(unit.reading for unit in group.units)
        pace.observe(now_s, reading if all_answer else None, storage_kw)
        measured_s = max(pace.lag_s, group.dead_time_s)
        self.lag_s = max(timing.max_lag_s, measured_s + timing.poll_s if measured_s > timing.poll_s else 0.0)
        reading = self.watch.vet(reading, storage_kw, self.lag_s + pace.usual_gap_s - timing.poll_s)
        age_s = pace.age_s(now_s) if reading and all_answer else 0.0
        self.net_load.note_storage(now_s, storage_kw, group.sent_kw, reading, self.lag_s + age_s)
        if reading:
            self._check(now_s, reading, group, all_answer)
            self.grid_is_down = max(abs(reading.power_kw), abs(storage_kw)) <= self._dead_kw
            reading = self._believed(reading, storage_kw)
        if reading:
            self.net_load.update(reading, storage_kw, is_paired=self.counters.blames_power)
            self._good_s = reading.at_s
        is_in_grace = now_s - min(self._good_s, self.watch.good_at_s) <= timing.grace_s
        self.meter = reading or (self.meter if is_in_grace else None)
        return reading

    def _check(self, now_s: float, reading: MeterReading, group: UnitGroup, all_answer: bool) -> None:
        steps, counters, shown, self._shown = self.steps, self.counters, self._shown, reading
        change_kw = reading.power_kw - shown.power_kw if shown else 0.0
        floor_kw = max(JUMP_FLOOR_SHARE * self.watch.highest_kw, JUMP_NOISES * steps.noise_kw)
        if shown and abs(change_kw) - self.net_load.spread_kw > max(JUMP_SHARE * abs(shown.power_kw), floor_kw):
            counters.note_jump(change_kw)
            steps.note_jump(now_s, change_kw)
        disputes = counters.disputes
        counters.observe(reading, group.power_kw, self.watch.highest_kw, self.delay_s, steps.wrong_gain is not None)
        if counters.blames_power:
            steps.acquit()  # The power register is not in use, so there is nothing left to prove.
        elif counters.disputes and not disputes:
            steps.suspect(now_s)
        if all_answer and not counters.blames_power:
            is_new = self.pace.age_s(now_s) == 0
            steps.observe(now_s, reading.power_kw, group.power_kw, group.sent_kw, self.delay_s, is_new)
        else:
            steps.lose_track()

    def _believed(self, reading: MeterReading, storage_kw: float) -> MeterReading | None:
        counters = self.counters
        if counters.counted_load_kw is not None:
            return reading._replace(power_kw=counters.counted_load_kw - storage_kw)
        is_wild_export = reading.power_kw < -WILD_FACTOR * self.watch.highest_kw
        if counters.blames_power or (is_wild_export and (counters.is_waiting or counters.disputes)):
            self.watch.problem = "its energy counters do not bear out its power: check it with edge-agent probe"
            return None
        return reading
