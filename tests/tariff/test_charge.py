from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.window import Window

BERLIN = ZoneInfo("Europe/Berlin")


def at(text, zone=BERLIN):
    return datetime.fromisoformat(text).replace(tzinfo=zone).timestamp()


def test_slots_count_down_through_the_window():
    charge = DemandCharge(Window.parse("12:00-18:00"), zone=BERLIN)
    times = ("11:59:59", "12:00:00", "12:14:59", "12:15:00", "17:59:59", "18:00:00")
    assert [charge.slot_at(at(f"2025-06-02 {time}")).slots_left for time in times] == [0, 24, 24, 23, 1, 0]


def test_a_window_runs_past_midnight_and_the_month_turns_inside_it():
    charge = DemandCharge(Window.parse("22:00-02:00"), zone=BERLIN)
    before, after = charge.slot_at(at("2025-06-30 23:50")), charge.slot_at(at("2025-07-01 00:05"))
    assert before.window_open_s == after.window_open_s == at("2025-06-30 22:00")
    assert (before.period, after.period, after.slots_left) == ("2025-06", "2025-07", 8)


@pytest.mark.parametrize(("day", "slots"), [(date(2025, 3, 30), 92), (date(2025, 10, 26), 100)])
def test_daylight_saving_days_have_their_own_length(day, slots):
    charge = DemandCharge(Window.parse("00:00-24:00"), zone=BERLIN)
    assert charge.slot_at(charge.window_on(day)[0]).slots_left == slots


def test_intervals_follow_the_local_hour_in_a_half_hour_zone():
    zone = ZoneInfo("Asia/Kolkata")
    charge = DemandCharge(Window.parse("09:00-17:00"), 60, "day", zone)
    slot = charge.slot_at(at("2025-06-02 09:40", zone))
    assert (slot.start_s, slot.period) == (at("2025-06-02 09:00", zone), "2025-06-02")


@pytest.mark.parametrize(
    ("text", "fix"),
    [("noon-6pm", "HH:MM-HH:MM"), ("12:00-25:00", "00:00 to 24:00"), ("09:00-09:00", "whole day")],
)
def test_a_bad_window_says_how_to_write_one(text, fix):
    with pytest.raises(ValueError, match=fix):
        Window.parse(text)
