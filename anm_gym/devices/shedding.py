"""The right to cut a load."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import NonNegativeFloat

from anm_gym._compiled.lanes import Table, clip, maximum
from anm_gym._model import Id
from anm_gym.devices.base import Device
from anm_gym.devices.load import Load
from anm_gym.devices.memory import add_cost, inject
from anm_gym.devices.wiring import Wiring


class Shedding(Device):
    """Removes active power from `load`, up to all that it consumes; `info` has `shed_mwh` and `shedding_eur`.

    Set-points below zero shed nothing, so that the middle of the action space sheds nothing either.
    """

    kind: Literal["shedding"] = "shedding"
    load: Id
    eur_per_mwh: NonNegativeFloat

    _action_names = _state_names = ("shed_mw",)

    def wire(self, wiring: Wiring) -> dict[str, float]:
        load = wiring.device(Load, self.load)
        consumption = wiring.state_of("load_mw", self.load)
        most_mw = max(load.p_mw * wiring.processes[load.process].bounds[1], 0.0)
        return {
            "bus": wiring.bus(load.bus),
            "consumption": consumption,
            "sent": wiring.action("shed_mw", -most_mw, most_mw),
            "shed": wiring.state("shed_mw"),
            "energy": wiring.total("shed_mwh"),
            "cost": wiring.cost("shedding_eur"),
            "most_mw": most_mw,
            "eur_per_mwh": self.eur_per_mwh,
            "step_hours": wiring.step_hours,
        }

    @staticmethod
    def step(shedding: Any, memory: Table) -> None:
        shed_mw = clip(memory[shedding.sent], 0.0, maximum(memory[shedding.consumption], 0.0))
        memory[shedding.shed] = shed_mw
        inject(memory, shedding.bus, shed_mw, 0.0)
        memory[shedding.energy] += shed_mw * shedding.step_hours
        add_cost(memory, shedding.cost, shed_mw * shedding.step_hours * shedding.eur_per_mwh)
