"""The plan stage chooses the plan that the open interval follows, and says when a new one is due."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.outcome import Outcome
from edge_agent.control.override import Override
from edge_agent.control.state import IntervalState, SiteState
from edge_agent.control.units.unit import Setpoint
from edge_agent.policies.base import Situation
from edge_agent.policies.guarantee import best_possible_kwh
from edge_agent.policies.inputs import NO_FUEL, Fuel, PlanInputs, plan_inputs
from edge_agent.policies.levels import EvenShare, FlatLevel, LevelCurve
from edge_agent.policies.plan import Plan, PlanInForce
from edge_agent.policies.planner import Planner
from edge_agent.policies.situations import Foresee
from edge_agent.tariff.charge import Slot
from edge_agent.tuning import loop as tuning


class PlanJob:
    """This is one plan to be made. The daemon calls `solve` on another thread, and a back-test just reads `plan`."""

    def __init__(self, planner: Planner, inputs: PlanInputs) -> None:
        self._planner, self.inputs = planner, inputs

    @cached_property
    def plan(self) -> Plan:
        return self._planner.plan(self.inputs)

    def solve(self, still_wanted: Callable[[], bool] = lambda: True) -> bool:
        """Do all the solving now. Return False if it was given up as no longer wanted."""
        if self.plan.schedule:
            self.plan.schedule()
        return self.plan.level.solve(still_wanted) if self.plan.level else True


class Resources(NamedTuple):
    """The storage has these for the open interval. `at_open_kwh` and `reach_kw` include what it has given so far."""

    at_open_kwh: float
    power_kw: float
    reach_kw: float
    """This is the most that the interval can average."""
    fuel: Fuel


class PlanState(NamedTuple):
    """This is the plan stage's result for one poll.

    Attributes:
        in_force: The planner's plan for this interval or, until that is solved, a simple one in its place.
        proved: The curve whose ratio may be shown. None while nothing that has been solved still applies.
        to_solve: A plan that became due in this poll.
    """

    in_force: PlanInForce
    is_solved: bool
    proved: LevelCurve | None
    to_solve: PlanJob | None

    def outcome(self, demand_kwh: float, causes: Iterable[str]) -> Outcome | None:
        """Describe the interval as if it ended at `demand_kwh`. Return None unless it is being shaved."""
        in_force, curve = self.in_force, self.in_force.plan.level
        if curve is None:
            return None
        situation, ratio = curve.situation, curve.known_ratio
        ledger, own = in_force.accounts.governing(in_force.slot)
        return Outcome(
            ledger.charge.name,
            in_force.slot.start_s,
            in_force.level_kwh(demand_kwh),
            in_force.shaving_kwh(demand_kwh),
            situation.energy_left,
            situation.least_peak,
            best_possible_kwh(ledger, own, situation),
            situation.problem.low,
            situation.problem.high,
            self.is_solved,
            ratio if ratio and math.isfinite(ratio) else None,
            ",".join(sorted(causes)),
        )


class _Asked(NamedTuple):
    """This is the latest job, and all whose change calls for another."""

    job: PlanJob
    at_s: float
    resources: Resources
    billed_kwh: list[float]
    prices: list[object]


class Scheduler:
    def __init__(self, accounts: Accounts, planner: Planner, foresee: Foresee | None) -> None:
        self._accounts, self._planner, self._foresee = accounts, planner, foresee
        self._hours, self._usable_kwh = accounts.charge.interval_h, accounts.store.usable_kwh
        self._causes: frozenset[str] = frozenset()
        self._slot: Slot | None = None
        self._active: list[tuple[Ledger, Slot]] = []
        self._asked: _Asked | None = None
        self._state: PlanState | None = None
        self._solved: Plan | None = None
        """This is the latest solved plan. It may be of the interval before."""
        self._followed_s = -math.inf
        self._earlier_curve: LevelCurve | None = None
        self._held_level_kwh: float | None = None
        self._is_overdue = False
        self._fuel_at_open_kwh = 0.0

    def enter(self, slot: Slot, closed: Interval | None) -> Outcome | None:
        """Move to `slot`. Return the outcome of `closed`, the interval that was open until now."""
        state, outcome = self._state, None
        if state and closed:
            outcome = state.outcome(closed.demand_kwh, self._causes)
            if outcome and (state.is_solved or self._held_level_kwh is not None):
                self._held_level_kwh = state.in_force.planned_level_kwh(closed.demand_kwh)
        self._earlier_curve = state.in_force.plan.level if state and state.is_solved else None
        windows = _windows(self._active)
        self._slot, self._active = slot, self._accounts.active(slot)
        if _windows(self._active) != windows:
            self._held_level_kwh = self._earlier_curve = None
        self._asked, self._state, self._causes, self._fuel_at_open_kwh = None, None, frozenset(), 0.0
        return outcome

    def start_over(self) -> None:
        """Drop every plan and level, since the accounts have been worked out again."""
        self._asked = self._state = self._solved = self._earlier_curve = self._held_level_kwh = None

    def update(self, now_s: float, solved: PlanJob | None, site: SiteState, interval: IntervalState) -> PlanState:
        """`solved` is the latest job to have been solved."""
        slot, load_kwh, resources = interval.slot, interval.projected_load_kwh, self._resources(site, interval)
        if charge := self._accounts.tariff.reactive_charge:
            self._accounts.reactive_kvarh = _projected_kvarh(interval, charge.measure.quantity.reactive_share)
        if self._asked and solved is self._asked.job:
            self._solved, self._followed_s = self._asked.job.plan, now_s
        plan = self._solved if self._state and self._solved and self._solved.start_s == slot.start_s else None
        if self._asked and self._asked.job.inputs.situation:
            is_late = now_s - self._asked.at_s >= tuning.SOLVER_TIMEOUT_S
            self._is_overdue = plan is None and (self._is_overdue or is_late)

        to_solve = None
        if self._is_due(now_s, resources, load_kwh, plan):
            to_solve = self._ask(now_s, slot, resources, load_kwh)
        assert self._asked
        job, is_solved = self._asked.job, plan is not None
        if plan is None or (plan.level is None and job.inputs.situation):
            plan, is_solved = self._stand_in(now_s, slot, job.inputs), False
        is_outdated = "replan" in self._causes and solved is not job
        proved = None if is_outdated else plan.level if is_solved else self._earlier_curve
        state = self._state
        if not state or state.in_force.plan is not plan or state[1:] != (is_solved, proved, to_solve):
            state = self._state = PlanState(PlanInForce(plan, self._accounts, slot), is_solved, proved, to_solve)
        return state

    def note_causes(self, site: SiteState, setpoints: Sequence[Setpoint], override: Override | None) -> frozenset[str]:
        """Add whatever else has shaped this poll's discharge to the open interval's causes, and return them all."""
        if override:
            self._causes |= {"override"}
        if site.meter is None or site.grid == "gone":
            self._causes |= {"meter"}
        for unit in site.units:
            if not unit.usable or unit.verdict.most_discharge_kw is not None:
                self._causes |= {"storage"}
        for setpoint in setpoints:
            if setpoint.limited_by:
                self._causes |= {setpoint.limited_by}
        return self._causes

    def _resources(self, site: SiteState, interval: IntervalState) -> Resources:
        power_kw, left_kwh = _power_and_energy(site, interval.slot.slots_left * self._hours)
        charged_kwh, recharge = interval.discharged_kwh - interval.storage_kwh, self._accounts.recharge
        drawn_kwh = interval.discharged_kwh - (charged_kwh * recharge.efficiency if recharge else 0.0)
        reach_kw = (interval.storage_kwh + power_kw * interval.remaining_s / 3600) / self._hours
        fuel = self._fuel(site, left_kwh) if self._planner.trades else NO_FUEL
        return Resources(max(left_kwh + drawn_kwh, 0.0), power_kw, reach_kw, fuel)

    def _fuel(self, site: SiteState, left_kwh: float) -> Fuel:
        """Return the fuel cells' part of the resources. `left_kwh` is what a plan may count on from all the units."""
        if not (cells := [unit for unit in site.units if unit.spec.fuel_cell and unit.is_present]):
            return NO_FUEL
        in_tanks_kwh = sum(unit.energy_left_kwh for unit in cells)
        self._fuel_at_open_kwh = max(self._fuel_at_open_kwh, in_tanks_kwh)
        burnt_kwh = self._fuel_at_open_kwh - in_tanks_kwh
        rate_kwh = sum(unit.available_kw for unit in cells) * self._hours
        return Fuel(max(left_kwh - site.battery_kwh, 0.0) + burnt_kwh, rate_kwh)

    def _is_due(self, now_s: float, resources: Resources, load_kwh: float | None, plan: Plan | None) -> bool:
        asked, store = self._asked, self._accounts.store
        if asked is None:
            return True
        if resources.power_kw <= 0:
            return False
        age_s, before = now_s - asked.at_s, asked.resources
        has_changed = resources.power_kw > 2 * before.power_kw or self._prices() != asked.prices
        if age_s >= tuning.REPLAN_EVERY_S:
            has_changed |= abs(resources.at_open_kwh - before.at_open_kwh) > tuning.REPLAN_SHARE * self._usable_kwh
            has_changed |= abs(resources.power_kw - before.power_kw) > tuning.REPLAN_SHARE * store.power_kw
            has_changed |= self._billed_kwh() != asked.billed_kwh
        if has_changed and asked.job.inputs.situation:
            self._causes |= {"replan"}
        if has_changed or load_kwh is None or plan is None or plan.load_kwh is None:
            return has_changed
        return self._followed_s == now_s and self._load_has_moved(age_s, plan, load_kwh)

    def _load_has_moved(self, age_s: float, plan: Plan, load_kwh: float) -> bool:
        """Only the level depends on the load, and only where there is something to shave."""
        assert self._asked and self._slot and plan.load_kwh is not None  # noqa: PT018
        if self._asked.job.inputs.load_kwh is None:
            return True
        load_kwh = self._accounts.as_usual_kwh(self._slot, load_kwh)
        if plan.level is None or max(load_kwh, plan.load_kwh) < plan.level.level_kwh(load_kwh):
            return False
        moved_share = abs(load_kwh - plan.load_kwh) / plan.storage.rate
        return age_s >= tuning.REPLAN_EVERY_S and moved_share * age_s >= tuning.REPLAN_LOAD_SHARE_S

    def _ask(self, now_s: float, slot: Slot, resources: Resources, load_kwh: float | None) -> PlanJob:
        power_kw = resources.power_kw
        if self._asked and self._asked.job.inputs.situation:  # What it has given so far counts toward its rate.
            power_kw = min(max(power_kw, resources.reach_kw), self._accounts.store.power_kw)
        inputs = plan_inputs(
            self._accounts,
            slot,
            resources.at_open_kwh,
            load_kwh,
            trades=self._planner.trades,
            power_kw=power_kw,
            foresee=self._foresee,
            fuel=resources.fuel,
        )
        self._asked = _Asked(PlanJob(self._planner, inputs), now_s, resources, self._billed_kwh(), self._prices())
        return self._asked.job

    def _stand_in(self, now_s: float, slot: Slot, inputs: PlanInputs) -> Plan:
        """Return a plan that needs no solver. For a moment, the last plan may go on selling, but not buying."""
        level = self._stand_in_level(inputs.situation) if inputs.situation else None
        earlier = self._solved
        if earlier and earlier.trades and now_s - self._followed_s <= tuning.SOLVER_TIMEOUT_S:
            selling = earlier.energy._replace(fill_from_surplus_kwh=0.0, fill_from_grid_kwh=0.0)
            return replace(earlier, start_s=slot.start_s, level=level, energy=selling, load_kwh=None)
        return Plan(slot.start_s, inputs.storage, level, inputs.charge_ceiling_kwh, inputs.refill)

    def _stand_in_level(self, situation: Situation) -> LevelCurve:
        if self._held_level_kwh is not None:
            return FlatLevel(situation, max(self._held_level_kwh, situation.least_peak))
        if self._is_overdue:
            return EvenShare(situation)
        # Until the first plan comes, take the level that the store can defend in any case.
        return FlatLevel(situation, max(situation.problem.high - situation.even_share, situation.peak))

    def _billed_kwh(self) -> list[float]:
        return [ledger.billed_kwh(own) for ledger, own in self._active]

    def _prices(self) -> list[object]:
        return [self._accounts.calls, self._accounts.tariff.prices_version]


def _power_and_energy(site: SiteState, hours_left: float) -> tuple[float, float]:
    """Return the kW and the kWh that a plan may count on. If no unit gives anything, the plan is for their return."""
    able = [unit for unit in site.units if unit.is_present and unit.available_kw > 0 and not unit.gives_nothing]
    if not able:
        present = [unit for unit in site.units if unit.is_present]
        return sum(unit.spec.store.power_kw for unit in present), sum(unit.energy_left_kwh for unit in present)
    power_kw = energy_kwh = 0.0
    for unit in able:
        is_weak = len(able) > 1 and unit.available_kw < unit.spec.store.power_kw / 2
        power_kw += unit.available_kw
        energy_kwh += min(unit.energy_left_kwh, unit.available_kw * hours_left) if is_weak else unit.energy_left_kwh
    return power_kw, energy_kwh


def _projected_kvarh(interval: IntervalState, stated_share: float | None) -> float | None:
    """Where the meter gives no reactive power, the tariff may state it as a share of the load."""
    if interval.projected_kvarh is not None or stated_share is None:
        return interval.projected_kvarh
    load_kwh = interval.projected_load_kwh
    return None if load_kwh is None else stated_share * max(load_kwh, 0.0)


def _windows(active: list[tuple[Ledger, Slot]]) -> list[tuple[Ledger, int | None]]:
    return [(ledger, own.window_open_s) for ledger, own in active]
