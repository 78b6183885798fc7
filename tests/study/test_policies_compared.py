import json
import re

import numpy as np
import pytest

from edge_agent.accounts.ratings import StorageRating
from edge_agent.pmd import Problem, optimal_ratio
from edge_agent.policies.registry import POLICIES
from edge_agent.study import backtest as module
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.openems import OpenEms, PidFilter
from edge_agent.study.trace import Trace
from tests.live import Live
from tests.rig import DAY_S, NOON_S, accounts, load_file, site_file, trace_from_noon

STORE = StorageRating(200, 50)
DAYS = {0: [300, 400, 200, 100], 1: [200, 300, 500, 400]}
FLAGS = ["--power-kw", 200, "--energy-kwh", 50, "--window", "12:00-13:00", "--bounds-kw", "100:500", "--paper-model"]


@pytest.mark.parametrize(
    ("name", "second_day_kw"),
    [
        # The offline peaks are 250 and 350 kW, and the store holds 200 kW for one interval.
        ("offline", [0, 0, 150, 50]),
        ("THR_avg", [0, 0, 200, 0]),
        ("THR_half", [0, 0, 200, 0]),
        ("Eql_Dis", [50, 50, 50, 50]),
        ("Eql_Per", [100 / 3, 50, 250 / 3, 100 / 3]),
        ("RHC_lb", [125, 75, 0, 0]),
        ("RHC_half", [0, 200 / 3, 400 / 3, 0]),
        ("RHC_ub", [0, 0, 100, 0]),
        ("threshold", [0, 50, 150, 0]),
        ("yesterday", [0, 50, 150, 0]),
    ],
)
def test_each_rule_on_a_day_worked_by_hand(cli, tmp_path, name, second_day_kw):
    out = tmp_path / "out.csv"
    cli("backtest", load_file(tmp_path, DAYS), *FLAGS, "--billing", "day", "--policy", name, "--dispatch-csv", out)
    assert np.loadtxt(out, delimiter=",", skiprows=5, usecols=2) == pytest.approx(second_day_kw, abs=1e-6)


@pytest.mark.parametrize("name", POLICIES)
def test_only_a_policy_that_is_labelled_so_sees_the_future(tmp_path, name):
    def discharges_before(slot, its_kw):
        days = {0: [300, 400, 200, 100] * 2, 1: [850, 300, 330, 280, 400, 340, 420, 200]}
        days[1][slot] = its_kw
        study = Study(Trace.read(load_file(tmp_path, days)), accounts("12:00-14:00", billing="day").tariff, (100, 900))
        given = list(backtest(study, [Case(name, StorageRating(400, 150))])[0].storage_kwh.values())
        assert sum(given[8:]) <= 150 + 1e-9
        return given[: 8 + slot]

    swayed = [discharges_before(slot, 100) != discharges_before(slot, 900) for slot in (1, 7)]
    assert any(swayed) == POLICIES[name].sees_future


def test_money_is_the_papers_cmd_less_recharging(cli, tmp_path):
    prices = ["--demand-charge", 10, "--energy-price", 0.2, "--recharge-price", 0.1, "--policy", "offline,anytime"]
    summary = json.loads(cli("backtest", load_file(tmp_path, {0: DAYS[1]}), *FLAGS, *prices, "--json")[1])
    assert (summary["cmd_without"], summary["cmd"], summary["saving"]) == pytest.approx((5070, 3560, 1505))
    assert (summary["cycles"], summary["ratio"], summary["saving_a_year"]) == pytest.approx((1, 1, 12 * 1505))
    assert [policy["sees_future"] for policy in summary["policies"]] == [True, False]


def test_all_cores_give_the_same_as_one(tmp_path, monkeypatch):
    days = {day: [100 + 37 * (day * n % 11) for n in range(4)] for day in range(0, 100, 9)}
    study = Study(Trace.read(load_file(tmp_path, days)), accounts("12:00-13:00").tariff)
    cases = [Case("anytime", STORE), Case("yesterday", STORE)]
    alone = backtest(study, cases)
    monkeypatch.setattr(module, "SLOW_WORK", 0)
    assert backtest(study, cases) == alone
    assert [period.period for period in alone[0].periods] == ["2025-07", "2025-08", "2025-09"]


def test_the_openems_filter_gives_the_outputs_of_its_own_test():
    pid = PidFilter()
    assert [pid.output(20_000, watts, -1e5, 1e5) for watts in (0, 0, 3793, 8981)] == [6000, 12000, 16483, 19649]


def test_openems_spends_on_a_spike_that_would_not_have_raised_the_average():
    load = trace_from_noon([100] * 14 + [400], step_s=60)
    given = OpenEms(load, STORE).discharge_kwh((NOON_S, NOON_S + 900), level_kw=300, energy_kwh=500)
    assert given == pytest.approx(100 / 60, rel=0.05)


@pytest.mark.parametrize(
    ("name", "flags", "shares"),
    [
        ("acn_jpl.csv", "--power-kw 77.8 --energy-kwh 155.7 --window 06:00-12:00", [0.59, 0.89, 0.91]),
        ("epfl_dcfc.csv", "--power-kw 39.7 --energy-kwh 79.4 --window 12:00-18:00", [0.73, 0.69, 1.00]),
    ],
)
def test_the_shares_on_public_traces(cli, trace, name, flags, shares):
    summary = json.loads(cli("backtest", trace(name), *flags.split(), "--paper-model", "--json")[1])
    assert [policy["share_of_hindsight"] for policy in summary["policies"][:3]] == pytest.approx(shares, abs=0.015)


def test_size_gives_the_cut_the_ratio_and_the_payback(cli, tmp_path):
    flags = [*FLAGS[4:], "--power-kw", "50,200", "--energy-kwh", "50,400", "--demand-charge", 10, "--cost-per-kwh", 300]
    found = json.loads(cli("size", load_file(tmp_path, DAYS), *flags, "--json")[1])
    small, _, _, large = found["sizes"]
    assert (small["mean_cut_kw"], small["payback_years"], large["mean_hindsight_cut_kw"]) == pytest.approx(
        (50, 2.5, 200)
    )
    assert found["sizes"][2]["guaranteed_ratio"] == pytest.approx(optimal_ratio(Problem(4, 50, 50, 25, 125, 6.25)))
    assert found["suggested"]["net_present_value"] == max(row["net_present_value"] for row in found["sizes"])
    assert "add --demand-charge" in cli("size", load_file(tmp_path, DAYS), *FLAGS[4:], "--cost-per-kw", 5)[2]


@pytest.mark.parametrize("command", [["backtest", *FLAGS], ["size", *FLAGS[4:]]])
def test_the_report_is_self_contained_leads_with_the_saving_and_keeps_text_as_text(cli, tmp_path, command):
    file = load_file(tmp_path, DAYS).rename(tmp_path / "<script>{{7*7}}.csv")
    options = ["--report", tmp_path / "out.html", "--demand-charge", 10, "--currency", "<i>"]
    assert cli(command[0], file, *command[1:], *options)[0] == 0
    page = (tmp_path / "out.html").read_text()
    assert re.search(r"<h1>A battery would have saved about &lt;i&gt;[\d,]+ a year</h1>", page)
    assert ("<script>" in page, "&lt;script&gt;{{7*7}}" in page, "http" in page) == (False, True, False)
    assert page.count('<img src="data:image/svg+xml') == (2 if command[0] == "backtest" else 3)


async def test_a_seeded_agent_has_bounds_and_the_peak_on_its_first_day_and_keeps_its_own_records(
    cli, tmp_path, monkeypatch
):
    live, learning = Live(tmp_path, [300]), {"bounds_kw = [100, 600]": "", "= 5\n": "= 15\n", "12:20": "13:00"}
    await live.run(-10, 910, learning)
    monkeypatch.setattr("time.time", lambda: NOON_S + 2 * DAY_S)
    file = load_file(tmp_path, {0: [999, 400, 200, 200], 1: [200, 500, 200, 200], 5: [2000] * 4})
    assert "Added 6 intervals" in cli("seed", file, "--config", site_file(tmp_path, {"18:00": "13:00"}))[1]
    status = await live.run(2 * DAY_S, 2 * DAY_S + 10, learning)
    assert (status["mode"], status["period_peak_kw"], status["bounds_kw"]) == (
        "shaving",
        500,
        pytest.approx((190, 525)),
    )


def test_seeding_again_says_how_much_of_an_earlier_file_it_replaces(cli, tmp_path):
    config = site_file(tmp_path, {"18:00": "13:00"})
    cli("seed", load_file(tmp_path, {0: [300, 400, 200, 200]}), "--config", config)
    said = cli("seed", load_file(tmp_path, {0: [300, 450, 250, 200], 1: [200] * 4}), "--config", config)[1]
    assert "Added 4 intervals" in said
    assert "differs from an earlier one in 2 intervals" in said
