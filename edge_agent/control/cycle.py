"""A `Snapshot` goes into the control step, and a `Cycle` comes out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.outcome import Outcome
from edge_agent.control.compensator import Reactive
from edge_agent.control.override import Override
from edge_agent.control.readings import Command, MeterReading, StorageReading
from edge_agent.control.request import Request, Target
from edge_agent.control.scheduler import PlanJob, PlanState
from edge_agent.control.state import Calendar, IntervalState, PollTime, SiteState
from edge_agent.control.units.unit import Setpoint
from edge_agent.policies.base import Situation


class Snapshot(NamedTuple):
    """This is the inputs of one poll. `plan` is the latest job that has been solved."""

    utc_s: float
    monotonic_s: float
    meter: MeterReading | None
    storage: Sequence[StorageReading | None]
    plan: PlanJob | None = None
    override: Override | None = None


class Cycle(NamedTuple):
    """This is every value that one poll produced, in the order of the stages.

    Attributes:
        time: It is None only in the blank cycle that a controller holds before its first poll.
        interval: It is None while the wall clock is not set.
        recorded: These intervals were closed, or filled in, in this poll.
        clock_came_back: Whatever was dated while the clock was away is wrong, and `recorded` replaces it.
        plan: It is None without an interval, and in a controller that only measures.
        outcome: This is what the agent aimed at in the interval that has just closed.
        commands: There is one for each unit. None leaves the unit to its own control.
        reactive: It is None unless the site cancels reactive power.
        causes: These words name whatever else has shaped the open interval's discharge.
        trades: Whether the controller's planner trades energy.
    """

    time: PollTime | None
    override: Override | None
    site: SiteState
    interval: IntervalState | None
    calendar: Calendar
    recorded: Sequence[Interval]
    clock_came_back: bool
    plan: PlanState | None
    outcome: Outcome | None
    requests: Sequence[Request]
    target: Target
    setpoints: Sequence[Setpoint]
    commands: Sequence[Command | None]
    reactive: Reactive | None
    causes: frozenset[str]
    trades: bool

    @property
    def to_solve(self) -> PlanJob | None:
        """This job became due in this poll. The caller solves it, and hands it back in a later snapshot."""
        return self.plan.to_solve if self.plan else None

    @property
    def situation(self) -> Situation | None:
        """This is the problem that the policy is given. It is None unless the interval is being shaved."""
        return self.plan.in_force.situation if self.plan else None

    @property
    def sent_kw(self) -> list[float]:
        """Each unit was told this power, apart from its PV. It is zero for a unit that got no command."""
        return [each.kw if command else 0.0 for each, command in zip(self.setpoints, self.commands, strict=True)]

    @property
    def projected_kwh(self) -> float | None:
        """A rule steered for this final demand. It is None if no rule steered."""
        return next((each.projected_kwh for each in self.requests if each.projected_kwh is not None), None)

    @property
    def charge_ceiling_kw(self) -> float | None:
        """Charging keeps the import under this. It is None unless charging is wanted and allowed."""
        return next((each.charge_ceiling_kw for each in self.requests if each.charge_ceiling_kw is not None), None)

    @property
    def waits_to_charge(self) -> bool:
        return any(request.waits for request in self.requests)
