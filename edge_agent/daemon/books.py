"""What the agent writes down, and when: sparingly, but always before the energy is spent."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import structlog

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import Ledger
from edge_agent.control.controller import Controller, Cycle
from edge_agent.control.sensing.counter import Counter
from edge_agent.control.sensing.interval_meter import Bookmark
from edge_agent.control.sensing.timeline import CLOCK_SET_FROM_S
from edge_agent.control.units.allowance import Spent
from edge_agent.control.units.unit import Unit
from edge_agent.daemon.memory import memory_of, recall
from edge_agent.daemon.recorder import Recorder
from edge_agent.database.rows import ENDED_CALL, Batch, Event
from edge_agent.devices.storage import Custody, Storage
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


class Books:
    """`controllers` are keyed by whether they are shadow mode's."""

    def __init__(
        self, recorder: Recorder, controllers: Mapping[bool, Controller], storage: Mapping[str, Storage]
    ) -> None:
        self.recorder = recorder
        self.override: dict[str, Any] | None = None
        self.misdated_s: set[int] = set()
        """The starts of the intervals written since the clock was set, while it may still come back."""
        self.controllers = controllers
        self._storage = storage
        self._shadow = True in controllers
        self._batch = Batch()
        self._promised: dict[str, Spent] = {}
        self._custody: dict[str, Custody] = {}
        self._stacks_on: dict[str, bool] = {}
        self._displaced: set[tuple[bool, int]] = set()
        self._saved_s = -math.inf
        self._writing: asyncio.Future[None] | None = None

    def restore(self, utc_s: float, monotonic_s: float) -> None:
        state = self.recorder.load(lambda database: database.state()) or {}
        now_s = utc_s if utc_s >= CLOCK_SET_FROM_S else math.inf
        for shadow, controller in self.controllers.items():
            self.recorder.load(lambda database: database.restore(controller.accounts, shadow, now_s))  # noqa: B023
            with suppress(KeyError, TypeError):
                mark = state[_key("meter", shadow)]
                controller.timeline.bookmark = Bookmark(float(mark["utc_s"]), Counter(**mark["counter"]))
        for unit in self._units:
            with suppress(KeyError, TypeError):
                unit.allowance.spent = Spent(**state[_key(f"spent:{unit.spec.name}", self._shadow)])
            with suppress(KeyError, TypeError):
                recall(unit, state[_key(f"unit:{unit.spec.name}", self._shadow)], utc_s, monotonic_s)
            with suppress(KeyError, TypeError):
                self._storage[unit.spec.name].custody = Custody(**state[f"custody:{unit.spec.name}"])
        with suppress(KeyError, TypeError):
            calls = tuple(CalledEvent(*call) for call in state[_key("calls", self._shadow)])
            self.controllers[self._shadow].accounts.calls = calls
        self.override = state.get(_key("override", self._shadow))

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
        self._batch.state |= {f"{ENDED_CALL}{call.start_s}": call for call in calls}

    def note_cycle(self, shadow: bool, cycle: Cycle, now_s: float) -> None:
        charge = self.controllers[shadow].accounts.charge
        for interval in cycle.recorded:
            self._note_interval(self._batch, shadow, interval)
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

    async def save_if_due(self, monotonic_s: float) -> None:
        """Call before the commands go out."""
        urgent = any(self._outruns_its_record(unit) for unit in self._units)
        urgent |= not self._shadow and any(
            self._custody.get(name) != each.custody for name, each in self._storage.items()
        )
        urgent |= any(unit.stack.on != self._stacks_on.get(unit.spec.name, False) for unit in self._units if unit.stack)
        waited = monotonic_s - self._saved_s >= EVENTS_WAIT_S
        if urgent or self._batch.intervals or (self._batch.events and waited):
            self._saved_s = monotonic_s
            await self.save()

    async def commit(self) -> bool:
        """For an operator's action. Returns whether everything is on disk."""
        await self.save()
        assert self._writing
        done, _ = await asyncio.wait([self._writing], timeout=OPERATOR_PATIENCE_S)
        return bool(done) and self.recorder.failure is None

    async def save(self, stopping: bool = False) -> None:
        """Returns when it is on disk, or sooner if the disk is slow."""
        batch, self._batch = self._batch, Batch()
        for shadow, controller in self.controllers.items():
            if intervals := controller.intervals:
                mark, interval = intervals.bookmark(), intervals.so_far()
                batch.state[_key("meter", shadow)] = {"utc_s": mark.utc_s, "counter": asdict(mark.counter)}
                if interval.seen_s and controller.accounts.would_keep(interval):
                    self._note_interval(batch, shadow, interval)
        for unit in self._units:
            name, store = unit.spec.name, unit.spec.store
            still_ours = self._storage[name].custody.held
            ahead_s = unit.run_on_s if still_ours else unit.response.response_s
            more_kwh = _run_on_kwh(unit, ahead_s if stopping else unit.run_on_s + AHEAD_S)
            margin_kwh = AHEAD_SHARE * store.usable_kwh if more_kwh and not stopping else 0.0
            self._promised[name] = _plus(unit, more_kwh + margin_kwh)
            batch.state[_key(f"spent:{name}", self._shadow)] = asdict(self._promised[name])
            self._stacks_on[name] = bool(unit.stack and unit.stack.on)
            if snapshot := self.controllers[self._shadow].snapshot:
                batch.state[_key(f"unit:{name}", self._shadow)] = memory_of(unit, snapshot, stopping)
            if not self._shadow:
                self._custody[name] = replace(self._storage[name].custody)
                batch.state[f"custody:{name}"] = asdict(self._custody[name])
        batch.state[_key("override", self._shadow)] = self.override
        batch.state[_key("calls", self._shadow)] = self.controllers[self._shadow].accounts.calls
        disk_is_keeping_up = self._writing is None or self._writing.done()
        self._writing = self.recorder.save(batch)
        if disk_is_keeping_up:
            await asyncio.wait([self._writing], timeout=DISK_PATIENCE_S)

    def _note_interval(self, batch: Batch, shadow: bool, interval: Interval) -> None:
        key = (shadow, interval.start_s)
        batch.intervals[key] = interval
        if self.controllers[shadow].timeline.former is None:
            self._displaced.clear()
        elif key not in self._displaced:
            self._displaced.add(key)
            self.misdated_s.add(interval.start_s)
            batch.displacing.add(key)

    @property
    def _units(self) -> list[Unit]:
        return self.controllers[self._shadow].group.units

    def _outruns_its_record(self, unit: Unit) -> bool:
        if not (unit.command and unit.sent_kw > 0):
            return False
        could, promised = (
            _plus(unit, _run_on_kwh(unit, unit.run_on_s)),
            self._promised.get(unit.spec.name),
        )
        if promised is None or promised.window_open_s != could.window_open_s:
            return True
        return could.window_kwh > promised.window_kwh or could.outside_kwh > promised.outside_kwh


def _key(name: str, shadow: bool) -> str:
    return f"shadow:{name}" if shadow else name


def _run_on_kwh(unit: Unit, seconds: float) -> float:
    return max(unit.sent_kw, unit.power_kw if unit.command else 0.0, 0.0) * seconds / 3600


def _plus(unit: Unit, more_kwh: float) -> Spent:
    spent = unit.allowance.spent
    if unit.allowance.in_window:
        return replace(spent, window_kwh=spent.window_kwh + more_kwh)
    return replace(spent, outside_kwh=spent.outside_kwh + more_kwh)
