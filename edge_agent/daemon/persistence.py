"""What the agent writes down, and when: sparingly, but always before the energy is spent."""

from __future__ import annotations

import asyncio
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import structlog

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import Ledger
from edge_agent.control.controller import Controller, Cycle
from edge_agent.control.memory import Memory, UnitMemory
from edge_agent.control.override import Override
from edge_agent.control.sensing.timeline import CLOCK_SET_FROM_S
from edge_agent.control.units.energy_budget import Spent
from edge_agent.daemon.recorder import Recorder
from edge_agent.daemon.unit_state import restored_unit, saved_unit
from edge_agent.database.checkpoint import Checkpoint, give_up_checkpoint, load_checkpoint
from edge_agent.database.clock_log import ClockLog, ClockSpan
from edge_agent.database.database import Database
from edge_agent.database.formats import CALL
from edge_agent.database.opening import DAMAGE_KEY
from edge_agent.database.rows import ENDED_CALL, UNKNOWN_SPAN, Batch, Dating, Event
from edge_agent.devices.storage import ControlOwnership, Storage
from edge_agent.status.alarm_kinds import Alarm, alarm
from edge_agent.tariff.calls import CalledEvent
from edge_agent.tariff.charge import Slot

AHEAD_S = 60.0
"""Discharge is saved as spent this far ahead, so that no crash lets the same energy be spent twice."""
AHEAD_SHARE = 0.002
"""And this share of c further, so that a trickle does not cause a write on every poll."""
EVENTS_WAIT_S = 60.0
"""Events wait this long for a write that is due anyway, so that a flapping link cannot wear the card."""
DISK_PATIENCE_S = 0.5
"""The poll loop waits this long for the disk."""
OPERATOR_PATIENCE_S = 8.0

log = structlog.get_logger()


class Persistence:
    """`controllers` are keyed by whether they are shadow mode's."""

    def __init__(
        self, recorder: Recorder, controllers: Mapping[bool, Controller], storage: Mapping[str, Storage]
    ) -> None:
        self.recorder = recorder
        self.override: Override | None = None
        self.clock_log = ClockLog(controllers[False].accounts.charge.interval_s)
        self.history_is_unread = False
        """Whether the accounts could not be restored at the start."""
        self.controllers = controllers
        self._storage = storage
        self._shadow = True in controllers
        self._batch = Batch()
        self._promised: dict[str, Spent] = {}
        self._ownership: dict[str, ControlOwnership] = {}
        self._fuel_cells_on: dict[str, bool] = {}
        self._closed_by = Dating()
        self._saved_s = -math.inf
        self._writing: asyncio.Future[bool] | None = None

    def restore(self, utc_s: float, monotonic_s: float) -> None:
        database = self.recorder.database
        saved = self.recorder.load(partial(load_checkpoint, shadow=self._shadow, unit_names=self._storage))
        if saved is None and os.path.exists(database.path):  # noqa: PTH110
            give_up_checkpoint(database, self._shadow, self._storage)
        saved = saved or Checkpoint(self._shadow)
        self.clock_log.spans, self.clock_log.misdated = list(saved.clock_spans), list(saved.misdated_spans)
        if not saved.clock_spans and (last := saved.resume_points.get(False)):  # Before format 3.
            self.clock_log.spans = [ClockSpan(UNKNOWN_SPAN, last.utc_s, last.utc_s)]
        # If the last run's clock was wrong, the length of the gap is unknown, and it cannot be filled.
        resume_points = {} if self.clock_log.returns_at_start(utc_s) else saved.resume_points
        now_s = utc_s if utc_s >= CLOCK_SET_FROM_S else math.inf
        for shadow, controller in self.controllers.items():
            self.recorder.load(partial(Database.restore, accounts=controller.accounts, shadow=shadow, now_s=now_s))
            units = controller.memory().units
            if shadow == self._shadow:
                units = tuple(restored_unit(unit, saved, utc_s, monotonic_s) for unit in units)
            controller.restore(Memory(units, resume_points.get(shadow)))
        for name, ownership in saved.ownership.items():
            self._storage[name].ownership = ownership
        if saved.calls is not None:
            self.controllers[self._shadow].accounts.calls = saved.calls
        self.override = saved.override
        self.history_is_unread = self.recorder.failure is not None

    @property
    def alarms(self) -> dict[str, Alarm]:
        alarms, spans = self.recorder.alarms, self.clock_log.spans
        recorded_to_s = self.clock_log.dating.repeats_until_s
        if spans and recorded_to_s - spans[-1].last_s > self.clock_log.interval_s:
            local = self.controllers[False].accounts.charge.local
            first, last = (f"{local(at_s):%Y-%m-%dT%H:%M}" for at_s in (spans[-1].first_s, recorded_to_s))
            message = (
                f"the clock has gone back to {first}, and the records go on to {last}. They are kept, and new "
                "intervals in their place are set aside: set the clock, or check NTP. If the earlier clock was the "
                "wrong one, set its records aside with edge-agent forget"
            )
            alarms.update([alarm("clock_behind", message)])
        return alarms

    def event(self, time_s: float, level: str, event: str, message: str, who: str | None = None, **more: Any) -> None:
        getattr(log, level)(event, message=message, **({"who": who} if who else {}), **more)
        self._batch.events.append(Event(time_s, level, event, message, who))

    @property
    def unsaved_events(self) -> list[Event]:
        return list(self._batch.events)

    def note_peak(self, shadow: bool, ledger: Ledger, slot: Slot, now_s: float) -> None:
        self._batch.note_peaks(shadow, ledger, slot, now_s)

    def note_peaks(self, shadow: bool, interval: Interval, now_s: float) -> None:
        for ledger in self.controllers[shadow].accounts.ledgers:
            self.note_peak(shadow, ledger, ledger.charge.slot_at(interval.start_s), now_s)

    def note_stated_peak(self, charge: str, period: str, peak_kw: float, now_s: float) -> None:
        self._batch.stated[charge, period] = (peak_kw, now_s)

    def note_ended_calls(self, calls: Iterable[CalledEvent]) -> None:
        self._batch.state |= {f"{ENDED_CALL}{call.start_s}": CALL.to_row(call) for call in calls}

    def note_clock(self, utc_s: float, monotonic_s: float, came_back: bool) -> None:
        """Call in each poll, before `note_cycle`."""
        if utc_s >= CLOCK_SET_FROM_S:
            self._closed_by = self.clock_log.observe(utc_s, monotonic_s, came_back)

    def note_cycle(self, shadow: bool, cycle: Cycle, now_s: float) -> None:
        charge = self.controllers[shadow].accounts.charge
        for interval in cycle.recorded:
            self._note_interval(shadow, interval, self._closed_by)
            self.note_peaks(shadow, interval, now_s)
            log.info(
                "shadow_interval" if shadow else "interval",
                start=charge.local(interval.start_s).isoformat(),
                grid_kw=interval.grid_kwh / charge.interval_h,
                storage_kw=interval.storage_kwh / charge.interval_h,
                quality=interval.quality,
            )
        if cycle.outcome:
            self._batch.outcomes[shadow, cycle.outcome.start_s] = cycle.outcome
            self._batch.datings[shadow, cycle.outcome.start_s] = self._closed_by

    async def save_if_due(self, monotonic_s: float) -> None:
        """Call before the commands go out."""
        units = self._units
        urgent = any(self._outruns_its_record(unit) for unit in units)
        urgent |= not self._shadow and any(
            self._ownership.get(name) != each.ownership for name, each in self._storage.items()
        )
        urgent |= any(unit.fuel_cell_on != self._fuel_cells_on.get(unit.spec.name, False) for unit in units)
        waited = monotonic_s - self._saved_s >= EVENTS_WAIT_S
        if urgent or self._batch.intervals or (waited and (self._batch.events or self.recorder.failure)):
            self._saved_s = monotonic_s
            await self.save()

    async def commit(self) -> bool:
        """For an operator's action. Returns whether everything is on disk."""
        await self.save()
        assert self._writing
        done, _ = await asyncio.wait([self._writing], timeout=OPERATOR_PATIENCE_S)
        return bool(done) and done.pop().result()

    async def save(self, stopping: bool = False) -> None:
        """Returns when it is on disk, or sooner if the disk is slow."""
        resume_points, units = {}, {}
        for shadow, controller in self.controllers.items():
            _, resume_point, interval = controller.memory()
            if resume_point and interval:
                resume_points[shadow] = resume_point
                if interval.seen_s and controller.accounts.would_keep(interval):
                    self._note_interval(shadow, interval, self.clock_log.dating)
        for unit in self._units:
            name, store = unit.spec.name, unit.spec.store
            still_ours = self._storage[name].ownership.held
            ahead_s = unit.run_on_s if still_ours else unit.response_s
            more_kwh = _run_on_kwh(unit, ahead_s if stopping else unit.run_on_s + AHEAD_S)
            margin_kwh = AHEAD_SHARE * store.usable_kwh if more_kwh and not stopping else 0.0
            self._promised[name] = _plus(unit, more_kwh + margin_kwh)
            self._fuel_cells_on[name] = unit.fuel_cell_on
            if time := self.controllers[self._shadow].cycle.time:
                units[name] = saved_unit(unit, time.utc_s, time.now_s, stopping)
            if not self._shadow:
                self._ownership[name] = replace(self._storage[name].ownership)
        calls = self.controllers[self._shadow].accounts.calls
        checkpoint = Checkpoint(
            self._shadow,
            resume_points,
            self._promised,
            units,
            self._ownership,
            self.override,
            calls,
            self.clock_log.spans,
            self.clock_log.misdated,
        )
        self._batch.state |= checkpoint.to_state()
        if stopping and self.recorder.database.damage:  # The alarm has been raised, so the next run is spared it.
            self._batch.state[DAMAGE_KEY] = None
        batch, self._batch = self._batch, Batch()
        disk_is_keeping_up = self._writing is None or self._writing.done()
        self._writing = self.recorder.save(batch)
        if disk_is_keeping_up:
            await asyncio.wait([self._writing], timeout=DISK_PATIENCE_S)

    def _note_interval(self, shadow: bool, interval: Interval, dating: Dating) -> None:
        self._batch.intervals[shadow, interval.start_s] = interval
        self._batch.datings[shadow, interval.start_s] = dating

    @property
    def _units(self) -> tuple[UnitMemory, ...]:
        return self.controllers[self._shadow].memory().units

    def _outruns_its_record(self, unit: UnitMemory) -> bool:
        if not unit.is_discharging:
            return False
        could, promised = (
            _plus(unit, _run_on_kwh(unit, unit.run_on_s)),
            self._promised.get(unit.spec.name),
        )
        if promised is None or promised.window_open_s != could.window_open_s:
            return True
        return could.window_kwh > promised.window_kwh or could.outside_kwh > promised.outside_kwh


def _run_on_kwh(unit: UnitMemory, seconds: float) -> float:
    return unit.run_on_kw * seconds / 3600


def _plus(unit: UnitMemory, more_kwh: float) -> Spent:
    spent = unit.spent
    if unit.in_window:
        return replace(spent, window_kwh=spent.window_kwh + more_kwh)
    return replace(spent, outside_kwh=spent.outside_kwh + more_kwh)
