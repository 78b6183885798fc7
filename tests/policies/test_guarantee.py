import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.accounts.ratings import StorageRating
from edge_agent.policies.guarantee import period_ratio, worst_peak_kwh
from edge_agent.policies.registry import planner_named
from edge_agent.policies.situations import FLOOR_SHARE, charge_situation
from tests.rig import DAY_S, NOON_S, interval, ledger


@pytest.mark.parametrize("name", ["anytime", "anytime-depleting", "pursuit"])
@settings(max_examples=40)
@given(
    low_kw=st.sampled_from([0, 100, 400]),
    store=st.builds(StorageRating, st.sampled_from([20, 150, 900]), st.sampled_from([10, 80, 400])),
    days=st.lists(st.lists(st.floats(0, 1), min_size=4, max_size=4), min_size=1, max_size=3),
)
def test_every_ratio_shown_in_a_window_holds_for_the_period_when_it_closes(name, low_kw, store, days):
    book, policy = ledger("12:00-13:00", store, (low_kw, 600)), planner_named(name).policy
    best_kwh = FLOOR_SHARE * 600 / 4
    for day, shares in enumerate(days):
        loads_kw, shown, worst = [low_kw + share * (600 - low_kw) for share in shares], [], []
        for number, load_kw in enumerate(loads_kw):
            slot = book.charge.slot_at(NOON_S + day * DAY_S + number * 900)
            situation = charge_situation(book, slot, max(store.usable_kwh - book.spent_kwh(slot), 0))
            shown.append(period_ratio(book, slot, situation, policy.ratio(situation)))
            worst.append(worst_peak_kwh(book, slot, situation, policy.ratio(situation)))
            discharge_kwh = situation.discharge(load_kw / 4, policy.level(situation, load_kw / 4))
            book.record(interval(slot.start_s, load_kw, 4 * discharge_kwh))
        best_kwh = max(best_kwh, book.hindsight_kwh(tuple(kw / 4 for kw in loads_kw)))
        assert book.peak_kwh(slot) <= min(shown) * best_kwh + 1e-5
        assert book.peak_kwh(slot) <= min(worst) + 1e-5


def test_the_worst_peak_shown_for_the_last_interval_is_reached_at_the_upper_bound():
    book, policy = ledger("12:00-13:00", StorageRating(300, 100), (400, 600)), planner_named("anytime").policy
    for number, load_kw in enumerate([420, 450, 500, 600]):
        slot = book.charge.slot_at(NOON_S + number * 900)
        situation = charge_situation(book, slot, book.store.usable_kwh - book.spent_kwh(slot))
        worst_kwh = worst_peak_kwh(book, slot, situation, policy.ratio(situation))
        discharge_kwh = situation.discharge(load_kw / 4, policy.level(situation, load_kw / 4))
        book.record(interval(slot.start_s, load_kw, 4 * discharge_kwh))
    assert book.peak_kwh(slot) == pytest.approx(worst_kwh, rel=1e-4)
    assert 4 * worst_kwh < 550


def test_a_window_of_very_many_intervals_is_shaved_in_blocks_without_a_ratio():
    book, policy = ledger("12:00-18:00", minutes=1), planner_named("anytime").policy
    fine = charge_situation(book, book.charge.slot_at(NOON_S), 500)
    quarters = ledger(minutes=4)
    coarse = charge_situation(quarters, quarters.charge.slot_at(NOON_S), 500)
    assert policy.ratio(fine) is None
    assert policy.level(fine, 500 / 60) * 60 == pytest.approx(policy.level(coarse, 500 / 15) * 15)
    assert policy.level(fine, 500 / 60) * 60 < 450
