"""The classical rival of the mixture: an autoregressive moving-average model."""

from __future__ import annotations

from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from anm_gym.processes.mixture import Mixture
from anm_gym.processes.standardised import Standardised

MAX_ORDER = 8


class Arma(Standardised):
    """`z_t = sum(ar[i] z_(t-1-i)) + e_t + sum(ma[i] e_(t-1-i))`, standardised and clipped as a `Mixture` is.

    The shocks `e` are not observed. So that the state is Markov, each value is drawn from the exact Gaussian law
    given the last `order` values, which with an `ma` part are eight.
    """

    kind: Literal["arma"] = "arma"
    ar: tuple[float, ...] = Field(min_length=1, max_length=MAX_ORDER)
    ma: tuple[float, ...] = Field(default=(), max_length=MAX_ORDER)
    shock_variance: PositiveFloat

    @model_validator(mode="after")
    def _check_stationary(self) -> Self:
        if np.abs(np.roots([1, *-np.array(self.ar)])).max(initial=0) >= 1:
            raise ValueError("the ar coefficients must be those of a stationary process")
        _ = self._mixture
        return self

    @property
    def order(self) -> int:
        return MAX_ORDER if self.ma else len(self.ar)

    def draw(
        self, history: np.ndarray, clock: np.ndarray, keys: np.ndarray, steps: int, step_minutes: float
    ) -> np.ndarray:
        return self._mixture.draw(history, clock, keys, steps, step_minutes)

    @cached_property
    def _mixture(self) -> Mixture:
        """The same law, as a mixture of one Gaussian."""
        from scipy.linalg import toeplitz
        from statsmodels.tsa.arima_process import arma_acovf

        covariance = arma_acovf([1, *-np.array(self.ar)], [1, *self.ma], self.order + 1, self.shock_variance)
        shared = {name: getattr(self, name) for name in Standardised.model_fields if name != "kind"}
        window = toeplitz(covariance).tolist()
        return Mixture(**shared, weights=(1.0,), means=((0.0,) * (self.order + 1),), covariances=(window,))
