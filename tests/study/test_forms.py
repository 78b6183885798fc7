"""Hindsight, the policies and sizing under charges that do not bill the highest kW."""

import json
import math

import numpy as np
import pytest

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.scoring import share_of_hindsight
from edge_agent.study.trace import Trace
from sim_devices.rig import Rig
from tests.rig import NOON_S, load_file, tariff

CHARGE = {"window": "12:00-14:00", "price_per_kw": 10}
OVERRUNS = {"statistic": "overruns", "contract_kw": 200, "excess_price_per_kw": 5}
FORMS = [
    {"quantity": "kva"},
    {"interval_minutes": 30, "step_minutes": 15},
    {"statistic": "top-days", "top": 3},
    OVERRUNS,
]


@pytest.mark.parametrize(
    ("keys", "lowest_kw"),
    [
        ({"quantity": "kva"}, math.hypot(300, 300)),
        ({"min_power_factor": 0.9}, 300),
        ({"interval_minutes": 30, "step_minutes": 15}, 300),
        ({"statistic": "top-intervals", "top": 3}, (300 + 300 + 100) / 3),
        (OVERRUNS, 200 + math.hypot(100, 100)),
    ],
)
def test_hindsight_on_a_peak_that_can_be_worked_by_hand(keys, lowest_kw):
    load_kw = np.array([100.0, 100, 400, 400, 100, 100, 100, 100])
    study = Study(
        Trace(NOON_S, 900, load_kw, kvar=np.where(load_kw > 100, 300.0, 0)), tariff(CHARGE | keys), (100, 400)
    )
    (result,) = backtest(study, [Case("anytime", StorageRating(250, 50))])
    assert result.periods[0].hindsight_kw == pytest.approx(lowest_kw, rel=0.005)


def days_of_load(count):
    rng, hours = np.random.default_rng(0), np.arange(96 * count) / 4 % 24
    load_kw = 150 + 250 * np.exp(-(((hours - 13) / 0.4) ** 2)) + rng.normal(0, 5, len(hours))
    return Trace(NOON_S - 12 * 3600 - 5 * 86_400, 900, load_kw, kvar=load_kw * rng.uniform(0.5, 0.7, len(hours)))


@pytest.mark.parametrize(("keys", "rig"), [*((keys, None) for keys in FORMS), (FORMS[0], Rig(15))])
def test_economic_gets_most_of_what_hindsight_does_and_no_more(keys, rig):
    study = Study(days_of_load(7), tariff(CHARGE | keys), None, rig)
    (result,) = backtest(study, [Case("economic", StorageRating(100, 120), recharge=Recharge(100))])
    assert 0.7 < share_of_hindsight(result.periods) < 1.01


def test_a_stepped_fee_is_shaved_to_just_under_its_step_and_no_further():
    fees = {"window": "12:00-14:00", "fees": [{"fee": 100, "under_kw": 350}, {"fee": 900}]}
    (result,) = backtest(
        Study(days_of_load(7), tariff(fees)), [Case("economic", StorageRating(100, 120), recharge=Recharge(100))]
    )
    without, with_storage, _ = result.periods[0].bills
    assert (without.demand_cost, with_storage.demand_cost) == (900, 100)
    assert result.periods[0].peak_kw == pytest.approx(346.5)


def test_spare_kvar_counts_for_the_policy_and_for_hindsight():
    trace = Trace(NOON_S, 900, np.full(8, 400.0), kvar=np.full(8, 300.0))
    study = Study(trace, tariff(CHARGE | {"quantity": "kva"}), (400, 400))
    (period,) = backtest(study, [Case("anytime", StorageRating(100, 500, spare_kvar=75))])[0].periods
    assert (period.peak_without_kw, period.peak_kw, period.hindsight_kw) == pytest.approx((500, 375, 375), rel=0.01)


def test_size_finds_the_contract_that_a_battery_allows(tmp_path, cli):
    rate = '[[charge]]\nwindow = "12:00-13:00"\nprice_per_kw = 10\ncontract_kw = 500\nexcess_price_per_kw = 30'
    (tmp_path / "rate.toml").write_text(rate)
    flags = [
        load_file(tmp_path, {0: [100, 400, 100, 100]}),
        "--tariff",
        tmp_path / "rate.toml",
        "--bounds-kw",
        "100:400",
    ]
    flags += ["--power-kw", 100, "--energy-kwh", 500]
    found = json.loads(cli("size", *flags, "--json")[1])
    (row,) = found["sizes"]
    assert (found["contracts_without_storage_kw"], row["contracts_kw"]) == ({"demand": 400}, {"demand": 300})
    assert (row["saving_a_year"], row["saving_with_contracts_a_year"]) == pytest.approx((0, 12_000))
    assert "best contract" in cli("size", *flags)[1]
