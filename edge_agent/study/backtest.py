"""Replays recorded load through a policy, and compares the peaks with hindsight."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from edge_agent.errors import UserError
from edge_agent.policies.base import Policy
from edge_agent.policies.ledger import Interval, Ledger, Store
from edge_agent.study.closed_loop import run_window
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge, Slot
from sim_devices.rig import Rig

WindowLoad = list[tuple[Slot, float]]
"""The intervals of one window, each with its mean load in kW."""


@dataclass
class PeriodResult:
    period: str
    peak_without_kw: float = 0.0
    peak_kw: float = 0.0
    hindsight_kw: float = 0.0
    discharged_kwh: float = 0.0
    days: int = 0
    days_out_of_bounds: int = 0


@dataclass(frozen=True)
class Backtest:
    periods: list[PeriodResult]
    dispatch: list[tuple[int, float, float]]
    """Start, load in kW and storage in kW, for every whole interval of the trace."""
    history_month: str | None


def share_of_hindsight(periods: Sequence[PeriodResult]) -> float | None:
    """Peak reduction over the hindsight-optimal reduction; None if there was none to be had."""
    possible_kw = sum(period.peak_without_kw - period.hindsight_kw for period in periods)
    achieved_kw = sum(period.peak_without_kw - period.peak_kw for period in periods)
    return achieved_kw / possible_kw if possible_kw > 1e-9 else None


def backtest(
    trace: Trace,
    charge: DemandCharge,
    store: Store,
    policy: Policy,
    bounds_kw: tuple[float, float] | None = None,
    rig: Rig | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Backtest:
    """Slot by slot, or in closed loop on `rig`. The store is full when each window opens.

    Without `bounds_kw`, the first calendar month only teaches the bounds.
    """
    intervals = trace.intervals(charge)
    windows = group_windows(intervals)
    if not windows:
        raise UserError(f"the file has no whole interval inside {charge.window}: choose another --window")
    history_month = None if bounds_kw else _month(charge, intervals[0][0])
    if history_month == _month(charge, windows[-1][0][0]):
        raise UserError(
            f"the file covers only {history_month}, and the first month only teaches the demand bounds: "
            "give --bounds-kw LO:HI, or a longer file"
        )

    ledger = Ledger(charge, store, bounds_kw)
    periods: dict[str, PeriodResult] = {}
    discharged_kwh: dict[int, float] = {}
    for done, window in enumerate(windows):
        first = window[0][0]
        if progress:
            progress(done / len(windows), trace.stamp(first.start_s)[:10])
        if _month(charge, first) == history_month:
            for slot, load_kw in window:
                _record(ledger, slot, load_kw, 0.0)
            continue
        bounds_then_kw = ledger.bounds_kw(first)
        if rig:
            discharged_kwh |= run_window(trace, (first.start_s, window[-1][0].end_s), ledger, policy, rig)
        else:
            discharged_kwh |= run_slots(window, ledger, policy)
        _score(window, discharged_kwh, ledger, bounds_then_kw, periods)

    dispatch = [
        (slot.start_s, load_kw, discharged_kwh.get(slot.start_s, 0.0) / charge.interval_h)
        for slot, load_kw in intervals
    ]
    return Backtest(list(periods.values()), dispatch, history_month)


def group_windows(intervals: list[tuple[Slot, float]]) -> list[WindowLoad]:
    windows: dict[int, WindowLoad] = defaultdict(list)
    for slot, load_kw in intervals:
        if slot.window_open_s is not None:
            windows[slot.window_open_s].append((slot, load_kw))
    return list(windows.values())


def run_slots(window: WindowLoad, ledger: Ledger, policy: Policy) -> dict[int, float]:
    """The paper's setting: each interval's demand is known when it opens, and is met exactly."""
    discharged_kwh = {}
    for slot, load_kw in window:
        demand_kwh, discharge_kwh = load_kw * ledger.charge.interval_h, 0.0
        situation = ledger.situation(slot, max(ledger.store.usable_kwh - ledger.spent_kwh(slot), 0.0))
        if situation and demand_kwh > policy.idle_up_to(situation):
            discharge_kwh = situation.discharge(demand_kwh, policy.level(situation, demand_kwh))
        _record(ledger, slot, load_kw, discharge_kwh)
        discharged_kwh[slot.start_s] = discharge_kwh
    return discharged_kwh


def _month(charge: DemandCharge, slot: Slot) -> str:
    return charge.local(slot.start_s).date().isoformat()[:7]


def _record(ledger: Ledger, slot: Slot, load_kw: float, discharge_kwh: float) -> None:
    length_s = ledger.charge.interval_s
    grid_kwh = max(load_kw * ledger.charge.interval_h - discharge_kwh, 0.0)
    ledger.record(Interval(slot.start_s, length_s, grid_kwh, discharge_kwh, discharge_kwh, length_s, "counter"))


def _score(
    window: WindowLoad,
    discharged_kwh: dict[int, float],
    ledger: Ledger,
    bounds_kw: tuple[float, float] | None,
    periods: dict[str, PeriodResult],
) -> None:
    hours = ledger.charge.interval_h
    for name in dict.fromkeys(slot.period for slot, _ in window):  # A window can span two periods.
        part = [(max(kw, 0.0), discharged_kwh[slot.start_s]) for slot, kw in window if slot.period == name]
        loads_kw = [load_kw for load_kw, _ in part]
        hindsight_kw = ledger.hindsight_kwh(tuple(load_kw * hours for load_kw in loads_kw)) / hours
        result = periods.setdefault(name, PeriodResult(name))
        result.peak_without_kw = max(result.peak_without_kw, *loads_kw)
        result.peak_kw = max(result.peak_kw, *(load_kw - given_kwh / hours for load_kw, given_kwh in part))
        result.hindsight_kw = max(result.hindsight_kw, hindsight_kw)
        result.discharged_kwh += sum(given_kwh for _, given_kwh in part)
        result.days += 1
        if not bounds_kw or min(loads_kw) < bounds_kw[0] or max(loads_kw) > bounds_kw[1]:
            result.days_out_of_bounds += 1
