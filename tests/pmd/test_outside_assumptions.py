import math
from dataclasses import replace

import pytest

from edge_agent.pmd import Problem, offline_peak, optimal_ratio, pursuit_step, reference, step
from tests.pmd.windows import grid_peak, play

SITE = Problem(slots=6, capacity=60, rate=40, low=50, high=100)
IDLING = Problem(slots=6, capacity=60, rate=math.inf, low=0, high=100)


def discharges(decisions):
    return [decision.discharge for decision in decisions]


def test_export_and_zero_demand_take_nothing_and_keep_the_guarantee():
    decisions = play(replace(IDLING, low=-40), [-30, 0, -5, 0, 0, 0])
    assert discharges(decisions) == [0] * 6
    assert all(d.within_bounds and math.isfinite(d.ratio) for d in decisions)
    assert offline_peak(IDLING, [-30, 0, -5]) == 0


def test_a_site_that_never_imports_has_ratio_one():
    assert optimal_ratio(Problem(4, 10, 5, -20, -1)) == 1


def test_a_floor_saves_the_store_from_being_spent_on_base_load():
    day = [15, 15, 15, 15, 15, 70]
    assert grid_peak(day, play(IDLING, day)) == pytest.approx(70)
    assert grid_peak(day, play(replace(IDLING, floor=15), day)) == pytest.approx(15)


def test_the_ratio_is_infinite_only_when_hindsight_can_be_zero_under_an_earlier_peak():
    decision = step(IDLING, [30], [], prior_peak=20)
    assert (decision.discharge, decision.ratio) == (10, math.inf)
    assert math.isfinite(step(replace(IDLING, floor=5), [30], [], prior_peak=20).ratio)


def test_a_store_that_the_rate_limit_cannot_empty_matches_hindsight():
    problem, day = replace(SITE, rate=5), [60, 70, 80, 90, 100, 100]
    assert optimal_ratio(problem) == 1
    assert grid_peak(day, play(problem, day)) == offline_peak(problem, day) == 95


def test_a_huge_store_covers_the_load_and_does_not_export():
    day = [10, 100, 0, 55, 100, 3]
    assert discharges(play(replace(IDLING, capacity=1e9), day)) == day


def test_a_tiny_store_still_shaves():
    problem, day = replace(SITE, capacity=0.01), [50, 50, 50, 50, 50, 100]
    assert 99.99 <= grid_peak(day, play(problem, day)) < 99.993


def test_demand_outside_the_bounds_lapses_the_guarantee_and_is_still_shaved():
    decisions = play(SITE, [60, 140, 70])
    assert [d.within_bounds for d in decisions] == [True, False, False]
    assert decisions[1].discharge > 0
    assert not step(SITE, [10], []).within_bounds


def test_an_earlier_peak_above_the_bounds_needs_no_energy():
    assert discharges(play(SITE, [100] * 6, prior_peak=130)) == [0] * 6


def test_an_overspent_store_gives_nothing():
    assert step(SITE, [100, 100, 100], [40, 40]).discharge == 0


def test_depleting_empties_the_store_where_the_plain_rule_does_not():
    day = [100, 50, 50, 50, 50, 50]
    assert sum(discharges(play(SITE, day))) < 45
    assert sum(discharges(play(SITE, day, deplete=True))) == pytest.approx(60)


def test_depleting_respects_the_rate_limit():
    assert discharges(play(replace(SITE, rate=5), [60] * 6, deplete=True)) == pytest.approx([5] * 6)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: replace(SITE, slots=0), "slots"),
        (lambda: replace(SITE, capacity=-1), "capacity"),
        (lambda: replace(SITE, rate=math.nan), "rate"),
        (lambda: replace(SITE, high=math.inf), "finite"),
        (lambda: replace(SITE, low=200), "above high"),
        (lambda: step(SITE, [], []), "one discharge for each earlier slot"),
        (lambda: step(SITE, [60, 60], []), "one discharge for each earlier slot"),
        (lambda: step(SITE, [60] * 7, [0] * 6), "window of 6 slots"),
        (lambda: step(SITE, [math.nan], []), "finite"),
        (lambda: pursuit_step(SITE, [60], [], ratio=0.9), "at least 1"),
        (lambda: reference.step(IDLING, [5], []), "positive floor"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
