"""Several meters at one point of connection."""

from contextlib import asynccontextmanager
from itertools import pairwise

import pytest

from edge_agent.config.loading import load_site
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.meter import Meter
from edge_agent.devices.meter_sum import MeterSum
from edge_agent.errors import UserError
from tests.devices.raw_device import RawDevice, points_of, spread
from tests.live import Live
from tests.rig import site_file

SECOND = '[[meter]]\nprofile = "eastron-sdm630"\nlink = "tcp://127.0.0.1:5030"\nct_ratio = 40\ninvert = true\n\n'
TWO_METERS = {"[meter]": "[[meter]]", "[[storage]]": SECOND + "[[storage]]"}


def show(device, power_kw, import_kwh, export_kwh):
    """As an ADW300: watts, and hundredths of a kWh."""
    numbers = {36: 1000 * power_kw, 62: 100 * import_kwh, 64: 100 * export_kwh}
    device.words |= spread({address: divmod(int(number), 0x10000) for address, number in numbers.items()})


@asynccontextmanager
async def two_meters():
    devices = RawDevice({}), RawDevice({})
    async with devices[0].link() as one, devices[1].link() as other:
        yield devices, MeterSum([Meter(points_of(link, "acrel-adw300")) for link in (one, other)])


async def test_what_one_exports_and_another_imports_is_not_import():
    async with two_meters() as ((one, other), meter):
        readings = []
        for hour, (import_kwh, export_kwh) in enumerate([(500, 70), (600, 100), (610, 130), (620, 160), (720, 190)]):
            show(one, 10 if hour in (2, 3) else 100, import_kwh, 0)
            show(other, -30, 5, export_kwh)
            readings.append(await meter.read(lambda at_s=3600 * hour: at_s))
    assert [reading.power_kw for reading in readings] == [70, 70, -20, -20, 70]
    steps = [(new.import_kwh - old.import_kwh, new.export_kwh - old.export_kwh) for old, new in pairwise(readings)]
    assert [steps[0], *steps[2:]] == [pytest.approx(step) for step in [(70, 0), (0, 20), (70, 0)]]


async def test_a_meter_that_is_missing_or_frozen_is_a_lost_meter_and_never_a_zero():
    async with two_meters() as ((one, other), meter):
        show(one, 100, 500, 0)
        with pytest.raises(DeviceError, match="refused reading"):
            await meter.read(lambda: 0)
        show(other, 30, 50, 0)
        assert (await meter.read(lambda: 1)).power_kw == 130
        show(one, 101, 503, 0)
        with pytest.raises(DeviceError, match="have frozen"):
            await meter.read(lambda: 100)


async def test_the_loop_shaves_the_sum_and_stops_when_one_meter_is_lost(tmp_path):
    live, seen = Live(tmp_path), {}

    async def each_poll(at_s):
        seen[round(at_s)] = (live.status, live.plant.grid.power_kw)
        if at_s >= 100:
            live.sim.other_meters[0].read = lambda *_: None

    await live.run(-10, 140, TWO_METERS, each_poll)
    status, grid_kw = seen[100]
    assert (status["grid_kw"], status["storage_kw"] > 10) == (pytest.approx(grid_kw, abs=2), True)
    assert (live.status["mode"], live.status["grid_kw"], live.status["setpoint_kw"]) == ("safe", None, 0)


async def test_history_from_one_meter_does_not_pass_for_that_of_the_sum(tmp_path):
    await Live(tmp_path).run(-10, 0)
    (tmp_path / "state").rename(tmp_path / "kept")
    live = Live(tmp_path)
    (tmp_path / "kept").replace(tmp_path / "state")
    await live.run(10, 20, TWO_METERS)
    assert any("the meter changed from" in message for (message,) in live.rows("SELECT message FROM events"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ct_ratio = 40", "ct_ratio = 0", "[meter] #2 ct_ratio: 0 is too low"),
        ("ct_ratio = 40", "ct_ration = 40", "did you mean 'ct_ratio'?"),
        (":5030", ":5020", "two [[meter]] tables are unit 1"),
        (SECOND, SECOND * 8, "give at most 8"),
    ],
)
def test_a_mistake_names_its_meter(tmp_path, old, new, message):
    with pytest.raises(UserError) as error:
        load_site(site_file(tmp_path, TWO_METERS | {old: new}))
    assert message in str(error.value)


async def test_a_spell_of_export_raises_no_alarm_and_costs_no_accuracy(tmp_path):
    live = Live(tmp_path, load_kw=(90, -60, 80))
    await live.run(-60, 905, TWO_METERS | {"[policy]": "[policy]\nrecharge = false"})
    assert live.rows("SELECT message FROM events WHERE event = 'alarm_raised'") == []
    recorded_kwh = sum(kwh for (kwh,) in live.rows("SELECT grid_kwh FROM intervals"))
    assert recorded_kwh == pytest.approx(live.plant.grid.import_kwh - 123_456, rel=0.03)
