"""The daemon, the bench, the demo and the closed-loop back-test all run this control step."""

from __future__ import annotations

from collections.abc import Sequence

from edge_agent.accounts.accounts import Accounts
from edge_agent.control.compensator import Compensator, Reactive
from edge_agent.control.cycle import Cycle, Snapshot
from edge_agent.control.memory import Memory
from edge_agent.control.meter_check import with_test_pulse
from edge_agent.control.request import Request, resolve
from edge_agent.control.rules.priority import Rules
from edge_agent.control.rules.rule import RuleInputs
from edge_agent.control.scheduler import Scheduler
from edge_agent.control.sensing.interval_tracker import IntervalTracker
from edge_agent.control.sensing.site_estimator import SiteEstimator
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.state import Calendar
from edge_agent.control.units.allocation import allocate
from edge_agent.control.units.unit import RELEASED, Unit
from edge_agent.policies.planner import Planner
from edge_agent.policies.situations import Foresee

__all__ = ["Controller", "Cycle", "Snapshot"]

ONLY_MEASURING = (Request("measuring", halt=True),)
"""No rule is asked without a planner, or while the wall clock is not set."""


class Controller:
    """A stage may keep a private memory, but only frozen values pass between stages, and `cycle` holds them all.

    Without a planner the controller only measures. `foresee` is for a back-test of a policy that sees the future.
    """

    def __init__(
        self,
        accounts: Accounts,
        planner: Planner | None,
        timing: Timing,
        specs: Sequence[UnitSpec],
        foresee: Foresee | None = None,
    ) -> None:
        self.accounts, self.timing = accounts, timing
        self._units = [Unit(spec, timing) for spec in specs]
        self._estimator = SiteEstimator(timing, self._units)
        self._tracker = IntervalTracker(accounts, timing)
        self._scheduler = Scheduler(accounts, planner, foresee) if planner else None
        self._rules = Rules(accounts, timing, specs)
        self._compensator = Compensator(specs) if planner and accounts.store.spare_kvar else None
        self.cycle = self._blank_cycle(trades=bool(planner and planner.trades))
        """This is the latest finished cycle."""

    def step(self, snapshot: Snapshot) -> Cycle:
        last, scheduler, override = self.cycle, self._scheduler, snapshot.override

        # 1. Estimate: check the readings against each other, and work out the load and each unit's limits.
        time = self._tracker.read_clock(snapshot.utc_s, snapshot.monotonic_s)
        supplied_kvar = last.reactive.supplied_kvar if last.reactive else 0.0
        site = self._estimator.estimate(time, snapshot.meter, snapshot.storage, supplied_kvar, last.calendar.high_kw)

        # 2. Account: add this poll to the open interval, and record the intervals that have closed.
        interval, calendar, recorded, entered = self._tracker.account(time, site)

        plan = outcome = None
        requests: Sequence[Request] = ONLY_MEASURING
        if scheduler and interval:
            # 3. Plan: choose the plan in force, and ask for a new one if that is due.
            outcome = scheduler.enter(interval.slot, entered.closed) if entered else None
            plan = scheduler.update(time.now_s, snapshot.plan, site, interval)

            # 4. Request: ask each rule, in order of priority.
            requests = self._rules.ask(RuleInputs(time, site, interval, calendar.former, plan.in_force, override))

        # 5. Resolve: combine the requests into one target, and add a test pulse if the meter is in doubt.
        target = resolve(requests, site.least_load_kw)
        is_shaving = plan is not None and plan.in_force.plan.level is not None
        target = with_test_pulse(target, site, self._estimator.steps, time.now_s, is_shaving, override is not None)

        # 6. Allocate and limit: share the target among the units, each within its limits.
        setpoints = allocate(target, self._units, site.units, time)

        # 7. Command: decide which units to take or release, and add their PV and their reactive power.
        commands = [
            unit.command(setpoints[index], time.now_s, calendar.billed_later_today)
            for index, unit in enumerate(self._units)
        ]
        reactive = None
        if self._compensator:
            commands, reactive = self._compensator.added_to(commands, time.now_s, site, interval, override)

        causes = scheduler.note_causes(site, setpoints, override) if scheduler else last.causes
        self.cycle = Cycle(
            time,
            override,
            site,
            interval,
            calendar,
            recorded.intervals,
            recorded.came_back,
            plan,
            outcome,
            requests,
            target,
            setpoints,
            commands,
            reactive,
            causes,
            last.trades,
        )
        return self.cycle

    def memory(self) -> Memory:
        """Copy what must outlive a restart."""
        return Memory(tuple(unit.memory() for unit in self._units), *self._tracker.memory())

    def restore(self, memory: Memory) -> None:
        """Go on from an earlier run. Any interval that is open is dropped."""
        self._tracker.resume_from(memory.resume_point)
        for unit, unit_memory in zip(self._units, memory.units, strict=True):
            unit.restore(unit_memory)

    def assume_response(self, index: int, ramp_kw_per_s: float, dead_time_s: float) -> None:
        """Start from the response that commissioning measured of one unit."""
        self._units[index].response.assume(ramp_kw_per_s, dead_time_s)

    def forget(self, from_s: float, to_s: float) -> None:
        """Record nothing more of what was measured in that time."""
        self._tracker.forget(from_s, to_s)

    def try_again(self) -> None:
        """Drop the verdicts on the devices, or put them to the test at once."""
        self._estimator.try_again()
        if self._compensator:
            self._compensator.try_again()

    def start_over(self) -> None:
        """Drop whatever was projected or planned, after a failed step or a repair of the accounts."""
        self._tracker.start_over()
        if self._scheduler:
            self._scheduler.start_over()
        self._rules.start_over(sum(unit.sent_kw for unit in self._units if unit.reading or unit.power_kw))

    def recover(self) -> None:
        """Go on after a step that failed. The caller makes the storage safe."""
        for unit in self._units:
            unit.forget_command()
        self._estimator = self._estimator.restarted()
        self.start_over()
        site = self.cycle.site._replace(load_kw=None)
        self.cycle = self.cycle._replace(site=site, commands=[None] * len(self._units))

    def _blank_cycle(self, trades: bool) -> Cycle:
        return Cycle(
            time=None,
            override=None,
            site=self._estimator.state(0.0, None),
            interval=None,
            calendar=Calendar(),
            recorded=(),
            clock_came_back=False,
            plan=None,
            outcome=None,
            requests=(),
            target=resolve((), 0.0),
            setpoints=[RELEASED] * len(self._units),
            commands=[None] * len(self._units),
            reactive=Reactive() if self._compensator else None,
            causes=frozenset(),
            trades=trades,
        )
