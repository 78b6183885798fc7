"""The daemon's loop against the simulated devices, over sockets, on a stepped clock."""

import asyncio
import sqlite3
import threading
from contextlib import closing
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from apscheduler.events import EVENT_JOB_EXECUTED
from structlog.testing import capture_logs

from edge_agent.config.loading import load_site
from edge_agent.control.plan import Plan
from edge_agent.daemon import jobs
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.clock import SteppedClock
from edge_agent.errors import UserError
from edge_agent.pmd import SolverError
from edge_agent.store.database import Database
from edge_agent.tariff.charge import DemandCharge, Window
from sim_devices.load import Load
from sim_devices.plant import Battery, Plant
from sim_devices.site import serve_site
from tests.rig import DAY_S, NOON_S, site_file

SHORT = {'"12:00-18:00"': '"12:00-12:20"', "interval_minutes = 15": "interval_minutes = 5"}


class Bench:
    """One plant and one state folder, for one agent after another."""

    def __init__(self, folder, load_kw=(480,), battery=None):
        self.folder = folder
        self.plant = Plant(Load(NOON_S, 300, load_kw), battery or Battery(250, 500), NOON_S - 60)
        (folder / "state").mkdir()

    async def run(self, from_s, to_s, changes=(), each_poll=None, wait_for_solver=True, swap_ports=False):
        """Returns the status after the last poll."""

        async def after_poll():
            if wait_for_solver:
                await self.agent.solver.finished()
            self.status = self.agent.status()
            if each_poll:
                await each_poll(clock.utc_s() - NOON_S)
            if clock.utc_s() >= NOON_S + to_s:
                self.agent.stop()

        clock = SteppedClock(NOON_S + from_s, after_poll)
        async with serve_site(self.plant, clock.utc_s) as self.served:
            ports = (self.served.meter_port, self.served.battery_port)[:: -1 if swap_ports else 1]
            links = {":5020": f":{ports[0]}", ':5021"': f':{ports[1]}"'}
            self.agent = Agent(
                load_site(site_file(self.folder, SHORT | links | dict(changes))), clock, poll_s=5
            )
            await self.agent.run()
        return self.status

    def rows(self, query):
        with closing(sqlite3.connect(self.folder / "state" / "edge-agent.db")) as database:
            return database.execute(query).fetchall()


async def test_a_window_is_shaved_recorded_and_released(tmp_path):
    bench = Bench(tmp_path, [400, 500, 600, 450], Battery(250, 40))
    status = await bench.run(-30, 1230, {"energy_kwh = 500": "energy_kwh = 40"})
    assert (status["mode"], status["in_control"], bench.served.battery.image.get(704, "WSetEna")) == (
        "idle",
        False,
        0,
    )
    intervals = bench.rows(
        f"SELECT 12 * grid_kwh, 12 * (grid_kwh + storage_kwh) FROM intervals WHERE start_s >= {NOON_S}"
    )
    assert [load_kw for _, load_kw in intervals[:4]] == pytest.approx([400, 500, 600, 450], rel=0.01)
    peak_kw = max(grid_kw for grid_kw, _ in intervals[:4])
    assert bench.rows("SELECT period, peak_kw FROM peaks") == [("2025-06", pytest.approx(peak_kw))]
    assert status["period_peak_kw"] == pytest.approx(peak_kw)
    assert peak_kw < 520
    assert bench.rows("SELECT count(*), min(solved), min(ratio) >= 1 FROM decisions") == [(4, 1, 1)]
    assert bench.plant.soc_pct >= 10


async def test_a_restart_in_mid_window_keeps_the_peak_and_the_energy_spent(tmp_path):
    # The battery is far larger than configured, so only the agent's own account can hold it to c.
    bench, small = Bench(tmp_path, [600], Battery(250, 5000)), {"energy_kwh = 500": "energy_kwh = 40"}
    before = await bench.run(0, 450, small)
    after = await bench.run(460, 460, small)
    assert after["period_peak_kw"] == pytest.approx(before["period_peak_kw"])
    assert after["energy_left_kwh"] == pytest.approx(before["energy_left_kwh"] - 0.4, abs=0.1)
    await bench.run(470, 1210, small)
    assert 30 < bench.plant.discharged_kwh <= 40 * 0.9 * 0.95


async def test_a_crash_never_lets_energy_be_spent_twice(tmp_path, monkeypatch):
    async def die(agent):
        agent.recorder.close()

    monkeypatch.setattr(Agent, "_shut_down", die)
    bench, small = Bench(tmp_path, [600], Battery(250, 5000)), {"energy_kwh = 500": "energy_kwh = 40"}
    for start_s in range(0, 1200, 150):
        await bench.run(start_s, start_s + 115, small)
    assert 20 < bench.plant.discharged_kwh <= 40 * 0.9 * 0.95


async def test_bounds_are_learned_from_the_stored_history(tmp_path):
    bench, unbounded = Bench(tmp_path, [300, 400]), {"bounds_kw = [100, 600]": "", '"month"': '"day"'}
    first = await bench.run(0, 610, unbounded)
    assert (first["bounds_kw"], bench.plant.discharged_kwh) == (None, 0)
    second = await bench.run(DAY_S, DAY_S + 60, unbounded)
    assert second["bounds_kw"] == pytest.approx((285, 420), rel=0.01)
    assert (second["mode"], second["storage_kw"] > 0, second["ratio"] >= 1) == ("shaving", True, True)


async def test_polling_goes_on_while_the_solver_is_stuck(tmp_path, monkeypatch):
    unstuck = threading.Event()
    monkeypatch.setattr(Plan, "solve", lambda *_: unstuck.wait(60))
    status = await Bench(tmp_path, [580]).run(0, 120, wait_for_solver=False)
    unstuck.set()
    assert (status["storage_kw"] > 0, status["ratio"]) == (True, None)
    assert "still being solved" in status["ratio_reason"]


async def test_a_solver_failure_holds_the_last_level(tmp_path, monkeypatch):
    def fail(*_):
        raise SolverError("no luck")

    async def break_solver(elapsed_s):
        if elapsed_s == 100:
            monkeypatch.setattr(Plan, "solve", fail)

    bench = Bench(tmp_path, [400, 420])
    status = await bench.run(0, 610, {"energy_kwh = 500": "energy_kwh = 40"}, each_poll=break_solver)
    assert (status["mode"], "no luck" in status["reason"]) == ("degraded", True)
    (first_kwh, _), (held_kwh, solved) = bench.rows("SELECT level_kwh, solved FROM decisions")
    assert (held_kwh, solved) == (pytest.approx(first_kwh, rel=0.02), 0)


async def test_when_no_write_gets_through_the_timer_ends_the_setpoint(tmp_path):
    bench = Bench(tmp_path)

    async def cut_the_cable(elapsed_s):
        if elapsed_s == 60:
            assert bench.plant.storage_kw > 100
            bench.served.battery.writable = frozenset()

    with capture_logs() as events:
        status = await bench.run(0, 80, each_poll=cut_the_cable)
    assert (bench.plant.storage_kw, status["mode"], status["in_control"]) == (0, "safe", False)
    assert [event["event"] for event in events if event["log_level"] != "info"] == [
        "mode_changed",
        "release_failed",
    ]


async def test_a_failing_disk_does_not_stop_control_and_loses_nothing(tmp_path, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    bench, seen = Bench(tmp_path), {}

    async def fill_and_free(elapsed_s):
        if elapsed_s == 0:
            monkeypatch.setattr(Database, "save", full)
        if elapsed_s == 650:
            await bench.agent.recorder.call(lambda _: None)
            seen.update(bench.agent.status())
            monkeypatch.undo()

    await bench.run(0, 700, each_poll=fill_and_free)
    assert (seen["mode"], "disk is full" in seen["database_error"]) == ("shaving", True)
    assert bench.rows("SELECT count(*) FROM decisions") == [(2,)]


async def test_swapped_links_are_refused_before_any_write(tmp_path):
    bench = Bench(tmp_path)
    with pytest.raises(UserError, match=r"\[meter\]: .* is not a meter"):
        await bench.run(0, 10, swap_ports=True)
    assert bench.served.battery.image.get(704, "WSetRvrtTms") == 0


async def test_the_scheduler_runs_both_jobs(tmp_path):
    bench = Bench(tmp_path)
    await bench.run(0, 600)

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


@pytest.mark.parametrize(
    ("daily", "expected"), [(False, "2025-03-29T22:45:15"), (True, "2025-03-29T23:00:15")]
)
def test_jobs_follow_the_local_boundaries(daily, expected):
    trigger = jobs.AfterBoundary(
        DemandCharge(Window.parse("12:00-18:00"), zone=ZoneInfo("Europe/Berlin")), daily
    )
    due = trigger.get_next_fire_time(None, datetime(2025, 3, 29, 22, 31, tzinfo=UTC))
    assert due.isoformat() == expected + "+00:00"
    assert (trigger.get_next_fire_time(due, due) - due).total_seconds() == (23 * 3600 if daily else 900)
