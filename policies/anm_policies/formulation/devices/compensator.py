"""A source of reactive power alone."""

from __future__ import annotations

from anm_gym import Compensator
from anm_policies.formulation.device_model import DeviceModel


class CompensatorModel(DeviceModel):
    device = Compensator

    def build(self) -> None:
        q = self.reactive_power("q_mvar", self.parameters.q_min_mvar, self.parameters.q_max_mvar)
        self.send("compensator_mvar", q)
        self.inject(q_mvar=q)
