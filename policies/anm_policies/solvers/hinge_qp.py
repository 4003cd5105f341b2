"""A small dense solver for `min x'Hx / 2 + g'x + sum(max(0, A x + b))`.

General solvers give each hinge a variable and a row of its own. Here they are eliminated, which leaves a system
the size of `x`, and makes a thousand hinges a matter of a fraction of a millisecond.
"""

from __future__ import annotations

import numpy as np

from anm_gym.interface import allocating_kernel, subroutine
from anm_policies.solvers.failures import SolverError

_ITERATIONS = 60
_GAP = 1e-7  # At which the method stops, once it has also removed all but `_INFEASIBILITY` of its first residual.
_INFEASIBILITY = 1e-9
_TO_BOUNDARY = 0.99  # How much of the way to the boundary a step may go.


def solve(
    hessian: np.ndarray, gradient: np.ndarray, slopes: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The minimiser, and each hinge's multiplier: 0 where it is slack, 1 where it is paid, between at the kink."""
    x, multiplier = _interior_point(
        *(np.array(a, dtype=float, order="C") for a in (hessian, gradient, slopes, offsets))
    )
    if not np.isfinite(x).all():
        raise SolverError("The interior-point method broke down.")
    return x, multiplier


def compile_now() -> None:
    """So that no decision's time includes it."""
    solve(np.eye(1), np.ones(1), np.eye(1), np.ones(1))


@allocating_kernel
def _interior_point(
    hessian: np.ndarray, gradient: np.ndarray, slopes: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mehrotra's method on: `Hx + g + A'y = 0`, `Ax + b = over - under`, `y under = (1 - y) over = mu`."""
    # Start on the central path, with `rest` for `1 - y`.
    hinges, size = slopes.shape
    x = np.zeros(size)
    y = np.empty(hinges)
    rest = np.empty(hinges)
    over = np.empty(hinges)
    under = np.empty(hinges)
    for i in range(hinges):
        root = np.sqrt(offsets[i] ** 2 + 4)
        over[i] = 1 + (root + offsets[i]) / 2
        under[i] = 1 + (root - offsets[i]) / 2
        y[i] = 1 / under[i]
        rest[i] = 1 / over[i]
    dy = np.empty(hinges)
    d_over = np.empty(hinges)
    d_under = np.empty(hinges)
    stiffness = np.empty(hinges)
    pull = np.empty(hinges)
    shifted = np.empty(hinges)
    scaled = np.empty((hinges, size))
    unsettled = 1.0

    for _ in range(_ITERATIONS):
        mu = (np.dot(y, under) + np.dot(rest, over)) / (2 * hinges)
        if mu * hinges < _GAP and unsettled < _INFEASIBILITY:
            break

        # With the hinges' unknowns eliminated, Newton's matrix is H + A' diag(stiffness) A.
        for i in range(hinges):
            stiffness[i] = 1 / (over[i] / rest[i] + under[i] / y[i])
            for j in range(size):
                scaled[i, j] = stiffness[i] * slopes[i, j]
        factor = np.dot(slopes.T, scaled)
        curvature = np.dot(hessian, x)
        level = np.dot(slopes, x)
        _cholesky(factor, hessian)

        # A predictor aims at mu = 0, and a corrector at the target that the predictor shows to be in reach.
        target = 0.0
        step = 1.0
        for corrected in range(2):
            for i in range(hinges):
                second_over, second_under = (-dy[i] * d_over[i], dy[i] * d_under[i]) if corrected else (0.0, 0.0)
                d_over[i] = (target - second_over) / rest[i]
                d_under[i] = (target - second_under) / y[i]
                pull[i] = stiffness[i] * (level[i] + offsets[i] - d_over[i] + d_under[i])
                shifted[i] = y[i] + pull[i]
            dx = np.dot(shifted, slopes)
            for j in range(size):
                dx[j] = -dx[j] - curvature[j] - gradient[j]
            _substitute(factor, dx)

            # The other unknowns follow from dx. The step stops short of the first one that would reach zero.
            change = np.dot(scaled, dx)
            fastest = _TO_BOUNDARY
            for i in range(hinges):
                dy[i] = pull[i] + change[i]
                d_over[i] += over[i] * (dy[i] / rest[i] - 1)
                d_under[i] -= under[i] * (dy[i] / y[i] + 1)
                fastest = max(fastest, -dy[i] / y[i], dy[i] / rest[i], -d_over[i] / over[i], -d_under[i] / under[i])
            step = _TO_BOUNDARY / fastest
            target = mu * max(1 - step, 0.05) ** 2

        unsettled *= 1 - step
        for j in range(size):
            x[j] += step * dx[j]
        for i in range(hinges):
            y[i] = y[i] + step * dy[i]
            rest[i] = rest[i] - step * dy[i]
            over[i] = over[i] + step * d_over[i]
            under[i] = under[i] + step * d_under[i]
    return x, y


@subroutine
def _cholesky(matrix: np.ndarray, added: np.ndarray) -> None:
    """Factor `matrix + added` into the lower triangle. A pivot lost to rounding freezes its direction."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            whole = value = matrix[row, column] + added[row, column]
            for k in range(column):
                value -= matrix[row, k] * matrix[column, k]
            if column < row:
                matrix[row, column] = value / matrix[column, column]
            else:
                matrix[row, row] = np.sqrt(value) if value > 1e-15 * whole else 1e30


@subroutine
def _substitute(factor: np.ndarray, x: np.ndarray) -> None:
    for row in range(len(x)):
        for column in range(row):
            x[row] -= factor[row, column] * x[column]
        x[row] /= factor[row, row]
    for row in range(len(x) - 1, -1, -1):
        x[row] /= factor[row, row]
        for column in range(row):
            x[column] -= factor[row, column] * x[row]
