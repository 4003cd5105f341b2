"""A linear program inside HiGHS, to which a search adds rows and columns between warm solves."""

from __future__ import annotations

import time

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from anm_policies.solvers.failures import solver_call
from anm_policies.solvers.matrices import FEASIBLE_WITHIN, Matrices

_INTEGRAL_WITHIN = 1e-6


class LinearProgram:
    """It starts with every variable continuous. `timed_out` tells whether any solve met the time limit."""

    def __init__(self, matrices: Matrices, time_limit_s: float = np.inf) -> None:
        self.timed_out = False
        self._deadline = time.perf_counter() + time_limit_s
        self._integers = np.flatnonzero(matrices.integer)
        self._is_mixed_integer = False
        self._offset = matrices.offset
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self.add_columns(matrices.cost, matrices.low, matrices.high)
        self.add_rows(matrices.rows, matrices.row_low, matrices.row_high)

    @property
    def size(self) -> int:
        return self._highs.getNumCol()

    @property
    def objective(self) -> float:
        """Of the last solve."""
        return self._highs.getObjectiveValue() + self._offset

    def add_columns(self, cost: np.ndarray, low: ArrayLike, high: ArrayLike) -> np.ndarray:
        """Returns their numbers."""
        count = len(cost)
        nothing = np.empty(0, dtype=np.int32)
        self._highs.addCols(count, cost, np.full(count, low), np.full(count, high), 0, nothing, nothing, np.empty(0))
        return np.arange(self.size - count, self.size)

    def add_rows(self, rows: sparse.csr_array, low: ArrayLike, high: ArrayLike) -> np.ndarray:
        """Returns their numbers."""
        first = self._highs.getNumRow()
        count = rows.shape[0]
        bounds = np.full(count, low), np.full(count, high)
        self._highs.addRows(count, *bounds, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        return np.arange(first, first + count)

    def bound_columns(self, columns: np.ndarray, low: ArrayLike, high: ArrayLike) -> None:
        count = len(columns)
        self._highs.changeColsBounds(count, columns, np.full(count, low, float), np.full(count, high, float))

    def bound_rows(self, rows: np.ndarray, low: ArrayLike, high: ArrayLike) -> None:
        count = len(rows)
        self._highs.changeRowsBounds(count, rows, np.full(count, low, float), np.full(count, high, float))

    def is_integral(self, x: np.ndarray) -> bool:
        values = x[self._integers]
        return bool(np.abs(values - values.round()).max(initial=0) <= _INTEGRAL_WITHIN)

    def enforce_integers(self, gap: float, most_nodes: int = highspy.kHighsIInf) -> None:
        """From here on, each solve is a branch and bound."""
        self._set_integrality(True)
        self._highs.setOptionValue("mip_rel_gap", gap)
        self._highs.setOptionValue("mip_max_nodes", most_nodes)

    def relax_integers(self) -> None:
        self._set_integrality(False)

    def solve(self) -> np.ndarray | None:
        """The optimum, or the best solution at a limit, or `None`."""
        highs = self._highs
        if not self.size:
            program = highs.getLp()
            excess = np.append(program.row_lower_, np.negative(program.row_upper_))
            return np.empty(0) if excess.max(initial=0) <= FEASIBLE_WITHIN else None
        # For a linear program, HiGHS counts all the object's solves against the limit; for a MIP, only this one.
        spent_s = 0.0 if self._is_mixed_integer else highs.getRunTime()
        highs.setOptionValue("time_limit", spent_s + max(self._deadline - time.perf_counter(), 0.0))
        with solver_call("HiGHS"):
            highs.run()
        self.timed_out |= highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
        if highs.getInfoValue("primal_solution_status")[1] != highspy.kSolutionStatusFeasible:
            return None
        return np.array(highs.getSolution().col_value)

    def _set_integrality(self, is_enforced: bool) -> None:
        self._is_mixed_integer = is_enforced
        count = len(self._integers)
        self._highs.changeColsIntegrality(count, self._integers, np.full(count, is_enforced, dtype=np.uint8))
        self._highs.setOptionValue("presolve", "on" if is_enforced else "off")
