"""The discharges that are proved to keep a ratio L. Any advice can be clamped to them.

The ratio is to the billing period's hindsight optimum v, so the earlier days' optimum is its floor. Any discharge from
d - L x v up to the energy left less the worst future's need at L keeps L. Where no discharge can, the least ratio that
can be kept takes its place.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from edge_agent.pmd.problem import Problem, widened, yardstick
from edge_agent.pmd.worst_case import least_ratio, worst_need
from edge_agent.policies.base import Situation
from edge_agent.policies.blocks import MAX_EXACT_SLOTS

DEFAULT_RATIO_LIMIT = 2.0
SPARE_SHARE = 0.01
"""Of c. It is kept beyond the worst future's need, since a live loop can deliver a little more than it is asked."""
SOLVES_A_WINDOW, FLOOR_STEPS = 4, 16


class Clamp:
    """For a situation that has history."""

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def allowed(self, situation: Situation, demand: float) -> float:
        """The import that keeps L in this interval."""
        seen = (*situation.past, demand)
        return self.limit * yardstick(_over_the_period(situation, seen), seen)

    def ratio(self, situation: Situation) -> float:
        problem = _over_the_period(situation, situation.past)
        if self._needs_nothing(problem, yardstick(problem, situation.past)):
            return self.limit
        return max(self.limit, least_ratio(problem, situation.past, situation.energy_left))

    def clamped(self, situation: Situation, demand: float, advised: float) -> float:
        energy_left, seen = situation.energy_left, (*situation.past, demand)
        problem = _over_the_period(situation, seen)
        relieved = self._relieved(situation, problem)
        optimum = yardstick(relieved, seen)
        least = max(demand - self.limit * optimum, 0.0)
        if self._needs_nothing(problem, optimum) or situation.slots_left > MAX_EXACT_SLOTS:
            return max(min(advised, energy_left), 0.0)
        if advised <= 0 and least == 0:  # Then the most does not matter, which spares a solve.
            return 0.0
        if (
            least <= advised <= energy_left - self.kept(situation)
            and problem.high == situation.problem.high
            and problem.low == situation.problem.low
        ):
            return advised
        most = energy_left - worst_need(relieved, seen, self.limit)
        if least > max(most, 0.0):
            return max(demand - least_ratio(problem, seen, energy_left, demand) * yardstick(problem, seen), 0.0)
        return max(min(advised, most - SPARE_SHARE * problem.capacity), least)

    def kept(self, situation: Situation) -> float:
        """Energy that surely keeps L from the open interval on; a full store, if that may not.

        The need only falls as the window goes on, so one that was solved a little earlier serves.
        """
        if not situation.has_history:
            return situation.problem.capacity
        past = situation.past
        problem = self._relieved(situation, _over_the_period(situation, past))
        if self._needs_nothing(problem, yardstick(problem, past)):
            return 0.0
        if situation.slots_left > MAX_EXACT_SLOTS:
            return problem.capacity
        earlier = past[: len(past) - len(past) % math.ceil(problem.slots / SOLVES_A_WINDOW)]
        # No demand above `high` needs anything, and a lower floor only adds to the need. So many days share a solve.
        step = problem.rate / FLOOR_STEPS
        high = problem.rate * self.limit / (self.limit - 1) if self.limit > 1 else problem.high
        harder = problem if high > problem.high else replace(problem, high=max([high, *past]))
        harder = replace(
            harder, low=0.0 if problem.low < step else problem.low, floor=problem.floor // step * step or problem.floor
        )
        return min(_worst_need(harder, earlier, self.limit) + SPARE_SHARE * problem.capacity, problem.capacity)

    def _relieved(self, situation: Situation, problem: Problem) -> Problem:
        """No later slot has to go under the peak that is already set."""
        return replace(problem, floor=max(problem.floor, situation.peak / self.limit))

    def _needs_nothing(self, problem: Problem, optimum: float) -> bool:
        """A demand x lifts the optimum to x - rate at least. So once (L - 1) v is past the rate, none is above L v."""
        return self.limit * optimum >= problem.high or (self.limit - 1) * optimum >= problem.rate


_worst_need = lru_cache(maxsize=64)(worst_need)


def _over_the_period(situation: Situation, seen: Sequence[float]) -> Problem:
    assert situation.history
    problem = widened(situation.problem, seen)
    return replace(problem, floor=max(problem.floor, situation.history.period_optimum))
