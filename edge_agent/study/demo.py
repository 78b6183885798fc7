"""Runs the daemon's own loop against the simulated devices, over Modbus TCP on a stepped clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from edge_agent.config.loading import Site
from edge_agent.config.schema import SiteFile
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.clock import SteppedClock
from edge_agent.pmd import Problem, offline_peak, optimal_ratio
from edge_agent.policies.guarantee import bounds_breach
from edge_agent.policies.ledger import FLOOR_SHARE
from edge_agent.study.closed_loop import Rig, window_load
from edge_agent.study.demo_day import DemoDay
from sim_devices.server import LOOPBACK
from sim_devices.site import ServedSite, serve_site

POLL_S = 5.0
"""In simulated time. Polling each second would take the demo past a minute."""


class DemoInterval(NamedTuple):
    """Mean powers from the plant's own record, not the agent's."""

    start_s: int
    load_kw: float
    storage_kw: float
    grid_kw: float


@dataclass(frozen=True)
class DemoResult:
    intervals: list[DemoInterval]
    hindsight_kw: float
    ratio: float
    """As guaranteed when the window opened."""
    bound_kw: float | None
    """None if demand left its bounds."""

    @property
    def peak_without_kw(self) -> float:
        return max(0.0, *(interval.load_kw for interval in self.intervals))

    @property
    def peak_kw(self) -> float:
        return max(interval.grid_kw for interval in self.intervals)


async def run_demo(demo: DemoDay, show: Callable[[float, dict[str, Any]], None]) -> DemoResult:
    """`show` gets the share done and the agent's status, once a simulated minute."""
    charge = demo.charge
    open_s, close_s = charge.window_on(demo.day)
    plant = Rig().plant(window_load(demo.trace, open_s, close_s), demo.store, open_s)
    counters_kwh: list[tuple[float, float]] = []

    async def after_poll() -> None:
        await agent.solver.finished()
        elapsed_s = clock.utc_s() - open_s
        if elapsed_s % charge.interval_s == 0:
            plant.advance(clock.utc_s())
            counters_kwh.append((plant.discharged_kwh, plant.grid.import_kwh))
        if elapsed_s % 60 == 0:
            show(elapsed_s / (close_s - open_s), agent.status())
        if clock.utc_s() >= close_s:
            agent.stop()

    clock = SteppedClock(open_s, after_poll)
    with TemporaryDirectory(prefix="edge-agent-demo-") as state_dir:
        async with serve_site(plant, clock.utc_s) as served:
            agent = Agent(Site(_site_file(demo, served), Path(state_dir)), clock, POLL_S)
            await agent.run()

    hours = charge.interval_h
    loads_kw = demo.trace.between(open_s, close_s).reshape(len(counters_kwh) - 1, -1).mean(axis=1).tolist()
    intervals = [
        DemoInterval(
            open_s + n * charge.interval_s,
            loads_kw[n],
            (end[0] - start[0]) / hours,
            (end[1] - start[1]) / hours,
        )
        for n, (start, end) in enumerate(pairwise(counters_kwh))
    ]
    return _judge(demo, intervals)


def _site_file(demo: DemoDay, served: ServedSite) -> SiteFile:
    meter = {"profile": "sunspec-meter", "link": f"tcp://{LOOPBACK}:{served.meter_port}", "timeout_s": 3}
    storage = {"profile": "sunspec-der", "link": f"tcp://{LOOPBACK}:{served.battery_port}", "timeout_s": 3}
    charge = demo.charge
    return SiteFile.model_validate(
        {
            "site": {"timezone": "UTC"},
            "meter": meter,
            "storage": [storage | {"power_kw": demo.store.power_kw, "energy_kwh": demo.store.energy_kwh}],
            "charge": [{"window": str(charge.window), "interval_minutes": charge.interval_minutes}],
            "policy": {"bounds_kw": list(demo.bounds_kw)},
        }
    )


def _judge(demo: DemoDay, intervals: list[DemoInterval]) -> DemoResult:
    hours = demo.charge.interval_h
    low, high = (max(bound_kw, 0.0) * hours for bound_kw in demo.bounds_kw)
    store = demo.store
    problem = Problem(len(intervals), store.usable_kwh, store.power_kw * hours, low, high, FLOOR_SHARE * high)
    demands = [max(interval.load_kw, 0.0) * hours for interval in intervals]
    hindsight_kwh, ratio = offline_peak(problem, demands), optimal_ratio(problem)
    holds = bounds_breach(problem, demands) is None
    bound_kw = ratio * max(hindsight_kwh, problem.floor) / hours if holds else None
    return DemoResult(intervals, hindsight_kwh / hours, ratio, bound_kw)
