"""What a statement says of its peaks, the equipment and its own records."""

import csv
import io
import json
import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path

import pytest

from edge_agent.errors import UserError
from edge_agent.northbound.statements import StatementFailed, statement_bytes
from edge_agent.reports.statement import as_csv, as_page
from edge_agent.study.seeding import seed_history
from edge_agent.tariff.month import period_named
from edge_agent.tariff.periods import Calendar
from sim_devices.inverter import Battery
from tests.live import SHORT, SMALL, Live, asking
from tests.rig import site_file, trace_from_noon
from tests.statement.recorded import NOON, USABLE_KWH, Recorded, at

PEAK_S = at(2, 14)
PRICED = {'billing = "month"': "price_per_kw = 10"}


def running(folder, tariff=NOON, days=1):
    site = Recorded(folder, tariff)
    site.event(at(1, 23), "in control", "started")
    site.event(at(2, 12), "shaving: inside the window")
    site.fill(at(2), at(2 + days))
    return site


@pytest.mark.parametrize(
    ("cause", "interval", "decision", "mode"),
    [
        ("policy", {"storage_kw": 100}, {"level_kw": 500}, None),
        ("paid", {"storage_kw": 100}, {"level_kw": 500, "peak_kw": 500}, None),
        ("rating", {"storage_kw": 250}, {"level_kw": 350}, None),
        ("rating", {"storage_kw": 80}, {"level_kw": 520, "causes": "device"}, None),
        ("empty", {"storage_kw": 40}, {"level_kw": 560, "left_kwh": 10}, None),
        ("late", {"storage_kw": 100}, {"level_kw": 450, "causes": "rating"}, None),
        ("charging", {"storage_kw": -50}, {"level_kw": 650}, None),
        ("override", {}, {"level_kw": 450, "causes": "override"}, "override: ana said to hold"),
        ("fault", {}, None, "safe: battery cannot be commanded"),
        ("learning", {}, None, "idle: only watching"),
        ("stopped", {"quality": "partial", "seen_share": 0.8}, None, None),
        ("seeded", {"quality": "imported"}, None, None),
    ],
)
def test_each_reason_why_a_peak_was_not_lower(tmp_path, cause, interval, decision, mode):
    site = running(tmp_path)
    site.put(PEAK_S, 600, **interval)
    if decision:
        site.decide(PEAK_S, **decision)
    if mode:
        site.event(PEAK_S, mode)
    (peak,) = site.statement()["peaks"]
    assert (peak["start"], peak["cause"]) == ("2025-06-02T14:00:00+00:00", cause)
    assert cause not in ("override", "fault") or mode.partition(": ")[2] in peak["why"]


def test_a_level_that_was_held_is_traced_to_the_interval_that_first_set_it(tmp_path):
    site = running(tmp_path)
    site.put(PEAK_S, 750, 250)
    site.decide(PEAK_S, 500)
    for later_s in (900, 1800):
        site.put(PEAK_S + later_s, 550 + later_s / 900, 50)
        site.decide(PEAK_S + later_s, 500, peak_kw=500)
    assert [(peak["kw"], peak["cause"]) for peak in site.statement()["peaks"]] == [(500, "rating"), (502, "paid")]


def test_another_charges_peak_is_no_reason(tmp_path):
    site = running(tmp_path, NOON + NOON.replace("on-peak", "late").replace("12:00", "14:00"))
    site.put(PEAK_S, 600, 100)
    site.decide(PEAK_S, 500, peak_kw=500)
    assert [peak["cause"] for peak in site.statement()["peaks"]] == ["paid", "policy"]


def test_the_mean_of_the_highest_days_lists_one_interval_of_each(tmp_path):
    site = running(tmp_path, NOON.replace("\nprice", '\nstatistic = "top-days"\ntop = 2\nprice'), days=3)
    for start_s, load_kw in ((at(2, 13), 600), (at(2, 14), 590), (at(3, 13), 400), (at(4, 13), 500)):
        site.put(start_s, load_kw)
    assert [peak["kw"] for peak in site.statement()["peaks"]] == [600, 500]


def test_availability_cycles_losses_and_the_share_of_data(tmp_path):
    site = running(tmp_path, days=2)
    for quarter in range(8):
        site.put(at(2, 13 + quarter / 4), 500, 200)
        site.put(at(2, 20 + quarter / 4), 100, -250)
    for day in (2, 3):
        site.decide(at(day, 12), 300)
    site.decide(at(2, 17), 300, left_kwh=27.5)
    for hour, mode in ((13, "safe: x"), (13.5, "override: y"), (14.5, "shaving: z")):
        site.event(at(3, hour), mode)
    site.put(at(3, 16), 200, quality="estimated", seen_share=0.0)
    del site.batch.intervals[False, at(3, 17)]
    figures = site.statement(now_s=at(4, 0.1))
    expected = {"share": 10 / 12, "billed_h": 12, "stopped_h": 0.5, "fault_h": 0.5, "override_h": 1}
    assert figures["availability"] == pytest.approx(expected)
    storage, data = figures["storage"], figures["data"]
    assert (storage["cycles"], storage["losses_kwh"], storage["round_trip"]) == pytest.approx(
        (400 / USABLE_KWH, 100, 0.8)
    )
    assert [288 * data[f"{kind}_share"] for kind in ("measured", "estimated", "missing")] == pytest.approx([190, 1, 97])
    assert (figures["complete"], "so far" in figures["summary"], "34% of" in figures["summary"]) == (False, True, True)


def test_the_utilitys_figures_in_place_of_the_agents_keep_its_saving_and_its_availability(tmp_path):
    site = running(tmp_path)
    site.put(PEAK_S, 600, 100)
    site.save()
    seed_history(site.site, trace_from_noon([200] * 8 + [510] + [200] * 15), at(3), replace_own=True)
    figures = site.statement(now_s=at(3))
    assert (figures["total_with"], figures["saving"], figures["availability"]["share"]) == (5100, 1000, 1)


def test_a_seeded_peak_is_not_held_against_the_battery(tmp_path):
    site = watched(tmp_path, 1)
    site.put(at(1, 13), 600, quality="imported")
    figures = site.statement()
    assert (figures["saving"], figures["summary"].startswith("The peak was set before")) == (0, True)


def watched(folder, days, scale=1.0, quality="counter"):
    site = Recorded(folder)
    site.event(at(2), "in shadow mode", "started")
    for shadow in (False, True):
        site.fill(at(24, month=5), at(2), quality="imported", shadow=shadow)
        site.fill(at(2), at(2 + days), 200 * scale, quality=quality, shadow=shadow)
    site.decide(PEAK_S, 200, shadow=True)
    return site


@pytest.mark.parametrize(
    ("flaw", "failed"),
    [
        ({}, []),
        ({"days": 2}, ["Time watched"]),
        ({"scale": 0.5}, ["Scale"]),
        ({"scale": 5}, ["Scale", "Range of demand"]),
        ({"scale": -1}, ["Direction", "Scale"]),
        ({"quality": "power"}, ["Energy counter"]),
        ({"quality": "estimated"}, ["Time watched", "Gaps"]),
    ],
)
def test_the_go_live_report_finds_a_wrong_meter(tmp_path, flaw, failed):
    figures = watched(tmp_path, **{"days": 7} | flaw).statement(now_s=at(2 + flaw.get("days", 7)))
    assert [check["name"] for check in figures["checks"] if check["ok"] is False] == failed
    assert ("not ready to go live" in figures["summary"]) == bool(failed)


async def test_a_month_that_went_live_counts_only_what_was_really_saved_and_the_agent_may_be_running(tmp_path, cli):
    live, changes, seen = Live(tmp_path, [400, 420, 600, 600], Battery(250, 40)), SMALL | PRICED, {}
    command = ("statement", "--config", tmp_path / "site.toml", "--month", "2025-06", "--json")
    status = await live.run(-10, 605, changes, shadow=True)
    figures = json.loads(cli(*command)[1])
    assert figures["kind"] == "shadow"
    assert figures["saving"] == pytest.approx(10 * (status["period_peak_kw"] - status["shadow_peak_kw"]), abs=0.01)

    async def each_poll(elapsed_s):
        if elapsed_s == 1206:
            await live.agent.persistence.commit()
            seen.update(json.loads(cli(*command)[1]))

    status = await live.run(606, 1210, changes, each_poll)
    assert (seen["kind"], seen["saving"]) == ("live", pytest.approx(status["period_saving"], abs=0.01))
    assert "in shadow mode, which saves nothing" in seen["summary"]
    assert status["alarms"] == []


async def test_a_called_event_is_still_billed_after_the_agent_has_dropped_it(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("edge_agent.daemon.calls.KEPT_S", 0)
    live, call = Live(tmp_path), {"command": "call", "price_per_kw": 3}
    hook, _ = asking(
        live,
        {
            0: call | {"start": "2025-06-02T12:00", "end": "2025-06-02T12:05"},
            305: call | {"start": "2025-06-03T12:00", "end": "2025-06-03T12:05"},
        },
    )
    await live.run(-10, 310, PRICED | {'"anytime"': '"economic"'}, hook)
    assert len(live.agent.controller.accounts.calls) == 1
    lines = json.loads(cli("statement", "--config", tmp_path / "site.toml", "--json")[1])["lines"]
    assert [line["name"] for line in lines if line["kind"] == "event"] == ["called event, 2025-06-02 12:00"]


def test_a_released_database_is_read_and_left_as_it_is(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config, path = site_file(tmp_path, SHORT | PRICED), tmp_path / "state" / "edge-agent.db"
    assert "no records" in cli("statement", "--config", config)[2]
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as database:
        database.executescript((Path(__file__).parents[1] / "database" / "format_1_shadow_and_gap.sql").read_text())
    before = path.read_bytes()
    assert "Wrote statement-2025-06.html" in cli("statement", "--config", config)[1]
    assert "entered with set-peak" in (tmp_path / "statement-2025-06.html").read_text()
    assert path.read_bytes() == before

    for flags, said in (
        ("--month 2025-07", "the records cover 2025-06"),
        ("--month June", "write it like 2025-07"),
        ("--out a.pdf", "end it in .html"),
        ("--out no/a.csv", "cannot write"),
        ("--csv --json", "two formats"),
    ):
        code, _, err = cli("statement", "--config", config, *flags.split())
        assert (code, said in err) == (1, True)
    path.write_bytes(b"not a database" * 99)
    assert "is damaged" in cli("statement", "--config", config)[2]
    assert [each.name for each in path.parent.iterdir()] == ["edge-agent.db"]


def test_a_month_names_the_period_that_starts_in_it():
    assert period_named("2025-06", Calendar(read_day=14))[1:] == (date(2025, 6, 14), date(2025, 7, 14))
    calendar = Calendar(read_dates=(date(2025, 1, 2), date(2025, 1, 31), date(2025, 3, 3)))
    assert [period_named(text, calendar).first.day for text in ("2025-01", "2025-01-31", "2025-03")] == [2, 31, 3]
    with pytest.raises(UserError, match="no billing period starts in 2025-02: give 2025-01-31"):
        period_named("2025-02", calendar)


def test_a_users_text_stays_text(tmp_path):
    site = running(tmp_path, NOON.replace("on-peak", "=1+1<b>"))
    site.put(PEAK_S, 600)
    site.event(PEAK_S, "override: <script>")
    figures = site.statement()
    page, rows = as_page(figures), list(csv.DictReader(io.StringIO(as_csv(figures))))
    assert ("<script" in page, "1<b>" in page, "&lt;script&gt;" in page, "http" in page) == (False, False, True, False)
    assert (rows[0]["name"], rows[-1]["cost_with"]) == ("'=1+1<b>", "6000.0")


async def test_a_child_process_draws_it_up_and_is_not_waited_for_for_ever(tmp_path):
    site = running(tmp_path)
    site.save()
    figures = json.loads(await statement_bytes(site.config, "2025-06", "json"))
    assert (figures["month"], figures["currency"], figures["saving"]) == ("2025-06", "", 0)
    with pytest.raises(StatementFailed, match="took too long"):
        await statement_bytes(site.config, "2025-06", "html", timeout_s=0.01)


async def test_a_gateway_that_cannot_solve_perfect_foresight_still_gets_a_statement(tmp_path, cli, monkeypatch):
    async def small_gateway(arguments, _timeout_s):
        if "--no-foresight" not in arguments:
            raise StatementFailed("out of memory")
        assert cli("statement", *arguments)[0] == 0

    monkeypatch.setattr("edge_agent.northbound.statements._run", small_gateway)
    site = running(tmp_path)
    site.save()
    assert b"Perfect foresight is left out" in await statement_bytes(site.config, None, "html")
