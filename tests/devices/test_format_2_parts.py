"""Parts of format 2 that no shipped profile needs yet, in profiles as a user would write them."""

import pytest

from edge_agent.control.readings import Command
from edge_agent.devices.meter import Meter
from tests.devices.raw_device import RawDevice, points_of, spread
from tests.devices.test_commercial_storage import OUTBACK
from tests.devices.test_vendor_storage import driven, poll
from tests.sim.test_profile_devices import simulated, site_of

SHARK = """
format = 2
kind = "meter"

[points]
power_kw = { address = 899, type = "float32", scale = 0.001 }
prefix = { address = 30005, type = "uint16", bits = [4, 6], codes = [1, 10, 100, 1e3, 1e4, 1e5, 1e6], typical = 1e3 }
decimals = { address = 30005, type = "uint16", bits = [0, 2], codes = [1, 0.1, 0.01, 0.001], typical = 0.1 }
import_kwh = { address = 1099, type = "int32", scale = -0.001, times = ["prefix", "decimals"] }
"""
WATTS_OR_PERCENT = """
format = 2
kind = "battery"

[modbus]
missing = "sunspec"

[points]
power_kw = { models = [701], offset = 10, type = "int16", scale_factor = 116, scale = 0.001 }
rated_kw = { models = [702], offset = 2, type = "uint16", scale_factor = 45, scale = 0.001 }
mode = { models = [704], offset = 23, type = "uint16" }
watts = { models = [704], offset = 24, type = "int32", scale_factor = 55, scale = 0.001 }
percent = { models = [704], offset = 28, type = "int16", scale_factor = 56 }
soc_pct = { models = [713], offset = 4, type = "uint16", scale_factor = 8 }

[control]
watchdog = { kind = "none" }
percent_of = "rated_kw"
take = WRITES
update = WRITES
release = [{ point = "percent", value = 0 }]
""".replace(
    "WRITES",
    """[
    { point = "mode", value = 1, only_if = { point = "watts", is_missing = false } },
    { point = "watts", value = "setpoint_kw", only_if = { point = "watts", is_missing = false } },
    { point = "mode", value = 0, only_if = { point = "watts", is_missing = true } },
    { point = "percent", value = "setpoint_pct", only_if = { point = "watts", is_missing = true } },
]""",
)
MAGNITUDE_AND_DIRECTION = """
format = 2
kind = "battery"

[points]
direction = { address = 33135, type = "uint16", codes = [-1, 1] }
power_kw = { address = 33149, type = "int32", scale = 0.001, times = ["direction"] }
soc_pct = { address = 33139, type = "uint16" }
setpoint_kw = { address = 44106, type = "int32", scale = -0.01, write_only = true }

[control]
can_charge = true
watchdog = { kind = "none" }
take = [{ point = "setpoint_kw", value = "setpoint_kw" }]
update = [{ point = "setpoint_kw", value = "setpoint_kw" }]
release = [{ point = "setpoint_kw", value = 0 }]
"""


@pytest.fixture
def own(tmp_path):
    def write(text):
        (tmp_path / "own.toml").write_text(text)
        return str(tmp_path / "own.toml")

    return write


async def test_a_scale_in_two_bit_fields_of_a_distant_register(own):
    words = spread({899: [0xC972, 0x1400], 1099: [0xFFE9, 0xA638], 30005: [0x3362]})  # From a real Shark 100.
    async with RawDevice(words).link() as link:
        reading = await Meter(points_of(link, own(SHARK))).read(lambda: 0)
    assert (reading.import_kwh, reading.import_step_kwh) == pytest.approx((14_647_760, 10))
    async with simulated(site_of(meter=own(SHARK))) as (clock, _, equipment):
        assert (await equipment.meter.read(clock.monotonic_s)).import_kwh == pytest.approx(123_456)


@pytest.mark.parametrize(
    ("changes", "writes"), [({}, [(40232, 0), (40237, 781)]), ({40233: 0}, [(40232, 1), (40233, 0x5B, 0x8D80)])]
)
async def test_a_setpoint_in_watts_or_else_in_percent(own, changes, writes):
    async with driven(own(WATTS_OR_PERCENT), {"words": OUTBACK | changes}) as (device, storage):
        assert await poll(device, storage, 0) == writes


@pytest.mark.parametrize(
    ("text", "setpoint_kw"), [(MAGNITUDE_AND_DIRECTION, -10), (WATTS_OR_PERCENT, 10)], ids=["sign", "watts"]
)
async def test_the_simulator_follows_such_a_profile(own, text, setpoint_kw):
    async with simulated(site_of(battery=own(text))) as (clock, _, equipment):
        storage = equipment.storage["battery"]
        await storage.read(clock.monotonic_s)
        await storage.command(Command(setpoint_kw), 0)
        await clock.sleep_until(5)
        assert (await storage.read(clock.monotonic_s)).power_kw == pytest.approx(setpoint_kw)


@pytest.mark.parametrize(("direction", "power_kw"), [(1, 2.5), (0, -2.5)])
async def test_a_magnitude_with_a_direction(own, direction, power_kw):
    words = spread({33135: [direction], 33139: [64], 33149: [0, 2500]})
    async with driven(own(MAGNITUDE_AND_DIRECTION), {"words": words}) as (_, storage):
        assert (await storage.read(lambda: 0)).power_kw == power_kw
