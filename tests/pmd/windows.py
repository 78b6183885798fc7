"""Random problems, and ways to play a window to its end."""

import math

import numpy as np
from hypothesis import strategies as st

from edge_agent.pmd import Problem, offline_peak, step
from edge_agent.pmd.problem import yardstick


@st.composite
def problems(draw, max_slots=8):
    """Inside and outside the paper's assumptions, from a tiny store to a huge one."""
    slots = draw(st.integers(1, max_slots))
    high = draw(st.sampled_from([0.02, 7.0, 600.0, 40_000.0]))
    low = high * draw(st.sampled_from([0, 0, 0.05, 0.3, 0.5, 0.9, 1]))
    capacity = high * slots * draw(st.sampled_from([0, 1e-5, 0.01, 0.1, 0.25, 0.4, 0.7, 1, 50]))
    rate = high * draw(st.sampled_from([math.inf, math.inf, 1e-4, 0.1, 0.35, 0.8]))
    return Problem(slots, capacity, rate, low, high, high * draw(st.sampled_from([0, 0, 0.05, 0.4])))


@st.composite
def windows(draw, max_slots=8):
    """A problem and demands within its bounds: as drawn, or ascending, which is the hard order."""
    problem = draw(problems(max_slots))
    shares = draw(st.lists(st.integers(0, 100), min_size=problem.slots, max_size=problem.slots))
    if draw(st.booleans()):
        shares.sort()
    span = problem.high - problem.low
    return problem, [min(problem.low + span * share / 100, problem.high) for share in shares]


def random_window(seed, slots):
    """A window whose offline peak is always positive, as the reference solver needs."""
    rng = np.random.default_rng(seed)
    low = rng.choice([0.0, rng.uniform(10, 80)])
    capacity = rng.uniform(0.03, 0.5) * 100 * slots
    floor = 0.0 if capacity < slots * low else rng.uniform(3, 25)
    problem = Problem(slots, capacity, rng.choice([math.inf, rng.uniform(10, 70)]), low, 100.0, floor)
    return problem, rng.uniform(low, 100, slots).tolist()


def play(problem, demands, decide=step, **options):
    decisions = []
    for slot in range(len(demands)):
        earlier = [decision.discharge for decision in decisions]
        decisions.append(decide(problem, demands[: slot + 1], earlier, **options))
    return decisions


def grid_peak(demands, decisions):
    return max(demand - decision.discharge for demand, decision in zip(demands, decisions, strict=True))


def hindsight(problem, demands):
    return max(offline_peak(problem, demands), problem.floor)


def pursuit_need(problem, demands, ratio, start=0):
    """The energy that pCR-PMD(ratio) asks for from slot `start`, straight from its definition."""
    slots = range(start, len(demands))
    return sum(max(demands[t] - ratio * yardstick(problem, demands[: t + 1]), 0) for t in slots)
