"""The poll loop: read the devices, run the control step, write it down, command."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import structlog

from edge_agent.clock import Clock
from edge_agent.config.equipment import Equipment
from edge_agent.config.loading import Site
from edge_agent.control.controller import Controller, Cycle, Snapshot
from edge_agent.control.readings import Command, StorageReading
from edge_agent.control.sensing.timeline import CLOCK_SET_FROM_S
from edge_agent.control.shadow import Shadow
from edge_agent.daemon.bill_saving import BillSaving
from edge_agent.daemon.channel import PATIENCE_S, Channel
from edge_agent.daemon.conditions import Conditions
from edge_agent.daemon.device_faults import note_faults
from edge_agent.daemon.meter_change import MeterChange
from edge_agent.daemon.overrides import Overrides
from edge_agent.daemon.persistence import Persistence
from edge_agent.daemon.price_watch import PriceWatch
from edge_agent.daemon.recorder import Recorder
from edge_agent.daemon.repairer import Repairer
from edge_agent.daemon.solver import Solver
from edge_agent.daemon.tasks import Tasks
from edge_agent.database.commissioning import measured_response, refusal
from edge_agent.database.database import DAY_S, Database
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.errors import WrongDevice
from edge_agent.devices.link import Link
from edge_agent.devices.points import Points
from edge_agent.errors import UserError
from edge_agent.policies.registry import planner_named
from edge_agent.status.health import Faults
from edge_agent.status.report import status_of

SETTLE_S = 2.0
"""At the start, an inverter may still be acting on the last run's release."""
WRONG_DEVICE_STOPS_S = 30.0
"""For this long after the start, a device that does not match its profile stops the agent. Later it raises an alarm."""

log = structlog.get_logger()


class Agent:
    """In shadow mode, `controller` decides on imagined storage and `observer` measures the real site."""

    def __init__(
        self,
        site: Site,
        clock: Clock,
        shadow: bool = False,
        poll_s: float = 1.0,
        new_link: Callable[[Endpoint], Link] | None = None,
    ) -> None:
        file = site.file
        for spec, table in zip(file.specs, file.storage, strict=True):
            if not shadow and (problem := refusal(site.state_dir, table)):
                raise UserError(f"[[storage]] {spec.name}: {problem}")
            if warning := table.bms_warning:
                log.warning("limits_not_written", unit=spec.name, message=warning)
        if slow_link := file.slow_link:
            log.warning("slow_link", message=slow_link)
        self.clock = clock
        self.policy_name = file.policy.name
        self.after_poll: list[Callable[[], None]] = []
        self._offset_s = file.charge[0].offset_s
        self.equipment = equipment = Equipment(file, new_link or partial(Link, clock=clock))
        self._patience_s = patience_s = max(PATIENCE_S, 2 * file.busiest_link.total_s)
        self._meter = Channel(partial(equipment.meter.read, clock.monotonic_s), patience_s)
        self._storage = {
            name: Channel(partial(each.read, clock.monotonic_s), patience_s) for name, each in equipment.storage.items()
        }

        timing = replace(file.timing, poll_s=max(file.timing.poll_s, poll_s))
        self.controller = Controller(
            file.new_accounts(), planner_named(file.policy.name, file.policy.ratio_limit), timing, file.specs
        )
        self.observer = Controller(file.new_accounts(), None, timing, file.specs) if shadow else self.controller
        self._shadow = Shadow(self.controller) if shadow else None
        recorder = Recorder(Database(site.state_dir, file.demand_charge, file.policy.name))
        self.persistence = Persistence(recorder, {False: self.observer, shadow: self.controller}, equipment.storage)
        self.tasks = Tasks(clock.monotonic_s)
        self.repairer = Repairer(self.persistence, self.tasks, file, self.utc_s)
        self.repairer.convert_at_start()
        self.persistence.restore(self.utc_s(), clock.monotonic_s())
        for index, table in enumerate(file.storage):
            if not shadow and (measured := measured_response(site.state_dir, table)):
                self.controller.assume_response(index, *measured)
        self.overrides = Overrides(self.persistence)
        self.prices = PriceWatch(self.controller.accounts.tariff)
        self.bill_saving = BillSaving(file, self.controller, recorder, self.tasks, shadow)
        meter_change = MeterChange(site, recorder)
        self.conditions = Conditions(self.persistence, [self.persistence, self.prices, self.tasks, meter_change])
        self.solver = Solver()
        self._stopping = False
        self._faults = Faults()
        self._found: set[int] = set()
        self._started_s = clock.monotonic_s()

    @property
    def shadow(self) -> bool:
        return self._shadow is not None

    def utc_s(self) -> float:
        """By the meter's clock, on which its intervals turn."""
        return self.clock.utc_s() - self._offset_s

    def stop(self) -> None:
        """End `run` after the poll under way, so that no write is cut in half."""
        self._stopping = True

    def status(self) -> dict[str, Any]:
        status = status_of(self.controller.cycle, self.controller.accounts, self._faults)
        status |= {"shadow": self.shadow, "shadow_peak_kw": None, **self.bill_saving.status}
        if self.shadow:
            real = status_of(self.observer.cycle, self.observer.accounts, self._faults)
            imagined_peak_kw = status["period_peak_kw"]
            status |= {key: real[key] for key in ("grid_kw", "storage_kw", "period_peak_kw", "interval")}
            status |= {"shadow_peak_kw": imagined_peak_kw, "in_control": False}
        if self.conditions.mode == "starting":
            reason = self.conditions.reason
            status |= {"mode": "starting", "reason": reason, "setpoint_kw": 0.0, "in_control": False}
            status |= {"ratio": None, "bound_kw": None, "worst_kw": None, "ratio_reason": reason, "plan": None}
        alarms = [
            {"name": name, "message": alarm.message, "severity": alarm.severity}
            for name, alarm in self.conditions.alarms.items()
        ]
        return status | {"alarms": alarms, "notes": [*status["notes"], *self.prices.notes]}

    async def run(self) -> None:
        clock = self.clock
        due_s = clock.monotonic_s()
        self.persistence.event(self.utc_s(), "info", "started", "in shadow mode" if self.shadow else "in control")
        try:
            while not self._stopping:
                try:
                    await self._poll()
                    for hook in self.after_poll:
                        hook()
                except UserError:
                    raise
                except Exception as error:  # Nobody is there to restart it, and a restart would meet the same fault.
                    await self._make_safe(error)
                due_s = max(due_s + self.controller.timing.poll_s, clock.monotonic_s())
                await clock.sleep_until(due_s)
        finally:
            await self.shut_down()

    async def shut_down(self) -> None:
        self.solver.close()
        await self.prices.close()
        await asyncio.gather(self._meter.cancel(), *(channel.cancel() for channel in self._storage.values()))
        if not self.shadow:
            await asyncio.gather(*(self._apply(name, None) for name in self._storage))
            for name, channel in self._storage.items():
                await channel.cancel()
                if self.equipment.storage[name].ownership.held:
                    message = f"{name} could not be released, so its watchdog must end the setpoint: {channel.error}"
                    self.persistence.event(self.utc_s(), "error", "release_failed", message)
        self.equipment.close()
        await self.repairer.finished()
        await self.bill_saving.finished()
        self.persistence.event(self.utc_s(), "info", "stopped", "the agent was stopped")
        await self.persistence.save(stopping=True)
        self.persistence.recorder.close()

    async def _poll(self) -> None:
        clock, equipment = self.clock, self.equipment
        self.prices.look(self.utc_s(), clock.monotonic_s())
        meter, storage = await asyncio.gather(
            self._meter.read(), asyncio.gather(*(channel.read() for channel in self._storage.values()))
        )
        utc_s, now_s = self.utc_s(), clock.monotonic_s()
        for summed in equipment.meters:
            self._note_found("[meter]", summed.points, self._meter.error)
        for name, channel in self._storage.items():
            self._note_found(
                f"[[storage]] {name}", equipment.storage[name].points, None if self.shadow else channel.error
            )
        readings: list[StorageReading | None] = [
            reading if reading and now_s - reading.at_s <= 2 * self._patience_s else None for reading in storage
        ]
        cycle = self._step(Snapshot(utc_s, now_s, meter, readings, self.solver.solved, self.overrides.at(utc_s, now_s)))
        if cycle.to_solve:
            self.solver.submit(cycle.to_solve)

        settling = now_s - self._started_s < SETTLE_S
        # A unit that was not read gets nothing: its timer ends the last setpoint, which the step allows for.
        commands = {
            name: command
            for name, reading, command in zip(self._storage, readings, cycle.commands, strict=True)
            if reading and not self.shadow and (not settling or equipment.storage[name].ownership.held)
        }
        for name, command in commands.items():
            if command:
                equipment.storage[name].prepare()
        if cycle.time and utc_s >= CLOCK_SET_FROM_S:
            for each in equipment.storage.values():
                each.begin_day(int(utc_s // DAY_S), cycle.time.jumped)
        await self.persistence.save_if_due(now_s)
        await asyncio.gather(*(self._apply(name, command) for name, command in commands.items()))
        await self.repairer.catch_up(now_s)
        self.bill_saving.look()

        errors = {
            name: str(channel.error) for name, channel in self._storage.items() if channel.error and not self.shadow
        }
        meter_fault = str(self._meter.error) if self._meter.error else self.observer.cycle.site.trust.problem
        self._faults = Faults(meter_fault, errors, self.solver.failure)
        self._review(now_s, settling)
        note_faults(equipment, self.conditions.alarms)

    def _review(self, now_s: float, settling: bool) -> None:
        cycle, accounts = self.controller.cycle, self.controller.accounts
        self.conditions.review(cycle, accounts, self._faults, self.equipment.storage, self.utc_s(), now_s, settling)

    async def _make_safe(self, error: Exception) -> None:
        """Each part is tried whatever becomes of the others, since the fault may be in any of them."""
        fault, now_s = f"{type(error).__name__}: {error}", self.clock.monotonic_s()
        if fault != self._faults.step:
            log.exception("poll_failed")
        self._faults = Faults(step=fault)
        for name, storage in self.equipment.storage.items() if not self.shadow else ():
            with self.tasks.watching(f"making {name} safe"):
                # Releasing and taking it again on each failure would use up its flash.
                await self._apply(name, Command(0.0, False) if storage.in_control and storage.has_flash else None)
        for controller in self.persistence.controllers.values():
            with self.tasks.watching("resetting the controller"):
                controller.recover()
        with self.tasks.watching("reviewing the alarms"):
            self._review(now_s, settling=False)
        with self.tasks.watching("saving the state"):
            await self.persistence.save_if_due(now_s)
        for hook in self.after_poll:
            with self.tasks.watching("reporting the poll"):
                hook()

    def _step(self, snapshot: Snapshot) -> Cycle:
        cycle = self.observer.step(snapshot)
        self.persistence.note_clock(snapshot.utc_s, snapshot.monotonic_s, cycle.clock_came_back)
        self.persistence.note_cycle(False, cycle, snapshot.utc_s)
        self.repairer.note_cycle(False, cycle)
        self.bill_saving.note_cycle(cycle)
        if self._shadow:
            cycle = self._shadow.step(snapshot, cycle)
            self.persistence.note_cycle(True, cycle, snapshot.utc_s)
            self.repairer.note_cycle(True, cycle)
            self.bill_saving.note_cycle(cycle)
        return cycle

    async def _apply(self, name: str, command: Command | None) -> None:
        channel, storage = self._storage[name], self.equipment.storage[name]
        if command:
            await channel.write(storage.command(command, self.clock.monotonic_s()))
        elif storage.ownership.held:
            await channel.write(storage.release())
            if not storage.ownership.held:
                log.info("released", unit=name)

    def _note_found(self, table: str, points: Points, error: Exception | None) -> None:
        """A wrong device at the start is a mistake in the site file. Later, it may be one restarting."""
        if id(points) in self._found:
            return
        if isinstance(error, WrongDevice) and self.clock.monotonic_s() - self._started_s < WRONG_DEVICE_STOPS_S:
            raise UserError(f"{table}: {error}")
        if points.has_answered:
            self._found.add(id(points))
            log.info(
                "device_found",
                device=str(points),
                **({"models": list(points.chain.models)} if points.chain else {}),
            )
