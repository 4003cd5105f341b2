"""Restore a tight cone by the least weight on currents that does it (Bullich-Massagué et al., Algorithm 1)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

Answer = TypeVar("Answer")

_PRECISION = 0.05  # Of the weight.
_CLOSE_EUR = 0.01  # A tight solution this near the relaxed cost cannot be bettered.
_MOST_TRIALS = 25
_FIRST_REACH = 20  # At the first upper bound, the weighted term is this many times the relaxed cost.


@dataclass(frozen=True)
class Trial(Generic[Answer]):
    """A solution at some `weight`. Its `cost` is without the term that the weight multiplies, `weighted_term`."""

    answer: Answer
    weight: float
    cost: float
    weighted_term: float
    is_tight: bool


def tighten(solve: Callable[[float], Trial[Answer] | None], most_doublings: int = _MOST_TRIALS) -> list[Trial[Answer]]:
    """Bisect on the weight, and return every trial. The first, at weight zero, bounds the cost from below."""
    if (relaxed := solve(0.0)) is None:
        return []
    trials = [relaxed]
    least_tight_cost = math.inf
    low = 0.0
    high = _FIRST_REACH * max(abs(relaxed.cost), _CLOSE_EUR) / max(relaxed.weighted_term, 1e-9)
    while not relaxed.is_tight and len(trials) < _MOST_TRIALS and least_tight_cost - relaxed.cost > _CLOSE_EUR:
        has_tight = least_tight_cost < math.inf
        if has_tight and (high - low) / high <= _PRECISION:
            break
        if not has_tight and len(trials) > most_doublings:
            break
        if (trial := solve((low + high) / 2)) is None:
            break
        trials.append(trial)
        if trial.is_tight:
            least_tight_cost = min(least_tight_cost, trial.cost)
            high = trial.weight
        else:
            low = trial.weight
            high = high if has_tight else 2 * high
    return trials


def cheapest_tight(trials: list[Trial[Answer]]) -> Trial[Answer] | None:
    """Or, if none is tight, the last, which was pressed hardest."""
    return min(
        (trial for trial in trials if trial.is_tight),
        key=lambda trial: trial.cost,
        default=trials[-1] if trials else None,
    )
