"""Runs a policy where several demand charges apply."""

from __future__ import annotations

from edge_agent.policies.advice import advised_discharge
from edge_agent.policies.base import Policy, Situation, as_tolerant


class ForEachCharge:
    """A simple rule, applied to each charge on its own. The lowest level wins."""

    def __init__(self, rule: Policy) -> None:
        self._rule = rule

    def level(self, situation: Situation, demand: float) -> float:
        return min(self._rule.level(each, demand) for each in (situation, *situation.others))

    def idle_up_to(self, situation: Situation) -> float:
        return min(self._rule.idle_up_to(each) for each in (situation, *situation.others))

    def ratio(self, situation: Situation) -> float | None:
        return None


class ForTheLeadCharge:
    """A policy with a bound. It decides in the hours of the charge that the bound covers, and advice in the rest."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._tolerant = as_tolerant(policy)

    def level(self, situation: Situation, demand: float) -> float:
        if situation.is_lead or not situation.has_history:
            return self._policy.level(situation, demand)
        return max(demand - advised_discharge(situation, max(demand, 0.0)), situation.least_peak)

    def allowed(self, situation: Situation, demand: float) -> float:
        return self._tolerant.allowed(situation, demand) if self._tolerant else 0.0

    def tolerated(self, situation: Situation) -> float:
        return self._tolerant.tolerated(situation) if self._tolerant else 0.0

    def idle_up_to(self, situation: Situation) -> float:
        return self._policy.idle_up_to(situation) if situation.is_lead else situation.least_peak

    def ratio(self, situation: Situation) -> float | None:
        return self._policy.ratio(situation) if situation.is_lead else None
