"""An agreed exchange with the upstream grid."""

from __future__ import annotations

from typing import Any

from anm_gym import Exchange
from anm_policies.formulation.device_model import DeviceModel
from anm_policies.solvers.expressions import Affine


class ExchangeModel(DeviceModel):
    device = Exchange

    def settle(self, grid: Any) -> None:
        exchange = self.parameters
        import_mw = grid.import_mw[:, None]
        import_mvar = grid.import_mvar[:, None]
        self.add_cost("import_eur", exchange.eur_per_mw * import_mw)

        p_gap = self._size("excess_mw", import_mw - self.process(exchange.mw_process))
        q_gap = self._size("excess_mvar", import_mvar - self.process(exchange.mvar_process))
        self.add_cost("deviation_eur", exchange.fine_eur_per_mw * (p_gap + q_gap))

    def _size(self, name: str, gap: Affine) -> Affine:
        """`|gap| = 2 max(gap, 0) - gap`."""
        return 2 * self.positive_part(name, gap) - gap
