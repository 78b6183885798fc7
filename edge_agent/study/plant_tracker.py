"""The closed loop: one real controller against the plant model for a whole run, without sockets."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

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
from edge_agent.tariff.charge import Slot
from sim_devices.load import Load
from sim_devices.plant import Plant
from sim_devices.rig import Rig

STEADY_SHARE = 0.005
"""A setpoint that moves by less than this share of the rating is steady."""
LONGEST_ACTIVE_STEP_S = 120.0
LAST_MOMENTS_S = 30.0
"""While the storage is in use, the end of an interval is polled in full, since the loop makes its last corrections."""
COUNTER_STEP_KWH = 1e-6


class PlantTracker:
    """Where the trace has a gap, the meter does not answer.

    Unless the rig says otherwise, polls are left out while they could change nothing. That shortcut looks at the load
    ahead, but only to choose when to poll. The controller never sees it, and `skipped_share` counts it.
    """

    def __init__(
        self,
        trace: Trace,
        span_s: tuple[int, int],
        accounts: Accounts,
        planner: Planner,
        rig: Rig,
        specs: Sequence[UnitSpec],
        energy_kwh: float | None = None,
        foresee: Foresee | None = None,
    ) -> None:
        """With no `energy_kwh`, the storage is full as each window opens, and has no gauge to show the refills."""
        self.watch: Callable[[Plant, Cycle], None] | None = None
        """It is called after every poll."""
        self._trace, self._accounts, self._rig, self._store = trace, accounts, rig, specs[0].store
        self._has_gauge, self._start_s = energy_kwh is not None, span_s[0]
        full_share = 1.0 if energy_kwh is None else min(energy_kwh / self._store.usable_kwh, 1.0)
        soc_pct = self._store.reserve_pct + (100 - self._store.reserve_pct) * full_share
        self._plant = replace(rig, soc_pct=soc_pct).plant(padded_load(trace, *span_s), specs, span_s[0])
        self._is_known = (~np.isnan(trace.between(*span_s))).tolist()
        interval_s = accounts.charge.interval_s
        timing = replace(rig.timing(), longest_step_s=0.0 if rig.polls_in_full else interval_s)
        self._controller = Controller(accounts, planner, timing, specs, foresee)
        self._reads_reactive = accounts.tariff.reactive_charge is not None
        self._polls_an_interval = math.ceil(interval_s / rig.poll_s)
        self._job: PlanJob | None = None
        self._polls = self._full_polls = 0
        self._net_kwh = self._read_s = 0.0
        """The meter's import less its export, and the time, at its last reading."""

    @property
    def energy_kwh(self) -> float:
        store = self._store
        return max(self._plant.units[0].soc_pct - store.reserve_pct, 0.0) / (100 - store.reserve_pct) * store.usable_kwh

    @property
    def skipped_share(self) -> float:
        return max(1 - self._polls / self._full_polls, 0.0) if self._full_polls else 0.0

    def fill(self) -> None:
        for unit in self._plant.units:
            unit.stored_kwh = unit.model.energy_kwh

    def play(self, slot: Slot, load_kw: float | None) -> float:
        plant, total = self._plant, self._polls_an_interval
        poll_s = (slot.end_s - slot.start_s) / total
        if not self._polls:
            self._poll(slot.start_s)
        before_kwh, loads_kw = plant.storage_kwh, self._trace.between(slot.start_s, slot.end_s).tolist()
        done = 0
        stride, sent_kw = 1, self._controller.cycle.sent_kw[0]
        while done < total:
            done += stride
            cycle = self._poll(slot.end_s if done == total else slot.start_s + done * poll_s, stride > 1)
            was_kw, sent_kw = sent_kw, cycle.sent_kw[0]
            is_steady = abs(sent_kw - was_kw) <= STEADY_SHARE * self._store.power_kw and not cycle.to_solve
            if self._rig.polls_in_full or load_kw is None or not is_steady or done == total:
                stride = 1
            elif not sent_kw and self._stays_idle(cycle, loads_kw):
                stride = total - done
            else:
                stride = max(int(self._steady_for_s(cycle, 2 * stride * poll_s) / poll_s), 1)
        self._full_polls += total
        return plant.storage_kwh - before_kwh

    def _stays_idle(self, cycle: Cycle, loads_kw: list[float]) -> bool:
        """Whether the plan has nothing to do in this interval, even if the load rose as far as it has been seen to."""
        assert cycle.plan and cycle.interval  # noqa: PT018
        in_force, hours = cycle.plan.in_force, self._accounts.charge.interval_h
        lowest_kw, highest_kw = min(loads_kw), max(loads_kw)
        if cycle.target.charge_kw is not None or (cycle.interval.storage_kwh < 0 and lowest_kw < highest_kw):
            return False
        # No counter gives the reactive energy, so each change of the reactive power has to be read.
        if not cycle.plan.is_solved or (self._reads_reactive and len(loads_kw) > 1):
            return False
        rise_kw = max(cycle.interval.trend.rise_kw, highest_kw - lowest_kw)
        if in_force.plan.level and (
            in_force.shaving_kwh(highest_kw * hours) > 0
            or in_force.guarded_kwh(highest_kw * hours, rise_kw * hours) > 0
        ):
            return False
        storage, targets, energy_kwh = in_force.plan.storage, in_force.plan.energy, cycle.site.battery_kwh
        if not cycle.site.room_kwh:
            targets = targets._replace(fill_from_surplus_kwh=0.0, fill_from_grid_kwh=0.0)
        ceiling_kwh = in_force.plan.charge_ceiling_kwh or 0.0
        moves = (targets.storage_kwh(storage, energy_kwh, kw * hours, ceiling_kwh) for kw in (lowest_kw, highest_kw))
        return in_force.plan.charge_ceiling_kwh is None or not any(moves)

    def _steady_for_s(self, cycle: Cycle, wanted_s: float) -> float:
        """Return how long the setpoint may stand: until the load changes, the interval ends or the energy runs out."""
        assert cycle.time and cycle.interval  # noqa: PT018
        sent_kw, site = cycle.sent_kw[0], cycle.site
        load_kw, changes_s = self._plant.load.at(cycle.time.utc_s)
        if abs(load_kw - (cycle.interval.trend.smoothed_kw or 0.0)) > 10 * STEADY_SHARE * self._store.power_kw:
            return 0.0
        lasts_s = 3600 * (site.battery_kwh if sent_kw > 0 else site.room_kwh) / abs(sent_kw) if sent_kw else math.inf
        until_end_s = cycle.interval.remaining_s - LAST_MOMENTS_S
        return min(wanted_s, LONGEST_ACTIVE_STEP_S, changes_s - cycle.time.utc_s, until_end_s, lasts_s / 2)

    def _poll(self, now_s: float, has_skipped: bool = False) -> Cycle:
        plant, meter = self._plant, None
        plant.advance(now_s)
        if self._is_known[min(int(now_s - self._start_s) // self._trace.step_s, len(self._is_known) - 1)]:
            shown, kvar = plant.meter(), plant.meter_kvar() if self._reads_reactive else None
            net_kwh, mean_kw = shown.import_kwh - shown.export_kwh, None
            if has_skipped:  # The load may have changed in between, so the two readings do not give the energy.
                mean_kw = 3600 * (net_kwh - self._net_kwh) / (now_s - self._read_s)
            self._net_kwh, self._read_s = net_kwh, now_s
            meter = MeterReading(
                now_s, shown.power_kw, shown.import_kwh, COUNTER_STEP_KWH, reactive_kvar=kvar, mean_kw=mean_kw
            )
        storage = [
            StorageReading(now_s, unit.power_kw, unit.soc_pct, unit.stored_kwh, unit.limit_kw, None, unit.running)
            if self._has_gauge
            else StorageReading(now_s, unit.power_kw, None, None, unit.limit_kw, None, unit.running)
            for unit in plant.units
        ]
        cycle = self._controller.step(Snapshot(now_s, now_s, meter, storage, self._job))
        self._job = cycle.to_solve or self._job  # It arrives a poll later, as from the daemon's solver thread.
        for unit, command in zip(plant.units, cycle.commands, strict=True):
            unit.command(command.setpoint_kw if command else 0.0)
            unit.reactive_kvar = (command and command.reactive_kvar) or 0.0
            unit.switch(bool(command and command.run))
        self._polls += 1
        if self.watch:
            self.watch(plant, cycle)
        return cycle


def padded_load(trace: Trace, from_s: int, to_s: int) -> Load:
    """The first and last steps are held, for the readings that are taken before `from_s` and at `to_s`."""

    def padded(recorded: Floats) -> list[float]:
        return list(np.nan_to_num(np.concatenate([np.repeat(recorded[0], 60), recorded, recorded[-1:]])).tolist())

    part = trace.part(from_s, to_s)
    kvar = () if part.kvar is None else padded(part.kvar)
    return Load(from_s - 60 * trace.step_s, trace.step_s, padded(part.kw), kvar)
