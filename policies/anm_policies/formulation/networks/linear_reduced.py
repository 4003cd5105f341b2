"""The model of `linear.py` without its variables.

There, voltages and currents are fixed linear maps of the injections. So they need no columns, and a limit needs a row
only once a solution violates it.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from anm_policies.formulation.injections import Injections, PortMatrix
from anm_policies.formulation.networks.base import NONE, Violations
from anm_policies.formulation.networks.grid_data import GridData
from anm_policies.formulation.networks.linear import CURRENT_POLYGON, VOLTAGE_POLYGON, Polygon
from anm_policies.solvers.expressions import Affine
from anm_policies.solvers.matrices import Triplets
from anm_policies.solvers.program import Program

_LEFTWARDS = Polygon(normals=np.array([-1.0 + 0j]), distances=np.ones(1))


class Sides(NamedTuple):
    """Each limit is some *sides*: `Re(conj(normal) y) <= bound + per_violation * violation`.

    `y` is a node's voltage or a branch's current. `quantity` counts the nodes and then the branches, and `limit` the
    upper voltage limits, the lower ones, and then the branches.
    """

    quantity: np.ndarray
    limit: np.ndarray
    normal: np.ndarray
    bound: np.ndarray
    per_violation: np.ndarray


class LinearMaps:
    """From the injections to each side. It is made once for a grid and its ports."""

    def __init__(self, grid: GridData, ports: np.ndarray) -> None:
        self.grid = grid
        free = grid.free_nodes
        at_start = _incidence(grid.start.node, grid.nodes)
        at_end = _incidence(grid.end.node, grid.nodes)
        drop = sparse.diags_array(1 / grid.ratio) @ at_start - at_end
        self._current = (sparse.diags_array(1 / grid.impedance) @ drop).tocsr()
        admittance = ((at_start - at_end).T @ self._current).tocsc()[:free]
        self._factors = splu(admittance[:, :free])

        # Without load, the slacks alone drive the voltages.
        voltage = np.append(self._factors.solve(-(admittance[:, free:] @ grid.slack_vm_pu)), grid.slack_vm_pu)
        self._no_load = np.append(voltage, self._current @ voltage)
        self._per_port = self._response(np.eye(grid.nodes)[ports]).T

        # Sides are scaled to a megawatt at the most effective port, so that one tolerance suits them all.
        sides = _sides_of(grid)
        scale = 1 / np.maximum(np.abs(self._per_port).max(axis=1, initial=0), 1e-6)[sides.quantity]
        self.sides = sides._replace(
            normal=sides.normal * scale, bound=sides.bound * scale, per_violation=sides.per_violation * scale
        )

    def excess(self, power: np.ndarray) -> np.ndarray:
        """How far each side is exceeded, for injections of shape `(cells, nodes)`."""
        return self._along_normals(self._no_load + self._response(power)) - self.sides.bound

    def change(self, port_power: np.ndarray) -> np.ndarray:
        """What injections of shape `(cells, ports)` add to each side."""
        return self._along_normals(port_power.conj() @ self._per_port.T)

    def slopes(self, sides: np.ndarray) -> np.ndarray:
        """`d/dP + j d/dQ` of some sides at each port."""
        return self.sides.normal[sides, None].conj() * self._per_port[self.sides.quantity[sides]]

    def _along_normals(self, quantities: np.ndarray) -> np.ndarray:
        return (quantities[:, self.sides.quantity] * self.sides.normal.conj()).real

    def _response(self, power: np.ndarray) -> np.ndarray:
        """Each quantity's change. At 1 pu, the current that a node injects is the conjugate of its power."""
        free = self.grid.free_nodes
        voltage = np.zeros((self.grid.nodes, len(power)), dtype=complex)
        voltage[:free] = self._factors.solve(np.asarray(power[:, :free].conj().T, dtype=complex))
        return np.vstack([voltage, self._current @ voltage]).T


class ReducedLinear:
    """The grid's part of one program. Its limits are not in the program: a search asks for those that it needs.

    Attributes:
        excess_at_zero: How far each side is exceeded in each cell if every variable is zero.
    """

    def __init__(self, program: Program, maps: LinearMaps, injections: Injections) -> None:
        self._program = program
        self._maps = maps
        self._injections = injections
        self.excess_at_zero = maps.excess(injections.fixed_power)
        cells = len(self.excess_at_zero)
        self.losses_mw = self.penalty_eur = NONE

        # The column of each limit's violation in each cell, where limits are priced.
        self._violations: np.ndarray | None = None
        if maps.grid.prices:
            violations = Violations(program, maps.grid, cells)
            self.penalty_eur = violations.penalty_eur
            parts = (violations.over_pu, violations.under_pu, violations.overload_mva)
            self._violations = np.hstack([part.columns[..., 0] for part in parts])

    @cached_property
    def import_mw(self) -> Affine:
        return self._import(1.0)

    @cached_property
    def import_mvar(self) -> Affine:
        return self._import(1j)

    def excess(self, x: np.ndarray) -> np.ndarray:
        """How far each side is exceeded in each cell, beyond the violation that the solution pays for."""
        excess = self.excess_at_zero + self._maps.change(self._ports.power(x))
        if self._violations is not None:
            excess -= self._maps.sides.per_violation * x[self._violations[:, self._maps.sides.limit]]
        return excess

    def rows(self, cells: np.ndarray, sides: np.ndarray) -> sparse.csr_array:
        """For these pairs. Each row's upper bound is minus its `excess_at_zero`."""
        parts = [self._ports.rows(cells, self._maps.slopes(sides))]
        if self._violations is not None:
            columns = self._violations[cells, self._maps.sides.limit[sides]]
            parts.append(Triplets(np.arange(len(cells)), columns, -self._maps.sides.per_violation[sides]))
        return Triplets.joined(parts).matrix(len(cells), self._program.size)

    @cached_property
    def _ports(self) -> PortMatrix:
        return PortMatrix(self._injections, self._program.size)

    def _import(self, part: complex) -> Affine:
        """Without losses, the upstream grid makes up what the devices leave. `part` is 1 for P, and j for Q."""
        fixed = self._injections.fixed_power
        injected = self._injections.weighted_sum(np.full((len(fixed), len(self._injections.ports)), complex(part)))
        return -(injected + (fixed.sum(axis=1) / part).real)


def _incidence(nodes: np.ndarray, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)), (len(nodes), count))


def _sides_of(grid: GridData) -> Sides:
    upper = np.arange(len(grid.upper.node))
    lower = len(upper) + np.arange(len(grid.lower.node))
    end = grid.tighter_end
    rated = np.flatnonzero(end.rated)
    branch_limits = len(upper) + len(lower) + rated
    families = (
        _family(VOLTAGE_POLYGON, grid.upper.node, upper, grid.upper.vm_pu, np.ones(len(upper))),
        _family(_LEFTWARDS, grid.lower.node, lower, -grid.lower.vm_pu, np.ones(len(lower))),
        _family(CURRENT_POLYGON, grid.nodes + rated, branch_limits, end.limit_mva[rated], end.mva_per_overload[rated]),
    )
    return Sides(*map(np.concatenate, zip(*families, strict=True)))


def _family(
    polygon: Polygon, quantity: np.ndarray, limit: np.ndarray, radius: np.ndarray, per_violation: np.ndarray
) -> Sides:
    """Each side of the polygon, for each limit."""
    count = len(polygon.normals)
    return Sides(
        quantity=np.repeat(quantity, count),
        limit=np.repeat(limit, count),
        normal=np.tile(polygon.normals, len(limit)),
        bound=np.outer(radius, polygon.distances).ravel(),
        per_violation=np.outer(per_violation, polygon.distances).ravel(),
    )
