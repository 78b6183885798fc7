"""The accounts of one demand charge: peaks, energy spent, and bounds learned from history.

The daemon and both kinds of back-test keep the same ledger, so they pose the same problems.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from edge_agent.pmd import Problem, offline_peak
from edge_agent.policies.base import Situation
from edge_agent.tariff.charge import DemandCharge, Slot

HISTORY_WINDOWS = 56
"""Bounds are learned from this many of the latest windows."""
BOUNDS_MARGIN = 0.05
"""Learned bounds are this much wider than the demand seen, so that a new record seldom breaks them."""
FLOOR_SHARE = 0.05
"""Ratios are measured against at least this share of the upper bound."""

Quality = Literal["counter", "power", "partial"]


@dataclass(frozen=True)
class Interval:
    """What was measured in one billing interval.

    Attributes:
        grid_kwh: Import. In a partial interval, only the part that was seen.
        storage_kwh: Discharge less charge.
        discharged_kwh: Discharge alone.
        seen_s: For how long the meter was read.
        quality: Whether `grid_kwh` is from the energy counter, from integrated power, or partial.
    """

    start_s: int
    length_s: int
    grid_kwh: float
    storage_kwh: float
    discharged_kwh: float
    seen_s: float
    quality: Quality

    @property
    def demand_kwh(self) -> float:
        return max(self.grid_kwh + self.storage_kwh, 0.0)


@dataclass(frozen=True)
class Store:
    """A store's ratings: `power_kw` at the meter, `energy_kwh` on its nameplate."""

    DEFAULT_RESERVE_PCT: ClassVar[float] = 10.0
    DEFAULT_EFFICIENCY: ClassVar[float] = 0.95

    power_kw: float
    energy_kwh: float
    reserve_pct: float = 0.0
    efficiency: float = 1.0

    @property
    def usable_kwh(self) -> float:
        """The paper's c: what a full store delivers, after reserve and losses."""
        return self.energy_kwh * (1 - self.reserve_pct / 100) * self.efficiency


@dataclass
class _WindowRecord:
    period: str
    intervals: dict[int, Interval] = field(default_factory=dict)
    demands: tuple[float, ...] = ()
    """Of whole intervals only: a partial one would pass for a low demand."""
    spent_kwh: float = 0.0


class Ledger:
    def __init__(self, charge: DemandCharge, store: Store, bounds_kw: tuple[float, float] | None) -> None:
        self.charge = charge
        self.store = store
        self._configured_bounds_kw = bounds_kw
        self._windows: dict[int | None, _WindowRecord] = {}
        self._peaks_kwh: dict[str, float] = {}
        self._learned: tuple[int | None, tuple[float, float] | None] | None = None

    def record(self, interval: Interval) -> None:
        """Enter an interval, replacing any earlier entry for the same start."""
        slot = self.charge.slot_at(interval.start_s)
        if slot.window_open_s is None or interval.length_s != self.charge.interval_s:
            return
        self.raise_peak(slot.period, interval.grid_kwh)
        if slot.window_open_s not in self._windows:
            # Only the demands of older windows are needed, and one-minute intervals add up.
            for older in list(self._windows.values())[-3:-2]:
                older.intervals.clear()
            self._windows[slot.window_open_s] = _WindowRecord(slot.period)
        window = self._windows[slot.window_open_s]
        replaced = window.intervals.get(interval.start_s)
        window.intervals[interval.start_s] = interval
        if replaced:
            window.demands, window.spent_kwh = (), 0.0
        for entry in window.intervals.values() if replaced else [interval]:
            window.spent_kwh += entry.discharged_kwh
            if entry.quality != "partial":
                window.demands += (entry.demand_kwh,)
        if len(self._windows) > HISTORY_WINDOWS + 1:
            del self._windows[next(iter(self._windows))]

    def raise_peak(self, period: str, peak_kwh: float) -> None:
        self._peaks_kwh[period] = max(self._peaks_kwh.get(period, 0.0), peak_kwh)

    def peak_kwh(self, slot: Slot) -> float:
        return self._peaks_kwh.get(slot.period, 0.0)

    def recorded(self, slot: Slot) -> Interval | None:
        window = self._windows.get(slot.window_open_s)
        return window.intervals.get(slot.start_s) if window else None

    def spent_kwh(self, slot: Slot) -> float:
        """Energy discharged in the other intervals of this slot's window."""
        window = self._windows.get(slot.window_open_s)
        if window is None:
            return 0.0
        own = window.intervals.get(slot.start_s)
        return window.spent_kwh - (own.discharged_kwh if own else 0.0)

    def bounds_kw(self, slot: Slot) -> tuple[float, float] | None:
        """The configured bounds, or else those learned from earlier windows; None with neither."""
        if self._configured_bounds_kw:
            return self._configured_bounds_kw
        if self._learned is None or self._learned[0] != slot.window_open_s:
            demands_kw = (
                demand / self.charge.interval_h for window in self._earlier(slot) for demand in window.demands
            )
            self._learned = (slot.window_open_s, learn_bounds(demands_kw))
        return self._learned[1]

    def situation(self, slot: Slot, energy_left_kwh: float) -> Situation | None:
        """The problem that an in-window `slot` opens on; None while there are no bounds."""
        bounds_kw = self.bounds_kw(slot)
        if bounds_kw is None:
            return None
        window = self._windows.get(slot.window_open_s) or _WindowRecord(slot.period)
        past = [
            interval
            for interval in window.intervals.values()
            if interval.quality != "partial" and interval.start_s < slot.start_s
        ]
        # Hindsight gets the energy that was really there. Rounding lets equal days share a solve.
        capacity = round(math.fsum(interval.discharged_kwh for interval in past) + energy_left_kwh, 9)
        low, high = (max(bound, 0.0) * self.charge.interval_h for bound in bounds_kw)
        rate = self.store.power_kw * self.charge.interval_h
        problem = Problem(len(past) + slot.slots_left, capacity, rate, low, high, FLOOR_SHARE * high)
        demands = tuple(interval.demand_kwh for interval in past)
        return Situation(problem, demands, energy_left_kwh, self.peak_kwh(slot))

    def earlier_hindsight_kwh(self, slot: Slot) -> float:
        """The least peak that any controller could have reached on this period's earlier days."""
        days = (window.demands for window in self._earlier(slot) if window.period == slot.period)
        return max((self.hindsight_kwh(demands) for demands in days), default=0.0)

    def hindsight_kwh(self, demands: tuple[float, ...]) -> float:
        """The offline peak of one window, with a full store."""
        rate = self.store.power_kw * self.charge.interval_h
        return offline_peak(Problem(max(len(demands), 1), self.store.usable_kwh, rate, 0, 0), demands)

    def _earlier(self, slot: Slot) -> list[_WindowRecord]:
        before_s = slot.window_open_s or slot.start_s
        return [window for open_s, window in self._windows.items() if open_s and open_s < before_s][
            -HISTORY_WINDOWS:
        ]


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
