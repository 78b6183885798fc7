import pytest

from edge_agent.accounts.ledger import HISTORY_WINDOWS
from edge_agent.policies.situations import charge_situation
from tests.rig import DAY_S, NOON_S, interval, ledger


def slot(book, time_s):
    return book.charge.slot_at(time_s)


def test_the_peak_counts_only_the_window_and_only_its_own_period():
    book = ledger()
    book.record(interval(NOON_S - 900, 900))
    book.record(interval(NOON_S, 500, 100))
    assert book.peak_kwh(slot(book, NOON_S + DAY_S)) == 100
    assert book.peak_kwh(slot(book, NOON_S + 30 * DAY_S)) == 0


def test_bounds_are_learned_from_earlier_windows_only():
    book = ledger(bounds_kw=None)
    book.record(interval(NOON_S, 200))
    book.record(interval(NOON_S + 900, 400, 150))
    book.record(interval(NOON_S + 1800, 10, quality="partial"))
    assert charge_situation(book, slot(book, NOON_S + 2700), 500) is None
    assert book.bounds_kw(slot(book, NOON_S + DAY_S)) == pytest.approx((190, 420))


def test_an_old_record_ages_out_of_the_bounds():
    book = ledger(bounds_kw=None)
    for day in range(HISTORY_WINDOWS + 1):
        book.record(interval(NOON_S + day * DAY_S, 1000 if day == 0 else 200))
    assert book.bounds_kw(slot(book, NOON_S + HISTORY_WINDOWS * DAY_S))[1] == pytest.approx(1050)
    assert book.bounds_kw(slot(book, NOON_S + (HISTORY_WINDOWS + 1) * DAY_S))[1] == pytest.approx(210)


def test_a_window_joined_late_is_the_slots_seen_and_those_left():
    book = ledger()
    book.record(interval(NOON_S + 3 * 3600, 300, 40, quality="partial"))
    book.record(interval(NOON_S + 3 * 3600 + 900, 400, 80))
    now = slot(book, NOON_S + 3 * 3600 + 1800)
    situation = charge_situation(book, now, 470)
    assert (situation.past, situation.problem.slots, situation.problem.capacity) == ((100,), 11, 490)
    assert book.spent_kwh(now) == 30


def test_saving_an_interval_again_does_not_spend_its_energy_twice():
    book = ledger()
    book.record(interval(NOON_S, 200, 40, quality="partial"))
    book.record(interval(NOON_S, 400, 80))
    assert book.spent_kwh(slot(book, NOON_S + 900)) == 20
