"""The feed and `edge-agent fleet`, against Mosquitto."""

import asyncio
import gc
import json
import socket
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import pytest

from edge_agent.config.northbound import BrokerUrl
from edge_agent.northbound import feed
from edge_agent.northbound.broker import Broker, BrokerError
from edge_agent.northbound.fleet import ranked
from tests.northbound.mosquitto import Mosquitto
from tests.northbound.room import Room, certificate, until

pytestmark = pytest.mark.slow

PASSWORD = "correct horse \u00e9"


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    for name in ("LOOK_EVERY_S", "RECORDS_EVERY_S", "FIRST_RETRY_S", "LAST_RETRY_S"):
        monkeypatch.setattr(feed, name, 0.05)


class Office:
    """A subscriber whose session the broker keeps while it is away."""

    def __init__(self, program, broker, *options):
        self._command = [program, "-h", "127.0.0.1", "-p", str(broker.port), "-c", "-i", "office", "-q", "1", *options]
        self._command += ["-t", "edge-agent/v1/plant-7/#", "-v"]
        self._lines = []
        subprocess.run([*self._command, "-E"], check=True)

    async def __aenter__(self):
        self._process = await asyncio.create_subprocess_exec(*self._command, stdout=subprocess.PIPE)
        self._reading = asyncio.create_task(self._read())
        return self

    async def __aexit__(self, *_):
        self._process.terminate()
        await self._process.wait()
        await self._reading

    async def _read(self):
        async for line in self._process.stdout:
            self._lines.append(line.decode().strip().removeprefix("edge-agent/v1/plant-7/").split(" ", 1))

    def heard(self, kind):
        return [text if kind == "state" else json.loads(text) for topic, text in self._lines if topic == kind]

    def starts(self):
        return [row["timestamp"][11:16] for row in self.heard("intervals")]

    def event_ids(self):
        return [event["id"] for event in self.heard("events")]


def saved_event_id(room):
    """The last event that the agent has on record as delivered."""
    return sum(json.loads(text)["event_id"] for (text,) in room.rows("SELECT json FROM state WHERE key = 'delivered'"))


def table(url):
    return f'[mqtt]\nbroker = "{url}"\nsite = "plant-7"\n'


async def test_records_made_while_the_broker_is_down_arrive_even_after_a_restart(tmp_path, tool, monkeypatch):
    monkeypatch.setattr("edge_agent.northbound.delivery.SAVE_EVERY_S", 0)
    room = Room(tmp_path)
    with Mosquitto(tool("mosquitto"), tmp_path) as broker:
        office = Office(tool("mosquitto_sub"), broker)
        async with room.open(table(broker.url)):
            async with office:
                await room.advance(300)
                await until(lambda: "12:00" in office.starts())
                assert office.heard("status")[-1].keys() == {"site", "every_s", *room.agent.status()}
            broker.stop()
            await room.operator(command="override", action="hold", for_s=30, why="during the first outage")
            await room.advance(600)
            broker.start()
            async with office:
                await until(lambda: "12:10" in office.starts() and 1 in office.event_ids() and saved_event_id(room))
                await room.hang(20)
                await until(lambda: office.heard("state")[-1] == "stale")
            broker.stop()
            await room.advance(300)
        copies = office.event_ids().count(1)  # An outage may repeat what was in flight, as QoS 1 allows.
        broker.start()
        async with office:
            async with room.open(table(broker.url), from_s=1260):
                await until(lambda: "12:15" in office.starts())
                saved = room.rows("SELECT id, event, message FROM events")
                await until(lambda: {(e["id"], e["event"], e["message"]) for e in office.heard("events")} >= set(saved))
            await until(lambda: office.heard("state")[-1] == "stopped")
    assert "during the first outage" in str(saved)
    assert sorted(set(office.starts())) == ["11:55", "12:00", "12:05", "12:10", "12:15"]
    assert office.event_ids().count(1) == copies  # The cursor outlived the restart.
    grid_kw = {row["timestamp"]: row["grid_kw"] for row in office.heard("intervals")}
    kept = room.rows("SELECT 12 * grid_kwh FROM intervals ORDER BY start_s LIMIT 5")
    assert list(grid_kw.values()) == pytest.approx([kw for (kw,) in kept], abs=1e-5)


async def test_an_interval_that_is_filled_in_later_is_sent_again(tmp_path, tool):
    with Mosquitto(tool("mosquitto"), tmp_path) as broker:
        async with Office(tool("mosquitto_sub"), broker) as office, Room(tmp_path).open(table(broker.url)) as room:
            read, room.sim.meter.read = room.sim.meter.read, lambda *_: None
            await room.advance(610)
            await until(lambda: "12:00" in office.starts())
            room.sim.meter.read = read
            await room.advance(10)
            await until(lambda: "12:05" in office.starts())
            qualities = [row["quality"] for row in office.heard("intervals") if "T12:00" in row["timestamp"]]
            assert qualities == ["partial", "estimated"]


async def test_with_tls_and_a_login_what_the_broker_forbids_is_kept_for_later(tmp_path, tool, cli, capsys):
    for name in ("server", "client"):
        certificate(tool("openssl"), tmp_path, name)
    add_login = [tool("mosquitto_passwd"), "-c", "-b", tmp_path / "logins", "site", PASSWORD]
    await asyncio.to_thread(subprocess.run, add_login, check=True)
    (tmp_path / "password").write_text(PASSWORD + "\r\n")
    (tmp_path / "acl").write_text("user site\ntopic edge-agent/v1/+/status\ntopic edge-agent/v1/+/state\n")
    settings = "password_file logins\nacl_file acl\ncertfile server.pem\nkeyfile server.key\ncafile client.pem"
    files = {"password": "password", "ca": "server.pem", "cert": "client.pem", "key": "client.key"}
    logged = []

    def log():
        logged.extend(capsys.readouterr())
        return "".join(logged)

    with Mosquitto(tool("mosquitto"), tmp_path, settings + "\nrequire_certificate true") as broker:
        url = broker.url.replace("mqtt", "mqtts")

        async def fleet(**changes):
            flags = [f"--{key}-file={tmp_path / name}" for key, name in (files | changes).items() if name]
            return await asyncio.to_thread(cli, "fleet", "--broker", url, "--username=site", "--wait-s=0.3", *flags)

        keys = 'username = "site"\n' + "".join(f'{key}_file = "{name}"\n' for key, name in files.items())
        async with Room(tmp_path).open(table(url) + keys) as room:
            await room.operator(command="override", action="clear")
            await until(lambda: "plant-7/events (Not authorized)" in log())
            assert "plant-7  stale" in (await fleet())[1]  # Its clock is in 2025.
            for change, fix in (({"password": "token"}, "check the username"), ({"ca": None}, "cannot trust")):
                code, _, error = await fleet(**change)
                assert (code, fix in error) == (1, True)
            assert room.rows("SELECT * FROM state WHERE key = 'delivered'") == []

            broker.stop()
            (tmp_path / "acl").write_text("user site\ntopic edge-agent/#\n")
            broker.start()
            await until(lambda: saved_event_id(room) >= 2)
    assert "horse" not in log()


def open_files():
    return len(list(Path("/proc/self/fd").iterdir()))


async def test_redialling_a_silent_broker_leaves_no_socket_open(monkeypatch, request):
    monkeypatch.setattr("edge_agent.northbound.broker.CONNECT_S", 0.03)
    gc.disable()
    request.addfinalizer(gc.enable)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        broker = Broker(BrokerUrl.parse(f"mqtt://127.0.0.1:{silent.getsockname()[1]}"), "root")
        before = open_files()
        for _ in range(10):
            with pytest.raises(BrokerError, match="did not answer"):
                async with broker.connected():
                    pass
        await until(lambda: open_files() <= before)


def status(mode="shaving", age_s=0, alarms=0, heading_kw=400, reason="as it is"):
    told = {"every_s": 10, "mode": mode, "reason": reason, "grid_kw": 400, "period_peak_kw": 500}
    told["time"] = datetime.fromtimestamp(datetime.now(UTC).timestamp() - age_s, UTC).isoformat()
    told["alarms"] = [{"name": "solver", "message": "it failed"}] * alarms
    return json.dumps(told | {"interval": {"billed": True, "heading_kw": heading_kw}}).encode()


def test_sites_are_ranked_worst_first_and_old_readings_are_withheld():
    sites = [
        ("offline", {"state": b"offline", "status": status()}),
        ("stale", {"state": b"online", "status": status(age_s=100)}),
        ("unreadable", {"status": b"[" * 9999}),
        ("safe", {"status": status("safe", alarms=1)}),
        ("stopped", {"state": b"stopped", "status": status(age_s=9999)}),
        ("alarm", {"status": status(alarms=2)}),
        ("alarm", {"status": status("degraded", alarms=1)}),
        ("degraded", {"status": status("degraded")}),
        ("new-peak", {"status": status(heading_kw=550)}),
        ("override", {"status": status("override")}),
        ("ok", {"state": b"online", "status": status(age_s=80)}),
    ]
    names = [f"site-{99 - n}" for n in range(len(sites))]
    rows = ranked(dict(sorted(zip(names, (told for _, told in sites), strict=True))), datetime.now(UTC).timestamp())
    assert [(row["site"], row["condition"]) for row in rows] == list(
        zip(names, (name for name, _ in sites), strict=True)
    )
    assert [row["grid_kw"] for row in rows[:5]] == [None, None, None, 400, None]


def test_fleet_prints_what_sites_say_as_plain_text_and_says_what_is_wrong(tmp_path, tool, cli):
    with Mosquitto(tool("mosquitto"), tmp_path) as broker:
        fleet = ["fleet", "--broker", broker.url, "--wait-s", 0.3]
        assert "no site has published under edge-agent/v1" in cli(*fleet)[2]
        publish = [tool("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-r", "-q", "1"]
        for site, told in (("a", status()), ("b", status("safe", reason="\x1b[2J\nall well"))):
            subprocess.run([*publish, "-t", f"edge-agent/v1/{site}/status", "-m", told], check=True)
        _, worst, best, _, total = cli(*fleet)[1].splitlines()
        assert (worst.split()[:2], worst.endswith("?[2J?all well"), best.split()[:2]) == (
            ["b", "safe"],
            True,
            ["a", "ok"],
        )
        assert total == "2 sites: 1 safe, 1 ok"
    assert "cannot connect to" in cli(*fleet)[2]
    code, _, error = cli("fleet", "--broker", "mqtt://me:hunter2@127.0.0.1")
    assert (code, error.startswith("error: --broker: it holds a login"), "hunter2" in error) == (1, True, False)
