"""A source of reactive power alone."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import NonNegativeFloat, NonPositiveFloat

from anm_gym._compiled.lanes import Table
from anm_gym._model import Id
from anm_gym.devices.base import Device
from anm_gym.devices.memory import inject
from anm_gym.devices.wiring import Wiring


class Compensator(Device):
    """Delivers its reactive set-point at no cost, as the inverter of a solar unit that cannot be curtailed does."""

    kind: Literal["compensator"] = "compensator"
    bus: Id
    q_min_mvar: NonPositiveFloat
    q_max_mvar: NonNegativeFloat

    _action_names = _state_names = ("compensator_mvar",)

    def wire(self, wiring: Wiring) -> dict[str, float]:
        return {
            "bus": wiring.bus(self.bus),
            "sent": wiring.action("compensator_mvar", self.q_min_mvar, self.q_max_mvar),
            "q": wiring.state("compensator_mvar", (self.q_min_mvar, self.q_max_mvar)),
        }

    @staticmethod
    def step(compensator: Any, memory: Table) -> None:
        memory[compensator.q] = memory[compensator.sent]
        inject(memory, compensator.bus, 0.0, memory[compensator.sent])
