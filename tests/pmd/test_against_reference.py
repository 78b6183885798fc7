import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from edge_agent.pmd import offline_peak, optimal_ratio, reference, step
from edge_agent.pmd.worst_case import worst_need
from tests.pmd.windows import pursuit_need, random_window


@pytest.mark.parametrize("seed", range(25))
def test_optimal_ratio_matches_the_printed_program(seed):
    problem, _ = random_window(seed, slots=2 + seed % 14)
    assert optimal_ratio(problem) == pytest.approx(reference.optimal_ratio(problem), rel=1e-6)


@pytest.mark.parametrize("seed", range(18))
def test_every_step_matches_the_printed_bisection(seed):
    problem, demands = random_window(seed, slots=3 + seed % 5)
    prior_peak = [0.0, 45.0, 120.0][seed % 3]
    discharges = []
    for slot in range(1, problem.slots + 1):
        fast = step(problem, demands[:slot], discharges, prior_peak)
        printed = reference.step(problem, demands[:slot], discharges, prior_peak, tolerance=1e-5)
        assert fast.ratio == pytest.approx(printed.ratio, abs=2e-5)
        assert fast.discharge == pytest.approx(printed.discharge, abs=2e-3)
        discharges.append(fast.discharge)


@pytest.mark.parametrize("seed", range(20))
def test_offline_peak_matches_its_linear_program(seed):
    problem, demands = random_window(seed, slots=12)
    shaved = np.hstack([-np.eye(12), -np.ones((12, 1))])
    result = linprog(
        [0] * 12 + [1],
        A_ub=np.vstack([shaved, [1] * 12 + [0]]),
        b_ub=[-demand for demand in demands] + [problem.capacity],
        bounds=[(0, min(problem.rate, demand)) for demand in demands] + [(None, None)],
    )
    assert offline_peak(problem, demands) == pytest.approx(result.fun, abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_worst_need_is_just_above_a_brute_force_over_futures_in_any_order(seed):
    problem, demands = random_window(seed, slots=4)
    ratio, points = 1.1, 21
    futures = itertools.product(np.linspace(problem.low, problem.high, points), repeat=3)
    brute = max(pursuit_need(problem, [demands[0], *future], ratio, start=1) for future in futures)
    spacing = (problem.high - problem.low) / (points - 1)
    assert brute - 1e-7 <= worst_need(problem, demands[:1], ratio) <= brute + 1.5 * spacing
