"""What things cost."""

from __future__ import annotations

import numbers
from typing import Any

from pydantic import Field, NonNegativeFloat, field_validator

from anm_gym._model import Model

# From Gemine (2016), by hour from midnight.
_HOURLY = (45, 38, 35, 31, 30, 34, 41, 48, 53, 55, 56, 57, 54, 51, 47, 46, 47, 52, 59, 60, 54, 52, 51, 49)


class Prices(Model):
    """`energy_eur_per_mwh` prices losses and curtailment; it is one number, or values that divide the day evenly.

    The others are penalties for one period: for each per unit of voltage outside a bus's band, for each MVA
    over a branch's limit, and, in place of both, for a power flow that has no solution.
    """

    energy_eur_per_mwh: tuple[float, ...] = Field(default=tuple(map(float, _HOURLY)), min_length=1, max_length=1440)
    voltage_eur_per_pu: NonNegativeFloat = 1e4
    overload_eur_per_mva: NonNegativeFloat = 100.0
    failed_flow_eur: NonNegativeFloat = 1e6

    @field_validator("energy_eur_per_mwh", mode="before")
    @classmethod
    def _one_day(cls, given: Any) -> Any:
        if len(set(getattr(getattr(given, "index", None), "date", ()))) > 1:
            raise ValueError("every day has the same prices, so give one day's values, not several days'")
        return (given,) if isinstance(given, numbers.Real) else given
