"""The linear program for the worst future of a given length, kept warm between solves."""

from __future__ import annotations

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from edge_agent.pmd.futures import Cuts, Floats, Futures, Indices
from edge_agent.pmd.problem import SolverError

_INFINITY = highspy.kHighsInf
_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "threads": 1,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "simplex_iteration_limit": 200_000,
}


def require_added(status: highspy.HighsStatus) -> None:
    """HiGHS adds nothing if one entry is bad, and would then solve what is left as if it were the whole."""
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused part of a linear program")


class Relaxation(NamedTuple):
    """One solve: its future, the offline peaks that it assumed, and a bound for every length."""

    future: Floats
    assumed_peaks: Floats
    need_bounds: Floats


class WorstFutureProgram:
    """Maximise sum(x[i] - ratio * u[i]) over the first n slots of an ascending future x.

    The columns are the prefix sums S[0..m] of x, with S[0] = 0, and then the offline peaks
    u[0..m-1]. Each row has three entries. Cuts hold for every length and ratio, so only the
    costs change between solves and the basis stays useful.
    """

    def __init__(self, futures: Futures) -> None:
        self._futures = futures
        self._slots = slots = futures.slots
        self._triangle = np.tri(slots)
        self._columns = np.arange(2 * slots + 1, dtype=np.int32)
        self._known: set[tuple[int, int, float]] = set()
        self._cuts = Cuts(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0))
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)

        counts = np.arange(slots + 1)
        added = self._highs.addVars(
            len(self._columns),
            np.concatenate([counts * futures.low, np.full(slots, futures.peak_now)]),
            np.concatenate([counts * futures.high, np.full(slots, _INFINITY)]),
        )
        require_added(added)
        # x[i+1] >= x[i], closed by high >= x[m-1].
        inner = counts[1:-1]
        self._add_rows([inner - 1, inner, inner + 1], [1.0, -2.0, 1.0], np.zeros(slots - 1))
        last_two = np.array([slots - 1, slots], np.int32)
        require_added(self._highs.addRow(-futures.high, _INFINITY, 2, last_two, np.array([1.0, -1.0])))

    def add(self, cuts: Cuts, wanted: NDArray[np.bool_]) -> bool:
        """Add the `wanted` cuts that are new, and say whether there were any."""
        fresh = []
        keys = zip(cuts.first.tolist(), cuts.last.tolist(), cuts.weight.tolist(), strict=True)
        for index, (key, want) in enumerate(zip(keys, wanted.tolist(), strict=True)):
            if want and key[0] <= key[1] and key not in self._known:
                self._known.add(key)
                fresh.append(index)
        if not fresh:
            return False
        new = Cuts._make(field[fresh] for field in cuts)
        self._add_rows(
            [new.first, new.last + 1, new.last + self._slots + 1],
            [new.weight, -new.weight, 1.0],
            new.constant,
        )
        self._cuts = Cuts._make(np.concatenate(pair) for pair in zip(self._cuts, new, strict=True))
        return True

    def solve(self, length: int, ratio: float) -> Relaxation:
        """The worst future of `length` slots under the cuts so far."""
        peak_columns = slice(self._slots + 1, self._slots + 1 + length)
        costs = np.zeros(len(self._columns))
        costs[length] = -1.0 / ratio
        costs[peak_columns] = 1.0
        self._highs.changeColsCost(len(costs), self._columns, costs)
        if not self._run():
            self._highs.clearSolver()  # An ill-conditioned warm basis is the usual cause.
            if not self._run():
                status = self._highs.modelStatusToString(self._highs.getModelStatus())
                raise SolverError(f"HiGHS stopped with {status!r}")
        solution = self._highs.getSolution()
        values = np.array(solution.col_value)
        future = np.maximum.accumulate(values[1 : length + 1] - values[:length])
        return Relaxation(
            future.clip(self._futures.low, self._futures.high),
            values[peak_columns],
            self._need_bounds(np.array(solution.row_dual[self._slots :]), ratio),
        )

    def _run(self) -> bool:
        self._highs.run()
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _need_bounds(self, duals: Floats, ratio: float) -> Floats:
        """An upper bound on the worst need of every length 1..m, from one solve's duals.

        Any convex mix of a slot's cuts lies under its offline peak. Put in the peak's place, it
        leaves a linear function of x, whose maximum over ascending futures is at some
        (low, ..., low, high, ..., high). The duals are such a mix, and are close to the best one
        for other lengths too, so most lengths never need a solve of their own.
        """
        cuts, slots, futures = self._cuts, self._slots, self._futures
        duals = np.maximum(duals, 0.0)
        share = np.bincount(cuts.last, duals, slots)
        mix = duals / np.maximum(share, 1.0)[cuts.last]
        unshared = 1.0 - np.minimum(share, 1.0)
        constants = np.bincount(cuts.last, mix * cuts.constant, slots) + unshared * futures.peak_now

        starts = np.bincount(cuts.last * slots + cuts.first, mix * cuts.weight, slots * slots)
        weights = starts.reshape(slots, slots).cumsum(axis=1) * self._triangle
        gains = self._triangle - ratio * weights.cumsum(axis=0)  # [length - 1, slot]
        tails = gains[:, ::-1].cumsum(axis=1)
        best_tail = np.maximum(tails.max(axis=1), 0.0)
        linear_part = futures.low * tails[:, -1] + (futures.high - futures.low) * best_tail
        bounds: Floats = linear_part - ratio * constants.cumsum()
        return bounds

    def _add_rows(self, columns: list[Indices], values: list[Floats | float], lower: Floats) -> None:
        count = len(lower)
        index, value = np.empty((count, 3), np.int32), np.empty((count, 3))
        for position in range(3):
            index[:, position] = columns[position]
            value[:, position] = values[position]
        starts = np.arange(0, 3 * count, 3, dtype=np.int32)
        upper = np.full(count, _INFINITY)
        require_added(self._highs.addRows(count, lower, upper, 3 * count, starts, index.ravel(), value.ravel()))
