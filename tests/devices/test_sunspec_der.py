"""Register words and exact writes, worked out from the SunSpec model definitions."""

from contextlib import asynccontextmanager

import pytest

from edge_agent.control.readings import Command
from edge_agent.devices.errors import DeviceError, WrongDevice
from edge_agent.devices.storage import Storage
from edge_agent.devices.storage_settings import StorageSettings
from tests.devices.raw_device import RawDevice, chain, points_of, released

MODELS = {
    701: (153, {4: 3, 10: 1234, 116: 2}),
    702: (50, {2: 2500, 11: 2500, 24: 0b10, 26: 2500, 35: 1800, 45: 2}),
    704: (65, {55: -1}),
    713: (7, {2: 5000, 3: 3210, 4: 642, 7: 2, 8: -1}),
    715: (7, {}),
}
M704 = 2 + 155 + 52
M715 = M704 + 67 + 9
ENABLE, MODE, SETPOINT, REVERT_TO, REVERT_ENABLE, TIMER = (M704 + offset for offset in (22, 23, 24, 26, 30, 31))
HEARTBEAT = M715 + 5


@asynccontextmanager
async def inverter(changes=None, without=(), profile="sunspec-der", **terms):
    models = [(m, size, words | (changes or {}).get(m, {})) for m, (size, words) in MODELS.items() if m not in without]
    device = RawDevice(chain(0, *models))
    async with device.link() as link:
        yield device, Storage(points_of(link, profile), StorageSettings(250, 15, **terms))


async def poll(device, storage, setpoint_kw, now_s):
    """The writes of one poll, without the heartbeat."""
    device.writes.clear()
    await storage.read(lambda: now_s)
    await storage.command(Command(setpoint_kw), now_s)
    return [write for write in device.writes if write[0] != HEARTBEAT]


async def test_readings_use_the_devices_scale_factors_and_write_nothing():
    async with inverter() as (device, storage):
        assert (await storage.read(lambda: 7.0))[:8] == pytest.approx((7.0, 123.4, 64.2, 321, 180, None, True, 0))
        assert await storage.release() is False
    assert device.writes == []


@pytest.mark.parametrize("profile", ["sunspec-der", released("sunspec-der")], ids=["format 2", "format 1"])
async def test_the_timer_is_armed_before_the_setpoint_is_enabled(profile):
    async with inverter(profile=profile) as (device, storage):
        # 100,000.09 W in tenths, rounded down, is 1,000,000 = 0x000F4240.
        assert await poll(device, storage, 100.00009, 0) == [
            (REVERT_TO, 0, 0),
            (REVERT_ENABLE, 0),
            (TIMER, 0, 15),
            (MODE, 1),
            (SETPOINT, 0x000F, 0x4240),
            (ENABLE, 1),
        ]


async def test_a_steady_setpoint_is_renewed_at_a_third_of_the_timer_and_the_heartbeat_counts():
    async with inverter() as (device, storage):
        await poll(device, storage, 1, 0)
        assert await poll(device, storage, 1, 1) == []
        assert await poll(device, storage, 2, 2) == [(SETPOINT, 0, 20_000)]
        assert await poll(device, storage, 2, 5) == [(TIMER, 0, 15), (SETPOINT, 0, 20_000), (ENABLE, 1)]
        assert device.words[HEARTBEAT + 1] == 4


async def test_release_zeroes_the_setpoint_and_then_disables_it():
    async with inverter() as (device, storage):
        await poll(device, storage, 1, 0)
        device.writes.clear()
        assert [await storage.release(), await storage.release()] == [True, False]
    assert device.writes == [(SETPOINT, 0, 0), (ENABLE, 0)]


@pytest.mark.parametrize("lost", [ENABLE, MODE, TIMER + 1])
async def test_control_is_taken_again_when_the_device_forgets_it(lost):
    async with inverter() as (device, storage):
        taking = await poll(device, storage, 1, 0)
        device.words[lost] = 0
        assert await poll(device, storage, 1, 1) == taking


async def test_a_device_whose_timer_does_not_stick_is_never_enabled():
    async with inverter() as (device, storage):
        device.ignored.add(TIMER)
        with pytest.raises(DeviceError, match=r"reads back 0 for WSetRvrtTms .* not safe.*allow_no_watchdog"):
            await poll(device, storage, 100, 0)
        assert device.words[ENABLE] == device.words[SETPOINT + 1] == 0


async def test_with_the_opt_in_such_a_device_is_driven():
    async with inverter(allow_no_watchdog=True) as (device, storage):
        device.ignored.add(TIMER)
        await poll(device, storage, 1, 0)
        assert (device.words[ENABLE], await poll(device, storage, 1, 1)) == (1, [])


async def test_the_signs_can_be_inverted():
    async with inverter(invert=True) as (device, storage):
        assert (await storage.read(lambda: 0)).power_kw == pytest.approx(-123.4)
        assert (SETPOINT, 0xFFFF, 0x10000 - 10_000) in await poll(device, storage, 1, 0)


async def test_the_optional_models_may_be_missing():
    async with inverter(without=(702, 715)) as (device, storage):
        assert (await storage.read(lambda: 0)).limit_kw is None
        assert len(await poll(device, storage, 1, 0)) == 6


async def test_a_device_without_controls_is_refused_by_name():
    async with inverter(without=(704,)) as (_, storage):
        with pytest.raises(WrongDevice, match="needs SunSpec model 704"):
            await storage.read(lambda: 0)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({715: {2: 1}}, "local control"),
        ({701: {4: 6}}, "fault"),
        ({701: {4: 0}}, "off, so it is not ready"),
        ({701: {4: 2}}, "starting, so it is not ready"),
        ({701: {4: 7}}, "standby, so it is not ready"),
        ({713: {6: 2}}, "battery reports an error"),
        ({702: {24: 0b01}}, "fixed-watts"),
        ({704: {55: 0x8000}}, "no scale factor for WSet"),
    ],
)
async def test_a_device_that_must_not_be_commanded_says_why(changes, problem):
    async with inverter(changes) as (_, storage):
        assert problem in (await storage.read(lambda: 0)).problem
