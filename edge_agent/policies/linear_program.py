"""A linear program, built from columns and rows of arrays."""

from __future__ import annotations

import threading
from collections.abc import Sequence

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge_agent.accounts.storage_model import Floats
from edge_agent.pmd import SolverError
from edge_agent.pmd.program import require_added

Indices = NDArray[np.intp]

_THREAD = threading.local()


class Program:
    """It is gathered in lists and handed over once, since each call into HiGHS costs more than a small solve."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._row_bounds: list[Floats] = []
        self._indices: list[Indices] = []
        self._values: list[Floats] = []
        self._count = 0

    def columns(self, count: int, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike) -> Indices:
        self._columns.append(_table(count, cost, lower, upper))
        self._count += count
        return np.arange(self._count - count, self._count)

    def rows(
        self, columns: Sequence[Indices], factors: Sequence[ArrayLike], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        """Row n is the sum of factors[k][n] x columns[k][n]."""
        count = len(columns[0])
        self._indices.append(np.array(columns).T.ravel())
        self._values.append(_table(count, *factors).ravel())
        self._row_bounds.append(_table(count, lower, upper, len(columns)))

    def solve(self, presolve: bool = False) -> Floats:
        highs, none = _new_solver(presolve=True) if presolve else _kept_solver(), np.zeros(0, np.int32)
        costs, lowers, uppers = np.concatenate(self._columns).T.copy()
        require_added(highs.addCols(self._count, costs, lowers, uppers, 0, none, none, np.zeros(0)))
        lowers, uppers, widths = np.concatenate(self._row_bounds).T.copy()
        starts, indices = (widths.cumsum() - widths).astype(np.int32), np.concatenate(self._indices).astype(np.int32)
        values = np.concatenate(self._values)
        if not (np.isfinite(values).all() and np.isfinite(costs).all()):
            raise SolverError("a linear program has a factor or a cost that is not a finite number")
        require_added(highs.addRows(len(starts), lowers, uppers, len(indices), starts, indices, values))
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"a linear program ended as {status.name}")
        return np.array(highs.getSolution().col_value)


def _new_solver(presolve: bool) -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("presolve", "on" if presolve else "off")
    if not presolve:  # The small programs are well scaled, and are solved sooner with the simplest pricing.
        highs.setOptionValue("simplex_scale_strategy", 0)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 0)
    return highs


def _kept_solver() -> highspy.Highs:
    """Each thread keeps one, since making it takes half as long as solving a small program."""
    if not hasattr(_THREAD, "highs"):
        _THREAD.highs = _new_solver(presolve=False)
    highs: highspy.Highs = _THREAD.highs
    highs.clearModel()
    return highs


def _table(count: int, *fields: ArrayLike) -> Floats:
    table = np.empty((count, len(fields)))
    for number, values in enumerate(fields):
        table[:, number] = values
    return table
