"""What demand bounds for each hour would gain, and what they would break. The agent does not use them.

Usage: bounds_by_hour.py FOLDER, where FOLDER holds the public traces. Ratios are for six hourly slots,
and a store of a quarter of the peak for two hours. With equal bounds they are exact. By hour they are by
brute force on a grid, so the true ones are at least as high.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

from edge_agent.accounts.ledger import BOUNDS_MARGIN, HISTORY_WINDOWS
from edge_agent.pmd import Problem, optimal_ratio
from edge_agent.policies.posing import FLOOR_SHARE
from edge_agent.study.trace import Trace

WINDOWS = {"steel_korea": 12, "acn_jpl": 6, "aew_pv_net": 6, "epfl_dcfc": 12}
HOURS, STEPS = 6, 7


def least_ratios(low, high, capacity, rate):
    """Over every future on the grid, and over those alone that ascend, which is all that the fast solver tries."""
    futures = np.array(list(itertools.product(*np.linspace(low, high, STEPS, axis=1))))
    padded = np.where(np.tri(HOURS, dtype=bool), futures[:, None], low)
    ranked = -np.sort(-padded, axis=2)
    water = ((ranked.cumsum(axis=2) - capacity) / np.arange(1, HOURS + 1)).max(axis=2)
    offline = np.maximum(np.maximum(water, ranked[:, :, 0] - rate), FLOOR_SHARE * high.max())
    ascends = np.logical_and.accumulate(np.diff(futures, prepend=0) >= 0, axis=1)

    def least(counted):
        ratios = np.arange(1, 20, 0.01)
        return next(r for r in ratios if ((futures - r * offline).clip(min=0) * counted).sum(axis=1).max() <= capacity)

    return least(True), least(ascends)


def learned(days_kw, axis):
    low_kw, high_kw = days_kw.min(axis=axis) * (1 - BOUNDS_MARGIN), days_kw.max(axis=axis) * (1 + BOUNDS_MARGIN)
    return np.full(HOURS, low_kw), np.full(HOURS, high_kw)


def main():
    print(f"{'':14}{'ratio':>16}{'ascending only':>16}{'days outside':>16}   (equal bounds / by hour)")
    for name, first_hour in WINDOWS.items():
        trace = Trace.read(Path(sys.argv[1]) / f"{name}.csv")
        days_kw = (
            trace.kw[: len(trace.kw) // 96 * 96].clip(min=0).reshape(-1, 24, 4)[:, first_hour : first_hour + HOURS]
        )
        cells = []
        for axis in (None, (0, 2)):
            outside = []
            for day in range(HISTORY_WINDOWS, len(days_kw)):
                low_kw, high_kw = learned(days_kw[day - HISTORY_WINDOWS : day], axis)
                outside.append((days_kw[day].T.clip(low_kw, high_kw) != days_kw[day].T).any())
            ratios = least_ratios(low_kw, high_kw, days_kw.max() / 2, days_kw.max() / 4)
            if axis is None:
                problem = Problem(
                    HOURS, days_kw.max() / 2, days_kw.max() / 4, low_kw[0], high_kw[0], FLOOR_SHARE * high_kw[0]
                )
                ratios = (optimal_ratio(problem),) * 2
            cells.append([*(f"{ratio:.2f}" for ratio in ratios), f"{np.mean(outside):.0%}"])
        print(f"{name:14}" + "".join(f"{' / '.join(pair):>16}" for pair in zip(*cells, strict=True)))


if __name__ == "__main__":
    main()
