"""A Gaussian-mixture Markov process (Gemine, 2016, chapter 4)."""

from __future__ import annotations

from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from anm_gym._late import Late
from anm_gym.processes.base import periods_per_day
from anm_gym.processes.mixture_sampler import Sampler
from anm_gym.processes.standardised import Standardised

MAX_ORDER = 24
MAX_COMPONENTS = 100

refit_at_step = Late()


class Mixture(Standardised):
    """A mixture of Gaussians over windows of `order + 1` successive values, oldest first.

    Values are standardised by the mean and deviation of their period of the day; a period with no deviation
    takes its mean. The next value is drawn from the mixture conditioned on the last `order` values, then
    clipped to `low` and `high`. `fit_process` makes one from a series.
    """

    kind: Literal["mixture"] = "mixture"
    weights: tuple[PositiveFloat, ...] = Field(min_length=1, max_length=MAX_COMPONENTS)
    means: tuple[tuple[float, ...], ...]
    covariances: tuple[tuple[tuple[float, ...], ...], ...]

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if not len(self.weights) == len(self.means) == len(self.covariances):
            raise ValueError("weights, means and covariances each need one entry for every component")
        rows = [*self.means, *self.covariances, *(row for matrix in self.covariances for row in matrix)]
        if len({len(row) for row in rows}) != 1 or not 1 <= self.order <= MAX_ORDER:
            raise ValueError(f"means and covariances need one common window, of 2 to {MAX_ORDER + 1} values")
        covariances = np.array(self.covariances)
        if not np.allclose(covariances, covariances.mT) or np.linalg.eigvalsh(covariances).min() <= 0:
            raise ValueError("each of the covariances must be symmetric and positive definite")
        return self

    @property
    def order(self) -> int:
        return len(self.means[0]) - 1

    def at_step(self, step_minutes: float) -> Mixture:
        """A process like this one for periods of another length, fitted to a long sample of it."""
        periods_per_day(step_minutes)
        return self if self._fits_step(step_minutes) else refit_at_step(self, step_minutes)

    def draw(
        self, history: np.ndarray, clock: np.ndarray, keys: np.ndarray, steps: int, step_minutes: float
    ) -> np.ndarray:
        return self._sampler.sample(history[-self.order :], clock, keys, steps)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self)
