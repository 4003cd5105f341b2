"""A case's controllable devices as arrays."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from anm_gym import Case, InputError

_CONTROLLED = {"cap_mw", "q_mvar", "activate", "battery_mw"}


class Fleet:
    """Each array has one entry for each device of its kind. A *port* is a node with a controllable device."""

    def __init__(self, case: Case) -> None:
        if others := [name for name, wires in case._layout.actions.items() if wires and name not in _CONTROLLED]:
            raise InputError(
                f"This policy controls generators, services and batteries, but case {case.name!r} also needs "
                f"{', '.join(others)}. `anm-gym list` shows the policies for each kind of case."
            )
        node_of = case.grid._network.node_of
        generators, services, batteries = case.generators, case.services, case.batteries
        loads = {load.id: load for load in case.loads}
        self.step_hours = case.step_hours

        self.generator_node = np.array([node_of[g.bus] for g in generators], dtype=int)
        self.p_max_mw = _array(g.p_max_mw for g in generators)
        self.q_min_mvar, self.q_max_mvar = _array(g.q_range_mvar for g in generators).reshape(-1, 2).T
        # For each of a generator's two edges: output <= edge_mw + edge_per_mvar * Q.
        self.edge_mw, self.edge_per_mvar = _array(g._cap_limits() for g in generators).reshape(-1, 2, 2).T
        self._own_price, self._price_share = _array(g._price_terms() for g in generators).reshape(-1, 2).T

        self.service_node = np.array([node_of[loads[s.load].bus] for s in services], dtype=int)
        self.service_tan_phi = _array(loads[s.load].tan_phi for s in services)
        self.fee_eur = _array(s.fee_eur for s in services)
        self.duration = np.array([len(s.signal_mw) for s in services], dtype=int)
        self.signal_mw = np.zeros((self.duration.max(initial=0), len(services)))
        for index, service in enumerate(services):
            self.signal_mw[: len(service.signal_mw), index] = service.signal_mw

        self.battery_node = np.array([node_of[b.bus] for b in batteries], dtype=int)
        self.battery_mw = _array(b.p_max_mw for b in batteries)
        self.e_min_mwh = _array(b.e_min_mwh for b in batteries)
        self.e_max_mwh = _array(b.e_max_mwh for b in batteries)
        self.stored_per_mw = _array(b.charge_efficiency * case.step_hours for b in batteries)
        self.drawn_per_mw = _array(case.step_hours / b.discharge_efficiency for b in batteries)
        self._wear_eur_per_mw = _array(b.wear_eur_per_mwh * case.step_hours for b in batteries)

        nodes = (self.generator_node, self.service_node, self.battery_node)
        self.ports = np.unique(np.concatenate(nodes))
        self.generator_port, self.service_port, self.battery_port = (self.ports.searchsorted(n) for n in nodes)
        self.generator_at_port = np.eye(len(self.ports))[self.generator_port]

    def curtailment_eur_per_mw(self, energy_price: np.ndarray) -> np.ndarray:
        """For each period (first axis) and generator."""
        return (self._own_price + self._price_share * energy_price[:, None]) * self.step_hours

    def battery_eur_per_mw(self, energy_price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost of charging and of discharging, for each period (first axis) and battery."""
        lost_mwh = self.step_hours - self.stored_per_mw, self.drawn_per_mw - self.step_hours
        charging, discharging = (self._wear_eur_per_mw + energy_price[:, None] * lost for lost in lost_mwh)
        return charging, discharging

    def battery_room_mw(self, energy_mwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The most that each battery can charge and discharge in the next period."""
        room = (
            (self.e_max_mwh - energy_mwh) / self.stored_per_mw,
            (energy_mwh - self.e_min_mwh) / self.drawn_per_mw,
        )
        return np.clip(room[0], 0, self.battery_mw), np.clip(room[1], 0, self.battery_mw)

    def free_q_mvar(self, output_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest reactive set-point that leave this output uncurtailed."""
        sloped = self.edge_per_mvar != 0
        upper, lower = np.moveaxis(
            (output_mw[..., None, :] - self.edge_mw) / np.where(sloped, self.edge_per_mvar, 1.0), -2, 0
        )
        low = np.where(sloped[1], np.clip(lower, self.q_min_mvar, 0), self.q_min_mvar)
        return low, np.where(sloped[0], np.clip(upper, 0, self.q_max_mvar), self.q_max_mvar)


def _array(values: Iterable[object]) -> np.ndarray:
    return np.array(list(values), dtype=float)
