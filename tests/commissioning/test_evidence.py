"""What a user can send in: a recording of register traffic, and a support bundle."""

import asyncio
import json
import re
import zipfile
from contextlib import closing

import pytest

from edge_agent.clock import SteppedClock
from edge_agent.commissioning.probe import probe
from edge_agent.commissioning.procedure import commission_site
from edge_agent.commissioning.redaction import Redactor
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.errors import Refused
from edge_agent.devices.link import Link, Peer
from edge_agent.devices.recording import Recording, load_recording
from sim_devices.replay import replayed
from tests.devices.raw_device import RawDevice, chain, points_of
from tests.devices.test_commercial_storage import COMMERCIAL, OUTBACK
from tests.live import Live
from tests.processes import started
from tests.rig import NOON_S, site_file

PRIVATE = 0xBEEF
# An OutBack's models, after model 1 with a serial number and model 12 with an IP address.
WITH_SERIAL = chain(40_000, (1, 66, {2: 0x4F75, **dict.fromkeys(range(50, 66), PRIVATE)}), (12, 98, {10: PRIVATE}))
WITH_SERIAL |= {address + 168: word for address, word in OUTBACK.items() if address > 40_001}


async def recorded(cli, path, device, *flags):
    async with device.link() as link:
        code, *_ = await asyncio.to_thread(cli, "probe", "--link", link.endpoint, "--record", path, *flags)
    text = path.read_text()
    assert (str(PRIVATE) in text, "127.0.0.1" in text, device.writes) == (False, False, [])
    return code


async def test_a_failed_probe_is_recorded_without_serial_or_address_and_replays_for_another_profile(tmp_path, cli):
    path = tmp_path / "outback.json"
    assert await recorded(cli, path, RawDevice(WITH_SERIAL), "--profile", "sunspec-der") == 1
    async with replayed(load_recording(path), lambda: 0) as links:
        with closing(Link(links[0])) as link:
            wrong, right = [await probe(points_of(link, name)) for name in ("sunspec-der", "sunspec-der-percent")]
            assert await link.read(Peer(1), 40_004, 1) == [0x4F75]
            with pytest.raises(Refused):
                await link.read(Peer(1), 40_052, 1)
    assert ("sunspec-der-percent" in wrong.problem, right.problem, right.values["power_kw"]) == (True, None, 2.5)


async def test_a_register_that_a_read_only_spans_is_withheld(tmp_path, cli):
    device = RawDevice(COMMERCIAL["pixii-powershaper"].banks["words"] | {40_150: PRIVATE})
    assert await recorded(cli, tmp_path / "pixii.json", device, "--profile", "pixii-powershaper") == 0
    assert any(40_150 in span for span in device.reads)


async def test_a_sunspec_device_that_no_profile_fits_is_recorded_for_one_to_be_written(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("edge_agent.clock.RealClock.pause", lambda *_: asyncio.sleep(0))
    path, device = tmp_path / "new.json", RawDevice(chain(40_000, (1, 66, {50: PRIVATE}), (103, 50, {14: 1234})))
    assert await recorded(cli, path, device) == 1
    with started("sim", "--replay", path, "--battery-port", 0) as sim:
        port = re.search(r"127.0.0.1:(\d+), unit 1", sim.stdout.readline())[1]
        with closing(Link(Endpoint("127.0.0.1", int(port)))) as link:
            assert await link.read(Peer(1, timeout_s=10), 40_084, 1) == [1234]


async def test_commission_starts_a_converter_and_its_recording_replays_the_pulse_in_time(tmp_path):
    live, clock, path, verdicts = Live(tmp_path), SteppedClock(NOON_S), tmp_path / "pulse.json", []
    recording = Recording(clock)
    async with live.site(clock, {"sunspec-der": "socomec-sunsys"}) as site:
        with recording.saved_to(path):
            await commission_site(site, {"battery": 25}, clock, verdicts.append, lambda _: None, recording)
    assert [verdict for verdict in verdicts if verdict.outcome == "FAIL"] == []

    file, replay_clock, powers_kw = load_recording(path), SteppedClock(0), []
    assert [(each.kind, each.profile) for each in file.devices] == [
        ("meter", "sunspec-meter"),
        ("battery", "socomec-sunsys"),
    ]
    async with replayed(file, replay_clock.monotonic_s) as links:
        with closing(Link(links[1])) as link:
            points = points_of(link, "socomec-sunsys")
            for at_s in range(0, 40, 3):
                await replay_clock.sleep_until(at_s)
                await points.poll(at_s)
                powers_kw.append(points.value("power_kw"))
            await points.write([("setpoint_kw", 7)])
            await points.poll(40)
    assert (powers_kw[0], max(powers_kw), points.value("setpoint_kw")) == pytest.approx((0, 25, 7))


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2}', "\0"])
def test_a_file_that_is_no_recording_is_refused_and_never_overwritten(tmp_path, cli, text):
    (path := tmp_path / "file").write_text(text)
    code, _, error = cli("sim", "--replay", path)
    assert (code, error.startswith(f"error: {path} is not a")) == (1, True)
    code, _, error = cli("probe", "--profile", "wattnode", "--link", "tcp://127.0.0.1:1", "--record", path)
    assert (code, "give a new file" in error, path.read_text()) == (1, True, text)


SECRETS = """
# The password is hunter2
[mqtt]
broker = "mqtts://localhost:18883"
site = "plant-7"
username = "meter-room"
password_file = "secret.txt"
"""


def bundle(cli, config):
    out = config.with_name("bundle.zip")
    assert cli("support-bundle", "--config", config, "--out", out, "--days", 400)[0] == 0
    with zipfile.ZipFile(out) as file:
        texts = {name: file.read(name).decode() for name in file.namelist()}
    for secret in ("hunter2", "meter-room", "localhost", "127.0.0.1", str(config.parent)):
        assert secret not in "".join(texts.values())
    return {name: json.loads(text) for name, text in texts.items()}


async def test_a_bundle_has_the_settings_versions_and_records_and_no_secret(tmp_path, cli, monkeypatch):
    live = Live(tmp_path)
    await live.run(-10, 310)
    config = tmp_path / "site.toml"
    config.write_text(config.read_text() + SECRETS)
    (tmp_path / "secret.txt").write_text("hunter2")
    monkeypatch.setattr("time.time", lambda: NOON_S + 3600)
    parts = bundle(cli, config)
    assert (
        parts["site.json"]["storage"][0] | {"link": "tcp://host-2", "power_kw": 250} == parts["site.json"]["storage"][0]
    )
    assert {"edge-agent", "pymodbus", "python"} <= set(parts["versions.json"])
    assert (parts["intervals.json"][-1]["timestamp"][11:16], "started" in str(parts["events.json"])) == ("12:05", True)
    assert "not running" in parts["left-out.json"]["status.json"]
    assert "give a new file" in cli("support-bundle", "--config", config, "--out", config)[2]


def test_a_site_file_with_a_mistake_still_gets_a_bundle(tmp_path, cli):
    config = site_file(tmp_path, {"power_kw = 250": 'power_kw = 250\npassword = "hunter2"'})
    config.write_text(config.read_text() + '[later]\nurls = ["json://me:hunter2@localhost/"]\n')
    assert "no such key" in bundle(cli, config)["left-out.json"]["events.json"]


def test_records_lose_addresses_and_names_but_keep_their_times():
    told = [
        {"time": "2025-06-02T12:00:05+00:00", "who": "operator-3", "message": "operator-3 at ::1 said to hold"},
        {
            "who": None,
            "message": "cannot connect to tcp://localhost:502: see json://localhost/a?token=b, and 127.0.0.9",
        },
        {"message": "rtu:///dev/serial/by-id/A50285BI?baud=9600 and tcp://localhost gave no answer"},
    ]
    assert [list(each.values()) for each in Redactor().data(told)] == [
        ["2025-06-02T12:00:05+00:00", "(removed)", "(removed) at (removed) said to hold"],
        [None, "cannot connect to tcp://host-1: see json://host-2, and (removed)"],
        ["rtu:///port-3?baud=9600 and tcp://host-1 gave no answer"],
    ]
