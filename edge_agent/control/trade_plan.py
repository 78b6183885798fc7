"""One solve of the economic policy: the open interval's orders, and the day ahead for people to see."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from edge_agent.control.plan import Plan
from edge_agent.policies.base import Situation
from edge_agent.policies.day_ahead import DayAhead, day_ahead
from edge_agent.policies.economic import Economic
from edge_agent.policies.orders import Orders
from edge_agent.policies.prospect import Prospect


class TradePlan:
    """Like a `Plan`, it solves what is first needed, unless `solve` was called on another thread."""

    def __init__(self, start_s: int, policy: Economic, prospect: Prospect, load_kwh: float) -> None:
        self.start_s, self.policy, self.prospect = start_s, policy, prospect
        self.load_kwh = load_kwh
        """What the interval was heading for when it was asked."""
        self.shaving = Plan(start_s, _OneLevel(self), prospect.situation) if prospect.situation else None

    @cached_property
    def orders(self) -> Orders:
        return self.policy.orders(self.prospect, self.load_kwh)

    @cached_property
    def day_ahead(self) -> DayAhead:
        return day_ahead(self.policy, self.prospect, self.orders, self.load_kwh)

    def solve(self, still_wanted: Callable[[], bool] = lambda: True) -> bool:
        _ = self.day_ahead
        return self.shaving.solve(still_wanted) if self.shaving else True


class _OneLevel:
    """The orders as a policy, so that they are steered to like any other."""

    def __init__(self, plan: TradePlan) -> None:
        self._plan = plan
        self._tolerated: float | None = None

    def level(self, situation: Situation, demand: float) -> float:
        return self._plan.orders.level

    def idle_up_to(self, situation: Situation) -> float:
        return 0.0

    def ratio(self, situation: Situation) -> float | None:
        return self._plan.policy.ratio(situation)

    def tolerated(self, situation: Situation, demand: float) -> float:
        if self._tolerated is None:  # It hardly moves with the demand, and is asked for in every poll.
            self._tolerated = self._plan.policy.tolerated(situation, max(self._plan.load_kwh, 0.0))
        return self._tolerated
