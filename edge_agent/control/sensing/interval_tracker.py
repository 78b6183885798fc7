"""The account stage adds each poll to the open billing interval, and records the intervals that close."""

from __future__ import annotations

from typing import NamedTuple

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.control.sensing.interval_meter import ResumePoint
from edge_agent.control.sensing.load_filter import LoadFilter
from edge_agent.control.sensing.timeline import CLOCK_SET_FROM_S, Recorded, Timeline
from edge_agent.control.settings import Timing
from edge_agent.control.state import Calendar, IntervalState, PollTime, SiteState
from edge_agent.tariff.charge import Slot
from edge_agent.tuning import loop as tuning


class Entered(NamedTuple):
    """Another interval has opened. `closed` is the one that was open until now, if it was recorded."""

    closed: Interval | None


class IntervalTracker:
    def __init__(self, accounts: Accounts, timing: Timing) -> None:
        self._accounts = accounts
        self._timeline = Timeline(accounts, timing)
        self._load = LoadFilter()
        self._slot: Slot | None = None
        self._calendar = Calendar()
        self._polled_s: float | None = None
        self._power_was_faulty = False

    def read_clock(self, utc_s: float, now_s: float) -> PollTime:
        """Call this first in each poll."""
        timeline, slot = self._timeline, self._slot
        elapsed_s, self._polled_s = 0.0 if self._polled_s is None else now_s - self._polled_s, now_s
        timeline.read_clock(utc_s, now_s)
        if not (slot and slot.start_s <= utc_s < slot.end_s):
            slot = self._accounts.charge.slot_at(utc_s) if utc_s >= CLOCK_SET_FROM_S else None
        return PollTime(utc_s, now_s, elapsed_s, slot.window_open_s if slot else None, timeline.jumped, timeline.step_s)

    def account(
        self, time: PollTime, site: SiteState
    ) -> tuple[IntervalState | None, Calendar, Recorded, Entered | None]:
        """The interval is None while the wall clock is not set."""
        timeline, trust = self._timeline, site.trust
        grid_kw = site.meter.power_kw if site.meter else None
        reads_high = trust.wrong_gain is not None and trust.wrong_gain > tuning.RIGHT_GAINS[1]
        recorded = timeline.update(time.utc_s, time.now_s, grid_kw, site.storage_kw, site.reading, not reads_high)
        if trust.power_is_faulty and not self._power_was_faulty:
            self._load.forget_load()
        self._power_was_faulty = trust.power_is_faulty

        interval = entered = None
        if meter := timeline.intervals:
            if site.last_load_kw is not None:
                self._load.observe(site.last_load_kw, time.elapsed_s, meter.remaining_s)
            if meter.slot is not self._slot and meter.slot != self._slot:
                entered = self._enter(meter.slot, recorded, time)
            interval = meter.state(self._load.trend())
        calendar = self._calendar
        if timeline.former:
            calendar = calendar._replace(former=timeline.former.time_at(time.now_s))
        return interval, calendar, recorded, entered

    def memory(self) -> tuple[ResumePoint | None, Interval | None]:
        meter = self._timeline.intervals
        return (meter.resume_point(), meter.so_far()) if meter else (None, None)

    def resume_from(self, point: ResumePoint | None) -> None:
        """Drop the open interval, and start again from `point` at the next poll."""
        self._timeline.intervals, self._timeline.resume_point = None, point

    def forget(self, from_s: float, to_s: float) -> None:
        if self._timeline.intervals:
            self._timeline.intervals.forget(from_s, to_s)

    def start_over(self) -> None:
        self._load, self._slot = LoadFilter(), None

    def _enter(self, slot: Slot, recorded: Recorded, time: PollTime) -> Entered:
        accounts, left, self._slot = self._accounts, self._slot, slot
        is_billed, high_kw = slot.window_open_s is not None, self._calendar.high_kw
        self._load.usual_rise_kw = accounts.largest_rise_kw(slot)
        if not left or slot.window_open_s != left.window_open_s:
            self._load.change_window(is_billed)
            _, high_kw = accounts.bounds_kw(slot) or (0.0, 0.0)
        if left and left.end_s == slot.start_s and not time.step_s:
            accounts.advance(slot)
        spans = accounts.charge.spans_between(slot.start_s, slot.start_s + DAY_S)
        next_open_s = next((open_s for open_s, _ in spans if open_s > slot.start_s), None)
        opens_today = next_open_s is not None and next_open_s // DAY_S == slot.start_s // DAY_S
        self._calendar = Calendar(next_open_s, opens_today or is_billed, high_kw)
        return Entered(next((each for each in recorded.intervals if left and each.start_s == left.start_s), None))
