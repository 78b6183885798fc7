"""A policy's answer for one interval, as a curve over the demands that the interval may end at."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

from edge_agent.policies.base import Policy, Situation, Tolerant

CELLS = 16
_BEYOND_BOUNDS = (1.05, 1.15, 1.4, 2.0, 4.0)


class Solvable(Protocol):
    def solve(self, still_wanted: Callable[[], bool] = ...) -> bool:
        """Do all the solving now. False if it was given up as no longer wanted."""


class Plan:
    """The level is solved at fixed demands and is linear between them.

    Each point is solved when first needed, which suits a back-test. The daemon calls `solve` on
    another thread first, so that its poll loop only ever interpolates.
    """

    def __init__(self, start_s: int, policy: Policy, situation: Situation) -> None:
        self.start_s = start_s
        self.situation = situation
        self._policy = policy
        self._tolerant = policy if isinstance(policy, Tolerant) else None
        self._idle_kwh = idle = policy.idle_up_to(situation)
        top = max(situation.problem.high, idle, *situation.past)
        inside = [idle + (top - idle) * cell / CELLS for cell in range(CELLS + 1)]
        self._demands = sorted({*inside, *(top * factor for factor in _BEYOND_BOUNDS)})
        self._levels: dict[int, float] = {}

    @cached_property
    def ratio(self) -> float | None:
        """See `Policy.ratio`."""
        return self._policy.ratio(self.situation)

    @property
    def known_ratio(self) -> float | None:
        """The ratio if it has been worked out, so that asking for it never costs a solve."""
        return self.ratio if "ratio" in vars(self) else None

    def solve(self, still_wanted: Callable[[], bool] = lambda: True) -> bool:
        for index in range(len(self._demands)):
            if not still_wanted():
                return False
            self._level_at(index)
        _ = self.ratio
        return True

    def level_kwh(self, demand_kwh: float) -> float:
        if demand_kwh <= self._idle_kwh:
            return self._idle_kwh
        index = bisect_right(self._demands, demand_kwh) - 1
        left, level = self._demands[index], self._level_at(index)
        if index + 1 == len(self._demands):
            return level + demand_kwh - left
        share = (demand_kwh - left) / (self._demands[index + 1] - left)
        return level + share * (self._level_at(index + 1) - level)

    def tolerated_kwh(self, demand_kwh: float) -> float:
        """See `Tolerant`. It needs no solve."""
        return self._tolerant.tolerated(self.situation, demand_kwh) if self._tolerant else 0.0

    def _level_at(self, index: int) -> float:
        if index not in self._levels:
            self._levels[index] = self._policy.level(self.situation, self._demands[index])
        return self._levels[index]
