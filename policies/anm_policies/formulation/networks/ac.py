"""The exact AC equations: DistFlow's variables, tied by rectangular voltages `e + j f` and currents `a + j b`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anm_policies.formulation.injections import Injection
from anm_policies.formulation.networks.distflow import DistFlow
from anm_policies.formulation.networks.grid_data import GridData
from anm_policies.solvers.expressions import Affine
from anm_policies.solvers.program import Program

# A global solver needs bounds. Angles count from the unloaded grid's, so a working grid is well within this.
_WIDEST_ANGLE = np.radians(20)


class ExactAc(DistFlow):
    is_relaxed = False

    def __init__(self, program: Program, grid: GridData, cells: int, injections: Sequence[Injection]) -> None:
        super().__init__(program, grid, cells, injections)  # It takes no candidates.

    def invented_losses_mw(self, x: np.ndarray) -> None:
        return None

    def _tie_voltages(self) -> None:
        grid = self.grid
        program = self.program
        is_free = np.arange(grid.nodes) < grid.free_nodes
        widest = np.where(is_free, _WIDEST_ANGLE, 0.0)
        e = program.variable(self.by_node, np.cos(widest) * grid.vm_min_pu, grid.vm_max_pu)
        f = program.variable(self.by_node, -np.sin(widest) * grid.vm_max_pu, np.sin(widest) * grid.vm_max_pu)
        program.require_products(self.w[:, is_free], e[:, is_free], e[:, is_free], f[:, is_free], f[:, is_free])

        # Ohm's law, from the voltage behind the ideal transformer.
        z = grid.impedance
        turn = 1 / grid.ratio
        near_e = turn.real * e[:, grid.start.node] - turn.imag * f[:, grid.start.node]
        near_f = turn.real * f[:, grid.start.node] + turn.imag * e[:, grid.start.node]
        a = self._a = program.variable(self.by_branch)
        b = self._b = program.variable(self.by_branch)
        program.require(near_e - e[:, grid.end.node] == z.real * a - z.imag * b)
        program.require(near_f - f[:, grid.end.node] == z.real * b + z.imag * a)
        program.require_products(self.p, near_e, a, near_f, b)
        program.require_products(self.q, near_f, a, -near_e, b)

    def _tie_current(self) -> None:
        self.program.require_products(self.l, self._a, self._a, self._b, self._b)

    def _squared(self, limit: np.ndarray, excess: Affine) -> Affine:
        if not self.grid.prices:
            return Affine.of(limit**2)
        square = self.program.variable(excess.shape, low=0)
        self.program.require_products(square, limit + excess, limit + excess)
        return square
