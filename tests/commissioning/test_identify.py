"""`probe` without a profile, and `init` with it, on devices made of bare words."""

import asyncio
import io
import json
import struct
import tomllib

import pytest

from edge_agent.commissioning.identify import identify
from edge_agent.devices.catalog import load_profile, profile_files
from tests.devices import test_commercial_storage as systems
from tests.devices import test_vendor_meters as meters
from tests.devices import test_vendor_storage as inverters
from tests.devices.raw_device import RawDevice, chain

PROFILES = [load_profile(path) for path in profile_files().values()]
BANKS = {name: case.banks for name, case in (inverters.CASES | systems.COMMERCIAL).items()}


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("edge_agent.clock.RealClock.pause", lambda *_: asyncio.sleep(0))


def device_for(name):
    if name in meters.METERS:
        return meters.device_for(name)
    if name in BANKS:
        return RawDevice(**BANKS[name])
    words = meters.COMMERCIAL[name][0]
    return RawDevice({}, inputs=words) if name == "lovato-dmg610" else RawDevice(words)


def zero_filled(device):
    """Many devices answer every address."""
    for bank in ("words", "inputs"):
        setattr(device, bank, dict.fromkeys(range(0x10000), 0) | getattr(device, bank))
    return device


async def ranking(device):
    async with device.link() as link:
        fits = await identify(link.endpoint, PROFILES, unit=1)
    assert device.writes == []
    return fits


@pytest.mark.parametrize("name", [*meters.METERS, *meters.COMMERCIAL, *BANKS])
async def test_a_devices_own_profile_is_among_the_best(name):
    fits = await ranking(device_for(name))
    best = [fit.profile.name for fit in fits if fit.score == fits[0].score]
    assert (name in best, len(best) <= 4) == (True, True)


@pytest.mark.parametrize("name", ["eastron-sdm630", "gavazzi-em340", "shark-200", "deye-hv", "sigenergy-plant"])
async def test_even_if_it_answers_every_other_address_with_zero(name):
    fits = await ranking(zero_filled(device_for(name)))
    assert name in [fit.profile.name for fit in fits if fit.score == fits[0].score]


async def test_nothing_but_zeros_fits_nothing():
    assert await ranking(zero_filled(RawDevice({}))) == []


@pytest.mark.parametrize(("maker", "best"), [(b"Veris Industries", "veris-e51"), (b"Another", "sunspec-meter")])
async def test_the_makers_name_decides_between_sunspec_profiles(maker, best):
    named = dict(enumerate(struct.unpack(">16H", maker.ljust(32, b"\0")), 40_004))
    first, second, *_ = await ranking(RawDevice(meters.COMMERCIAL["veris-e51"][0] | named))
    assert (first.profile.name, first.score > second.score) == (best, True)


async def test_probe_ranks_the_profiles_and_reads_with_the_best(cli):
    async with device_for("gavazzi-em340").link() as link, RawDevice(chain(0, (1, 66, {}))).link() as unknown:
        found = json.loads((await asyncio.to_thread(cli, "probe", "--link", link.endpoint, "--json"))[1])
        shown = (await asyncio.to_thread(cli, "probe", "--link", link.endpoint))[1]
        code, _, error = await asyncio.to_thread(cli, "probe", "--link", unknown.endpoint)
    assert (found["profile"], found["power_kw"], found["reactive_kvar"]) == ("gavazzi-em24-ethernet", 123.456, -32.768)
    assert [fit["profile"] for fit in found["fits"][:2]] == ["gavazzi-em24-ethernet", "gavazzi-em340"]
    assert "as do gavazzi-em340: choose by the nameplate" in shown
    assert (code, "no profile fits" in error) == (1, True)


async def test_a_link_on_which_nothing_answers_is_not_taken_for_an_unknown_device(cli):
    device = RawDevice({})
    device.tamper = lambda request, _: bytes([request[0] | 0x80, 11])  # As a gateway says that the unit is not there.
    async with device.link() as link:
        code, _, error = await asyncio.to_thread(cli, "probe", "--link", link.endpoint, "--unit", 9)
    assert (code, "nothing answered" in error, "unit 9" in error) == (1, True, True)


async def test_init_finds_each_profile_and_unit_from_its_link_and_asks_for_a_bms(tmp_path, cli, monkeypatch):
    config = tmp_path / "site.toml"
    flags = ["--config", config, "--timezone", "UTC", "--power-kw", 30, "--energy-kwh", 60, "--window", "12:00-18:00"]
    async with (
        device_for("schneider-ion6200").link() as meter,
        device_for("sinexcel-pws2").link() as converter,
        RawDevice(systems.BMS).link() as bms,
    ):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"\n\nauto\n{converter.endpoint}\n\n\n{bms.endpoint}\n"))
        assert (await asyncio.to_thread(cli, "init", *flags, "--meter-link", meter.endpoint))[0] == 0
    written = tomllib.loads(config.read_text())
    assert (written["meter"]["profile"], written["storage"][0]["profile"]) == ("schneider-ion6200", "sinexcel-pws2")
    assert written["storage"][0]["bms"] == {"profile": "sunspec-bms", "link": str(bms.endpoint), "unit": 1}
    checked = " ".join(cli("check", "--config", config, "--offline")[1].split())
    assert "its evidence: vendor document, driver; its watchdog: none" in checked
