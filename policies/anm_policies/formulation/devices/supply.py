"""The upstream grid as a seller of energy that is sometimes not there."""

from __future__ import annotations

from typing import Any

from anm_gym import Supply
from anm_policies.formulation.device_model import DeviceModel


class SupplyModel(DeviceModel):
    device = Supply
    forecast_states = ("islanded",)

    def settle(self, grid: Any) -> None:
        supply = self.parameters
        islanded = self.forecast("islanded")  # In a cell that pools several futures, the chance of it.
        price = self.process(supply.price_process)

        # Exports earn nothing, and what an island takes is load that is not served.
        taken_mwh = self.positive_part("taken_mw", grid.import_mw[:, None]) * self.step_hours
        self.add_cost("import_eur", (1 - islanded) * price * taken_mwh)
        self.add_cost("shedding_eur", islanded * supply.unserved_eur_per_mwh * taken_mwh)
