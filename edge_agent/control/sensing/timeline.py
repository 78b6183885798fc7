"""The timeline keeps the intervals through a setting of the clock, which may turn out to have been a mistake."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.control.readings import MeterReading
from edge_agent.control.sensing.interval_meter import IntervalMeter, ResumePoint
from edge_agent.control.settings import Timing
from edge_agent.control.state import FormerTime
from edge_agent.tariff.charge import DemandCharge, Slot
from edge_agent.tuning import loop as tuning

CLOCK_SET_FROM_S = 1_000_000_000
"""This is September 2001. A gateway without a clock battery boots in 1970 or 2000."""


class Recorded(NamedTuple):
    intervals: Sequence[Interval]
    """These were closed, or filled in."""
    came_back: bool = False
    """The clock is back, so whatever was dated in its absence is wrong, and `intervals` replace it."""


NOTHING = Recorded(())


@dataclass
class FormerClock:
    """This is the intervals by the clock as it was before it was set."""

    charge: DemandCharge
    offset_s: float
    left_s: float
    closed: dict[int, Interval] = field(default_factory=dict)

    def time_at(self, monotonic_s: float) -> FormerTime:
        return FormerTime(self.charge.slot_at(monotonic_s + self.offset_s), monotonic_s - self.left_s)

    def record(self, interval: Interval) -> bool:
        self.closed[interval.start_s] = interval
        return True

    def recorded(self, slot: Slot) -> Interval | None:
        return self.closed.get(slot.start_s)


class Timeline:
    def __init__(self, accounts: Accounts, timing: Timing) -> None:
        self.resume_point: ResumePoint | None = None
        """Set it before the first update, to go on from an earlier run."""
        self.intervals: IntervalMeter | None = None
        """It is None while the wall clock is not set."""
        self.former: FormerClock | None = None
        self.step_s = 0.0
        """This is how far the wall clock was set before the latest poll."""
        self.jumped = True
        """This says whether the clock got to the latest poll other than by running."""
        self._accounts, self._timing = accounts, timing
        self._former_intervals: IntervalMeter | None = None
        self._offset_s: float | None = None

    def read_clock(self, utc_s: float, monotonic_s: float) -> None:
        """Call this first in each poll."""
        before_s, self._offset_s = self._offset_s, utc_s - monotonic_s
        drift_s = 0.0 if before_s is None else self._offset_s - before_s
        self.step_s = drift_s if abs(drift_s) > tuning.CLOCK_STEP_S else 0.0
        if self.former and monotonic_s - self.former.left_s > tuning.LONGEST_EXCURSION_S:
            self.former = self._former_intervals = None
        if abs(drift_s) > tuning.CLOCK_TRIM_S and self.intervals and not self.former and before_s is not None:
            self.former = FormerClock(self._accounts.charge, before_s, monotonic_s)
            self._former_intervals = self.intervals.copy(self.former)
        self.jumped = before_s is None or self.step_s != 0

    def update(
        self,
        utc_s: float,
        now_s: float,
        grid_kw: float | None,
        storage_kw: float,
        meter: MeterReading | None,
        sure: bool,
    ) -> Recorded:
        """The arguments are those of `IntervalMeter.update`."""
        former, intervals = self.former, self._former_intervals
        if former and intervals and self.step_s and abs(utc_s - now_s - former.offset_s) <= tuning.CLOCK_TRIM_S:
            self.intervals, self.former, self._former_intervals = intervals.copy(self._accounts), None, None
            latest = self.intervals.update(utc_s, now_s, grid_kw, storage_kw, meter, sure)
            for interval in former.closed.values():
                self._accounts.record(interval)
            return Recorded([*former.closed.values(), *latest], came_back=True)
        if former and intervals:
            intervals.update(now_s + former.offset_s, now_s, grid_kw, storage_kw, meter, sure)
        if utc_s < CLOCK_SET_FROM_S:
            self.intervals = None
            return NOTHING
        if self.intervals is None:
            self.intervals = IntervalMeter(self._accounts, self._timing, utc_s, now_s, self.resume_point)
            self.resume_point = None
        closed = self.intervals.update(utc_s, now_s, grid_kw, storage_kw, meter, sure)
        return Recorded(closed) if closed else NOTHING
