"""A process with no chance in it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from anm_gym.processes.base import MINUTES_PER_DAY, Process, periods_per_day


class Schedule(Process):
    """The same known values every day. They divide the day evenly: 24 are hourly, and one is a constant."""

    kind: Literal["schedule"] = "schedule"
    values: tuple[float, ...] = Field(min_length=1, max_length=MINUTES_PER_DAY)

    @property
    def order(self) -> int:
        return 1

    @property
    def bounds(self) -> tuple[float, float]:
        return min(self.values), max(self.values)

    def draw(
        self, history: np.ndarray, clock: np.ndarray, keys: np.ndarray, steps: int, step_minutes: float
    ) -> np.ndarray:
        day = by_period(self.values, periods_per_day(step_minutes))
        return day[(clock + np.arange(steps)[:, None]) % len(day)]


def by_period(daily_values: Sequence[float] | np.ndarray, periods: int) -> np.ndarray:
    """Values that divide the day evenly, averaged over each of its `periods`."""
    slices = np.lcm(len(daily_values), periods)
    fine = np.repeat(np.array(daily_values, dtype=float), slices // len(daily_values)).reshape(periods, -1)
    return np.clip(fine.mean(axis=1), fine.min(axis=1), fine.max(axis=1))
