"""Random numbers as a pure function of a key and a counter.

With no generator to carry along, a draw cannot depend on the batch, the worker, or what was drawn before.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from anm_gym._compiled.jit import subroutine
from anm_gym._compiled.lanes import LANES, table_of

# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)

# Acklam's rational approximation of the normal quantile, good to a relative 1.2e-9.
_TAIL = 0.02425
_CENTRE_TOP = (
    -39.69683028665376,
    220.9460984245205,
    -275.9285104469687,
    138.357751867269,
    -30.66479806614716,
    2.506628277459239,
)
_CENTRE_BOTTOM = (
    -54.47609879822406,
    161.5858368580409,
    -155.6989798598866,
    66.80131188771972,
    -13.28068155288572,
    1.0,
)
_TAIL_TOP = (
    -0.007784894002430293,
    -0.3223964580411365,
    -2.400758277161838,
    -2.549732539343734,
    4.374664141464968,
    2.938163982698783,
)
_TAIL_BOTTOM = (0.0, 0.007784695709041462, 0.3224671290700398, 2.445134137142996, 3.754408661907416, 1.0)


def scramble(key: Any, counter: Any) -> Any:
    """64 random bits for each uint64 key and counter. They also serve as a new key."""
    bits = key + counter * _STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


def uniforms(keys: np.ndarray, counters: np.ndarray) -> np.ndarray:
    """A number strictly between 0 and 1 for each key and counter, which broadcast together."""
    return ((scramble(keys, counters.astype(np.uint64)) >> np.uint64(12)) + 0.5) * 2.0**-52


_scramble = subroutine(scramble)


@subroutine
def uniform_pair(key: np.uint64, counter: int) -> tuple[float, float]:
    """Two independent numbers strictly between 0 and 1, of 24 and of 40 bits."""
    bits = _scramble(key, np.uint64(counter))
    coarse = np.int64(bits >> np.uint64(40))
    fine = np.int64(bits & np.uint64(2**40 - 1))
    return (coarse + 0.5) * 2.0**-24, (fine + 0.5) * 2.0**-40


@subroutine
def normal_quantiles(uniform: np.ndarray, normal: np.ndarray) -> None:
    """Fill `normal` from `uniform`. Both must have room behind them for whole `Lanes`."""
    for group in range((len(uniform) + LANES - 1) // LANES):
        offset = table_of(uniform)[group] - 0.5
        square = offset * offset
        table_of(normal)[group] = offset * _polynomial(_CENTRE_TOP, square) / _polynomial(_CENTRE_BOTTOM, square)
    for index, probability in enumerate(uniform):
        tail = 0.5 - abs(probability - 0.5)
        if tail < _TAIL:
            depth = math.sqrt(-2 * math.log(tail))
            size = _polynomial(_TAIL_TOP, depth) / _polynomial(_TAIL_BOTTOM, depth)
            normal[index] = math.copysign(size, probability - 0.5)


@subroutine
def _polynomial(c: tuple[float, ...], x: Any) -> Any:
    square = x * x
    return ((c[0] * x + c[1]) * square + (c[2] * x + c[3])) * square + (c[4] * x + c[5])
