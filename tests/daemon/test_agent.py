"""The daemon's loop against the simulated devices, over sockets, on a stepped clock."""

import asyncio
import sqlite3
import threading
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from apscheduler.events import EVENT_JOB_EXECUTED
from structlog.testing import capture_logs

from edge_agent.clock import SteppedClock
from edge_agent.config.loading import Site
from edge_agent.control.scheduler import PlanJob
from edge_agent.daemon import channel, jobs
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.service import release_only
from edge_agent.database.database import Database
from edge_agent.errors import UserError
from edge_agent.pmd import SolverError
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.window import Window
from sim_devices.inverter import Battery, FuelCell
from tests.live import SMALL, Live
from tests.rig import DAY_S, NOON_S


async def test_a_window_is_shaved_recorded_and_released(tmp_path):
    bench = Live(tmp_path, [400, 500, 600, 450], Battery(250, 40))
    status = await bench.run(-30, 1230, SMALL | {"[policy]": "[policy]\nrecharge = false"})
    assert (status["mode"], status["in_control"], bench.register("WSetEna")) == (
        "idle",
        False,
        0,
    )
    intervals = bench.rows(
        f"SELECT 12 * grid_kwh, 12 * (grid_kwh + storage_kwh) FROM intervals WHERE start_s >= {NOON_S}"
    )
    assert [load_kw for _, load_kw in intervals[:4]] == pytest.approx([400, 500, 600, 450], rel=0.01)
    peak_kw = max(grid_kw for grid_kw, _ in intervals[:4])
    assert bench.rows("SELECT period, peak_kw FROM peaks WHERE rule LIKE '%min'") == [
        ("2025-06", pytest.approx(peak_kw))
    ]
    assert status["period_peak_kw"] == pytest.approx(peak_kw)
    assert peak_kw < 520
    assert bench.rows("SELECT count(*), min(solved), min(ratio) >= 1 FROM decisions") == [(4, 1, 1)]
    assert bench.battery.soc_pct >= 10


async def test_a_restart_in_mid_window_keeps_the_peak_and_the_energy_spent(tmp_path):
    # The battery is far larger than configured, so only the agent's own account can hold it to c.
    bench, small = Live(tmp_path, [600], Battery(250, 5000)), SMALL
    before = await bench.run(-10, 450, small)
    after = await bench.run(460, 460, small)
    assert after["period_peak_kw"] == pytest.approx(before["period_peak_kw"])
    assert after["energy_left_kwh"] == pytest.approx(before["energy_left_kwh"] - 0.4, abs=0.1)
    await bench.run(470, 1210, small)
    assert 30 < bench.plant.discharged_kwh <= 40 * 0.9 * 0.95


async def test_a_crash_never_lets_energy_be_spent_twice(tmp_path, monkeypatch):
    async def die(agent):
        agent.persistence.recorder.close()

    monkeypatch.setattr(Agent, "shut_down", die)
    bench, small = Live(tmp_path, [600], Battery(250, 5000)), SMALL
    for start_s in range(0, 1200, 150):
        await bench.run(start_s, start_s + 115, small)
    assert 20 < bench.plant.discharged_kwh <= 40 * 0.9 * 0.95


async def test_bounds_are_learned_from_the_stored_history(tmp_path):
    bench, unbounded = Live(tmp_path, [300, 400]), {"bounds_kw = [100, 600]": "", '"month"': '"day"'}
    first = await bench.run(-10, 610, unbounded)
    assert (first["bounds_kw"], bench.plant.discharged_kwh) == (None, 0)
    second = await bench.run(DAY_S, DAY_S + 60, unbounded)
    assert second["bounds_kw"] == pytest.approx((285, 420), rel=0.01)
    assert (second["mode"], second["storage_kw"] > 0, second["ratio"] >= 1) == ("shaving", True, True)


async def test_polling_goes_on_while_the_solver_is_stuck(tmp_path, monkeypatch):
    unstuck = threading.Event()
    monkeypatch.setattr(PlanJob, "solve", lambda *_: unstuck.wait(60))
    status = await Live(tmp_path, [580]).run(0, 120, wait_for_solver=False)
    unstuck.set()
    assert (status["storage_kw"] > 0, status["ratio"]) == (True, None)
    assert "still being solved" in status["ratio_reason"]


async def test_a_solver_failure_holds_the_last_level(tmp_path, monkeypatch):
    def fail(*_):
        raise SolverError("no luck")

    async def break_solver(elapsed_s):
        if elapsed_s == 100:
            monkeypatch.setattr(PlanJob, "solve", fail)

    bench = Live(tmp_path, [400, 420])
    status = await bench.run(-10, 610, SMALL, each_poll=break_solver)
    assert (status["mode"], "no luck" in status["reason"]) == ("degraded", True)
    (first_kwh, _), (held_kwh, solved) = bench.rows("SELECT level_kwh, solved FROM decisions")
    assert (held_kwh, solved) == (pytest.approx(first_kwh, rel=0.02), 0)


async def test_when_no_write_gets_through_the_timer_ends_the_setpoint(tmp_path):
    bench = Live(tmp_path)

    async def cut_the_cable(elapsed_s):
        if elapsed_s == 60:
            assert bench.plant.storage_kw > 100
            bench.sim.storage[0].writable = frozenset()

    with capture_logs() as events:
        status = await bench.run(0, 80, each_poll=cut_the_cable)
    assert (bench.plant.storage_kw, status["mode"], status["in_control"]) == (0, "safe", False)
    assert [event["event"] for event in events if event["log_level"] != "info"] == [
        "mode_changed",
        "alarm_raised",
        "release_failed",
    ]


async def test_a_failing_disk_does_not_stop_control_and_loses_nothing(tmp_path, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    bench, seen = Live(tmp_path), {}

    async def fill_and_free(elapsed_s):
        if elapsed_s == 0:
            monkeypatch.setattr(Database, "save", full)
        if elapsed_s == 650:
            seen.update(bench.agent.status())
            monkeypatch.undo()

    await bench.run(-10, 700, each_poll=fill_and_free)
    assert (seen["mode"], "disk is full" in seen["alarms"][0]["message"]) == ("shaving", True)
    assert bench.rows("SELECT count(*) FROM decisions") == [(2,)]


async def test_a_wrong_device_is_refused_before_any_write(tmp_path):
    bench = Live(tmp_path)
    async with bench.site(clock := SteppedClock(NOON_S)) as (file, state_dir):
        meter = file.meter.model_copy(update={"link": file.storage[0].link})
        with pytest.raises(UserError, match=r"\[meter\]: .* is not a meter"):
            await Agent(Site(file.model_copy(update={"meter": meter}), state_dir), clock).run()
    assert bench.register("WSetRvrtTms") == 0


async def test_after_a_crash_release_only_hands_back_what_was_held_and_nothing_else(tmp_path, monkeypatch):
    async def die(agent):
        agent.persistence.recorder.close()

    bench, victron = Live(tmp_path), {'"sunspec-der"': '"victron-ess"', "unit = 1\npower": "power"}
    async with bench.site(SteppedClock(NOON_S), victron):
        gx = bench.sim.storage[0]
        gx.set("ess_mode", 2)
    monkeypatch.setattr(Agent, "shut_down", die)
    await bench.run(0, 30, victron)
    assert (gx.get("ess_mode"), bench.battery.setpoint_kw > 0) == (3, True)
    async with bench.site(bench.clock, victron) as site:
        await release_only(site)
        assert (gx.get("ess_mode"), bench.battery.setpoint_kw) == (2, 0)
        gx.set("ess_mode", 3)
        await release_only(site)
    assert gx.get("ess_mode") == 3


async def test_shadow_mode_writes_nothing_and_records_what_control_would_have_saved(tmp_path):
    (tmp_path / "real").mkdir()
    loads_kw = [400, 500, 600, 450]
    shadow, real = Live(tmp_path, loads_kw), Live(tmp_path / "real", loads_kw, Battery(250, 40))
    status = await shadow.run(-30, 1210, SMALL, shadow=True)
    assert (shadow.register("WSetRvrtTms"), shadow.plant.discharged_kwh, status["shadow"]) == (0, 0, True)
    assert status["period_peak_kw"] == pytest.approx(600, rel=0.01)
    assert status["shadow_peak_kw"] == pytest.approx((await real.run(-30, 1210, SMALL))["period_peak_kw"], rel=0.01)
    # Going live keeps the real peak and the history, and none of the imagined energy.
    live = await shadow.run(DAY_S, DAY_S + 10, SMALL | {"bounds_kw = [100, 600]": ""})
    assert (live["period_peak_kw"], live["bounds_kw"][1]) == pytest.approx((600, 630), rel=0.01)


async def test_a_slow_device_does_not_hold_up_the_loop(monkeypatch):
    monkeypatch.setattr(channel, "PATIENCE_S", 0.01)
    answer = asyncio.get_running_loop().create_future()

    async def read():
        return await answer

    slow = channel.Channel(read)
    assert [await slow.read(), await slow.read(), "more than" in str(slow.error)] == [None, None, True]
    answer.set_result("a reading")
    await asyncio.sleep(0)
    assert (await slow.read(), slow.error) == ("a reading", None)


async def test_the_scheduler_runs_both_jobs(tmp_path):
    bench = Live(tmp_path)
    await bench.run(-10, 600)

    async def run_jobs_now(_):
        scheduler = jobs.scheduler_for(bench.agent)
        scheduler.start()
        done = asyncio.Queue()
        scheduler.add_listener(done.put_nowait, EVENT_JOB_EXECUTED)
        for job in scheduler.get_jobs():
            job.modify(next_run_time=datetime.fromtimestamp(0, UTC))  # As after a boot in 1970.
        assert {(await done.get()).job_id, (await done.get()).job_id} == {"interval", "daily"}
        scheduler.shutdown()

    with capture_logs() as events:
        await bench.run(DAY_S, DAY_S, each_poll=run_jobs_now)
    by_name = {event["event"]: event for event in events}
    assert by_name["status"]["period"] == "2025-06"
    assert (by_name["day_closed"]["day"], by_name["day_closed"]["grid_kwh"] > 30) == ("2025-06-02", True)


@pytest.mark.parametrize(("daily", "expected"), [(False, "2025-03-29T22:45:15"), (True, "2025-03-29T23:00:15")])
def test_jobs_follow_the_local_boundaries(daily, expected):
    trigger = jobs.AfterBoundary(DemandCharge(Window.parse("12:00-18:00"), zone=ZoneInfo("Europe/Berlin")), daily)
    due = trigger.get_next_fire_time(None, datetime(2025, 3, 29, 22, 31, tzinfo=UTC))
    assert due.isoformat() == expected + "+00:00"
    assert (trigger.get_next_fire_time(due, due) - due).total_seconds() == (23 * 3600 if daily else 900)


async def test_a_fuel_cell_rests_through_a_restart(tmp_path):
    stack = "startup_s = 10\nmin_power_kw = 30\nramp_up_kw_per_s = 5\nramp_down_kw_per_s = 5\nmin_run_s = 0"
    changes = {'"sunspec-der"': f'"generic-fuel-cell"\nallow_no_watchdog = true\n{stack}\nmin_rest_s = 200'}
    bench = Live(tmp_path, [600], FuelCell(250, 500, startup_s=10, min_power_kw=30))
    await bench.run(0, 60, changes)
    await bench.run(80, 300, changes)
    (_, stopped_s), (started_s, _) = bench.battery.runs_s
    assert 195 <= started_s - stopped_s < 230
