"""A grid in the arrays that kernels and optimisers work on.

Everything here is per unit on 1 MVA: a power reads as MW and Mvar, a current as MVA at nominal voltage.
Coupled buses share one *node*. Nodes with an unknown voltage come first, then the slack nodes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from anm_gym._compiled.jit import kernel, unchecked
from anm_gym._compiled.lanes import LANES, as_complex, gather, scatter, table_of, where, zeros
from anm_gym._errors import InputError
from anm_gym._model import FrozenDict, Id, freeze
from anm_gym.grid import factorisation, meters, power_flow
from anm_gym.grid.elements import Branch, Grid
from anm_gym.grid.topology import components


@dataclass(frozen=True)
class Flows:
    """Solved power flows, one for each row of injections. Rows that `failed` hold no meaningful values."""

    voltage: np.ndarray
    loading_percent: np.ndarray
    losses_mw: np.ndarray
    voltage_violation_pu: np.ndarray
    overload_mva: np.ndarray
    failed: np.ndarray


def network_of(grid: Grid) -> Network:
    return grid._derived(Network)


class Network:
    """Built once for a grid, and never changed."""

    def __init__(self, grid: Grid) -> None:
        node_of, later_neighbours, held = _number_nodes(grid)
        self.node_of: Mapping[Any, int] = FrozenDict(node_of)
        self.free_nodes = len(later_neighbours)
        self.nodes = self.free_nodes + len(held)
        self.live_buses = tuple(bus for bus in grid.buses if bus.in_service)
        self.buses = np.array(
            [
                (self.node_of[b.id], b.vm_min_pu or 0, b.vm_max_pu or np.inf, b.shunt_mw + 1j * b.shunt_mvar)
                for b in self.live_buses
            ],
            dtype=meters.BUS,
        )

        base = grid.base_mva
        branches = grid.branches
        self.impedance = np.array([complex(b.r_pu, b.x_pu) / base for b in branches], dtype=complex)
        self.from_shunt = np.array([complex(b.g_from_pu, b.b_from_pu) * base for b in branches], dtype=complex)
        self.to_shunt = np.array([complex(b.g_to_pu, b.b_to_pu) * base for b in branches], dtype=complex)
        self.ratio = np.array([b.ratio * np.exp(1j * np.radians(b.shift_degree)) for b in branches], complex)
        self.branches = self._branch_table(branches)

        self.admittance = self._admittance_matrix()
        pattern = factorisation.pattern_of(later_neighbours, self.admittance)
        factors = factorisation.factorise(pattern)
        slack_current = np.zeros(self.free_nodes, dtype=complex)
        for (row, column), admittance in self.admittance.items():
            if row < self.free_nodes <= column:
                slack_current[row] -= admittance * held[column - self.free_nodes]
        self.no_load_voltage = np.concatenate([factorisation.solve(factors, slack_current), held])
        self.equations = power_flow.Equations(self.no_load_voltage, factors, pattern)
        freeze(*vars(self).values())
        self._solve_rows = None

    def solve(self, power: np.ndarray) -> Flows:
        """The power flows for complex injections of shape `(..., nodes)`."""
        if power.shape[-1] != self.nodes:
            raise InputError(f"Injections need one column for each of the {self.nodes} nodes.")
        shape = power.shape[:-1]
        rows = np.array(power, dtype=complex, order="C").reshape(-1, self.nodes)
        voltage = np.empty_like(rows)
        loading = np.empty((len(rows), len(self.branches)))
        totals = np.empty((len(rows), 4))
        work = zeros(power_flow.work_size(self.equations) + 2 * self.nodes + len(self.buses) + loading.shape[1])
        arguments = (self.equations, self.buses, self.branches, work)
        arrays = (rows.view(float), voltage.view(float), loading, totals)
        solve_rows = self._solve_rows = self._solve_rows or unchecked(_solve_rows, *arguments, *arrays)  # type: ignore[assignment]
        solve_rows(*arguments, *arrays)
        losses, violation, overload, failed = (column.reshape(shape) for column in totals.T)
        loading = loading.reshape(*shape, len(self.branches))
        return Flows(voltage.reshape(power.shape), loading, losses, violation, overload, failed > 0)

    def shunt_mva(self, voltage: np.ndarray) -> np.ndarray:
        """What the buses' shunts consume in solved flows."""
        return np.abs(voltage[..., self.buses["node"]]) ** 2 @ self.buses["shunt"]

    def _branch_table(self, branches: tuple[Branch, ...]) -> np.ndarray:
        table = np.zeros(len(branches), dtype=meters.BRANCH)
        table["from_node"] = [self.node_of[branch.from_bus] for branch in branches]
        table["to_node"] = [self.node_of[branch.to_bus] for branch in branches]
        series = 1 / self.impedance
        table["y_ff"] = (series + self.from_shunt) / np.abs(self.ratio) ** 2
        table["y_ft"] = -series / self.ratio.conj()
        table["y_tf"] = -series / self.ratio
        table["y_tt"] = series + self.to_shunt
        for row, branch in zip(table, branches, strict=True):
            row["max_loading_percent"] = branch.max_loading_percent
            if branch.rating_mva:
                to_rating = branch.to_rating_mva or branch.rating_mva
                row["from_percent_per_mva"] = (branch.rated_ends != "to") * 100 / branch.rating_mva
                row["to_percent_per_mva"] = (branch.rated_ends != "from") * 100 / to_rating
                row["mva_per_percent"] = branch.rating_mva / 100
        return table

    def _admittance_matrix(self) -> dict[tuple[int, int], complex]:
        matrix: dict[tuple[int, int], complex] = defaultdict(complex)
        for start, end, y_ff, y_ft, y_tf, y_tt, *_ in self.branches.tolist():
            matrix[start, start] += y_ff
            matrix[start, end] += y_ft
            matrix[end, start] += y_tf
            matrix[end, end] += y_tt
        for node, _, _, shunt in self.buses.tolist():
            matrix[node, node] += shunt.conjugate()
        return dict(matrix)


def _number_nodes(grid: Grid) -> tuple[dict[Id, int], list[list[int]], np.ndarray]:
    """Each bus's node; each free node's later neighbours in the factorisation; the slack voltages."""
    position = {bus.id: index for index, bus in enumerate(grid.buses) if bus.in_service}
    group = {bus: position[first] for bus, first in components(position, grid.couplers).items()}
    held: dict[int, complex] = {}
    for slack in grid.slacks:
        voltage = slack.vm_pu * np.exp(1j * np.radians(slack.va_degree))
        if held.setdefault(group[slack.bus], voltage) != voltage:
            raise InputError(f"Two slacks hold bus {slack.bus!r} at different voltages. Keep one of them.")
    order = factorisation.elimination_order(
        (member for member in group.values() if member not in held),
        ((group[branch.from_bus], group[branch.to_bus]) for branch in grid.branches),
    )
    node = {member: index for index, member in enumerate([*order, *held])}
    later_neighbours = [sorted(node[other] for other in others) for others in order.values()]
    return {bus: node[member] for bus, member in group.items()}, later_neighbours, np.array([*held.values()])


@kernel
def _solve_rows(
    equations: power_flow.Equations,
    buses: np.ndarray,
    branches: np.ndarray,
    work: np.ndarray,
    power_rows: np.ndarray,
    voltage_rows: np.ndarray,
    loading_rows: np.ndarray,
    total_rows: np.ndarray,
) -> None:
    rows, width = power_rows.shape
    power = table_of(work)
    vm_pu = power + width
    loading = vm_pu + len(buses)
    voltage = loading + len(branches)
    for row in range(0, rows, LANES):
        live = min(LANES, rows - row)
        for column in range(width):
            power[column] = gather(power_rows, row * width + column, width, live)
        failed = power_flow.solve(equations, as_complex(power), as_complex(voltage))
        _, violation_pu = meters.read_buses(buses, as_complex(voltage), vm_pu)
        losses, overload_mva, _ = meters.read_branches(branches, as_complex(voltage), loading)
        for column in range(width):
            scatter(voltage_rows, row * width + column, width, live, voltage[column])
        for column in range(len(branches)):
            scatter(loading_rows, row * len(branches) + column, len(branches), live, loading[column])
        scatter(total_rows, row * 4, 4, live, losses.real)
        scatter(total_rows, row * 4 + 1, 4, live, violation_pu)
        scatter(total_rows, row * 4 + 2, 4, live, overload_mva)
        scatter(total_rows, row * 4 + 3, 4, live, where(failed, 1.0, 0.0))
