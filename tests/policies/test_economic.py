import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.forecast.ratchet import with_later_months
from edge_agent.pmd import Problem, optimal_ratio
from edge_agent.pmd.worst_case import worst_need
from edge_agent.policies.clamp import Clamp
from edge_agent.policies.economic import Economic
from edge_agent.policies.energy_value import CELLS, Offers, reserve_bonuses, value_curves, worth_at_least_kwh
from edge_agent.policies.guarantee import period_ratio
from edge_agent.policies.inputs import plan_inputs
from edge_agent.policies.plan import EnergyTargets, PlanInForce
from edge_agent.policies.situations import FLOOR_SHARE, charge_situation, situation_at
from edge_agent.study.case import Case, Study
from edge_agent.study.simulate import simulate
from edge_agent.study.trace import Trace
from tests.policies.test_guided import with_history
from tests.rig import DAY_S, NOON_S, interval, tariff

MIDNIGHT_S = NOON_S - 12 * 3600
"""Of Monday 2 June."""
ANY_HOUR = {"window": "00:00-24:00", "interval_minutes": 60, "price_per_kw": 15}
EVENING = [{"window": "16:00-21:00", "price_per_kwh": 0.26}, {"price_per_kwh": 0.12}]
DAY_KW = [300] * 10 + [420, 500, 420] + [300] * 11
STORE = StorageRating(100, 200, 0, 0.95, wear_cost_per_kwh=0.04)


def dispatch_kw(days_kw, charges=(ANY_HOUR,), energy=EVENING, store=STORE, opening_kwh=None, first_day=-10, **recharge):
    """By day and hour, after nine days of history."""
    start_s = MIDNIGHT_S + first_day * DAY_S
    study = Study(Trace(start_s, 3600, np.ravel(days_kw).astype(float)), tariff(*charges, energy=energy))
    case = Case("economic", store, recharge=Recharge(store.power_kw, store.efficiency**2, **recharge))
    span_s = (start_s + 9 * DAY_S, start_s + len(days_kw) * DAY_S)
    played = simulate(study, case, span_s, opening_kwh)
    return np.array([played.storage_kwh[at_s] for at_s in range(*span_s, 3600)]).reshape(-1, 24)


def test_it_shaves_the_peak_sells_late_in_the_dear_hours_and_refills_as_they_end():
    day_kw = dispatch_kw([DAY_KW] * 12)[-1]
    assert 500 - day_kw[11] < 425
    assert (day_kw[16:19].max(), day_kw[19:21].sum()) == (0, pytest.approx(STORE.usable_kwh))
    assert day_kw[21] == -100


@pytest.mark.parametrize("dear_price", [0.12, 0.17])
def test_it_never_cycles_at_a_loss(dear_price):
    energy = [EVENING[0] | {"price_per_kwh": dear_price}, EVENING[1]]
    assert dispatch_kw([DAY_KW] * 12, energy=energy)[:, 13:].max() == 0


def test_it_leaves_a_peak_whose_wear_would_cost_more_than_its_charge():
    assert dispatch_kw([DAY_KW] * 11, store=replace(STORE, wear_cost_per_kwh=20)).max() == 0


def test_it_keeps_what_a_peak_after_the_dear_hours_needs():
    late_kw = [300] * 21 + [500, 480, 300]
    assert (late_kw - dispatch_kw([late_kw] * 12)[-1]).max() < 420


def test_it_stores_a_surplus_rather_than_export_it_and_makes_room_first():
    sunny_kw = [200] * 10 + [-150] * 4 + [200] * 10
    day_kw = dispatch_kw([sunny_kw] * 12, energy=[{"price_per_kwh": 0.2, "export_price_per_kwh": 0.03}])[-1]
    assert day_kw[10:14].sum() < -150
    assert day_kw[[*range(10), *range(14, 24)]].min() >= 0


@pytest.mark.parametrize(("max_export_kw", "least_kw"), [(0, 0), (30, -30)])
def test_it_exports_only_as_far_as_the_site_allows(max_export_kw, least_kw):
    quiet_evening_kw = [*DAY_KW[:16], *[10] * 5, *DAY_KW[21:]]
    energy = [each | {"export_price_per_kwh": each["price_per_kwh"]} for each in EVENING]
    storage_kw = dispatch_kw([quiet_evening_kw] * 12, energy=energy, max_export_kw=max_export_kw)
    assert (quiet_evening_kw - storage_kw).min() == pytest.approx(least_kw)


def test_an_empty_store_on_the_first_fills_under_a_sure_level_once_the_load_itself_has_passed_it():
    early_kw = [300] * 2 + [390] + DAY_KW[3:]
    storage_kw = dispatch_kw([early_kw] * 10, opening_kwh=0)[0]
    assert storage_kw[:3].min() == 0
    assert (storage_kw[:10].sum(), (early_kw - storage_kw).max() < 425) == (pytest.approx(-190 / 0.95**2), True)


def test_it_recharges_between_two_peaks_of_one_window():
    twice_kw = [300] * 9 + [500, 500, 200, 200, 200, 500, 500] + [300] * 8
    storage_kw = dispatch_kw([twice_kw] * 12, [ANY_HOUR | {"window": "08:00-18:00"}], energy=[])[-1]
    assert (twice_kw - storage_kw)[8:18].max() < 425


@pytest.mark.parametrize("earlier_kw", [400, 1000])
def test_a_ratchet_makes_a_peak_cost_in_later_months(earlier_kw):
    """Last July peaked at `earlier_kw`, and every other month at 300 kW. It is June."""
    ratcheted = tariff(ANY_HOUR | {"price_per_kw": 10, "ratchet_pct": 80})
    ledger, slot = Accounts(ratcheted, STORE, None).ledgers[0], ratcheted.hours.slot_at(NOON_S)
    for month in range(-6, 5):
        ledger.set_peak(f"{2025 + month // 12}-{month % 12 + 1:02}", earlier_kw if month == -6 else 300, None)
    assert with_later_months(ledger, slot, 300)[0] == min(0.8 * earlier_kw, 375)
    assert with_later_months(ledger, slot, 450)[1] == 10 + 10 * 0.8 * 10


@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(0, 1), *[st.integers(0, 64)] * 2, st.integers(0, 32)), min_size=2, max_size=8))
def test_the_targets_earn_what_a_linear_program_does(intervals):
    """One kWh is one cell."""
    prices, buy, sell, kept = np.array(intervals, dtype=float).T
    kept, last_worth, count, none = np.minimum(kept, buy), 0.3, len(intervals), 0 * prices
    offers = Offers(np.column_stack([none, prices + 0.1, prices, none]), np.column_stack([none, buy, sell, none]))
    curves = value_curves(offers, CELLS, last_worth, np.arange(1, count + 1), reserve_bonuses(kept, CELLS))
    energy, earned = 48, 0
    for now, (_, fill_to, sell_to, _) in enumerate(worth_at_least_kwh(curves, offers.prices, CELLS)):
        bought, sold = min(max(fill_to - energy, 0), buy[now]), min(max(energy - sell_to, 0), sell[now])
        energy, earned = energy + bought - sold, earned + sold * prices[now] - bought * (prices[now] + 0.1)
    gained = np.hstack([np.tri(count), -np.tri(count)])
    costs = np.append(prices + 0.1 - last_worth, last_worth - prices)
    most = [(0, kwh) for kwh in (*buy, *sell)]
    best = linprog(costs, np.vstack([gained, -gained]), np.append(none + CELLS - 48, 48 - kept), bounds=most)
    assert earned + last_worth * (energy - 48) == pytest.approx(-best.fun, abs=1e-5)


HOSTILE_AIMS = {"sell everything": EnergyTargets(0, 0, 0), "buy everything": EnergyTargets(1e9, 1e9)}


class Hostile(Economic):
    def __init__(self, limit, shaves_kwh, aims):
        super().__init__(limit, lambda *_: shaves_kwh)
        self._hostile_aims = aims

    def _targets(self, _):
        return self._hostile_aims, 0


def windows_book(store, low_kw, energy=()):
    """Three windows in May, so that June opens with history and no peak."""
    recharge = Recharge(store.power_kw, in_windows=True)
    book = Accounts(
        tariff({"window": "12:00-13:00", "price_per_kw": 10}, energy=energy), store, (low_kw, 600), recharge
    )
    for day, number in itertools.product(range(-5, -2), range(4)):
        book.record(interval(NOON_S + day * DAY_S + number * 900, 450))
    return book


def follow(book, policy, start_s, load_kw, energy_kwh):
    """Returns the energy that is left."""
    slot = book.charge.slot_at(start_s)
    plan = policy.plan(plan_inputs(book, slot, energy_kwh, load_kw / 4, trades=True, load_is_known=True))
    kwh = PlanInForce(plan, book, slot).storage_kwh(load_kw / 4, energy_kwh)
    book.record(interval(start_s, load_kw, 4 * kwh))
    return plan.storage.after(energy_kwh, kwh)


STORES = st.builds(StorageRating, st.sampled_from([60, 250, 900]), st.sampled_from([30, 120, 300]))
DAYS = st.lists(
    st.lists(st.floats(0, 1), min_size=4, max_size=4).map(sorted)
    | st.lists(st.sampled_from([0, 0.5, 1]), min_size=4, max_size=4),
    min_size=1,
    max_size=3,
)


@settings(max_examples=80)
@given(
    st.sampled_from([-1e9, 1e9]),
    st.sampled_from(sorted(HOSTILE_AIMS)),
    st.sampled_from([1, 1.2, 1.5, 2.5]),
    st.sampled_from([0, 150, 400]),
    STORES,
    DAYS,
)
def test_the_limit_holds_across_a_period_under_hostile_advice_and_trading(shaves_kwh, aims, limit, low_kw, store, days):
    book, policy, best_kwh = (
        windows_book(store, low_kw),
        Hostile(limit, shaves_kwh, HOSTILE_AIMS[aims]),
        FLOOR_SHARE * 150,
    )
    ledger, feasible = (
        book.ledgers[0],
        optimal_ratio(Problem(4, store.usable_kwh, store.power_kw / 4, low_kw / 4, 150, best_kwh)),
    )
    for day, shares in enumerate(days):
        loads_kw, energy_kwh, shown = [low_kw + share * (600 - low_kw) for share in shares], store.usable_kwh, []
        for number, load_kw in enumerate(loads_kw):
            slot = book.charge.slot_at(NOON_S + day * DAY_S + number * 900)
            situation = situation_at(book, slot, energy_kwh)
            shown.append(period_ratio(ledger, slot, situation, policy.policy.ratio(situation)))
            energy_kwh = follow(book, policy, slot.start_s, load_kw, energy_kwh)
        best_kwh = max(best_kwh, ledger.hindsight_kwh(tuple(kw / 4 for kw in loads_kw)))
        assert ledger.peak_kwh(slot) <= min(*shown, max(limit, feasible)) * best_kwh + 1e-5


def test_dear_hours_before_the_window_do_not_buy_the_energy_that_its_bound_needs():
    store, energy = StorageRating(250, 120), [{"window": "10:00-12:00", "price_per_kwh": 9}, {"price_per_kwh": 0.1}]
    book, energy_kwh = windows_book(store, 150, energy), 120
    for start_s in range(NOON_S - 7200, NOON_S, 900):
        energy_kwh = follow(book, Economic(2.2), start_s, 400, energy_kwh)
    need_kwh = worst_need(Problem(4, 120, 62.5, 37.5, 150, 7.5), (), 2.2)
    assert 0 < need_kwh <= energy_kwh < 120


@settings(max_examples=60)
@given(st.sampled_from([1, 1.3, 2, 3]), st.sampled_from([0, 40, 150]), STORES, st.lists(st.floats(0, 1), max_size=11))
def test_what_the_clamp_keeps_is_never_less_than_the_exact_need(limit, low_kw, store, shares):
    ledger = with_history(store, low_kw, slots=12)
    for number, share in enumerate(shares):
        ledger.record(interval(NOON_S + 900 * number, low_kw + share**2 * (600 - low_kw)))
    situation = charge_situation(ledger, ledger.charge.slot_at(NOON_S + 900 * len(shares)), 1e3, whole_store=True)
    problem = replace(situation.problem, floor=max(situation.problem.floor, situation.peak / limit))
    exact_kwh = worst_need(problem, situation.past, limit)
    assert Clamp(limit).kept(situation) >= min(exact_kwh, store.usable_kwh) - 1e-6


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.integers(1, 47))
def test_no_decision_changes_when_the_future_does(seed, now):
    days_kw = np.random.default_rng(seed).uniform(0.6, 1.2, (11, 24)) * DAY_KW
    other_kw = days_kw.copy()
    other_kw.ravel()[9 * 24 + now :] = 600 - days_kw.ravel()[9 * 24 + now :]
    assert list(dispatch_kw(days_kw).ravel()[:now]) == list(dispatch_kw(other_kw).ravel()[:now])


def test_skipping_the_quiet_intervals_changes_nothing(monkeypatch):
    days_kw, skipped = np.random.default_rng(1).uniform(0.6, 1.2, (12, 24)) * DAY_KW, []
    quickly_kw, idle_up_to_kwh = dispatch_kw(days_kw), Economic.idle_up_to_kwh
    monkeypatch.setattr(
        Economic, "idle_up_to_kwh", lambda *given: skipped.append(idle_up_to_kwh(*given) > 0) or -math.inf
    )
    assert (dispatch_kw(days_kw).ravel(), sum(skipped) > 10) == (pytest.approx(quickly_kw.ravel()), True)


def prices_file(folder, price_at):
    hours = range(-12 * 24, 4 * 24)
    rows = [f"{Trace.stamp(MIDNIGHT_S + 3600 * hour)}+02:00,{price_at(hour)}" for hour in hours]
    (folder / "prices.csv").write_text("\n".join(["timestamp,price_per_kwh", *rows]))
    charge = 'window = "00:00-24:00"\ninterval_minutes = 60\nprice_per_kw = 15'
    (folder / "tariff.toml").write_text(f'[[charge]]\n{charge}\n[[energy]]\nprices_file = "prices.csv"')


def backtest(folder, cli, *flags):
    rows = [f"{Trace.stamp(MIDNIGHT_S + 3600 * hour)},{DAY_KW[hour % 24]}" for hour in range(-10 * 24, 3 * 24)]
    (folder / "load.csv").write_text("\n".join(["timestamp,kw", *rows]))
    given = ("--tariff", folder / "tariff.toml", "--power-kw", 100, "--energy-kwh", 200, "--wear-cost", 0.04, "--json")
    code, printed, error = cli("backtest", folder / "load.csv", *given, "--dispatch-csv", folder / "out.csv", *flags)
    if code:
        return error
    return json.loads(printed), np.loadtxt(folder / "out.csv", delimiter=",", skiprows=1, usecols=2)[-72:]


def test_it_charges_in_a_negative_hour_and_knows_tomorrows_prices_only_from_13(tmp_path, cli):
    prices_file(tmp_path, lambda hour: 0.1)
    flat_kw = backtest(tmp_path, cli, "--policy", "economic")[1]
    prices_file(tmp_path, lambda hour: -0.3 if hour in (26, 27) else 0.1)
    storage_kw = backtest(tmp_path, cli, "--policy", "economic")[1]
    assert list(storage_kw[:13]) == list(flat_kw[:13])
    assert storage_kw[26:28].sum() < -170


def test_the_back_test_recommends_it_where_it_wins_after_wear(tmp_path, cli):
    prices_file(tmp_path, lambda hour: 0.3 if 16 <= hour % 24 < 21 else 0.1)
    summary, _ = backtest(tmp_path, cli)
    economic = summary["policies"][-1]
    assert (summary["recommended"], economic["wear"] > 0) == ("economic", True)
    assert economic["saving"] == pytest.approx(economic["bill_without"] - economic["bill"] - economic["wear"])


def test_a_back_test_refuses_prices_that_do_not_cover_the_load(tmp_path, cli):
    prices_file(tmp_path, lambda hour: 0.1)
    (tmp_path / "prices.csv").write_text("\n".join((tmp_path / "prices.csv").read_text().split()[:-48]))
    assert "has no price for 2025-06-04 00:00" in backtest(tmp_path, cli, "--policy", "threshold")
