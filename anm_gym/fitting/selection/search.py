"""What the three ways share: the candidates, the data, and the budget."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from anm_gym.fitting.arma import fit_arma
from anm_gym.fitting.mixtures import fit_mixture
from anm_gym.processes.arma import Arma
from anm_gym.processes.base import MINUTES_PER_DAY
from anm_gym.processes.mixture import Mixture
from anm_gym.processes.standardised import Standardised

# While choosing, a mixture learns from at most this many windows. The final fit takes them all.
_WINDOWS_WHILE_CHOOSING = 10_000


class Candidate(NamedTuple):
    """`size` is a mixture's number of components, or an ARMA model's moving-average order."""

    model: str
    order: int
    size: int

    def fit(self, days: np.ndarray, bounds: tuple[float, float], seed: int, final: bool = False) -> Mixture | Arma:
        if self.model == "arma":
            return fit_arma(days, self.order, self.size, bounds)
        effort = {"starts": 3} if final else {"most_windows": _WINDOWS_WHILE_CHOOSING}
        return fit_mixture(days, self.order, self.size, bounds, seed, **effort)

    def __str__(self) -> str:
        if self.model == "arma":
            return f"ARMA({self.order}, {self.size})"
        return f"order {self.order}, {self.size} component{'s' * (self.size > 1)}"


@dataclass
class Search:
    """Candidates stand simplest first, so that a search cut short has tried the plainest ones."""

    days: np.ndarray
    candidates: list[Candidate]
    bounds: tuple[float, float]
    seed: int = 0
    deadline: float = math.inf
    advance: Callable[[int, str], None] = field(default=lambda amount, description: None)

    def is_over(self) -> bool:
        return time.perf_counter() > self.deadline

    def blocks(self, run_length: int = 1) -> np.ndarray:
        """For each day, the block that it is held out with.

        A block is a week or, with under five weeks, the fewest days that hold a run of this length.
        """
        has_data = ~np.isnan(self.days).all(axis=1)
        size = max(7 if has_data.sum() >= 35 else 1, -(-run_length // self.days.shape[1]))
        return (np.cumsum(has_data) - 1) // size

    def split(self, held_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The series without these days, and with them alone."""
        return np.where(held_out[:, None], np.nan, self.days), np.where(held_out[:, None], self.days, np.nan)


def runs(days: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Every run of `length` values without a gap, and the clock of the first value of each."""
    windows = np.lib.stride_tricks.sliding_window_view(days.ravel(), length)
    clock = np.flatnonzero(~np.isnan(windows).any(axis=1))
    return windows[clock], clock


def continuations(
    process: Standardised, history: np.ndarray, clock: np.ndarray, steps: int, samples: int, rng: np.random.Generator
) -> np.ndarray:
    """Trajectories `(steps, histories, samples)` that follow each history (a row), whose first value is at `clock`."""
    known = np.repeat(history[:, -process.order :].T, samples, axis=1)
    keys = rng.integers(2**64, size=len(history) * samples, dtype=np.uint64)
    minutes = MINUTES_PER_DAY / len(process.daily_mean)
    drawn = process.draw(known, np.repeat(clock + history.shape[1], samples), keys, steps, minutes)
    return drawn.reshape(steps, len(history), samples)
