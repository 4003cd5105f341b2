"""Restore a tight cone by the least weight on currents that does it (Bullich-Massagué et al., Algorithm 1)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

Answer = TypeVar("Answer")

_PRECISION, _CLOSE_EUR, _MOST_TRIALS = 0.05, 0.01, 25


@dataclass(frozen=True)
class Trial(Generic[Answer]):
    """A solution at some `weight`. Its `cost` is without the weighted term, whose size is `burden`."""

    answer: Answer
    weight: float
    cost: float
    burden: float
    is_tight: bool


def tighten(solve: Callable[[float], Trial[Answer] | None]) -> list[Trial[Answer]]:
    """Bisect on the weight, and return every trial. The first, at weight zero, bounds the cost from below."""
    if (relaxed := solve(0.0)) is None:
        return []
    trials, best = [relaxed], float("inf")
    low, high = 0.0, 20 * max(abs(relaxed.cost), _CLOSE_EUR) / max(relaxed.burden, 1e-9)
    while not relaxed.is_tight and len(trials) < _MOST_TRIALS and best - relaxed.cost > _CLOSE_EUR:
        if best < float("inf") and (high - low) / high <= _PRECISION:
            break
        if (trial := solve((low + high) / 2)) is None:
            break
        trials.append(trial)
        if trial.is_tight:
            best, high = min(best, trial.cost), trial.weight
        else:
            low, high = trial.weight, high if best < float("inf") else 2 * high
    return trials


def cheapest_tight(trials: list[Trial[Answer]]) -> Trial[Answer] | None:
    """Or, if none is tight, the last, which was pressed hardest."""
    return min(
        (trial for trial in trials if trial.is_tight),
        key=lambda trial: trial.cost,
        default=trials[-1] if trials else None,
    )
