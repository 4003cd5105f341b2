"""A unit that holds the flow in a feeder, after Bullich-Massagué et al."""

from __future__ import annotations

from typing import Any

import numpy as np

from anm_gym import FeederUnit
from anm_policies.formulation.devices.fuel_unit import FuelUnitModel
from anm_policies.solvers.expressions import Affine


class FeederUnitModel(FuelUnitModel):
    device = FeederUnit

    def build(self) -> None:
        # The output is no decision: the controller finds it in each scenario.
        unit = self.parameters
        self._on = self.switch("on")
        self._p = self.variable("p_mw", 0, unit.p_max_mw)
        self._q = self.variable("q_mvar", unit.q_min_mvar, unit.q_max_mvar)
        self.send("feeder_on", self._on)
        self._run(self._on, self._p, self._q)

    def settle(self, grid: Any) -> None:
        unit = self.parameters
        flows = grid.flows
        branches = np.array([grid.grid.branch_index[branch] for branch in unit.branch])
        at_start = unit.end == "from"
        measured_mw = flows.p_start[:, branches] * at_start - flows.p_end[:, branches] * ~at_start
        measured_mvar = flows.q_start[:, branches] * at_start - flows.q_end[:, branches] * ~at_start
        self._hold("flow_mw", measured_mw, self._p, unit.p_min_mw, unit.p_max_mw)
        self._hold("flow_mvar", measured_mvar, self._q, unit.q_min_mvar, unit.q_max_mvar)

    def _hold(self, name: str, measured: Affine, output: Affine, least: np.ndarray, most: np.ndarray) -> None:
        """A flow may exceed its set-point only with the unit at its most, and fall short only with it at its least.

        As published (`either_way`), a unit at either limit lets the flow go either way, which no controller does.
        """
        on = self._on
        limit = self.parameters.flow_limit_mva
        wanted = self.decision(name, -limit, limit)
        self.send(name, wanted)

        at_least = self.variable(f"{name}_at_least", 0, 1, integer=True)
        at_most = self.variable(f"{name}_at_most", 0, 1, integer=True)
        self.require(at_least + at_most <= on)
        self.require(output <= most * on - (most - least) * at_least)
        self.require(output >= least * on + (most - least) * at_most)

        either_way = float(self._problem.options.either_way)
        reach = 2 * limit
        self.require(measured - wanted <= reach * (at_most + either_way * at_least + 1 - on))
        self.require(wanted - measured <= reach * (at_least + either_way * at_most + 1 - on))
