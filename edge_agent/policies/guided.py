"""Advice from history, clamped to the discharges that are proved to keep a ratio L."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from edge_agent.accounts.ledger import History
from edge_agent.pmd.problem import Problem, widened, yardstick
from edge_agent.pmd.worst_case import least_ratio, worst_need
from edge_agent.policies.advice import advised_discharge, advised_tolerance
from edge_agent.policies.base import Situation
from edge_agent.policies.blocks import MAX_EXACT_SLOTS, InBlocks
from edge_agent.policies.competitive import Anytime

DEFAULT_RATIO_LIMIT = 2.0
SPARE_SHARE = 0.01
"""Of c. It is kept beyond the worst future's need, since a live loop can deliver a little more than it is asked."""

Advice = Callable[[Situation, float], float]


class Guided:
    """The ratio is to the billing period's hindsight optimum, so the earlier days' optimum is its floor.

    Any discharge from d - L x v up to the energy left less the worst future's need at L keeps L.
    Where no discharge can, the least ratio that can be kept takes its place.
    """

    def __init__(self, ratio_limit: float = DEFAULT_RATIO_LIMIT, advice: Advice = advised_discharge) -> None:
        self._limit = ratio_limit
        self._advice = advice
        self._anytime = InBlocks(Anytime())

    def level(self, situation: Situation, demand: float) -> float:
        history, demand = _enough(situation), max(demand, 0.0)
        if history is None:
            return self._anytime.level(situation, demand)
        advised = self._advice(situation, demand)
        least, most = self._safe_range(situation, history, demand, advised)
        return max(demand - max(min(advised, most), least), situation.least_peak)

    def tolerated(self, situation: Situation, demand: float) -> float:
        if (history := _enough(situation)) is None:
            return 0.0
        seen = (*situation.past, demand)
        allowed = self._limit * yardstick(_over_the_period(situation, history, seen), seen)
        return min(advised_tolerance(situation), allowed)

    def idle_up_to(self, situation: Situation) -> float:
        return situation.least_peak

    def ratio(self, situation: Situation) -> float | None:
        history = _enough(situation)
        if history is None or situation.slots_left > MAX_EXACT_SLOTS:
            return self._anytime.ratio(situation)
        problem = _over_the_period(situation, history, situation.past)
        return max(self._limit, least_ratio(problem, situation.past, situation.energy_left))

    def _safe_range(self, situation: Situation, history: History, demand: float, advised: float) -> tuple[float, float]:
        energy_left, seen = situation.energy_left, (*situation.past, demand)
        problem = _over_the_period(situation, history, seen)
        # No later slot has to go under the peak that is already set.
        relieved = replace(problem, floor=max(problem.floor, situation.peak / self._limit))
        allowed = self._limit * yardstick(relieved, seen)
        if allowed >= problem.high or situation.slots_left > MAX_EXACT_SLOTS:
            return 0.0, energy_left
        if advised <= 0 and demand <= allowed:  # Then the most does not matter, which spares a solve.
            return 0.0, 0.0
        least, most = max(demand - allowed, 0.0), energy_left - worst_need(relieved, seen, self._limit)
        if least > most:
            ratio = least_ratio(problem, seen, energy_left, demand)
            least = most = max(demand - ratio * yardstick(problem, seen), 0.0)
        return least, max(least, most - SPARE_SHARE * problem.capacity)


def _enough(situation: Situation) -> History | None:
    return situation.history if situation.has_history else None


def _over_the_period(situation: Situation, history: History, seen: tuple[float, ...]) -> Problem:
    problem = widened(situation.problem, seen)
    return replace(problem, floor=max(problem.floor, history.period_optimum))
