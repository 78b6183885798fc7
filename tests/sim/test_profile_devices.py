"""Each shipped profile against its simulated device, over Modbus."""

from contextlib import asynccontextmanager, closing
from functools import partial
from pathlib import Path

import pytest

from edge_agent.clock import SteppedClock
from edge_agent.config.equipment import Equipment
from edge_agent.config.schema import SiteFile
from edge_agent.control.readings import Command
from edge_agent.devices.catalog import load_profile, profile_files
from edge_agent.devices.link import Link
from edge_agent.toml_file import validated
from sim_devices.load import Load
from sim_devices.rig import Rig
from sim_devices.site import SimSite, wired

KINDS = {name: load_profile(path).data.kind for name, path in profile_files().items()}
METERS, BATTERIES = ([name for name in KINDS if KINDS[name] == kind] for kind in ("meter", "battery"))


def site_of(meter="sunspec-meter", battery="sunspec-der", scheme="tcp"):
    unit = {"profile": battery, "power_kw": 50, "energy_kwh": 100, "allow_no_watchdog": True}
    meter_table, unit_table = wired([{"profile": meter}, unit], scheme)
    tables = {"site": {"timezone": "UTC"}, "meter": meter_table, "storage": [unit_table]}
    return validated(tables | {"charge": [{"window": "00:00-24:00"}]}, SiteFile, "test", Path())


@asynccontextmanager
async def simulated(file):
    clock, plant = SteppedClock(0), Rig(soc_pct=64).plant(Load(0, 86_400, [120]), file.specs, 0)
    async with SimSite(file, plant, clock.monotonic_s).served(anywhere=True) as served:
        with closing(Equipment(served, partial(Link, clock=clock))) as equipment:
            yield clock, plant, equipment


@pytest.mark.parametrize("name", METERS)
async def test_a_meter_shows_the_load(name):
    async with simulated(site_of(meter=name)) as (clock, plant, equipment):
        reading = await equipment.meter.read(clock.monotonic_s)
    assert reading.power_kw == pytest.approx(120, rel=1e-3)
    assert reading.import_kwh == (None if name.startswith("shark") else pytest.approx(plant.grid.import_kwh, abs=1))


@pytest.mark.parametrize("name", BATTERIES)
async def test_a_battery_starts_discharges_charges_lapses_and_is_released(name):
    file = site_of(battery=name)
    async with simulated(file) as (clock, plant, equipment):
        storage, table = equipment.storage["battery"], file.storage[0]

        async def hold(setpoint_kw, polls=4):
            for _ in range(polls):
                reading = await storage.read(clock.monotonic_s)
                assert reading.problem is None
                await storage.command(Command(setpoint_kw), clock.monotonic_s())
                await clock.sleep_until(clock.monotonic_s() + 6)
            return reading.power_kw, plant.storage_kw

        async def left_for(seconds):
            await clock.sleep_until(clock.monotonic_s() + seconds)
            plant.advance(clock.monotonic_s())
            return plant.storage_kw

        assert (await storage.read(clock.monotonic_s)).soc_pct == pytest.approx(64, abs=0.1)
        assert await hold(20, polls=5) == pytest.approx((20, 20), abs=0.1)
        assert await hold(-10) == pytest.approx((-10, -10), abs=0.1)
        lasts = table.control.watchdog.kind == "none"
        assert await left_for(table.settings.revert_s + 5) == pytest.approx(-10 * lasts, abs=0.1)
        await hold(20)
        await storage.release()
        assert await left_for(3) == 0
