"""A planned loss of the upstream grid, of uncertain length."""

from __future__ import annotations

from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from anm_gym.processes.base import Process, nearest_period, periods_per_day
from anm_gym.processes.noise import uniforms


class Outage(Process):
    """1 in the periods after `start_hour`, up to and with `end_hour`, each day; 0 in the others.

    It may begin up to `early_minutes` sooner and end up to `late_minutes` later, each whole period as likely.
    """

    kind: Literal["outage"] = "outage"
    start_hour: float = Field(ge=0, lt=24)
    end_hour: float = Field(ge=0, lt=24)
    early_minutes: NonNegativeFloat = 0.0
    late_minutes: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if not self.early_minutes / 60 <= self.start_hour <= self.end_hour < 24 - self.late_minutes / 60:
            raise ValueError("the outage must end no sooner than it starts, and lie within one day at its longest")
        return self

    @property
    def order(self) -> int:
        return 1

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, 1.0

    def draw(
        self, history: np.ndarray, clock: np.ndarray, keys: np.ndarray, steps: int, step_minutes: float
    ) -> np.ndarray:
        """Each period has the chance that makes all remaining moments equally likely, so the process is Markov."""
        first, last, early, late = outage_window(self, step_minutes)
        values = np.empty((steps, len(keys)))
        is_on = history[-1] > 0 if len(history) else np.zeros(len(keys), bool)
        for step in range(steps):
            period = (clock + step) % periods_per_day(step_minutes)
            share = uniforms(keys, clock + step)
            starts = (period >= first - early) & (period <= last) & (share * (first + 1 - period) < 1)
            ends = (period > last) & (share * (last + late + 2 - period) < 1)
            values[step] = is_on = np.where(is_on, ~ends & (period >= first - early), starts)
        return values


class OutageWindow(NamedTuple):
    """The first and the last planned period, and by how many periods the outage may start early and end late."""

    first: int
    last: int
    early: int
    late: int


def outage_window(outage: Outage, step_minutes: float) -> OutageWindow:
    start = nearest_period(outage.start_hour, step_minutes)
    end = nearest_period(outage.end_hour, step_minutes)
    if outage.start_hour == outage.end_hour:
        return OutageWindow(start + 1, start, 0, 0)
    first = min(start + 1, end) or 1  # However short it is, it takes a period.
    last = max(end, first)
    early = min(int(outage.early_minutes // step_minutes), first - 1)
    late = min(int(outage.late_minutes // step_minutes), periods_per_day(step_minutes) - 1 - last)
    return OutageWindow(first, last, early, late)
