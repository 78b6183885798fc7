"""What the worst future needs from the store, and the least ratio that it can be held to.

Pursuing a ratio through a future x costs need = sum of [x_i - ratio * v_i]+, where v_i is the
offline peak after slot i. Sorting x upwards lowers every v_i, and slots that cost nothing can be
dropped, so the worst future is ascending and has some length n. Both searches run best-first over
n, and end only when each length is either solved or ruled out by a dual bound.

The offline peak is the largest of a few linear terms, so the printed programs' T x T discharge
variables can go. In an ascending future each term is a difference of two prefix sums, added as a
cut to one warm program. Dinkelbach's method replaces bisection, so the result is exact.

Bounds are the same for every slot. Bounds by hour would gain little in ratio, put several
times as many days outside them, and make the worst future no longer ascending.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from edge_agent.pmd.futures import Floats, Futures
from edge_agent.pmd.problem import Problem, SolverError
from edge_agent.pmd.program import WorstFutureProgram

TOLERANCE = 1e-9
"""Energies closer than this share of the upper demand bound count as equal."""

_CUT_TOLERANCE = 1e-11
_MAX_SOLVES_PER_SLOT = 200


class _Search:
    """The cuts found so far, and for each length an upper bound on its need."""

    def __init__(self, futures: Futures) -> None:
        self._futures = futures
        self._program = WorstFutureProgram(futures)
        self._bounds = np.full(futures.slots, np.inf)
        self._length = futures.slots
        self._solves_left = _MAX_SOLVES_PER_SLOT * futures.slots

    def guesses(self) -> list[tuple[Floats, Floats]]:
        """A few bad futures with their offline peaks. Their cuts spare the first solves."""
        futures, found = self._futures, []
        lowest = min(max(futures.low, futures.peak_now), futures.high)
        for first, last in ((futures.high, futures.high), (lowest, futures.high), (lowest, 1.5)):
            future = np.minimum(np.linspace(first, last, futures.slots), futures.high)
            peaks, cuts = futures.peaks(future)
            self._program.add(cuts, peaks > futures.peak_now)
            found.append((future, peaks))
        return found

    def next_future(self, ratio: float, limit: float) -> tuple[Floats, Floats] | None:
        """A candidate for needing more than `limit`, or None once no future can.

        `ratio` must not fall between calls, since the bounds are kept.
        """
        if self._bounds[self._length - 1] <= limit + TOLERANCE:
            self._length = int(self._bounds.argmax()) + 1
            if self._bounds[self._length - 1] <= limit + TOLERANCE:
                return None
        self._solves_left -= 1
        if self._solves_left < 0:
            raise SolverError("the search for the worst future did not converge")
        future, assumed_peaks, need_bounds = self._program.solve(self._length, ratio)
        self._bounds = np.minimum(self._bounds, need_bounds)
        peaks, cuts = self._futures.peaks(future)
        if not self._program.add(cuts, peaks > assumed_peaks + _CUT_TOLERANCE):
            self._bounds[self._length - 1] = (future - ratio * peaks).sum()
        return future, peaks


def least_ratio(problem: Problem, seen: Sequence[float], energy_left: float, pending: float = 0.0) -> float:
    """The least ratio, from 1 up, that `energy_left` can keep in every future after `seen`.

    `pending` is the demand of the last seen slot if its discharge is still to be made.
    Each bad future raises the ratio to where that future just empties the store (Dinkelbach's
    method), so the result is exact. It is infinite only if the offline peak can stay zero while
    the store runs out.
    """
    futures = Futures(problem, seen)
    budget, pending = energy_left / futures.unit, pending / futures.unit

    def emptying_ratio(future: Floats, peaks: Floats) -> float:
        return _emptying_ratio(np.append(future, pending), np.append(peaks, futures.peak_now), budget)

    if futures.slots == 0:
        return emptying_ratio(np.empty(0), np.empty(0))
    search = _Search(futures)
    ratio = max(emptying_ratio(*guess) for guess in search.guesses())
    while math.isfinite(ratio):
        candidate = search.next_future(ratio, budget - max(pending - ratio * futures.peak_now, 0.0))
        if candidate is None:
            break
        ratio = max(ratio, emptying_ratio(*candidate))
    return ratio


def worst_need(problem: Problem, seen: Sequence[float], ratio: float) -> float:
    """The most energy that keeping a finite `ratio` can take in the slots after `seen`."""
    futures = Futures(problem, seen)
    if futures.slots == 0:
        return 0.0

    def need(future: Floats, peaks: Floats) -> float:
        return float(np.maximum(future - ratio * peaks, 0.0).sum())

    search = _Search(futures)
    worst = max(need(*guess) for guess in search.guesses())
    while (candidate := search.next_future(ratio, worst)) is not None:
        worst = max(worst, need(*candidate))
    return worst * futures.unit


def _emptying_ratio(demands: Floats, peaks: Floats, budget: float) -> float:
    """The least ratio, from 1 up, with sum of [demands - ratio * peaks]+ <= budget."""
    order = np.argsort(-np.arctan2(demands, peaks))  # By demand / peak, safe at zero.
    excess = demands[order].cumsum() - budget
    short = excess > TOLERANCE / 2
    if not short.any():
        return 1.0
    with np.errstate(divide="ignore", over="ignore"):
        return max(1.0, float((excess[short] / peaks[order].cumsum()[short]).max()))
