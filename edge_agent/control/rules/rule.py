"""This is what every rule is given, and what it must offer."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from edge_agent.control.override import Override
from edge_agent.control.request import Request
from edge_agent.control.state import FormerTime, IntervalState, PollTime, SiteState
from edge_agent.policies.plan import PlanInForce


class RuleInputs(NamedTuple):
    time: PollTime
    site: SiteState
    interval: IntervalState
    former: FormerTime | None
    in_force: PlanInForce
    override: Override | None

    @property
    def load_kw(self) -> float:
        """The load is known to every rule below `MeterSafety`, since that rule's request is final without one."""
        load_kw = self.site.load_kw
        assert load_kw is not None
        return load_kw

    @property
    def high_kw(self) -> float | None:
        """This is the upper demand bound. It is None unless the interval is being shaved."""
        plan, accounts, _ = self.in_force
        return plan.level.situation.problem.high / accounts.charge.interval_h if plan.level else None


class Rule(Protocol):
    def request(self, inputs: RuleInputs) -> Request | None:
        """Return None to leave this poll to the other rules."""
