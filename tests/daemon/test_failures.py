"""No error is swallowed, one faulty record costs no other, and one battery has one agent."""

import asyncio
import errno
import math
import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from unittest.mock import Mock

import pytest
from structlog.testing import capture_logs

from edge_agent.config.loading import load_site
from edge_agent.control.controller import Controller
from edge_agent.daemon.recorder import Recorder
from edge_agent.daemon.state_lock import sole_commander, sole_owner
from edge_agent.database.database import Database
from edge_agent.database.rows import Batch
from edge_agent.errors import UserError
from edge_agent.northbound import control_socket
from tests.database.test_database import batch_of
from tests.live import Live, asking
from tests.rig import NOON_S, accounts, interval, site_file

HOLD = {"command": "override", "action": "hold"}


def alarms(status):
    return {alarm["name"]: alarm["message"] for alarm in status["alarms"]}


@pytest.mark.parametrize(
    "faulty", [Batch(state={"set": {1}}), batch_of(replace(interval(NOON_S - 900, 1), grid_kwh=math.nan))]
)
async def test_a_record_that_cannot_be_saved_is_an_alarm_and_costs_no_other(tmp_path, faulty):
    with closing(Recorder(Database(tmp_path, accounts().charge, ""))) as recorder, capture_logs() as logged:
        assert await recorder.save(faulty) is False
        assert await recorder.save(batch_of(interval(NOON_S, 400))) is True
        assert recorder.database.intervals(0, 1e10) == [interval(NOON_S, 400)]
        assert "report this" in recorder.alarms["database"].message
    assert [event["event"] for event in logged] == ["database_failed"]


async def test_an_unexpected_error_is_not_called_saved_and_what_waited_is_saved_later(tmp_path, monkeypatch):
    live, seen = Live(tmp_path), {}
    ask, replies = asking(live, {290: HOLD})

    async def each_poll(elapsed_s):
        if elapsed_s == 285:
            monkeypatch.setattr(Database, "_write", Mock(side_effect=RuntimeError("a slip")))
        await ask(elapsed_s)
        if elapsed_s == 310:
            seen.update(alarms(live.status))
            monkeypatch.undo()

    status = await live.run(280, 380, each_poll=each_poll)
    assert (replies[290]["saved"], "RuntimeError: a slip" in seen["database"], status["alarms"]) == (False, True, [])
    assert live.rows("SELECT count(*) FROM events WHERE event = 'override_set'") == [(1,)]
    assert live.rows(f"SELECT seen_s FROM intervals WHERE start_s = {NOON_S}") == [(20,)]


async def test_a_database_that_cannot_be_read_at_the_start_loses_neither_its_peak_nor_its_state(tmp_path, monkeypatch):
    live = Live(tmp_path)
    peak_kw = (await live.run(200, 320, each_poll=asking(live, {310: HOLD})[0]))["period_peak_kw"]
    monkeypatch.setattr(Database, "_opened", Mock(side_effect=sqlite3.OperationalError("database is locked")))

    async def unlock(_):
        monkeypatch.undo()
        await live.agent.repairer.finished()

    status = await live.run(330, 410, each_poll=unlock)
    assert (list(alarms(status)), status["period_peak_kw"]) == (["state_unusable"], pytest.approx(peak_kw))
    assert "hold" in live.rows("SELECT json FROM state WHERE key = 'unusable:override'")[0][0]


async def test_an_error_while_making_safe_is_logged_once_and_is_an_alarm(tmp_path, monkeypatch):
    live = Live(tmp_path)

    async def break_it(elapsed_s):
        if elapsed_s == 20:
            monkeypatch.setattr(Controller, "step", Mock(side_effect=ZeroDivisionError))
            monkeypatch.setattr(Controller, "recover", Mock(side_effect=KeyError))

    with capture_logs() as logged:
        status = await live.run(0, 60, each_poll=break_it)
    assert [event["event"] for event in logged if event.get("exc_info")] == ["poll_failed", "task_failed"]
    assert "resetting the controller failed with KeyError" in alarms(status)["task_failed"]
    assert live.plant.storage_kw == 0


def test_no_second_agent_starts_when_the_folder_is_deleted(tmp_path):
    with sole_owner(tmp_path / "state"):
        shutil.rmtree(tmp_path / "state")
        with pytest.raises(UserError, match="already running"), sole_owner(tmp_path / "." / "state"):
            pass
    with sole_owner(tmp_path / "state"):
        assert (tmp_path / "state").is_dir()


def test_no_second_agent_commands_the_battery_from_another_folder(tmp_path, cli):
    path = f"{tmp_path}/ttyUSB0"
    serial = {"tcp://127.0.0.1:5021": f"rtu://{path}"}
    with sole_commander(load_site(site_file(tmp_path, serial)).file):
        copy = site_file(tmp_path, serial | {'"state"': '"other"'})
        for command in (["run"], ["run", "--release-only"], ["commission", "--yes"]):
            code, _, error = cli(*command, "--config", copy)
            assert (code, f"already running unit 1 at rtu://{path}" in error) == (1, True)


async def echo(request, _account):
    return request["command"] if request["command"] != "slip" else {}["slip"]


@pytest.mark.parametrize("fault", ["read-only", "deleted"])
async def test_the_operator_reaches_the_agent_whatever_becomes_of_the_folder(tmp_path, monkeypatch, fault):
    (folder := tmp_path / "state").mkdir()
    if fault == "read-only":
        monkeypatch.setattr("pathlib.Path.unlink", Mock(side_effect=OSError(errno.EROFS, "Read-only file system")))
    async with control_socket.serve_control(folder, echo):
        if fault == "deleted":
            shutil.rmtree(folder)
        assert not (folder / "control.sock").exists()
        assert await asyncio.to_thread(control_socket.ask, folder, "status") == "status"
        with pytest.raises(UserError, match=r"KeyError.*support-bundle"):
            await asyncio.to_thread(control_socket.ask, folder, "slip")
    with pytest.raises(control_socket.NotRunning):
        control_socket.ask(folder, "status")


@pytest.mark.parametrize(("stranger", "message"), [("client", "use sudo"), ("agent", "running as user 54321")])
async def test_without_the_file_each_side_checks_who_the_other_is(tmp_path, monkeypatch, stranger, message):
    def peer(connection):
        is_the_agents_end = bool(connection.getsockname())
        return 54321 if is_the_agents_end == (stranger == "client") else os.geteuid()

    monkeypatch.setattr(control_socket, "_peer", peer)
    async with control_socket.serve_control(tmp_path, echo):
        (tmp_path / "control.sock").unlink()
        with pytest.raises(UserError, match=message):
            await asyncio.to_thread(control_socket.ask, tmp_path, "status")
