"""Cutting planes, which correct a schedule's linear program wherever the true AC flow shows it wrong.

Penalties, losses and imports are nearly convex in the injections, so each is at least each of its tangents. Where one
is not, a tangent can pass above the truth, and is then lowered to it.
"""

from __future__ import annotations

import numpy as np

from anm_policies.formulation.injections import PortMatrix
from anm_policies.formulation.networks.ac_sensitivity import AcGrid, Sensitivity, by_port
from anm_policies.mpc.tangents import AcPoint, Tangent, TangentGrid
from anm_policies.solvers.highs import LinearProgram
from anm_policies.solvers.matrices import Triplets

_NO_COLUMN = -1
_NEGLIGIBLE_MW = 1e-6


class _Cuts:
    """Rows `tangent(port power) <= x[column]`, each for one `function` in one cell."""

    def __init__(self, linear: LinearProgram, ports: PortMatrix, port_count: int) -> None:
        self._linear = linear
        self._ports = ports
        self.rows = self.cells = self.functions = np.empty(0, dtype=int)
        self.tangents = Tangent(np.empty((0, port_count), dtype=complex), np.empty(0))

    def add(
        self, cells: np.ndarray, functions: np.ndarray, columns: np.ndarray, tangents: Tangent, is_exact: bool = False
    ) -> None:
        count = len(cells)
        if not count:
            return
        on_devices = self._ports.rows(cells, tangents.slopes)
        bounded = Triplets(np.arange(count), columns, np.full(count, -1.0))
        matrix = Triplets.joined([on_devices, bounded]).matrix(count, self._linear.size)
        low = -tangents.constant if is_exact else -np.inf
        rows = self._linear.add_rows(matrix, low, -tangents.constant)
        self.rows = np.append(self.rows, rows)
        self.cells = np.append(self.cells, cells)
        self.functions = np.append(self.functions, functions)
        self.tangents = Tangent(*map(np.concatenate, zip(self.tangents, tangents, strict=True)))

    def values(self, point: AcPoint) -> np.ndarray:
        return self.tangents.at(point.port_power[self.cells])

    def lower_to(self, truth: np.ndarray, point: AcPoint) -> None:
        """Lower each cut that passes above its function's true value at the point."""
        excess = self.values(point) - truth
        lowered = np.flatnonzero((excess > _NEGLIGIBLE_MW) & ~point.failed[self.cells])
        if len(lowered):
            self.tangents.constant[lowered] -= excess[lowered]
            self._linear.bound_rows(self.rows[lowered], -np.inf, -self.tangents.constant[lowered])

    def drop(self, which: np.ndarray) -> None:
        self._linear.bound_rows(self.rows[which], -np.inf, np.inf)
        self.rows = self.rows[~which]
        self.cells = self.cells[~which]
        self.functions = self.functions[~which]
        self.tangents = Tangent(*(part[~which] for part in self.tangents))


class LimitCuts:
    """A row of the grid gets a column in a cell once it is violated there: by how many MW, at the reward's price."""

    def __init__(
        self, linear: LinearProgram, ports: PortMatrix, grid: AcGrid, sensitivity: Sensitivity, weight: np.ndarray
    ) -> None:
        self._linear = linear
        self._grid = grid
        self._sensitivity = sensitivity
        self._weight = weight
        self._cuts = _Cuts(linear, ports, len(grid.ports))
        self._columns = np.full((len(weight), len(grid.price)), _NO_COLUMN)

    def unpaid_eur(self, point: AcPoint, x: np.ndarray | None) -> np.ndarray:
        """For each cell and row, the true penalty less what the solution pays for."""
        paid_mw = 0.0 if x is None else np.append(x, 0.0)[self._columns]
        return np.maximum(point.penalties, 0) - paid_mw * self._sensitivity.eur_per_mw

    def correct(self, point: AcPoint, unpaid_eur: np.ndarray, negligible_eur: float, rows_per_cell: int) -> None:
        """Lower the cuts that ask too much, and add cuts for each cell's worst rows."""
        eur_per_mw = self._sensitivity.eur_per_mw
        old = self._cuts
        old.lower_to(point.penalties[old.cells, old.functions] / eur_per_mw[old.functions], point)

        violated = np.flatnonzero(unpaid_eur.max(axis=1, initial=0) > negligible_eur)
        worst = np.argsort(-unpaid_eur[violated], axis=1)[:, :rows_per_cell]
        is_chosen = unpaid_eur[violated[:, None], worst] > negligible_eur
        cells = violated[is_chosen.nonzero()[0]]
        rows = worst[is_chosen]
        is_new = self._columns[cells, rows] == _NO_COLUMN
        prices = self._weight[cells[is_new]] * eur_per_mw[rows[is_new]]
        self._columns[cells[is_new], rows[is_new]] = self._linear.add_columns(prices, 0.0, np.inf)

        phasors = self._grid.phasors(point.flows.voltage, cells, rows)
        slopes = by_port(self._sensitivity.slopes(rows, phasors)) / eur_per_mw[rows, None]
        tangents = Tangent.through(point.penalties[cells, rows] / eur_per_mw[rows], slopes, point.port_power[cells])
        self._cuts.add(cells, rows, self._columns[cells, rows], tangents)


class BendCuts:
    """The cuts of one quadratic form, in terms of its bend.

    Where a cost falls as the form rises, such as a fine for importing too little, a solution raises the bend above
    its cuts, as a relaxation invents losses. That cell's bend is then pinned to its latest tangent.
    """

    def __init__(self, linear: LinearProgram, ports: PortMatrix, grid: TangentGrid, which: int) -> None:
        self._linear = linear
        self._grid = grid
        self._which = which
        self._most = grid.most_bend_mva
        self._first, self._columns = grid.bends[which]
        self._cuts = _Cuts(linear, ports, self._first.slopes.shape[1])
        self._floor = np.zeros(len(self._columns))  # The first tangent is a cut too, as the bend's lower bound.
        self._is_pinned = np.zeros(len(self._columns), dtype=bool)

    def correct(self, point: AcPoint, x: np.ndarray) -> None:
        cuts = self._cuts
        truth = self._grid.true_bend(self._which, point)
        claimed = x[self._columns]
        highest_cut = self._floor.copy()
        np.maximum.at(highest_cut, cuts.cells, cuts.values(point))
        self._is_pinned |= (claimed > highest_cut + 10 * _NEGLIGIBLE_MW) & ~point.failed

        cuts.drop(self._is_pinned[cuts.cells])
        cuts.lower_to(truth[cuts.cells], point)
        self._floor = np.where(self._is_pinned, -self._most, np.minimum(self._floor, truth))
        self._linear.bound_columns(self._columns, self._floor, self._most)

        tangent = self._grid.tangent(self._which, point)
        slopes = tangent.slopes - self._first.slopes
        constant = tangent.constant - self._first.constant
        is_too_low = ~self._is_pinned & (truth > claimed + _NEGLIGIBLE_MW)
        for is_chosen, is_exact in ((is_too_low, False), (self._is_pinned, True)):
            cells = np.flatnonzero(is_chosen)
            cuts.add(cells, cells, self._columns[cells], Tangent(slopes[cells], constant[cells]), is_exact)
