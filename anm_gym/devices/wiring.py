"""Hands out the slots of simulator memory, and notes what each one means."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from anm_gym._errors import InputError, about, unknown
from anm_gym._model import Id
from anm_gym.devices import memory
from anm_gym.devices.base import Device
from anm_gym.grid.topology import components

if TYPE_CHECKING:
    from anm_gym.grid.elements import Grid
    from anm_gym.processes.base import Process

Kind = TypeVar("Kind", bound=Device)


class Index(int):
    """A slot or an address. In a device's record it stays an integer, where other numbers become floats."""


@dataclass(frozen=True)
class Wire:
    """One slot: its element, the range that scales it, and its value at the start or when left alone."""

    slot: Index
    owner: Id
    low: float = 0.0
    high: float = 1.0
    default: float = 0.0
    observed: bool = False
    switch: bool = False


class Wiring:
    def __init__(
        self,
        grid: Grid,
        processes: Mapping[str, Process],
        devices: Sequence[Device],
        step_hours: float,
    ) -> None:
        self.step_hours, self._grid, node_of = step_hours, grid, grid._network.node_of
        self.size = memory.NODE_POWERS + 2 * (max(node_of.values()) + 1)
        # Every kind's names exist in every case, so that a policy need not ask whether a case has batteries.
        # Those that it has come first, in its own order, which is then that of the spaces.
        kinds = dict.fromkeys([*(type(device) for device in devices), *Device._kinds.values()])
        self.actions: dict[str, list[Wire]] = {name: [] for kind in kinds for name in kind._action_names}
        self.states: dict[str, list[Wire]] = {name: [] for kind in kinds for name in kind._state_names}
        self.flags = {name for kind in kinds for name in kind._flag_names}
        self.channels: dict[str, list[Wire]] = {name: [] for name in processes}
        self.totals = {name: Index(slot) for slot, name in enumerate(memory.TOTALS)}
        self.meters: list[tuple[Index, int, bool]] = []
        self.tables: list[np.ndarray] = []
        self._node_of, self.processes = node_of, processes
        self._devices = {(device.kind, device.id): device for device in devices}

    def record(self, device: Device) -> dict[str, float]:
        """Wire one device."""
        self._owner = device.id
        with about(f"{type(device).__name__} {device.id!r}"):
            return device._wire(self)

    def allocate(self, count: int = 1) -> Index:
        self.size += count
        return Index(self.size - count)

    def bus(self, bus: Id) -> Index:
        """Where to `inject` at a bus."""
        if bus not in self._node_of:
            raise unknown("bus", bus, map(repr, self._node_of), "A device needs a bus that is in service.")
        return Index(memory.NODE_POWERS + 2 * self._node_of[bus])

    def process(self, name: str) -> Index:
        """The slot of a process's current value. Its earlier values lie just before it."""
        if name not in self.processes:
            raise unknown("process", name, self.processes, "Add it to the case's processes.")
        process, channels = self.processes[name], self.channels[name]
        if process.independent or not channels:
            newest = Index(self.allocate(process.order) + process.order - 1)
            channels.append(Wire(newest, self._owner if process.independent else name, *process.bounds))
        return channels[-1].slot

    def action(self, name: str, low: float, high: float, default: float = 0.0) -> Index:
        """The slot of a set-point, which arrives clipped to its range."""
        return self._add(self.actions[name], Wire(self.allocate(), self._owner, low, high, default))

    def switch(self, name: str) -> Index:
        """The slot of a yes-or-no action, which means yes above `SWITCH_THRESHOLD`."""
        return self._add(self.actions[name], Wire(self.allocate(), self._owner, switch=True))

    def state(self, name: str, observed_in: tuple[float, float] | None = None, start: float = 0.0) -> Index:
        """A slot that `State` shows. With a range, the observation shows it too."""
        low, high = observed_in or (0.0, 1.0)
        wire = Wire(self.allocate(), self._owner, low, high, start, observed=observed_in is not None)
        return self._add(self.states[name], wire)

    def total(self, name: str) -> Index:
        """The slot of a sum over devices, which starts each period at zero, and which `info` reports."""
        if name not in self.totals:
            self.totals[name] = self.allocate()
        return self.totals[name]

    def meter(self, branch: Id, at_from_end: bool, behind: Id) -> Index:
        """The slots of the P and Q that pass one end of a branch, towards the bus `behind` it, for `_respond`."""
        grid, ids = self._grid, [one.id for one in self._grid.branches]
        if branch not in ids:
            raise unknown("branch", branch, map(repr, ids))
        links = [(one.from_bus, one.to_bus) for one in grid.branches if one.id != branch] + list(grid.couplers)
        island = components(self._node_of, links)
        beyond = island[grid.branches[ids.index(branch)].to_bus]
        if island[behind] != beyond or any(island[slack.bus] == beyond for slack in grid.slacks):
            raise InputError(
                f"branch {branch!r} must be the only way from a slack to bus {behind!r}, with its to_bus on that "
                "bus's side. Name another branch, or swap its ends."
            )
        self.meters.append((self.allocate(2), ids.index(branch), at_from_end))
        return self.meters[-1][0]

    def state_of(self, name: str, owner: Id) -> Index:
        """The slot of another device's state. That device must step first."""
        for wire in self.states[name]:
            if wire.owner == owner:
                return wire.slot
        raise InputError(f"it needs the {name} of device {owner!r}, so list that device before it.")

    def table(self, values: Sequence[float] | np.ndarray) -> Index:
        """The address of constants for `look_up`."""
        self.tables.append(np.array(values, dtype=float, order="C"))
        return Index(self.tables[-1].ctypes.data)

    def device(self, kind: type[Kind], wanted: Id) -> Kind:
        name = kind.model_fields["kind"].default
        if (name, wanted) not in self._devices:
            raise unknown(name, wanted, (repr(other) for of_kind, other in self._devices if of_kind == name))
        device = self._devices[name, wanted]
        assert isinstance(device, kind)
        return device

    @staticmethod
    def _add(wires: list[Wire], wire: Wire) -> Index:
        wires.append(wire)
        return wire.slot
