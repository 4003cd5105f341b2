"""Linear programs as matrices, for the fast paths, which cannot afford Pyomo's time to build a model."""

from __future__ import annotations

import math
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

NO_BOUND = math.inf


class Triplets:
    """A sparse matrix under construction."""

    def __init__(self) -> None:
        self._parts: list[list[np.ndarray]] = [[np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]]

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add entries. The three broadcast together; a negative row or column, or a zero, adds nothing."""
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = (rows >= 0) & (columns >= 0) & (values != 0)
        for part, entries in zip(self._parts, (rows, columns, values), strict=True):
            part.append(entries[kept])

    def matrix(self, rows: int, columns: int) -> sparse.csr_array:
        row, column, value = map(np.concatenate, self._parts)
        return sparse.csr_array((value, (row, column)), shape=(rows, columns))


class Program:
    """Minimise `cost @ x` within bounds on `x` and on the rows. Index arrays hold -1 where nothing exists."""

    def __init__(self) -> None:
        self.entries = Triplets()
        self.low, self.high, self.cost = np.empty(0), np.empty(0), np.empty(0)
        self.integer = np.empty(0, dtype=bool)
        self.row_low, self.row_high = np.empty(0), np.empty(0)

    def columns(self, where: np.ndarray, low: ArrayLike, high: ArrayLike, integer: bool = False) -> np.ndarray:
        """A new variable wherever `where` is true."""
        index = _numbered(where, len(self.low))
        self.low, self.high = _appended(self.low, low, where), _appended(self.high, high, where)
        self.cost, self.integer = _appended(self.cost, 0.0, where), _appended(self.integer, integer, where)
        return index

    def rows(self, where: np.ndarray, low: ArrayLike, high: ArrayLike, *terms: tuple[Any, Any]) -> np.ndarray:
        """A new row wherever `where` is true: the sum of its terms, each a pair of columns and coefficients."""
        index = _numbered(where, len(self.row_low))
        self.row_low = _appended(self.row_low, low, where)
        self.row_high = _appended(self.row_high, high, where)
        for columns, coefficients in terms:
            self.entries.add(index, columns, coefficients)
        return index

    def charge(self, columns: np.ndarray, eur: ArrayLike) -> None:
        columns, costs = np.broadcast_arrays(columns, eur)
        self.cost += np.bincount(columns[columns >= 0], costs[columns >= 0], minlength=len(self.cost))

    def matrix(self) -> sparse.csr_array:
        return self.entries.matrix(len(self.row_low), len(self.low))


def values_at(solution: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The solution at an index array, with zero where there is no variable."""
    return np.append(solution, 0.0)[columns]


def load_into_highs(program: Program) -> highspy.Highs:
    """A silent solver that holds the program, with every variable continuous."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    add_columns(highs, program.cost, program.low, program.high)
    add_rows(highs, program.matrix(), program.row_low, program.row_high)
    return highs


def add_columns(highs: highspy.Highs, cost: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    nothing = np.empty(0, dtype=np.int32)
    highs.addCols(len(cost), cost, low, high, 0, nothing, nothing, np.empty(0))


def add_rows(highs: highspy.Highs, rows: sparse.csr_array, low: ArrayLike, high: np.ndarray) -> None:
    highs.addRows(len(high), np.full(len(high), low), high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


def _numbered(where: np.ndarray, first: int) -> np.ndarray:
    index = np.full(where.shape, -1)
    index[where] = np.arange(first, first + np.count_nonzero(where))
    return index


def _appended(array: np.ndarray, values: ArrayLike, where: np.ndarray) -> np.ndarray:
    return np.concatenate([array, np.broadcast_to(values, where.shape)[where]])
