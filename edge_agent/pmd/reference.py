"""The paper's programs as printed, solved by scipy with bisection. Slow; it checks the fast path.

Departures from the text, each needed for the programs to be feasible or the result to be legal:
the offline discharges sum to at most c; offline peaks are at least the floor; the bisection starts
no lower than 1, returns its feasible end, and skips the future once the incurred peak has passed
the upper bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array, csr_array

from edge_agent.pmd.online import Decision, Position, locate
from edge_agent.pmd.problem import Problem, SolverError, widened, yardstick

_Row = tuple[dict[int, float], float]
_Bounds = list[tuple[float, float | None]]


def optimal_ratio(problem: Problem) -> float:
    """The greatest CR-Compute([t]) for t above floor(c / high), and at least 1 (Theorem 2)."""
    problem = widened(problem, [])
    if problem.high == 0:
        return 1.0
    lengths = range(math.floor(problem.capacity / problem.high) + 1, problem.slots + 1)
    return max([1.0, *(_cr_compute(problem, length) for length in lengths)])


def step(
    problem: Problem,
    demands: Sequence[float],
    discharges: Sequence[float],
    prior_peak: float = 0.0,
    *,
    previous_ratio: float | None = None,
    tolerance: float = 1e-4,
) -> Decision:
    """Algorithms 2 and 3. `previous_ratio` is the bisection's upper end, and is found if not given."""
    position = locate(problem, demands, discharges, prior_peak)
    offline = yardstick(position.problem, position.seen)
    if offline <= 0:
        raise ValueError("the paper's bisection divides by the offline peak, here zero: set a positive floor")

    def feasible(ratio: float) -> bool:
        return _greatest_aocr_thr(position, ratio, offline) <= position.energy_left + 1e-9 * problem.high

    lower = max(1.0, position.incurred_peak / offline)
    if feasible(lower):
        return position.decide(lower * offline, lower)
    upper = previous_ratio or 0.0
    if upper <= lower or not position.within_bounds:
        upper = position.problem.high / offline  # Nothing is discharged at this ratio.
    while upper - lower >= tolerance:
        middle = (lower + upper) / 2
        lower, upper = (lower, middle) if feasible(middle) else (middle, upper)
    return position.decide(upper * offline, upper)


def _cr_compute(problem: Problem, length: int) -> float:
    """CR-Compute([length]), made linear by Charnes and Cooper's change of variables."""
    rows, bounds = _offline_constraints(problem, [], length)
    scale = len(bounds)  # The new variable that multiplies every constant.
    scaled: list[_Row] = [({**terms, scale: -limit}, 0.0) for terms, limit in rows]
    for column, (lower, upper) in enumerate(bounds):
        if lower > 0:
            scaled.append(({column: -1.0, scale: lower}, 0.0))
        if upper is not None:
            scaled.append(({column: 1.0, scale: -upper}, 0.0))
    scaled.append((dict.fromkeys(range(length, 2 * length), 1.0), 1.0))
    gains = dict.fromkeys(range(length), 1.0) | {scale: -problem.capacity}
    return _maximise(gains, scaled, [(0.0, None)] * (scale + 1))


def _greatest_aocr_thr(position: Position, ratio: float, offline: float) -> float:
    problem, seen, peak = position.problem, position.seen, position.incurred_peak
    now = max(seen[-1] - max(ratio * offline, peak), 0.0)
    future = 0.0
    if peak < problem.high:
        for length in range(1, problem.slots - len(seen) + 1):
            rows, bounds = _offline_constraints(problem, seen, length)
            bounds[:length] = [(max(problem.low, peak), problem.high)] * length
            bounds[length : 2 * length] = [(max(problem.floor, peak / ratio), None)] * length
            gains = dict.fromkeys(range(length), 1.0) | dict.fromkeys(range(length, 2 * length), -ratio)
            future = max(future, _maximise(gains, rows, bounds))
    return now + future


def _offline_constraints(problem: Problem, seen: Sequence[float], length: int) -> tuple[list[_Row], _Bounds]:
    """One offline problem for each of the next `length` slots. Columns: x_i, u_i, then delta_ij."""
    slots, known = problem.slots, len(seen)
    rows: list[_Row] = []
    for i in range(length):
        peak, deltas = length + i, 2 * length + i * slots
        rows.append((dict.fromkeys(range(deltas, deltas + slots), 1.0), problem.capacity))
        for j in range(slots):
            terms = {deltas + j: -1.0, peak: -1.0}
            if j < known:
                rows.append((terms, -seen[j]))
            elif j - known <= i:
                rows.append(({**terms, j - known: 1.0}, 0.0))
            else:
                rows.append((terms, -problem.low))
    bounds: _Bounds = [(problem.low, problem.high)] * length
    bounds += [(problem.floor, None)] * length
    bounds += [(0.0, problem.rate if math.isfinite(problem.rate) else None)] * (length * slots)
    return rows, bounds


def _maximise(gains: dict[int, float], rows: list[_Row], bounds: _Bounds) -> float:
    costs = np.zeros(len(bounds))
    costs[list(gains)] = [-gain for gain in gains.values()]
    matrix: Any = _matrix(rows, len(bounds))  # The stubs omit that linprog takes a sparse one.
    result = linprog(costs, A_ub=matrix, b_ub=[limit for _, limit in rows], bounds=bounds)
    if result.fun is None or not result.success:
        raise SolverError(f"scipy stopped with {result.message!r}")
    return -float(result.fun)


def _matrix(rows: list[_Row], columns: int) -> csr_array[np.float64]:
    values = np.array([value for terms, _ in rows for value in terms.values()], dtype=np.float64)
    row_index = np.repeat(np.arange(len(rows)), [len(terms) for terms, _ in rows])
    column_index = np.array([column for terms, _ in rows for column in terms])
    return coo_array((values, (row_index, column_index)), shape=(len(rows), columns)).tocsr()
