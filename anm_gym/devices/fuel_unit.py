"""What fuel-burning units share: a range that holds only while they run, and their costs."""

from __future__ import annotations

from typing import Any, Self

from pydantic import NonNegativeFloat, NonPositiveFloat, PositiveFloat, model_validator

from anm_gym._compiled.jit import subroutine
from anm_gym._compiled.lanes import Table
from anm_gym._model import Id
from anm_gym.devices.base import Device
from anm_gym.devices.memory import add_cost
from anm_gym.devices.wiring import Wiring


class FuelUnit(Device):
    """While it runs at P, an hour costs `running_eur_per_h + eur_per_mwh * P + eur_per_mw2_h * P^2`."""

    bus: Id
    p_min_mw: NonNegativeFloat = 0.0
    p_max_mw: PositiveFloat
    q_min_mvar: NonPositiveFloat = 0.0
    q_max_mvar: NonNegativeFloat = 0.0
    running_eur_per_h: float = 0.0
    eur_per_mwh: float = 0.0
    eur_per_mw2_h: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.p_min_mw > self.p_max_mw:
            raise ValueError(f"p_min_mw ({self.p_min_mw}) must not be above p_max_mw ({self.p_max_mw})")
        return self

    def _hourly_eur(self, on: Any, p_mw: Any) -> Any:
        """For numbers, or an optimiser's variables."""
        linear = self.running_eur_per_h * on + self.eur_per_mwh * p_mw
        return linear + self.eur_per_mw2_h * p_mw**2 if self.eur_per_mw2_h else linear

    def _wire_unit(self, wiring: Wiring, prefix: str) -> dict[str, float]:
        return {
            "bus": wiring.bus(self.bus),
            "on_sent": wiring.switch(f"{prefix}_on"),
            "on": wiring.state(f"{prefix}_on", (0, 1)),
            "p": wiring.state(f"{prefix}_mw", (0, self.p_max_mw)),
            "q": wiring.state(f"{prefix}_mvar", (self.q_min_mvar, self.q_max_mvar)),
            "cost": wiring.cost("generation_eur"),
            **{name: getattr(self, name) for name in ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")},
            "running_eur": self.running_eur_per_h * wiring.step_hours,
            "eur_per_mw": self.eur_per_mwh * wiring.step_hours,
            "eur_per_mw2": self.eur_per_mw2_h * wiring.step_hours,
        }


@subroutine
def add_fuel_cost(unit: Any, memory: Table) -> None:
    p_mw = memory[unit.p]
    add_cost(memory, unit.cost, unit.running_eur * memory[unit.on] + (unit.eur_per_mw + unit.eur_per_mw2 * p_mw) * p_mw)
