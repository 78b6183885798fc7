"""Tiers, export, fixed charges and minimum bills, on worked examples; and URDB's two spellings."""

import numpy as np
import pytest

from edge_agent.accounts.accounts import Accounts
from edge_agent.config.tariff_file import read_tariff
from edge_agent.forecast.horizon import horizon_from
from edge_agent.forecast.usage import prices_ahead
from edge_agent.tariff.bill import bills
from tests.rig import DAY_S, NOON_S, STORE, interval, tariff
from tests.tariff.test_bill import ANY_HOUR, NEW_YEAR_S
from tests.tariff.test_files import RECORD, saved

FREE = ANY_HOUR | {"price_per_kw": 0, "interval_minutes": 60}
HOURS = np.arange(59 * 24)
STEADY_KW = np.full(744, 100.0)
IS_PEAK = (HOURS % 24 >= 12) & (HOURS % 24 < 18)
BLOCKS = {"tiers": [{"per_kwh": 0.10, "up_to_kwh_per_kw": 200}, {"per_kwh": 0.05}]}


def totals(load_kw, *energy, **terms):
    drawn = bills(tariff(FREE, energy=energy, **terms), NEW_YEAR_S + 3600 * HOURS[: len(load_kw)], load_kw)
    return pytest.approx([bill.total for bill in drawn], abs=0.01)


def tiers(factor=1, **bound):
    return {"tiers": [{"per_kwh": 0.10 * factor, **bound}, {"per_kwh": 0.06 * factor}]}


def test_tiers_by_the_month_the_day_and_the_kw():
    assert totals(STEADY_KW, tiers(up_to_kwh=20_000)) == [5264]
    assert totals(STEADY_KW, tiers(up_to_kwh_per_day=1000)) == [5704]
    assert totals(STEADY_KW, BLOCKS) == [4720]
    assert totals(np.array([200, 0, *STEADY_KW[2:]]), BLOCKS) == [5720]


@pytest.mark.parametrize(("export", "total"), [("net-metered", 6580), ("credited", 6572)])
def test_bands_share_their_tiers(export, total):
    peak = tiers(2, up_to_kwh=20_000) | {"window": "12:00-18:00"}
    assert totals(STEADY_KW, peak, tiers(up_to_kwh=20_000), export=export) == [total]


@pytest.mark.parametrize(
    ("export", "at_noon", "all_january"),
    [("net-metered", 3720, [0, 3000]), ("credited", 4836, [-1488, 6720]), ("credited-next-bill", 5580, [0, 5232])],
)
def test_each_rule_for_export(export, at_noon, all_january):
    price = {"price_per_kwh": 0.10, "export_price_per_kwh": 0.04 * (export != "net-metered")}
    assert totals(np.where(IS_PEAK, -100.0, 100)[:744], price, export=export) == [at_noon]
    assert totals(np.where(HOURS < 744, -50.0, 100), price, export=export) == all_january


def test_fixed_charges_count_toward_a_minimum_bill():
    load_kw, terms = np.where(HOURS < 744, 100.0, 1), {"fixed_per_month": 5, "fixed_per_day": 1}
    assert totals(load_kw, {"price_per_kwh": 0.1}, minimum_per_month=500, **terms) == [7476, 500]


def test_the_plan_sees_the_last_tier_and_the_demand_charge_that_blocks_hide():
    accounts = Accounts(tariff(ANY_HOUR | {"price_per_kw": 3}, energy=[BLOCKS]), STORE, None)
    for start_s in range(NOON_S - 2 * DAY_S, NOON_S, 900):
        accounts.record(interval(start_s, 100))
    assert prices_ahead(accounts, NOON_S)[0] == pytest.approx(0.05)
    assert horizon_from(accounts, accounts.charge.slot_at(NOON_S), None).charges[0].price == pytest.approx(3 + 10)


@pytest.mark.parametrize(
    ("name", "costs"), [("dump-flat-tou-ratchet", [10_050, 3290]), ("mixed-lookback", [4000, 3000])]
)
def test_records_in_the_spelling_of_the_dump(trace, name, costs):
    rates = read_tariff(trace(f"../tariffs/made/{name}.json")).tariff
    starts_s, load_kw = 1_756_684_800 + 1800 * np.arange(61 * 48), np.repeat([400.0, 200], [30 * 48, 31 * 48])
    assert [bill.demand_cost for bill in bills(rates, starts_s, load_kw)] == pytest.approx(costs)
    assert rates.hours.interval_minutes == 30


def test_a_field_that_is_not_understood_is_reported(tmp_path):
    more = {"fuelAdjustmentsMonthly": [0.01] * 12, "flatdemandstructure": [[{"rate": 1, "rider": 2}]], "eiaId": 5}
    assert "may change the bill: fueladjustmentsmonthly, rider." in "".join(
        read_tariff(saved(tmp_path, RECORD | more)).notes
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lookbackPercent": 0.7}, "two spellings that disagree"),
        ({"dgRules": "Buy All Sell All"}, "cannot be billed from one net meter"),
        ({"demandUnits": "hp"}, "is 'hp'"),
    ],
)
def test_a_record_that_cannot_be_read_rightly_is_refused(tmp_path, cli, change, message):
    assert message in cli("tariff", saved(tmp_path, RECORD | change))[2]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("tiers = [{ per_kwh = 1, up_to_kwh = 5 }]", "leave it off the last"),
        ("tiers = [{ per_kwh = 1, up_to_kwh_per_kw = 5 }, { per_kwh = 0 }]", "needs the demand at any hour"),
        ("price_per_kwh = 1\ntiers = [{ per_kwh = 1 }]", "keep one"),
        ('price_per_kwh = 1\nexport_price_per_kwh = 1\n[tariff]\nexport = "net-metered"', "sets kWh against kWh"),
    ],
)
def test_a_mistake_in_the_energy_tables_names_its_fix(tmp_path, cli, lines, message):
    (tmp_path / "rate.toml").write_text(f'[[charge]]\nwindow = "12:00-18:00"\n[[energy]]\n{lines}')
    assert message in cli("tariff", tmp_path / "rate.toml")[2]
