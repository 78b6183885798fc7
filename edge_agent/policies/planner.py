"""The interface that the control loop and the back-test plan through, and the planner that only shaves and refills."""

from __future__ import annotations

import math
from typing import Protocol

from edge_agent.accounts.accounts import Accounts
from edge_agent.policies.base import Policy
from edge_agent.policies.inputs import PlanInputs
from edge_agent.policies.levels import FlatLevel, InterpolatedLevel, LevelCurve
from edge_agent.policies.plan import Plan
from edge_agent.tariff.charge import Slot


class Planner(Protocol):
    trades: bool
    """Whether it weighs the prices of energy and of called events. Only then are they gathered for it."""

    def plan(self, inputs: PlanInputs) -> Plan:
        """Plan the open interval. This may run on another thread."""

    def idle_up_to_kwh(self, accounts: Accounts, slot: Slot) -> float:
        """Return a load up to which a full store surely stays idle. It spares a back-test most of its plans."""


class LevelPlanner:
    """Shaves to a policy's level, refills under the peak that is already set, and never sells."""

    trades = False

    def __init__(self, policy: Policy, spends_under_the_peak: bool = False, follows_advice: bool = False) -> None:
        self.policy = policy
        self._spends_under_the_peak, self._follows_advice = spends_under_the_peak, follows_advice

    def plan(self, inputs: PlanInputs) -> Plan:
        is_advised = self._follows_advice and inputs.situation is not None and inputs.situation.has_history
        level, ceiling_kwh = self._level(inputs), inputs.charge_ceiling_kwh
        return Plan(inputs.start_s, inputs.storage, level, ceiling_kwh, inputs.refill, counts_on_headroom=is_advised)

    def idle_up_to_kwh(self, accounts: Accounts, slot: Slot) -> float:
        if slot.window_open_s is None:
            return math.inf
        if self._spends_under_the_peak:
            return 0.0
        free_kwh = min(ledger.free_kwh(own) for ledger, own in accounts.active(slot))
        return accounts.held_level_kwh(slot, free_kwh, 0.0)

    def _level(self, inputs: PlanInputs) -> LevelCurve | None:
        situation, demand_kwh = inputs.situation, inputs.load_kwh
        if situation is None:
            return None
        if demand_kwh is None or not inputs.load_is_known:
            return InterpolatedLevel(situation, self.policy)
        idle_kwh = self.policy.idle_up_to(situation)
        level_kwh = self.policy.level(situation, demand_kwh) if demand_kwh > idle_kwh else idle_kwh
        return FlatLevel(situation, level_kwh, self.policy, demand_kwh)
