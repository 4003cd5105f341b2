"""Where to draw each bus."""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict

import numpy as np

from anm_gym._model import Id
from anm_gym.grid.elements import Grid
from anm_gym.grid.network import network_of

_LONG = 0.2
_NEAR = 0.008
_BEND = 0.03


def positions(grid: Grid) -> np.ndarray:
    """`(buses in service, 2)`, within the unit square: by the buses' coordinates if most have them, else as a tree."""
    buses = network_of(grid).live_buses
    parent = _supply_tree(grid)
    given = {bus.id: (bus.x, bus.y) for bus in buses if bus.x is not None and bus.y is not None}
    is_mapped = len(given) > len(buses) / 2 and len(set(given.values())) > len(buses) / 4
    if is_mapped:
        for bus, feeder in parent.items():  # A bus without coordinates lies on the one that feeds it.
            given.setdefault(bus, given.get(feeder, next(iter(given.values()))))  # type: ignore[arg-type]
    places = given if is_mapped else _as_tree(parent)
    points = np.array([places[bus.id] for bus in buses], dtype=float)
    extent = np.ptp(points, axis=0)
    scale = np.maximum(extent.max() if is_mapped else extent, 1e-12)
    return (points - points.min(axis=0) - extent / 2) / scale + 0.5


def paths(grid: Grid, points: np.ndarray) -> list[np.ndarray]:
    """A polyline for each branch and then each coupler. A long one bends if it would cross another bus."""
    row = {bus.id: index for index, bus in enumerate(network_of(grid).live_buses)}
    plane = points @ [1, 1j]
    along = np.linspace(0, 1, 17)
    lines = []
    for ends in [(branch.from_bus, branch.to_bus) for branch in grid.branches] + list(grid.couplers):
        start, end = (plane[row[bus]] for bus in ends)
        line = np.array([start, end])
        if abs(end - start) > _LONG:
            seen = (plane - start) / (end - start)
            if ((np.abs(seen.real - 0.5) < 0.45) & (np.abs(seen.imag) * abs(end - start) < _NEAR)).any():
                line = start + (end - start) * (along + 4j * _BEND * along * (1 - along) / abs(end - start))
        lines.append(np.column_stack([line.real, line.imag]))
    return lines


def _supply_tree(grid: Grid) -> dict[Id, Id | None]:
    """Each bus's feeder in a spanning tree of least impedance, so that weak ties close the loops. Feeders first."""
    neighbours = defaultdict(list)
    ends = [(b.from_bus, b.to_bus, abs(complex(b.r_pu, b.x_pu))) for b in grid.branches]
    for start, end, impedance in ends + [(*pair, 0.0) for pair in grid.couplers]:
        neighbours[start].append((impedance, end))
        neighbours[end].append((impedance, start))
    parent: dict[Id, Id | None] = {}
    arrival = itertools.count()
    waiting: list[tuple[float, int, Id, Id | None]] = [(-1.0, next(arrival), slack.bus, None) for slack in grid.slacks]
    while waiting:
        _, _, bus, feeder = heapq.heappop(waiting)
        if bus not in parent:
            parent[bus] = feeder
            for impedance, other in neighbours[bus]:
                heapq.heappush(waiting, (impedance, next(arrival), other, bus))
    return parent


def _as_tree(parent: dict[Id, Id | None]) -> dict[Id, tuple[float, float]]:
    """Each feeder runs straight to the right, and each side branch takes the next row with room for it."""
    depth: dict[Id | None, int] = {None: -1}
    length: dict[Id | None, int] = defaultdict(int)
    children: dict[Id | None, list[Id]] = defaultdict(list)
    for bus, feeder in parent.items():
        depth[bus] = depth[feeder] + 1
        children[feeder].append(bus)
    for bus, feeder in reversed(parent.items()):
        length[feeder] = max(length[feeder], length[bus] + 1)

    places = {}
    taken = defaultdict[int, int](lambda: -1)
    starts = children[None][::-1]
    while starts:
        chain = [starts.pop()]
        while children[chain[-1]]:
            longest, *others = sorted(children[chain[-1]], key=lambda child: -length[child])
            chain.append(longest)
            starts += others[::-1]
        row = 1 + max(taken[depth[bus]] for bus in chain)
        for bus in chain:
            places[bus] = (float(depth[bus]), -float(row))
            taken[depth[bus]] = row
    return places
