"""Plans a window of very many intervals in blocks, because the exact solver would be too slow."""

from __future__ import annotations

import math
from statistics import fmean

from edge_agent.pmd import Problem
from edge_agent.policies.base import Policy, Situation

MAX_EXACT_SLOTS = 100
"""A whole day of quarter hours, with room for the day on which the clocks go back."""


class InBlocks:
    """Runs `policy` as it is for up to MAX_EXACT_SLOTS intervals ahead, and on blocks beyond that.

    A block takes this interval's demand to last for the whole block. That is an approximation,
    so no ratio is promised until few enough intervals are left.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def level(self, situation: Situation, demand: float) -> float:
        size = math.ceil(situation.slots_left / MAX_EXACT_SLOTS)
        return self._policy.level(situation if size == 1 else _coarse(situation, size), demand)

    def idle_up_to(self, situation: Situation) -> float:
        return self._policy.idle_up_to(situation)

    def ratio(self, situation: Situation) -> float | None:
        return self._policy.ratio(situation) if situation.slots_left <= MAX_EXACT_SLOTS else None


def _coarse(situation: Situation, size: int) -> Situation:
    """The same window with `size` intervals to a slot. Dividing the energies keeps the other units."""
    fine = situation.problem
    ranked = sorted(situation.past, reverse=True)
    past = tuple(fmean(ranked[first : first + size]) for first in range(0, len(ranked) - size + 1, size))
    slots = len(past) + math.ceil(situation.slots_left / size)
    problem = Problem(slots, fine.capacity / size, fine.rate, fine.low, fine.high, fine.floor)
    return Situation(problem, past, situation.energy_left / size, situation.peak)
