"""What is printed in advance holds against an independent linear program, or is said to have lapsed."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.comparison import Prices, compare
from edge_agent.study.guarantee import TRACKING
from edge_agent.study.scoring import score
from edge_agent.study.simulate import simulate
from edge_agent.study.trace import Trace
from edge_agent.tuning.planning import FLOOR_OF_LAST_PERIOD
from tests.rig import DAY_S, NOON_S, tariff

JUNE_S = NOON_S - 36 * 3600
DEAR_MORNING = [{"window": "08:00-12:00", "price_per_kwh": 9}, {"price_per_kwh": 0.1}]
WINDOWS = {"12:00-18:00": range(12, 18), "00:00-24:00": range(24), "08:00-10:00, 14:00-18:00": [8, 9, 14, 15, 16, 17]}


def best_peak_kw(load_kw, is_billed, may_charge, store):
    """Hourly, from a full store. The columns are each hour's discharge, each hour's charge, and the peak."""
    count, one, sums = len(load_kw), np.identity(len(load_kw)), np.tri(len(load_kw))
    under_the_peak = np.column_stack([-one, one, -np.ones(count)])[is_billed]
    drawn = np.column_stack([sums, -sums, np.zeros(count)])
    bounds = [(0, min(kw, store.power_kw)) for kw in load_kw] + [(0, store.power_kw * may) for may in may_charge]
    limits = np.concatenate([-load_kw[is_billed], np.full(count, store.usable_kwh), np.zeros(count)])
    costs = np.append(np.zeros(2 * count), 1)
    return linprog(costs, np.vstack([under_the_peak, drawn, -drawn]), limits, bounds=[*bounds, (0, None)]).fun


def june(policy, window, store, may_kw, june_kw, ratio_limit=None):
    rates = tariff({"window": window, "interval_minutes": 60, "price_per_kw": 10}, energy=DEAR_MORNING)
    study = Study(Trace(JUNE_S - len(may_kw) * 3600, 3600, np.append(may_kw, june_kw)), rates, (200, 600))
    return backtest(study, [Case(policy, store, ratio_limit, Recharge(store.power_kw, max_import_kw=2000))])[0].periods[
        -1
    ]


@pytest.mark.parametrize("window", WINDOWS)
@settings(max_examples=12)
@given(
    policy=st.sampled_from(["anytime", "pursuit", "guided", "economic", "economic"]),
    ratio_limit=st.sampled_from([None, None, 1.3]),
    store=st.builds(StorageRating, st.sampled_from([80, 500]), st.sampled_from([160, 1000])),
    seed=st.integers(0, 2**32),
)
def test_the_guarantee_of_a_whole_period_holds_against_a_linear_program(window, policy, ratio_limit, store, seed):
    rng = np.random.default_rng(seed)
    may_kw, june_kw = rng.uniform(200, 500, 4 * 24), np.repeat(rng.choice([200, 400, 600.0], 24), 3)
    june_kw[12:18] = np.sort(rng.uniform(200, 600, 6))
    period = june(policy, window, store, may_kw, june_kw, ratio_limit)
    is_billed = np.isin(np.arange(72) % 24, WINDOWS[window])
    best_kw = best_peak_kw(june_kw, is_billed, ~is_billed | is_billed.all(), store)
    verdict = period.guarantee
    assert verdict.lapse != TRACKING
    assert verdict.lapse or period.peak_kw <= verdict.ratio * max(best_kw, verdict.floor_kw) + 1e-4
    assert not verdict.lapse or policy != "economic" or ratio_limit


def test_with_history_and_no_limit_a_window_gets_a_promise_under_the_peak_without_a_battery():
    day_kw = [200.0] * 13 + [450, 600, 450] + [200] * 8
    period = june("guided", "12:00-18:00", StorageRating(120, 240), day_kw * 4, day_kw * 3)
    assert period.guarantee.floor_kw == pytest.approx(FLOOR_OF_LAST_PERIOD * 480)
    assert period.peak_kw <= period.guarantee.peak_kw < 580


def test_a_limit_that_is_given_is_measured_against_foresight_with_no_floor_from_history():
    day_kw = [200.0] * 13 + [450, 600, 450] + [200] * 8
    verdict = june("guided", "12:00-18:00", StorageRating(120, 240), day_kw * 4, day_kw * 3, 1.7).guarantee
    assert (verdict.ratio, verdict.floor_kw) == (1.7, 30)


def test_a_window_that_opens_short_of_energy_is_said_to_have_lapsed():
    rates = tariff({"window": "01:00-24:00", "interval_minutes": 60})
    load_kw = np.array([200.0] * 22 + [600] * 2 + [600] * 2 + [200] * 22)
    study = Study(Trace(JUNE_S, 3600, load_kw), rates, (200, 600))
    period = backtest(study, [Case("anytime", StorageRating(500, 1000), recharge=Recharge(500))])[0].periods[0]
    assert period.peak_kw > period.guarantee.peak_kw
    assert "on 2025-06-02, the window opened with" in period.guarantee.lapse


def test_with_every_hour_billed_no_more_is_promised_than_holds_across_midnight(tmp_path, cli):
    load_kw = [200] * 44 + [600] * 5 + [200] * 47
    rows = [f"{Trace.stamp(JUNE_S + 1800 * number)},{kw}" for number, kw in enumerate(load_kw)]
    (tmp_path / "load.csv").write_text("\n".join(["timestamp,kw", *rows]))
    flags = [tmp_path / "load.csv", "--window", "00:00-24:00", "--bounds-kw", "200:600", "--power-kw", 500]
    flags += ["--energy-kwh", 1000, "--policy", "anytime", "--json"]
    (period,), sized = json.loads(cli("backtest", *flags)[1])["periods"], json.loads(cli("size", *flags)[1])
    assert period["peak_kw"] <= period["guaranteed_ratio"] * max(period["hindsight_kw"], period["guarantee_floor_kw"])
    assert (period["guarantee_basis"], sized["sizes"][0]["guaranteed_ratio"]) == ("rating", None)
    assert any("No cut is guaranteed where every hour" in note for note in sized["notes"])


def test_a_lapse_is_in_the_table_and_ends_bound_holds(tmp_path, cli):
    load_kw = [200] * 12 + [300, 300, 300, 2000, 2000, 2000] + [200] * 6
    rows = [f"{Trace.stamp(JUNE_S + DAY_S + 3600 * number)},{kw}" for number, kw in enumerate(load_kw)]
    (tmp_path / "load.csv").write_text("\n".join(["timestamp,kw", *rows]))
    flags = [tmp_path / "load.csv", "--window", "12:00-18:00", "--bounds-kw", "290:300", "--power-kw", 900]
    flags += ["--energy-kwh", 900, "--policy", "anytime"]
    assert json.loads(cli("backtest", *flags, "--json")[1])["bound_holds"] is False
    assert "lapsed in 2025-06: on 2025-06-02, demand of 2,000 kW" in " ".join(cli("backtest", *flags)[1].split())


@pytest.mark.parametrize(
    ("window_kw", "cause"),
    [
        ([200, 280, np.nan, 440, 520, 600], "the load file has a gap in the window"),
        ([np.nan, 200, 280, 440, 520, 600], "the window had only 5 of the 6 intervals that the ratio is for"),
    ],
)
def test_a_lapse_in_a_window_with_a_gap_is_put_down_to_the_gap(window_kw, cause):
    period = june("pursuit", "12:00-18:00", StorageRating(500, 855), [], [200] * 12 + window_kw + [200] * 6)
    assert period.peak_kw > period.guarantee.peak_kw
    assert period.guarantee.lapse == f"on 2025-06-01, {cause}"


def hourly_file(path, load_kw):
    rows = [f"{Trace.stamp(JUNE_S + 3600 * number)},{kw}" for number, kw in enumerate(load_kw)]
    path.write_text("\n".join(["timestamp,kw", *rows]))
    return path


def test_the_report_gives_the_guaranteed_peak_and_the_ratio_that_could_be_kept(tmp_path, cli):
    file = hourly_file(tmp_path / "load.csv", [300] * 14 + [600] + [300] * 9)
    flags = ["--window", "12:00-18:00", "--bounds-kw", "200:600", "--power-kw", 300, "--energy-kwh", 600, "--json"]
    flags += ["--policy", "guided", "--ratio-limit", 1, "--report", tmp_path / "report.html"]
    (period,) = json.loads(cli("backtest", file, *flags)[1])["periods"]
    page = (tmp_path / "report.html").read_text()
    assert period["guaranteed_ratio"] > 1.2
    assert f">{period['hindsight_kw']:.0f}<td>{period['guaranteed_kw']:.0f}</tr>" in page
    assert f"a ratio of {period['guaranteed_ratio']:.2f}," in page


def test_a_peak_that_charging_raises_within_the_contract_is_explained(tmp_path, cli):
    file = hourly_file(tmp_path / "load.csv", [200] * 24 * 6)
    (tmp_path / "rate.toml").write_text(
        '[[charge]]\nwindow = "00:00-24:00"\ninterval_minutes = 60\nprice_per_kw = 15\ncontract_kw = 225\n'
        '[[energy]]\nwindow = "16:00-21:00"\nprice_per_kwh = 0.5\n[[energy]]\nprice_per_kwh = 0.1\n'
    )
    flags = ["--tariff", tmp_path / "rate.toml", "--bounds-kw", "100:600", "--power-kw", 150, "--energy-kwh", 600]
    result = json.loads(cli("backtest", file, *flags, "--policy", "economic", "--json")[1])
    assert (result["mean_peak_without_kw"], result["mean_peak_kw"]) == (200, 225)
    assert "within the 225.0 kW that the tariff bills anyway" in result["notes"][0]


def test_a_billed_demand_that_is_higher_with_the_battery_is_reported():
    rates = tariff({"window": "00:00-24:00", "interval_minutes": 60, "price_per_kw": 10})
    study = Study(Trace(JUNE_S, 3600, np.full(24, 200.0)), rates, (100, 600))
    case = Case("guided", StorageRating(100, 200))
    overcharged = simulate(study, case)
    overcharged.storage_kwh[JUNE_S] = -12.0
    notes = compare(study, [score(study, case, overcharged, {})], Prices())["notes"]
    assert notes[0].startswith("The battery raised the billed demand by up to 12.0 kW, in 2025-06.")
