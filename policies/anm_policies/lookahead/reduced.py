"""The fast path for the linear network model.

There, voltages and flows are fixed linear maps of the injections. So they need no variables, a limit needs a row
only once it is violated, and a forecast that violates nothing needs no solver.
"""

from __future__ import annotations

import time

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from anm_gym import Action, Grid
from anm_policies.lookahead.columns import Columns
from anm_policies.lookahead.decision import Decision, Problem
from anm_policies.planning.controls import limit_rows
from anm_policies.planning.fleet import Fleet
from anm_policies.planning.limits import CURRENT_SIDES, VOLTAGE_SIDES, Limits
from anm_policies.solvers.matrix import NO_BOUND, add_rows, load_into_highs

_TOLERANCE = 1e-6


class LinearGrid:
    """Each limit is a *side*: `Re(conj(normal) x) <= bound`, with x a node's voltage or a line's current."""

    def __init__(self, grid: Grid, fleet: Fleet) -> None:
        network, limits = grid._network, Limits(grid)
        self._free, self._ports = network.free_nodes, fleet.ports
        count = len(network.branches)
        start, end = (
            sparse.csr_array((np.ones(count), (np.arange(count), network.branches[name])), (count, network.nodes))
            for name in ("from_node", "to_node")
        )
        diagonal = sparse.diags_array
        current = diagonal(1 / network.impedance) @ (diagonal(1 / limits.aligned_ratio) @ start - end)
        admittance = ((start - end).T @ current).tocsc()[: self._free]
        self._factors = splu(admittance[:, : self._free])
        self._current = current.tocsc()[:, : self._free].tocsr()
        held = limits.aligned_voltage[self._free :]
        self._no_load = self._response(-(admittance[:, self._free :] @ held).conj()[None])[0]
        self._no_load[self._free :] += current.tocsc()[:, self._free :] @ held
        self._per_port = self._response(np.eye(network.nodes)[fleet.ports]).T

        vm_min, vm_max = limits.vm_min_pu[: self._free], limits.vm_max_pu[: self._free]
        nodes, lines = np.arange(self._free), self._free + np.arange(count)
        families = (
            (nodes, vm_max, *VOLTAGE_SIDES),
            (nodes, -vm_min, np.array([-1.0]), np.ones(1)),
            (lines, limits.current_mva.min(axis=0), *CURRENT_SIDES),
        )
        sides = [
            np.broadcast_arrays(x[:, None], normal, radius[:, None] * distance)
            for x, radius, normal, distance in families
        ]
        quantity, normal, bound = (np.concatenate([side[part].ravel() for side in sides]) for part in range(3))
        self._quantity, self._normal, self.bound = (part[np.isfinite(bound)] for part in (quantity, normal, bound))
        # Rows are scaled to a megawatt at the most effective port, so that one tolerance suits them all.
        self._scale = 1 / np.maximum(np.abs(self._per_port).max(axis=1, initial=0), 1e-6)[self._quantity]
        self.bound = self.bound * self._scale
        self._normal = self._normal * self._scale

    def uncontrolled(self, power: np.ndarray) -> np.ndarray:
        """How far each side is exceeded, for injections of shape `(cells, nodes)`."""
        quantities = self._no_load + self._response(power)
        return (quantities[:, self._quantity] * self._normal.conj()).real - self.bound

    def gradient(self, sides: np.ndarray) -> np.ndarray:
        """`d/dP + j d/dQ` of some sides at each port."""
        return self._normal[sides, None].conj() * self._per_port[self._quantity[sides]]

    def change(self, port_power: np.ndarray) -> np.ndarray:
        """What injections of shape `(cells, ports)` add to each side."""
        return ((port_power.conj() @ self._per_port.T)[:, self._quantity] * self._normal.conj()).real

    def _response(self, power: np.ndarray) -> np.ndarray:
        voltage = self._factors.solve(np.asarray(power[:, : self._free].conj().T, dtype=complex))
        return np.vstack([voltage, self._current @ voltage]).T


def decide(problem: Problem, grid: LinearGrid) -> Decision:
    fleet, outlook = problem.fleet, problem.outlook
    excess = grid.uncontrolled(outlook.power.reshape(-1, outlook.power.shape[2]))
    if excess.max(initial=0) <= _TOLERANCE and _idle_is_cheapest(problem):
        return Decision(Action(cap_mw=fleet.p_max_mw), objective=0.0)
    return _Search(problem, grid, excess).run()


def _idle_is_cheapest(problem: Problem) -> bool:
    fleet, outlook = problem.fleet, problem.outlook
    prices = (
        fleet.curtailment_eur_per_mw(outlook.energy_price),
        *fleet.battery_eur_per_mw(outlook.energy_price),
    )
    return all((price >= 0).all() for price in prices) and (outlook.potential_mw <= fleet.edge_mw.min(axis=0)).all()


class _Search:
    def __init__(self, problem: Problem, grid: LinearGrid, excess: np.ndarray) -> None:
        self._problem, self._grid, self._uncontrolled = problem, grid, excess
        self._deadline = time.perf_counter() + problem.time_limit_s
        self._columns = Columns(problem)
        self._injections = self._columns.injections()
        self._highs = load_into_highs(self._columns.program)
        self._has_row = np.zeros(excess.shape, dtype=bool)
        self._timed_out = False

    def run(self) -> Decision:
        self._add_violated(self._uncontrolled)
        self._highs.setOptionValue("presolve", "off")
        solution = self._solve()
        integer = np.flatnonzero(self._columns.program.integer)
        if solution is not None and np.abs(solution[integer] - solution[integer].round()).max(initial=0) > _TOLERANCE:
            self._highs.changeColsIntegrality(len(integer), integer, np.ones(len(integer), dtype=np.uint8))
            self._highs.setOptionValue("presolve", "on")
            self._highs.setOptionValue("mip_rel_gap", self._problem.gap)
            solution = self._solve(is_mip=True)
        if solution is None:
            return Decision(None, timed_out=self._timed_out)
        return Decision(self._columns.action(solution), self._columns.program.cost @ solution, self._timed_out)

    def _solve(self, is_mip: bool = False) -> np.ndarray | None:
        """Solve, add the rows that the solution violates, and repeat until it violates none."""
        highs = self._highs
        while True:
            # For a linear program, HiGHS counts all the object's solves against the limit; for a MIP, only this one.
            spent_s = 0.0 if is_mip else highs.getRunTime()
            highs.setOptionValue("time_limit", spent_s + max(self._deadline - time.perf_counter(), 0.0))
            highs.run()
            self._timed_out |= highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
            if highs.getInfoValue("primal_solution_status")[1] != highspy.kSolutionStatusFeasible:
                return None
            solution = np.array(highs.getSolution().col_value)
            port_power = (self._injections @ solution).reshape(len(self._uncontrolled), -1)
            if not self._add_violated(self._uncontrolled + self._grid.change(port_power)):
                return solution

    def _add_violated(self, excess: np.ndarray) -> bool:
        excess = np.where(self._has_row, 0.0, excess)
        cells = np.flatnonzero(excess.max(axis=1) > _TOLERANCE)
        if not len(cells):
            return False
        sides = excess[cells].argmax(axis=1)
        self._has_row[cells, sides] = True
        rows = limit_rows(self._injections, cells, self._grid.gradient(sides))
        add_rows(self._highs, rows, -NO_BOUND, -self._uncontrolled[cells, sides])
        return True
