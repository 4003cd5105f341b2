"""The linear relaxation of Taylor and Hover: DistFlow with its cone loosened to `l >= 0`.

Where losses cost money, `l` falls to zero, and what remains is LinDistFlow.
"""

from __future__ import annotations

from anm_policies.formulation.networks.base import BranchFlows
from anm_policies.formulation.networks.distflow import DistFlow


class TaylorHover(DistFlow):
    is_linear = True

    def _branches(self) -> BranchFlows:
        flows = super()._branches()
        self._limit_powers(flows)
        return flows

    def _tie_current(self) -> None:
        """Nothing ties the current to the flow."""
