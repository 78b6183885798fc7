import asyncio
import sqlite3
import time
from unittest.mock import Mock

import pytest

from edge_agent.daemon import persistence, records
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.operator import Operator
from edge_agent.database.database import Database
from edge_agent.errors import UserError
from edge_agent.northbound.control_socket import serve_control
from sim_devices.inverter import Battery
from tests.live import SMALL, Live, asking

DISCHARGE = {"command": "override", "action": "discharge", "kw": 30, "for_s": 200, "who": "ana", "why": "a test"}


async def test_an_override_is_audited_outlives_a_crash_and_expires(tmp_path, monkeypatch):
    async def die(agent):
        agent.persistence.recorder.close()

    live = Live(tmp_path)
    with monkeypatch.context() as crash:
        crash.setattr(Agent, "shut_down", die)
        await live.run(0, 20, each_poll=asking(live, {20: DISCHARGE})[0])
    during = await live.run(60, 215)
    assert (during["mode"], during["storage_kw"], during["override"]["who"]) == ("override", 30, "ana (as scada)")
    hook, replies = asking(live, {230: {"command": "events"}})
    assert (await live.run(215, 230, each_poll=hook))["mode"] == "shaving"
    audited = [(event["event"], event["who"]) for event in replies[230] if event["who"]]
    assert audited == [("override_set", "ana (as scada)"), ("override_expired", "ana (as scada)")]
    assert any(event["message"].endswith(": a test") for event in replies[230])


@pytest.mark.parametrize("error_s", [-86_400, 86_400])
async def test_setting_the_clock_neither_stretches_nor_ends_an_override(tmp_path, error_s):
    live, modes = Live(tmp_path), {}
    hook, _ = asking(live, {10: DISCHARGE})

    async def each_poll(elapsed_s):
        await hook(elapsed_s)
        live.clock.wall_error_s = error_s * (elapsed_s >= 50)
        modes[elapsed_s] = live.status["mode"]

    await live.run(0, 220, each_poll=each_poll)
    assert (modes[200], modes[220]) == ("override", "shaving")


async def test_a_peak_set_from_a_bill_replaces_the_measured_one_for_good(tmp_path):
    live = Live(tmp_path, [600, 300, 300])
    hook, _ = asking(live, {320: {"command": "set-peak", "kw": 310}})
    await live.run(-10, 330, SMALL, each_poll=hook)
    status = await live.run(590, 880, SMALL)
    assert (status["period_peak_kw"], status["storage_kw"]) == (310, 0)


async def test_history_comes_in_pages_and_explain_gives_each_reason(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "MAX_HISTORY_ROWS", 2)
    live = Live(tmp_path, [600, 300, 450], Battery(250, 40))
    hook, replies = asking(
        live,
        {
            905: {"command": "history", "start": "12:00"},
            910: {"command": "history", "start": "2025-06-02T12:10:00+00:00", "end": "2025-06-02"},
            915: {"command": "explain", "start": "12:03"},
            920: {"command": "explain", "start": "12:05"},
            925: {"command": "explain", "start": "11:58"},
            930: {"command": "explain", "start": "2020-01-01"},
            935: {"command": "explain", "start": "noon"},
            940: {"command": "explain"},
        },
    )
    await live.run(-30, 940, SMALL, each_poll=hook)
    assert [round(row["load_kw"], -1) for row in replies[905]["rows"] + replies[910]["rows"]] == [600, 300, 450]
    assert (replies[905]["next"], replies[910]["next"]) == ("2025-06-02T12:10:00+00:00", None)
    said = {
        at_s: reply if isinstance(reply, str) else " ".join(reply.get("explanation", []))
        for at_s, reply in replies.items()
    }
    assert "might not cover the rest of the window" in said[915]
    assert replies[915]["storage_kw"] == pytest.approx(replies[915]["target_kw"], rel=0.02)
    assert "the peak that the period had already set" in said[920]
    assert "outside the 12:00-12:20 window" in said[925]
    assert "nothing was recorded" in said[930]
    assert "is not a time" in said[935]
    assert "is still open" in said[940]


@pytest.mark.parametrize(
    "change", [{"kw": -1}, {"kw": float("nan")}, {"for_s": 1e6}, {"why": "a\x1b[2Jb"}, {"why": "x" * 201}]
)
async def test_the_daemon_checks_a_request_itself(tmp_path, change):
    live = Live(tmp_path)
    hook, replies = asking(live, {5: DISCHARGE | change})
    status = await live.run(0, 10, each_poll=hook)
    assert (replies[5].startswith(f"override: {next(iter(change))}: "), status["override"]) == (True, None)


@pytest.mark.parametrize("line", [b"\xff\n", b"[1]\n", b"[" * 8000 + b"\n", b"x" * 20_000])
async def test_the_socket_refuses_nonsense_at_once(tmp_path_factory, line):
    folder = tmp_path_factory.mktemp("s")
    async with serve_control(folder, None):
        reader, writer = await asyncio.open_unix_connection(folder / "control.sock")
        writer.write(line)
        assert b"not one JSON object" in await reader.readline()
        writer.close()


@pytest.mark.parametrize(
    ("asked", "query"),
    [
        (DISCHARGE, "SELECT json LIKE '%discharge%' FROM state WHERE key = 'override'"),
        ({"command": "set-peak", "kw": 310}, "SELECT peak_kw = 310 FROM stated_peaks"),
    ],
)
async def test_an_action_is_on_a_slow_disk_before_it_is_acknowledged(tmp_path, monkeypatch, asked, query):
    live, save, found = Live(tmp_path), Database.save, []
    hook, replies = asking(live, {10: asked})
    monkeypatch.setattr(persistence, "DISK_PATIENCE_S", 0)
    monkeypatch.setattr(Database, "save", lambda *arguments: time.sleep(0.05) or save(*arguments))

    async def each_poll(elapsed_s):
        await hook(elapsed_s)
        found.extend(live.rows(query) if elapsed_s == 10 else [])

    await live.run(0, 10, each_poll=each_poll)
    assert (replies[10]["saved"], found) == (True, [(1,)])


async def test_an_action_that_the_disk_refuses_is_in_force_but_not_called_saved(tmp_path, monkeypatch):
    live = Live(tmp_path)
    hook, replies = asking(live, {10: DISCHARGE})
    monkeypatch.setattr(Database, "save", Mock(side_effect=sqlite3.OperationalError("database or disk is full")))
    status = await live.run(0, 20, each_poll=hook)
    assert (replies[10]["saved"], status["mode"]) == (False, "override")
    assert "will not survive a restart" in replies[10]["message"]


async def test_an_order_to_charge_is_refused_where_the_agent_may_not_charge(tmp_path):
    live = Live(tmp_path)
    await live.run(0, 5, {'name = "anytime"': 'name = "anytime"\nrecharge = false'})
    with pytest.raises(UserError, match="not set up to be charged"):
        await Operator(live.agent).handle({"command": "override", "action": "charge", "kw": 30}, "ana")
    assert live.agent.overrides.current is None


async def test_explain_does_not_take_part_of_an_interval_for_all_of_it(tmp_path):
    live = Live(tmp_path, [600], Battery(250, 40))
    hook, replies = asking(live, {280: {"command": "explain"}, 320: {"command": "explain", "start": "12:00"}})
    await live.run(250, 320, SMALL, each_poll=hook)
    assert "Only 30 s of it has been seen" in replies[280]["explanation"][1]
    said = " ".join(replies[320]["explanation"])
    assert float(said.split("then averaged ")[1].split()[0]) == pytest.approx(600, rel=0.02)
    assert ("only 50 s of its 5 min" in said, "asked for nothing" in said, "made no decision" in said) == (
        True,
        False,
        False,
    )
    assert (replies[320]["level_kw"], replies[320]["target_kw"]) == (None, None)
