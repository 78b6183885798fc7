"""Worked examples of kVA, rolling windows, contracts and means of peaks. The agent's own accounts must agree."""

import json

import numpy as np
import pytest

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.tariff.bill import bills
from tests.rig import DAY_S, NOON_S, STORE, load_file, tariff
from tests.tariff.test_bill import ANY_HOUR, NEW_YEAR_S, demand_costs

KVA = {"quantity": "kva"}
BY_DAY = {"priced_by_day": True}
BRAZIL = {"price_per_kw": 20, "contract_kw": 100, "excess_price_per_kw": 60, "tolerance_pct": 5}
INDIA = {"price_per_kw": 400, "contract_kw": 500, "excess_price_per_kw": 600, "contract_floor_pct": 75}
OVERRUNS = {"price_per_kw": 0, "contract_kw": 100, "statistic": "overruns"}
FEES = {"fees": [{"fee": 200, "under_kw": 10}, {"fee": 328, "under_kw": 15}, {"fee": 416}]}
TOP_DAYS = {"interval_minutes": 60, "statistic": "top-days", "top": 3}
THREE_DAYS_KW = [16, 15, *[0] * 22, 14, *[0] * 23, 13]


def accounts_after(rates, load_kw, kvar):
    accounts, length_s, hours = Accounts(rates, STORE, None), rates.hours.interval_s, rates.hours.interval_h
    for n, (kw, reactive) in enumerate(zip(load_kw, kvar, strict=True)):
        start_s = NOON_S + n * length_s
        accounts.record(
            Interval(start_s, length_s, kw * hours, 0, 0, length_s, "counter", reactive_kvarh=reactive * hours)
        )
    return accounts


def june(rates, load_kw, kvar):
    """The bill, once the running agent's accounts are seen to measure the same."""
    load_kw, kvar = np.array(load_kw, dtype=float), np.broadcast_to(kvar, len(load_kw))
    (bill,) = bills(rates, NOON_S + rates.hours.interval_s * np.arange(len(load_kw)), load_kw, kvar)
    ledgers = accounts_after(rates, load_kw, kvar).ledgers
    peaks_kw = [ledger.peak_of("2025-06") / rates.hours.interval_h for ledger in ledgers]
    assert peaks_kw == pytest.approx([line.peak_kw for line in bill.lines])
    return bill


@pytest.mark.parametrize(
    ("keys", "load_kw", "kvar", "cost"),
    [
        (KVA | BY_DAY | {"price_per_kw": 0.4}, [400, 450], [300, 0], 6000),
        (KVA | BY_DAY | {"price_per_kw": 0.4, "statistic": "at-kw-peak"}, [400, 450], [300, 0], 5400),
        (KVA | {"interval_minutes": 30, "step_minutes": 15}, [400, 400], [600, -200], 447.21),
        (KVA, [300], [300], 424.26),
        ({"min_power_factor": 0.9}, [400], [300], 450),
        ({"min_power_factor": 0.9}, [300], [300], 381.84),
        ({"interval_minutes": 15, "step_minutes": 5}, [100, 100, 400, 400, 100, 100], 0, 300),
        ({"interval_minutes": 30, "step_minutes": 15}, [100, 300, 300, 100], 0, 300),
        (KVA | BY_DAY | {"price_per_kw": 0.05, "contract_kw": 400, "excess_price_per_kw": 0.08}, [400], [300], 840),
        ({"prices": [{"per_kw": 16, "up_to_kw": 100}, {"per_kw": 12}]}, [250], 0, 3400),
        (BRAZIL, [90], 0, 2000),
        (BRAZIL, [105], 0, 2100),
        (BRAZIL, [106], 0, 2360),
        (INDIA, [300], 0, 150_000),
        (INDIA, [450], 0, 180_000),
        (INDIA, [560], 0, 236_000),
        (BY_DAY | {"price_per_kw": 0, "contract_kw": 40, "excess_price_per_kw": 2 * 1.4064 / 30}, [50], 0, 28.13),
        (OVERRUNS | {"excess_price_per_kw": 0.04 * 15}, [130, 90, 140], 0, 30),
        (TOP_DAYS, np.array(THREE_DAYS_KW), 0, 14.33),
        (TOP_DAYS | FEES, THREE_DAYS_KW, 0, 328),
        (TOP_DAYS | FEES | {"statistic": "top-intervals"}, THREE_DAYS_KW, 0, 416),
        (TOP_DAYS | {"statistic": "top-intervals", "price_per_kw": 111.5}, [6, 1, 5.7, 5.4], 0, 635.55),
    ],
)
def test_a_worked_example(keys, load_kw, kvar, cost):
    price = {} if keys.keys() & {"fees", "prices"} else {"price_per_kw": 1}
    assert june(tariff(ANY_HOUR | price | keys), load_kw, kvar).demand_cost == pytest.approx(cost, abs=0.01)


@pytest.mark.parametrize(
    ("minutes", "step", "load_kw"), [(15, 5, [100, 100, 400, 400, 100, 100]), (30, 15, [100, 300, 300, 100])]
)
def test_fixed_blocks_beside_a_rolling_window(minutes, step, load_kw):
    fixed = ANY_HOUR | {"interval_minutes": minutes}
    rates = tariff(fixed, fixed | {"name": "rolling", "step_minutes": step})
    assert [line.peak_kw for line in june(rates, load_kw, 0).lines] == pytest.approx([200, 300])


def test_overruns_in_two_bands():
    first = OVERRUNS | {"name": "1", "window": "12:00-12:30", "excess_price_per_kw": 1.4064}
    third = OVERRUNS | {"name": "3", "window": "12:30-13:00", "excess_price_per_kw": 1.4064 * 0.542746}
    assert june(tariff(first, third), [130, 140, 120], 0).demand_cost == pytest.approx(85.59, abs=0.01)


def test_daily_demand_as_used_beside_a_contract():
    daily = {"billing": "day", "interval_minutes": 60}
    rates = tariff(
        ANY_HOUR | {"interval_minutes": 60, "price_per_kw": 8.77, "contract_kw": 150},
        daily | {"name": "day", "window": "08:00-18:00", "price_per_kw": 0.4658},
        daily | {"name": "long day", "window": "08:00-22:00", "price_per_kw": 1.7193},
    )
    (bill,) = bills(rates, NOON_S + 3600 * np.array([0, 8, 24]), np.array([100.0, 120, 80]))
    assert bill.demand_cost == pytest.approx(1743.20, abs=0.01)


@pytest.mark.parametrize(
    ("flat_pct", "peak_pct", "costs"),
    [(0, 0, [4000, 2800, 1500]), (80, 0, [4000, 3200, 2600]), (80, 80, [4000, 3200, 3200])],
)
def test_each_charge_ratchets_on_its_own_past(flat_pct, peak_pct, costs):
    peak = {"name": "peak", "window": "12:00-18:00", "price_per_kw": 20, "ratchet_pct": peak_pct}
    rates = tariff(ANY_HOUR | {"price_per_kw": 10, "ratchet_pct": flat_pct}, peak)
    starts_s = np.array([NEW_YEAR_S + day * DAY_S + hour * 3600 for day in (0, 31, 59) for hour in (3, 13)])
    assert [bill.total for bill in bills(rates, starts_s, np.array([200.0, 100, 120, 80, 50, 50]))] == costs


def test_the_memories_of_eskom_japan_and_flanders():
    year = ANY_HOUR | {"ratchet_pct": 100}
    assert demand_costs(tariff(year | {"price_per_kw": 30, "contract_kw": 500}), [540, 450])[1] == pytest.approx(16_200)
    assert demand_costs(tariff(year | {"price_per_kw": 1800 * 0.85}), [300] + [200] * 12) == [459_000] * 12 + [306_000]
    flanders = tariff(ANY_HOUR | {"price_per_kw": 50 / 12, "minimum_kw": 2.5})
    assert sum(demand_costs(flanders, [1] * 6 + [6] * 6)) == pytest.approx(212.50)


@pytest.mark.parametrize(
    ("kwh", "peak_kw", "total"),
    [(1e6, 500, 60_000), (1e6, 400, 58_000), (1e6, 350, 52_000), (12e6, 1750, 330_000), (12e6, 1700, 64_800)],
)
def test_germanys_two_columns_are_blocks_of_2500_hours(kwh, peak_kw, total):
    blocks = {"tiers": [{"per_kwh": 0.05, "up_to_kwh_per_kw": 2500}, {"per_kwh": 0.01}]}
    rates = tariff(
        ANY_HOUR | {"interval_minutes": 60, "billing": "year", "price_per_kw": 20},
        energy=[blocks],
        rebates=[{"from_hours": 7000, "from_kwh": 10e6, "pay_pct": 20}],
    )
    load_kw = np.array([peak_kw, *[(kwh - peak_kw) / 8759] * 8759])
    assert bills(rates, NEW_YEAR_S + 3600 * np.arange(8760), load_kw)[0].total == pytest.approx(total, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "load_kw", "after_s", "free_kw"),
    [
        (TOP_DAYS, THREE_DAYS_KW, 3 * DAY_S, 13),
        (TOP_DAYS, THREE_DAYS_KW[:2], 7200, 16),
        (TOP_DAYS | FEES, THREE_DAYS_KW, 3 * DAY_S, (3 * 14.85 - 16) / 2),
        (OVERRUNS | {"excess_price_per_kw": 1}, [130, 140], 1800, 100),
    ],
)
def test_the_import_that_costs_nothing_more(keys, load_kw, after_s, free_kw):
    accounts = accounts_after(tariff(ANY_HOUR | keys), load_kw, [0] * len(load_kw))
    slot = accounts.charge.slot_at(NOON_S + after_s)
    assert accounts.ledgers[0].free_kwh(slot) / accounts.charge.interval_h == pytest.approx(free_kw)


def test_a_kva_bill_takes_a_kvar_column_or_a_stated_power_factor_and_refuses_with_neither(tmp_path, cli, trace):
    record, file = trace("../tariffs/made/mixed-kva.json"), load_file(tmp_path, {0: [400, 200]})
    assert "needs reactive power" in cli("bill", file, "--tariff", record)[2]
    (tmp_path / "rate.toml").write_text(cli("tariff", record)[1].replace("[tariff]", "[tariff]\npower_factor = 0.8"))
    stated = json.loads(cli("bill", file, "--tariff", tmp_path / "rate.toml", "--json")[1])
    file.write_text("timestamp,kw,kvar\n2025-10-02T12:00,200,150\n2025-10-02T12:15,210,0\n2025-10-02T12:30,20,5\n")
    read = json.loads(cli("bill", file, "--tariff", record, "--json")[1])
    assert (stated["demand_cost"], read["demand_cost"]) == pytest.approx((5500, 2750))
