import asyncio
import re
import ssl
import subprocess
import threading
import urllib.request
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edge_agent.northbound import agent_api, past
from edge_agent.northbound.access import Access
from tests.northbound.room import HTTP, READ_TOKEN, TOKEN, WITH_TOKEN, Room, certificate, until

ROOT = Path(__file__).parents[2]
HOLD = {"action": "hold"}


async def samples(room):
    families = text_string_to_metric_families((await room.ask("/metrics"))[1])
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


async def test_listen_alone_serves_everything_and_takes_no_write(tmp_path):
    async with Room(tmp_path).open(HTTP) as room:
        code, status = await room.ask("/api/status")
        assert (code, list(status)) == (200, list(room.agent.status()))
        assert (status["mode"], status["grid_kw"]) == ("shaving", pytest.approx(room.agent.status()["grid_kw"]))
        assert await room.ask("/healthz") == (200, {"status": "ok", "age_s": 0})
        assert "Is it working?" in (await room.ask("/"))[1]
        assert "frame-ancestors 'none'" in room.headers["Content-Security-Policy"]
        assert (await room.ask("/page/../web.py"))[0] == 404
        for method, path in (("POST", "/api/override"), ("PUT", "/api/status"), ("DELETE", "/nowhere")):
            assert [(await room.ask(path, token, method, json=HOLD))[0] for token in (None, "None")] == [403, 403]
        assert (await room.ask("/api/status", headers={"Host": "rebound.example:8080"}))[0] == 403
        assert room.agent.overrides.current is None


async def test_stale_figures_are_never_served_as_fresh(tmp_path):
    async with Room(tmp_path).open(HTTP) as room:
        await room.hang(20)
        assert await room.ask("/healthz") == (503, {"status": "stale", "age_s": 20})
        assert ((await room.ask("/api/status"))[0], room.headers["Age"]) == (503, "20")
        found = await samples(room)
        assert (found["edge_agent_stale",], ("edge_agent_grid_kw",) in found) == (1, False)
        # This blocks the control loop's thread, and is answered all the same.
        with urllib.request.urlopen(f"http://{room.addresses['http']}/metrics", timeout=20) as reply:  # noqa: ASYNC210
            assert b"edge_agent_stale 1" in reply.read()
        await room.advance(5)
        assert (await room.ask("/healthz"))[0] == 200


async def test_a_lost_meter_is_unhealthy_and_has_no_sample(tmp_path):
    async with Room(tmp_path).open(HTTP) as room:
        room.sim.meter.read = lambda *_: None
        await room.advance(40)
        found = await samples(room)
        assert (found["edge_agent_mode", "safe"], found["edge_agent_alarm", "meter_lost"]) == (1, 1)
        assert (("edge_agent_grid_kw",) in found, ("edge_agent_storage_kw",) in found) == (False, True)
        assert await room.ask("/healthz") == (503, {"status": "safe", "age_s": 0})


async def test_the_metrics_are_documented_and_the_example_rules_use_them(tmp_path, tool):
    async with Room(tmp_path).open(HTTP + '[mqtt]\nbroker = "mqtt://127.0.0.1:1"\nsite = "a"') as room:
        odd = {
            "alarms": [{"name": 'x:"\n\\', "message": "", "severity": "critical"}],
            "charges": [{"name": "peak", "peak_kw": 5.0}],
        }
        room.agent.status = lambda status=room.agent.status: status() | odd
        await room.advance(5)
        found, (_, text) = await samples(room), await room.ask("/metrics")
    assert (found["edge_agent_alarm", 'x:"\n\\'], found["edge_agent_charge_peak_kw", "peak"]) == (1, 5)
    assert (found["edge_agent_mqtt_connected",], found["edge_agent_unit_soc_pct", "battery"] > 90) == (0, True)
    names, manual = {name for name, *_ in found}, (ROOT / "docs" / "web.md").read_text()
    assert all(name.startswith("edge_agent_") for name in names)
    assert [name for name in names if f"`{name.removeprefix('edge_agent_')}`" not in manual] == []
    rules = ROOT / "examples" / "alerts.yml"
    assert set(re.findall(r"edge_agent_\w+", rules.read_text())) <= names
    for check in (["rules", rules], ["metrics"]):
        command = [tool("promtool"), "check", *check]
        done = await asyncio.to_thread(subprocess.run, command, input=text, text=True, capture_output=True)
        assert (done.returncode, done.stderr) == (0, "")


async def test_an_override_needs_the_token_and_is_limited_audited_and_expires(tmp_path, capsys):
    async with Room(tmp_path).open(WITH_TOKEN) as room:

        async def post(token=TOKEN, **more):
            return await room.ask("/api/override", token, "POST", **more)

        for token in (None, TOKEN[:-1], TOKEN + "0", "\u00e9" * 20):
            assert (await post(token, json=HOLD, params={"token": TOKEN}, cookies={"token": TOKEN}))[0] == 401
        await room.ask("/api/override", method="OPTIONS", headers={"Origin": "http://other.example"})
        assert ("Access-Control-Allow-Origin" in room.headers, room.agent.overrides.current) == (False, None)

        code, reply = await post(json={"action": "discharge", "kw": 900, "for_s": 60, "who": "shift", "why": "a test"})
        assert (code, "cut it to the rated 250 kW" in reply["message"]) == (200, True)
        await room.advance(30)
        assert (await room.ask("/api/status"))[1]["setpoint_kw"] == 250
        await room.advance(40)
        events = [(each["event"], each["who"]) for each in (await room.ask("/api/events?last=9"))[1] if each["who"]]
        assert events == [(name, "shift (as http 127.0.0.1)") for name in ("override_set", "override_expired")]

        refusals = {
            "{}": "not a command",
            "[" * 4000: "not a command",
            '{"action": "limit"}': "needs kw",
            '{"action": "limit", "kw": NaN}': "not a finite number",
            '{"action": "discharge", "kw": -1}': "at least 0",
            '{"action": "hold", "for": 60}': "did you mean 'for_s'",
            '{"action": "hold", "for_s": 1e6}': "at most 86400",
            '{"action": "hold", "command": "set-peak"}': "no such key",
            '{"action": "hold", "why": "a\\nb"}': "one line",
        }
        for body, fix in refusals.items():
            code, reply = await post(data=body)
            assert (code, fix in reply["error"]) == (400, True), reply
        assert ((await post(data=" " * 5000))[0], room.agent.overrides.current) == (413, None)

        assert [(await post(json=HOLD))[0] for _ in range(31)] == [200] * 30 + [429]
        await room.advance(5)
        assert (await post(json={"action": "clear"}))[0] == 200

        reader, writer = await asyncio.open_connection(*room.addresses["http"])
        writer.write(f"GET / HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\0\r\n\r\n".encode())
        assert b" 400 " in await reader.readline()
        writer.close()
    logged = "".join(capsys.readouterr())
    assert (logged.count("write_refused"), TOKEN[:-1] in logged) == (1, False)


async def test_over_tls_a_read_token_reads_and_cannot_write(tmp_path, tool):
    trust = ssl.create_default_context(cafile=certificate(tool("openssl"), tmp_path))
    tables = WITH_TOKEN + 'read_token_file = "read-token"\ncert_file = "server.pem"\nkey_file = "server.key"'
    async with Room(tmp_path).open(tables) as room:

        async def codes(path, method="GET"):
            tokens = (None, READ_TOKEN, TOKEN)
            return [(await room.ask(path, each, method, "https", ssl=trust, json=HOLD))[0] for each in tokens]

        for path in ("/api/status", "/api/history", "/api/events", "/metrics", "/page/facts"):
            assert await codes(path) == [401, 200, 200]
        assert (await codes("/healthz"), await codes("/api/override", "POST")) == ([200] * 3, [401, 403, 200])


def test_beyond_loopback_even_reading_needs_a_token():
    access = Access(on_loopback=False, token=TOKEN)
    assert access.refuse_read("", "localhost").status == 401
    assert (access.refuse_read(f"bearer {TOKEN}", "gateway"), TOKEN in repr(access)) == (None, False)
    hosts = ("[::1]:80", "LOCALHOST:1", "127.0.0.1.example", "localhost.example")
    assert [Access(on_loopback=True).refuse_read("", host) is None for host in hosts] == [True, True, False, False]


async def test_history_comes_in_pages_and_leaves_out_the_open_interval(tmp_path, monkeypatch):
    monkeypatch.setattr(agent_api, "PAGE_ROWS", 2)
    async with Room(tmp_path).open(HTTP) as room:
        await room.advance(950)
        _, first = await room.ask("/api/history?from=2025-06-02T12:00&to=2025-06-02")
        _, second = await room.ask(f"/api/history?from={first['next']}")
        rows = first["rows"] + second["rows"]
        assert ([row["timestamp"][11:16] for row in rows], second["next"]) == (["12:00", "12:05", "12:10"], None)
        assert [row["load_kw"] for row in rows] == pytest.approx([480] * 3, abs=2)
        assert (await room.ask("/api/history?from=0001-01-01&to=2001-01-01"))[1] == {"rows": [], "next": None}
        bad = ("history?from=noon", "history?to=9999-12-31", "history?start=1", "events?last=0", "events?last=9999")
        assert [(await room.ask(f"/api/{query}"))[0] for query in bad] == [400] * len(bad)


async def test_statements_need_the_token_and_are_drawn_up_one_at_a_time(tmp_path, monkeypatch):
    asked, release = [], threading.Event()

    async def slow_child(*arguments):
        asked.append(arguments)
        await until(release.is_set)
        return b"month,currency"

    monkeypatch.setattr(past, "statement_bytes", slow_child)
    path = "/api/statement?month=2025-06&format=csv"
    async with Room(tmp_path).open(HTTP + 'read_token_file = "read-token"') as room:
        assert [(await room.ask(each))[0] for each in (path, "/page/periods", "/page/days?month=2025-06")] == [401] * 3
        for query in ("month=--out%3Dx", "month=2025-13", "format=pdf", "year=1"):
            assert (await room.ask(f"/api/statement?{query}", READ_TOKEN))[0] == 400
        first = asyncio.create_task(room.ask(path, READ_TOKEN))
        await until(lambda: asked)
        assert (await room.ask(path, READ_TOKEN))[0] == 503
        await room.advance(10)
        release.set()
        assert (await first, asked) == ((200, "month,currency"), [(tmp_path / "site.toml", "2025-06", "csv")])


async def test_an_order_to_charge_needs_its_power(tmp_path):
    async with Room(tmp_path).open(WITH_TOKEN) as room:
        assert (await room.ask("/api/override", TOKEN, "POST", json={"action": "charge"}))[0] == 400
        assert (await room.ask("/api/override", TOKEN, "POST", json={"action": "charge", "kw": 30}))[0] == 200
        assert str(room.agent.overrides.current) == "charge at up to 30 kW"
