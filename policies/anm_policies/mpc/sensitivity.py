"""How the true AC flow's penalties and losses answer to the injections at the ports."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from anm_gym import Case
from anm_gym.grid.network import Flows
from anm_policies.planning.fleet import Fleet

_PROBE_MW = 1e-3


class AcGrid:
    """A case's limits as *rows*: each is `price * (|x| - limit)` in euros, for a voltage or a loading `x`.

    A lower voltage limit has a negative price. The reward's penalty is the sum of the rows that are above zero.
    """

    def __init__(self, case: Case, fleet: Fleet) -> None:
        self.network = network = case.grid._network
        self.ports, buses, prices = fleet.ports, network.buses, case.prices
        has_limit = (buses["node"] < network.free_nodes) & np.array(
            [np.isfinite(buses["vm_max_pu"]), buses["vm_min_pu"] > 0]
        )
        upper, lower = buses[has_limit[0]], buses[has_limit[1]]
        self._rated = np.flatnonzero(network.branches["mva_per_percent"])
        rated = network.branches[self._rated]
        self._node = np.concatenate([upper["node"], lower["node"]])
        self.limit = np.concatenate([upper["vm_max_pu"], lower["vm_min_pu"], rated["max_loading_percent"]])
        signs = np.repeat([1.0, -1.0], [len(upper), len(lower)])
        self.price = np.concatenate(
            [signs * prices.voltage_eur_per_pu, rated["mva_per_percent"] * prices.overload_eur_per_mva]
        )

        # x is linear in the voltages. One rated end serves for a loading's direction; its size is the true one.
        at_from = rated["from_percent_per_mva"] > 0
        scale = np.where(at_from, rated["from_percent_per_mva"], rated["to_percent_per_mva"])
        self._ends = np.array([np.append(self._node, rated[end]) for end in ("from_node", "to_node")])
        self._factors = np.array([
            np.append(np.ones(len(self._node)), scale * np.where(at_from, rated["y_ff"], rated["y_tf"])),
            np.append(np.zeros(len(self._node)), scale * np.where(at_from, rated["y_ft"], rated["y_tt"])),
        ])  # fmt: skip

        table = network.branches
        start, end = table["from_node"], table["to_node"]
        entries = np.concatenate([table[name] for name in ("y_ff", "y_ft", "y_tf", "y_tt")])
        places = np.concatenate([start, start, end, end]), np.concatenate([start, end, start, end])
        admittance = sparse.csr_array((entries, places), shape=(network.nodes,) * 2)
        self.conductance = (admittance + admittance.conj().T) / 2  # The losses are V* G V.

    def penalties(self, flows: Flows) -> np.ndarray:
        """The value of each row (last axis) in solved flows."""
        vm_pu = np.sqrt(flows.voltage.real**2 + flows.voltage.imag**2)
        size = np.concatenate([vm_pu[..., self._node], flows.loading_percent[..., self._rated]], -1)
        return self.price * (size - self.limit)

    def phasors(self, voltage: np.ndarray, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The `x` of these rows at these rows of `voltage`. The two index arrays broadcast together."""
        near, far = (self._factors[end, rows] * voltage[points, self._ends[end, rows]] for end in range(2))
        return near + far


class Sensitivity:
    """Derivatives around one operating point, by finite differences of the AC flow.

    They are with respect to the P at each port, then the Q at each port.
    """

    def __init__(self, grid: AcGrid, power: np.ndarray) -> None:
        ports = len(grid.ports)
        probes = np.tile(power, (2 * ports + 1, 1))
        probes[np.arange(2 * ports), np.tile(grid.ports, 2)] += np.repeat([_PROBE_MW, 1j * _PROBE_MW], ports)
        flows = grid.network.solve(probes)
        if flows.failed.any():
            raise ArithmeticError("The power flow has no solution at the point of linearisation.")
        self._grid = grid
        self._voltage = (flows.voltage[:-1] - flows.voltage[-1]) / _PROBE_MW
        self._loss_current = grid.conductance @ self._voltage.T
        self._phasor = grid.phasors(self._voltage, np.arange(2 * ports), np.arange(len(grid.price))[:, None])
        # The most that each row can change with each injection, and with the most effective one.
        self.reach = np.abs(grid.price)[:, None] * np.abs(self._phasor)
        self.eur_per_mw = np.maximum(self.reach.max(axis=1, initial=0), 1e-6)

    def slopes(self, rows: np.ndarray, phasors: np.ndarray) -> np.ndarray:
        """The gradients (last axis) of rows whose `x` points along `phasors`."""
        return self._grid.price[rows, None] * self._turned(rows, phasors).real

    def change(self, phasors: np.ndarray, port_power: np.ndarray) -> np.ndarray:
        """What complex injections at the ports add to every row, at points (first axis) with these `phasors`."""
        moved = np.hstack([port_power.real, port_power.imag]) @ self._phasor.T
        return self._grid.price * (moved * phasors.conj()).real / np.maximum(np.abs(phasors), 1e-12)

    def curvature(self, rows: np.ndarray, phasors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The Hessian of a weighted sum of rows, as far as it is convex: `|x|` grows as `x` moves sideways."""
        sideways = self._turned(rows, phasors).imag
        size = np.maximum(np.abs(phasors), self._grid.limit[rows])
        return sideways.T @ (sideways * (weights * np.maximum(self._grid.price[rows], 0) / size)[:, None])

    def loss_slopes(self, voltage: np.ndarray) -> np.ndarray:
        """The gradient of the losses, at operating points with these voltages."""
        return 2 * (voltage.conj() @ self._loss_current).real

    def loss_curvature(self) -> np.ndarray:
        return 2 * (self._voltage.conj() @ self._loss_current).real

    def _turned(self, rows: np.ndarray, phasors: np.ndarray) -> np.ndarray:
        return self._phasor[rows] * (phasors.conj() / np.maximum(np.abs(phasors), 1e-12))[..., None]
