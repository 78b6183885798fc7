import math
import re
from pathlib import Path

import pytest

from edge_agent.pmd import Problem, offline_discharges, offline_peak, optimal_ratio, pursuit_step, reference
from tests.pmd.windows import grid_peak, play

EXAMPLE = Problem(slots=10, capacity=630, rate=math.inf, low=300, high=600)
WORST_DAY = [379.5, 411, 411, 442.5, 442.5, 600, 600, 600, 600, 600]
WORST_DAY_DISCHARGES = [56.10, 72.94, 58.28, 70.97, 52.16, 147.47, 98.95, 57.36, 15.77, 0]


@pytest.mark.parametrize("solver", [optimal_ratio, reference.optimal_ratio])
def test_optimal_ratio_of_the_example(solver):
    assert solver(EXAMPLE) == pytest.approx(1.32029, abs=5e-6)


def test_offline_optimum_of_the_example():
    assert offline_peak(EXAMPLE, WORST_DAY) == pytest.approx(474)
    assert offline_discharges(EXAMPLE, WORST_DAY) == pytest.approx([0] * 5 + [126] * 5)


def test_pursuit_discharges_of_the_example():
    decisions = play(EXAMPLE, WORST_DAY, pursuit_step, ratio=optimal_ratio(EXAMPLE))
    assert [d.discharge for d in decisions] == pytest.approx(WORST_DAY_DISCHARGES, abs=0.006)


def test_anytime_can_do_no_better_than_pursuit_on_the_worst_day():
    decisions = play(EXAMPLE, WORST_DAY)
    assert [d.discharge for d in decisions] == pytest.approx(WORST_DAY_DISCHARGES, abs=0.006)
    assert [d.ratio for d in decisions[:9]] == pytest.approx([1.32029] * 9, abs=5e-6)


def test_anytime_beats_pursuit_on_an_easier_day():
    day = [320, 350, 400, 520, 560, 420, 380, 340, 310, 300]
    pursuit = play(EXAMPLE, day, pursuit_step, ratio=optimal_ratio(EXAMPLE))
    anytime = play(EXAMPLE, day)
    assert grid_peak(day, anytime) < grid_peak(day, pursuit) - 1
    assert anytime[-1].ratio < pursuit[-1].ratio - 0.01


@pytest.mark.parametrize(
    ("share", "ratio"), [(0.1, 1.3728), (0.2, 1.4618), (0.3, 1.6027), (0.4, 1.7946), (0.5, 2.0776)]
)
def test_ratios_of_the_papers_charging_station(share, ratio):
    problem = Problem(20, share * 13_083, math.inf, 442.91, 1020.10)
    assert optimal_ratio(problem) == pytest.approx(ratio, abs=5e-5)


def test_the_manuals_example_runs():
    manual = (Path(__file__).parents[2] / "docs" / "algorithm.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], names)
    assert names["problem"] == EXAMPLE
