"""An agreed exchange with the upstream grid."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import NonNegativeFloat

from anm_gym._compiled.lanes import Table, maximum, where
from anm_gym.devices.base import Device
from anm_gym.devices.memory import IMPORT_MVAR, IMPORT_MW, add_cost
from anm_gym.devices.wiring import Wiring

MISSED_FROM_MW = 1e-4


class Exchange(Device):
    """The import should equal `mw_process` and `mvar_process`. Each MWh or Mvarh beside that is fined.

    `info` has `import_eur`, `deviation_eur`, the sizes `deviation_mw` and `deviation_mvar`, and `missed`, which is 1
    if either is above 0.1 kW.
    """

    kind: Literal["exchange"] = "exchange"
    mw_process: str = "import_mw"
    mvar_process: str = "import_mvar"
    import_eur_per_mwh: float
    fine_eur_per_mwh: NonNegativeFloat

    def wire(self, wiring: Wiring) -> dict[str, float]:
        return {
            "agreed_mw": wiring.process(self.mw_process),
            "agreed_mvar": wiring.process(self.mvar_process),
            "import_eur": wiring.cost("import_eur"),
            "deviation_eur": wiring.cost("deviation_eur"),
            "deviation_mw": wiring.total("deviation_mw"),
            "deviation_mvar": wiring.total("deviation_mvar"),
            "missed": wiring.total("missed"),
            "eur_per_mw": self.import_eur_per_mwh * wiring.step_hours,
            "fine_eur_per_mw": self.fine_eur_per_mwh * wiring.step_hours,
        }

    @staticmethod
    def settle(exchange: Any, memory: Table) -> None:
        p_gap = abs(memory[IMPORT_MW] - memory[exchange.agreed_mw])
        q_gap = abs(memory[IMPORT_MVAR] - memory[exchange.agreed_mvar])
        memory[exchange.deviation_mw] = p_gap
        memory[exchange.deviation_mvar] = q_gap
        memory[exchange.missed] = where(maximum(p_gap, q_gap) > MISSED_FROM_MW, 1.0, 0.0)
        add_cost(memory, exchange.import_eur, memory[IMPORT_MW] * exchange.eur_per_mw)
        add_cost(memory, exchange.deviation_eur, (p_gap + q_gap) * exchange.fine_eur_per_mw)
