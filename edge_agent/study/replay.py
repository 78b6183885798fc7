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
from edge_agent.policies.base import Foresight, Policy
from edge_agent.policies.baselines import TUNING_WINDOWS
from edge_agent.policies.economic import Economic
from edge_agent.policies.orders import Orders
from edge_agent.policies.prospect import is_quiet, prospect_from
from edge_agent.policies.recharging import ceiling_kw, cheaper_later_kwh
from edge_agent.policies.registry import POLICIES, SPENDING_UNDER_THE_PEAK
from edge_agent.policies.situations import Foresee, situation_at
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


def run_slots(window: WindowLoad, accounts: Accounts, policy: Policy) -> dict[int, float]:
    """The paper's setting, from a full store: each interval's demand is known when it opens, and is met exactly."""
    discharged_kwh, energy_kwh = {}, accounts.store.usable_kwh
    for slot, load_kw in window:
        discharged_kwh[slot.start_s] = kwh = _discharge_kwh(accounts, policy, slot, load_kw, energy_kwh)
        _record(accounts, slot, load_kw, kwh)
        energy_kwh = max(energy_kwh - kwh, 0.0)
    return discharged_kwh


class _Replay:
    def __init__(self, stretch: Stretch) -> None:
        self._stretch, self._study, case = stretch, stretch.study, stretch.case
        self._entry, self._store = POLICIES[case.policy], case.store
        self._policy = self._entry.limited_to(case.ratio_limit)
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
        if study.rig and self._policy:
            spec = UnitSpec("battery", self._store, charge_kw=accounts.recharge.power_kw if accounts.recharge else 0.0)
            looped = run_window(
                study.trace,
                span_s(window),
                accounts,
                self._policy,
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
        if (
            load_kw is None
        ):  # Nothing is known of it, so the store can only be taken to charge where that is not billed.
            if not is_billed and (kwh := self._charge_kwh(slot, 0.0)):
                self._storage_kwh[slot.start_s] = -kwh
            return
        if isinstance(self._policy, Economic):
            self._trade(self._policy, slot, load_kw)
            return
        kwh = self._discharge_kwh(slot, load_kw) if is_billed else 0.0
        self._energy_kwh = max(self._energy_kwh - kwh, 0.0)
        self._storage_kwh[slot.start_s] = kwh = kwh or 0.0 - self._charge_kwh(slot, load_kw)
        _record(accounts, slot, load_kw, kwh)

    def _expect(self, slot: Slot) -> None:
        kvar = self._study.kvar_by_start.get(slot.start_s)
        kvar = kvar and math.copysign(max(abs(kvar) - self._store.spare_kvar, 0.0), kvar)
        self._accounts.reactive_kvarh = None if kvar is None else kvar * self._accounts.charge.interval_h

    def _orders(self, policy: Economic, slot: Slot, energy_kwh: float, load_kwh: float) -> Orders:
        accounts = self._accounts
        orders = policy.orders(prospect_from(accounts, slot, energy_kwh), accounts.as_usual_kwh(slot, load_kwh))
        ceiling_kwh = min(orders.ceiling, accounts.allowed_kwh(slot, orders.ceiling))
        return orders._replace(level=accounts.allowed_kwh(slot, orders.level), ceiling=ceiling_kwh)

    def _passes_quietly(self, start_s: int, energy_kwh: float) -> bool:
        """Whether the plan has nothing to do, even if the load rose again as far as it has been seen to."""
        accounts, load_kw = self._accounts, self._loads_kw.get(start_s)
        if load_kw is None or not isinstance(self._policy, Economic):
            return False
        slot, hours = accounts.charge.slot_at(start_s), accounts.charge.interval_h
        self._expect(slot)
        steps_kw, full_kwh = self._study.trace.between(slot.start_s, slot.end_s), self._store.usable_kwh
        highest_kw = steps_kw.max() + max(accounts.largest_rise_kw(slot), steps_kw.max() - steps_kw.min())
        energy_kwh = full_kwh if energy_kwh > tuning.TOP_UP_PCT / 100 * full_kwh else energy_kwh
        if not is_quiet(accounts, slot, energy_kwh, highest_kw * hours):
            orders = self._orders(self._policy, slot, energy_kwh, min(load_kw, steps_kw[0]) * hours)
            if any(orders.storage(kw * hours, energy_kwh) for kw in (steps_kw.min(), highest_kw)):
                return False
        _record(accounts, slot, load_kw, 0.0)
        return True

    def _trade(self, policy: Economic, slot: Slot, load_kw: float) -> None:
        accounts, load_kwh = self._accounts, load_kw * self._accounts.charge.interval_h
        kwh = 0.0
        if not is_quiet(accounts, slot, self._energy_kwh, load_kwh):
            orders = self._orders(policy, slot, self._energy_kwh, load_kwh)
            kwh = orders.storage(load_kwh, self._energy_kwh)
            self._energy_kwh = orders.model.after(self._energy_kwh, kwh)
        self._storage_kwh[slot.start_s] = kwh
        _record(accounts, slot, load_kw, kwh)

    def _discharge_kwh(self, slot: Slot, load_kw: float) -> float:
        accounts, active = self._accounts, self._accounts.active(slot)
        if self._policy is None:
            level_kw = min(self._openems_level_kw(ledger, own.window_open_s) for ledger, own in active)
            return self._openems.discharge_kwh((slot.start_s, slot.end_s), level_kw, self._energy_kwh)
        free_kwh = accounts.allowed_kwh(slot, min(ledger.free_kwh(own) for ledger, own in active))
        if (
            load_kw * accounts.charge.interval_h <= free_kwh
            and self._stretch.case.policy not in SPENDING_UNDER_THE_PEAK
        ):
            return 0.0
        return _discharge_kwh(accounts, self._policy, slot, load_kw, self._energy_kwh, self._foresight)

    def _charge_kwh(self, slot: Slot, load_kw: float) -> float:
        """Taken from the grid, and put in the store."""
        accounts, recharge = self._accounts, self._accounts.recharge
        if not recharge or (room_kwh := (self._store.usable_kwh - self._energy_kwh) / recharge.efficiency) < 1e-9:
            return 0.0
        level_kw = ceiling_kw(accounts, slot)
        level_kw = level_kw and accounts.lowered_kw(slot, level_kw)
        if level_kw is None or level_kw <= load_kw or room_kwh <= cheaper_later_kwh(accounts, slot):
            return 0.0
        kwh = min(min(recharge.power_kw, level_kw - load_kw) * accounts.charge.interval_h, room_kwh)
        self._energy_kwh = self._store.usable_kwh if kwh == room_kwh else self._energy_kwh + kwh * recharge.efficiency
        return kwh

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


def _discharge_kwh(
    accounts: Accounts, policy: Policy, slot: Slot, load_kw: float, energy_kwh: float, foresee: Foresee | None = None
) -> float:
    demand_kwh, situation = (
        load_kw * accounts.charge.interval_h,
        situation_at(accounts, slot, energy_kwh, None, foresee),
    )
    if situation is None:
        return 0.0
    idle_kwh, usual_kwh = policy.idle_up_to(situation), accounts.as_usual_kwh(slot, demand_kwh)
    level_kwh = policy.level(situation, usual_kwh) if usual_kwh > idle_kwh else idle_kwh
    return situation.discharge(demand_kwh, accounts.allowed_kwh(slot, level_kwh))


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
