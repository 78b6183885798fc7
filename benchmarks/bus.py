"""The agent's poll of a meter and eight units on one simulated 9600-baud bus, in real time, against its own estimate.

It also shows that the agent's memory does not depend on how many profiles there are to choose from.
"""

import asyncio
import gc
import logging
import shutil
import statistics
import tempfile
import time
import tracemalloc
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from edge_agent.clock import ShiftedClock
from edge_agent.commissioning.site_text import site_text
from edge_agent.config.equipment import Equipment
from edge_agent.config.loading import Site, load_site
from edge_agent.daemon import logs
from edge_agent.daemon.agent import Agent
from edge_agent.devices.bus import TURNAROUND_S
from edge_agent.devices.catalog import SHIPPED
from sim_devices.load import Load
from sim_devices.rig import Rig
from sim_devices.serial_port import serial_port
from sim_devices.server import LOOPBACK, serve
from sim_devices.site import SimSite, relinked

NOON_S = datetime(2025, 6, 2, 12, tzinfo=UTC).timestamp()
POLLS = 8
SETTLING_POLLS = 3


def write_site(folder, profile):
    link = "rtu:///dev/simulated?baud=9600"
    unit = {"profile": profile, "link": link, "power_kw": 50, "energy_kwh": 100, "allow_no_watchdog": True}
    tables = {
        "site": {"timezone": "UTC", "state_dir": "."},
        "meter": {"profile": "eastron-sdm630", "link": link},
        "storage": [unit | {"unit": 2 + number} for number in range(8)],
        "charge": [{"window": "12:00-13:00"}],
        "policy": {"bounds_kw": [200, 900]},
    }
    (folder / "site.toml").write_text(site_text(tables, {}))
    return folder / "site.toml"


async def at_line_speed(device_port, character_s, reader, writer):
    """A pseudo-terminal ignores its baud rate, so each exchange is held for as long as its bytes would take."""
    from_device, to_device = await asyncio.open_connection(LOOPBACK, device_port)
    with closing(writer), closing(to_device), suppress(asyncio.CancelledError):
        while request := await reader.read(512):
            began_s = time.monotonic()
            to_device.write(request)
            reply = await from_device.read(512)
            await asyncio.sleep(began_s + TURNAROUND_S + len(request + reply) * character_s - time.monotonic())
            writer.write(reply)


async def polled(site):
    """The median time that a poll took, and the status after the last."""
    file, link, polls_s, statuses = site.file, site.file.meter.link, [], []

    async def after_poll():
        statuses.append(agent.status())
        if len(statuses) == POLLS:
            agent.stop()

    async def timed(poll):
        began_s = time.monotonic()
        await poll()
        polls_s.append(time.monotonic() - began_s)

    clock = ShiftedClock(NOON_S, after_poll)
    sim = SimSite(file, Rig().plant(Load(NOON_S, 3600, [800]), file.specs, NOON_S), clock.utc_s)
    async with serve(sim.devices_on(link), sim.refresh, rtu=True) as port:
        line = await asyncio.start_server(partial(at_line_speed, port, link.character_s), LOOPBACK, 0)
        with closing(line), serial_port(line.sockets[0].getsockname()[1]) as terminal:
            agent = Agent(Site(relinked(file, {link: replace(link, host=terminal)}), site.state_dir), clock)
            agent._poll = partial(timed, agent._poll)
            await agent.run()
    return statistics.median(polls_s[SETTLING_POLLS:]), statuses[-1]


def kept_bytes(path):
    tracemalloc.start()
    equipment = Equipment(load_site(path).file)
    gc.collect()
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    equipment.close()
    return kept


def main():
    logs.configure(logging.ERROR)
    print(f"{'Eight of':16}{'period':>8}{'estimate':>10}{'poll / estimate':>17}{'poll / period':>15}  at the end")
    for profile in ("sunspec-der", "sungrow-sh", "deye-hv"):
        with tempfile.TemporaryDirectory() as folder:
            site = load_site(write_site(Path(folder), profile))
            poll_s, status = asyncio.run(polled(site))
        period_s, estimate_s = site.file.timing.poll_s, site.file.busiest_link.total_s
        ratios = f"{poll_s / estimate_s:17.2f}{poll_s / period_s:15.2f}"
        state = f"{status['mode']}, {status['storage_kw']:.0f} kW, {len(status['alarms'])} alarms"
        print(f"{profile:16}{period_s:6.0f} s{estimate_s:8.1f} s{ratios}  {state}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        path = write_site(Path(folder), "sunspec-der")
        shipped_bytes = min(kept_bytes(path) for _ in range(3))
        (Path(folder) / "profiles").mkdir()
        for number in range(1000):
            shutil.copy(SHIPPED / "sunspec-der.toml", Path(folder) / "profiles" / f"copy-{number}.toml")
        ratio = min(kept_bytes(path) for _ in range(3)) / shipped_bytes
        print(f"With 1,000 more profiles, the site and its devices keep {ratio:.2f} times the memory.")


if __name__ == "__main__":
    main()
