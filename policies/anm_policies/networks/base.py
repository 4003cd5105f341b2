"""What all network models share: the balance of power at each node. Everything is per unit on 1 MVA."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo

from anm_gym import Grid
from anm_policies.planning.limits import Limits

# Stand-ins for a missing voltage limit, because relaxations and global solvers need bounded variables.
_LOWEST_PU, _HIGHEST_PU = 0.3, 1.7


@dataclass(frozen=True)
class Line:
    """A branch: an ideal transformer `ratio` at `start`, then a pi section. A current limit may be infinite."""

    start: int
    end: int
    impedance: complex
    start_shunt: complex
    end_shunt: complex
    ratio: complex
    start_limit: float
    end_limit: float


class NetworkModel(ABC):
    """`build` gives a block the physics and the limits, with `losses_mw`, `import_mw` and `import_mvar`.

    A subclass writes `_branches`, and says which solver it needs and whether it can invent losses.
    """

    solver: ClassVar[str] = "highs"
    relaxed: ClassVar[bool] = True

    def __init__(self, grid: Grid) -> None:
        network, limits = grid._network, Limits(grid)
        self.nodes = range(network.nodes)
        self.slack_voltage = {n: complex(limits.aligned_voltage[n]) for n in self.nodes[network.free_nodes :]}
        self.vm_min = np.maximum(limits.vm_min_pu, _LOWEST_PU).tolist()
        self.vm_max = np.minimum(limits.vm_max_pu, _HIGHEST_PU).tolist()
        for node, voltage in self.slack_voltage.items():
            self.vm_min[node] = self.vm_max[node] = abs(voltage)
        self.shunt = [0j] * network.nodes
        for node, _, _, shunt in network.buses.tolist():
            self.shunt[node] += shunt
        ends = network.branches["from_node"], network.branches["to_node"]
        pi_section = network.impedance, network.from_shunt, network.to_shunt
        columns = *ends, *pi_section, limits.aligned_ratio, *limits.current_mva
        self.lines = [Line(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    def build(self, block: pyo.Block, p_mw: Sequence[Any], q_mvar: Sequence[Any]) -> None:
        """Fill `block` for the injections at each node, which are numbers or expressions."""
        block.rows = pyo.ConstraintList()
        block.slack_p, block.slack_q = pyo.Var(list(self.slack_voltage)), pyo.Var(list(self.slack_voltage))
        flows = self._branches(block)
        leaving_p, leaving_q = self._shunts(block)
        for line, (p_start, q_start, p_end, q_end) in zip(self.lines, flows, strict=True):
            for node, p, q in ((line.start, p_start, q_start), (line.end, p_end, q_end)):
                leaving_p[node] += p
                leaving_q[node] += q
        for node in self.slack_voltage:
            leaving_p[node] -= block.slack_p[node]
            leaving_q[node] -= block.slack_q[node]
        block.p_balance = pyo.Constraint(self.nodes, rule=lambda _, node: leaving_p[node] == p_mw[node])
        block.q_balance = pyo.Constraint(self.nodes, rule=lambda _, node: leaving_q[node] == q_mvar[node])
        block.losses_mw = pyo.Expression(expr=pyo.quicksum(p_start + p_end for p_start, _, p_end, _ in flows))
        block.import_mw = pyo.Expression(expr=pyo.quicksum(block.slack_p.values()))
        block.import_mvar = pyo.Expression(expr=pyo.quicksum(block.slack_q.values()))

    def invented_losses_mw(self, block: pyo.Block) -> float | None:
        """In a solved block of a cone model, the losses that its flows do not explain. Zero means tight."""
        return None

    def vm_pu(self, block: pyo.Block) -> np.ndarray:
        """The voltage magnitudes in a solved block."""
        return np.sqrt([np.nan if w.value is None else w.value for w in block.w.values()])

    @abstractmethod
    def _branches(self, block: pyo.Block) -> list[tuple[Any, Any, Any, Any]]:
        """Add the variables, physics and limits. Returns the P and Q that enter each line at its two ends."""

    def _shunts(self, block: pyo.Block) -> tuple[list[Any], list[Any]]:
        return (
            [shunt.real * block.w[node] if shunt.real else 0.0 for node, shunt in enumerate(self.shunt)],
            [shunt.imag * block.w[node] if shunt.imag else 0.0 for node, shunt in enumerate(self.shunt)],
        )

    def _squared_voltages(self, block: pyo.Block) -> None:
        block.w = pyo.Var(self.nodes, bounds=lambda _, node: (self.vm_min[node] ** 2, self.vm_max[node] ** 2))

    def _limit_powers(self, block: pyo.Block, flows: list[tuple[Any, Any, Any, Any]], sides: int = 16) -> None:
        """Keep each end's power within a polygon around the most that its current and voltage limits allow."""
        normals = [(math.cos(2 * math.pi * k / sides), math.sin(2 * math.pi * k / sides)) for k in range(sides)]
        for line, (p_start, q_start, p_end, q_end) in zip(self.lines, flows, strict=True):
            ends = (line.start, line.start_limit, p_start, q_start), (line.end, line.end_limit, p_end, q_end)
            for node, limit, p, q in ends:
                for cos, sin in normals if limit < math.inf else ():
                    block.rows.add(cos * p + sin * q <= limit * self.vm_max[node])
