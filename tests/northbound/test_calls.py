"""Called events in the running agent, through each interface."""

import asyncio
import json
import subprocess
from unittest.mock import Mock

import pytest

from edge_agent.cli.status import describe
from edge_agent.daemon import tasks
from edge_agent.northbound import feed
from tests.daemon.test_economic import site_with_history
from tests.live import asking
from tests.northbound.mosquitto import Mosquitto
from tests.northbound.room import TOKEN, WITH_TOKEN, Room, until

EVENT = {"start": "2025-06-02T12:15", "end": "2025-06-02T12:30", "price_per_kw": 9}


class TradingRoom(Room):
    def site(self, clock, changes=()):
        return super().site(clock, {'"anytime"': '"economic"', 'billing = "month"': "price_per_kw = 5", **changes})


async def test_it_fills_the_store_for_an_event_that_outlives_a_restart_and_spends_it_there(tmp_path):
    live, changes = site_with_history(tmp_path, 400, {"[site]": "[site]\nmax_import_kw = 700"}, soc_pct=20)
    hook, replies = asking(live, {10: {"command": "call", **EVENT}, 1400: {"command": "explain"}})
    await live.run(0, 20, changes, hook)
    status = await live.run(30, 900, changes)
    assert ("Called event" in describe(status), live.battery.soc_pct) == (True, pytest.approx(100, abs=2))
    before_kwh = live.plant.discharged_kwh
    assert (await live.run(905, 1805, changes, hook))["calls"] == []
    assert live.plant.discharged_kwh - before_kwh == pytest.approx(17.1, rel=0.1)
    assert "It is in a called event" in " ".join(replies[1400]["explanation"])


async def test_http_announces_and_cancels_with_the_token_alone(tmp_path):
    async with TradingRoom(tmp_path).open(WITH_TOKEN) as room:
        assert (await room.ask("/api/call", method="POST", json=EVENT))[0] == 401
        assert (await room.ask("/api/call", TOKEN, "POST", json=EVENT | {"under_kw": 50}))[0] == 200
        assert [call["under_kw"] for call in room.agent.status()["calls"]] == [50]
        past = EVENT | {"start": "2025-06-01T12:15", "end": "2025-06-01T12:30"}
        assert "has ended" in (await room.ask("/api/call", TOKEN, "POST", json=past))[1]["error"]
        cancel = {"start": EVENT["start"], "cancel": True}
        assert [(await room.ask("/api/call", TOKEN, "POST", json=cancel))[0] for _ in range(2)] == [200, 400]
        assert room.agent.status()["calls"] == []


async def test_a_policy_that_would_ignore_an_event_refuses_it(tmp_path):
    async with Room(tmp_path).open(WITH_TOKEN) as room:
        assert '"economic"' in (await room.ask("/api/call", TOKEN, "POST", json=EVENT))[1]["error"]


async def test_a_fault_in_taking_calls_is_an_alarm_and_they_are_taken_again(tmp_path, tool, monkeypatch):
    monkeypatch.setattr(tasks, "RESTART_S", 0)
    monkeypatch.setattr(
        feed, "call_request", Mock(side_effect=[KeyError("a slip"), feed.call_request(json.dumps(EVENT).encode())])
    )
    with Mosquitto(tool("mosquitto"), tmp_path) as broker:
        publish = [tool("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-r", "-q", "1"]
        await asyncio.to_thread(subprocess.run, [*publish, "-t", "edge-agent/v1/plant-7/call", "-m", "{}"], check=True)
        table = f'[mqtt]\nbroker = "{broker.url}"\nsite = "plant-7"\ntake_calls = true\n'
        async with TradingRoom(tmp_path).open(table) as room:
            await until(lambda: room.agent.status()["calls"])
            assert "[mqtt] failed with KeyError" in room.agent.tasks.alarms["task_failed"].message


async def test_mqtt_announces_one_where_the_site_file_allows_it(tmp_path, tool):
    with Mosquitto(tool("mosquitto"), tmp_path) as broker:
        publish = [tool("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-r", "-q", "1"]
        publish += ["-t", "edge-agent/v1/plant-7/call", "-m", json.dumps(EVENT)]
        await asyncio.to_thread(subprocess.run, publish, check=True)
        table = f'[mqtt]\nbroker = "{broker.url}"\nsite = "plant-7"\ntake_calls = true\n'
        async with TradingRoom(tmp_path).open(table) as room:
            (call,) = await until(lambda: room.agent.status()["calls"])
            assert call["price_per_kw"] == 9
