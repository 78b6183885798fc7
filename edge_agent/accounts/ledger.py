"""The accounts of one demand charge: peaks, energy spent, and bounds learned from history."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from edge_agent.accounts.demand_log import DemandLog
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ratings import StorageRating
from edge_agent.accounts.storage_model import StorageModel
from edge_agent.pmd import Problem, offline_peak
from edge_agent.tariff.charge import DemandCharge, Slot

HISTORY_WINDOWS = 56
"""Bounds are learned from this many of the latest windows."""
BOUNDS_MARGIN = 0.05
"""Learned bounds are this much wider than the demand seen, so that a new record seldom breaks them."""
NEARLY_WHOLE_SHARE = 0.8
LEAST_HISTORY = 3
"""With fewer whole windows than this, history says nothing."""
LAST_PERIOD_WINDOWS = 25
"""These stand for the last period. They are still kept when the next month ends, so a restart finds the same."""


class History(NamedTuple):
    """The recent windows of one charge.

    Attributes:
        peaks: The lowest peak that each allowed, oldest first.
        whole_windows: How many of them were nearly all measured.
        period_optimum: The offline peak of this billing period's earlier days, or its billing floor.
    """

    peaks: tuple[float, ...]
    whole_windows: int
    period_optimum: float


@dataclass
class WindowRecord:
    open_s: int
    period: str
    by_start: dict[int, float] = field(default_factory=dict)
    """The demands of whole intervals only: a partial one would pass for a low demand."""
    spent_kwh: float = 0.0
    offline_kwh: dict[StorageModel | None, float] = field(default_factory=dict)

    @property
    def demands(self) -> tuple[float, ...]:
        return tuple(self.by_start.values())


def _rank(interval: Interval) -> tuple[bool, float]:
    whole = interval.quality != "partial"
    return whole, interval.grid_kwh if whole else interval.seen_s + interval.filled_s


class Ledger:
    def __init__(
        self,
        charge: DemandCharge,
        store: StorageRating,
        bounds_kw: tuple[float, float] | None,
        log: DemandLog | None = None,
    ) -> None:
        self.charge = charge
        self.store = store
        self._configured_bounds_kw = bounds_kw
        self._log = log
        self._is_seasonal = all(span.season.ranges for span in charge.window.spans)
        self._history: tuple[object, History] | None = None
        self._floors_kwh: dict[str, float] = {}
        self._last_periods: dict[str, Problem | None] = {}
        self._windows: dict[int | None, WindowRecord] = {}
        self._recent: dict[int, Interval] = {}
        self._peaks: dict[str, tuple[float, int | None]] = {}
        self._load_peaks: dict[str, float] = {}
        self._learned: tuple[int | None, tuple[float, float] | None] | None = None

    def record(self, interval: Interval) -> bool:
        """Enter an interval. False if a fuller entry for its start is kept instead.

        That happens when the clock has gone back over an interval that was already closed.
        """
        slot = self.charge.slot_at(interval.start_s)
        if interval.length_s != self.charge.interval_s:
            return False
        if slot.window_open_s is not None:
            self._note_import(slot, interval)
        if not self.would_keep(interval):
            return False
        replaced = self._recent.get(interval.start_s)
        self._recent[interval.start_s] = interval
        if len(self._recent) > 2 * 86_400 // interval.length_s:
            del self._recent[next(iter(self._recent))]
        if slot.window_open_s is not None:
            if (window := self._windows.get(slot.window_open_s)) is None:
                window = self._windows[slot.window_open_s] = WindowRecord(slot.window_open_s, slot.period)
            window.spent_kwh += interval.discharged_kwh - (replaced.discharged_kwh if replaced else 0.0)
            if interval.quality != "partial":
                self._note_load(slot, interval)
            if interval.is_known:
                window.by_start[interval.start_s], window.offline_kwh = interval.demand_kwh, {}
            if len(self._windows) > HISTORY_WINDOWS + 1:
                del self._windows[next(iter(self._windows))]
        return True

    def would_keep(self, interval: Interval) -> bool:
        replaced = self._recent.get(interval.start_s)
        return replaced is None or _rank(replaced) <= _rank(interval)

    def knows(self, period: str) -> bool:
        return period in self._peaks

    def set_peak(self, period: str, peak_kwh: float, start_s: int | None, later: Iterable[Interval] = ()) -> None:
        """`start_s` is None for a peak that was not measured. Those of `later` in the period can raise it."""
        self._peaks[period] = (peak_kwh, start_s)
        self._floors_kwh = {name: kwh for name, kwh in self._floors_kwh.items() if name == period}
        for interval in later:
            slot = self.charge.slot_at(interval.start_s)
            if slot.period == period and slot.window_open_s is not None:
                self._note_import(slot, interval)

    def peak_kwh(self, slot: Slot) -> float:
        return self.peak_of(slot.period)

    def peak_of(self, period: str) -> float:
        """In kWh; zero if it is not known."""
        return self._peaks.get(period, (0.0, 0))[0]

    def peak_without_kwh(self, slot: Slot) -> float:
        """The period's peak without the storage. One from a bill was not shaved, as far as is known."""
        return max(self.load_peak_kwh(slot), self.peak_kwh(slot) if self.peak_start_s(slot) is None else 0.0)

    def load_peak_kwh(self, slot: Slot) -> float:
        return self._load_peaks.get(slot.period, 0.0)

    def raise_peak_without(self, period: str, demand_kwh: float) -> None:
        self._load_peaks[period] = max(self._load_peaks.get(period, 0.0), demand_kwh)

    def floor_kwh(self, slot: Slot) -> float:
        """The least that the period is billed for, by its minimum and its ratchet."""
        if slot.period not in self._floors_kwh:
            hours, period = self.charge.interval_h, self.charge.period_at(slot.start_s)
            floor_kw = self.charge.floor_kw(period, lambda name: self.peak_of(name) / hours)
            self._floors_kwh = {slot.period: floor_kw * hours}
        return self._floors_kwh[slot.period]

    def billed_kwh(self, slot: Slot) -> float:
        return max(self.peak_kwh(slot), self.floor_kwh(slot))

    def free_kwh(self, slot: Slot) -> float:
        """Import up to this raises no bill in this period."""
        return self.billed_kwh(slot)

    def as_import_kwh(self, slot: Slot, reading_kwh: float) -> float:
        """The import that usually gives that reading."""
        return reading_kwh

    def allowed_kwh(self, slot: Slot, level_kwh: float, reactive_kvarh: float | None) -> float:
        """The import in `slot` that gives the reading that `level_kwh` usually does."""
        return level_kwh

    def rival_windows(self, slot: Slot) -> int:
        """How many later windows could each make today's peak count for nothing."""
        return self.charge.windows_left(slot)

    def paid_for_kw(self, slot: Slot) -> float:
        """Import up to this raises no bill, now or later."""
        return max(self.peak_kwh(slot) / self.charge.interval_h, self.charge.price.minimum_kw)

    def bare_limit_kwh(self, slot: Slot) -> float:
        """Import up to this cannot lift the billed demand above what it would be without the storage."""
        return max(self.peak_without_kwh(slot), self.charge.price.minimum_kw * self.charge.interval_h)

    def charging_limit_kwh(self, slot: Slot, load_kwh: float, reactive_kvarh: float | None) -> float:
        """The same for the open `slot` itself, given what is known of it."""
        return self.bare_limit_kwh(slot)

    def give_back_level_kwh(self, slot: Slot, demand_kwh: float, reactive_kvarh: float | None) -> float:
        """The import that `slot` must be held to, because of the charging before it."""
        return math.inf

    def price(self, slot: Slot) -> float:
        """Of a kW more."""
        billed_kw = self.billed_kwh(slot) / self.charge.interval_h
        return self.charge.price.marginal(billed_kw, self.charge.period_at(slot.start_s))

    def peak_start_s(self, slot: Slot) -> int | None:
        return self._peaks[slot.period][1] if slot.period in self._peaks else None

    def open_period(self, slot: Slot) -> None:
        """`slot` has begun a period, so whatever is dated from then on came from a wrong clock."""
        self._peaks.pop(slot.period, None)
        self._load_peaks.pop(slot.period, None)
        self._recent = {start_s: each for start_s, each in self._recent.items() if start_s < slot.start_s}
        self._windows = {open_s: each for open_s, each in self._windows.items() if (open_s or 0) < slot.start_s}

    def forget_peaks(self) -> None:
        """What has been recorded only teaches: no period is billed for it."""
        self._peaks, self._load_peaks, self._floors_kwh = {}, {}, {}
        for window in self._windows.values():
            window.period = ""

    def recorded(self, slot: Slot) -> Interval | None:
        """Within the last two days."""
        return self._recent.get(slot.start_s)

    def _note_import(self, slot: Slot, interval: Interval) -> None:
        self._raise_peak(slot, interval.measured_kwh)

    def _note_load(self, slot: Slot, interval: Interval) -> None:
        self.raise_peak_without(slot.period, interval.demand_kwh - interval.guessed_kwh)

    def _raise_peak(self, slot: Slot, grid_kwh: float) -> None:
        if grid_kwh > self.peak_kwh(slot):
            self.set_peak(slot.period, grid_kwh, slot.start_s)

    def spent_kwh(self, slot: Slot) -> float:
        """Energy discharged in the other intervals of this slot's window."""
        window = self._windows.get(slot.window_open_s)
        if window is None:
            return 0.0
        own = self.recorded(slot)
        return window.spent_kwh - (own.discharged_kwh if own else 0.0)

    def bounds_kw(self, slot: Slot) -> tuple[float, float] | None:
        """The configured bounds, or else those learned from earlier windows; None with neither."""
        if self._configured_bounds_kw:
            return self._configured_bounds_kw
        if self._learned is None or self._learned[0] != slot.window_open_s:
            self._learned = (slot.window_open_s, self._bounds_of(self._earlier(slot)))
        return self._learned[1]

    def _bounds_of(self, windows: Iterable[WindowRecord]) -> tuple[float, float] | None:
        known = [window.by_start.values() for window in windows if window.by_start]
        return learn_bounds(kwh / self.charge.interval_h for each in known for kwh in (min(each), max(each)))

    def demands_before(self, slot: Slot) -> tuple[float, ...]:
        """The demands that are known of this window and period before `slot`."""
        return tuple(self._known_before(slot).values())

    def spent_before_kwh(self, slot: Slot) -> float:
        """The discharge in those intervals."""
        known = self._known_before(slot)
        return math.fsum(self._recent[start_s].discharged_kwh for start_s in known if start_s in self._recent)

    def _known_before(self, slot: Slot) -> dict[int, float]:
        if (window := self._windows.get(slot.window_open_s)) is None:
            return {}
        if window.period == slot.period and max(window.by_start, default=0) < slot.start_s:
            return window.by_start
        # The period has turned inside this window, or the clock has gone back.
        return {
            start_s: kwh
            for start_s, kwh in window.by_start.items()
            if start_s < slot.start_s and self.charge.slot_at(start_s).period == slot.period
        }

    def earlier_hindsight_kwh(self, slot: Slot) -> float:
        """The least that this period's earlier days could have been billed for, with one full store for each."""
        own = (self._offline_kwh(day) for day in self._earlier(slot) if day.period == slot.period)
        return max([self.floor_kwh(slot), *own])

    def hindsight_kwh(self, demands: tuple[float, ...]) -> float:
        """The offline peak of one window, with a full store."""
        rate = self.store.power_kw * self.charge.interval_h
        return offline_peak(Problem(max(len(demands), 1), self.store.usable_kwh, rate, 0, 0), demands)

    def history(self, slot: Slot, refills: StorageModel | None = None) -> History:
        """With `refills`, the earlier windows' peaks allow for recharging inside them."""
        key = (slot.window_open_s, slot.period, self.floor_kwh(slot), refills)
        if self._history is None or self._history[0] != key:
            earlier = [each for each in self._earlier(slot) if each.by_start]
            opened = self.charge.slot_at(slot.window_open_s or slot.start_s)
            whole = sum(len(each.by_start) >= NEARLY_WHOLE_SHARE * opened.slots_left for each in earlier)
            peaks = tuple(self._lowest_peak_kwh(slot, each, refills) for each in earlier)
            self._history = (key, History(peaks, whole, self.earlier_hindsight_kwh(slot)))
        return self._history[1]

    def last_period(self, slot: Slot) -> Problem | None:
        """See `Situation`. It stays the same through the period of the billed `slot`."""
        if slot.period not in self._last_periods:
            self._last_periods = {slot.period: self._problem_before(slot)}
        return self._last_periods[slot.period]

    def _problem_before(self, slot: Slot) -> Problem | None:
        charge, hours = self.charge, self.charge.interval_h
        period = charge.period_at(slot.start_s)
        slots, first_s = charge.most_slots(period), charge.midnight_s(period.first)
        earlier = [each for each in self._earlier(slot) if each.open_s < first_s]
        before = [each for each in earlier if len(each.by_start) >= NEARLY_WHOLE_SHARE * slots][-LAST_PERIOD_WINDOWS:]
        if len(before) < LEAST_HISTORY:
            return None
        bounds_kw = self._configured_bounds_kw or self._bounds_of(earlier)
        optimums = [self._offline_kwh(each) for each in before]
        optimum = median(optimums) if charge.billing == "day" else max(optimums)
        if bounds_kw is None:
            return None
        low, high = (max(bound, 0.0) * hours for bound in bounds_kw)
        return Problem(slots, self.store.usable_kwh, self.store.power_kw * hours, low, high, optimum)

    def _lowest_peak_kwh(self, slot: Slot, window: WindowRecord, refills: StorageModel | None) -> float:
        return self._offline_kwh(window, refills)

    def _offline_kwh(self, window: WindowRecord, refills: StorageModel | None = None) -> float:
        if refills not in window.offline_kwh:
            demands = window.demands
            window.offline_kwh[refills] = (
                refills.lowest_level(np.array(demands)) if refills else self.hindsight_kwh(demands)
            )
        return window.offline_kwh[refills]

    def _earlier(self, slot: Slot) -> list[WindowRecord]:
        before_s = slot.window_open_s or slot.start_s
        own = [window for open_s, window in self._windows.items() if open_s and open_s < before_s][-HISTORY_WINDOWS:]
        if self._log is None or slot.window_open_s is None or not self._is_seasonal:
            return own
        # When a season opens, its own windows are missing or a year old. The same hours of recent days stand in.
        charge, today = self.charge, self.charge.local(before_s).date()
        days, midnight_s = self._log.before(today), charge.midnight_s(today)
        own = [each for each in own if days.dates and each.open_s >= charge.midnight_s(days.dates[0])]
        places = [
            (start_s - midnight_s) // charge.interval_s
            for span_s in charge.spans_on(today)
            for start_s in range(*span_s, charge.interval_s)
        ]
        borrowed = [
            WindowRecord(charge.midnight_s(day), "", {n: kwh for n, kwh in enumerate(row.tolist()) if kwh >= 0})
            for day, row in zip(days.dates, days.demands.take(places, axis=1, mode="wrap").clip(min=0), strict=True)
            if not any(span.season.holds(day) for span in charge.window.spans)
            and any(charge.calendar.weekday(day) in span.days for span in charge.window.spans)
        ]
        return sorted([*borrowed, *own], key=lambda each: each.open_s)[-HISTORY_WINDOWS:]


def learn_bounds(demands_kw: Iterable[float]) -> tuple[float, float] | None:
    """The range of `demands_kw` with a margin; None if the site has never imported."""
    seen = list(demands_kw)
    if not seen or max(seen) <= 0:
        return None
    return max(min(seen), 0.0) * (1 - BOUNDS_MARGIN), max(seen) * (1 + BOUNDS_MARGIN)


def check_bounds(low_kw: float, high_kw: float) -> tuple[float, float]:
    if not (abs(low_kw) < 1e9 and 0 < high_kw < 1e9):
        raise ValueError(f"{low_kw} to {high_kw} kW cannot be a site's demand: the highest must be above 0")
    if low_kw > high_kw:
        raise ValueError(f"the lowest demand, {low_kw:g}, is above the highest, {high_kw:g}: swap them")
    return float(low_kw), float(high_kw)
