"""The linear model of Gemine (2016): power flows as current would at 1 pu, with no losses and no shunts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from anm_policies.networks.base import NetworkModel
from anm_policies.planning.limits import CURRENT_SIDES, VOLTAGE_SIDES


class Model(NetworkModel):
    relaxed = False

    def _branches(self, block: pyo.Block) -> list[tuple[Any, Any, Any, Any]]:
        block.e, block.f = pyo.Var(self.nodes), pyo.Var(self.nodes)
        block.p, block.q = pyo.Var(range(len(self.lines))), pyo.Var(range(len(self.lines)))
        self._voltage_limits(block)
        e, f, flows = block.e, block.f, []
        for line, p, q in zip(self.lines, block.p.values(), block.q.values(), strict=True):
            y, turn = 1 / line.impedance, 1 / line.ratio
            de = turn.real * e[line.start] - turn.imag * f[line.start] - e[line.end]
            df = turn.real * f[line.start] + turn.imag * e[line.start] - f[line.end]
            block.rows.add(p == y.real * de - y.imag * df)
            block.rows.add(q == -y.imag * de - y.real * df)
            if (limit := min(line.start_limit, line.end_limit)) < math.inf:
                _polygon(block, p, q, limit, CURRENT_SIDES)
            flows.append((p, q, -p, -q))
        return flows

    def _voltage_limits(self, block: pyo.Block) -> None:
        for node in self.nodes:
            if node in self.slack_voltage:
                block.e[node].fix(self.slack_voltage[node].real)
                block.f[node].fix(0.0)
            else:
                block.e[node].setlb(self.vm_min[node])
                _polygon(block, block.e[node], block.f[node], self.vm_max[node], VOLTAGE_SIDES)

    def _shunts(self, block: pyo.Block) -> tuple[list[Any], list[Any]]:
        return [0.0] * len(self.nodes), [0.0] * len(self.nodes)

    def vm_pu(self, block: pyo.Block) -> np.ndarray:
        return np.array([math.hypot(block.e[node].value, block.f[node].value) for node in self.nodes])


def _polygon(block: pyo.Block, x: Any, y: Any, radius: float, sides: tuple[np.ndarray, np.ndarray]) -> None:
    for normal, distance in zip(*(part.tolist() for part in sides), strict=True):
        block.rows.add(normal.real * x + normal.imag * y <= distance * radius)
