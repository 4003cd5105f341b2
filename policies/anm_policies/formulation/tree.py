"""Periods and scenarios as a tree. A path, a fan and two stages are its special cases."""

from __future__ import annotations

import copy
import functools
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

NOW = -1  # The parent of the first period's cells.


class Sharing:
    """Groups of cells that must take the same decision. Cells with equal `labels` form a group."""

    def __init__(self, labels: np.ndarray) -> None:
        _, self.leaders, self.group, self.sizes = np.unique(
            labels, return_index=True, return_inverse=True, return_counts=True
        )
        self.is_leader = self.leaders[self.group] == np.arange(len(labels))

    def tightest(self, low: ArrayLike, high: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """From bounds in each cell, those of each group."""
        return self.reduce(np.maximum, low), self.reduce(np.minimum, high)

    def reduce(self, function: np.ufunc, by_cell: ArrayLike) -> np.ndarray:
        """`function` over each group's cells. Values that are the same in every cell stay as they are."""
        by_cell = np.asarray(by_cell, dtype=float)
        if by_cell.ndim < 2 or len(by_cell) == 1:
            return by_cell
        return function.reduceat(by_cell[self._order], self._starts, axis=0)

    def members(self, group: int) -> np.ndarray:
        return self._order[self._starts[group] :][: self.sizes[group]]

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.group, kind="stable")

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes


class Tree:
    """A *cell* is one period of one scenario. Cells are listed period by period.

    An action is sent before its period's weather and load are known, so cells with the same parent share it.

    Attributes:
        parent: Each cell's cell in the period before, or `NOW`.
        probability: The chance of reaching each cell. A period's cells sum to one.
        period: Each cell's period, from 0 for the next one.
        rank: Each cell's place among those of its period.
        by_parent: The sharing of decisions that what can be known imposes.
        by_period: One schedule for all scenarios.
        by_cell: No sharing.
    """

    def __init__(self, parent: ArrayLike, probability: ArrayLike) -> None:
        self.parent = np.asarray(parent, dtype=int)
        self.probability = np.asarray(probability, dtype=float)
        self.cells = len(self.parent)
        if (self.parent >= np.arange(self.cells)).any():
            raise ValueError("A tree's cells must come after their parents.")
        lines = [np.arange(self.cells)]
        parent_or_now = np.append(self.parent, NOW)
        while (earlier := parent_or_now[lines[-1]]).max() > NOW:
            lines.append(earlier)
        self._lines = np.column_stack(lines)
        self.period = (self._lines != NOW).sum(axis=1) - 1
        if (np.diff(self.period) < 0).any():
            raise ValueError("A tree's cells must be listed period by period.")
        self.periods = int(self.period[-1]) + 1
        self.rank = np.arange(self.cells) - self.period.searchsorted(self.period)
        self.by_parent = Sharing(self.parent)
        self.by_period = Sharing(self.period)
        self.by_cell = Sharing(np.arange(self.cells))

    @staticmethod
    def fan(periods: int, probability: ArrayLike) -> Tree:
        """Scenarios that part after the first action, and never again. With one period, it has two stages."""
        probability = np.asarray(probability, dtype=float)
        tree = copy.copy(_even_fan(periods, len(probability)))
        tree.probability = probability[tree.rank]
        return tree

    @staticmethod
    def path(periods: int) -> Tree:
        """One scenario."""
        return Tree.fan(periods, [1.0])

    def ancestors(self, count: int) -> np.ndarray:
        """Of shape `(cells, count)`: each cell itself, its parent and so on back, and `NOW` beyond the first."""
        return self._lines[:, :count]


@functools.lru_cache(maxsize=32)
def _even_fan(periods: int, scenarios: int) -> Tree:
    """A policy needs the same shape at every step, with other probabilities."""
    parent = np.maximum(np.arange(periods * scenarios) - scenarios, NOW)
    return Tree(parent, np.full(len(parent), 1 / scenarios))
