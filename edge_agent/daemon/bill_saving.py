"""Keeps the saving on the whole bill for the status. It is worked out from the records, whenever they change."""

from __future__ import annotations

import asyncio
import math
import sqlite3
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from edge_agent.config.schema import SiteFile
from edge_agent.control.controller import Controller, Cycle
from edge_agent.daemon.recorder import Recorder
from edge_agent.daemon.tasks import Tasks
from edge_agent.database.database import DAY_S, Database
from edge_agent.database.database_copy import DatabaseCopy
from edge_agent.database.flows import Flow, as_imagined, flow_of, flow_without_storage
from edge_agent.database.recorded_bills import BilledSpan, billed_figures, billed_span, bills_in, imagined_refill_cost
from edge_agent.errors import UserError
from edge_agent.tariff.tariff import Floats

READ_AT_ONCE_S = 2 * DAY_S
"""The records are read in parts of this length, so that no save waits long behind them."""
_START, _KW, _KVAR, _LOAD_KW, _LOAD_KVAR, _DISCHARGED_KWH, _IMAGINED_KWH = _COLUMNS = range(7)

Shown = tuple[float | None, str]
"""The saving, with what it covers or why it is not known."""


class BillSaving:
    """The figure is a statement's saving less its wear. It is worked out on the recorder's thread."""

    def __init__(self, file: SiteFile, controller: Controller, recorder: Recorder, tasks: Tasks, shadow: bool) -> None:
        self._controller, self._recorder, self._tasks, self._shadow = controller, recorder, tasks, shadow
        self._specs, tariff = file.specs, controller.accounts.tariff
        self._price_files, self._wear_cost_per_kwh = tariff.price_files, controller.accounts.store.wear_cost_per_kwh
        # The control loop's tariff has caches that only its thread may use, but its price files are the ones in force.
        self._tariff = replace(file.billed, energy=tariff.energy)
        self._is_priced = tariff.is_priced and bool(tariff.energy)
        self._span: BilledSpan | None = None
        self._table = np.zeros((0, len(_COLUMNS)))
        """Its first `_count` rows are the intervals that the span needs, up to `_read_to_s`. A year takes 2 MB."""
        self._count = self._read_to_s = 0
        self._seen: tuple[object, ...] = ()
        self._seen_history: tuple[object, ...] = ()
        self._changed_from_s: float | None = None
        self._task: asyncio.Task[None] | None = None
        self.status: dict[str, Any] = {}
        if self._is_priced:
            self._show(None, "it has not been worked out yet")
        else:
            lacking = "[[energy]] a price_per_kwh" if tariff.is_priced else "[[charge]] a price_per_kw"
            self._show(None, f"a price is missing: in the site file, give {lacking}")

    def note_cycle(self, cycle: Cycle) -> None:
        for interval in cycle.recorded:
            self._note_change(interval.start_s)

    def look(self) -> None:
        """Start to work it out if anything has changed. Call this after the poll's intervals were sent to the disk."""
        accounts, interval = self._controller.accounts, self._controller.cycle.interval
        if not (self._is_priced and interval):
            return
        # A repair of the history, such as `forget`, replaces the log.
        history = (accounts.log, self._recorder.failure, self._recorder.database.damage)
        seen = (interval.slot.start_s, accounts.calls, accounts.tariff.prices_version)
        if history != self._seen_history:
            self._note_change(0)
        elif seen != self._seen:
            self._note_change(math.inf)
        self._seen, self._seen_history = seen, history
        if self._changed_from_s is not None and (self._task is None or self._task.done()):
            self._read_to_s = int(min(self._read_to_s, self._changed_from_s, interval.slot.start_s))
            self._changed_from_s, self._task = None, asyncio.create_task(self._update(interval.slot.start_s))

    async def refresh(self) -> None:
        """Work it out now, after an operator's action."""
        await self.finished()
        self._note_change(math.inf)
        self.look()
        await self.finished()

    async def finished(self) -> None:
        if self._task and not self._task.done():
            await asyncio.wait([self._task])

    def _note_change(self, from_s: float) -> None:
        """The intervals from `from_s` on must be read again."""
        self._changed_from_s = from_s if self._changed_from_s is None else min(self._changed_from_s, from_s)

    async def _update(self, open_s: int) -> None:
        shown: Shown = None, "it could not be worked out: see the alarm"
        with self._tasks.watching("the saving on the whole bill"):
            shown = await self._worked_out(open_s)
        self._show(*shown)

    async def _worked_out(self, open_s: int) -> Shown:
        hours = self._controller.accounts.charge
        span = billed_span(self._controller.accounts.tariff, hours.calendar.period("month", hours.local(open_s).date()))
        for file in self._price_files:
            if not file.series:
                return None, file.refusal or f"{file.path} has not been read yet"
        try:
            await self._read(span, open_s)
            saving = await self._recorder.call(lambda database: database.read(partial(self._saving, span)))
        except UserError as error:
            return None, str(error)
        if self._recorder.failure:
            return None, f"some records are not saved: {self._recorder.failure}"
        wear = "after wear" if self._wear_cost_per_kwh else "before wear"
        fuel = ", before fuel" * any(spec.fuel_cell for spec in self._specs)
        return saving, f"since {hours.local(span.from_s):%Y-%m-%d}, {wear}{fuel}"

    async def _read(self, span: BilledSpan, open_s: int) -> None:
        if span != self._span:  # The table is filled in place, since copies of it would stay in the agent's memory.
            most = (span.end_s - span.needed_from_s) // self._tariff.hours.interval_s + 1
            self._span, self._table = span, np.zeros((most, len(_COLUMNS)))
            self._count = self._read_to_s = 0
        self._read_to_s, to_s = max(self._read_to_s, span.needed_from_s), min(open_s, span.end_s)
        self._count = int((self._table[: self._count, _START] < self._read_to_s).sum())
        while self._read_to_s < to_s:
            end_s = min(self._read_to_s + READ_AT_ONCE_S, to_s)
            more = await self._recorder.call(partial(self._rows_between, self._read_to_s, end_s))
            self._table[self._count : self._count + len(more)] = more
            self._count, self._read_to_s = self._count + len(more), end_s

    def _rows_between(self, from_s: int, to_s: int, database: Database) -> Floats:
        real = database.intervals(from_s, to_s)
        imagined = {row.start_s: row for row in database.intervals(from_s, to_s, True)} if self._shadow else {}
        rows = [as_imagined(row, imagined[row.start_s]) if row.start_s in imagined else row for row in real]
        load = flow_without_storage(self._tariff, real)
        discharged_kwh = [row.discharged_kwh for row in rows]
        imagined_kwh = [row.storage_kwh * (row.start_s in imagined) for row in rows]
        return np.column_stack([*flow_of(self._tariff, rows), load.kw, load.kvar, discharged_kwh, imagined_kwh])

    def _saving(self, span: BilledSpan, connection: sqlite3.Connection) -> float:
        rows = self._table[: self._count]
        starts_s = rows[:, _START].astype(np.int64)
        if not (inside := starts_s >= span.from_s).any():
            return 0.0
        database = DatabaseCopy(connection, self._tariff.hours.interval_s)
        tariff = replace(self._tariff, calls=database.calls())
        load = Flow(starts_s, rows[:, _LOAD_KW], rows[:, _LOAD_KVAR])
        flow = Flow(starts_s, rows[:, _KW], rows[:, _KVAR])
        without_kw, with_kw = billed_figures(tariff, database, load, flow, self._shadow)
        saving = math.fsum(bill.total for bill in bills_in(span, tariff, load, without_kw))
        saving -= math.fsum(bill.total for bill in bills_in(span, tariff, flow, with_kw))
        saving -= imagined_refill_cost(tariff, self._specs, starts_s[inside], rows[inside, _IMAGINED_KWH].sum())
        return float(saving - self._wear_cost_per_kwh * rows[inside, _DISCHARGED_KWH].sum())

    def _show(self, saving: float | None, reason: str) -> None:
        self.status = {"period_bill_saving": saving, "period_bill_saving_reason": reason}
