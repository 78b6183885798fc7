"""Runs the daemon's own loop against the simulated devices, over Modbus TCP on a stepped clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from edge_agent.accounts.ratings import StorageRating
from edge_agent.clock import SteppedClock
from edge_agent.config.loading import Site
from edge_agent.config.schema import SiteFile
from edge_agent.daemon.agent import Agent
from edge_agent.demo.day import DemoDay
from edge_agent.pmd import Problem, offline_peak, optimal_ratio
from edge_agent.policies.guarantee import bounds_breach
from edge_agent.policies.situations import FLOOR_SHARE
from edge_agent.study.comparison import SHOWN_KW
from edge_agent.study.plant_tracker import padded_load
from edge_agent.toml_file import validated
from sim_devices.rig import Rig
from sim_devices.site import SimSite, wired

POLL_S = 5.0
"""In simulated time. Polling each second would take the demo past a minute."""
LEAD_S = 60
"""The agent starts this long before the window."""


class Hardware(NamedTuple):
    meter_profile: str = "sunspec-meter"
    storage_profile: str = "sunspec-der"
    scheme: str = "tcp"
    fuel_cell: bool = False


class DemoInterval(NamedTuple):
    """Mean powers from the plant's own record, not the agent's."""

    start_s: int
    load_kw: float
    storage_kw: float
    grid_kw: float
    fuel_cell_kw: float
    """The part of `storage_kw` that a fuel cell gave."""


@dataclass(frozen=True)
class DemoResult:
    intervals: list[DemoInterval]
    hindsight_kw: float
    ratio: float
    """As guaranteed when the window opened."""
    bound_kw: float | None
    lapse: str | None
    """Why there is no bound."""

    @property
    def peak_without_kw(self) -> float:
        return max(0.0, *(interval.load_kw for interval in self.intervals))

    @property
    def peak_kw(self) -> float:
        return max(interval.grid_kw for interval in self.intervals)


async def run_demo(demo: DemoDay, hardware: Hardware, show: Callable[[float, dict[str, Any]], None]) -> DemoResult:
    """`show` gets the share done and the agent's status, once a simulated minute."""
    charge, file = demo.charge, site_file_for(demo, hardware)
    open_s, close_s = charge.window_on(demo.day)
    plant = Rig().plant(padded_load(demo.trace, open_s, close_s), file.specs, open_s - LEAD_S)
    counters_kwh: list[list[float]] = []

    async def after_poll() -> None:
        await agent.solver.finished()
        elapsed_s = clock.utc_s() - open_s
        if elapsed_s >= len(counters_kwh) * charge.interval_s:
            plant.advance(clock.utc_s())
            counters_kwh.append([plant.grid.import_kwh, *(unit.discharged_kwh for unit in plant.units)])
        if elapsed_s >= 0 and elapsed_s % 60 < POLL_S:
            show(min(elapsed_s / (close_s - open_s), 1.0), agent.status())
        if clock.utc_s() >= close_s:
            agent.stop()

    clock = SteppedClock(open_s - LEAD_S, after_poll)
    with TemporaryDirectory(prefix="edge-agent-demo-") as state_dir:
        async with SimSite(file, plant, clock.utc_s).served(anywhere=True) as served:
            agent = Agent(Site(served, Path(state_dir)), clock, poll_s=POLL_S)
            await agent.run()

    loads_kw = demo.trace.between(open_s, close_s).reshape(len(counters_kwh) - 1, -1).mean(axis=1).tolist()
    means_kw = (np.diff(counters_kwh, axis=0) / charge.interval_h).tolist()
    intervals = [
        DemoInterval(open_s + n * charge.interval_s, loads_kw[n], sum(units_kw), grid_kw, sum(units_kw[1:]))
        for n, (grid_kw, *units_kw) in enumerate(means_kw)
    ]
    return _judge(demo, file, intervals)


def fuel_cell_table(battery: StorageRating) -> dict[str, Any]:
    """An invented PEM unit: half the battery's power, with fuel for four hours."""
    power_kw = battery.power_kw / 2
    return {
        "profile": "generic-fuel-cell",
        "power_kw": power_kw,
        "energy_kwh": 4 * power_kw,
        "startup_s": 60,
        "min_power_kw": power_kw / 5,
        "ramp_up_kw_per_s": power_kw / 50,
        "ramp_down_kw_per_s": power_kw / 20,
        "min_run_s": 600,
        "min_rest_s": 300,
    }


def site_file_for(demo: DemoDay, hardware: Hardware) -> SiteFile:
    store, charge = demo.store, demo.charge
    storage = [{"profile": hardware.storage_profile, "power_kw": store.power_kw, "energy_kwh": store.energy_kwh}]
    storage += [fuel_cell_table(store)] if hardware.fuel_cell else []
    devices: list[dict[str, Any]] = [
        {"profile": hardware.meter_profile},
        *(table | {"allow_no_watchdog": True} for table in storage),
    ]
    # The generous timeout is for a busy computer: a simulated device always answers.
    meter, *units = wired([table | {"timeout_s": 3} for table in devices], hardware.scheme)
    tables = {
        "site": {"timezone": "UTC"},
        "meter": meter,
        "storage": units,
        "charge": [{"window": str(charge.window), "interval_minutes": charge.interval_minutes, "billing": "day"}],
        "policy": {"bounds_kw": list(demo.bounds_kw)},
    }
    return validated(tables, SiteFile, "demo", Path())


def _judge(demo: DemoDay, file: SiteFile, intervals: list[DemoInterval]) -> DemoResult:
    hours, store = demo.charge.interval_h, file.new_accounts().store
    low, high = (max(bound_kw, 0.0) * hours for bound_kw in demo.bounds_kw)
    problem = Problem(len(intervals), store.usable_kwh, store.power_kw * hours, low, high, FLOOR_SHARE * high)
    demands = [max(interval.load_kw, 0.0) * hours for interval in intervals]
    hindsight_kwh, ratio = offline_peak(problem, demands), optimal_ratio(problem)
    lapse = None if bounds_breach(problem, demands) is None else "demand left its bounds, so it lapsed"
    lapse = "the proof does not cover a fuel cell" if len(file.storage) > 1 else lapse
    bound_kw = ratio * max(hindsight_kwh, problem.floor) / hours
    if not lapse and max(interval.grid_kw for interval in intervals) > bound_kw + SHOWN_KW:
        lapse = f"the live loop ended above its {bound_kw:,.1f} kW, so it lapsed"
    return DemoResult(intervals, hindsight_kwh / hours, ratio, None if lapse else bound_kw, lapse)
