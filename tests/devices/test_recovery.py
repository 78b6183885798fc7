"""Whatever a restart cures, a running agent cures."""

from contextlib import suppress
from itertools import pairwise
from unittest.mock import patch

import pytest

from edge_agent.control.readings import Command
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.link import Link
from edge_agent.devices.meter import Meter
from edge_agent.devices.points import RECHECK_S
from edge_agent.devices.recovery import LONGEST_WAIT_S, SHORTEST_WAIT_S, Recovery
from edge_agent.devices.storage import RETRY_REFUSED_S, Storage
from edge_agent.devices.storage_settings import StorageSettings
from tests.devices.raw_device import RawDevice, chain, points_of
from tests.devices.test_commercial_storage import system
from tests.live import Live
from tests.rig import NOON_S

METER = (203, 105, {7: 230, 18: 1200, 22: 2, 47: 5000})
INVERTER = [(701, 153, {4: 3, 5: 1}), (704, 65, {}), (713, 7, {4: 64})]
LIMITS = (702, 50, {35: 9000})
BMS = (802, 62, {11: 64, 22: 3, 34: 500, 35: 600, 36: 400, 45: 40, 46: 120})


def laid_out(*models, common=65, base=40_000):
    return chain(base, (1, common, {}), *models)


def exception(code):
    return lambda request, reply: bytes([request[0] | 0x80, code])


async def read_each_second(device, from_s, to_s):
    """The last reading, or None if that failed."""
    for now_s in range(from_s, to_s):
        reading = None
        with suppress(DeviceError):
            reading = await device.read(lambda at_s=now_s: at_s)
    return reading


def inverter_on(link, **terms):
    return Storage(points_of(link, "sunspec-der"), StorageSettings(50, 15, **terms))


async def test_a_healthy_device_keeps_its_connection_and_costs_two_reads_a_minute():
    device = RawDevice(laid_out(METER))
    async with device.link() as link:
        meter = Meter(points_of(link, "sunspec-meter"))
        await read_each_second(meter, 0, 1)
        device.reads.clear()
        await read_each_second(meter, 1, 121)
    assert (link.connections, len(device.reads)) == (1, 120 + 4)


async def test_one_missed_reply_behind_a_gateway_brings_a_new_walk():
    device = RawDevice(laid_out(METER))
    async with device.link() as link:
        meter, healthy = Meter(points_of(link, "sunspec-meter")), device.tamper
        await read_each_second(meter, 0, 1)
        device.tamper = exception(11)
        assert await read_each_second(meter, 1, 2) is None
        device.tamper, device.words = healthy, laid_out(METER, common=66)
        assert (await read_each_second(meter, 2, 3)).power_kw == 120
    assert link.connections == 1


@pytest.mark.parametrize("code", [4, 6, 11])
async def test_a_connection_that_only_gives_exceptions_is_replaced(code):
    device = RawDevice(laid_out(METER))
    async with device.link() as link:
        meter = Meter(points_of(link, "sunspec-meter"))
        await read_each_second(meter, 0, 1)
        device.tamper = lambda request, reply: reply if link.connections > 1 else exception(code)(request, reply)
        assert (await read_each_second(meter, 1, 10)).power_kw == 120


async def test_nonsense_brings_a_new_walk():
    device = RawDevice(laid_out((203, 105, METER[2] | {21: 400})))
    async with device.link() as link:
        meter = Meter(points_of(link, "sunspec-meter"))
        await read_each_second(meter, 0, 1)
        device.words = laid_out((203, 105, METER[2] | {21: 400}), common=66)  # WphC is taken for W_SF.
        assert await read_each_second(meter, 1, 2) is None
        assert (await read_each_second(meter, 2, 6)).power_kw == 120


async def test_a_move_that_leaves_plausible_values_is_found_within_a_minute():
    device = RawDevice(laid_out(METER))
    async with device.link() as link:
        meter = Meter(points_of(link, "sunspec-meter"))
        await read_each_second(meter, 0, 1)
        device.words = laid_out(METER, common=66)
        assert (await read_each_second(meter, 1, 2)).power_kw == 0
        assert (await meter.read(lambda: RECHECK_S)).power_kw == 120


async def test_a_new_base_address_is_found_although_the_old_one_is_ignored():
    device = RawDevice(laid_out(METER))
    async with device.link() as link:
        meter = Meter(points_of(link, "sunspec-meter"))
        await read_each_second(meter, 0, 1)
        device.words = laid_out(METER, base=50_000)
        device.tamper = lambda request, reply: exception(11)(request, reply) if reply[0] & 0x80 else reply
        assert (await read_each_second(meter, 1, 50)).power_kw == 120


async def test_a_register_that_was_refused_while_the_device_started_is_asked_for_again():
    device = RawDevice({1369: 0x47F1, 1370: 0x2000})
    async with device.link() as link:
        meter = Meter(points_of(link, "janitza-umg604"))
        assert (await meter.read(lambda: 0)).import_kwh is None
        device.words |= {9851: 0x4B3C, 9852: 0x614E}
        assert (await meter.read(lambda: RECHECK_S)).import_kwh == pytest.approx(12_345.678)


async def test_models_that_appear_late_are_found():
    device = RawDevice(laid_out(*INVERTER))
    async with device.link() as link:
        storage = inverter_on(link)
        assert (await storage.read(lambda: 0)).limit_kw is None
        device.words = laid_out(*INVERTER, LIMITS)
        assert (await storage.read(lambda: RECHECK_S)).limit_kw == 9


async def test_the_better_of_two_registers_is_taken_once_it_has_a_value():
    device = RawDevice(laid_out(*INVERTER[:2], (713, 7, {4: 0xFFFF}), (802, 62, {11: 30})))
    async with device.link() as link:
        storage = inverter_on(link)
        assert (await storage.read(lambda: 0)).soc_pct == 30
        device.words = laid_out(*INVERTER, (802, 62, {11: 30}))
        assert (await storage.read(lambda: RECHECK_S)).soc_pct == 64


async def test_control_is_never_taken_or_released_at_addresses_that_have_moved():
    device = RawDevice(laid_out(*INVERTER))
    async with device.link() as link:
        storage = inverter_on(link)
        await storage.read(lambda: 0)
        device.words = laid_out(*INVERTER, common=66)
        with pytest.raises(DeviceError, match="have moved"):
            await storage.command(Command(6), 0)
        assert device.writes == []
        await storage.read(lambda: 1)
        await storage.command(Command(6), 1)
        enable, _ = device.writes[-1]
        assert enable == 40_002 + 68 + 155 + 22
        device.words = laid_out(*INVERTER, common=67)
        await storage.release()
    assert device.writes[-1] == (enable + 1, 0)


async def test_a_timer_that_was_refused_once_is_set_later():
    device, timer = RawDevice(laid_out(*INVERTER)), 40_002 + 67 + 155 + 31
    device.read_only.add(timer)
    async with device.link() as link:
        storage = inverter_on(link, allow_no_watchdog=True)
        for now_s in (0, RETRY_REFUSED_S):
            assert device.words[timer + 1] == 0
            await storage.read(lambda at_s=now_s: at_s)
            await storage.command(Command(6), now_s)
            device.read_only.clear()
    assert (device.words[timer + 1], storage.drops) == (15, 0)


async def test_a_bms_whose_models_move_is_found_again():
    async with system("refu-88k") as (device, storage):
        device.bms.words = laid_out((802, 62, BMS[2] | {55: 99}))
        assert (await storage.read(lambda: 0)).soc_pct == 64
        device.bms.words = laid_out((802, 62, BMS[2] | {55: 99}), common=66)
        assert "BMS cannot be read" in (await storage.read(lambda: 1)).problem
        assert (await read_each_second(storage, 2, 6)).soc_pct == 64


def test_resets_grow_rare_as_a_fault_ages_and_never_stop():
    recovery, resets_s = Recovery(), []
    for now_s in range(10_000):
        resets_s += [now_s] * recovery.begin_poll(now_s)
        recovery.has_fault = True
    waits_s = [later - earlier for earlier, later in pairwise(resets_s)]
    assert (resets_s[0], waits_s[0], waits_s[-1]) == (3, SHORTEST_WAIT_S, LONGEST_WAIT_S)
    assert waits_s == sorted(waits_s)


async def test_a_device_that_first_answers_late_and_half_started_does_not_stop_the_agent(tmp_path):
    live, alarms = Live(tmp_path), {}

    async def boot_slowly(elapsed_s):
        live.sim.storage[0].image.words[0] = 0x5375 if elapsed_s >= 90 else 0
        alarms[elapsed_s] = str(live.status["alarms"])

    async def connect(link, peer, usual=Link.connect):
        if link is live.agent.equipment.storage["battery"].points.link and live.clock.monotonic_s() < NOON_S + 60:
            raise DeviceError("cannot connect")
        await usual(link, peer)

    with patch.object(Link, "connect", connect):
        status = await live.run(0, 130, each_poll=boot_slowly)
    assert "no SunSpec marker" in alarms[85]
    assert (status["in_control"], status["alarms"]) == (True, [])
