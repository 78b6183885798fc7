"""The control step that the daemon, the demo and the closed-loop back-test all run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from edge_agent.control.interval_meter import IntervalMeter
from edge_agent.control.limiter import Limit, Limits, limit
from edge_agent.control.net_load import NetLoad
from edge_agent.control.plan import Plan
from edge_agent.control.readings import MeterReading, StorageReading
from edge_agent.control.settings import GRACE_S, Timing
from edge_agent.control.steering import Progress, Steering
from edge_agent.policies.base import Policy
from edge_agent.policies.ledger import Interval, Ledger


class Snapshot(NamedTuple):
    """One poll. `plan` is the latest one that has been solved."""

    utc_s: float
    monotonic_s: float
    meter: MeterReading | None
    storage: StorageReading | None
    plan: Plan | None = None


@dataclass(frozen=True)
class Outcome:
    """What the agent aimed at in a closed interval, given the demand that it ended at."""

    start_s: int
    level_kwh: float
    target_kwh: float
    energy_left_kwh: float
    plan: Plan | None
    """None if the last level was held instead."""


class Cycle(NamedTuple):
    setpoint_kw: float | None
    """None leaves the inverter to its own control."""
    closed: Interval | None = None
    outcome: Outcome | None = None
    to_solve: Plan | None = None


class Controller:
    """After a step, the public attributes describe it. Only `step` changes them."""

    def __init__(
        self, ledger: Ledger, policy: Policy, timing: Timing, utc_s: float, monotonic_s: float
    ) -> None:
        self.ledger = ledger
        self.intervals = IntervalMeter(ledger, utc_s, monotonic_s)
        self.snapshot = Snapshot(utc_s, monotonic_s, None, None)
        self.setpoint_kw: float | None = None
        self.limited_by: Limit | None = None
        self.energy_left_kwh: float | None = None
        self.projected_kwh: float | None = None
        self.meter: MeterReading | None = None
        """The latest reading, for as long as it may stand in for missing ones."""
        self.asked: Plan | None = None
        """This interval's plan, solved or not."""
        self.earlier_plan: Plan | None = None
        """The plan that the previous interval of this window followed."""
        self._policy = policy
        self._timing = timing
        self._net_load = NetLoad(timing.max_lag_s)
        self._steering = Steering(timing)
        self._held_level_kwh: float | None = None
        self._last_storage: StorageReading | None = None
        self._last_sent_kw = 0.0

    @property
    def plan(self) -> Plan | None:
        """This interval's plan, once it is solved."""
        return self.asked if self.snapshot.plan is self.asked else None

    @property
    def load_kw(self) -> float | None:
        """The site's load without the storage."""
        return self._net_load.kw if self.meter else None

    def step(self, snapshot: Snapshot) -> Cycle:
        elapsed_s = snapshot.monotonic_s - self.snapshot.monotonic_s
        self.snapshot = snapshot
        window_open_s = self.intervals.slot.window_open_s
        closed = self._measure(snapshot, elapsed_s)
        outcome = self._conclude(closed) if closed else None
        slot = self.intervals.slot
        if slot.window_open_s != window_open_s:
            self._held_level_kwh = self.earlier_plan = None
            self._steering.open_window()

        to_solve = None
        storage = snapshot.storage
        self.energy_left_kwh = self._energy_left_kwh(storage) if storage else None
        if slot.window_open_s is not None and self.asked is None and self.energy_left_kwh is not None:
            at_open_kwh = self.energy_left_kwh + self.intervals.discharged_kwh
            if situation := self.ledger.situation(slot, at_open_kwh):
                self.asked = to_solve = Plan(slot.start_s, self._policy, situation)

        self.setpoint_kw, self.limited_by = self._command(storage)
        if storage:
            self._last_sent_kw = self.setpoint_kw or 0.0
        return Cycle(self.setpoint_kw, closed, outcome, to_solve)

    def level_kwh(self, demand_kwh: float) -> float:
        """The import to allow if the interval ends at `demand_kwh`. Needs `asked`."""
        if plan := self.plan:
            return plan.level_kwh(demand_kwh)
        assert self.asked
        situation = self.asked.situation
        if self._held_level_kwh is not None:
            return max(self._held_level_kwh, situation.peak)
        # Nothing to hold yet, so take the level that the store can defend in any case.
        sure_kwh = min(situation.problem.rate, situation.energy_left / situation.slots_left)
        return max(situation.problem.high - sure_kwh, situation.peak)

    def _measure(self, snapshot: Snapshot, elapsed_s: float) -> Interval | None:
        now_s = snapshot.monotonic_s
        self.meter = snapshot.meter or self.meter
        if self.meter and now_s - self.meter.at_s > GRACE_S:
            self.meter = None
        storage_kw = self._storage_kw(snapshot)
        grid_kw = self.meter.power_kw if self.meter else None
        closed = self.intervals.update(snapshot.utc_s, now_s, grid_kw, storage_kw, snapshot.meter)
        self._net_load.update(now_s, snapshot.meter, storage_kw, self._last_sent_kw)
        if self._net_load.kw is not None:
            self._steering.observe(self._net_load.kw, elapsed_s, self.intervals.remaining_s)
        return closed

    def _storage_kw(self, snapshot: Snapshot) -> float:
        """Measured; or, out of contact, the most that it can be until its timer has run out."""
        if snapshot.storage:
            self._last_storage = snapshot.storage
            return snapshot.storage.power_kw
        last = self._last_storage
        if last and snapshot.monotonic_s - last.at_s <= self._timing.run_on_s:
            return max(last.power_kw, self._last_sent_kw)
        return 0.0

    def _conclude(self, closed: Interval) -> Outcome | None:
        outcome = None
        if self.asked:
            situation = self.asked.situation
            self._held_level_kwh = level_kwh = self.level_kwh(closed.demand_kwh)
            target_kwh = situation.discharge(closed.demand_kwh, level_kwh)
            outcome = Outcome(closed.start_s, level_kwh, target_kwh, situation.energy_left, self.plan)
        self.earlier_plan, self.asked = self.plan, None
        return outcome

    def _energy_left_kwh(self, storage: StorageReading) -> float:
        store = self.ledger.store
        own_kwh = store.usable_kwh - self.ledger.spent_kwh(self.intervals.slot)
        if self.intervals.slot.window_open_s is not None:
            own_kwh -= self.intervals.discharged_kwh
        if storage.soc_pct <= store.reserve_pct:
            return 0.0
        stored_kwh = store.energy_kwh * storage.soc_pct / 100
        if storage.stored_kwh is not None:
            stored_kwh = min(stored_kwh, storage.stored_kwh)
        reported_kwh = stored_kwh * (1 - store.reserve_pct / storage.soc_pct) * store.efficiency
        return max(min(own_kwh, reported_kwh), 0.0)

    def _command(self, storage: StorageReading | None) -> tuple[float | None, Limit | None]:
        self.projected_kwh = None
        if self.asked is None or storage is None or storage.problem or self.energy_left_kwh is None:
            return None, None
        load_kw, smooth_load_kw = self._net_load.kw, self._steering.load_kw
        if self.meter is None or load_kw is None or smooth_load_kw is None:
            return 0.0, None
        intervals, store, situation = self.intervals, self.ledger.store, self.asked.situation
        smooth_load_kw = max(smooth_load_kw, 0.0)
        demand_kwh = intervals.import_kwh(smooth_load_kw) + intervals.storage_kwh
        self.projected_kwh = demand_kwh + smooth_load_kw * intervals.remaining_s / 3600
        wish_kw = self._last_sent_kw
        if self.snapshot.meter:
            high_kw = situation.problem.high / self.ledger.charge.interval_h
            power_kw = min(store.power_kw, math.inf if storage.limit_kw is None else storage.limit_kw)
            progress = Progress(demand_kwh, intervals.storage_kwh, intervals.remaining_s, high_kw, power_kw)
            wish_kw = self._steering.wish_kw(
                progress, smooth_load_kw, wish_kw, lambda d: situation.discharge(d, self.level_kwh(d))
            )
        limits = Limits(
            store.power_kw, storage.limit_kw, self.energy_left_kwh, load_kw, self._timing.run_on_s
        )
        return limit(wish_kw, limits)
