"""A battery."""

from __future__ import annotations

from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from anm_gym._compiled.lanes import Table, clip, maximum, minimum
from anm_gym._model import Id
from anm_gym.devices.base import Device
from anm_gym.devices.memory import ENERGY_PRICE, add_cost, inject
from anm_gym.devices.wiring import Wiring


class Battery(Device):
    """Delivers its set-point, positive when discharging, as far as its power and its energy allow.

    It starts each episode at `initial_soc`, a share of the way from `e_min_mwh` to `e_max_mwh`. What it loses in
    conversion costs the energy price, and each MWh in or out costs `wear_eur_per_mwh`;
    `info["storage_eur"]` has their sum. The `nominal_` powers serve `Case.power_flow` alone.
    """

    kind: Literal["battery"] = "battery"
    bus: Id
    p_max_mw: PositiveFloat
    e_max_mwh: PositiveFloat
    e_min_mwh: NonNegativeFloat = 0.0
    charge_efficiency: float = Field(default=0.95, gt=0, le=1)
    discharge_efficiency: float = Field(default=0.95, gt=0, le=1)
    initial_soc: float = Field(default=0.5, ge=0, le=1)
    wear_eur_per_mwh: NonNegativeFloat = 0.0
    nominal_p_mw: float = 0.0
    nominal_q_mvar: float = 0.0

    _action_names = ("battery_mw",)
    _state_names = ("battery_mwh", "battery_mw")

    @model_validator(mode="after")
    def _check_energy(self) -> Self:
        if self.e_min_mwh >= self.e_max_mwh:
            raise ValueError(f"e_min_mwh ({self.e_min_mwh}) must be below e_max_mwh ({self.e_max_mwh})")
        return self

    def _nominal_mva(self) -> complex:
        return complex(self.nominal_p_mw, self.nominal_q_mvar)

    def wire(self, wiring: Wiring) -> dict[str, float]:
        start_mwh = self.e_min_mwh + self.initial_soc * (self.e_max_mwh - self.e_min_mwh)
        return {
            "bus": wiring.bus(self.bus),
            "sent": wiring.action("battery_mw", -self.p_max_mw, self.p_max_mw),
            "energy": wiring.state("battery_mwh", (self.e_min_mwh, self.e_max_mwh), start_mwh),
            "power": wiring.state("battery_mw"),
            "cost": wiring.cost("storage_eur"),
            "e_min_mwh": self.e_min_mwh,
            "e_max_mwh": self.e_max_mwh,
            "stored_per_mw": self.charge_efficiency * wiring.step_hours,
            "drawn_per_mw": wiring.step_hours / self.discharge_efficiency,
            "wear_eur_per_mwh": self.wear_eur_per_mwh,
            "step_hours": wiring.step_hours,
        }

    @staticmethod
    def step(battery: Any, memory: Table) -> None:
        before = memory[battery.energy]
        sent = memory[battery.sent]
        charging = minimum(maximum(-sent, 0.0), (battery.e_max_mwh - before) / battery.stored_per_mw)
        discharging = minimum(maximum(sent, 0.0), (before - battery.e_min_mwh) / battery.drawn_per_mw)
        gained = charging * battery.stored_per_mw - discharging * battery.drawn_per_mw
        memory[battery.energy] = clip(before + gained, battery.e_min_mwh, battery.e_max_mwh)
        memory[battery.power] = discharging - charging
        inject(memory, battery.bus, discharging - charging, 0.0)

        lost_mwh = (charging - discharging) * battery.step_hours - gained
        wear_eur = (charging + discharging) * battery.step_hours * battery.wear_eur_per_mwh
        add_cost(memory, battery.cost, lost_mwh * memory[ENERGY_PRICE] + wear_eur)
