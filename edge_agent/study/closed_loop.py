"""Runs the real control step against the plant model, without sockets."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.storage_model import Floats
from edge_agent.control.controller import Controller, Cycle, Snapshot
from edge_agent.control.readings import MeterReading, StorageReading
from edge_agent.control.scheduler import PlanJob
from edge_agent.control.settings import UnitSpec
from edge_agent.policies.planner import Planner
from edge_agent.policies.situations import Foresee
from edge_agent.study.trace import Trace
from sim_devices.load import Load
from sim_devices.plant import Plant
from sim_devices.rig import Rig


class Looped(NamedTuple):
    """From the plant's own record."""

    storage_kwh: dict[int, float]
    """Discharge less charge, by interval start."""
    energy_kwh: float
    """What the first unit can still deliver."""


def window_load(trace: Trace, open_s: int, close_s: int) -> Load:
    def padded(recorded: Floats) -> list[float]:
        # The first and last steps are held, for the readings taken before the window opens and as it closes.
        return list(np.nan_to_num(np.concatenate([np.repeat(recorded[0], 60), recorded, recorded[-1:]])).tolist())

    part = trace.part(open_s, close_s)
    return Load(
        open_s - 60 * trace.step_s, trace.step_s, padded(part.kw), () if part.kvar is None else padded(part.kvar)
    )


def run_window(
    trace: Trace,
    span_s: tuple[int, int],
    accounts: Accounts,
    planner: Planner,
    rig: Rig,
    watch: Callable[[Plant, Cycle], None] | None = None,
    specs: Sequence[UnitSpec] = (),
    energy_kwh: float | None = None,
    foresee: Foresee | None = None,
    passes_quietly: Callable[[int, float], bool] | None = None,
) -> Looped:
    """Control one window, from `energy_kwh` that can be delivered or else from full storage.

    Where the trace has a gap, the meter does not answer. `watch` is called after every step.
    Without `specs`, the accounts' store is one battery. `passes_quietly` is given each interval's start and the
    energy left. It may record the interval itself, and then that is not polled.
    """
    open_s, close_s = span_s
    specs = specs or [UnitSpec("battery", accounts.store)]
    store = specs[0].store
    if energy_kwh is not None:
        rig = replace(
            rig, soc_pct=store.reserve_pct + (100 - store.reserve_pct) * min(energy_kwh / store.usable_kwh, 1.0)
        )
    known = (~np.isnan(trace.between(open_s, close_s))).tolist()
    plant = rig.plant(window_load(trace, open_s, close_s), specs, open_s)
    controller = Controller(accounts, planner, rig.timing(), specs, foresee)
    plan: PlanJob | None = None
    reads_reactive = accounts.tariff.reactive_charge is not None

    def poll(now_s: float) -> None:
        nonlocal plan
        plant.advance(now_s)
        meter = None
        if known[min(int(now_s - open_s) // trace.step_s, len(known) - 1)]:
            shown = plant.meter()
            meter = MeterReading(
                now_s,
                shown.power_kw,
                shown.import_kwh,
                1e-6,
                reactive_kvar=plant.meter_kvar() if reads_reactive else None,
            )
        storage = [
            StorageReading(now_s, unit.power_kw, unit.soc_pct, unit.stored_kwh, unit.limit_kw, None, unit.running)
            for unit in plant.units
        ]
        cycle = controller.step(Snapshot(now_s, now_s, meter, storage, plan))
        plan = cycle.to_solve or plan  # It arrives a poll later, as from the daemon's solver thread.
        for unit, command in zip(plant.units, cycle.commands, strict=True):
            unit.command(command.setpoint_kw if command else 0.0)
            unit.reactive_kvar = (command and command.reactive_kvar) or 0.0
            unit.switch(bool(command and command.run))
        if watch:
            watch(plant, cycle)

    def energy_left_kwh() -> float:
        return max(plant.units[0].soc_pct - store.reserve_pct, 0.0) / (100 - store.reserve_pct) * store.usable_kwh

    interval_s = accounts.charge.interval_s
    polls = math.ceil(interval_s / rig.poll_s)
    storage_kwh = {}
    polled_s = None
    for start_s in range(open_s, close_s, interval_s):
        if passes_quietly and passes_quietly(start_s, energy_left_kwh()):
            storage_kwh[start_s] = 0.0
            controller.restore(controller.memory()._replace(resume_point=None))
            plant.units[0].command(0.0)
            continue
        if polled_s != start_s:
            poll(start_s)
        polled_s = start_s + interval_s
        before_kwh = plant.storage_kwh
        for count in range(1, polls + 1):
            poll(start_s + interval_s * count / polls)
        storage_kwh[start_s] = plant.storage_kwh - before_kwh
    return Looped(storage_kwh, energy_left_kwh())
