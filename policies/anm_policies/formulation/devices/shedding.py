"""The right to cut a load."""

from __future__ import annotations

import numpy as np

from anm_gym import Shedding
from anm_policies.formulation.device_model import DeviceModel


class SheddingModel(DeviceModel):
    device = Shedding
    forecast_states = ("load_mw",)

    def build(self) -> None:
        shedding = self.parameters
        # At most what the load takes in every scenario that shares the set-point, so that all of it is delivered.
        consumption = self.forecast("load_mw", of=shedding.load)
        shed = self.decision("shed_mw", 0, np.clip(consumption, 0, shedding.most_mw))
        self.send("shed_mw", shed)
        self.inject(shed)
        self.add_cost("shedding_eur", shedding.eur_per_mwh * self.step_hours * shed)
