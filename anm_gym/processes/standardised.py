"""What the fitted processes share: a daily shape, around which the values vary."""

from __future__ import annotations

import math
from typing import Self

from pydantic import Field, NonNegativeFloat, model_validator

from anm_gym.processes.base import MINUTES_PER_DAY, Process


class Standardised(Process):
    """Its law is that of the values less their period's `daily_mean`, over its `daily_deviation`."""

    low: float
    high: float
    daily_mean: tuple[float, ...] = Field(min_length=1)
    daily_deviation: tuple[NonNegativeFloat, ...]

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low}) must be below high ({self.high})")
        if len(self.daily_mean) != len(self.daily_deviation):
            raise ValueError("daily_mean and daily_deviation each need one value for every period of the day")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, self.high

    def _fits_step(self, step_minutes: float) -> bool:
        return math.isclose(len(self.daily_mean) * step_minutes, MINUTES_PER_DAY)
