"""The upstream grid as a seller of energy that is sometimes not there."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import NonNegativeFloat

from anm_gym._compiled.lanes import Table, maximum, where
from anm_gym.devices.base import Device
from anm_gym.devices.memory import IMPORT_MW, add_cost
from anm_gym.devices.wiring import Wiring


class Supply(Device):
    """Charges imports at the value of `price_process`, as `info["import_eur"]`. Exports earn nothing.

    While `outage_process` is 1 the grid is an island. The slack still balances the power flow, but what it imports
    counts as load shed at `unserved_eur_per_mwh`, and a surplus is spilled. `info["imbalance_mwh"]` keeps its sign.
    Reactive power is neither priced nor limited, on the island either.
    """

    kind: Literal["supply"] = "supply"
    price_process: str = "price"
    outage_process: str = "outage"
    unserved_eur_per_mwh: NonNegativeFloat

    _state_names = _flag_names = ("islanded",)

    def wire(self, wiring: Wiring) -> dict[str, float]:
        return {
            "price": wiring.process(self.price_process),
            "outage": wiring.process(self.outage_process),
            "islanded": wiring.state("islanded"),
            "import_eur": wiring.cost("import_eur"),
            "imbalance_mwh": wiring.total("imbalance_mwh"),
            "shed_mwh": wiring.total("shed_mwh"),
            "shedding_eur": wiring.cost("shedding_eur"),
            "unserved_eur_per_mwh": self.unserved_eur_per_mwh,
            "step_hours": wiring.step_hours,
        }

    @staticmethod
    def step(supply: Any, memory: Table) -> None:
        memory[supply.islanded] = where(memory[supply.outage] > 0.5, 1.0, 0.0)

    @staticmethod
    def settle(supply: Any, memory: Table) -> None:
        islanded = memory[supply.islanded]
        signed_mwh = memory[IMPORT_MW] * supply.step_hours
        taken_mwh = maximum(signed_mwh, 0.0)
        memory[supply.imbalance_mwh] += islanded * signed_mwh
        memory[supply.shed_mwh] += islanded * taken_mwh
        add_cost(memory, supply.shedding_eur, islanded * taken_mwh * supply.unserved_eur_per_mwh)
        add_cost(memory, supply.import_eur, (1 - islanded) * taken_mwh * memory[supply.price])
