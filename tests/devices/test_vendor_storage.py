"""Register words and exact writes, worked out from each vendor's documents. Each is told to give 6 kW."""

from contextlib import asynccontextmanager
from typing import NamedTuple

import pytest

from edge_agent.control.readings import Command
from edge_agent.devices.catalog import find_profile
from edge_agent.devices.storage import Storage
from edge_agent.devices.storage_settings import StorageSettings
from tests.devices.raw_device import RawDevice, chain, points_of, released, spread


class Case(NamedTuple):
    banks: dict
    reading: tuple
    """kW, state of charge and the live limit."""
    take: list
    keep_alive: list
    release: list


SIX_KW_FLOAT = (0x45BB, 0x8000)
# As on a GEN24 in "int + SF" mode, model 124 is at 40343. Modules 3 and 4 are charging and discharging.
FRONIUS = chain(
    40_000, (1, 249, {}), (160, 88, {4: -1, 61: 0, 81: 25_000}), (124, 24, {2: 10_000, 8: 6420, 22: -2, 25: -2})
)
FUEL_CELL = chain(0, (701, 153, {4: 3, 10: 25, 116: 2}), (704, 65, {}), (715, 7, {}))
MINUS_2_KW = (0xFFFF, 0xF830)

RELEASED_CASES = {
    "fronius-gen24": Case(
        {"words": FRONIUS},
        (2.5, 64.2, 10),
        [(40358, 15), (40355, 6000, 0x10000 - 6000), (40348, 3)],
        [(40355, 6000, 0x10000 - 6000), (40348, 3)],
        [(40348, 0), (40355, 10_000, 10_000)],
    ),
    "victron-ess": Case(
        {"words": spread({12: [0x10000 - 100] * 3, 31: [9], 39: [1], 96: [0] * 6}), "system": {843: 64, 2902: 2}},
        (3, 64, None),
        [(2902, 3), (39, 0), (96, *MINUS_2_KW), (98, *MINUS_2_KW), (100, *MINUS_2_KW)],
        [(96, *MINUS_2_KW), (98, *MINUS_2_KW), (100, *MINUS_2_KW)],
        [(96, 0, 0), (98, 0, 0), (100, 0, 0), (2902, 2)],
    ),
    "sma-sunny-island": Case(
        {"words": spread({30201: [0, 307], 30775: [0, 2500], 30845: [0, 64], 40191: [0, 8000], 40149: [0] * 4})},
        (2.5, 64, 8),
        [(40151, 0, 802), (40149, 0, 6000)],
        [(40151, 0, 802), (40149, 0, 6000)],
        [(40151, 0, 803), (40149, 0, 0)],
    ),
    "sungrow-sh": Case(
        {
            "inputs": spread({5213: [2500, 0], 5627: [100], 12999: [0], 13022: [642]}),
            "words": spread({13049: [0, 0xCC, 0], 13079: [0]}),
        },
        (2.5, 64.2, 10),
        [(13049, 3), (13079, 20), (13051, 6000), (13050, 0xBB)],
        [(13079, 20)],
        [(13050, 0xCC), (13049, 0)],
    ),
    "solaredge-storedge": Case(
        # Low word first: a rating of 5000.0 W, a battery power of -2500.0 W, and 64.0%.
        {
            "words": spread(
                {
                    57348: [4],
                    57355: [0, 0, 7],
                    57360: [0, 0],
                    57670: [0x4000, 0x459C],
                    57716: [0x4000, 0xC51C],
                    57732: [0, 0x4280, 4, 0],
                }
            )
        },
        (2.5, 64, 5),
        [(57355, 30, 0), (57360, *SIX_KW_FLOAT[::-1]), (57357, 4)],
        [(57355, 30, 0), (57360, *SIX_KW_FLOAT[::-1]), (57357, 4)],
        [(57357, 7), (57360, 0x4000, 0x461C)],
    ),
    "huawei-luna2000": Case(
        {
            "words": spread(
                {
                    37048: [0, 5000],
                    37760: [642],
                    37762: [2],
                    37765: [0xFFFF, 0xF63C],
                    47083: [0],
                    47100: [0],
                    47246: [0],
                    47247: [0] * 4,
                }
            )
        },
        (2.5, 64.2, 5),
        [(47249, 0, 6000), (47083, 2), (47246, 0), (47100, 2)],
        [(47100, 2)],
        [(47100, 0), (47249, 0, 0), (47083, 0)],
    ),
    "openems": Case(
        {"words": spread({302: [64, 0x451C, 0x4000], 706: [0, 0]})},
        (2.5, 64, None),
        [(706, *SIX_KW_FLOAT)],
        [(706, *SIX_KW_FLOAT)],
        [(706, 0, 0)],
    ),
    "tesla-megapack": Case(
        {"words": spread({201: [0, 2500], 205: [0, 50_000, 0, 32_000], 1000: [0], 1020: [0] * 4})},
        (2.5, 64, None),
        [(1022, 0xAA55), (1020, 0, 6000), (1023, 15), (1000, 1)],
        [(1022, 0x55AA), (1020, 0, 6000)],
        [(1020, 0, 0)],
    ),
    "generic-fuel-cell": Case(
        {"words": FUEL_CELL},  # Model 704 is at 157, and 715 at 224.
        (2.5, None, None),
        [(183, 0, 0), (188, 0, 15), (180, 1), (181, 0, 6000), (179, 1), (232, 1)],
        [(188, 0, 15), (181, 0, 6000)],
        [(181, 0, 0), (232, 0), (179, 0)],
    ),
}


def changed(name, more_words, **changes):
    case = RELEASED_CASES[name]
    return {name: case._replace(banks=case.banks | {"words": case.banks["words"] | spread(more_words)}, **changes)}


def low_first(words):
    return words[::-1]


SUNGROW = RELEASED_CASES["sungrow-sh"]
THREE_KW_FLOAT = (0x453B, 0x8000)
VERTO = chain(
    40_000,
    (1, 229, {}),
    (160, 108, {4: -1, 61: 9_000, 81: 0, 101: 25_000}),
    (124, 24, {2: 10_000, 8: 6420, 17: 1, 22: -2, 25: -2}),
)
CASES = (
    RELEASED_CASES
    | changed("fronius-gen24", {40360: [1]})
    | changed("victron-ess", {38: [0]}, release=[(96, 0, 0), (98, 0, 0), (100, 0, 0), (39, 1), (2902, 2)])
    | changed("huawei-luna2000", {37046: [0, 2500], 47087: [1]})
    | changed(
        "openems",
        # No PV on the DC side, which is NaN; a battery power of 2500.0 W; and limits of -6000.0 and 6000.0 W.
        {303: [0, 0], 339: [0x7FC0, 0], 415: [0x451C, 0x4000], 702: [0xC5BB, 0x8000, *SIX_KW_FLOAT]},
        reading=(2.5, 64, 6),
    )
    | changed(
        "solaredge-storedge",
        {57349: [1], 57358: low_first(THREE_KW_FLOAT) * 2},
        release=[(57357, 7), (57360, *low_first(THREE_KW_FLOAT)), (57358, *low_first(THREE_KW_FLOAT))],
    )
    | {
        "fronius-verto": RELEASED_CASES["fronius-gen24"]._replace(banks={"words": VERTO}),
        "sungrow-sh-cx": SUNGROW._replace(
            banks=SUNGROW.banks | {"words": spread({13049: [0, 0xCC], 13079: [0], 33147: [0]})},
            take=[(13049, 3), (13079, 20), (33147, 600), (13050, 0xBB)],
        ),
    }
)


@asynccontextmanager
async def driven(profile, banks, power_kw=10, **terms):
    device = RawDevice(**{bank: dict(words) for bank, words in banks.items()})
    revert_s = find_profile(profile).data.control.watchdog.timeout_s
    async with device.link() as link:
        yield device, Storage(points_of(link, profile, unit=227), StorageSettings(power_kw, revert_s, **terms))


def unit(name, power_kw=10):
    return driven(name, CASES[name].banks, power_kw)


async def poll(device, storage, now_s, setpoint_kw=6):
    device.writes.clear()
    await storage.read(lambda: now_s)
    await storage.command(Command(setpoint_kw), now_s)
    return list(device.writes)


@pytest.mark.parametrize(("name", "format_"), [*((name, 2) for name in CASES), *((name, 1) for name in RELEASED_CASES)])
async def test_reads_and_exact_writes(name, format_):
    case, profile = (CASES[name], name) if format_ == 2 else (RELEASED_CASES[name], released(name))
    assert find_profile(profile).data.format == format_
    async with driven(profile, case.banks) as (device, storage):
        reading = await storage.read(lambda: 0)
        assert (reading.power_kw, reading.soc_pct, reading.limit_kw) == pytest.approx(case.reading)
        assert (reading.problem, device.writes) == (None, [])
        assert await poll(device, storage, 0) == case.take
        assert await poll(device, storage, 1) == []
        assert await poll(device, storage, 30) == case.keep_alive
        device.writes.clear()
        await storage.release()
    assert device.writes == case.release
    assert set(device.functions) == {6 if name.startswith("sungrow") else 16}


async def test_a_setpoint_register_that_is_too_narrow_is_a_live_limit():
    async with unit("sungrow-sh", power_kw=100) as (device, storage):
        device.inputs[5627] = 0
        assert (await storage.read(lambda: 0)).limit_kw == pytest.approx(65.534)


async def test_a_magnitude_of_zero_goes_with_the_stop_command():
    async with unit("sungrow-sh") as (device, storage):
        await poll(device, storage, 0)
        assert await poll(device, storage, 1, setpoint_kw=0) == [(13051, 0), (13050, 0xCC)]


async def test_a_flash_register_is_written_only_to_change_it():
    async with unit("victron-ess") as (device, storage):
        device.system[2902] = 3
        assert (2902, 3) not in await poll(device, storage, 0)
        await storage.release()
    assert (device.system[2902], storage.ownership.flash_writes) == (1, 1)


async def test_solaredge_is_not_put_into_remote_mode_by_the_agent():
    async with unit("solaredge-storedge") as (device, storage):
        device.words[57348] = 1
        assert "not in remote mode" in (await storage.read(lambda: 0)).problem


@pytest.mark.parametrize(
    ("name", "writes"),
    [
        ("fronius-gen24", [(40355, 0x10000 - 6000, 6000)]),
        ("victron-ess", [(96, 0, 2000), (98, 0, 2000), (100, 0, 2000)]),
        ("sma-sunny-island", [(40149, 0xFFFF, 0x10000 - 6000)]),
        ("sungrow-sh", [(13051, 6000), (13050, 0xAA)]),
        ("huawei-luna2000", [(47247, 0, 6000), (47100, 1)]),
        ("solaredge-storedge", [(57358, *low_first(SIX_KW_FLOAT)), (57357, 3)]),
        ("openems", [(706, 0xC5BB, 0x8000)]),
        ("tesla-megapack", [(1020, 0xFFFF, 0x10000 - 6000)]),
    ],
)
async def test_the_exact_writes_that_charge_at_6_kw(name, writes):
    async with unit(name) as (device, storage):
        await poll(device, storage, 0)
        assert (await poll(device, storage, 1, setpoint_kw=-6))[-len(writes) :] == writes
