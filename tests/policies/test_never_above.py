"""No policy, load, price or form of charge lifts the billed demand above the one without a battery."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.accounts.form_ledger import averaged_charge_kw
from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.trace import Trace
from edge_agent.tariff.calls import CalledEvent
from sim_devices.rig import Rig
from tests.rig import DAY_S, NOON_S, tariff

JUNE_S = NOON_S - 36 * 3600
ANY_HOUR = {"window": "00:00-24:00", "interval_minutes": 60, "price_per_kw": 15}
FEES = [{"fee": 100, "under_kw": 330}, {"fee": 900, "under_kw": 500}, {"fee": 3000}]
EVENING = [{"window": "16:00-21:00", "price_per_kwh": 0.2}, {"price_per_kwh": 0.12}]
FORMS = {
    "highest kW": [ANY_HOUR],
    "daily": [ANY_HOUR | {"billing": "day"}],
    "window": [ANY_HOUR | {"window": "08:00-20:00"}],
    "several": [ANY_HOUR, ANY_HOUR | {"name": "evening", "window": "16:00-21:00"}],
    "ratchet": [ANY_HOUR | {"ratchet_pct": 80}],
    "minimum": [ANY_HOUR | {"minimum_kw": 260}],
    "contract": [ANY_HOUR | {"contract_kw": 300, "contract_floor_pct": 70, "excess_price_per_kw": 60}],
    "overruns": [ANY_HOUR | {"contract_kw": 300, "excess_price_per_kw": 60, "statistic": "overruns"}],
    "kVA": [ANY_HOUR | {"quantity": "kva"}],
    "power factor": [ANY_HOUR | {"min_power_factor": 0.9, "statistic": "max"}],
    "top days": [ANY_HOUR | {"statistic": "top-days", "top": 2, "minimum_kw": 260}],
    "top intervals": [ANY_HOUR | {"statistic": "top-intervals", "top": 4, "minimum_kw": 260}],
    "fees": [{"window": "00:00-24:00", "interval_minutes": 60, "statistic": "top-days", "top": 2, "fees": FEES}],
    "rolling": [ANY_HOUR | {"step_minutes": 20}],
    "two averagings": [ANY_HOUR | {"name": "half", "interval_minutes": 30}, ANY_HOUR],
}


def hostile_study(seed, charges):
    """Four busy days of May teach it to expect a peak. June is then quiet, spiky, or both, at random."""
    rng, dear_from = np.random.default_rng(seed), seed % 20
    energy = [{"window": f"{dear_from:02}:00-{dear_from + 4:02}:00", "price_per_kwh": 9}, {"price_per_kwh": 0.01}]
    rates = tariff(*charges, energy=energy)
    an_hour = 60 // rates.hours.interval_minutes
    may_kw = np.tile(np.repeat([250.0, 600, 250], np.array([8, 10, 6]) * an_hour), 4)
    steps = 3 * 24 * an_hour
    june_kw = rng.choice([-50, 20, 200], steps) + rng.choice([0, 60, 500], steps, p=[0.9, 0.08, 0.02]) * rng.random()
    june_kw[rng.integers(steps)] += rng.choice([0, 900])
    load_kw = np.append(may_kw, june_kw)
    kvar = rng.choice([0, 50, 300], len(load_kw), p=[0.6, 0.3, 0.1]).astype(float)
    return Study(Trace(JUNE_S - 4 * DAY_S, 3600 // an_hour, load_kw, kvar=kvar), rates)


def rises_kw(result):
    lines = [pair for each in result.periods for pair in zip(each.bills[0].lines, each.bills[1].lines, strict=True)]
    return [after.billed_kw - before.billed_kw for before, after in lines]


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=10)
@given(
    seed=st.integers(0, 2**32),
    policy=st.sampled_from(["economic", "economic", "guided", "thr-half", "eql-dis"]),
    store=st.builds(StorageRating, st.sampled_from([60, 400]), st.sampled_from([50, 600])),
)
def test_the_billed_demand_is_never_above_the_one_without_a_battery(form, seed, policy, store):
    study = hostile_study(seed, FORMS[form])
    (result,) = backtest(study, [Case(policy, store, recharge=Recharge(store.power_kw))])
    assert max(rises_kw(result)) <= 1e-6


@pytest.mark.parametrize("step_minutes", [10, 20, 30])
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32), policy=st.sampled_from(["economic", "eql-dis"]))
def test_under_a_mean_of_steps_it_risks_no_more_than_check_says(step_minutes, seed, policy):
    store, steps, efficiency = StorageRating(200, 60), 60 // step_minutes, 0.7
    study = hostile_study(seed, [ANY_HOUR | {"step_minutes": step_minutes}])
    (result,) = backtest(study, [Case(policy, store, recharge=Recharge(200, efficiency))])
    charged_kw = (steps - 1) * averaged_charge_kw(store, steps)
    assert max(rises_kw(result)) <= max((1 - efficiency) * charged_kw, charged_kw - 200) / steps + 1e-6


def quiet_month(charge, rig=None):
    """After 14 days at 250 kW by night and 600 by day, the load stays near 200 kW."""
    busy_kw = np.tile(np.repeat([250.0, 600, 250], [32, 40, 24]), 14)
    quiet_kw = np.random.default_rng(0).uniform(180, 221, 3 * 96)
    rates = tariff({"window": "00:00-24:00", "price_per_kw": 15} | charge, energy=EVENING)
    study = Study(Trace(JUNE_S - 14 * DAY_S, 900, np.append(busy_kw, quiet_kw)), rates, rig=rig)
    store = StorageRating(150, 600, 10, 0.95)
    return backtest(study, [Case("economic", store, recharge=Recharge(150, 0.95**2))])[0].periods[0]


@pytest.mark.parametrize("charge", [{}, {"contract_kw": 225, "excess_price_per_kw": 60}])
@pytest.mark.parametrize(("rig", "error_kw"), [(None, 1e-6), (Rig(), 1.0)])
def test_a_month_that_turns_out_quiet_is_not_charged_up_to_the_usual_peak(charge, rig, error_kw):
    period = quiet_month(charge, rig)
    assert period.discharged_kwh > 100
    assert period.bills[1].lines[0].billed_kw <= period.bills[0].lines[0].billed_kw + error_kw


@pytest.mark.parametrize("policy", ["anytime", "guided", "threshold", "economic"])
@pytest.mark.parametrize("under_kw", [0, 230])
def test_nothing_is_recharged_in_a_called_event_above_its_limit(policy, under_kw):
    """The event follows the day's peak at once, when the store is low."""
    load_kw = np.tile(np.repeat([200.0, 400, 200], [11, 1, 12]), 6)
    call = CalledEvent(NOON_S, NOON_S + 3 * 3600, 1.0, under_kw)
    rates = replace(tariff(ANY_HOUR), calls=(call,))
    study = Study(Trace(JUNE_S - 4 * DAY_S, 3600, load_kw), rates)
    storage_kwh = backtest(study, [Case(policy, StorageRating(100, 100), recharge=Recharge(100))])[0].storage_kwh
    assert storage_kwh[NOON_S - 3600] > 20
    assert min(storage_kwh[NOON_S + hour * 3600] for hour in range(3)) >= min(200 - under_kw, 0) - 1e-9
