"""What fuel-burning units share: a range that holds only while they run, and their costs."""

from __future__ import annotations

from anm_policies.formulation.device_model import DeviceModel
from anm_policies.solvers.expressions import Affine


class FuelUnitModel(DeviceModel):
    def _run(self, on: Affine, p: Affine, q: Affine) -> None:
        unit = self.parameters
        self.require(p >= unit.p_min_mw * on)
        self.require(p <= unit.p_max_mw * on)
        self.require(q >= unit.q_min_mvar * on)
        self.require(q <= unit.q_max_mvar * on)
        self.inject(p, q)

        squared = self.square("squared_mw2", p, where=unit.eur_per_mw2 > 0)
        self.add_cost("generation_eur", unit.running_eur * on + unit.eur_per_mw * p + unit.eur_per_mw2 * squared)
