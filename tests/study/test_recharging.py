"""Recharging and stacked charges, with ideal tracking and in the live loop."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.control.settings import UnitSpec
from edge_agent.policies.registry import planner_named
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.scoring import share_of_hindsight
from edge_agent.study.trace import Trace
from sim_devices.rig import Rig
from tests.rig import DAY_S, NOON_S, interval, load_file, run_window, tariff, trace_from_noon

MIDNIGHT_S = NOON_S - DAY_S // 2
HOURLY = {"interval_minutes": 60}
ANY_HOUR = HOURLY | {"name": "any", "window": "00:00-24:00"}
STORE, RECHARGE = StorageRating(100, 200, 10, 0.9), Recharge(100, 0.81)


def run(rates, hourly_kw, policy="guided", first_day=0, bounds_kw=(0, 600)):
    """The result, and the storage's power in each hour. Day 0 is Monday 2 June."""
    trace = Trace(MIDNIGHT_S + first_day * DAY_S, 3600, np.array(hourly_kw, dtype=float).ravel())
    result = backtest(Study(trace, rates, bounds_kw), [Case(policy, STORE, recharge=RECHARGE)])[0]
    return result, np.array([result.storage_kwh.get(trace.start_s + 3600 * n, 0) for n in range(len(trace.kw))])


def day(base_kw=100, **hours_kw):
    return [hours_kw.get(f"h{hour}", base_kw) for hour in range(24)]


@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    policy=st.sampled_from(["anytime", "guided", "yesterday", "eql-dis"]),
    charges=st.sampled_from(
        [
            [ANY_HOUR],
            [ANY_HOUR | {"billing": "day"}],
            [ANY_HOUR, HOURLY | {"window": "08:00-11:00, 17:00-20:00", "days": "mon-fri"}],
            [HOURLY | {"window": "20:00-04:00"}],
        ]
    ),
)
def test_charging_never_sets_a_peak_and_the_store_stays_within_itself(seed, policy, charges):
    rates, load_kw = tariff(*charges), np.random.default_rng(seed).choice([-50, 0, 80, 200, 350, 600], 6 * 24)
    _, storage_kw = run(rates, load_kw, policy, first_day=25)
    for charge in rates.charges:
        peaks_kw = {}
        for hour, grid_kw in enumerate(load_kw - storage_kw):
            if (slot := charge.slot_at(MIDNIGHT_S + 25 * DAY_S + 3600 * hour)).window_open_s:
                assert storage_kw[hour] >= 0 or grid_kw <= peaks_kw.get(slot.period, 0) + 1e-6
                peaks_kw[slot.period] = max(peaks_kw.get(slot.period, 0), grid_kw)
    spent_kwh = np.where(storage_kw > 0, storage_kw, 0.81 * storage_kw).cumsum()
    assert -1e-6 <= spent_kwh.min() <= spent_kwh.max() <= STORE.usable_kwh + 1e-6
    assert abs(storage_kw).max() <= 100 + 1e-9


def test_it_recharges_between_two_peaks_of_a_day_under_an_any_hour_charge():
    result, storage_kw = run(
        tariff(ANY_HOUR), [day(h8=500, h9=480, h18=500, h19=480)] * 12, first_day=22, bounds_kw=(95, 600)
    )
    assert result.periods[-1].peak_kw < 425
    assert storage_kw[-24:].clip(min=0).sum() > 1.7 * STORE.usable_kwh


@pytest.mark.parametrize(("cheap", "hours"), [("02:00-06:00", {2, 3}), ("13:00-14:00", {18, 19})])
def test_it_waits_for_the_cheapest_hours_but_is_full_before_the_window(cheap, hours):
    energy = [{"window": cheap, "price_per_kwh": 0.05}, {"price_per_kwh": 0.2}]
    rates = tariff(HOURLY | {"window": "12:00-18:00", "billing": "day"}, energy=energy)
    _, storage_kw = run(rates, [day(h13=500, h14=500)] * 5, "offline")
    assert set(np.flatnonzero(storage_kw[72:96] < -1e-6)) == hours
    assert storage_kw[-12:].clip(min=0).sum() == pytest.approx(STORE.usable_kwh)


def test_a_month_that_starts_with_an_empty_store_is_played_from_there():
    load_kw = [day(h23=600, h22=600, h0=500, h1=500)] * 4
    storage_kw = run(tariff(ANY_HOUR), load_kw, "thr-half", first_day=27)[1]
    assert (storage_kw[0] > 0, storage_kw[48]) == (True, 0)


@pytest.mark.parametrize(("morning_price", "evening_price", "dearer"), [(30, 5, "morning"), (5, 30, "evening")])
def test_with_too_little_energy_for_both_charges_it_goes_to_the_dearer(morning_price, evening_price, dearer):
    rates = tariff(
        HOURLY | {"name": "morning", "window": "10:00-12:00", "price_per_kw": morning_price},
        HOURLY | {"name": "evening", "window": "12:00-14:00", "price_per_kw": evening_price},
    )
    last = run(rates, [day(h10=500, h11=500, h12=500, h13=500)] * 12, first_day=22, bounds_kw=(400, 600))[0].periods[-1]
    cuts_kw = {line.charge: 500 - line.peak_kw for line in last.bills[1].lines}
    assert last.charge == dearer
    assert cuts_kw[dearer] > 60 > 20 > min(cuts_kw.values())
    assert 0.8 < share_of_hindsight([last]) <= 1


def test_nothing_is_spent_under_a_ratchet_and_nothing_is_charged_up_to_it():
    rates = tariff(ANY_HOUR | {"price_per_kw": 10, "ratchet_pct": 80})
    _, storage_kw = run(rates, [day(h22=600, h23=600), day(h12=300)], "thr-half", first_day=28, bounds_kw=(0, 800))
    assert storage_kw[24:36].tolist() == [0] * 12
    assert run(rates, [day(h12=600), day(h12=300)], "anytime", first_day=28)[1][24:].max() == 0


def test_a_season_opens_with_bounds_and_advice_from_the_days_before_it():
    rates = tariff(HOURLY | {"window": "12:00-18:00", "season": "07-01..07-31"})
    result, storage_kw = run(rates, [day(h14=500)] * 30, bounds_kw=None)
    assert (result.periods[0].days, storage_kw[-10]) == (1, 100)


@settings(max_examples=12)
@given(st.lists(st.sampled_from([-60, 20, 150, 280, 550]), min_size=30, max_size=30), st.floats(0, 3))
def test_in_closed_loop_charging_raises_no_interval_that_would_have_stayed_under_the_peak(loads_kw, lag_s):
    def grid_kw(charge_kw):
        store = StorageRating(250, 400)
        book = Accounts(tariff({"window": "00:00-24:00"}), store, (0, 550), Recharge(250) if charge_kw else None)
        book.record(interval(NOON_S - 900, 320))
        specs, policy = [UnitSpec("battery", store, charge_kw=charge_kw)], planner_named("threshold")
        given_kwh = run_window(load, (NOON_S, NOON_S + 1800), book, policy, Rig(2, lag_s, 10), None, specs, 200)
        assert sum(given_kwh.values()) < -1 or not charge_kw or np.mean(loads_kw) > 200
        return [4 * book.recorded(book.charge.slot_at(start_s)).grid_kwh for start_s in (NOON_S, NOON_S + 900)]

    load = trace_from_noon(loads_kw, 60)
    assert max(grid_kw(250)) <= max(320, *grid_kw(0)) + 0.5


def test_closed_loop_keeps_the_saving_under_stacked_charges():
    rates = tariff(ANY_HOUR | {"price_per_kw": 10}, HOURLY | {"window": "17:00-21:00", "price_per_kw": 15})
    load_kw = np.array([day(h8=500, h9=450, h18=400, h19=380)] * 32, dtype=float).ravel()[-6 * 24 :]
    study = Study(Trace(MIDNIGHT_S + 25 * DAY_S, 3600, load_kw), rates)
    ideal, looped = (
        share_of_hindsight(backtest(each, [Case("guided", STORE, recharge=RECHARGE)])[0].periods)
        for each in (study, replace(study, rig=Rig(15)))
    )
    assert looped > 0.95 * ideal > 0.8


def test_the_backtest_models_losses_by_default_and_can_be_told_not_to_recharge(tmp_path, cli):
    file = load_file(tmp_path, {0: [100, 500, 100, 100] + [100] * 8})
    flags = ["--power-kw", 100, "--energy-kwh", 50, "--window", "12:00-13:00", "--bounds-kw", "100:500"]
    flags += ["--demand-charge", 10, "--energy-price", 1, "--policy", "offline", "--json"]
    (period,) = json.loads(cli("backtest", file, *flags)[1])["periods"]
    assert period["charged_kwh"] == pytest.approx(period["discharged_kwh"] / 0.95**2)
    assert period["saving"] == pytest.approx(1000 + period["discharged_kwh"] - period["charged_kwh"])
    assert json.loads(cli("backtest", file, *flags, "--no-recharge")[1])["periods"][0]["charged_kwh"] == 0
