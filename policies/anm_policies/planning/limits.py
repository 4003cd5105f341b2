"""A grid's limits by node and by branch end, as optimisers need them."""

from __future__ import annotations

import numpy as np

from anm_gym import Grid

# The linear model's polygons, by the angles of their corners. Both lie inside their circle.
_VOLTAGE_CORNERS = np.radians([-90, -30, -10, -3, 0, 3, 10, 30, 90])
_CURRENT_CORNERS = np.linspace(0, 2 * np.pi, 17)


def _sides(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outward normal of each side of a polygon in the unit circle, and its distance from the centre."""
    return np.exp(0.5j * (corners[1:] + corners[:-1])), np.cos(np.diff(corners) / 2)


VOLTAGE_SIDES, CURRENT_SIDES = _sides(_VOLTAGE_CORNERS), _sides(_CURRENT_CORNERS)


class Limits:
    """`current_mva` has a row for the from ends and one for the to ends. A missing limit is infinite.

    In the `aligned_` quantities each node's angle counts from its angle without load. That removes the phase
    shifts of transformers, and leaves every voltage near the real axis.
    """

    def __init__(self, grid: Grid) -> None:
        network = grid._network
        buses, branches = network.buses, network.branches
        self.vm_min_pu, self.vm_max_pu = np.zeros(network.nodes), np.full(network.nodes, np.inf)
        np.maximum.at(self.vm_min_pu, buses["node"], buses["vm_min_pu"])
        np.minimum.at(self.vm_max_pu, buses["node"], buses["vm_max_pu"])
        per_mva = np.array([branches["from_percent_per_mva"], branches["to_percent_per_mva"]])
        with np.errstate(divide="ignore"):
            self.current_mva = branches["max_loading_percent"] / per_mva

        turn = np.exp(1j * np.angle(network.no_load_voltage))
        self.aligned_voltage = np.abs(network.no_load_voltage)
        self.aligned_ratio = network.ratio * turn[branches["to_node"]] / turn[branches["from_node"]]
