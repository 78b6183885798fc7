"""Which plan the open interval follows, when to ask for a new one, and what to hold without one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import Ledger
from edge_agent.control.plan import Plan, Solvable
from edge_agent.policies.base import Policy, Situation
from edge_agent.policies.guarantee import best_possible_kwh
from edge_agent.policies.recharging import ceiling_kw
from edge_agent.policies.situations import Foresee, situation_at
from edge_agent.tariff.charge import Slot

REPLAN_SHARE = 0.03
"""A change of this share in c or in the rate limit, as when the state of charge jumps, calls for a new plan."""
SOLVER_PATIENCE_S = 20.0
REPLAN_EVERY_S = 15.0
GIVE_BACK_SHARE = 0.01
"""An interval that has charged is steered back to this far under its ceiling, if the load then rises."""


@dataclass(frozen=True)
class Outcome:
    """What the agent aimed at in a closed interval, given the demand that it ended at, and why."""

    charge: str
    start_s: int
    level_kwh: float
    target_kwh: float
    energy_left_kwh: float
    peak_before_kwh: float
    hindsight_kwh: float
    low_kwh: float
    high_kwh: float
    solved: bool
    """False if the last level was held instead."""
    ratio: float | None
    causes: str
    """Whatever else shaped the discharge, separated by commas."""


class Means(NamedTuple):
    """What the storage has for the open interval. `at_open_kwh` and `reach_kw` include what it has given so far."""

    at_open_kwh: float
    power_kw: float
    reach_kw: float
    """The most that the interval can average."""


class Planner:
    def __init__(self, accounts: Accounts, policy: Policy) -> None:
        self.asked: Plan | None = None
        """This interval's latest plan, solved or not."""
        self.plan: Plan | None = None
        """This interval's latest solved plan."""
        self.earlier_plan: Plan | None = None
        """The plan that the previous interval of this window followed."""
        self.causes: set[str] = set()
        self.free_kwh = 0.0
        """The import up to which recharging may take this billed interval."""
        self.foresee: Foresee | None = None
        """For a back-test of a policy that sees the future."""
        self._accounts = accounts
        self._policy = policy
        self._slot: Slot | None = None
        self._asked_s = -math.inf
        self._asked_with = Means(0.0, 0.0, 0.0)
        self._asked_billed_kwh: list[float] = []
        self._active: list[tuple[Ledger, Slot]] = []
        self._held_level_kwh: float | None = None
        self._is_overdue = False

    def enter(self, slot: Slot, closed: Interval | None) -> Outcome | None:
        """Move to `slot`. Returns the outcome of `closed`, the interval that was open until now."""
        outcome = self.outcome(closed.demand_kwh) if closed else None
        if closed and outcome and (outcome.solved or self._held_level_kwh is not None):
            self._held_level_kwh = self._planned_kwh(closed.demand_kwh)
        self.earlier_plan, self.plan, self.asked, self.causes = self.plan, None, None, set()
        left, self._active = self._active, self._accounts.active(slot)
        if [(each, own.window_open_s) for each, own in left] != [
            (each, own.window_open_s) for each, own in self._active
        ]:
            self._held_level_kwh = self.earlier_plan = None
        self._slot = slot
        return outcome

    def start_over(self) -> None:
        """The accounts have been worked out again, so no earlier plan or level holds."""
        self.plan = self.asked = self.earlier_plan = self._held_level_kwh = None

    def outcome(self, demand_kwh: float) -> Outcome | None:
        """If the open interval ends at `demand_kwh`."""
        if not (self.asked and self._slot):
            return None
        situation, ratio = self.asked.situation, self.plan.known_ratio if self.plan else None
        ledger, own = self._accounts.governing(self._slot)
        return Outcome(
            ledger.charge.name,
            self._slot.start_s,
            self.level_kwh(demand_kwh),
            self.discharge_kwh(demand_kwh),
            situation.energy_left,
            situation.least_peak,
            best_possible_kwh(ledger, own, situation),
            situation.problem.low,
            situation.problem.high,
            self.plan is not None,
            ratio if ratio and math.isfinite(ratio) else None,
            ",".join(sorted(self.causes)),
        )

    def update(self, now_s: float, solved: Solvable | None, means: Means, load_kwh: float | None) -> Solvable | None:
        """Returns a plan to solve, if one is due. `load_kwh` is what the interval is heading for."""
        if solved is self.asked:
            self.plan = self.asked
        self._note_lateness(now_s)
        slot, accounts = self._slot, self._accounts
        if slot is None or slot.window_open_s is None or means.power_kw <= 0:
            return None
        if self.asked:
            if not self._has_changed(now_s, means):
                return None
            self.causes.add("replan")
        fresh = situation_at(
            accounts, slot, means.at_open_kwh, self._rate_kw(means, self.asked is not None), self.foresee
        )
        if fresh is None:
            return None
        if fresh.outlook:
            fresh.outlook()
        self.free_kwh = (ceiling_kw(accounts, slot) or 0.0) * (1 - GIVE_BACK_SHARE) * accounts.charge.interval_h
        self.asked = Plan(slot.start_s, self._policy, fresh)
        self._note_asking(now_s, means)
        return self.asked

    def level_kwh(self, demand_kwh: float) -> float:
        """The import to allow if the interval ends at `demand_kwh`. Needs `asked`."""
        assert self._slot
        return self._accounts.allowed_kwh(self._slot, self._planned_kwh(demand_kwh))

    def _planned_kwh(self, demand_kwh: float) -> float:
        assert self._slot
        demand_kwh = self._accounts.as_usual_kwh(self._slot, demand_kwh)
        if self.plan:
            return self.plan.level_kwh(demand_kwh)
        situation = self._situation
        if self._held_level_kwh is not None:
            return max(self._held_level_kwh, situation.least_peak)
        sure_kwh = min(situation.problem.rate, situation.energy_left / situation.slots_left)
        if self._is_overdue:  # With no solver and no level to hold, each interval may have its share of the energy.
            return max(demand_kwh - sure_kwh, situation.least_peak)
        # Until the first plan comes, take the level that the store can defend in any case.
        return max(situation.problem.high - sure_kwh, situation.peak)

    def discharge_kwh(self, demand_kwh: float) -> float:
        return self._situation.discharge(demand_kwh, self.level_kwh(demand_kwh))

    def guarded_kwh(self, demand_kwh: float) -> float:
        """The part of the discharge that must stay within reach, in case a sudden rise ends at `demand_kwh`."""
        excess_kwh = demand_kwh - (self.plan.tolerated_kwh(demand_kwh) if self.plan else 0.0)
        return min(self.discharge_kwh(demand_kwh), excess_kwh) if excess_kwh > 0 else 0.0

    def _note_lateness(self, now_s: float) -> None:
        if self.asked:
            self._is_overdue = self.plan is None and (self._is_overdue or now_s - self._asked_s >= SOLVER_PATIENCE_S)

    def _note_asking(self, now_s: float, means: Means) -> None:
        self._asked_s, self._asked_with, self._asked_billed_kwh = now_s, means, self._billed_kwh()

    def _has_changed(self, now_s: float, means: Means) -> bool:
        """Since the latest plan was asked for."""
        before, store = self._asked_with, self._accounts.store
        if means.power_kw > 2 * before.power_kw:  # A unit is back.
            return True
        return now_s - self._asked_s >= REPLAN_EVERY_S and (
            abs(means.at_open_kwh - before.at_open_kwh) > REPLAN_SHARE * store.usable_kwh
            or abs(means.power_kw - before.power_kw) > REPLAN_SHARE * store.power_kw
            or self._billed_kwh() != self._asked_billed_kwh
        )

    def _rate_kw(self, means: Means, is_under_way: bool) -> float:
        return (
            min(max(means.power_kw, means.reach_kw), self._accounts.store.power_kw) if is_under_way else means.power_kw
        )

    def _billed_kwh(self) -> list[float]:
        return [ledger.billed_kwh(own) for ledger, own in self._active]

    @property
    def _situation(self) -> Situation:
        assert self.asked
        return self.asked.situation
