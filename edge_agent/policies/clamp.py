"""The discharges that are proved to keep a ratio L. Any advice can be clamped to them. In kWh per interval.

The ratio is to max(v, F), where v is the billing period's offline peak and F is a floor. Any discharge from
d - L x max(v, F) up to the energy left less the worst future's need at L keeps L. Where no discharge can, the least
ratio that can be kept takes its place.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from edge_agent.pmd.problem import Problem, widened, yardstick
from edge_agent.pmd.worst_case import least_ratio, worst_need
from edge_agent.policies.base import Situation
from edge_agent.policies.blocks import MAX_EXACT_SLOTS
from edge_agent.tuning import planning as tuning

SPARE_SHARE = 0.01
"""This share of c is kept beyond the worst future's need, since a live loop can deliver more than it is asked."""
SOLVES_A_WINDOW = 4
FLOOR_STEPS = 16
"""`kept` rounds its floor down to this fraction of the rate, so that many days share one solve."""
LONGEST_CHEAP_SLOTS = 60
"""In a longer window, the worst future needs nearly all of the store at any useful ratio."""


class Limit(NamedTuple):
    """A ratio L, and the floor F that history gives it."""

    ratio: float
    floor: float = 0.0


@lru_cache(maxsize=32)
def limit_from_history(last_period: Problem) -> Limit | None:
    """Choose the guarantee from the last period and the storage's size. Return None if no useful one is cheap.

        F = FLOOR_OF_LAST_PERIOD x the last period's offline peak
        L = 1 + slack x rate / F

    No storage at all is within a slack of 1, since the offline peak is at most one rate under the load's.
    """
    floor, rate = tuning.FLOOR_OF_LAST_PERIOD * last_period.floor, last_period.rate
    if floor <= 0 or last_period.slots > LONGEST_CHEAP_SLOTS:
        return None
    affordable = least_ratio(replace(last_period, floor=floor), (), tuning.WORST_NEED_SHARE * last_period.capacity)
    ratio = max(affordable, 1 + tuning.LEAST_SLACK * rate / floor)
    return Limit(ratio, floor) if ratio <= 1 + tuning.USEFUL_SLACK * rate / floor else None


class Clamp:
    """For a situation that has history. Without a `ratio_limit`, it chooses the limit for each billing period."""

    def __init__(self, ratio_limit: float | None) -> None:
        self._given = None if ratio_limit is None else Limit(ratio_limit)

    def limit(self, situation: Situation) -> Limit | None:
        """Return None where nothing is guaranteed beyond what the storage's rating gives. Nothing is then clamped."""
        if self._given or not (situation.stands_alone and situation.last_period):
            return self._given
        return limit_from_history(situation.last_period)

    def allowed(self, situation: Situation, demand: float) -> float:
        """Return the import that keeps L in this interval."""
        if (limit := self.limit(situation)) is None:
            return math.inf
        seen = (*situation.past, demand)
        return limit.ratio * yardstick(_over_the_period(situation, seen, limit.floor), seen)

    def ratio(self, situation: Situation) -> float:
        """See `Policy.ratio`. It is measured against v alone, so it is above L while v is under F."""
        past, limit = situation.past, self.limit(situation)
        optimum = yardstick(_over_the_period(situation, past, 0.0), past)
        if limit is None:
            return 1 + situation.problem.rate / optimum
        problem = _over_the_period(situation, past, limit.floor)
        floored, ratio = yardstick(problem, past), limit.ratio
        if not _needs_nothing(problem, ratio, floored):
            ratio = max(ratio, least_ratio(problem, past, situation.energy_left))
        return ratio * (floored / optimum)

    def clamped(self, situation: Situation, demand: float, advised: float) -> float:
        energy_left, seen = situation.energy_left, (*situation.past, demand)
        if (limit := self.limit(situation)) is None or situation.slots_left > MAX_EXACT_SLOTS:
            return max(min(advised, energy_left), 0.0)
        problem = _over_the_period(situation, seen, limit.floor)
        relieved = _relieved(situation, problem, limit.ratio)
        optimum = yardstick(relieved, seen)
        least = max(demand - limit.ratio * optimum, 0.0)
        if _needs_nothing(problem, limit.ratio, optimum):
            return max(min(advised, energy_left), 0.0)
        if advised <= 0 and least == 0:  # Then the most does not matter, which spares a solve.
            return 0.0
        is_within_bounds = (problem.low, problem.high) == (situation.problem.low, situation.problem.high)
        if is_within_bounds and least <= advised <= energy_left - self.kept(situation):
            return advised
        most = energy_left - worst_need(relieved, seen, limit.ratio)
        if least > max(most, 0.0):
            return max(demand - least_ratio(problem, seen, energy_left, demand) * yardstick(problem, seen), 0.0)
        return max(min(advised, most - SPARE_SHARE * problem.capacity), least)

    def kept(self, situation: Situation) -> float:
        """Return energy that surely keeps L from the open interval on, or a full store if even that may not.

        The need only falls as the window goes on, so one that was solved a little earlier serves.
        """
        if not situation.has_history:
            return situation.problem.capacity if self._given or situation.stands_alone else 0.0
        if (limit := self.limit(situation)) is None:
            return 0.0
        past, ratio = situation.past, limit.ratio
        problem = _relieved(situation, _over_the_period(situation, past, limit.floor), ratio)
        if _needs_nothing(problem, ratio, yardstick(problem, past)):
            return 0.0
        if situation.slots_left > MAX_EXACT_SLOTS:
            return problem.capacity
        earlier = past[: len(past) - len(past) % math.ceil(problem.slots / SOLVES_A_WINDOW)]
        # No demand above `high` needs anything, and a lower floor only adds to the need. So many days share a solve.
        step = problem.rate / FLOOR_STEPS
        high = problem.rate * ratio / (ratio - 1) if ratio > 1 else problem.high
        harder = problem if high > problem.high else replace(problem, high=max([high, *past]))
        harder = replace(
            harder, low=0.0 if problem.low < step else problem.low, floor=problem.floor // step * step or problem.floor
        )
        return min(_worst_need(harder, earlier, ratio) + SPARE_SHARE * problem.capacity, problem.capacity)


_worst_need = lru_cache(maxsize=64)(worst_need)


def _over_the_period(situation: Situation, seen: Sequence[float], floor: float) -> Problem:
    assert situation.history
    problem = widened(situation.problem, seen)
    return replace(problem, floor=max(problem.floor, situation.history.period_optimum, floor))


def _relieved(situation: Situation, problem: Problem, ratio: float) -> Problem:
    """No later slot has to go under the peak that is already set."""
    return replace(problem, floor=max(problem.floor, situation.peak / ratio))


def _needs_nothing(problem: Problem, ratio: float, optimum: float) -> bool:
    """A demand x lifts the optimum v to x - rate at least. So once (L - 1) v is past the rate, none is above L v."""
    return ratio * optimum >= problem.high or (ratio - 1) * optimum >= problem.rate
