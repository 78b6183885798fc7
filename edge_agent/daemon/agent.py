"""The poll loop: read both devices, run the control step, write the setpoint, record."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable
from dataclasses import asdict, replace
from typing import Any, TypeVar

import structlog

from edge_agent.config.loading import Site
from edge_agent.control.controller import Controller, Cycle, Snapshot
from edge_agent.control.settings import Timing
from edge_agent.control.status import Faults, Mode, mode_of, status_of
from edge_agent.daemon.clock import Clock
from edge_agent.daemon.recorder import Recorder
from edge_agent.daemon.solver import Solver
from edge_agent.devices.errors import DeviceError, WrongDevice
from edge_agent.devices.link import Link
from edge_agent.devices.meter import Meter
from edge_agent.devices.storage import Storage
from edge_agent.errors import UserError
from edge_agent.policies.ledger import Ledger
from edge_agent.policies.registry import policy_named
from edge_agent.store.database import Database

CHECKPOINT_S = 30.0
"""Discharge is saved as spent this far ahead, so that no crash lets the same energy be spent twice."""
LEAST_CHECKPOINT_SHARE = 0.001
"""And this share of c further, so that a trickle does not cause a write on every poll."""

T = TypeVar("T")
log = structlog.get_logger()


class Agent:
    def __init__(self, site: Site, clock: Clock, poll_s: float = 1.0) -> None:
        file, meter, storage = site.file, site.file.meter, site.file.storage[0]
        self._clock = clock
        self._links = {device.link: Link(device.link, device.timeout_s) for device in (meter, storage)}
        self._meter = Meter(self._links[meter.link], meter.unit, meter.profile, meter.base_address)
        self._storage = Storage(
            self._links[storage.link], storage.unit, storage.profile, storage.revert_s, storage.base_address
        )
        ledger = Ledger(file.demand_charge, storage.store, file.policy.bounds_kw)
        database = Database(site.state_dir, ledger.charge, file.policy.name)
        database.restore(ledger, clock.utc_s())
        self._timing = timing = Timing(poll_s, meter.max_lag_s, revert_s=storage.revert_s)
        policy = policy_named(file.policy.name)
        self.controller = Controller(ledger, policy, timing, clock.utc_s(), clock.monotonic_s())
        self.recorder = Recorder(database)
        self.solver = Solver()
        self._stopping = False
        self._faults = Faults()
        self._mode: Mode | None = None
        self._found: set[str] = set()
        self._saved_kwh = 0.0

    def stop(self) -> None:
        """End `run` after the poll under way, so that no write is cut in half."""
        self._stopping = True

    def status(self) -> dict[str, Any]:
        return {**asdict(status_of(self.controller, self._faults)), "database_error": self.recorder.failure}

    async def run(self) -> None:
        clock = self._clock
        due_s = clock.monotonic_s()
        try:
            while not self._stopping:
                await self._poll()
                due_s = max(due_s + self._timing.poll_s, clock.monotonic_s())
                await clock.sleep_until(due_s)
        finally:
            await self._shut_down()

    async def _poll(self) -> None:
        clock = self._clock
        (meter, meter_error), (storage, storage_error) = await asyncio.gather(
            _attempt(self._meter.read(clock.monotonic_s)), _attempt(self._storage.read(clock.monotonic_s))
        )
        self._note_found("[meter]", self._meter, meter_error)
        self._note_found("[[storage]]", self._storage, storage_error)
        snapshot = Snapshot(clock.utc_s(), clock.monotonic_s(), meter, storage, self.solver.solved)
        cycle = self.controller.step(snapshot)
        if storage:  # Otherwise its timer ends the last setpoint, which the step allows for.
            _, storage_error = await _attempt(self._apply(cycle.setpoint_kw))
        if cycle.to_solve:
            self.solver.submit(cycle.to_solve)
        self._record(cycle)
        meter_fault, storage_fault = (str(error) if error else None for error in (meter_error, storage_error))
        self._faults = Faults(meter_fault, storage_fault, self.solver.failure)
        mode, reason = mode_of(self.controller, self._faults)
        if mode != self._mode:
            (log.warning if mode in ("degraded", "safe") else log.info)(
                "mode_changed", mode=mode, reason=reason
            )
        self._mode = mode

    async def _apply(self, setpoint_kw: float | None) -> None:
        if setpoint_kw is not None:
            await self._storage.command(setpoint_kw, self._clock.monotonic_s())
        elif await self._storage.release():
            log.info("inverter_released")

    def _note_found(self, table: str, device: Meter | Storage, error: DeviceError | None) -> None:
        """A wrong device at the start is a mistake in the site file. Later, it may be one restarting."""
        if table in self._found:
            return
        if isinstance(error, WrongDevice):
            raise UserError(f"{table}: {error}")
        if chain := device.points.chain:
            self._found.add(table)
            log.info(
                "device_found", device=str(device.points), base=chain.base_address, models=list(chain.models)
            )

    def _record(self, cycle: Cycle) -> None:
        if closed := cycle.closed:
            self.recorder.save(closed, cycle.outcome)
            self._saved_kwh = 0.0
            charge, outcome = self.controller.ledger.charge, cycle.outcome
            log.info(
                "interval_closed",
                start=charge.local(closed.start_s).isoformat(),
                grid_kw=closed.grid_kwh / charge.interval_h,
                storage_kw=closed.storage_kwh / charge.interval_h,
                target_kw=outcome.target_kwh / charge.interval_h if outcome else None,
                quality=closed.quality,
            )
        if cycle.setpoint_kw and self._spent_kwh(self._timing.run_on_s) > self._saved_kwh:
            least_kwh = LEAST_CHECKPOINT_SHARE * self.controller.ledger.store.usable_kwh
            self._saved_kwh = self._spent_kwh(self._timing.run_on_s + CHECKPOINT_S) + least_kwh
            self.recorder.save(replace(self.controller.intervals.so_far(), discharged_kwh=self._saved_kwh))

    def _spent_kwh(self, further_s: float) -> float:
        """The open interval's discharge if the inverter runs on for `further_s`."""
        controller, storage = self.controller, self.controller.snapshot.storage
        power_kw = max(controller.setpoint_kw or 0.0, storage.power_kw if storage else 0.0)
        return controller.intervals.discharged_kwh + power_kw * further_s / 3600

    async def _shut_down(self) -> None:
        self.solver.close()
        _, error = await _attempt(self._apply(None))
        if error:
            log.error("release_failed", reason=f"{error}; its reversion timer will end the setpoint")
        for link in self._links.values():
            link.close()
        spent_kwh = self._spent_kwh(self._timing.run_on_s if error else self._timing.response_s)
        interval = replace(self.controller.intervals.so_far(), discharged_kwh=spent_kwh)
        if interval.seen_s or interval.discharged_kwh:
            self.recorder.save(interval)
        self.recorder.close()


async def _attempt(action: Awaitable[T]) -> tuple[T | None, DeviceError | None]:
    try:
        return await action, None
    except DeviceError as error:
        return None, error
