"""Second-order cone programs as matrices, solved by Clarabel, with a branch and bound for their binaries."""

from __future__ import annotations

import heapq
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

_INTEGRAL_WITHIN = 1e-4
_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)


class UnsettledError(Exception):
    """The interior-point method ended with neither a solution nor a proof that there is none."""


@dataclass(frozen=True)
class ConeProgram:
    """Minimise `cost @ x` with `x` and `rows @ x` within their bounds, and `cones @ x` in cones.

    Each four rows `(r, a, b, c)` of `cones` mean `a^2 + b^2 + c^2 <= r^2` with `r >= 0`.
    """

    cost: np.ndarray
    low: np.ndarray
    high: np.ndarray
    rows: sparse.csr_array
    row_low: np.ndarray
    row_high: np.ndarray
    cones: sparse.csr_array

    def relax(self, low: np.ndarray, high: np.ndarray, deadline: float = np.inf) -> np.ndarray | None:
        """The optimum within these bounds, with every variable continuous; `None` if there is no solution."""
        free = low < high
        fixed = np.where(free, 0.0, low)
        shift = self.rows @ fixed
        rows = sparse.vstack([self.rows[:, free], sparse.eye_array(np.count_nonzero(free))], format="csr")
        row_low = np.append(self.row_low - shift, low[free])
        row_high = np.append(self.row_high - shift, high[free])
        empty = np.diff(rows.indptr) == 0
        if (row_low[empty] > 1e-9).any() or (row_high[empty] < -1e-9).any():
            return None
        equal = ~empty & (row_low == row_high)
        below, above = (~empty & ~equal & np.isfinite(side) for side in (row_high, row_low))
        matrix = sparse.vstack([rows[equal], rows[below], -rows[above], -self.cones[:, free]], format="csc")
        sides = np.concatenate([row_high[equal], row_high[below], -row_low[above], self.cones @ fixed])
        cones = [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
        ]
        cones += [clarabel.SecondOrderConeT(4)] * (self.cones.shape[0] // 4)

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.time_limit = max(deadline - time.perf_counter(), 0.0)
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-6
        settings.iterative_refinement_enable = False
        no_quadratic_cost = sparse.csc_array((matrix.shape[1],) * 2)
        result = clarabel.DefaultSolver(no_quadratic_cost, self.cost[free], matrix, sides, cones, settings).solve()
        if result.status == clarabel.SolverStatus.MaxTime:
            raise TimeoutError
        if result.status in _INFEASIBLE:
            return None
        if result.status not in _SOLVED:
            raise UnsettledError(str(result.status))
        fixed[free] = result.x
        return fixed


class Found(NamedTuple):
    """`bound` is the least cost that any solution could have."""

    solution: np.ndarray | None
    timed_out: bool
    bound: float


def branch_and_bound(
    program: ConeProgram,
    binary: np.ndarray,
    gap: float,
    time_limit_s: float,
    rounding: Callable[[np.ndarray], list[np.ndarray]] | None = None,
) -> Found:
    """The best solution with these columns at 0 or 1. `rounding` gives guesses of them, to try in turn.

    The relaxations here are tight enough that rounding the first one usually settles the matter.
    """
    deadline = time.perf_counter() + time_limit_s
    best, best_cost = None, np.inf
    arrival = itertools.count()
    waiting = [(-np.inf, next(arrival), program.low, program.high)]
    tried: set[bytes] = set()

    def can_improve(bound: float) -> bool:
        return best is None or bound < best_cost - max(gap * abs(best_cost), 1e-5)

    # The bound of the node in hand, and the least among those that were given up.
    bound, closed = -np.inf, np.inf
    try:
        while waiting and can_improve(waiting[0][0]):
            bound, _, low, high = heapq.heappop(waiting)
            if (relaxed := program.relax(low, high, deadline)) is None:
                continue
            bound = program.cost @ relaxed
            is_integral = np.abs(relaxed[binary].round() - relaxed[binary]).max(initial=0) < _INTEGRAL_WITHIN
            candidate = relaxed if is_integral else None
            for guess in rounding(relaxed) if rounding else [relaxed[binary] > 0.5]:
                if candidate is None and can_improve(bound) and guess.tobytes() not in tried:
                    tried.add(guess.tobytes())
                    candidate = program.relax(_with(low, binary, guess), _with(high, binary, guess), deadline)
            if candidate is not None and program.cost @ candidate < best_cost:
                best, best_cost = candidate, program.cost @ candidate
            if is_integral or not can_improve(bound):
                closed = min(closed, bound)
                continue
            column = _worst_to_round(program, binary, relaxed)
            for value in (0.0, 1.0):
                heapq.heappush(waiting, (bound, next(arrival), _with(low, column, value), _with(high, column, value)))
    except TimeoutError:
        return Found(best, True, min(closed, bound, *(node[0] for node in waiting)))
    return Found(best, False, min([closed, *(node[0] for node in waiting)]))


def _worst_to_round(program: ConeProgram, binary: np.ndarray, relaxed: np.ndarray) -> int:
    """The binary whose rounding alone breaks the rows most. Many others are fractional only by indifference."""
    move = relaxed[binary].round() - relaxed[binary]
    entries = program.rows[:, binary].tocoo()
    moved = (program.rows @ relaxed)[entries.row] + entries.data * move[entries.col]
    broken = np.abs(moved - np.clip(moved, program.row_low[entries.row], program.row_high[entries.row]))
    harm = np.bincount(entries.col, broken, minlength=len(binary)) + 1e-6 * np.abs(move)
    return binary[np.where(np.abs(move) >= _INTEGRAL_WITHIN, harm, -1).argmax()]


def _with(bounds: np.ndarray, columns: np.ndarray | int, values: np.ndarray | float) -> np.ndarray:
    changed = bounds.copy()
    changed[columns] = values
    return changed
