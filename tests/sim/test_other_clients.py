"""The simulator, as seen by clients that this project did not write."""

import asyncio
import re
import subprocess
from contextlib import closing

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from sim_devices.load import Load
from sim_devices.rig import Rig
from sim_devices.site import SimSite
from sim_devices.standalone import plain_site
from tests.processes import simulator

pytestmark = pytest.mark.slow


def site_with(load_kw, clock, base_address=40_000, meter_model=203):
    battery = {"profile": "sunspec-der", "power_kw": 1000, "energy_kwh": 2000}
    file = plain_site([{"profile": "sunspec-meter"}, battery], base_address, "127.0.0.1", (0, 0))
    return SimSite(file, Rig(soc_pct=80).plant(Load(0, 60, [load_kw]), file.specs, 0), clock, meter_model)


def scanned(port):
    device = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", port)
    device.scan()
    return closing(device)


def implemented(model):
    return {name for name, point in model.points.items() if point.value not in (None, "")} - {"ID", "L"}


@pytest.mark.parametrize(("base", "model"), [(40_000, 203), (0, 213), (50_000, 201)])
async def test_pysunspec2_reads_the_meter(base, model):
    def check(port):
        with scanned(port) as device:
            assert [found.model_id for found in device.model_list] == [1, model]  # It skips the vendor model.
            meter = device.models[model][0]
            assert (meter.W.cvalue, meter.TotWhImp.cvalue) == (432_100, 123_456_000)
            assert (meter.Hz.cvalue, meter.PPV.cvalue, meter.Evt.value, meter.VA.value) == (50, 400, 0, None)
            assert device.models[1][0].Md.value == "Simulated meter"

    async with site_with(432.1, lambda: 0, base, model).served() as file:
        await asyncio.to_thread(check, file.meter.link.port)


async def test_pysunspec2_drives_the_battery_until_its_timer_expires():
    now_s = 0

    def check(port):
        nonlocal now_s
        with scanned(port) as device:
            assert not any(model.error_info for model in device.model_list)
            ac, rating, control, store = (device.models[number][0] for number in (701, 702, 704, 713))
            assert (rating.WDisChaRteMaxRtg.cvalue, store.WHRtg.cvalue, store.SoC.cvalue) == (1e6, 2e6, 80)
            assert implemented(ac) == {"ACType", "St", "InvSt", "ConnSt", "Alrm", "W", "W_SF"} | {
                *("TotWhInj", "TotWhAbs", "TotWh_SF")
            }
            control.WSetRvrtTms.value, control.WSetMod.value, control.WSetEna.value = 30, 1, 1
            control.WSet.cvalue = 400_000
            control.write()
            for now_s, watts, remaining_s, enabled in ((10, 400_000, 20, 1), (40, 0, 0, 0)):  # noqa: B007
                ac.read()
                control.read()
                assert (ac.W.cvalue, control.WSetRvrtRem.value, control.WSetEna.value) == (
                    watts,
                    remaining_s,
                    enabled,
                )

    site = site_with(900, lambda: now_s)
    async with site.served() as file:
        await asyncio.to_thread(check, file.storage[0].link.port)
    assert site.plant.discharged_kwh == pytest.approx(400 * 30 / 3600)


def test_mbpoll_discharges_the_battery_and_sees_it_at_the_meter(tool):
    mbpoll = tool("mbpoll")

    def call(port, address, *values, count=1):
        amount = [] if values else ["-c", count]
        command = [mbpoll, "-0", "-1", "-p", port, "-r", address, *amount, "127.0.0.1", *values]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=20, check=False)
        return [int(word) for word in re.findall(r"^\[\d+\]:\s+(\d+)", done.stdout, re.M)] or done.returncode

    with simulator("--load-kw", 300, "--speed", 1000, "--energy-kwh", 100_000) as (meter, battery):
        assert call(meter, 40_000, count=2) == [0x5375, 0x6E53]
        assert (call(meter, 40_097), call(meter, 40_101)) == ([30_000], [1])
        assert call(meter, 40_097, 5) != 0
        assert call(battery, 40_305, count=2) == [704, 65]
        assert call(battery, 40_328, 1, 0, 10_000) == 0  # Watts mode, 10,000 x 10 W.
        assert call(battery, 40_327, 1) == 0
        assert any(call(meter, 40_097) == [20_000] for _ in range(20))
