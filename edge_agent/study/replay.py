"""Plays one policy through a stretch of recorded load, recharging included."""

from __future__ import annotations

import math
from functools import cache
from statistics import fmean
from typing import NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import Ledger
from edge_agent.control import tuning
from edge_agent.control.settings import UnitSpec
from edge_agent.policies.base import Foresight
from edge_agent.policies.baselines import TUNING_WINDOWS, Threshold
from edge_agent.policies.inputs import plan_inputs
from edge_agent.policies.plan import PlanInForce
from edge_agent.policies.planner import LevelPlanner, Planner
from edge_agent.policies.registry import POLICIES
from edge_agent.policies.situations import Foresee
from edge_agent.study.case import Case, Study, WindowLoad, group_windows, span_s
from edge_agent.study.closed_loop import run_window
from edge_agent.study.hindsight import Levels
from edge_agent.study.openems import OpenEms, lasting_level_kw
from edge_agent.tariff.charge import Slot


class Stretch(NamedTuple):
    """The study's trace starts with the days of history before `span_s`."""

    study: Study
    case: Case
    span_s: tuple[int, int]
    energy_kwh: float
    means: tuple[float, float] = (0.0, 0.0)
    """Of the offline peak and the energy of every window in the file, for the policies that see them."""
    levels_kw: Levels | None = None
    """Hindsight's, for those policies too, where windows do not stand alone."""


class Played(NamedTuple):
    storage_kwh: dict[int, float]
    """Discharge less charge, by interval start."""
    lapsed: set[int]
    """The openings of the windows in which there was no guarantee."""
    energy_kwh: float


def play(stretch: Stretch) -> Played:
    return _Replay(stretch).run()


def run_slots(window: WindowLoad, accounts: Accounts, planner: Planner) -> dict[int, float]:
    """The paper's setting, from a full store: each interval's demand is known when it opens, and is met exactly."""
    discharged_kwh, energy_kwh = {}, accounts.store.usable_kwh
    for slot, load_kw in window:
        load_kwh = load_kw * accounts.charge.interval_h
        kwh = _planned(accounts, planner, slot, load_kwh, energy_kwh).storage_kwh(load_kwh, energy_kwh)
        discharged_kwh[slot.start_s] = kwh
        _record(accounts, slot, load_kw, kwh)
        energy_kwh = max(energy_kwh - kwh, 0.0)
    return discharged_kwh


class _Replay:
    def __init__(self, stretch: Stretch) -> None:
        self._stretch, self._study, case = stretch, stretch.study, stretch.case
        self._entry, self._store = POLICIES[case.policy], case.store
        self._planner = self._entry.planner(case.ratio_limit)
        self._accounts = stretch.study.new_accounts(case)
        self._loads_kw = {slot.start_s: kw for slot, kw in self._study.intervals}
        self._energy_kwh = stretch.energy_kwh
        self._storage_kwh: dict[int, float] = {}
        self._lapsed: set[int] = set()
        self._openems = OpenEms(self._study.trace, case.store)
        self._lasting_levels_kw: dict[tuple[str, int], float] = {}
        self._foresight = self._foresee if self._entry.sees_future else None
        self._windows_of = cache(self._own_windows)
        self._openems_level_kw = cache(self._tuned_level_kw)

    def run(self) -> Played:
        accounts, (from_s, to_s), charge = self._accounts, self._stretch.span_s, self._study.charge
        for slot, load_kw in self._study.intervals:
            if slot.start_s < from_s:
                self._expect(slot)
                _record(accounts, slot, load_kw, 0.0)
        for ledger in accounts.ledgers:
            ledger.forget_peaks()
        windows = {window[0][0].start_s: window for window in group_windows(self._study.intervals)}
        for start_s in range(from_s, to_s, charge.interval_s):
            if window := windows.get(start_s):
                self._open(window)
            if start_s not in self._storage_kwh:
                self._play(charge.slot_at(start_s))
        return Played(self._storage_kwh, self._lapsed, self._energy_kwh)

    def _open(self, window: WindowLoad) -> None:
        accounts, study = self._accounts, self._study
        if not accounts.recharge:
            self._energy_kwh = self._store.usable_kwh
        covered = [
            (own, max(kw, 0.0)) for slot, kw in window if (own := accounts.lead(slot)[1]).window_open_s is not None
        ]
        if covered and self._entry.is_proved and not study.tariff.unproved:
            bounds_kw = accounts.lead(window[0][0])[0].bounds_kw(covered[0][0])
            if not (bounds_kw and all(bounds_kw[0] <= kw <= bounds_kw[1] for _, kw in covered)):
                self._lapsed.add(window[0][0].start_s)
        if study.rig and self._planner:
            spec = UnitSpec("battery", self._store, charge_kw=accounts.recharge.power_kw if accounts.recharge else 0.0)
            looped = run_window(
                study.trace,
                span_s(window),
                accounts,
                self._planner,
                study.rig,
                None,
                [spec],
                self._energy_kwh,
                self._foresight,
                self._passes_quietly,
            )
            self._storage_kwh |= looped.storage_kwh
            self._energy_kwh = looped.energy_kwh

    def _play(self, slot: Slot) -> None:
        accounts, load_kw, is_billed = self._accounts, self._loads_kw.get(slot.start_s), slot.window_open_s is not None
        self._expect(slot)
        if load_kw is None and is_billed:
            return
        kwh = self._storage_at(slot, load_kw)
        self._energy_kwh = accounts.storage_model().after(self._energy_kwh, kwh)
        if load_kw is not None:
            _record(accounts, slot, load_kw, kwh)
        if load_kw is not None or kwh:
            self._storage_kwh[slot.start_s] = kwh

    def _storage_at(self, slot: Slot, load_kw: float | None) -> float:
        accounts, planner, energy_kwh = self._accounts, self._planner, self._energy_kwh
        load_kwh = (load_kw or 0.0) * accounts.charge.interval_h
        if planner is None and slot.window_open_s is not None:
            level_kw = min(self._openems_level_kw(ledger, own.window_open_s) for ledger, own in accounts.active(slot))
            if kwh := self._openems.discharge_kwh((slot.start_s, slot.end_s), level_kw, energy_kwh):
                return kwh
        if planner is None or load_kw is None:
            planner = LevelPlanner(Threshold(lambda _: math.inf))
        is_full = energy_kwh >= self._store.usable_kwh * (1 - 1e-9) or not accounts.recharge
        if is_full and load_kwh <= planner.idle_up_to_kwh(accounts, slot):
            return 0.0
        return _planned(accounts, planner, slot, load_kwh, energy_kwh, self._foresight).storage_kwh(
            load_kwh, energy_kwh
        )

    def _expect(self, slot: Slot) -> None:
        kvar = self._study.kvar_by_start.get(slot.start_s)
        kvar = kvar and math.copysign(max(abs(kvar) - self._store.spare_kvar, 0.0), kvar)
        self._accounts.reactive_kvarh = None if kvar is None else kvar * self._accounts.charge.interval_h

    def _passes_quietly(self, start_s: int, energy_kwh: float) -> bool:
        """Whether the plan has nothing to do, even if the load rose again as far as it has been seen to."""
        accounts, load_kw = self._accounts, self._loads_kw.get(start_s)
        if load_kw is None or not (self._planner and self._planner.trades):
            return False
        slot, hours = accounts.charge.slot_at(start_s), accounts.charge.interval_h
        self._expect(slot)
        steps_kw, full_kwh = self._study.trace.between(slot.start_s, slot.end_s), self._store.usable_kwh
        highest_kw = steps_kw.max() + max(accounts.largest_rise_kw(slot), steps_kw.max() - steps_kw.min())
        energy_kwh = full_kwh if energy_kwh > tuning.TOP_UP_PCT / 100 * full_kwh else energy_kwh
        if energy_kwh < full_kwh or highest_kw * hours > self._planner.idle_up_to_kwh(accounts, slot):
            plan = _planned(accounts, self._planner, slot, min(load_kw, steps_kw[0]) * hours, energy_kwh)
            if any(plan.storage_kwh(kw * hours, energy_kwh) for kw in (steps_kw.min(), highest_kw)):
                return False
        _record(accounts, slot, load_kw, 0.0)
        return True

    def _own_windows(self, ledger: Ledger) -> dict[int | None, WindowLoad]:
        own = [(ledger.charge.slot_at(start_s), kw) for start_s, kw in self._loads_kw.items()]
        return {window[0][0].window_open_s: window for window in group_windows(own)}

    def _tuned_level_kw(self, ledger: Ledger, open_s: int) -> float:
        windows, first = self._windows_of(ledger), self._windows_of(ledger)[open_s][0][0]
        if self._entry.sees_future:
            tuning = [window for window in windows.values() if window[0][0].period == first.period]
        else:
            tuning = [window for window in windows.values() if window[0][0].start_s < open_s][-TUNING_WINDOWS:]
        refills = self._accounts.recharge if self._accounts.recharges_in(first) else None
        levels_kw = [self._lasting_level_kw(ledger, window, refills is not None) for window in tuning]
        return max(levels_kw) if levels_kw else fmean(self._study.range_kw)

    def _lasting_level_kw(self, ledger: Ledger, window: WindowLoad, refills: bool) -> float:
        key = (ledger.charge.name, window[0][0].start_s)
        if key not in self._lasting_levels_kw:
            recharge = self._accounts.recharge if refills else None
            self._lasting_levels_kw[key] = lasting_level_kw(self._study.trace, window, self._store, recharge)
        return self._lasting_levels_kw[key]

    def _foresee(self, ledger: Ledger, now: Slot) -> Foresight:
        hours, levels_kw = ledger.charge.interval_h, self._stretch.levels_kw
        demands = {slot.start_s: max(kw, 0.0) * hours for slot, kw in self._windows_of(ledger)[now.window_open_s]}
        ahead = tuple(demand for start_s, demand in demands.items() if start_s > now.start_s)
        if levels_kw:
            return Foresight(ahead, levels_kw[ledger.charge.name, now.period] * hours, *self._stretch.means)
        return Foresight(ahead, ledger.hindsight_kwh(tuple(demands.values())), *self._stretch.means)


def _planned(
    accounts: Accounts, planner: Planner, slot: Slot, load_kwh: float, energy_kwh: float, foresee: Foresee | None = None
) -> PlanInForce:
    inputs = plan_inputs(
        accounts, slot, energy_kwh, load_kwh, trades=planner.trades, load_is_known=True, foresee=foresee
    )
    return PlanInForce(planner.plan(inputs), accounts, slot)


def _record(accounts: Accounts, slot: Slot, load_kw: float, storage_kwh: float) -> None:
    length_s, demand_kwh = accounts.charge.interval_s, load_kw * accounts.charge.interval_h
    grid_kwh, export_kwh = max(demand_kwh - storage_kwh, 0.0), max(storage_kwh - demand_kwh, 0.0)
    energies_kwh = (grid_kwh, storage_kwh, max(storage_kwh, 0.0))
    accounts.record(
        Interval(
            slot.start_s,
            length_s,
            *energies_kwh,
            length_s,
            "counter",
            export_kwh=export_kwh,
            reactive_kvarh=accounts.reactive_kvarh,
        )
    )
