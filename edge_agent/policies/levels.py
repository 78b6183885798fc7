"""The import that a billed interval is held to, for each demand that it may end at. Quantities are in kWh."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property

from edge_agent.policies.base import Policy, Situation, as_tolerant

CELLS = 16
"""The curve is solved at this many steps between the idle demand and the upper bound."""
BEYOND_BOUNDS = (1.05, 1.15, 1.4, 2.0, 4.0)
"""It is also solved at these multiples of the upper bound."""


class LevelCurve(ABC):
    """Each figure is solved when it is first needed, which suits a back-test.

    The daemon calls `solve` on another thread first, so that its poll loop never waits for a solver.
    A curve without a `policy` stands in for a plan that is not ready, and promises nothing.
    """

    def __init__(self, situation: Situation, policy: Policy | None = None) -> None:
        self.situation = situation
        self._policy = policy
        self._tolerant = as_tolerant(policy)

    @abstractmethod
    def level_kwh(self, demand_kwh: float) -> float:
        """Return the import to allow if the interval's demand ends at `demand_kwh`."""

    def allowed_kwh(self, demand_kwh: float) -> float:
        """See `Tolerant.allowed`. It is zero where none of the discharge is a mere preference."""
        return self._tolerant.allowed(self.situation, demand_kwh) if self._tolerant else 0.0

    @cached_property
    def tolerated_kwh(self) -> float:
        """See `Tolerant.tolerated`."""
        return self._tolerant.tolerated(self.situation) if self._tolerant else 0.0

    @cached_property
    def ratio(self) -> float | None:
        """See `Policy.ratio`."""
        return self._policy.ratio(self.situation) if self._policy else None

    @property
    def known_ratio(self) -> float | None:
        """The ratio if it has been worked out, so that asking for it never costs a solve."""
        return self.ratio if "ratio" in vars(self) else None

    def solve(self, still_wanted: Callable[[], bool]) -> bool:
        """Do all the solving now. Return False if it was given up as no longer wanted."""
        _ = self.ratio
        return True


class FlatLevel(LevelCurve):
    """One level, which was chosen for an expected demand of `demand_kwh`."""

    def __init__(
        self, situation: Situation, level_kwh: float, policy: Policy | None = None, demand_kwh: float = 0.0
    ) -> None:
        super().__init__(situation, policy)
        self._level_kwh, self._demand_kwh = level_kwh, demand_kwh
        self._allowed_kwh: float | None = None

    def level_kwh(self, demand_kwh: float) -> float:
        return self._level_kwh

    def allowed_kwh(self, demand_kwh: float) -> float:
        if self._allowed_kwh is None:  # It hardly moves with the demand, and is asked for in every poll.
            self._allowed_kwh = super().allowed_kwh(self._demand_kwh)
        return self._allowed_kwh


class EvenShare(LevelCurve):
    """Each interval that is left may spend an equal share of the energy."""

    def level_kwh(self, demand_kwh: float) -> float:
        return max(demand_kwh - self.situation.even_share, self.situation.least_peak)


class InterpolatedLevel(LevelCurve):
    """A policy's level, solved at fixed demands and linear between them."""

    def __init__(self, situation: Situation, policy: Policy) -> None:
        super().__init__(situation, policy)
        self._level_of = policy.level
        self._idle_kwh = idle = policy.idle_up_to(situation)
        top = max(situation.problem.high, idle, *situation.past)
        inside = [idle + (top - idle) * cell / CELLS for cell in range(CELLS + 1)]
        self._demands = sorted({*inside, *(top * factor for factor in BEYOND_BOUNDS)})
        self._levels: dict[int, float] = {}

    def level_kwh(self, demand_kwh: float) -> float:
        if demand_kwh <= self._idle_kwh:
            return self._idle_kwh
        index = bisect_right(self._demands, demand_kwh) - 1
        left, level = self._demands[index], self._level_at(index)
        if index + 1 == len(self._demands):
            return level + demand_kwh - left
        share = (demand_kwh - left) / (self._demands[index + 1] - left)
        return level + share * (self._level_at(index + 1) - level)

    def solve(self, still_wanted: Callable[[], bool]) -> bool:
        for index in range(len(self._demands)):
            if not still_wanted():
                return False
            self._level_at(index)
        return super().solve(still_wanted)

    def _level_at(self, index: int) -> float:
        if index not in self._levels:
            self._levels[index] = self._level_of(self.situation, self._demands[index])
        return self._levels[index]
