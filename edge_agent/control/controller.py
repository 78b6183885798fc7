"""The control step that the daemon, the bench, the demo and the closed-loop back-test all run."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.outcome import Outcome
from edge_agent.control import tuning
from edge_agent.control.charging import Charging
from edge_agent.control.compensator import Compensator
from edge_agent.control.meter_check import under_check
from edge_agent.control.override import Override
from edge_agent.control.readings import Command, MeterReading, StorageReading
from edge_agent.control.scheduler import PlanJob, PlanState, Resources, Scheduler
from edge_agent.control.sensing.interval_meter import IntervalMeter
from edge_agent.control.sensing.sensor import Sensor
from edge_agent.control.sensing.timeline import CLOCK_SET_FROM_S, Recorded, Timeline
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.steering import DischargeCurve, Progress, Steering
from edge_agent.control.trade import Trade, trade_of
from edge_agent.control.units.group import Call, UnitGroup
from edge_agent.control.units.supervisor import DISCHARGE
from edge_agent.control.units.unit import PollTime
from edge_agent.policies.planner import Planner
from edge_agent.policies.recharging import free_up_to_kw
from edge_agent.tariff.charge import Slot

GIVE_BACK_SHARE = 0.01
"""An interval that has charged is steered back to this far under its ceiling, if the load then rises."""
PLAN_GIVE_BACK_SHARE = 0.0025
"""It takes the place of `GIVE_BACK_SHARE` under a plan that trades, which charges with a smaller margin."""

Reading = TypeVar("Reading", MeterReading, StorageReading)


class Snapshot(NamedTuple):
    """One poll. `plan` is the latest one that has been solved."""

    utc_s: float
    monotonic_s: float
    meter: MeterReading | None
    storage: Sequence[StorageReading | None]
    plan: PlanJob | None = None
    override: Override | None = None


class Cycle(NamedTuple):
    commands: list[Command | None]
    """For each unit. None leaves it to its own control."""
    recorded: Sequence[Interval] = ()
    outcome: Outcome | None = None
    to_solve: PlanJob | None = None
    clock_came_back: bool = False
    """See `Recorded`."""


class Controller:
    """After a step, the public attributes describe it. Without a planner it only measures."""

    def __init__(self, accounts: Accounts, planner: Planner | None, timing: Timing, specs: Sequence[UnitSpec]) -> None:
        self.accounts = accounts
        self.group = UnitGroup(specs, timing)
        self.scheduler = Scheduler(accounts, planner) if planner else None
        self.plan: PlanState | None = None
        self.trade = Trade()
        self.charging = Charging(accounts, self.group, timing)
        self.compensator = Compensator(specs) if planner and accounts.store.spare_kvar else None
        self.sensor = Sensor(timing, self.group.rated_kw)
        self.timeline = Timeline(accounts, timing)
        self.snapshot: Snapshot | None = None
        """With the meter's reading as it was believed."""
        self.projected_kwh: float | None = None
        self.next_open_s: int | None = None
        """When the next window opens, if that is within a day."""
        self.timing = timing
        self._steering = Steering(timing)
        self._slot: Slot | None = None
        self._requested_kw = 0.0
        self._level_kw: float | None = None

    @property
    def intervals(self) -> IntervalMeter | None:
        """None while the wall clock is not set."""
        return self.timeline.intervals

    def step(self, snapshot: Snapshot) -> Cycle:
        now_s, group = snapshot.monotonic_s, self.group
        elapsed_s = now_s - self.snapshot.monotonic_s if self.snapshot else 0.0
        self.snapshot = snapshot = self._sense(snapshot, elapsed_s)
        recorded = self._account(snapshot, elapsed_s)
        outcome = None
        if self.intervals and self.intervals.slot != self._slot:
            outcome = self._enter(self.intervals.slot, recorded.intervals)
        self.plan = self._plan(snapshot)
        to_solve = self.plan.to_solve if self.plan else None
        group.dispatch(self._call(snapshot), now_s, elapsed_s)
        if self.scheduler:
            self._note_causes(self.scheduler.causes, snapshot)
        return Cycle(self._commands(snapshot), recorded.intervals, outcome, to_solve, recorded.came_back)

    def try_again(self) -> None:
        """Drop the verdicts on the devices, or put them to the test at once."""
        if self.sensor.steps.wrong_gain is not None:
            self.sensor.steps.suspect(0.0)
        for unit in self.group.units:
            unit.try_again()
        if self.compensator:
            self.compensator.try_again()

    def start_over(self) -> None:
        """Drop whatever was estimated or planned, after a failed step or a repair of the accounts."""
        if self.scheduler:
            self.scheduler.start_over()
        self._steering.forget_load()
        self.charging = Charging(self.accounts, self.group, self.timing)
        self._requested_kw, self._slot = self.group.sent_kw, None

    def recover(self) -> None:
        """After a step that failed. The caller makes the storage safe."""
        for unit in self.group.units:
            unit.command, unit.sent_kw = None, 0.0
        highest_kw, self.sensor = self.sensor.plausibility.highest_kw, Sensor(self.timing, self.group.rated_kw)
        self.sensor.plausibility.expect(highest_kw)
        self.start_over()

    def _sense(self, snapshot: Snapshot, elapsed_s: float) -> Snapshot:
        now_s, utc_s, sensor = snapshot.monotonic_s, snapshot.utc_s, self.sensor
        self.timeline.read_clock(utc_s, now_s)
        slot = self._slot_at(utc_s)
        time = PollTime(now_s, elapsed_s, utc_s, slot.window_open_s if slot else None, self.timeline.jumped)
        storage, was_down = [_if_finite(reading) for reading in snapshot.storage], sensor.grid_is_down
        for unit, reading in zip(self.group.units, storage, strict=True):
            unit.observe(time, reading, was_down)
        power_was_faulty = sensor.counters.power_is_faulty
        meter = sensor.sense(now_s, _if_finite(snapshot.meter), self.group)
        if sensor.counters.power_is_faulty and not power_was_faulty:
            self._steering.forget_load()
        if was_down and not sensor.grid_is_down:
            for unit in self.group.units:
                unit.supervisor.try_again()
        if meter and self.compensator:
            meter = meter._replace(supplied_kvar=self.compensator.supplied_kvar)
        return snapshot._replace(meter=meter, storage=storage)

    def _account(self, snapshot: Snapshot, elapsed_s: float) -> Recorded:
        sensor, storage_kw = self.sensor, self.group.power_kw
        grid_kw = sensor.meter.power_kw if sensor.meter else None
        recorded = self.timeline.update(
            snapshot.utc_s, snapshot.monotonic_s, grid_kw, storage_kw, snapshot.meter, not sensor.reads_high
        )
        if self.intervals and sensor.net_load.kw is not None:
            self._steering.observe(sensor.net_load.kw, elapsed_s, self.intervals.remaining_s)
            self.charging.observe(self._steering.load_kw or 0.0)
        return recorded

    def _plan(self, snapshot: Snapshot) -> PlanState | None:
        if not (self.scheduler and (intervals := self.intervals)):
            return None
        hours = self.accounts.charge.interval_h
        if charge := self.accounts.tariff.reactive_charge:
            self.accounts.reactive_kvarh = self._heading_kvarh(intervals, charge.measure.quantity.reactive_share)
        power_kw, left_kwh = self.group.resources(snapshot.monotonic_s, intervals.slot.slots_left * hours)
        at_open_kwh = max(left_kwh + self._drawn_kwh(intervals), 0.0)
        reach_kw = (intervals.storage_kwh + power_kw * intervals.remaining_s / 3600) / hours
        resources = Resources(at_open_kwh, power_kw, reach_kw)
        return self.scheduler.update(snapshot.monotonic_s, snapshot.plan, resources, self._heading_kwh(intervals))

    def _commands(self, snapshot: Snapshot) -> list[Command | None]:
        commands, meter, override = [unit.command for unit in self.group.units], self.sensor.meter, snapshot.override
        if not self.compensator:
            return commands
        is_wanted = self._slot and self._slot.window_open_s is not None and not (override and override.action == "hold")
        kvar, settle_s = (
            meter.reactive_kvar if meter and is_wanted else None,
            self.sensor.delay_s + self.group.response_s,
        )
        return self.compensator.added_to(commands, kvar, snapshot.monotonic_s, settle_s)

    def _heading_kwh(self, intervals: IntervalMeter) -> float | None:
        """The open interval's load if the present one lasts. A surplus is negative."""
        if (load_kw := self._steering.load_kw) is None:
            return None
        so_far_kwh = intervals.import_kwh(load_kw) - intervals.export_kwh + intervals.storage_kwh
        return so_far_kwh + load_kw * intervals.remaining_s / 3600

    def _heading_kvarh(self, intervals: IntervalMeter, stated_share: float | None) -> float | None:
        if (kvarh := intervals.heading_kvarh) is not None or stated_share is None:
            return kvarh
        load_kwh = self._heading_kwh(intervals)
        return None if load_kwh is None else stated_share * max(load_kwh, 0.0)

    def _drawn_kwh(self, intervals: IntervalMeter) -> float:
        """From the store, in the open interval."""
        charged_kwh, recharge = intervals.discharged_kwh - intervals.storage_kwh, self.accounts.recharge
        return intervals.discharged_kwh - (charged_kwh * recharge.efficiency if recharge else 0.0)

    def _slot_at(self, utc_s: float) -> Slot | None:
        if self._slot and self._slot.start_s <= utc_s < self._slot.end_s:
            return self._slot
        return self.accounts.charge.slot_at(utc_s) if utc_s >= CLOCK_SET_FROM_S else None

    def _enter(self, slot: Slot, recorded: list[Interval]) -> Outcome | None:
        left, self._slot = self._slot, slot
        self._steering.usual_rise_kw = self.accounts.largest_rise_kw(slot)
        if not left or slot.window_open_s != left.window_open_s:
            self._steering.open_window()
            if slot.window_open_s is not None:
                self.charging.open_window()
            if bounds_kw := self.accounts.bounds_kw(slot):
                self.sensor.plausibility.expect(bounds_kw[1])
        if left and left.end_s == slot.start_s and not self.timeline.step_s:
            self.accounts.advance(slot)
        opens_s = [open_s for open_s, _ in self.accounts.charge.spans_between(slot.start_s, slot.start_s + DAY_S)]
        self.next_open_s = next((open_s for open_s in opens_s if open_s > slot.start_s), None)
        opens_today = self.next_open_s is not None and self.next_open_s // DAY_S == slot.start_s // DAY_S
        self.group.billed_later_today = opens_today or slot.window_open_s is not None
        closed = next((interval for interval in recorded if left and interval.start_s == left.start_s), None)
        return self.scheduler.enter(slot, closed) if self.scheduler else None

    def _call(self, snapshot: Snapshot) -> Call:
        self.projected_kwh, self.trade = None, Trade()
        plan, intervals, sensor = self.plan, self.intervals, self.sensor
        override, load_kw = snapshot.override, sensor.load_kw
        if not plan or not intervals:
            self.charging.stop()
            return Call(None, load_kw or 0.0, halt=True)
        in_force, situation = plan.in_force, plan.in_force.situation
        active = bool(override or situation)
        if load_kw is None or (override and override.action == "hold"):
            self._requested_kw = 0.0
            self.charging.stop()
            return Call(0.0 if active else None, load_kw or 0.0, halt=True)
        hours = self.accounts.charge.interval_h
        high_kw = situation.problem.high / hours if situation else None
        if not override and not (in_force.plan.trades and sensor.steps.is_reversed):
            room_kwh = self.group.room_kwh(snapshot.monotonic_s)
            self.trade = trade_of(in_force, self.group.energy_left_kwh, room_kwh, load_kw, intervals.remaining_s)
        headroom_kw = self._headroom_kw(snapshot, intervals, load_kw, high_kw)
        if sensor.steps.is_reversed:
            self._requested_kw = 0.0
        elif override and override.action == "discharge":
            self._requested_kw = override.kw
        elif override and override.action == "charge":
            self._give_back(snapshot, intervals.slot, high_kw)
        elif override:
            self._hold_under(snapshot, override.kw)
        elif high_kw is not None:
            curve = DischargeCurve(
                partial(self._net_kwh, in_force.shaving_kwh), partial(self._net_kwh, in_force.guarded_kwh)
            )
            self._steer(snapshot, high_kw, curve)
            if not self.timeline.former:
                self._level_kw = in_force.level_kwh(self.projected_kwh or 0.0) / hours
        elif (level_kw := self._former_level_kw(snapshot.monotonic_s)) is not None:
            active, self._requested_kw = True, load_kw - level_kw
        requested_kw = (
            max(self._requested_kw if active else 0.0, self.trade.sell_kw) if self.trade.sell_kw else self._requested_kw
        )
        active |= self.trade.sell_kw > 0
        call = Call(
            requested_kw if active else None,
            min(load_kw, sensor.net_load.least_kw) + self.trade.export_kw,
            self._to_keep_warm(snapshot.utc_s),
            headroom_kw=None if active and requested_kw > 0 else headroom_kw,
            at_risk=bool(situation and load_kw * hours > situation.least_peak),
        )
        if situation and not override:
            sensor.steps.check_after_fall(snapshot.monotonic_s)
        if sensor.is_verified:
            return call
        return under_check(call, sensor, self.group, snapshot.monotonic_s, override is not None)

    def _headroom_kw(
        self, snapshot: Snapshot, intervals: IntervalMeter, load_kw: float, high_kw: float | None
    ) -> float | None:
        override = snapshot.override
        is_overridden = override is not None and override.action != "charge"
        # Charging is never held through a missed reading, nor begun in a billed interval that has no plan.
        if not snapshot.meter or is_overridden or (high_kw is None and intervals.slot.window_open_s is not None):
            self.charging.stop()
            return None
        now_s, counters = snapshot.monotonic_s, self.sensor.counters
        unshown_kw = max(snapshot.meter.power_kw, 0.0) * (1 / self.sensor.steps.shown_share(now_s) - 1)
        load_kw += max(counters.hidden_kw, unshown_kw)
        room_kwh = self.group.room_kwh(now_s)
        assert self.plan
        headroom_kw = self.charging.headroom_kw(
            intervals,
            room_kwh,
            load_kw,
            high_kw,
            self.sensor.delay_s,
            self.plan.in_force.plan,
            self.trade,
            self._steering.rise_kw,
            override.kw if override else None,
        )
        former = self.timeline.former
        if headroom_kw and former and now_s - former.left_s < DAY_S and (slot := self.timeline.former_slot(now_s)):
            # Either time may be the right one, so it must raise no peak by the former one either.
            paid_kw = [ledger.paid_for_kw(own) for ledger, own in self.accounts.active(slot)]
            headroom_kw = max(min([headroom_kw, *(kw - load_kw for kw in paid_kw)]), 0.0)
        return headroom_kw

    def _former_level_kw(self, now_s: float) -> float | None:
        former, slot = self.timeline.former, self.timeline.former_slot(now_s)
        is_billed = former and slot and slot.window_open_s is not None and now_s - former.left_s < tuning.FORMER_LEVEL_S
        return self._level_kw if is_billed else None

    def _hold_under(self, snapshot: Snapshot, level_kw: float) -> None:
        excess_kwh = partial(_excess_kwh, level_kw * self.accounts.charge.interval_h)
        self._steer(snapshot, math.inf, DischargeCurve(excess_kwh, excess_kwh))

    def _give_back(self, snapshot: Snapshot, slot: Slot, high_kw: float | None) -> None:
        """Under an order to charge, discharge only what this interval took, and only if that would set a peak."""
        if high_kw is None:
            self._requested_kw = 0.0
            return
        free_kwh = free_up_to_kw(self.accounts, slot) * (1 - GIVE_BACK_SHARE) * self.accounts.charge.interval_h
        free_kwh = min(free_kwh, self.accounts.allowed_kwh(slot, free_kwh))

        def net_kwh(demand_kwh: float) -> float:
            return min(demand_kwh - free_kwh, 0.0)

        self._steer(snapshot, high_kw, DischargeCurve(net_kwh, net_kwh))

    def _net_kwh(self, discharge_kwh: Callable[[float], float], demand_kwh: float) -> float:
        """The policy's discharge. It is negative where this interval's charging may stand without raising a peak."""
        due_kwh = discharge_kwh(demand_kwh)
        if due_kwh > 0:
            return due_kwh
        assert self._slot and self.plan  # noqa: PT018
        plan = self.plan.in_force.plan
        free_kwh = (plan.charge_ceiling_kwh or 0.0) * (1 - (PLAN_GIVE_BACK_SHARE if plan.trades else GIVE_BACK_SHARE))
        free_kwh = min(free_kwh, self.accounts.allowed_kwh(self._slot, free_kwh))
        return min(demand_kwh - free_kwh, 0.0)

    def _steer(self, snapshot: Snapshot, high_kw: float, curve: DischargeCurve) -> None:
        intervals, load_kw = self.intervals, max(self._steering.load_kw or 0.0, 0.0)
        assert intervals
        demand_kwh = intervals.import_kwh(load_kw) + intervals.storage_kwh
        self.projected_kwh = demand_kwh + load_kw * intervals.remaining_s / 3600
        if snapshot.meter:  # Otherwise the wish is held through the grace.
            slowness_s = self.sensor.delay_s - self.timing.max_lag_s
            delivered_kwh, ready_kw = intervals.storage_kwh, self.group.ready_kw
            progress = Progress(demand_kwh, delivered_kwh, intervals.remaining_s, high_kw, ready_kw, slowness_s)
            self._requested_kw = self._steering.requested_kw(progress, load_kw, self._requested_kw, curve)

    def _to_keep_warm(self, utc_s: float) -> frozenset[str]:
        charge, names = self.accounts.charge, []
        for unit in self.group.units:
            # A battery's converter burns no fuel, so it is started ahead however quick it is.
            if unit.spec.startup_s > (tuning.SLOW_START_SHARE * charge.interval_s if unit.fuel_cell else 0.0):
                slots = (charge.slot_at(utc_s), charge.slot_at(utc_s + unit.spec.startup_s))
                if any(slot.window_open_s is not None and self.accounts.bounds_kw(slot) for slot in slots):
                    names.append(unit.spec.name)
        return frozenset(names)

    def _note_causes(self, causes: set[str], snapshot: Snapshot) -> None:
        if snapshot.override:
            causes.add("override")
        if self.sensor.meter is None:
            causes.add("meter")
        for unit in self.group.units:
            if unit.limited_by:
                causes.add(unit.limited_by)
            if not unit.usable or DISCHARGE in unit.supervisor.restrictions:
                causes.add("storage")


def _if_finite(reading: Reading | None) -> Reading | None:
    if reading and all(math.isfinite(value) for value in reading if isinstance(value, float)):
        return reading
    return None


def _excess_kwh(level_kwh: float, demand_kwh: float) -> float:
    return max(demand_kwh - level_kwh, 0.0)
