"""The daemon through a whole billing month, against a bill worked out from the plant's own meter.

The daemon runs on a fast clock, and reaches a simulated meter and battery over Modbus TCP on loopback. The month is
October 2025 in Berlin, in which the clocks go back. The run starts in September and ends in November. The daemon is
stopped once and killed once, each time in a billed afternoon. It polls every 30 s to save time, and across one second
at the end of each interval, as it does in service.

The bill uses no code of the agent. The meter's import register is read at each quarter hour, as a utility reads it,
and priced below. The script exits with 1 if any line of the statement differs from it by more than TOLERANCE.
"""

import argparse
import logging
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from edge_agent.clock import SteppedClock
from edge_agent.config.loading import Site, load_site
from edge_agent.daemon import logs
from edge_agent.daemon.service import service
from edge_agent.statement.figures import statement_of
from sim_devices.idle_time import run_on_idle_time
from sim_devices.inverter import Battery, Inverter
from sim_devices.load import SYNTHETIC_STEP_S, Load, synthetic_day_kw
from sim_devices.plant import Plant
from sim_devices.site import SimSite

ZONE = ZoneInfo("Europe/Berlin")
QUARTER_S = 900
TOLERANCE = {"with": 0.0002, "without": 0.01}
"""As a share of each line. The bill with the battery rests on the meter's register, interpolated across one second.
The bill without it also rests on the battery's power, which is sampled only at each poll. A step of 120 kW between
polls that are 30 s apart misplaces up to 120 kW x 15 s, which is 2 kW of an interval, or 1% of the night's load."""

SITE_FILE = """
[site]
timezone = "Europe/Berlin"
state_dir = "state"

[meter]
profile = "sunspec-meter"
link = "tcp://127.0.0.1:5020"

[[storage]]
profile = "sunspec-der"
link = "tcp://127.0.0.1:5021"
power_kw = 120
energy_kwh = 240
revert_s = {revert_s}

[tariff]
read_day = {read_day}

[[charge]]
name = "any-hour"
window = "00:00-24:00"
price_per_kw = 8

[[charge]]
name = "afternoon"
window = "12:00-18:00"
days = "mon-fri"
price_per_kw = 14

[[energy]]
window = "22:00-06:00"
price_per_kwh = 0.09

[[energy]]
price_per_kwh = 0.16

[policy]
name = "economic"
bounds_kw = [120, 650]
"""


class Run(NamedTuple):
    """One life of the daemon, in local times. A killed daemon neither releases the battery nor saves."""

    start: str
    end: str
    is_killed: bool = False


MONTH = (
    Run("2025-09-30T11:00:07", "2025-10-09T14:50:00"),
    Run("2025-10-09T14:52:11", "2025-10-21T15:05:00", is_killed=True),
    Run("2025-10-21T15:07:04", "2025-11-01T02:00:00"),
)


def seconds(local: str) -> float:
    return datetime.fromisoformat(local).replace(tzinfo=ZONE).timestamp()


class FastClock(SteppedClock):
    """Skips `poll_s` between polls, but lets the daemon poll half a second before and after each interval's end."""

    def __init__(self, start_s: float, poll_s: float, between_polls: Callable[[], Awaitable[None]]) -> None:
        super().__init__(start_s, between_polls)
        self._poll_s = poll_s

    async def sleep_until(self, monotonic_s: float) -> None:
        now_s = self.monotonic_s()
        left_s = QUARTER_S - now_s % QUARTER_S
        await super().sleep_until(now_s + (1.0 if left_s < 1 else min(self._poll_s, left_s - 0.5)))


class Building:
    """The plant, with its two registers at each quarter hour: the meter's, and what it would be with no battery."""

    def __init__(self, start_s: float, end_s: float) -> None:
        midnight_s = datetime.fromtimestamp(start_s, ZONE).replace(hour=0, minute=0, second=0).timestamp()
        days = range(int((end_s - midnight_s) // 86_400) + 1)
        load = Load(midnight_s, SYNTHETIC_STEP_S, [kw for day in days for kw in synthetic_day_kw(day)])
        self.plant = Plant(load, [Inverter(Battery(120, 240))], start_s - 60)
        self.registers_kwh: dict[str, dict[int, float]] = {"with": {}, "without": {}}
        self._next_s = int(start_s // QUARTER_S + 1) * QUARTER_S

    def run_to(self, now_s: float) -> float:
        while self._next_s <= now_s:
            self.plant.advance(self._next_s)
            self.registers_kwh["with"][self._next_s] = self.plant.meter().import_kwh
            self.registers_kwh["without"][self._next_s] = self.plant.unaided_kwh
            self._next_s += QUARTER_S
        return now_s


def bill(register_kwh: dict[int, float], from_s: float, to_s: float) -> dict[str, float]:
    """The cost of each line of the tariff in SITE_FILE."""
    any_hour_kw = afternoon_kw = energy_cost = 0.0
    for start_s, end_s in pairwise(at_s for at_s in register_kwh if from_s <= at_s <= to_s):
        kwh, local = register_kwh[end_s] - register_kwh[start_s], datetime.fromtimestamp(start_s, ZONE)
        any_hour_kw = max(any_hour_kw, 4 * kwh)
        if local.weekday() < 5 and 12 <= local.hour < 18:
            afternoon_kw = max(afternoon_kw, 4 * kwh)
        energy_cost += kwh * (0.16 if 6 <= local.hour < 22 else 0.09)
    return {"any-hour": 8 * any_hour_kw, "afternoon": 14 * afternoon_kw, "Energy": energy_cost}


async def play(folder: Path, runs: tuple[Run, ...], poll_s: float, read_day: int = 1) -> tuple[Site, Building]:
    (folder / "site.toml").write_text(SITE_FILE.format(revert_s=max(round(2 * poll_s), 15), read_day=read_day))
    site, building = load_site(folder / "site.toml"), Building(seconds(runs[0].start), seconds(runs[-1].end))

    async def between_polls() -> None:
        await agent.solver.finished()
        if clock.utc_s() >= end_s:
            agent.stop()

    async def die() -> None:
        agent.solver.close()
        agent.equipment.close()
        agent.persistence.recorder.close()

    simulated = SimSite(site.file, building.plant, lambda: building.run_to(clock.monotonic_s()))
    async with simulated.served(anywhere=True) as file:
        for run in runs:
            clock, end_s = FastClock(seconds(run.start), poll_s, between_polls), seconds(run.end)
            async with service(Site(file, site.state_dir), False, clock, poll_s) as agent:
                if run.is_killed:
                    agent.shut_down = die
                await agent.run()
    return site, building


class Line(NamedTuple):
    """Its cost in the statement and by the meter. `side` is with or without the battery."""

    name: str
    side: str
    stated: float
    metered: float

    @property
    def agrees(self) -> bool:
        return abs(self.stated / self.metered - 1) <= TOLERANCE[self.side]


def compared(statement: dict, building: Building, from_s: float, to_s: float) -> list[Line]:
    lines, rows = {line["name"]: line for line in statement["lines"]}, []
    for side, register_kwh in building.registers_kwh.items():
        costs = {name: cost for name, cost in bill(register_kwh, from_s, to_s).items() if cost}
        rows += [Line(name, side, lines[name][f"cost_{side}"], cost) for name, cost in costs.items()]
        rows.append(Line("Total", side, statement[f"total_{side}"], sum(costs.values())))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poll-s", type=float, default=30.0)
    poll_s = parser.parse_args().poll_s
    logs.configure(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        site, building = run_on_idle_time(play(Path(folder), MONTH, poll_s))
        statement = statement_of(site, "2025-10", seconds(MONTH[-1].end), with_foresight=False)
    rows = compared(statement, building, seconds("2025-10-01"), seconds("2025-11-01"))
    print(f"{'':12}{'Battery':20}{'Statement':>12}{'Meter':>12}{'Difference':>12}")
    for name, side, stated, metered in rows:
        print(f"{name:12}{side:20}{stated:12,.2f}{metered:12,.2f}{stated / metered - 1:12.4%}")
    print(f"Data: {statement['data']}\nAlarms: {statement['alarms']}")
    print(f"A poll every {poll_s:g} s took {time.process_time():.0f} s of CPU.")
    sys.exit(not all(row.agrees for row in rows))


if __name__ == "__main__":
    main()
