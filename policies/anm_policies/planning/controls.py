"""The devices' decisions over a horizon, as columns of a `Program`, and the injections that they make."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from anm_policies.planning.fleet import Fleet
from anm_policies.planning.outlook import Outlook
from anm_policies.solvers.matrix import NO_BOUND, Program, Triplets


class Controls:
    """Index arrays are `(periods, scenarios, devices)`. In the first `shared` periods, scenarios share a column."""

    def __init__(self, fleet: Fleet, outlook: Outlook, shared: int) -> None:
        self.fleet, self.outlook, self.program = fleet, outlook, Program()
        periods, scenarios = outlook.shape
        self.weight = outlook.weight[:, :, None]
        self._period = np.arange(periods)[:, None, None]
        self._own = (self._period >= shared) | (np.arange(scenarios)[:, None] == 0)
        self._first_port = np.arange(periods * scenarios).reshape(periods, scenarios, 1) * len(fleet.ports)
        self._injections = Triplets()

    def decisions(self, where: np.ndarray, low: ArrayLike, high: ArrayLike, integer: bool = False) -> np.ndarray:
        """Variables that respect the sharing: a scenario that may not decide for itself takes the first one's."""
        index = self.program.columns(self._own & where, low, high, integer)
        return np.where(self._own, index, index[:, :1])

    def inject(self, port: np.ndarray, columns: np.ndarray, mva_per_unit: ArrayLike) -> None:
        self._injections.add(self._first_port + port, columns, mva_per_unit)

    def injections(self) -> sparse.csr_array:
        """The complex matrix from the columns to the change of injection at each cell's ports."""
        return self._injections.matrix(self._first_port.size * len(self.fleet.ports), len(self.program.low))

    def add_curtailment(self, most_mw: np.ndarray) -> np.ndarray:
        curtailed = self.program.columns(most_mw > 0, 0.0, most_mw)
        price = self.fleet.curtailment_eur_per_mw(self.outlook.energy_price)
        self.program.charge(curtailed, self.weight * price[:, None])
        self.inject(self.fleet.generator_port, curtailed, -1.0)
        return curtailed

    def add_services(self, periods_left: np.ndarray, allowed: np.ndarray | bool = True) -> np.ndarray:
        """Whether each service starts in each period, where that is `allowed`."""
        fleet, periods = self.fleet, len(self._period)
        activate = self.decisions((self._period >= periods_left) & allowed, 0.0, 1.0, integer=True)
        self.program.charge(activate, self.weight * fleet.fee_eur)

        # The activations of each age, from 0 to the longest duration, that bear on each period.
        ages = np.arange(min(periods, len(fleet.signal_mw) + 1))
        start = self._period[:, 0, 0] - ages[:, None]
        earlier = np.where((start >= 0)[:, :, None, None], activate[start], -1)
        signal = np.vstack([fleet.signal_mw, np.zeros(len(fleet.duration))])[ages, None, None]
        self.inject(fleet.service_port, earlier, signal * (1 + 1j * fleet.service_tan_phi))

        in_window = (ages[:, None, None, None] <= fleet.duration) & (earlier >= 0)
        is_last = np.concatenate([activate[1:] < 0, np.ones_like(activate[:1], dtype=bool)])
        maximal = (activate >= 0) & (is_last | (self._period >= periods_left + fleet.duration))
        self.program.rows(self._own & maximal & (in_window.sum(axis=0) > 1), -NO_BOUND, 1.0, (earlier, in_window * 1.0))
        return activate

    def add_batteries(self, energy_mwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each battery's charging and discharging power."""
        fleet, first = self.fleet, self._period == 0
        everywhere = np.ones(len(energy_mwh), dtype=bool)
        charge, discharge = (
            self.decisions(everywhere, 0.0, np.where(first, room, fleet.battery_mw))
            for room in fleet.battery_room_mw(energy_mwh)
        )
        if len(energy_mwh):
            energy = self.decisions(everywhere, fleet.e_min_mwh, fleet.e_max_mwh)
            before, given = np.where(first, -1, np.roll(energy, 1, axis=0)), first * energy_mwh
            flows = (charge, -fleet.stored_per_mw), (discharge, fleet.drawn_per_mw)
            self.program.rows(self._own & everywhere, given, given, (energy, 1.0), (before, -1.0), *flows)
            prices = fleet.battery_eur_per_mw(self.outlook.energy_price)
            for columns, price, sign in zip((charge, discharge), prices, (-1.0, 1.0), strict=True):
                self.program.charge(columns, self.weight * price[:, None])
                self.inject(fleet.battery_port, columns, sign)
        return charge, discharge


def limit_rows(injections: sparse.csr_array, cells: np.ndarray, gradient: np.ndarray) -> sparse.csr_array:
    """Rows over the columns, from each row's cell and its gradient `d/dP + j d/dQ` at each port."""
    count, ports = gradient.shape
    index = (cells[:, None] * ports + np.arange(ports)).ravel()
    picks = sparse.csr_array(
        (gradient.conj().ravel(), index, ports * np.arange(count + 1)), (count, injections.shape[0])
    )
    rows = picks @ injections
    rows.data = np.where(np.abs(rows.data.real) > 1e-9, rows.data.real, 0.0)
    rows.eliminate_zeros()
    return rows
