"""Register words and exact writes of the commercial systems. Each gives 2.5 kW at 64%, and is told to give 6 kW."""

import math
from contextlib import asynccontextmanager

import pytest

from edge_agent.devices.catalog import load_profile, profile_files
from edge_agent.devices.start_up import REST_S
from tests.devices.raw_device import RawDevice, chain, points_of, spread
from tests.devices.test_vendor_storage import CASES, Case, driven, poll

# 500 V between 400 and 600, with 40 A to charge and 120 A to discharge.
BMS = chain(40_000, (802, 62, {11: 64, 22: 3, 34: 5000, 35: 6000, 36: 4000, 45: 40, 46: 120, 59: -1}))
BMS_STATE, BMS_EVENTS, BMS_DISCHARGE_A = 40_024, 40_029, 40_048

# Models 701, 704, 715 and 802 are at 40002, 40157, 40224 and 40233.
SOCOMEC = chain(
    40_000,
    (701, 153, {4: 3, 10: 25, 116: 2}),
    (704, 65, {31: 0xFFFF, 32: 0xFFFF}),
    (715, 7, {}),
    (802, 62, {4: 400, 5: 500, 11: 64, 22: 3, 54: 2}),
)
SOCOMEC_STATE, SET_OP, OP_CTL, WSET, HEARTBEAT = 40_006, 40_283, 40_232, 40_181, 40_229
# Models 121, 64201 and 64202 are at 40002, 40034 and 40088.
KACO = chain(
    40_000, (121, 30, {2: 5000, 22: 1}), (64201, 52, {5: 11, 35: 250, 46: -2, 51: 1}), (64202, 14, {6: -1, 7: -1})
)
KACO_LIMITS = [(40096, 4000), (40097, 1200), (40099, 6000), (40100, 400), (40103, 1)]
REFU_LIMITS = [(40232, 4000), (40233, 12_000)]
SINEXCEL_FACTORY = {808: [1300, 1300, 100, 0, 0, 1300, 1300]}
SINEXCEL_LIMITS = [(814, 6000), (809, 6000), (808, 6000), (813, 4000), (811, 400), (812, 900)]  # At most 90 A.
# As a real OutBack OGHI8048A has them, but for its power and its charge. Model 704 is at 40209.
OUTBACK_704 = {24: 0x8000, 26: 0x8000, 28: 0xFC18, 29: 0x8000, 55: 0xFFFD, 56: 0xFFFF}
OUTBACK = chain(
    40_000,
    (701, 153, {4: 3, 10: 2500}),
    (702, 50, {2: 0x1E00, 10: 0x1E00, 11: 0x1E00, 24: 0x37BF, 26: 0xFFFF, 34: 0xFFFF, 35: 0xFFFF}),
    (704, 65, OUTBACK_704 | dict.fromkeys(range(30, 35), 0xFFFF)),
    (713, 7, {3: 0xFFFF, 4: 64}),
    (715, 7, {5: 0xFFFF, 6: 0xFFFF}),
)
PIXII = dict.fromkeys(range(40_121, 40_185), 0) | spread({39903: [0] * 4, 40132: [640], 40177: [-1]})

COMMERCIAL = {
    "socomec-sunsys": Case(
        {"words": SOCOMEC},
        (2.5, 64, 50),
        [(HEARTBEAT, 0, 1), (40180, 1), (WSET, 0, 6000), (40179, 1), (HEARTBEAT, 0, 2)],
        [(WSET, 0, 6000), (HEARTBEAT, 0, 3)],
        [(WSET, 0, 0), (40179, 0)],
    ),
    "pixii-powershaper": Case(
        {"words": PIXII | spread({40168: [-250], 40184: [1]})},
        (2.5, 64, None),
        [(39903, 1), (39905, 0, 6000)],
        [(39903, 2), (39905, 0, 6000)],
        [(39905, 0, 0)],
    ),
    "huawei-smartlogger": Case(
        {
            "words": spread(
                {40381: [0, 0], 40392: [0, 2500], 40398: [1, 0], 40490: [0, 40_000, 0, 50_000], 40515: [640]}
                | {40540: [0], 40578: [2], 40737: [4]}
            )
        },
        (2.5, 64, 50),
        [(40381, 0, 60)],
        [(40381, 0, 60)],
        [(40381, 0, 0)],
    ),
    "sigenergy-plant": Case(
        {
            "inputs": dict.fromkeys(range(30_009, 30_052), 0)
            | spread({30014: [640], 30035: [0, 1000, -1, -2500], 30047: [0, 40_000, 0, 50_000, 1]}),
            "words": spread({40001: [0, 0], 40029: [0], 40031: [2]}),
        },
        (2.5, 64, 50),
        [(40001, 0, 7000), (40031, 0), (40029, 1)],  # With its 1 kW of PV.
        [(40001, 0, 7000)],
        [(40001, 0, 0), (40029, 0)],
    ),
    "solis-s6": Case(
        {
            "inputs": spread({25004: [0, 40_000, 0, 50_000], 33139: [64], 34755: [-1, -2500]}),
            "words": spread({43282: [30], 44280: [0], 44282: [0] * 4}),
        },
        (2.5, 64, 50),
        [(43282, 5), (44282, 0xFFFF, 59_536), (44280, 4), (44282, 0xFFFF, 59_536)],
        [(44280, 4), (44282, 0xFFFF, 59_536)],
        [(44282, 0, 0), (44284, 0, 0), (44280, 0)],
    ),
    "deye-hv": Case(
        # Low word first, a rating of 500,000 tenths of a watt. It allows 50 A at 600 V.
        {
            "words": spread({20: [0xA120, 7], 212: [40, 50], 500: [2], 587: [6000, 64], 590: [250]})
            | spread({1100: [0, 0xFFFF], 1104: [0, 0], 1109: [0]})
        },
        (2.5, 64, 30),
        [(1101, 30), (1104, 1), (1105, 2), (1109, 120), (1100, 1)],
        [(1101, 30), (1109, 120)],
        [(1109, 1), (1109, 0), (1100, 0)],
    ),
    "goodwe-et": Case(
        {"words": spread({35180: [4000], 35182: [0, 2500], 35187: [1], 37004: [20, 25], 37007: [64], 47511: [1, 0]})},
        (2.5, 64, 10),
        [(47511, 12, 6000)],
        [(47511, 12, 6000)],
        [(47511, 1, 0)],
    ),
    "fenecon-commercial40": Case(
        {"words": spread({257: [16, 1], 552: [25], 560: [-300, 400], 1280: [0] * 3, 5122: [64]})},
        (2.5, 64, 40),
        [(1281, 60), (1280, 64)],
        [(1280, 64), (1281, 60)],
        [(1281, 0)],
    ),
    "sma-storage-x": Case(
        {
            "words": spread({30201: [0, 307], 30775: [0, 2500], 30845: [0, 64], 33019: [-1, -50_000]})
            | spread({40210: [0, 303], 41193: [0, 2506, 0, 600], 44449: [0] * 4})
        },
        (2.5, 64, 50),
        [(41195, 0, 30), (41193, 0, 2507), (40210, 0, 1079), (44449, 0, 1200, 0, 1200)],
        [(44449, 0, 1200, 0, 1200)],
        [(44449, 0, 10_000, 0xFFFF, 55_536), (40210, 0, 303)],
    ),
    "sunspec-der-percent": Case(
        {"words": OUTBACK},
        (2.5, 64, 7.68),
        [(40232, 0), (40237, 781), (40231, 1)],
        [(40237, 781), (40231, 1)],
        [(40237, 0), (40231, 0)],
    ),
    "kaco-gridsave": Case(
        {"words": KACO},
        (2.5, 64, 50),
        [(40042, 60), (40043, 1200), *KACO_LIMITS],
        [(40042, 60), (40043, 1200), *KACO_LIMITS],
        [(40043, 0), (40038, 1)],
    ),
    "refu-88k": Case(
        {
            "words": spread({40084: [250], 40108: [9], 40127: [5000], 40152: [5000], 40187: [0], 40191: [0]})
            | spread({40231: [0] * 3})
        },
        (2.5, 64, 50),
        [(40187, 120), (40191, 1), (40231, 1), *REFU_LIMITS],
        [(40187, 120), (40191, 1), (40231, 1), *REFU_LIMITS],
        [(40187, 0), (40231, 3)],
    ),
    "sinexcel-pws2": Case(
        {"words": spread({32: [0b1100], 122: [250, 0], 135: [0, 0], 327: [5, 0, 5], 650: [0] * 4} | SINEXCEL_FACTORY)},
        (2.5, 64, 60),
        [(327, 60), (329, 0), (810, 0), (135, 60), *SINEXCEL_LIMITS],
        [(135, 60)],
        [(135, 0), (651, 1)],
    ),
}


@asynccontextmanager
async def system(name, changes=(), **terms):
    """A bare converter's BMS is on a link of its own, and is `device.bms`."""
    async with driven(name, COMMERCIAL[name].banks, 50, allow_no_watchdog=True, **terms) as (device, storage):
        for address, word in dict(changes).items():
            (device.inputs if address in device.inputs else device.words)[address] = word
        device.bms = RawDevice(dict(BMS))
        async with device.bms.link() as link:
            storage.points.bms = points_of(link, "sunspec-bms") if storage.points.profile.from_bms else None
            yield device, storage
        assert device.bms.writes == []


def test_every_storage_profile_has_its_words_in_a_test():
    storage = {name for name, path in profile_files().items() if load_profile(path).data.control}
    assert storage == {*CASES, *COMMERCIAL, "sunspec-der"}


@pytest.mark.parametrize("name", COMMERCIAL)
async def test_reads_and_exact_writes(name):
    case = COMMERCIAL[name]
    async with system(name) as (device, storage):
        reading = await storage.read(lambda: 0)
        assert (reading.power_kw, reading.soc_pct, reading.limit_kw) == pytest.approx(case.reading)
        assert (reading.problem, reading.running, device.writes) == (None, True, [])
        assert await poll(device, storage, 0) == case.take
        assert await poll(device, storage, 30) == case.keep_alive
        device.writes.clear()
        await storage.release()
    assert device.writes == case.release
    assert set(device.functions) == {6 if name == "sinexcel-pws2" else 16}
    assert not storage.points.profile.control.watchdog.confirmed


@pytest.mark.parametrize(
    ("name", "limit_kw", "write"),
    [
        ("socomec-sunsys", 40, (WSET, 0xFFFF, 59_536)),
        ("pixii-powershaper", None, (39905, 0xFFFF, 59_536)),
        ("huawei-smartlogger", 40, (40381, 0xFFFF, 65_476)),
        ("sigenergy-plant", 40, (40001, 0xFFFF, 60_536)),
        ("solis-s6", 40, (44282, 0, 6000)),
        ("deye-hv", 24, (1109, 65_416)),
        ("goodwe-et", 8, (47511, 11, 6000)),
        ("fenecon-commercial40", 30, (1281, 65_476)),
        ("sma-storage-x", 50, (44449, 0xFFFF, 64_336, 0xFFFF, 64_336)),
        ("sunspec-der-percent", 7.68, (40237, 64_755)),
        ("kaco-gridsave", 20, (40043, 64_336)),
        ("refu-88k", 20, (40187, 65_416)),
        ("sinexcel-pws2", 20, (135, 65_476)),
    ],
)
async def test_the_charge_limit_and_the_write_that_charges_at_6_kw(name, limit_kw, write):
    async with system(name) as (device, storage):
        assert (await storage.read(lambda: 0)).charge_limit_kw == pytest.approx(limit_kw)
        await poll(device, storage, 0)
        assert write in await poll(device, storage, 1, setpoint_kw=-6)


@pytest.mark.parametrize(
    ("name", "changes", "problem"),
    [
        ("socomec-sunsys", {SOCOMEC_STATE: 6}, "in alarm"),
        ("pixii-powershaper", {40137: 7}, "calibrating"),
        ("pixii-powershaper", {40138: 1}, "local control"),
        ("pixii-powershaper", {40143: 99}, "fault"),
        ("huawei-smartlogger", {40737: 6}, "not in remote scheduling"),
        ("huawei-smartlogger", {40578: 3}, "higher priority"),
        ("huawei-smartlogger", {40540: 1}, "shut down"),
        ("sigenergy-plant", {30051: 7}, "environmental"),
        ("sigenergy-plant", {30035: 0x7FFF, 30036: 0xFFFF}, "gives no pv_kw"),
        ("deye-hv", {1100: 0x0500}, "no remote mode"),
        ("deye-hv", {500: 4}, "fault"),
        ("goodwe-et", {35187: 3}, "fault"),
        ("fenecon-commercial40", {258: 2}, "local control"),
        ("fenecon-commercial40", {257: 4}, "without PV chargers"),
        ("kaco-gridsave", {40039: 12}, "acknowledged"),
        ("refu-88k", {40108: 7}, "fault"),
        ("sinexcel-pws2", {32: 0b1101}, "fault"),
    ],
)
async def test_a_system_that_must_not_be_commanded_says_why(name, changes, problem):
    async with system(name, changes) as (_, storage):
        assert problem in (await storage.read(lambda: 0)).problem


async def test_the_setpoint_follows_the_pv_that_it_includes():
    async with system("sigenergy-plant") as (device, storage):
        await poll(device, storage, 0)
        device.inputs[30036] = 4000
        assert await poll(device, storage, 3) == [(40001, 0, 10_000)]


@pytest.mark.parametrize("setpoint_kw", [0, 0.01])
async def test_a_deye_is_stepped_before_it_is_zeroed(setpoint_kw):
    async with system("deye-hv") as (device, storage):
        await poll(device, storage, 0)
        assert await poll(device, storage, 1, setpoint_kw) == [(1109, 1), (1109, 0)]


async def test_a_heartbeat_keeps_to_its_modulus():
    async with system("pixii-powershaper") as (device, storage):
        beats = [(await poll(device, storage, 10 * turn))[0][1] for turn in range(102)]
    assert beats[97:] == [98, 99, 0, 1, 2]


async def test_a_mode_that_depends_on_the_direction_is_watched_too():
    async with system("goodwe-et") as (device, storage):
        await poll(device, storage, 0)
        await poll(device, storage, 1, -6)
        device.words[47511] = 1
        assert (await poll(device, storage, 2, -6), storage.drops) == ([(47511, 11, 6000)], 1)


async def test_a_point_falls_back_to_what_the_device_implements():
    async with system("goodwe-et") as (device, storage):
        del device.words[35182]
        assert (await storage.read(lambda: 0)).power_kw == 2.5
    async with system("sunspec-der-percent", {40183: 6000}) as (device, storage):  # WMax, which an OutBack lacks.
        assert (40237, 1000) in await poll(device, storage, 0)
    async with system("refu-88k", {40152: 0}) as (device, storage):
        assert (await poll(device, storage, 0))[:2] == [(40152, 5000), (40187, 120)]


async def test_slow_points_take_turns_and_keep_their_values_between():
    async with system("solis-s6") as (device, storage):
        asked = []
        for now_s in (0, 2, 10, 12, 200):
            device.reads.clear()
            assert (await storage.read(lambda at_s=now_s: at_s)).soc_pct == 64
            asked.append(sorted(span.start for span in device.reads))
    everything = [25004, 33139, 34755, 43282]
    assert asked == [everything, [34755], [25004, 34755], [33139, 34755], everything]


@pytest.mark.parametrize(
    ("name", "taking", "changing", "releasing"),
    [
        ("socomec-sunsys", [(40193, 4), (40195, 0, 5000), (40192, 1)], (40195, 0, 2000), [(40195, 0, 0), (40192, 0)]),
        ("fenecon-commercial40", [(1282, 50)], (1282, 20), [(1282, 0)]),
        ("sinexcel-pws2", [(136, 50)], (136, 20), [(136, 0)]),
    ],
)
async def test_reactive_power_is_supplied_only_where_the_site_asks(name, taking, changing, releasing):
    case = COMMERCIAL[name]
    async with system(name, reactive_kvar=5) as (device, storage):
        assert [write for write in await poll(device, storage, 0) if write not in case.take] == taking
        storage.reactive_kvar = 2
        assert changing in await poll(device, storage, 1)
        device.writes.clear()
        await storage.release()
    assert [write for write in device.writes if write not in case.release] == releasing


def without_heartbeat(writes):
    return [write for write in writes if write[0] != HEARTBEAT]


async def test_a_start_up_goes_step_by_step_and_holds_the_setpoint_until_it_runs():
    async with system("socomec-sunsys", {SOCOMEC_STATE: 7}) as (device, storage):
        assert not (await storage.read(lambda: 0)).running
        assert without_heartbeat(await poll(device, storage, 0))[1:] == [(WSET, 0, 0), (40179, 1), (OP_CTL, 3)]
        device.words[SOCOMEC_STATE] = 0
        assert without_heartbeat(await poll(device, storage, 1)) == [(SET_OP, 1), (OP_CTL, 1)]
        device.words[SOCOMEC_STATE] = 2
        assert without_heartbeat(await poll(device, storage, 2)) == []
        assert (await storage.read(lambda: 300)).problem is None
        device.words[SOCOMEC_STATE] = 3
        assert without_heartbeat(await poll(device, storage, 301)) == [(WSET, 0, 6000)]


@pytest.mark.parametrize(
    ("name", "state", "last_writes"),
    [
        ("kaco-gridsave", {40039: 1}, [(40043, 0), *KACO_LIMITS, (40038, 11)]),
        ("refu-88k", {40108: 8}, [(40187, 0), (40191, 1), *REFU_LIMITS, (40231, 4)]),
        ("refu-88k", {40108: 3}, [*REFU_LIMITS, (40187, 1), (40231, 1)]),
        ("sinexcel-pws2", {32: 0}, [(135, 0), *SINEXCEL_LIMITS, (653, 1), (650, 1)]),
    ],
)
async def test_a_bare_converter_gets_its_limits_before_it_is_started(name, state, last_writes):
    async with system(name, state) as (device, storage):
        assert (await poll(device, storage, 0))[-len(last_writes) :] == last_writes


async def test_a_missed_deadline_is_a_problem_and_after_a_rest_it_is_tried_again():
    async with system("kaco-gridsave", {40039: 9}) as (device, storage):
        await poll(device, storage, 0)
        assert (await storage.read(lambda: 180)).problem is None
        assert "did not start within 180 s, and its CurrentState read 9" in (await storage.read(lambda: 181)).problem
        await storage.release()
        assert (await storage.read(lambda: 180 + REST_S)).problem
        assert (await storage.read(lambda: 181 + REST_S)).problem is None
        assert (await poll(device, storage, 181 + REST_S))[-1] == (40038, 11)


async def test_the_batterys_limits_are_passed_on_each_poll():
    async with system("refu-88k") as (device, storage):
        await poll(device, storage, 0)
        device.bms.words[BMS_DISCHARGE_A] = 10
        assert await poll(device, storage, 1) == [(40232, 4000), (40233, 1000)]
        assert storage.reading(1).limit_kw == pytest.approx(5)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({BMS_STATE: 99}, "reports a fault"),
        ({BMS_EVENTS: 0b10}, "too hot"),
        ({BMS_DISCHARGE_A: 0xFFFF}, "no value of bms.discharge_a"),
        ({40_013: 0xFFFF}, "its BMS cannot be read"),
    ],
)
async def test_a_converter_is_not_commanded_against_its_bms(changes, problem):
    async with system("sinexcel-pws2") as (device, storage):
        device.bms.words |= changes
        assert problem in (await storage.read(lambda: 0)).problem


async def test_a_converter_whose_bms_is_lost_still_answers_so_it_can_be_released():
    async with system("sinexcel-pws2") as (device, storage):
        await poll(device, storage, 0)
        device.bms.words.clear()
        reading = await storage.read(lambda: 1)
        assert ("its BMS cannot be read" in reading.problem, reading.soc_pct) == (True, None)
        assert math.isclose(reading.power_kw, 2.5)
        await storage.release()
    assert device.writes[-2:] == COMMERCIAL["sinexcel-pws2"].release
