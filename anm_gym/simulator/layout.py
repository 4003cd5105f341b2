"""Where a case's quantities lie: in simulator memory, in the action vector, and in the observation."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from anm_gym._compiled.jit import hook
from anm_gym.devices import memory as slot
from anm_gym.devices.base import Device
from anm_gym.devices.wiring import Index, Wire, Wiring
from anm_gym.simulator import transition

if TYPE_CHECKING:
    from anm_gym.cases.case import Case


class Layout:
    """Built once for a case, and never changed. It owns every array whose address the kernel is given."""

    def __init__(self, case: Case) -> None:
        wiring = case._new_wiring()
        self._tables = wiring.tables
        self._records: list[np.ndarray] = []
        steps, controllers, settlers = self._hooks(case.devices, wiring)
        network = case.grid._network
        vm_slot, loading_slot = wiring.allocate(len(network.buses)), wiring.allocate(len(network.branches))
        self.size = wiring.size

        self.states = wiring.states | _grid_wires(case, vm_slot, loading_slot)
        self.state_slots = {name: _slots(wires) for name, wires in self.states.items()}
        self.flags, self.total_names = wiring.flags, tuple(wiring.totals)
        self.initial_memory = np.zeros(self.size)
        for wire in _flat(self.states):
            self.initial_memory[wire.slot] = wire.default

        self.actions = wiring.actions
        self.action_slices = _slices(self.actions)
        self.idle_action = np.array([wire.default for wire in _flat(self.actions)], dtype=float)

        self.channels = {name: wires for name, wires in wiring.channels.items() if wires}
        self.channel_slices = _slices(self.channels)
        self.orders = {name: case.processes[name].order for name in self.channels}
        channels = [(wire.slot, self.orders[name]) for name, wires in self.channels.items() for wire in wires]
        # The slots of each channel's latest values, oldest first. A channel of lower order repeats its oldest.
        lags = range(max(self.orders.values(), default=1) - 1, -1, -1)
        history = [[newest - min(lag, order - 1) for newest, order in channels] for lag in lags]
        self.history_slots = np.array(history, dtype=np.int64)

        observed = self._observed(case)
        self.observation_slices = _slices(observed)
        angle = 2 * np.pi * np.arange(case.periods_per_day) / case.periods_per_day
        self.plan = transition.Plan(
            actions=np.array([_decoding(wire) for wire in _flat(self.actions)], dtype=transition.ACTION),
            channels=np.array(channels, dtype=transition.CHANNEL),
            devices=steps,
            controllers=controllers,
            settlers=settlers,
            meters=np.array(wiring.meters, dtype=transition.METER),
            observed=np.array([_encoding(wire) for wire in _flat(observed)], dtype=transition.OBSERVED),
            totals=np.array([*wiring.totals.values()], dtype=np.int64),
            can_activate=self.state_slots["can_activate"],
            day=np.array([np.sin(angle), np.cos(angle), case._energy_price]),
            equations=network.equations,
            buses=network.buses,
            branches=network.branches,
            vm_slot=int(vm_slot),
            loading_slot=int(loading_slot),
            step_hours=case.step_hours,
            voltage_eur_per_pu=case.prices.voltage_eur_per_pu,
            overload_eur_per_mva=case.prices.overload_eur_per_mva,
            failed_flow_eur=case.prices.failed_flow_eur,
        )

    def _hooks(self, devices: Sequence[Device], wiring: Wiring) -> list[np.ndarray]:
        """For `_step`, `_respond` and `_settle`: each device that has one, as the addresses of its code and record."""
        stages: list[list[tuple[int, int]]] = [[], [], []]
        for functions, group in itertools.groupby(devices, lambda one: (one._step, one._respond, one._settle)):
            records = [wiring.record(device) for device in group]
            fields = [(name, "i8" if isinstance(value, Index) else "f8") for name, value in records[0].items()]
            table = np.array([tuple(record.values()) for record in records], dtype=fields)
            self._records.append(table)
            for hooks, function in zip(stages, functions, strict=True):
                if function is not None:
                    address = hook(function, table.dtype).address
                    hooks += [(address, table.ctypes.data + row * table.itemsize) for row in range(len(table))]
        return [np.array(hooks, dtype=transition.HOOK) for hooks in stages]

    def _observed(self, case: Case) -> dict[str, list[Wire]]:
        price = case._energy_price
        observed = {
            "time_of_day": [Wire(Index(index), "clock", -1, 1) for index in (slot.DAY_SINE, slot.DAY_COSINE)],
            "energy_eur_per_mwh": [Wire(Index(slot.ENERGY_PRICE), "price", price.min(), price.max())],
        }
        for name, wires in self.channels.items():
            lags = range(self.orders[name] - 1, -1, -1)
            observed[f"history/{name}"] = [
                Wire(Index(wire.slot - lag), wire.owner, wire.low, wire.high) for wire in wires for lag in lags
            ]
        return observed | {name: wires for name, wires in self.states.items() if wires and wires[0].observed}


def _grid_wires(case: Case, vm_slot: int, loading_slot: int) -> dict[str, list[Wire]]:
    """Voltages are scaled to put a bus's limits at -0.5 and 0.5, loadings to put a branch's limit at 0."""
    voltages = []
    for index, bus in enumerate(case.grid._network.live_buses):
        high = bus.vm_max_pu or max(1.1, (bus.vm_min_pu or 0) + 0.1)
        low = bus.vm_min_pu or min(0.9, high - 0.1)
        margin = (high - low) / 2
        voltages.append(Wire(Index(vm_slot + index), bus.id, low - margin, high + margin, observed=True))
    loadings = [
        Wire(Index(loading_slot + index), branch.id, 0, 2 * branch.max_loading_percent, observed=True)
        for index, branch in enumerate(case.grid.branches)
    ]
    return {"vm_pu": voltages, "loading_percent": loadings}


def _decoding(wire: Wire) -> tuple[int, float, float, float, float]:
    centre, radius = (0.0, 1.0) if wire.switch else ((wire.low + wire.high) / 2, (wire.high - wire.low) / 2)
    return wire.slot, centre, radius, wire.low, wire.high


def _encoding(wire: Wire) -> tuple[int, float, float]:
    return wire.slot, (wire.low + wire.high) / 2, 2 / (wire.high - wire.low) if wire.high > wire.low else 0.0


def _flat(groups: Mapping[str, list[Wire]]) -> Iterable[Wire]:
    return itertools.chain.from_iterable(groups.values())


def _slots(wires: Iterable[Wire]) -> np.ndarray:
    return np.array([wire.slot for wire in wires], dtype=np.int64)


def _slices(groups: Mapping[str, Sequence[Any]]) -> dict[str, slice]:
    stops = itertools.accumulate(len(group) for group in groups.values())
    return {name: slice(stop - len(groups[name]), stop) for name, stop in zip(groups, stops, strict=True)}
