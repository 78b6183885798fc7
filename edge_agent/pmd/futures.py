"""The offline peaks along an ascending future, and the linear terms that attain them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.pmd.problem import Problem, yardstick

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Cuts(NamedTuple):
    """Lower bounds on the offline peak u after future slot `last` (0-based), one per element.

    u[last] >= weight * (x[first] + ... + x[last]) + constant
    """

    first: Indices
    last: Indices
    weight: Floats
    constant: Floats


class Futures:
    """The futures that can follow `seen`, in units of the upper demand bound.

    The unit keeps the solver's absolute tolerances meaningful for a site of any size.
    """

    def __init__(self, problem: Problem, seen: Sequence[float]) -> None:
        self.unit = problem.high or 1.0
        self.slots = problem.slots - len(seen)
        self.low = problem.low / self.unit
        self.high = problem.high / self.unit
        self.rate = problem.rate / self.unit
        self.peak_now = yardstick(problem, seen) / self.unit
        self._capacity = problem.capacity / self.unit
        # The offline peak never falls, so a demand already under it never counts again.
        past = np.array(seen, dtype=float) / self.unit
        self._past = past[past > self.peak_now]

    def peaks(self, future: Floats) -> tuple[Floats, Cuts]:
        """The offline peak after each slot of ascending `future`, and each slot's highest cut.

        In an ascending future the largest demands are the latest, so "the k largest" is a run
        of future slots, plus some past demands, plus perhaps the slots still to come at `low`.
        """
        length, rows = len(future), np.arange(len(future))
        values = np.concatenate([future[::-1], self._past, [self.low]])
        copies = np.ones((length, len(values)))
        copies[:, :length] = rows[::-1] <= rows[:, None]
        copies[:, -1] = self.slots - 1 - rows
        order = np.argsort(-values, kind="stable")
        copies, values = copies[:, order], values[order]

        counts = np.maximum(copies.cumsum(axis=1), 1.0)
        water = ((copies * values).cumsum(axis=1) - self._capacity) / counts
        best = water.argmax(axis=1)
        level, weight = water[rows, best], 1.0 / counts[rows, best]
        first = np.minimum(length - (order < length).cumsum()[best], rows + 1)

        rate_bound = future - self.rate > level
        level = np.where(rate_bound, future - self.rate, level)
        weight = np.where(rate_bound, 1.0, weight)
        first = np.where(rate_bound, rows, first)

        sums = np.concatenate([[0.0], future.cumsum()])
        constant = level - weight * (sums[1:] - sums[first])
        return np.maximum(level, self.peak_now), Cuts(first, rows, weight, constant)
