"""An office with short peaks at no fixed time of day, under hourly prices. The load and the prices are public."""

from dataclasses import replace
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.trace import Trace
from tests.rig import DAY_S, tariff

STORE = StorageRating(100, 200, 10, 0.95, wear_cost_per_kwh=0.02)
HISTORY_DAYS = 21


@pytest.fixture
def office(trace):
    """Three weeks of May are history, and 1 to 14 June 2019 are played."""
    from_s = Trace.midnight_s(date(2015, 4, 18))
    load_kw = 4 * Trace.read(trace("pieg_office_medium.csv")).between(from_s, from_s + 35 * DAY_S)
    energy = [{"price_per_kwh": 0.1, "prices_file": str(trace("../prices/de_day_ahead.csv"))}]
    rates = tariff({"window": "00:00-24:00", "price_per_kw": 15}, energy=energy)
    return Study(
        Trace(Trace.midnight_s(date(2019, 5, 11)), 900, load_kw), rates.on_wall_clock(ZoneInfo("Europe/Berlin"))
    )


def played(study, policy):
    """Returns June, and its saving after wear."""
    (result,) = backtest(study, [Case(policy, STORE, recharge=Recharge(100, 0.95**2))])
    return result.periods[0], result.periods[0].bills[0].total - result.cost


def test_it_keeps_energy_for_a_peak_that_may_come_at_any_hour_and_still_trades(office):
    (traded, saving), (shaved, guided_saving) = played(office, "economic"), played(office, "guided")
    assert saving >= 0.8 * guided_saving > 500
    assert traded.bills[1].energy_cost < shaved.bills[1].energy_cost
    assert traded.discharged_kwh > shaved.discharged_kwh + STORE.usable_kwh


def test_in_a_holiday_it_does_not_charge_up_to_the_usual_peak(office):
    load_kw = office.trace.kw.copy()
    load_kw[HISTORY_DAYS * 96 :] = np.minimum(load_kw[HISTORY_DAYS * 96 :], 91)
    period, saving = played(replace(office, trace=replace(office.trace, kw=load_kw)), "economic")
    assert period.peak_kw <= period.peak_without_kw + 1e-6
    assert saving > -STORE.usable_kwh * 0.2
