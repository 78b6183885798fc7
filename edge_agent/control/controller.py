"""The control step that the daemon, the bench, the demo and the closed-loop back-test all run."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from edge_agent.control.charging import Charging
from edge_agent.control.override import Override
from edge_agent.control.plan import Plan
from edge_agent.control.planner import Outcome, Planner
from edge_agent.control.readings import Command, MeterReading, StorageReading
from edge_agent.control.sensing.direction import DirectionCheck
from edge_agent.control.sensing.interval_meter import Bookmark, IntervalMeter
from edge_agent.control.sensing.meter_watch import MeterWatch
from edge_agent.control.sensing.net_load import NetLoad
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.steering import Aim, Progress, Steering
from edge_agent.control.units.fleet import Call, Fleet
from edge_agent.policies.accounts import Accounts
from edge_agent.policies.base import Policy
from edge_agent.policies.ledger import Interval
from edge_agent.tariff.charge import Slot

CLOCK_SET_FROM_S = 1_000_000_000
"""September 2001. A gateway without a clock battery boots in 1970 or 2000."""
SLOW_START_SHARE = 1 / 3
"""A fuel cell that takes more of an interval than this to start is kept running through the window."""


class Snapshot(NamedTuple):
    """One poll. `plan` is the latest one that has been solved."""

    utc_s: float
    monotonic_s: float
    meter: MeterReading | None
    storage: Sequence[StorageReading | None]
    plan: Plan | None = None
    override: Override | None = None


class Cycle(NamedTuple):
    commands: list[Command | None]
    """For each unit. None leaves it to its own control."""
    recorded: Sequence[Interval] = ()
    outcome: Outcome | None = None
    to_solve: Plan | None = None


class Controller:
    """After a step, the public attributes describe it. Without a policy it only measures."""

    def __init__(self, accounts: Accounts, policy: Policy | None, timing: Timing, specs: Sequence[UnitSpec]) -> None:
        self.accounts = accounts
        self.fleet = Fleet(specs, timing)
        self.planner = Planner(accounts, policy) if policy else None
        self.charging = Charging(accounts, self.fleet, timing)
        self.watch = MeterWatch(timing, self.fleet.rated_kw)
        self.direction = DirectionCheck(timing, self.fleet.rated_kw)
        self.bookmark: Bookmark | None = None
        """Set it before the first step, to go on from an earlier run."""
        self.intervals: IntervalMeter | None = None
        """None while the wall clock is not set."""
        self.snapshot: Snapshot | None = None
        """Without a meter reading that was withheld."""
        self.meter: MeterReading | None = None
        """The latest reading, for as long as it may stand in for missing ones."""
        self.projected_kwh: float | None = None
        self.timing = timing
        self._net_load = NetLoad(timing.max_lag_s)
        self._steering = Steering(timing)
        self._slot: Slot | None = None
        self._wish_kw = 0.0

    @property
    def load_kw(self) -> float | None:
        """The site's load without the storage."""
        return self._net_load.kw if self.meter else None

    def step(self, snapshot: Snapshot) -> Cycle:
        now_s, fleet = snapshot.monotonic_s, self.fleet
        elapsed_s = now_s - self.snapshot.monotonic_s if self.snapshot else 0.0
        slot = self._slot_at(snapshot.utc_s)
        for unit, reading in zip(fleet.units, snapshot.storage, strict=True):
            unit.observe(now_s, elapsed_s, reading, slot.window_open_s if slot else None)
        self.snapshot = snapshot = snapshot._replace(meter=self.watch.vet(snapshot.meter, fleet.power_kw))
        recorded = self._measure(snapshot, elapsed_s, slot)

        outcome = to_solve = None
        if self.intervals and self.intervals.slot != self._slot:
            outcome = self._enter(self.intervals.slot, recorded)
        if self.planner and self.intervals:
            counted = [unit for unit in fleet.units if unit.counts(now_s)]
            at_open_kwh = sum(unit.energy_left_kwh for unit in counted) + self._drawn_kwh(self.intervals)
            power_kw = sum(unit.spec.store.power_kw for unit in counted)
            to_solve = self.planner.update(now_s, snapshot.plan, max(at_open_kwh, 0.0), power_kw)
        fleet.dispatch(self._call(snapshot), now_s, elapsed_s)
        if self.planner:
            self._note_causes(self.planner.causes, snapshot)
        return Cycle([unit.command for unit in fleet.units], recorded, outcome, to_solve)

    def try_again(self) -> None:
        """Lift the blocks that a wrong direction has set."""
        self.direction.try_again()
        for unit in self.fleet.units:
            unit.reversed = False

    def _drawn_kwh(self, intervals: IntervalMeter) -> float:
        """From the store, in the open interval."""
        charged_kwh, recharge = intervals.discharged_kwh - intervals.storage_kwh, self.accounts.recharge
        return intervals.discharged_kwh - (charged_kwh * recharge.efficiency if recharge else 0.0)

    def _slot_at(self, utc_s: float) -> Slot | None:
        if self._slot and self._slot.start_s <= utc_s < self._slot.end_s:
            return self._slot
        return self.accounts.charge.slot_at(utc_s) if utc_s >= CLOCK_SET_FROM_S else None

    def _measure(self, snapshot: Snapshot, elapsed_s: float, slot: Slot | None) -> list[Interval]:
        now_s, storage_kw = snapshot.monotonic_s, self.fleet.power_kw
        self.meter = snapshot.meter or (self.meter if now_s - self.watch.good_at_s <= self.timing.grace_s else None)
        self._net_load.update(now_s, snapshot.meter, storage_kw, self.fleet.sent_kw)
        if snapshot.meter and all(snapshot.storage):
            self.direction.observe(now_s, snapshot.meter.power_kw, storage_kw)
        if slot is None:
            if self.intervals:  # The clock was lost in mid-run. Keep the open interval for its return.
                self.accounts.record(self.intervals.so_far())
                self.bookmark, self.intervals = self.intervals.bookmark(), None
            return []
        if self.intervals is None:
            self.intervals = IntervalMeter(self.accounts, self.timing, snapshot.utc_s, now_s, self.bookmark)
        grid_kw = self.meter.power_kw if self.meter else None
        recorded = self.intervals.update(snapshot.utc_s, now_s, grid_kw, storage_kw, snapshot.meter)
        if self._net_load.kw is not None:
            self._steering.observe(self._net_load.kw, elapsed_s, self.intervals.remaining_s)
            self.charging.observe(self._steering.load_kw or 0.0)
        return recorded

    def _enter(self, slot: Slot, recorded: list[Interval]) -> Outcome | None:
        left, self._slot = self._slot, slot
        self._steering.usual_rise_kw = self.accounts.largest_rise_kw(slot)
        if not left or slot.window_open_s != left.window_open_s:
            self._steering.open_window()
            if slot.window_open_s is not None:
                self.direction.try_again()
                self.charging.open_window()
            if bounds_kw := self.accounts.bounds_kw(slot):
                self.watch.expect(bounds_kw[1])
        if left and left.end_s == slot.start_s:
            self.accounts.advance(slot)
        closed = next((interval for interval in recorded if left and interval.start_s == left.start_s), None)
        return self.planner.enter(slot, closed) if self.planner else None

    def _call(self, snapshot: Snapshot) -> Call:
        self.projected_kwh = None
        planner, override, load_kw = self.planner, snapshot.override, self.load_kw
        if not planner or not self.intervals:
            self.charging.stop()
            return Call(None, load_kw or 0.0, halt=True)
        active = bool(override or planner.asked)
        if load_kw is None or self.direction.forbids_discharge or (override and override.action == "hold"):
            self._wish_kw = 0.0
            self.charging.stop()
            return Call(0.0 if active else None, load_kw or 0.0, halt=True)
        hours = self.accounts.charge.interval_h
        high_kw = planner.asked.situation.problem.high / hours if planner.asked else None
        headroom_kw = None
        # Charging is never held through a missed reading, nor begun in a billed interval that has no plan.
        if snapshot.meter and not override and (planner.asked or self.intervals.slot.window_open_s is None):
            headroom_kw = self.charging.headroom_kw(self.intervals, load_kw, high_kw)
        else:
            self.charging.stop()
        if override and override.action == "discharge":
            self._wish_kw = override.kw
        elif override:
            excess_kwh = partial(_excess_kwh, override.kw * hours)
            self._steer(snapshot, math.inf, Aim(excess_kwh, excess_kwh))
        elif high_kw is not None:
            aim = Aim(partial(self._net_kwh, planner.discharge_kwh), partial(self._net_kwh, planner.guarded_kwh))
            self._steer(snapshot, high_kw, aim)
        return Call(
            self._wish_kw if active else None,
            min(load_kw, self._net_load.least_kw),
            self._to_keep_warm(snapshot.utc_s),
            headroom_kw=None if active and self._wish_kw > 0 else headroom_kw,
        )

    def _net_kwh(self, discharge_kwh: Callable[[float], float], demand_kwh: float) -> float:
        """The policy's discharge. It is negative where this interval's charging may stand without raising a peak."""
        assert self.planner and self.planner.asked  # noqa: PT018
        due_kwh = discharge_kwh(demand_kwh)
        return due_kwh if due_kwh > 0 else min(demand_kwh - self.planner.free_kwh, 0.0)

    def _steer(self, snapshot: Snapshot, high_kw: float, aim: Aim) -> None:
        intervals, load_kw = self.intervals, max(self._steering.load_kw or 0.0, 0.0)
        assert intervals
        demand_kwh = intervals.import_kwh(load_kw) + intervals.storage_kwh
        self.projected_kwh = demand_kwh + load_kw * intervals.remaining_s / 3600
        if snapshot.meter:  # Otherwise the wish is held through the grace.
            progress = Progress(demand_kwh, intervals.storage_kwh, intervals.remaining_s, high_kw, self.fleet.ready_kw)
            self._wish_kw = self._steering.wish_kw(progress, load_kw, self._wish_kw, aim)

    def _to_keep_warm(self, utc_s: float) -> frozenset[str]:
        charge, names = self.accounts.charge, []
        for unit in self.fleet.units:
            if (stack := unit.spec.stack) and stack.startup_s > SLOW_START_SHARE * charge.interval_s:
                slots = (charge.slot_at(utc_s), charge.slot_at(utc_s + stack.startup_s))
                if any(slot.window_open_s is not None and self.accounts.bounds_kw(slot) for slot in slots):
                    names.append(unit.spec.name)
        return frozenset(names)

    def _note_causes(self, causes: set[str], snapshot: Snapshot) -> None:
        if snapshot.override:
            causes.add("override")
        if self.meter is None:
            causes.add("meter")
        for unit in self.fleet.units:
            if unit.limited_by:
                causes.add(unit.limited_by)
            if not unit.usable or unit.astray:
                causes.add("storage")


def _excess_kwh(level_kwh: float, demand_kwh: float) -> float:
    return max(demand_kwh - level_kwh, 0.0)
