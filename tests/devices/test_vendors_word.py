"""Where a device's own documents, or its dump, say something that a plain reading of its map would miss."""

from contextlib import closing

import pytest

from edge_agent.commissioning.check import check_site
from edge_agent.commissioning.probe import probe
from edge_agent.config.loading import load_site
from edge_agent.database.opening import connect, create
from edge_agent.devices.errors import DeviceError, WrongDevice
from edge_agent.devices.storage import ControlOwnership
from tests.devices.raw_device import RawDevice, chain, points_of, released, spread
from tests.devices.test_commercial_storage import OUTBACK, SOCOMEC
from tests.devices.test_vendor_meters import COMMERCIAL
from tests.devices.test_vendor_storage import CASES, RELEASED_CASES, driven, poll, unit
from tests.rig import site_file


async def checked(folder, profile, device, more=""):
    """What `check` says of that battery, but for its values."""
    async with RawDevice(COMMERCIAL["veris-e51"][0]).link() as meter, device.link() as link:
        changes = {"tcp://127.0.0.1:5020": str(meter.endpoint), "tcp://127.0.0.1:5021": str(link.endpoint)}
        site = load_site(site_file(folder, changes | {'"sunspec-der"': f'"{profile}"\n{more}'}))
        return [(each.outcome, each.text) async for each in check_site(site) if each.subject == "battery"][1:]


@pytest.mark.parametrize("profile", ["sungrow-sh", released("sungrow-sh")], ids=["format 2", "format 1"])
async def test_a_refused_write_does_not_end_the_release_and_custody_lasts_until_all_pass(profile):
    async with driven(profile, CASES["sungrow-sh"].banks) as (device, storage):
        await poll(device, storage, 0)
        device.read_only.add(13050)
        with pytest.raises(DeviceError, match="refused writing register 13050"):
            await storage.release()
        assert (device.words[13049], storage.ownership.held) == (0, True)
        device.read_only.clear()
        assert (await storage.release(), device.words[13050], storage.ownership.held) == (True, 0xCC, False)


async def test_the_failures_of_a_release_are_reported_together():
    async with unit("victron-ess") as (device, storage):
        await poll(device, storage, 0)
        device.read_only |= {96, 100}
        with pytest.raises(DeviceError, match=r"register 96 .*register 100 "):
            await storage.release()
    assert (device.words[99], device.system[2902]) == (0, 2)


async def test_a_unit_that_cannot_be_read_is_released_all_the_same():
    async with unit("sungrow-sh") as (device, storage):
        device.inputs.clear()
        storage.ownership = ControlOwnership(held=True)
        assert (await storage.release(), device.writes) == (True, CASES["sungrow-sh"].release)


@pytest.mark.parametrize(
    ("states", "reason"),
    [
        ((0x0100, 0x5500), "reports a fault"),
        ((0x0001, 0x8000), "is stopped"),
        ((0x0002, 0x1300), "stopped by key"),
        ((0x0004, 0x1500), "emergency stop"),
        ((0x2500,), "communication fault"),
        ((0x0200,), "update failed"),
        ((0x1111,), "not initialised"),
        ((0x0008, 0x1400), "None"),  # Standby.
    ],
)
@pytest.mark.parametrize("name", ["sungrow-sh", "sungrow-sh-cx"])
async def test_each_sungrow_state_that_cannot_deliver_has_its_reason(name, states, reason):
    async with unit(name) as (device, storage):
        for state in states:
            device.inputs[12999] = state
            assert reason in str((await storage.read(lambda: 0)).problem)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("huawei-luna2000", {37762: 0}),
        ("sma-sunny-island", {30202: 303}),
        ("solaredge-storedge", {57734: 0}),
        ("victron-ess", {31: 0}),
    ],
)
async def test_nor_does_any_other_unit_that_is_off_pass_as_healthy(name, changes):
    async with unit(name) as (device, storage):
        device.words |= changes
        assert " off" in (await storage.read(lambda: 0)).problem


async def test_an_outback_fails_probe_and_check_which_name_both_fixes(tmp_path):
    device = RawDevice(OUTBACK)
    async with device.link() as link:
        wrong, right = [await probe(points_of(link, name)) for name in ("sunspec-der", "sunspec-der-percent")]
    outcome, text = (await checked(tmp_path, "sunspec-der", device))[0]
    for said in (wrong.problem, text):
        assert ("sunspec-der-percent" in said, "allow_no_watchdog" in said) == (True, True)
    assert (outcome, right.problem, "allow_no_watchdog" in right.hints[0]) == ("FAIL", None, True)
    assert (await checked(tmp_path, released("sunspec-der"), device))[0][0] == "FAIL"
    assert (await checked(tmp_path, "sunspec-der-percent", device))[0][0] == "FAIL"
    assert "FAIL" not in dict(await checked(tmp_path, "sunspec-der-percent", device, "allow_no_watchdog = true"))
    assert device.writes == []


async def test_openems_gives_the_batterys_own_power_and_takes_a_setpoint_with_the_pv():
    async with unit("openems") as (device, storage):
        device.words |= spread({303: [0x455A, 0xC000], 339: [0x447A, 0]})  # 3500.0 W, of which 1000.0 W is PV.
        reading = await storage.read(lambda: 0)
        assert (reading.power_kw, reading.limit_kw, reading.charge_limit_kw) == pytest.approx((2.5, 5, 7))
        assert await poll(device, storage, 0, setpoint_kw=5) == [(706, 0x45BB, 0x8000)]


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("solaredge-storedge", {0xE005: 0}, "0xE005"),
        ("huawei-luna2000", {47087: 0}, "47087"),
        ("fronius-gen24", {40360: 0}, "ChaGriSet"),
        ("fronius-verto", {40360: 0}, "ChaGriSet"),
        ("victron-ess", {38: 1}, "register 38"),
    ],
)
async def test_a_setting_that_forbids_charging_stops_only_that_and_check_names_it(tmp_path, name, changes, reason):
    async with unit(name) as (device, storage):
        assert (await storage.read(lambda: 0)).charge_limit_kw != 0
        device.words |= changes
        reading = await storage.read(lambda: 200)
    assert (reading.charge_limit_kw, reading.problem) == (0, None)
    assert any("will not be recharged" in text and reason in text for _, text in await checked(tmp_path, name, device))


async def test_huawei_charges_within_its_rated_charge_power():
    async with unit("huawei-luna2000") as (_, storage):
        assert (await storage.read(lambda: 0)).charge_limit_kw == 2.5


@pytest.mark.parametrize("saved", [{}, {"limit_kw": 11.4}])
async def test_solaredge_is_never_released_to_more_than_its_battery_can_give(saved):
    async with unit("solaredge-storedge", power_kw=7) as (device, storage):
        storage.ownership = ControlOwnership(held=True, saved=saved)
        await storage.release()
    assert device.writes[1] == (0xE010, 0x4000, 0x459C)  # 5000.0 W


async def test_nor_after_a_poll_that_failed():
    async with unit("solaredge-storedge", power_kw=7) as (device, storage):
        await storage.read(lambda: 0)
        storage.ownership, device.tamper = ControlOwnership(held=True), lambda request, _: bytes([request[0] | 0x80, 6])
        with pytest.raises(DeviceError, match="busy"):
            await storage.read(lambda: 1)
        device.tamper = lambda _, reply: reply
        await storage.release()
    assert device.writes[1:] == [(0xE010, 0x4000, 0x459C), (0xE00E, 0x4000, 0x459C)]


async def test_a_victron_whose_feed_in_was_not_blocked_is_not_left_blocked():
    async with unit("victron-ess") as (device, storage):
        device.words[39] = 0
        await poll(device, storage, 0)
        await storage.release()
    assert device.words[39] == 0


@pytest.mark.parametrize(
    ("profile", "words", "fix"),
    [
        ("fronius-gen24", CASES["fronius-verto"].banks["words"], "use the profile fronius-verto"),
        ("fronius-verto", CASES["fronius-gen24"].banks["words"], "use the profile fronius-gen24"),
        ("fronius-gen24", chain(40_000, (160, 48, {}), (124, 24, {})), "Symo Hybrid, which has no watchdog"),
    ],
)
async def test_the_wrong_fronius_is_refused_by_the_length_of_its_model(profile, words, fix):
    async with driven(profile, {"words": words}) as (_, storage):
        with pytest.raises(WrongDevice, match=fix):
            await storage.read(lambda: 0)


async def test_a_large_sungrow_is_not_held_to_65_kw():
    async with unit("sungrow-sh-cx", power_kw=125) as (device, storage):
        device.inputs[5627] = 1250
        assert (await storage.read(lambda: 0)).limit_kw == 125
        assert (33147, 12_500) in await poll(device, storage, 0, setpoint_kw=125)


async def test_a_sungrow_gets_the_pause_that_a_winet_needs():
    async with unit("sungrow-sh") as (device, storage):
        points, clock = storage.points, storage.points.link._clock
        points.peer = points.profile.modbus.peer()
        await storage.read(clock.monotonic_s)
    assert clock.monotonic_s() >= 0.03 * (len(device.reads) - 1) > 0


async def test_teslas_unconfirmed_limits_are_shown_and_limit_nothing():
    banks = {"words": RELEASED_CASES["tesla-megapack"].banks["words"] | spread({139: [0, 250, 0, 500]})}
    async with driven("tesla-megapack", banks) as (_, storage):
        shown = {point["address"]: point["value"] for point in (await probe(storage.points)).points}
        reading = await storage.read(lambda: 0)
    assert (shown[139], shown[141], reading.limit_kw, reading.charge_limit_kw) == (0.25, 0.5, None, None)


@pytest.mark.parametrize("model_713", [[], [(713, 7, {4: 0xFFFF})]], ids=["absent", "not implemented"])
async def test_model_802_gives_the_state_of_charge_and_its_fault(model_713):
    words = chain(0, (802, 62, {11: 642, 22: 3, 56: -1}), (701, 153, {4: 3}), (704, 65, {}), *model_713)
    async with driven("sunspec-der", {"words": words}) as (device, storage):
        assert (await storage.read(lambda: 0))[2:6] == (pytest.approx(64.2), None, None, None)
        device.words[24] = 99
        assert "battery reports a fault" in (await storage.read(lambda: 0)).problem


async def test_a_socomec_has_no_timer_so_it_is_not_for_the_general_profile():
    async with RawDevice(SOCOMEC).link() as link:
        assert "reversion timer) reads as not implemented" in (await probe(points_of(link, "sunspec-der"))).problem


def test_a_commit_is_synced_with_its_directory(tmp_path):
    create(tmp_path / "edge-agent.db", None)
    with closing(connect(tmp_path / "edge-agent.db")) as database:
        assert database.execute("PRAGMA synchronous").fetchone() == (3,)  # EXTRA
