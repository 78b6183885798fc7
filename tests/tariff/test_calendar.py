from datetime import date

import pytest

from edge_agent.tariff.periods import Calendar, spoken
from tests.rig import tariff
from tests.tariff.test_charge import BERLIN, at


def billed(charge, *times):
    return [charge.slot_at(at(time, charge.zone)).window_open_s is not None for time in times]


def test_weekdays_seasons_and_holidays():
    charge = tariff(
        {"window": "12:00-18:00", "days": "mon-fri", "season": "11-01..02-28"}, holidays=["12-25", "2024-01-15"]
    ).hours
    days = ("2024-01-12", "2024-01-13", "2024-01-15", "2024-02-29", "2024-03-01", "2024-12-24", "2024-12-25")
    assert billed(charge, *(f"{day} 13:00" for day in days)) == [True, False, False, True, False, True, False]


def test_a_window_across_midnight_belongs_to_the_day_on_which_it_opens():
    charge = tariff({"window": "22:00-06:00", "days": "fri"}, zone=BERLIN).hours
    assert billed(charge, "2025-06-06 05:00", "2025-06-06 23:00", "2025-06-07 05:00", "2025-06-07 23:00") == [
        False,
        True,
        True,
        False,
    ]


def test_a_window_in_two_parts_is_one_window():
    charge = tariff({"window": "08:00-12:00, 18:00-21:00"}, zone=BERLIN).hours
    morning, noon, evening = (charge.slot_at(at(f"2025-06-02 {time}")) for time in ("11:45", "12:00", "18:00"))
    assert (morning.slots_left, noon.slots_left, evening.slots_left) == (13, 0, 12)
    assert morning.window_open_s == evening.window_open_s == at("2025-06-02 08:00")


@pytest.mark.parametrize(
    ("calendar", "billing", "day", "expected"),
    [
        (Calendar(), "month", "2025-06-30", ("2025-06", 30)),
        (Calendar(read_day=14), "month", "2025-01-13", ("from 2024-12-14", 31)),
        (Calendar(read_day=31), "month", "2025-03-01", ("from 2025-02-28", 31)),
        (Calendar(read_dates=(date(2025, 3, 12), date(2025, 4, 15))), "month", "2025-04-14", ("from 2025-03-12", 34)),
        (Calendar(read_dates=(date(2025, 3, 12), date(2025, 4, 15))), "month", "2025-03-11", ("from 2025-02-12", 28)),
        (Calendar(read_dates=(date(2025, 3, 12), date(2025, 4, 15))), "month", "2026-01-15", ("from 2026-01-15", 31)),
        (Calendar(), "year", "2024-12-31", ("2024", 366)),
        (Calendar(year_starts=(4, 1)), "year", "2025-03-31", ("year from 2024-04-01", 365)),
    ],
)
def test_billing_periods(calendar, billing, day, expected):
    period = calendar.period(billing, date.fromisoformat(day))
    assert (period.name, period.days) == expected


def test_the_bound_covers_the_dearest_charge_that_applies_in_the_month():
    rates = tariff(
        {"name": "any", "window": "00:00-24:00", "price_per_kw": 19},
        {"name": "summer", "window": "12:00-18:00", "season": "06-01..08-31", "price_per_kw": 21},
        {"name": "daily", "window": "08:00-12:00", "season": "12-01..12-31", "billing": "day", "price_per_kw": 1},
        zone=BERLIN,
    )
    assert [rates.lead(at(f"2025-{month}-07 03:00")) for month in ("05", "06", "12")] == [0, 1, 2]


def test_a_period_that_starts_on_a_read_day_reads_well_in_a_sentence():
    calendar, day = Calendar(read_day=14, year_starts=(4, 1)), date(2025, 6, 20)
    assert [spoken(calendar.period(billing, day).name) for billing in ("day", "month", "year")] == [
        "2025-06-20",
        "the period from 2025-06-14",
        "the year from 2025-04-01",
    ]
