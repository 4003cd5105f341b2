"""A forecast with an error that has no memory."""

from __future__ import annotations

from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from anm_gym.processes.noise import uniforms
from anm_gym.processes.schedule import Schedule

_MOST_DEVIATIONS = 5


class UncertainSchedule(Schedule):
    """`values` times one plus an error, drawn anew in each period, and then held below `high`.

    The error is `"uniform"` within plus and minus `spread`, or `"normal"` with that standard deviation.
    """

    kind: Literal["uncertain-schedule"] = "uncertain-schedule"  # type: ignore[assignment]
    spread: float = Field(ge=0, le=1)
    law: Literal["uniform", "normal"] = "uniform"
    high: PositiveFloat | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        reach = self.spread * (_MOST_DEVIATIONS if self.law == "normal" else 1)
        ends = np.outer(super().bounds, (max(1 - reach, 0), 1 + reach)).clip(max=self.high or np.inf)
        return float(ends.min()), float(ends.max())

    def draw(
        self, history: np.ndarray, clock: np.ndarray, keys: np.ndarray, steps: int, step_minutes: float
    ) -> np.ndarray:
        from scipy.special import ndtri

        shares = uniforms(keys, clock + np.arange(steps)[:, None])
        errors = 2 * shares - 1 if self.law == "uniform" else ndtri(shares)
        forecast = super().draw(history, clock, keys, steps, step_minutes)
        return np.clip(forecast * (1 + self.spread * errors), *self.bounds)
