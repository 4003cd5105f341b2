"""What all network models share: the balance of power at each node, and limits that are hard or priced.

Arrays have a row for each *cell*, which is one period of one scenario, and a column for each node or branch.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from anm_policies.formulation.injections import Injection
from anm_policies.formulation.networks.grid_data import BranchEnd, GridData
from anm_policies.solvers.expressions import Affine
from anm_policies.solvers.program import Program, Summand

_POWER_POLYGON_SIDES = 16
NONE = Affine.of(np.zeros(1))  # The losses or the penalty of a model that has none.


class BranchFlows(NamedTuple):
    """The power that enters each branch at each of its ends."""

    p_start: Affine
    q_start: Affine
    p_end: Affine
    q_end: Affine


class GridFlows(Protocol):
    """What costs can depend on, with an entry for each cell."""

    @property
    def losses_mw(self) -> Affine: ...

    @property
    def import_mw(self) -> Affine: ...

    @property
    def import_mvar(self) -> Affine: ...

    @property
    def penalty_eur(self) -> Affine: ...


class Violations:
    """By how much each limit is passed. Where limits are hard, these are the constant zero."""

    def __init__(self, program: Program, grid: GridData, cells: int) -> None:
        most = np.inf if grid.prices else 0.0
        self.over_pu = program.variable((cells, len(grid.upper.node)), 0, most)
        self.under_pu = program.variable((cells, len(grid.lower.node)), 0, most)
        self.overload_mva = program.variable((cells, len(grid.impedance)), 0, np.where(grid.tighter_end.rated, most, 0))
        self.penalty_eur = NONE
        if grid.prices:
            voltage_pu = self.over_pu.sum(axis=1) + self.under_pu.sum(axis=1)
            self.penalty_eur = (
                grid.prices.voltage_eur_per_pu * voltage_pu
                + grid.prices.overload_eur_per_mva * self.overload_mva.sum(axis=1)
            )


class NetworkModel(ABC):
    """Making one adds a grid's physics and limits to a program, for these injections in each of its cells.

    A subclass writes `_branches`, and says what it needs of a solver and whether it can invent losses.
    """

    is_linear: ClassVar[bool] = True
    is_relaxed: ClassVar[bool] = True
    has_shunts: ClassVar[bool] = True

    w: Affine  # The squared voltage at each node, in the models that have it.

    def __init__(self, program: Program, grid: GridData, cells: int, injections: Sequence[Injection]) -> None:
        self.program = program
        self.grid = grid
        self.by_node = (cells, grid.nodes)
        self.by_branch = (cells, len(grid.impedance))
        self.violations = Violations(program, grid, cells)
        self.flows = flows = self._branches()

        # At each node, what the devices and the upstream grid put in leaves through the shunts and the branches.
        slack_mw = program.variable((cells, len(grid.slacks)))
        slack_mvar = program.variable((cells, len(grid.slacks)))
        p_leaving = [Summand(grid.start.node, flows.p_start), Summand(grid.end.node, flows.p_end)]
        q_leaving = [Summand(grid.start.node, flows.q_start), Summand(grid.end.node, flows.q_end)]
        for injection in (*injections, Injection(grid.slacks, slack_mw, slack_mvar)):
            p_leaving.append(Summand(injection.nodes, -injection.p_mw))
            q_leaving.append(Summand(injection.nodes, -injection.q_mvar))
        if self.has_shunts:
            p_leaving.append(Summand(np.arange(grid.nodes), grid.shunt_mva.real * self.w))
            q_leaving.append(Summand(np.arange(grid.nodes), grid.shunt_mva.imag * self.w))
        program.require_zero_sums(self.by_node, p_leaving)
        program.require_zero_sums(self.by_node, q_leaving)

        self.losses_mw = (flows.p_start + flows.p_end).sum(axis=1)
        self.import_mw = slack_mw.sum(axis=1)
        self.import_mvar = slack_mvar.sum(axis=1)
        self.penalty_eur = self.violations.penalty_eur

    def invented_losses_mw(self, x: np.ndarray) -> np.ndarray | None:
        """In each cell of a solved cone model, the losses that its flows do not explain. Zero means tight."""
        return None

    def vm_pu(self, x: np.ndarray) -> np.ndarray:
        """The voltage magnitudes at a solution."""
        return np.sqrt(self.w.value(x))

    @abstractmethod
    def _branches(self) -> BranchFlows:
        """Add the variables, the physics and the limits."""

    def _add_squared_voltages(self) -> None:
        grid = self.grid
        self.w = self.program.variable(self.by_node, grid.vm_min_pu**2, grid.vm_max_pu**2)
        if grid.prices:
            highest = self._squared(grid.upper.vm_pu, self.violations.over_pu)
            lowest = self._squared(grid.lower.vm_pu, -self.violations.under_pu)
            self.program.require(self.w[:, grid.upper.node] <= highest)
            self.program.require(self.w[:, grid.lower.node] >= lowest)

    def _most_current(self, end: BranchEnd) -> Affine:
        return end.limit_mva + end.mva_per_overload * self.violations.overload_mva

    def _most_squared_current(self, end: BranchEnd) -> Affine:
        return self._squared(end.limit_mva, end.mva_per_overload * self.violations.overload_mva)

    def _squared(self, limit: np.ndarray, excess: Affine) -> Affine:
        """`(limit + excess)^2` by its tangent at the limit. A violation of 10 % is then priced 5 % off."""
        return limit**2 + 2 * limit * excess

    def _end_flows(self, u: Affine, w_end: Affine, p: Affine, q: Affine, p_loss: Any, q_loss: Any) -> BranchFlows:
        """From what enters a series impedance, what that loses, and the squared voltages at its two sides."""
        start_shunt = self.grid.start.shunt
        end_shunt = self.grid.end.shunt
        return BranchFlows(
            p_start=p + start_shunt.real * u,
            q_start=q - start_shunt.imag * u,
            p_end=p_loss - p + end_shunt.real * w_end,
            q_end=q_loss - q - end_shunt.imag * w_end,
        )

    def _limit_powers(self, flows: BranchFlows) -> None:
        """Keep each end's power within a polygon around the most that its current and voltage limits allow."""
        grid = self.grid
        for end, p, q in ((grid.start, flows.p_start, flows.q_start), (grid.end, flows.p_end, flows.q_end)):
            most_mva = self._most_current(end) * grid.vm_max_pu[end.node]
            for angle in np.linspace(0, 2 * np.pi, _POWER_POLYGON_SIDES, endpoint=False):
                self.program.require(np.cos(angle) * p + np.sin(angle) * q <= most_mva, where=end.rated)
