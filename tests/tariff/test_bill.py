import copy
import json

import numpy as np
import pytest
from PySAM import Utilityrate5, UtilityRateTools

from edge_agent.config.tariff_file import read_tariff
from edge_agent.tariff.bill import bills
from tests.rig import DAY_S, tariff

NEW_YEAR_S = 1_514_764_800
"""2018 opens on a Monday, as SAM's year does."""
YEAR_S = NEW_YEAR_S + 900 * np.arange(365 * 96)
ANY_HOUR = {"window": "00:00-24:00"}


def demand_costs(rates, peaks_kw):
    """For a load that is at each peak in turn, on the 16th of each month."""
    starts_s = NEW_YEAR_S + DAY_S * np.array([15 + round(30.4 * month) for month in range(len(peaks_kw))])
    return [bill.demand_cost for bill in bills(rates, starts_s, np.array(peaks_kw, dtype=float))]


def test_a_ratchet_looks_back_on_measured_peaks_and_then_lets_go():
    rates = tariff(ANY_HOUR | {"price_per_kw": 10, "ratchet_pct": 80, "ratchet_months": 2, "minimum_kw": 90})
    assert demand_costs(rates, [500, 100, 100, 100, 50]) == [5000, 4000, 4000, 1000, 900]


def test_a_ratchet_on_the_summer_alone():
    rates = tariff(ANY_HOUR | {"price_per_kw": 1, "ratchet_pct": 50, "ratchet_season": "03-01..03-31"})
    assert demand_costs(rates, [900, 10, 400, 10]) == [900, 10, 400, 200]


def test_tiers_seasonal_prices_and_a_price_for_each_day():
    prices = [{"per_kw": 2, "up_to_kw": 100, "season": "01-01..01-31"}, {"per_kw": 1}]
    assert demand_costs(tariff(ANY_HOUR | {"prices": prices, "priced_by_day": True}), [150, 150]) == [
        250 * 31,
        150 * 28,
    ]


def test_an_annual_charge_is_billed_once_or_spread_beside_a_monthly_one():
    annual = ANY_HOUR | {"name": "annual", "billing": "year", "price_per_kw": 120}
    assert demand_costs(tariff(annual), [100, 300]) == [36_000]
    assert demand_costs(tariff(annual, ANY_HOUR | {"price_per_kw": 1}), [100, 300]) == [3100, 3300]


def test_daily_peaks_add_up_and_the_first_energy_price_that_holds_applies():
    daily = {"name": "daily", "window": "00:00-12:00", "billing": "day", "price_per_kw": 1}
    energy = [{"window": "00:00-06:00", "price_per_kwh": 0.1}, {"price_per_kwh": 0.3}]
    rates = tariff(daily, ANY_HOUR | {"price_per_kw": 10}, energy=energy)
    (bill,) = bills(rates, YEAR_S[:192], np.repeat([100.0, -40, 200, 300], 48))
    assert bill.demand_cost == 100 + 200 + 3000
    assert bill.energy_cost == pytest.approx(300 * 6 * (0.1 + 0.3) + 300 * 12 * 0.3)


def sam_costs(record, load_kw):
    model = Utilityrate5.new()
    model.ElectricityRates.assign(UtilityRateTools.URDBv8_to_ElectricityRates(copy.deepcopy(record)))
    model.ElectricityRates.assign({"rate_escalation": [0], "ur_yearzero_usage_peaks": [0] * 12})
    model.Lifetime.assign({"analysis_period": 1, "system_use_lifetime_output": 0, "inflation_rate": 0})
    model.SystemOutput.assign({"gen": [0] * len(load_kw), "degradation": [0]})
    model.Load.load = load_kw.tolist()
    model.execute()
    outputs = model.Outputs
    demand = np.add(outputs.year1_monthly_dc_fixed_without_system, outputs.year1_monthly_dc_tou_without_system)
    return (
        demand,
        np.array(outputs.year1_monthly_utility_bill_wo_sys),
        np.array(outputs.year1_monthly_fixed_without_system),
    )


def assert_matches_sam(path, seed, exported_kw=0):
    rng = np.random.default_rng(seed)
    load_kw = rng.gamma(2, 30, len(YEAR_S)) * np.repeat(rng.uniform(0.05, 2, 73), 5 * 96)
    record = json.loads(path.read_text())
    record = json.loads(record) if isinstance(record, str) else record
    record = record.get("items", [record])[0]
    load_kw -= exported_kw
    ours, (demand, total, fixed) = bills(read_tariff(path).tariff, YEAR_S, load_kw), sam_costs(record, load_kw)
    assert min(demand) > 0
    assert [bill.demand_cost for bill in ours] == pytest.approx(demand, abs=0.005)
    # SAM bills a daily fixed charge for 365 / 12 days in each month, and does not know the older key.
    assert [bill.total - bill.fixed_cost for bill in ours] == pytest.approx(total - fixed, abs=0.005)
    assert sum(bill.fixed_cost for bill in ours) == pytest.approx(sum(fixed) + 12 * record.get("fixedmonthlycharge", 0))


@pytest.mark.parametrize(
    "name", ["entergy-arkansas-lps-tou", "pge-e19-secondary", "sce-gs2-tou-b", "south-central-ppd-lp1"]
)
def test_public_tariffs_match_sam_to_the_cent(name, trace):
    assert_matches_sam(trace(f"../tariffs/{name}.json"), seed=len(name))


@pytest.mark.parametrize(
    ("seed", "unit", "most", "rule"),
    [
        (0, "kWh", 9000, "Net Billing Instantaneous"),
        (1, "kWh daily", 400, "Net Metering"),
        (2, "kWh/kW", 30, "Net Metering"),
    ],
)
def test_random_schedules_and_tiers_match_sam_to_the_cent(tmp_path, seed, unit, most, rule):
    rng = np.random.default_rng(seed)

    def structure(periods):
        tiers = [{"rate": 7.5, "adj": 0.25, "max": 150}, {"rate": 3}]
        return [[tier | {"rate": round(rng.uniform(1, 20), 2)} for tier in tiers] for _ in range(periods)]

    def schedule():
        return np.repeat(rng.integers(0, 3, (12, 8)), 3, axis=1).tolist()

    record = {
        "demandratestructure": structure(3),
        "demandweekdayschedule": schedule(),
        "demandweekendschedule": schedule(),
        "flatdemandstructure": structure(2),
        "flatdemandmonths": rng.integers(0, 2, 12).tolist(),
        "energyratestructure": [
            [{"rate": rate, "max": most, "unit": unit, "sell": 0.02}, {"rate": 0.03, "unit": unit, "sell": 0.02}]
            for rate in (0.1, 0.2, 0.15)
        ],
        "energyweekdayschedule": schedule(),
        "energyweekendschedule": schedule(),
        "dgrules": rule,
    }
    (tmp_path / "rate.json").write_text(json.dumps({"items": [json.loads(json.dumps(record))]}))
    assert_matches_sam(tmp_path / "rate.json", seed, exported_kw=10)
