"""The upstream grid as a seller of energy that is sometimes not there."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import NonNegativeFloat

from anm_gym._compiled.lanes import Table, maximum, where
from anm_gym.devices.base import Device
from anm_gym.devices.memory import IMPORT_MW, charge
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

    def _wire(self, wiring: Wiring) -> dict[str, float]:
        return {
            "price": wiring.process(self.price_process),
            "outage": wiring.process(self.outage_process),
            "islanded": wiring.state("islanded"),
            **{name: wiring.total(name) for name in ("import_eur", "imbalance_mwh", "shed_mwh", "shedding_eur")},
            "unserved_eur_per_mwh": self.unserved_eur_per_mwh,
            "step_hours": wiring.step_hours,
        }

    @staticmethod
    def _settle(supply: Any, memory: Table) -> None:
        islanded, signed_mwh = where(memory[supply.outage] > 0.5, 1.0, 0.0), memory[IMPORT_MW] * supply.step_hours
        taken_mwh = maximum(signed_mwh, 0.0)
        memory[supply.islanded] = islanded
        memory[supply.imbalance_mwh] += islanded * signed_mwh
        memory[supply.shed_mwh] += islanded * taken_mwh
        charge(memory, supply.shedding_eur, islanded * taken_mwh * supply.unserved_eur_per_mwh)
        charge(memory, supply.import_eur, (1 - islanded) * taken_mwh * memory[supply.price])
