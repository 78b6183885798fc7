"""Runs the daemon's own loop through a scenario."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.bench.faults import HEADROOM, Injector
from edge_agent.bench.links import DirectLink, WatchedLink
from edge_agent.bench.real_devices import Mirror, RealDevices
from edge_agent.bench.record import Record
from edge_agent.bench.scenario import FROM_STATUS, Fault, Scenario
from edge_agent.clock import ShiftedClock, SteppedClock
from edge_agent.config.loading import Site
from edge_agent.config.schema import SiteFile
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.operator import Operator
from edge_agent.database.database import KEPT_ROWS, Database
from edge_agent.database.rows import Batch, Event
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.link import Link
from edge_agent.errors import UserError
from sim_devices.idle_time import run_on_idle_time
from sim_devices.inverter import Inverter
from sim_devices.load import DAY_S, Load
from sim_devices.plant import Plant
from sim_devices.rig import Rig
from sim_devices.site import SimSite, relinked
from sim_devices.wire import Wire


@dataclass
class Run:
    scenario: Scenario
    record: Record
    faults: list[tuple[float, float, Fault]]
    recorded: list[Interval]
    """What the agent's database holds at the end."""
    accounts: Accounts
    """As the agent would restore them from there."""
    events: list[Event]
    statuses: list[tuple[float, dict[str, Any]]]
    """By seconds from the start. They are kept only if the scenario expects something of them."""
    flash_writes: int
    most_clients: int
    refusal: str | None
    """Why the agent gave up, if it did."""


class Runner:
    """`direct` does without sockets, and without samples unless something is expected, for long campaigns."""

    def __init__(self, scenario: Scenario, real_time: bool = False, direct: bool = False) -> None:
        self.on_poll: Callable[[float], None] = lambda elapsed_s: None
        self.load: Load | None = None
        self._scenario, self._direct = scenario, direct
        self._real_time = real_time or any(scenario.real)
        self._start_s = scenario.start_s
        self._end_s = self._start_s + scenario.file.duration_s
        self._poll_s = 1.0 if self._real_time else scenario.file.poll_s
        self._agent: Agent | None = None
        self._statuses: list[tuple[float, dict[str, Any]]] = []
        self._keeps_statuses = any(expected.that in FROM_STATUS for expected in scenario.file.expect)
        self._links: dict[Endpoint, Link] = {}

    @property
    def plant(self) -> Plant:
        """Once it runs."""
        return self._record.plant

    def interrupt(self) -> None:
        self._end_s = self._start_s

    def run(self) -> Run:
        return (asyncio.run if self._real_time else run_on_idle_time)(self._run())

    async def _run(self) -> Run:
        scenario = self._scenario
        self._clock = (ShiftedClock if self._real_time else SteppedClock)(self._start_s, self._after_poll)
        async with AsyncExitStack() as stack:
            state_dir = Path(stack.enter_context(TemporaryDirectory(prefix="edge-agent-bench-")))
            self._real = RealDevices(scenario.site, scenario.real, self._link_to_real, self._clock)
            stack.callback(self._real.equipment.close)
            self._file = file = self._simulated_file()
            plant = await self._new_plant(file)
            timing = replace(file.timing, poll_s=max(file.timing.poll_s, self._poll_s))
            keeps_samples = not self._direct or bool(scenario.file.expect)
            self._record = record = Record(file, plant, timing, any(scenario.real), keeps_samples)
            self._site = site = SimSite(file, plant, lambda: record.advance(self._clock.monotonic_s()))
            real_links = [table.link for table, real in zip(file.storage, scenario.real[1:], strict=True) if real]
            self._wires = {
                table.link: Wire(self._clock.monotonic_s, table.link.scheme != "tcp")
                for table in file.devices
                if table.link not in real_links
            }
            self._injector = Injector(scenario, site, self._wires, self._clock, state_dir)
            stack.callback(self._injector.close)
            if not self._direct:
                self._file = await stack.enter_async_context(site.served(True, real_links, self._wires))
            self._seed(state_dir, plant.load)
            refusal = await self._keep_running(Site(self._file, state_dir))
            record.finish()
            self._injector.close()
            with closing(Database(state_dir, file.demand_charge, "")) as database:
                recorded, events = (
                    [each for each in database.intervals(0, 1e12) if each.quality != "imported"],
                    database.events(KEPT_ROWS["events"]),
                )
                database.restore(accounts := file.new_accounts())
        flash_writes = sum(getattr(device, "flash_writes", 0) for device in site.storage)
        most_clients = max(wire.most_clients for wire in self._wires.values())
        begun, statuses = self._injector.begun, self._statuses
        return Run(scenario, record, begun, recorded, accounts, events, statuses, flash_writes, most_clients, refusal)

    def _seed(self, state_dir: Path, load: Load) -> None:
        """Each earlier day had the load that this one has from the same time."""
        charge, days = self._file.demand_charge, self._scenario.file.load.history_days
        batch, length_s, first_s = Batch(), charge.interval_s, charge.slot_at(self._start_s).start_s
        for start_s in range(first_s - days * DAY_S, first_s, length_s):
            today_s = first_s + (start_s - first_s) % DAY_S
            kwh = fmean(load.at(today_s + at_s)[0] for at_s in range(0, length_s, 30)) * charge.interval_h
            row = Interval(start_s, length_s, max(kwh, 0.0), 0.0, 0.0, length_s, "imported", export_kwh=max(-kwh, 0.0))
            batch.intervals[False, start_s] = row
        if batch.intervals:
            with closing(Database(state_dir, charge, "")) as database:
                database.save(batch)

    async def _keep_running(self, site: Site) -> str | None:
        clock, injector = self._clock, self._injector
        injector.advance(0)
        while clock.monotonic_s() < self._end_s:
            if stop := injector.stop:
                injector.stop, back_s = None, clock.monotonic_s() + (stop.for_s or 0)
                while clock.monotonic_s() < min(back_s, self._end_s):
                    await clock.sleep_until(clock.monotonic_s() + self._poll_s)
                continue
            try:
                self._agent = self._new_agent(site)
                await self._agent.run()
            except UserError as error:
                return str(error)
            except Exception as error:  # A crash is a verdict, not the bench's own end.
                return f"it crashed with {error!r}"
            finally:
                self._agent = None
        return None

    def _new_agent(self, site: Site) -> Agent:
        other = next((fault for fault in self._injector.active.values() if fault.kind == "other-settings"), None)
        if other:
            file = self._scenario.site_under(other)
            links = {own.link: served.link for own, served in zip(file.devices, site.file.devices, strict=True)}
            site = Site(relinked(file, links), site.state_dir)
        return Agent(site, self._clock, bool(other and other.shadow), self._poll_s, self._link_to)

    async def _after_poll(self) -> None:
        agent, clock, injector = self._agent, self._clock, self._injector
        if agent and not self._real_time:
            await agent.solver.finished()
            await agent.prices.finished()
            await agent.repairer.finished()
        if agent and self._keeps_statuses:
            self._statuses.append((clock.monotonic_s() - self._start_s, agent.status()))
        await self._observe()
        while agent and injector.peaks_to_set_kw:
            await Operator(agent).handle({"command": "set-peak", "kw": injector.peaks_to_set_kw.pop(0)}, "bench")
        stop = injector.stop
        if agent and stop and stop.kind == "stalled":
            injector.stop, back_s = None, min(clock.monotonic_s() + (stop.for_s or 0), self._end_s)
            # Watched closely while a setpoint can still be running out, and then in one jump.
            watched_s = clock.monotonic_s() + 2 * max(spec.run_on_s for spec in self._file.specs)
            while clock.monotonic_s() < back_s:
                closely = clock.monotonic_s() < watched_s or self._real_time
                await clock.pause(self._poll_s if closely else back_s - clock.monotonic_s())
                await self._observe()
        elif agent and stop and stop.kind == "killed":
            agent.shut_down = lambda: _vanish(agent)  # type: ignore[method-assign]
        if agent and (injector.stop or clock.monotonic_s() >= self._end_s):
            agent.stop()

    async def _observe(self) -> None:
        now_s = self._record.advance(self._clock.monotonic_s())
        if any(self._scenario.real):
            await self._real.read()
        begun = len(self._injector.begun)
        self._injector.advance(now_s - self._start_s)
        if self._injector.active or len(self._injector.begun) > begun:
            self._record.troubled_s = now_s
        self._record.sample()
        self.on_poll(now_s - self._start_s)

    def _simulated_file(self) -> SiteFile:
        """A real meter cannot see simulated storage, so the agent reads a simulated copy that does."""
        file = self._scenario.site
        if not self._scenario.real[0]:
            return file
        return file.model_copy(update={"meter": file.meter.model_copy(update={"link": Endpoint("127.0.0.1", 0)})})

    async def _new_plant(self, file: SiteFile) -> Plant:
        scenario, table = self._scenario, self._scenario.file.plant
        rig, units = Rig(ramp_pct_per_s=table.ramp_pct_per_s / HEADROOM), list[Inverter]()
        for spec, real in zip(file.specs, scenario.real[1:], strict=True):
            model = rig.model(spec)
            if real:
                units.append(self._real.mirrors.setdefault(spec.name, Mirror(model)))
            else:
                model = replace(
                    model, power_kw=HEADROOM * model.power_kw, energy_kwh=table.energy_factor * model.energy_kwh
                )
                units.append(Inverter(model, table.soc_pct))
        await self._real.read_first()
        return Plant(self.load or self._real.load or self._scripted_load(), units, self._start_s, table.meter_lag_s)

    def _scripted_load(self) -> Load:
        table, charge = self._scenario.file.load, self._scenario.site.demand_charge
        if table.file and table.day:
            from edge_agent.study.trace import Trace

            day = Trace.read(self._scenario.folder / table.file).whole_day(table.day)
            local = charge.local(self._start_s)
            return replace(day, start_s=self._start_s - (local.hour * 3600 + local.minute * 60 + local.second) % DAY_S)
        # The first value lasts until a step after the first boundary, so that steps and intervals line up.
        boundary_s = charge.slot_at(self._start_s - 1).end_s
        lead = int((boundary_s - self._start_s) // table.step_s) + 1
        return Load(boundary_s - lead * table.step_s, table.step_s, [table.kw[0]] * lead + table.kw + table.kw[-1:])

    def _link_to_real(self, endpoint: Endpoint) -> Link:
        return self._links.setdefault(endpoint, WatchedLink(endpoint, self._clock, self._note_write))

    def _link_to(self, endpoint: Endpoint) -> Link:
        if self._direct:
            return DirectLink(endpoint, self._site, self._wires[endpoint], self._note_write)
        return self._links.get(endpoint) or WatchedLink(endpoint, self._clock, self._note_write)

    def _note_write(self, endpoint: Endpoint, unit: int) -> None:
        for index, table in enumerate(self._file.storage):
            if (table.link, table.peer.unit) == (endpoint, unit):
                self._record.written_s[index] = self._clock.monotonic_s()


async def _vanish(agent: Agent) -> None:
    """As after kill -9: no release, and nothing more written down."""
    agent.solver.close()
    agent.equipment.close()
    agent.persistence.recorder.close()
    await asyncio.sleep(0)
