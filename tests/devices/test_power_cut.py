"""What the readings say of the grid."""

import pytest

from edge_agent.control.readings import Command
from edge_agent.devices.meter import Meter
from edge_agent.devices.meter_sum import MeterSum
from tests.devices.raw_device import RawDevice, chain, points_of, released
from tests.devices.test_commercial_storage import SOCOMEC_STATE, system
from tests.sim.test_profile_devices import METERS, simulated, site_of

MISSING = 0x8000
VOLTS, LINE_VOLTS, HERTZ, WATTS = 7, 11, 16, 18


def sunspec_meter(points):
    return RawDevice(chain(40_000, (203, 105, points)))


@pytest.mark.parametrize(
    ("points", "has_grid"),
    [
        ({VOLTS: 230, HERTZ: 50}, True),
        ({VOLTS: 0, HERTZ: 0}, False),
        ({VOLTS: 3, HERTZ: 50}, False),  # Some meters keep their last frequency.
        ({VOLTS: 0, HERTZ: 0, WATTS: -900}, True),
        ({VOLTS: MISSING, LINE_VOLTS: 400}, True),
        ({VOLTS: MISSING, LINE_VOLTS: MISSING, HERTZ: 60}, True),
        ({VOLTS: MISSING, LINE_VOLTS: MISSING, HERTZ: 0}, False),
        ({VOLTS: MISSING, LINE_VOLTS: MISSING, HERTZ: MISSING}, None),
    ],
)
async def test_a_meter_tells_by_its_voltage_or_else_its_frequency(points, has_grid):
    async with sunspec_meter(points).link() as link:
        assert (await Meter(points_of(link, "sunspec-meter")).read(lambda: 0)).has_grid is has_grid


@pytest.mark.parametrize(("volts", "has_grid"), [(0, None), (230, False)])
async def test_a_voltage_that_was_zero_while_power_flowed_tells_nothing(volts, has_grid):
    device = sunspec_meter({VOLTS: volts, WATTS: 900})
    async with device.link() as link:
        meter = Meter(points_of(link, "sunspec-meter"))
        await meter.read(lambda: 0)
        device.words.update(chain(40_000, (203, 105, {})))
        assert (await meter.read(lambda: 10)).has_grid is has_grid


@pytest.mark.parametrize(
    ("profile", "points", "has_grid"),
    [
        ("sunspec-meter", {}, False),
        ("sunspec-meter", {VOLTS: 230}, True),
        (released("sunspec-meter"), {WATTS: 900}, True),
        (released("sunspec-meter"), {}, False),
    ],
)
async def test_one_dead_feeder_is_no_power_cut_while_another_is_live(profile, points, has_grid):
    async with sunspec_meter({}).link() as dead, sunspec_meter(points).link() as other:
        meters = MeterSum([Meter(points_of(dead, "sunspec-meter")), Meter(points_of(other, profile))])
        assert (await meters.read(lambda: 0)).has_grid is has_grid


@pytest.mark.parametrize("name", METERS)
async def test_each_simulated_meter_shows_a_power_cut_or_does_not_say(name):
    async with simulated(site_of(meter=name)) as (clock, plant, equipment):
        before = await equipment.meter.read(clock.monotonic_s)
        plant.units[0].has_grid = False
        await clock.sleep_until(10)
        during = await equipment.meter.read(clock.monotonic_s)
    tells = "voltage_v" in equipment.meter.points.profile.points
    assert (before.has_grid, during.has_grid) == ((True, False) if tells else (None, None))


@pytest.mark.parametrize(
    ("name", "changes", "has_grid"),
    [
        ("socomec-sunsys", {SOCOMEC_STATE + 1: 1}, True),
        ("socomec-sunsys", {SOCOMEC_STATE + 1: 0}, False),
        ("socomec-sunsys", {SOCOMEC_STATE + 1: 0xFFFF}, None),
        ("socomec-sunsys", {SOCOMEC_STATE: 0, SOCOMEC_STATE + 1: 0}, None),  # It waits for the agent to start it.
        ("goodwe-et", {35187: 0}, None),
        ("goodwe-et", {35187: 1}, True),
        ("goodwe-et", {35187: 2}, False),
        ("sigenergy-plant", {30009: 0}, True),
        ("sigenergy-plant", {30009: 1}, False),
        ("solis-s6", {}, None),
    ],
)
async def test_an_inverter_tells_by_its_state(name, changes, has_grid):
    async with system(name, changes) as (_, storage):
        assert (await storage.read(lambda: 0)).has_grid is has_grid


@pytest.mark.parametrize("name", ["sunspec-der", "sigenergy-plant"])
async def test_a_simulated_backup_inverter_supplies_the_site_only_once_it_is_released(name):
    async with simulated(site_of(battery=name)) as (clock, plant, equipment):
        storage, inverter = equipment.storage["battery"], plant.units[0]
        inverter.has_backup = True

        async def after(seconds):
            await clock.sleep_until(clock.monotonic_s() + seconds)
            reading = await storage.read(clock.monotonic_s)
            return reading.has_grid, plant.storage_kw, plant.grid.power_kw

        assert await after(0) == (True, 0, 120)
        await storage.command(Command(0.0), clock.monotonic_s())
        await after(1)
        inverter.has_grid = False
        assert await after(3) == (False, 0, 0)
        await storage.release()
        assert await after(3) == (False, 50, 0)
        inverter.has_grid = True
        assert await after(5) == (True, 0, 120)
