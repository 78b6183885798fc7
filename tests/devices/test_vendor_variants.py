"""Models and states of the commercial devices that differ from the usual one."""

import pytest

from edge_agent.commissioning.probe import probe
from edge_agent.devices.meter import Meter
from tests.devices.raw_device import RawDevice, points_of, spread
from tests.devices.test_commercial_storage import system
from tests.devices.test_vendor_storage import poll

BMS_HIGHEST_V, BMS_LOWEST_V, BMS_DISCHARGE_A = 40_037, 40_038, 40_048
ONE_FLOAT, TWO_FLOAT = [0x3F80, 0], [0x4000, 0]


@pytest.mark.parametrize(
    ("name", "blocks", "kw"),
    [
        ("deye-hv", {590: [2000], 593: [0], 595: [0], 243: [0, 0]}, (20, 30, 24)),
        ("deye-hv", {590: [2000], 593: [5000], 595: [2000], 243: [10, 20]}, (40, 40, 29)),
        ("deye-hv", {590: [-2000], 593: [6000], 595: [-2000], 243: [0, 0]}, (-40, 50, 48)),  # One BMS for both inputs.
        ("goodwe-et", {35262: [5000], 35264: [0, 1500], 39002: [10, 20]}, (4, 20, 13)),
        ("goodwe-et", {35262: [0], 35264: [0, 0], 39002: [0xFFFF] * 2}, (2.5, 10, 8)),
    ],
)
async def test_power_and_limits_are_those_of_both_batteries(name, blocks, kw):
    async with system(name, spread(blocks)) as (_, storage):
        reading = await storage.read(lambda: 0)
    assert (reading.power_kw, reading.limit_kw, reading.charge_limit_kw) == pytest.approx(kw)


async def test_probe_shows_the_ems_interface_of_a_goodwe():
    async with system("goodwe-et", {47505: 2}) as (_, storage):
        shown = (await probe(storage.points)).points
    assert [point["value"] for point in shown if point["address"] == 47505] == [2]


async def test_a_sinexcel_is_written_only_the_limits_that_change():
    async with system("sinexcel-pws2") as (device, storage):
        await poll(device, storage, 0)
        assert await poll(device, storage, 1) == []
        device.bms.words[BMS_DISCHARGE_A] = 10
        assert await poll(device, storage, 2) == [(812, 100)]
        device.words[811] = 0
        assert await poll(device, storage, 3) == [(811, 400)]


async def test_the_voltages_of_a_sinexcel_keep_their_order_as_they_follow_the_bms():
    def check_order(request, reply):
        if not device.words[814] >= device.words[809] >= device.words[808] >= device.words[813]:
            out_of_order.append(request)
        return reply

    async with system("sinexcel-pws2") as (device, storage):
        device.tamper, out_of_order = check_order, []
        for now_s, (lowest, highest) in enumerate([(4000, 6000), (7000, 8000), (2000, 3000)]):
            device.bms.words |= {BMS_LOWEST_V: lowest, BMS_HIGHEST_V: highest}
            await poll(device, storage, now_s)
            voltages = [device.words[address] for address in (813, 808, 809, 814)]
            assert voltages == [lowest, min(highest, 7500), min(highest, 7500), highest]
    assert out_of_order == []


@pytest.mark.parametrize(("state", "is_switched_off"), [(7, False), (12, False), (11, True), (0xFFFF, True)])
async def test_releasing_a_kaco_acknowledges_no_fault(state, is_switched_off):
    async with system("kaco-gridsave") as (device, storage):
        await poll(device, storage, 0)
        device.words[40039] = state
        await storage.read(lambda: 1)
        device.writes.clear()
        assert await storage.release()
    assert device.writes == [(40043, 0)] + [(40038, 1)] * is_switched_off


async def test_an_sma_whose_settings_take_a_second_is_taken_at_the_first_try():
    def act_late(request, reply):
        now_s = storage.points.link._clock.monotonic_s()
        requested_s.append((request[0], now_s))
        is_early = len(requested_s) > 1 and requested_s[-2][0] == 16 and now_s - requested_s[-2][1] < 1
        return reply[:2] + bytes(len(reply) - 2) if is_early and request[0] == 3 else reply

    async with system("sma-storage-x") as (device, storage):
        device.tamper, requested_s = act_late, []
        storage.points.peer = storage.points.profile.modbus.peer()
        await poll(device, storage, 0)
    assert (storage.in_control, storage.ownership.flash_writes) == (True, 3)


@pytest.mark.parametrize(
    "counters",
    [
        {0x101E: ONE_FLOAT, 0x1028: TWO_FLOAT},
        {0x401E: ONE_FLOAT, 0x4028: TWO_FLOAT},
        {0x101E: [0, 0], 0x1028: [0, 0], 0x401E: ONE_FLOAT, 0x4028: TWO_FLOAT},
    ],
)
async def test_the_counters_of_a_chint_are_found_at_either_address(counters):
    async with RawDevice(spread({8210: ONE_FLOAT} | counters)).link() as link:
        reading = await Meter(points_of(link, "chint-dtsu666")).read(lambda: 0)
    assert (reading.import_kwh, reading.export_kwh) == (1, 2)


async def test_a_second_input_costs_no_checks_until_it_has_a_voltage():
    async with system("deye-hv", spread({589: [0] * 7, 243: [0, 0]})) as (device, storage):
        await storage.read(lambda: 0)
        device.reads.clear()
        await storage.read(lambda: 60)
        assert len(device.reads) == len(set(device.reads))
        device.words[593] = 2000
        await storage.read(lambda: 61)
        assert (await storage.read(lambda: 120)).limit_kw == pytest.approx(40)


@pytest.mark.parametrize(
    ("name", "warning"), [("huawei-smartlogger", "alarm 1100"), ("goodwe-et", "47505"), ("solis-s6", "5 minutes")]
)
def test_the_installer_is_told_what_the_agent_cannot_prevent(cli, name, warning):
    assert warning in " ".join(cli("profiles", name)[1].split())


@pytest.mark.parametrize("address", [BMS_HIGHEST_V, BMS_LOWEST_V])
async def test_a_sinexcel_is_written_no_voltage_while_its_bms_lacks_either_limit(address):
    async with system("sinexcel-pws2") as (device, storage):
        device.bms.words[address] = 0xFFFF
        assert (await storage.read(lambda: 0)).problem is None
        assert {written for written, _ in await poll(device, storage, 0)} == {135, 327, 329, 810, 811, 812}
