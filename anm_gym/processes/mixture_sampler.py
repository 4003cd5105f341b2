"""Compiled conditional sampling from a Gaussian mixture, `LANES` chains at a time.

With a component's covariance written `C C'`, the residuals `inv(C) (z - mean)` are independent standard
normals, and residual `j` involves only the values up to `j`. The residuals of the known values weigh the
component; setting the next residual to a normal draw gives the next value. With fewer known values than the
order, the same steps sample the mixture's marginals, which is how an episode starts.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from anm_gym._compiled.jit import kernel, subroutine, unchecked
from anm_gym._compiled.lanes import (
    LANES,
    Lanes,
    Table,
    clip,
    gather,
    lanes,
    look_up,
    maximum,
    scatter,
    table_of,
    where,
    zeros,
)
from anm_gym.processes.noise import normal_quantiles, uniform_pair

# Groups of lanes that advance together: enough independent work to fill the processor, and small enough for L1.
_GROUPS = 8
_TILE = _GROUPS * LANES


class _Tables(NamedTuple):
    """`whitening[j]` gives each component's residual `j` from the values and, in the last column, a constant.

    `log_scale[j]` is the log of each component's weight times its density's factor, for `j` known values.
    `daily` holds the mean, deviation and inverse deviation of each period. `lags` is a tuple so that the order
    is a constant to the compiler, which then unrolls the loops over it.
    """

    whitening: np.ndarray
    log_scale: np.ndarray
    spread: np.ndarray
    daily: np.ndarray
    low: float
    high: float
    lags: tuple[int, ...]


class Sampler:
    """Draws from a `Mixture`."""

    def __init__(self, mixture: Any) -> None:
        cholesky = np.linalg.cholesky(np.array(mixture.covariances))
        inverse = np.tril(np.linalg.inv(cholesky))
        whitening = np.concatenate([inverse, -inverse @ np.array(mixture.means)[:, :, None]], axis=2)
        spread = np.diagonal(cholesky, axis1=1, axis2=2).T
        log_scale = np.log(mixture.weights) - (np.cumsum(np.log(spread), axis=0) - np.log(spread))
        deviation = np.array(mixture.daily_deviation)
        inverse_deviation = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
        self._tables = _Tables(
            whitening.transpose(1, 0, 2).copy(),
            log_scale.copy(),
            spread.copy(),
            np.array([mixture.daily_mean, deviation, inverse_deviation]),
            mixture.low,
            mixture.high,
            tuple(range(mixture.order)),
        )
        self._work_rows = _GROUPS * (mixture.order + len(mixture.weights) + 5)
        self._sample: Any = None

    def sample(self, history: np.ndarray, clock: np.ndarray, keys: np.ndarray, steps: int) -> np.ndarray:
        values = np.empty((steps, len(keys)))
        inputs = np.array(history, float, order="C"), np.array(clock, np.int64), np.array(keys, np.uint64)
        arguments = self._tables, *inputs, zeros(self._work_rows).ravel(), values
        self._sample = self._sample or unchecked(_sample, *arguments)
        self._sample(*arguments)
        return values


@kernel
def _sample(
    tables: _Tables,
    history: np.ndarray,
    clock: np.ndarray,
    keys: np.ndarray,
    work: np.ndarray,
    values: np.ndarray,
) -> None:
    steps, chains = values.shape
    order = len(tables.lags)
    periods = tables.daily.shape[1]
    # The work table has a row of `_GROUPS` entries for each of these, and for each lag and component.
    choice = table_of(work)
    normal = choice + _GROUPS
    period = choice + 2 * _GROUPS
    past = choice + 4 * _GROUPS
    uniform = work[3 * _TILE :]
    weight = past + (order + 1) * _GROUPS
    for first in range(0, chains, _TILE):
        size = min(_TILE, chains - first)
        known = len(history)
        groups = (size + LANES - 1) // LANES
        for chain in range(size):
            work[2 * _TILE + chain] = (clock[first + chain] - known) % periods
        for group in range(groups):
            start = first + group * LANES
            live = min(LANES, size - group * LANES)
            for lag in range(order + 1):
                past[lag * _GROUPS + group] = 0.0
            for lag in range(known):
                mean, _, inverse_deviation = _next_period(tables.daily, period + group)
                value = gather(history, lag * chains + start, 1, live)
                past[lag * _GROUPS + group] = (value - mean) * inverse_deviation

        for step in range(steps):
            for chain in range(size):
                work[chain], uniform[chain] = uniform_pair(keys[first + chain], clock[first + chain] + step)
            normal_quantiles(uniform[:size], work[_TILE:])
            for group in range(groups):
                _weigh(tables, past + group, known, weight + group)
            for group in range(groups):
                choice[group] = _choose(weight + group, tables.spread.shape[1], choice[group])
            for group in range(groups):
                value = _draw(tables, past + group, known, choice[group], normal[group], period + group)
                start = first + group * LANES
                live = min(LANES, size - group * LANES)
                scatter(values, step * chains + start, 1, live, value)
            known = min(known + 1, order)


@subroutine
def _next_period(daily: np.ndarray, period: Table) -> tuple[Lanes, Lanes, Lanes]:
    """The mean, deviation and inverse deviation of the period in `period[0]`, which then moves on."""
    now = period[0]
    period[0] = where(now + 1 < daily.shape[1], now + 1, 0.0)
    return (
        look_up(daily[0].ctypes.data, now),
        look_up(daily[1].ctypes.data, now),
        look_up(daily[2].ctypes.data, now),
    )


@subroutine
def _weigh(tables: _Tables, past: Table, known: int, weight: Table) -> None:
    """Each component's weight, given the `known` standardised values, as a running sum."""
    whitening = tables.whitening
    order = len(tables.lags)
    components = tables.spread.shape[1]
    heaviest = lanes(-np.inf)
    for component in range(components):
        distance = lanes(0.0)
        for row in range(order):
            if row < known:
                residual = lanes(whitening[row, component, order + 1])
                for lag in range(row + 1):
                    residual += whitening[row, component, lag] * past[lag * _GROUPS]
                distance += residual * residual
        weight[component * _GROUPS] = tables.log_scale[known, component] - 0.5 * distance
        heaviest = maximum(weight[component * _GROUPS], heaviest)
    total = lanes(0.0)
    for component in range(components):
        total += _exp(weight[component * _GROUPS] - heaviest)
        weight[component * _GROUPS] = total


@subroutine
def _choose(weight: Table, components: int, uniform: Lanes) -> Lanes:
    threshold = uniform * weight[(components - 1) * _GROUPS]
    chosen = lanes(0.0)
    for component in range(components - 1):
        chosen += where(weight[component * _GROUPS] < threshold, 1.0, 0.0)
    return chosen


@subroutine
def _draw(tables: _Tables, past: Table, known: int, component: Lanes, normal: Lanes, period: Table) -> Lanes:
    """The next value, from the chosen component. Its standardised form joins `past`."""
    order = len(tables.lags)
    row = tables.whitening[known].ctypes.data
    start = component * (order + 2)
    residual = normal - look_up(row, start + (order + 1))
    for lag in range(order):
        residual -= look_up(row, start + lag) * past[lag * _GROUPS]
    standardised = residual * look_up(tables.spread[known].ctypes.data, component)

    mean, deviation, inverse_deviation = _next_period(tables.daily, period)
    value = clip(mean + deviation * standardised, tables.low, tables.high)
    past[known * _GROUPS] = (value - mean) * inverse_deviation
    if known == order:
        for lag in range(order):
            past[lag * _GROUPS] = past[(lag + 1) * _GROUPS]
    return value


@subroutine
def _exp(x: Lanes) -> Lanes:
    """`exp(x)` for `x <= 0`, within 1e-8, as the 32nd power of a short series."""
    y = maximum(x, -30.0) * (1 / 32)
    square = y * y
    result = (1 + y) + square * ((1 / 2 + y * (1 / 6)) + square * (1 / 24 + y * (1 / 120) + square * (1 / 720)))
    for _ in range(5):
        result = result * result
    return result
