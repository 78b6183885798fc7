"""Replays recorded load through policies, a month to a task, and scores them against hindsight."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from statistics import fmean
from typing import NamedTuple

from edge_agent.errors import UserError
from edge_agent.policies.base import Foresight, Policy
from edge_agent.policies.baselines import TUNING_WINDOWS
from edge_agent.policies.guided import DEFAULT_RATIO_LIMIT
from edge_agent.policies.ledger import HISTORY_WINDOWS, Interval, Ledger, Store, learn_bounds
from edge_agent.policies.registry import POLICIES
from edge_agent.study.closed_loop import run_window
from edge_agent.study.openems import lasting_level_kw, run_openems
from edge_agent.study.parallel import run_all
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge, Slot
from sim_devices.rig import Rig

WindowLoad = list[tuple[Slot, float]]
"""The intervals of one window, each with its mean load in kW."""

SLOW_WORK = 2_000
"""Intervals to solve. Fewer are done sooner than other processes could start."""


@dataclass
class PeriodResult:
    period: str
    peak_without_kw: float = 0.0
    peak_kw: float = 0.0
    hindsight_kw: float = 0.0
    load_kwh: float = 0.0
    discharged_kwh: float = 0.0
    days: int = 0
    days_out_of_bounds: int = 0


class Case(NamedTuple):
    policy: str
    store: Store
    ratio_limit: float = DEFAULT_RATIO_LIMIT


class Result(NamedTuple):
    case: Case
    periods: list[PeriodResult]
    discharged_kwh: dict[int, float]
    """By interval start."""


@dataclass(frozen=True)
class Study:
    """Slot by slot, or in closed loop on `rig`. Without `bounds_kw`, the first calendar month only teaches them."""

    trace: Trace
    charge: DemandCharge
    bounds_kw: tuple[float, float] | None = None
    rig: Rig | None = None

    @cached_property
    def intervals(self) -> list[tuple[Slot, float]]:
        return self.trace.intervals(self.charge)

    @cached_property
    def windows(self) -> list[WindowLoad]:
        if not (windows := group_windows(self.intervals)):
            raise UserError(f"the file has no whole interval inside {self.charge.window}: choose another --window")
        return windows

    @cached_property
    def range_kw(self) -> tuple[float, float]:
        """The bounds that were given, or those that the whole file would teach."""
        if not (bounds_kw := self.bounds_kw or learn_bounds(kw for window in self.windows for _, kw in window)):
            raise UserError(f"the site never imports inside {self.charge.window}: choose another --window")
        return bounds_kw

    @cached_property
    def history_month(self) -> str | None:
        month = None if self.bounds_kw else _month((self.intervals or self.windows[0])[0][0])
        if month == _month(self.windows[-1][0][0]):
            low_kw, high_kw = self.range_kw
            raise UserError(
                f"the file covers only {month}, and the first month only teaches the demand bounds: "
                f"give --bounds-kw, such as {low_kw:.3g}:{high_kw:.3g} from this file's own range, or a longer file"
            )
        return month


class _Task(NamedTuple):
    study: Study
    case: Case
    history: list[WindowLoad]
    windows: list[WindowLoad]
    means: tuple[float, float]
    """Of the offline peak and the energy of every window in the file, for the policies that see them."""


def share_of_hindsight(periods: Sequence[PeriodResult]) -> float | None:
    """Peak reduction over the hindsight-optimal reduction; None if there was none to be had."""
    possible_kw = sum(period.peak_without_kw - period.hindsight_kw for period in periods)
    achieved_kw = sum(period.peak_without_kw - period.peak_kw for period in periods)
    return achieved_kw / possible_kw if possible_kw > 1e-9 else None


def backtest(study: Study, cases: Sequence[Case], progress: Callable[[float, str], None] | None = None) -> list[Result]:
    """The store is full when each window opens."""
    windows, history_month = study.windows, study.history_month
    # Months share only their demands, unless a window carries a peak from one into the next.
    crosses = any(window[0][0].period != window[-1][0].period for window in windows)
    played = [n for n, window in enumerate(windows) if _month(window[0][0]) != history_month]
    chunks = [list(chunk) for _, chunk in groupby(played, lambda n: crosses or _month(windows[n][0][0]))]
    tasks = []
    for case in cases:
        means = _means(study, case) if POLICIES[case.policy].sees_future else (0.0, 0.0)
        for chunk in chunks:
            history, own = windows[max(chunk[0] - HISTORY_WINDOWS, 0) : chunk[0]], windows[chunk[0] : chunk[-1] + 1]
            part = study.trace.part(_span_s((history or own)[0])[0], _span_s(own[-1])[1])
            tasks.append(_Task(replace(study, trace=part), case, history, own, means))
    solved = sum(len(w) for task in tasks if study.rig or POLICIES[task.case.policy].is_proved for w in task.windows)
    parts = run_all(_play, tasks, solved > SLOW_WORK / (5 if study.rig else 1), progress)
    results = []
    for number, case in enumerate(cases):
        own_parts = parts[number * len(chunks) : (number + 1) * len(chunks)]
        discharged_kwh = {start_s: kwh for part in own_parts for start_s, kwh in part.discharged_kwh.items()}
        results.append(Result(case, [period for part in own_parts for period in part.periods], discharged_kwh))
    return results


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


def _play(task: _Task) -> Result:
    study, store, entry = task.study, task.case.store, POLICIES[task.case.policy]
    policy = entry.limited_to(task.case.ratio_limit)
    ledger = Ledger(study.charge, store, study.bounds_kw)
    for slot, load_kw in (pair for window in task.history for pair in window):
        _record(ledger, slot, load_kw, 0.0)
    periods: dict[str, PeriodResult] = {}
    discharged_kwh: dict[int, float] = {}
    for number, window in enumerate(task.windows):
        first = window[0][0]
        bounds_then_kw, span_s = ledger.bounds_kw(first), _span_s(window)
        if entry.sees_future:
            ledger.foresight = _foresight(window, ledger, task.means)
        if policy is None:
            earlier = [*task.history, *task.windows[:number]][-TUNING_WINDOWS:]
            tuning = [w for w in task.windows if w[0][0].period == first.period] if entry.sees_future else earlier
            level_kw = lasting_level_kw(study.trace, (_span_s(each) for each in tuning), store)
            level_kw = fmean(study.range_kw) if level_kw is None else level_kw
            discharged_kwh |= run_openems(study.trace, span_s, study.charge, store, level_kw)
        elif study.rig:
            discharged_kwh |= run_window(study.trace, span_s, ledger, policy, study.rig)
        else:
            discharged_kwh |= run_slots(window, ledger, policy)
        _score(window, discharged_kwh, ledger, bounds_then_kw, entry.is_proved, periods)
    return Result(task.case, list(periods.values()), discharged_kwh)


def _demands(window: WindowLoad, ledger: Ledger) -> tuple[float, ...]:
    return tuple(max(load_kw, 0.0) * ledger.charge.interval_h for _, load_kw in window)


def _means(study: Study, case: Case) -> tuple[float, float]:
    ledger = Ledger(study.charge, case.store, None)
    days = [_demands(window, ledger) for window in study.windows]
    return fmean(map(ledger.hindsight_kwh, days)), fmean(map(sum, days))


def _foresight(window: WindowLoad, ledger: Ledger, means: tuple[float, float]) -> Callable[[Slot], Foresight]:
    demands = _demands(window, ledger)
    offline_kwh = ledger.hindsight_kwh(demands)

    def from_slot(now: Slot) -> Foresight:
        ahead = tuple(demand for (slot, _), demand in zip(window, demands, strict=True) if slot.start_s > now.start_s)
        return Foresight(ahead, offline_kwh, *means)

    return from_slot


def _span_s(window: WindowLoad) -> tuple[int, int]:
    return window[0][0].start_s, window[-1][0].end_s


def _month(slot: Slot) -> str:
    return slot.period[:7]


def _record(ledger: Ledger, slot: Slot, load_kw: float, discharge_kwh: float) -> None:
    length_s = ledger.charge.interval_s
    grid_kwh = max(load_kw * ledger.charge.interval_h - discharge_kwh, 0.0)
    ledger.record(Interval(slot.start_s, length_s, grid_kwh, discharge_kwh, discharge_kwh, length_s, "counter"))


def _score(
    window: WindowLoad,
    discharged_kwh: dict[int, float],
    ledger: Ledger,
    bounds_kw: tuple[float, float] | None,
    is_proved: bool,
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
        result.load_kwh += sum(loads_kw) * hours
        result.discharged_kwh += sum(given_kwh for _, given_kwh in part)
        result.days += 1
        if is_proved and (not bounds_kw or min(loads_kw) < bounds_kw[0] or max(loads_kw) > bounds_kw[1]):
            result.days_out_of_bounds += 1
