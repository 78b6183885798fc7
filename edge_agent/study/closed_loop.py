"""Runs the real control step against the plant model, without sockets."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge_agent.control.controller import Controller, Snapshot
from edge_agent.control.plan import Plan
from edge_agent.control.readings import MeterReading, StorageReading
from edge_agent.control.settings import Timing
from edge_agent.policies.base import Policy
from edge_agent.policies.ledger import Ledger, Store
from edge_agent.study.trace import Trace
from sim_devices.load import Load
from sim_devices.plant import Battery, Plant


@dataclass(frozen=True)
class Rig:
    """The simulated equipment, and how often it is polled."""

    poll_s: float = 5.0
    meter_lag_s: float = 1.0
    ramp_pct_per_s: float = Battery.ramp_pct_per_s

    def timing(self) -> Timing:
        return Timing.polling_every(self.poll_s, max(self.meter_lag_s, Timing.max_lag_s))

    def plant(self, load: Load, store: Store, start_s: float) -> Plant:
        battery = Battery(store.power_kw, store.energy_kwh, store.efficiency, self.ramp_pct_per_s)
        return Plant(load, battery, start_s, self.meter_lag_s)


def window_load(trace: Trace, open_s: int, close_s: int) -> Load:
    recorded_kw = trace.between(open_s, close_s)
    # One step more, so that the reading taken as the window closes is not the load's first again.
    return Load(open_s, trace.step_s, np.nan_to_num(np.append(recorded_kw, recorded_kw[-1])).tolist())


def run_window(
    trace: Trace,
    span_s: tuple[int, int],
    ledger: Ledger,
    policy: Policy,
    rig: Rig,
    watch: Callable[[Plant, Controller], None] | None = None,
) -> dict[int, float]:
    """Control one window from a full store. Returns the plant's own kWh discharged, by interval start.

    Where the trace has a gap, the meter does not answer. `watch` is called after every step.
    """
    open_s, close_s = span_s
    known = (~np.isnan(trace.between(open_s, close_s))).tolist()
    plant, timing = rig.plant(window_load(trace, open_s, close_s), ledger.store, open_s), rig.timing()
    controller = Controller(ledger, policy, timing, open_s, open_s)
    plan: Plan | None = None

    def poll(now_s: float) -> None:
        nonlocal plan
        plant.advance(now_s)
        meter = None
        if known[min(int(now_s - open_s) // trace.step_s, len(known) - 1)]:
            shown = plant.meter()
            meter = MeterReading(now_s, shown.power_kw, shown.import_kwh)
        storage = StorageReading(now_s, plant.storage_kw, plant.soc_pct, plant.stored_kwh, plant.limit_kw)
        before_kw = controller.setpoint_kw
        cycle = controller.step(Snapshot(now_s, now_s, meter, storage, plan))
        plan = cycle.to_solve or plan  # It arrives a poll later, as from the daemon's solver thread.
        if cycle.setpoint_kw != before_kw:
            plant.command(cycle.setpoint_kw or 0.0)
        if watch:
            watch(plant, controller)

    interval_s = ledger.charge.interval_s
    polls = math.ceil(interval_s / rig.poll_s)
    discharged_kwh = {}
    poll(open_s)
    for start_s in range(open_s, close_s, interval_s):
        before_kwh = plant.discharged_kwh
        for count in range(1, polls + 1):
            poll(start_s + interval_s * count / polls)
        discharged_kwh[start_s] = plant.discharged_kwh - before_kwh
    return discharged_kwh
