"""The fast path for the cone models: one period's block, read once from Pyomo and repeated for every cell."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from anm_gym import Grid
from anm_policies.lookahead.columns import Columns
from anm_policies.lookahead.decision import Decision, Problem
from anm_policies.planning.fleet import Fleet
from anm_policies.solvers.conic import ConeProgram, branch_and_bound
from anm_policies.solvers.pyomo_cones import ConesApart, Reading


class ConeGrid:
    """One cell as matrices."""

    def __init__(self, grid: Grid, fleet: Fleet) -> None:
        network, block = ConesApart(grid), pyo.ConcreteModel()
        network.build(block, [0.0] * len(network.nodes), [0.0] * len(network.nodes))
        reading = Reading(block, block.losses_mw)
        self._cell, self._ports = reading.program, fleet.ports
        self._resistance = np.array([line.impedance.real for line in network.lines])
        row_of = {id(row): index for index, row in enumerate(reading.constraints)}
        unit = sparse.eye_array(len(row_of), format="csc")
        # From the P and the Q at each node to the rows that balance them.
        self._p_rows, self._q_rows = (
            unit[:, [row_of[id(row)] for row in rows.values()]] for rows in (block.p_balance, block.q_balance)
        )

    def program(self, problem: Problem, columns: Columns) -> ConeProgram:
        """The devices' columns come first, then each cell's."""
        devices, power = columns.program, problem.outlook.power.reshape(-1, problem.outlook.power.shape[2])
        cells, injections = len(power), columns.injections()

        def each_cell(matrix: sparse.sparray) -> sparse.csr_array:
            return sparse.kron(sparse.eye_array(cells), matrix, format="csr")

        cell, p_rows, q_rows = self._cell, self._p_rows[:, self._ports], self._q_rows[:, self._ports]
        injected = each_cell(p_rows) @ injections.real + each_cell(q_rows) @ injections.imag
        given, cones = power.real @ self._p_rows.T + power.imag @ self._q_rows.T, each_cell(cell.cones)
        return ConeProgram(
            cost=np.append(devices.cost, np.outer(problem.loss_eur_per_mw, cell.cost)),
            low=np.append(devices.low, np.tile(cell.low, cells)),
            high=np.append(devices.high, np.tile(cell.high, cells)),
            rows=sparse.block_array([[devices.matrix(), None], [-injected, each_cell(cell.rows)]], format="csr"),
            row_low=np.append(devices.row_low, cell.row_low + given),
            row_high=np.append(devices.row_high, cell.row_high + given),
            cones=sparse.hstack([sparse.csr_array((cones.shape[0], len(devices.cost))), cones], format="csr"),
        )

    def invented_losses_mw(self, program: ConeProgram, solution: np.ndarray) -> np.ndarray:
        """For each cell."""
        total, difference, p, q = (program.cones @ solution).reshape(-1, len(self._resistance), 4).T
        return self._resistance @ ((total**2 - difference**2 - p**2 - q**2) / (2 * (total + difference)))


def decide(problem: Problem, grid: ConeGrid) -> Decision:
    columns = Columns(problem)
    program, binary = grid.program(problem, columns), np.flatnonzero(columns.program.integer)
    solution, timed_out, _ = branch_and_bound(program, binary, problem.gap, problem.time_limit_s)
    if solution is None:
        return Decision(None, timed_out=timed_out)
    invented_mw = grid.invented_losses_mw(program, solution)[: problem.outlook.shape[1]].max()
    costs = program.cost * solution
    losses_eur = costs[len(columns.program.cost) :].sum()
    return Decision(columns.action(solution), costs.sum(), timed_out, invented_mw, losses_eur)
