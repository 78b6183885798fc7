import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.pmd import optimal_ratio, pursuit_step, step
from edge_agent.pmd.futures import Futures
from edge_agent.pmd.program import WorstFutureProgram
from tests.pmd.windows import grid_peak, hindsight, play, problems, pursuit_need, random_window, windows


def assert_within_limits(problem, demands, decisions):
    assert math.fsum(d.discharge for d in decisions) <= problem.capacity * (1 + 1e-12)
    for demand, decision in zip(demands, decisions, strict=True):
        assert 0 <= decision.discharge <= min(problem.rate, max(demand, 0))
        assert decision.ratio >= 1


def assert_ratio_kept(problem, demands, decisions, prior_peak=0.0):
    peak, best = max(grid_peak(demands, decisions), prior_peak), hindsight(problem, demands)
    for decision in decisions:
        assert decision.ratio == math.inf or peak <= decision.ratio * best + 1e-6 * problem.high
    for earlier, later in itertools.pairwise(decisions):
        assert later.ratio <= earlier.ratio * (1 + 1e-6)


def worst_day(problem):
    """The demands that make pCR-PMD spend the most at the optimal ratio."""
    ratio, futures = optimal_ratio(problem), Futures(problem, [])
    program, days = WorstFutureProgram(futures), []
    for length in range(1, problem.slots + 1):
        while True:
            future, assumed, _ = program.solve(length, ratio)
            peaks, cuts = futures.peaks(future)
            if not program.add(cuts, peaks > assumed + 1e-11):
                break
        day = np.clip(future * futures.unit, problem.low, problem.high).tolist()
        days.append(day + [problem.low] * (problem.slots - length))
    return max(days, key=lambda day: pursuit_need(problem, day, ratio))


@settings(max_examples=300)
@given(windows(), st.booleans())
def test_limits_hold_and_the_ratio_is_kept_and_never_rises(window, deplete):
    problem, demands = window
    decisions = play(problem, demands, deplete=deplete)
    assert_within_limits(problem, demands, decisions)
    assert_ratio_kept(problem, demands, decisions)
    assert decisions[0].ratio <= optimal_ratio(problem) * (1 + 1e-6)
    assert all(decision.within_bounds for decision in decisions)


@settings(max_examples=200)
@given(windows(), st.sampled_from([0.2, 0.6, 0.95, 1.5]), st.booleans())
def test_the_monthly_rule_keeps_its_ratio(window, share, deplete):
    problem, demands = window
    prior_peak = share * problem.high
    decisions = play(problem, demands, prior_peak=prior_peak, deplete=deplete)
    assert_within_limits(problem, demands, decisions)
    assert_ratio_kept(problem, demands, decisions, prior_peak)
    if not deplete:
        assert all(d.discharge <= max(x - prior_peak, 0) for x, d in zip(demands, decisions, strict=True))


@settings(max_examples=150)
@given(windows())
def test_pursuit_at_the_optimal_ratio_never_runs_out(window):
    problem, demands = window
    ratio = optimal_ratio(problem)
    assert pursuit_need(problem, demands, ratio) <= problem.capacity + 1e-7 * problem.high
    assert_ratio_kept(problem, demands, play(problem, demands, pursuit_step, ratio=ratio))


@pytest.mark.parametrize("seed", range(30))
def test_the_worst_day_empties_the_store_and_attains_the_ratio(seed):
    problem, _ = random_window(seed, slots=6 + seed)
    ratio, day = optimal_ratio(problem), worst_day(problem)
    decisions = play(problem, day)
    assert_within_limits(problem, day, decisions)
    assert_ratio_kept(problem, day, decisions)
    assert grid_peak(day, decisions) == pytest.approx(ratio * hindsight(problem, day), rel=1e-6)
    if ratio > 1:
        assert sum(d.discharge for d in decisions) == pytest.approx(problem.capacity, rel=1e-5)
        assert pursuit_need(problem, day, ratio * 0.999) > problem.capacity


@settings(max_examples=200)
@given(problems(), st.data(), st.booleans())
def test_limits_hold_for_any_demand_at_all(problem, data, deplete):
    shares = data.draw(st.lists(st.floats(-3, 5), min_size=problem.slots, max_size=problem.slots))
    demands = [share * problem.high for share in shares]
    assert_within_limits(problem, demands, play(problem, demands, deplete=deplete))
    assert_within_limits(problem, demands, play(problem, demands, pursuit_step, ratio=1.0))


@settings(max_examples=100)
@given(windows(), st.sampled_from([0, 0.3, 0.9]))
def test_with_less_energy_than_planned_the_worse_ratio_is_kept(window, share):
    problem, demands = window
    left, decisions = share * problem.capacity, []
    for slot in range(1, problem.slots + 1):
        decisions.append(step(problem, demands[:slot], [d.discharge for d in decisions], energy_left=left))
        assert decisions[-1].discharge <= left
        left -= decisions[-1].discharge
    assert_ratio_kept(problem, demands, decisions)
