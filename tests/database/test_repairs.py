"""History is set aside, brought back, converted and seeded, with the agent running or stopped."""

import json
import re
import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from edge_agent.config.loading import load_site
from edge_agent.database.database import KEPT_ROWS, Database
from edge_agent.database.schema import migrate
from sim_devices.idle_time import run_on_idle_time
from sim_devices.inverter import Battery, Inverter
from sim_devices.load import Load
from sim_devices.plant import Plant
from tests.commissioning.test_pulse import commission
from tests.database.test_database import batch_of, execute
from tests.live import SHORT, Live, asking
from tests.rig import DAY_S, NOON_S, interval, load_file, site_file

LOAD_KW = [400, 900, 450, 480, 300]
WATCHING = {"bounds_kw = [100, 600]": "", 'billing = "month"': 'billing = "month"\nprice_per_kw = 10'}
"""With no bounds, the first window is only measured."""
METER, STORAGE = '"sunspec-meter"', '"sunspec-der"'


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    run_on_idle_time(Live(folder, LOAD_KW).run(-10, 1210, WATCHING))
    return folder / "state"


@pytest.fixture
def live(tmp_path, measured):
    """A stopped site whose window had one interval of 900 kW."""
    live = Live(tmp_path, LOAD_KW)
    shutil.copytree(measured, tmp_path / "state", dirs_exist_ok=True)
    site_file(tmp_path, SHORT | WATCHING)
    return live


def next_day(live, changes=(), requests=()):
    """The status in the next day's window, and the replies."""
    hook, replies = asking(live, {DAY_S + at_s: request for at_s, request in dict(requests).items()})
    status = run_on_idle_time(live.run(DAY_S, DAY_S + 20, WATCHING | dict(changes), each_poll=hook))
    return status, list(replies.values())


def history(cli, folder, *more):
    span = ["--from", "2025-06-02T12:00", "--to", "2025-06-02T12:20"]
    return json.loads(cli("history", "--config", folder / "site.toml", *span, "--json", *more)[1])


def peak_said_kw(printed):
    return round(float(re.search(r"is ([\d.]+) kW", printed)[1]), -1)


def said(live):
    return " ".join(text for (text,) in live.rows("SELECT message FROM events WHERE event = 'settings_changed'"))


SPAN = ("--from", "2025-06-02T12:05", "--to", "2025-06-02T12:10")
FORGET = {"command": "forget", "start": SPAN[1], "end": SPAN[3]}


def test_a_stopped_agent_forgets_a_span_and_undo_brings_every_row_back(live, cli, tmp_path):
    config, before = tmp_path / "site.toml", live.rows("SELECT * FROM intervals")
    code, printed, _ = cli("forget", "--config", config, *SPAN, "--why", "a load bank")
    assert (code, "1 interval " in printed, peak_said_kw(printed)) == (0, True, 480)
    assert [round(row["grid_kw"], -1) for row in history(cli, tmp_path)] == [400, 450, 480]
    assert [(round(row["grid_kw"], -2), row["reason"]) for row in history(cli, tmp_path, "--set-aside")] == [
        (900, "forgotten")
    ]
    assert "a load bank" in cli("events", "--config", config)[1]
    assert peak_said_kw(cli("forget", "--config", config, *SPAN, "--undo")[1]) == 900
    assert live.rows("SELECT * FROM intervals") == before


def test_a_running_agent_works_out_its_peak_bounds_and_dispatch_again(live):
    assert next_day(live)[0]["period_peak_kw"] == pytest.approx(900, rel=0.01)
    status, _ = next_day(live, requests={10: FORGET})
    assert (status["period_peak_kw"], status["period_peak_without_kw"]) == pytest.approx((480, 480), rel=0.01)
    assert status["bounds_kw"][1] < 600
    status, _ = next_day(live, requests={10: FORGET | {"undo": True}})
    assert (status["period_peak_kw"], status["bounds_kw"][1] > 890) == (pytest.approx(900, rel=0.01), True)


def test_forgetting_the_open_interval_keeps_its_false_part_out(tmp_path):
    live = Live(tmp_path, [400, 900])
    hook, _ = asking(live, {580: {"command": "forget", "start": "12:05", "end": "12:09"}})
    assert run_on_idle_time(live.run(-10, 620, WATCHING, each_poll=hook))["period_peak_kw"] == pytest.approx(400, abs=5)


def test_forget_keeps_a_peak_from_a_bill(live):
    status, replies = next_day(live, requests={5: {"command": "set-peak", "kw": 700}, 10: FORGET})
    assert (status["period_peak_kw"], "as set-peak gave it" in replies[1]["message"]) == (700, True)


@pytest.mark.parametrize(
    ("span", "message"),
    [(("--from", "noon", "--to", "13:00"), "is not a time"), ((*SPAN[:2], "--to", "2025-06-01"), "swap them")],
)
def test_a_bad_span_is_refused(live, cli, tmp_path, span, message):
    code, _, error = cli("forget", "--config", tmp_path / "site.toml", *span)
    assert (code, message in error, live.rows("SELECT * FROM intervals_aside")) == (1, True, [])


@pytest.mark.parametrize(
    ("changes", "peak_kw", "message"),
    [
        ({METER: f"{METER}\nct_ratio = 0.5"}, 450, "multiplied by 0.5"),
        ({METER: f"{METER}\ninvert = true"}, 0, "`invert` changed"),
        ({METER: '"abb-b23"'}, 900, "the meter changed"),
        ({"interval_minutes = 15": "interval_minutes = 10"}, 650, "added up"),
        ({"interval_minutes = 15": "interval_minutes = 2"}, 0, "do not add up"),
        ({'"12:00-18:00"': '"12:10-12:30"'}, 480, "worked out again"),
    ],
)
def test_a_changed_setting_is_converted_or_set_aside_and_named(live, changes, peak_kw, message):
    assert next_day(live, changes)[0]["period_peak_kw"] == pytest.approx(peak_kw, rel=0.01)
    assert message in said(live)


@pytest.mark.parametrize("change", ["ct_ratio = 0.5", "invert = true"])
def test_the_remedy_that_a_conversion_prints_runs_as_it_is(live, cli, change):
    before = live.rows("SELECT * FROM intervals WHERE shadow = 0")
    next_day(live, {METER: f"{METER}\n{change}"})
    assert cli(*shlex.split(said(live).partition("run edge-agent ")[2]))[0] == 0
    assert live.rows(f"SELECT * FROM intervals WHERE shadow = 0 AND start_s < {NOON_S + 3600}") == before


def test_undo_needs_no_span_but_forget_does(live, cli, tmp_path):
    next_day(live, {METER: f"{METER}\nct_ratio = 0.5"})
    assert cli("forget", "--config", tmp_path / "site.toml", "--undo", "--originals")[0] == 0
    assert [round(row["grid_kw"], -2) for row in history(cli, tmp_path)] == [400, 900, 500, 500]
    assert "each need a time" in cli("forget", "--config", tmp_path / "site.toml")[2]


def test_a_replaced_meter_keeps_the_past_and_is_an_alarm_until_it_is_commissioned(tmp_path, measured, cli):
    live, replaced = Live(tmp_path), {METER: '"abb-b23"\nct_ratio = 2'}
    shutil.copytree(measured, tmp_path / "state", dirs_exist_ok=True)
    before = live.rows("SELECT * FROM intervals")
    for start_s in (DAY_S, DAY_S + 30):
        status = run_on_idle_time(live.run(start_s, start_s + 10, WATCHING | replaced))
        assert "meter_changed" in [alarm["name"] for alarm in status["alarms"]]
    assert status["period_peak_kw"] == pytest.approx(900, rel=0.01)
    assert live.rows(f"SELECT * FROM intervals WHERE start_s < {NOON_S + 3600}") == before
    live.plant, live.sim = Plant(Load(NOON_S, 300, [400]), [Inverter(Battery(250, 500))], NOON_S - 60), None
    assert run_on_idle_time(commission(live, WATCHING | replaced)) == ([], None)
    assert run_on_idle_time(live.run(DAY_S + 60, DAY_S + 70, WATCHING | replaced))["alarms"] == []


def test_settings_that_cannot_be_read_are_kept_and_named(live):
    execute(live.folder / "state", """UPDATE state SET json = '{"ratio": 0}' WHERE key = 'settings'""")
    assert next_day(live)[0]["period_peak_kw"] == pytest.approx(900, rel=0.01)
    assert "settings cannot be read" in said(live)
    assert live.rows("SELECT json FROM state WHERE key = 'unusable:settings'") == [('{"ratio": 0}',)]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Los_Angeles"])
@pytest.mark.parametrize(("last", "left"), [("2025-06-02", 2), ("9999-12-31", 0)])
def test_a_span_may_reach_to_the_ends_of_the_calendar(tmp_path, cli, zone, last, left):
    config = site_file(tmp_path, {'"UTC"': f'"{zone}"'})
    cli("seed", load_file(tmp_path, {0: [300, 400], 1: [500, 600]}), "--config", config)
    assert cli("forget", "--config", config, "--from", "0001-01-01", "--to", last)[0] == 0
    everything = ("history", "--config", config, "--from", "0001-01-01", "--to", "9999-12-31", "--json")
    assert [len(json.loads(cli(*everything, *more)[1])) for more in ([], ["--set-aside"])] == [left, 4 - left]


def test_seed_keeps_as_many_intervals_as_the_database_does_and_says_what_it_left_out(tmp_path, cli, monkeypatch):
    monkeypatch.setitem(KEPT_ROWS, "intervals", 20)
    config = site_file(tmp_path)
    printed = cli("seed", load_file(tmp_path, {0: UTILITY_KW}), "--config", config)[1]
    assert ("Added 20 intervals" in printed, "the 4 before 2025-06-02 13:00 were left out" in printed) == (True, True)
    with closing(Database(tmp_path / "state", load_site(config).file.demand_charge, "")) as database:
        database.prune()
        assert [len(database.intervals(0, 1e10, shadow)) for shadow in (False, True)] == [20, 20]


def test_the_originals_of_a_conversion_can_be_brought_back(live, cli, tmp_path):
    next_day(live, {METER: f"{METER}\nct_ratio = 0.5"})
    day = ("--from", "2025-06-02", "--to", "2025-06-02")
    assert peak_said_kw(cli("forget", "--config", tmp_path / "site.toml", *day, "--undo", "--originals")[1]) == 900


def test_a_corrected_storage_sign_turns_its_energy_round(live):
    execute(live.folder / "state", f"UPDATE intervals SET storage_kwh = -5 WHERE start_s = {NOON_S + 300}")
    status, _ = next_day(live, {STORAGE: f'{STORAGE}\ninvert = "power"'})
    assert status["period_peak_without_kw"] - status["period_peak_kw"] == pytest.approx(60)


def test_unchanged_settings_say_nothing(live):
    next_day(live, {"tcp://127.0.0.1:5020": "tcp://127.0.0.1:5030", "power_kw = 250": "power_kw = 200"})
    assert (said(live), live.rows("SELECT * FROM intervals_aside")) == ("", [])


def test_a_conversion_that_a_full_disk_put_off_is_done_once(live, monkeypatch):
    change, halved = Database.change, {METER: f"{METER}\nct_ratio = 0.5"}
    monkeypatch.setattr(Database, "change", Mock(side_effect=sqlite3.OperationalError("database or disk is full")))

    async def free_the_disk(_):
        monkeypatch.setattr(Database, "change", change)
        await live.agent.repairer.finished()

    status = run_on_idle_time(live.run(DAY_S, DAY_S + 90, WATCHING | halved, each_poll=free_the_disk))
    assert status["period_peak_kw"] == pytest.approx(450, rel=0.01)
    assert next_day(live, halved)[0]["period_peak_kw"] == pytest.approx(450, rel=0.01)


@pytest.mark.parametrize("name", sorted(path.name for path in Path(__file__).parent.glob("format_*.sql")))
def test_the_migration_from_a_released_format_keeps_every_value(name):
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript((Path(__file__).parent / name).read_text())
        tables = [name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        before = {table: connection.execute(f"SELECT * FROM {table}").fetchall() for table in tables}
        migrate(connection)
        for table, rows in before.items():
            assert [row[: len(rows[0])] for row in connection.execute(f"SELECT * FROM {table}")] == rows


@pytest.mark.parametrize("changes", [{}, {'"12:00-18:00"': '"12:00-12:30"'}])
def test_a_format_1_site_runs_on_with_its_set_peak_even_in_a_new_window(tmp_path, cli, changes):
    live = Live(tmp_path)
    execute(tmp_path / "state", (Path(__file__).parent / "format_1_shadow_and_gap.sql").read_text())
    assert next_day(live, changes, {10: FORGET})[0]["period_peak_kw"] == 520
    assert [row["quality"] for row in history(cli, tmp_path)] == ["counter", "estimated", "counter"]


UTILITY_KW = (300 + np.random.default_rng(1).normal(0, 30, 24).cumsum()).round()


@pytest.mark.parametrize(
    ("factor", "late", "message"),
    [
        (1.005, 0, "agree on 20 intervals"),
        (100, 0, "multiply ct_ratio by 0.01"),
        (1, 1, "15 minutes later"),
        (1, 1 / 3, "add 300 to offset_s"),
    ],
)
def test_seed_compares_the_file_with_what_was_measured_and_can_replace_it(tmp_path, cli, factor, late, message):
    config, file = site_file(tmp_path), load_file(tmp_path, {0: UTILITY_KW})
    own_kw = factor * np.interp(np.arange(2, 22) - late, np.arange(24), UTILITY_KW)
    (tmp_path / "state").mkdir()
    with closing(Database(tmp_path / "state", load_site(config).file.demand_charge, "")) as database:
        database.save(batch_of(*(interval(NOON_S + 900 * (n + 2), kw) for n, kw in enumerate(own_kw))))

    def stored_kw(*more):
        rows = json.loads(cli("history", "--config", config, "--from", "2025-06-02T12:30", "--json", *more)[1])
        return [row["grid_kw"] for row in rows[:20]]

    assert message in cli("seed", file, "--config", config)[1]
    assert stored_kw() == pytest.approx(own_kw)
    assert cli("seed", file, "--config", config, "--replace")[0] == 0
    assert (stored_kw(), stored_kw("--set-aside")) == (pytest.approx(UTILITY_KW[2:22]), pytest.approx(own_kw))
    cli("forget", "--config", config, "--from", "2025-06-02", "--to", "2025-06-02", "--undo", "--originals")
    assert stored_kw() == pytest.approx(own_kw)
