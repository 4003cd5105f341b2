"""Network flow: lines may lose power but not create it, and voltages play no part. The loosest relaxation."""

from __future__ import annotations

import numpy as np

from anm_policies.formulation.networks.base import BranchFlows, NetworkModel


class NetworkFlow(NetworkModel):
    def _branches(self) -> BranchFlows:
        grid = self.grid
        program = self.program
        # The voltages are free within their bands. They serve the shunts, so that the model stays a relaxation.
        self._add_squared_voltages()
        u = self.w[:, grid.start.node] / grid.squared_ratio
        p = program.variable(self.by_branch)
        q = program.variable(self.by_branch)
        p_loss = np.sign(grid.impedance.real) * program.variable(self.by_branch, low=0)
        q_loss = np.sign(grid.impedance.imag) * program.variable(self.by_branch, low=0)
        flows = self._end_flows(u, self.w[:, grid.end.node], p, q, p_loss, q_loss)
        self._limit_powers(flows)
        return flows
