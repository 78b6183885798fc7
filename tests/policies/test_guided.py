import itertools
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.accounts.ratings import StorageRating
from edge_agent.demo.day import synthetic_trace
from edge_agent.pmd import Problem, optimal_ratio
from edge_agent.policies.guarantee import period_ratio
from edge_agent.policies.guided import Guided
from edge_agent.policies.registry import planner_named
from edge_agent.policies.situations import FLOOR_SHARE, charge_situation
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.trace import Trace
from sim_devices.rig import Rig
from tests.commissioning.test_commands import FLAGS
from tests.live import Live
from tests.rig import DAY_S, NOON_S, accounts, interval, ledger, load_file, run_window, trace_from_noon

HOSTILE = {
    "spend everything": lambda situation, demand: 1e9,
    "spend nothing": lambda situation, demand: -1e9,
    "spend on the small, hoard on the large": lambda situation, demand: 1e9 * (demand < 110),
}


def with_history(store, low_kw, slots=4):
    """Three windows in May, so that June opens with advice and no peak."""
    book = ledger(f"12:00-{12 + slots // 4}:{slots % 4 * 15:02}", store, (low_kw, 600))
    for day, number in itertools.product(range(-5, -2), range(slots)):
        book.record(interval(NOON_S + day * DAY_S + number * 900, 450))
    return book


def play(book, policy, day, loads_kw):
    """Returns each ratio that was shown."""
    shown = []
    for number, load_kw in enumerate(loads_kw):
        slot = book.charge.slot_at(NOON_S + day * DAY_S + number * 900)
        situation = charge_situation(book, slot, max(book.store.usable_kwh - book.spent_kwh(slot), 0))
        shown.append(period_ratio(book, slot, situation, policy.ratio(situation)))
        discharge_kwh = situation.discharge(load_kw / 4, policy.level(situation, load_kw / 4))
        book.record(interval(slot.start_s, load_kw, 4 * discharge_kwh))
    return shown


@settings(max_examples=120)
@given(
    advice=st.sampled_from(sorted(HOSTILE)),
    limit=st.sampled_from([1, 1.2, 1.5, 2.5]),
    low_kw=st.sampled_from([0, 150, 400]),
    store=st.builds(StorageRating, st.sampled_from([60, 250, 900]), st.sampled_from([30, 120, 300])),
    days=st.lists(
        st.lists(st.floats(0, 1), min_size=4, max_size=4).map(sorted)
        | st.lists(st.sampled_from([0, 0.5, 1]), min_size=4, max_size=4),
        min_size=1,
        max_size=4,
    ),
)
def test_the_limit_holds_across_a_period_under_hostile_advice(advice, limit, low_kw, store, days):
    book, policy, best_kwh = with_history(store, low_kw), Guided(limit, HOSTILE[advice]), FLOOR_SHARE * 150
    feasible = optimal_ratio(Problem(4, store.usable_kwh, store.power_kw / 4, low_kw / 4, 150, best_kwh))
    for day, shares in enumerate(days):
        loads_kw = [low_kw + share * (600 - low_kw) for share in shares]
        shown = play(book, policy, day, loads_kw)
        best_kwh = max(best_kwh, book.hindsight_kwh(tuple(kw / 4 for kw in loads_kw)))
        peak_kwh = book.peak_kwh(book.charge.slot_at(NOON_S))
        assert peak_kwh <= min(*shown, max(limit, feasible)) * best_kwh + 1e-5


@settings(max_examples=60)
@given(
    advice=st.sampled_from(sorted(HOSTILE)),
    opening_kwh=st.sampled_from([0, 40, 120]),
    steps=st.lists(st.tuples(st.integers(150, 600), st.sampled_from([0, 0, 30])), min_size=4, max_size=4),
)
def test_the_ratio_shown_holds_when_other_charges_drain_the_store_and_recharging_refills_it(advice, opening_kwh, steps):
    book, policy, energy_kwh = with_history(StorageRating(250, 120), 150), Guided(1.5, HOSTILE[advice]), opening_kwh
    shown = []
    for number, (load_kw, refill_kwh) in enumerate(steps):
        slot = book.charge.slot_at(NOON_S + number * 900)
        situation = charge_situation(book, slot, energy_kwh, whole_store=True)
        shown.append(period_ratio(book, slot, situation, policy.ratio(situation)))
        discharge_kwh = situation.discharge(load_kw / 4, policy.level(situation, load_kw / 4))
        book.record(interval(slot.start_s, load_kw, 4 * discharge_kwh))
        energy_kwh = min(energy_kwh - discharge_kwh + refill_kwh, 120)
    assert book.peak_kwh(slot) <= min(shown) * max(book.hindsight_kwh([kw / 4 for kw, _ in steps]), 7.5) + 1e-5


def test_against_every_demand_on_a_grid_hostile_advice_reaches_the_limit_and_never_passes_it():
    worst = 0
    for advice, loads_kw in itertools.product(HOSTILE.values(), itertools.product(range(300, 601, 100), repeat=3)):
        book = with_history(StorageRating(900, 150), 300, slots=3)
        play(book, Guided(1.7, advice), 0, loads_kw)
        worst = max(worst, book.peak_kwh(book.charge.slot_at(NOON_S)) / book.hindsight_kwh([kw / 4 for kw in loads_kw]))
    assert worst == pytest.approx(1.7, abs=1e-6)


def discharges(folder, days, name="guided"):
    study = Study(Trace.read(load_file(folder, days)), accounts("12:00-13:00").tariff, (0, 600))
    return list(backtest(study, [Case(name, StorageRating(200, 60))])[0].storage_kwh.values())


@settings(max_examples=25)
@given(st.lists(st.integers(0, 600), min_size=28, max_size=28), st.integers(12, 27))
def test_no_decision_changes_when_the_future_does(tmp_path, loads_kw, now):
    def as_days(loads_kw):
        return {day: loads_kw[4 * day : 4 * day + 4] for day in range(7)}

    other_kw = loads_kw[:now] + [600 - kw for kw in loads_kw[now:]]
    assert discharges(tmp_path, as_days(loads_kw))[:now] == discharges(tmp_path, as_days(other_kw))[:now]


def test_with_no_history_it_is_anytime_and_with_some_it_meets_a_regular_day(tmp_path):
    days = {day: [100, 200, 380 + 40 * day, 150] for day in range(5)}
    guided, anytime = discharges(tmp_path, days), discharges(tmp_path, days, "anytime")
    assert guided[:12] == anytime[:12]
    assert (guided[-2], anytime[-2] < 45) == (50, True)


def test_it_keeps_its_saving_in_closed_loop():
    load, charge = synthetic_trace(), accounts().tariff
    load = load.part(load.start_s, load.start_s + 8 * DAY_S)

    def cut_kw(name, rig=None):
        period = backtest(Study(load, charge, (300, 650), rig), [Case(name, StorageRating(150, 300))])[0].periods[0]
        return period.peak_without_kw - period.peak_kw

    assert cut_kw("guided", Rig(10, 3)) >= 0.95 * cut_kw("guided")


def import_kw(loads_kw, energy_kwh, limit=2, usual_kw=430):
    """Of one interval, by the minute. May's loads leapt to `usual_kw`, and June's best peak so far is 230 kW."""
    book = accounts("12:00-12:30", StorageRating(200, 200))
    for day in range(-9, 0):
        book.record(interval(NOON_S + day * DAY_S, 80))
        book.record(interval(NOON_S + day * DAY_S + 900, usual_kw if day < -1 else 430, 170))
    load, span_s = trace_from_noon(loads_kw, step_s=60), (NOON_S, NOON_S + 900)
    looped = run_window(load, span_s, book, planner_named("guided", limit), Rig(), energy_kwh=energy_kwh)
    return sum(loads_kw) / 15 - 4 * looped[NOON_S]


def test_a_store_that_is_low_does_not_run_ahead_of_a_leap_that_the_limit_allows():
    assert import_kw([300] * 15, energy_kwh=200) < 280
    assert import_kw([300] * 15, energy_kwh=50) == pytest.approx(300)


def test_it_does_not_run_ahead_for_a_level_that_later_days_will_pass():
    assert import_kw([250] * 15, energy_kwh=200, usual_kw=600) == pytest.approx(250)


def test_it_always_runs_ahead_as_far_as_the_limit_needs():
    assert import_kw([250] * 8 + [600] * 7, energy_kwh=140, limit=1.3) <= 1.01 * 1.3 * 230


async def test_the_daemon_runs_it_from_stored_history_and_shows_its_bound(tmp_path):
    live, guided = (
        Live(tmp_path, [300, 500, 300, 300]),
        {'"anytime"': '"guided"\nratio_limit = 2.5', '"month"': '"day"', "= 500": "= 40"},
    )
    for day in range(3):
        await live.run(day * DAY_S - 10, day * DAY_S + 1205, guided | {"power_kw = 250": "power_kw = 0.1"})
    status = await live.run(3 * DAY_S - 10, 3 * DAY_S + 580, guided)
    assert status["grid_kw"] < 310
    assert 1 < status["ratio"] <= 2.5 * 1.01  # The live loop has a tracking error.
    assert status["bound_kw"] == pytest.approx(status["ratio"] * status["hindsight_kw"])
    assert max(status["level_kw"], status["period_peak_kw"]) <= status["worst_kw"] <= status["bounds_kw"][1]


def test_init_takes_the_policy_that_wins_on_the_users_load(tmp_path, cli):
    file = load_file(tmp_path, {day: [10, 20, 45 + day % 5, 15] for day in range(20, 45)})
    assert (
        "so the policy is guided"
        in cli(
            "init",
            "--config",
            tmp_path / "site.toml",
            *FLAGS,
            "--window",
            "12:00-13:00",
            "--energy-kwh",
            8,
            "--load-file",
            file,
        )[1]
    )
    assert 'name = "guided"' in (tmp_path / "site.toml").read_text()


@pytest.mark.slow
def test_it_beats_the_simple_rules_on_a_public_trace(cli, trace):
    flags = ["--power-kw", 77.8, "--energy-kwh", 155.7, "--window", "06:00-12:00", "--paper-model", "--json"]
    flags += ["--ratio-limit", 2, "--policy", "anytime,threshold,yesterday,guided"]
    summary = json.loads(cli("backtest", trace("acn_jpl.csv"), *flags)[1])
    assert (summary["recommended"], summary["policies"][-1]["share_of_hindsight"] > 0.95) == ("guided", True)
