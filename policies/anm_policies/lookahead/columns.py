"""The devices' part of the lookahead program, as matrices. `program.py` has the same in Pyomo."""

from __future__ import annotations

import numpy as np

from anm_gym import Action
from anm_policies.lookahead.decision import REACTIVE_EUR_PER_MVAR, Problem
from anm_policies.planning.controls import Controls
from anm_policies.solvers.matrix import NO_BOUND, values_at


class Columns(Controls):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.fleet, problem.outlook, shared=1)
        self._problem = problem
        self._curtailed = self.add_curtailment(problem.outlook.potential_mw)
        self._q_injected, self._q_absorbed = self._add_reactive_power()
        self._add_shared_cap()
        self._activate = self.add_services(problem.periods_left)
        self._charge, self._discharge = self.add_batteries(problem.energy_mwh)

    def action(self, solution: np.ndarray) -> Action:
        def first(columns: np.ndarray) -> np.ndarray:
            return values_at(solution, columns[0, 0])

        return self._problem.action(
            curtailed_mw=values_at(solution, self._curtailed[0]),
            q_mvar=first(self._q_injected) - first(self._q_absorbed),
            activate=first(self._activate),
            battery_mw=first(self._discharge) - first(self._charge),
        )

    def _add_reactive_power(self) -> tuple[np.ndarray, np.ndarray]:
        fleet, potential = self.fleet, self.outlook.potential_mw
        injected, absorbed = (self.decisions(most > 0, 0.0, most) for most in (fleet.q_max_mvar, -fleet.q_min_mvar))
        for columns, mva in ((injected, 1j), (absorbed, -1j)):
            self.program.charge(columns, self.weight * REACTIVE_EUR_PER_MVAR)
            self.inject(fleet.generator_port, columns, mva)
        for edge_mw, per_mvar, furthest in zip(
            fleet.edge_mw, fleet.edge_per_mvar, (fleet.q_max_mvar, fleet.q_min_mvar), strict=True
        ):
            reachable = potential > edge_mw + per_mvar * furthest
            terms = (self._curtailed, 1.0), (injected, per_mvar), (absorbed, -per_mvar)
            self.program.rows(reachable, potential - edge_mw, NO_BOUND, *terms)
        return injected, absorbed

    def _add_shared_cap(self) -> None:
        """Output = min(cap, potential), in the form whose relaxation is the convex hull.

        Between a generator's sorted potentials lie layers. The cap fills them from below, and a scenario's
        output is the filling of the layers under its potential.
        """
        potential, program = self.outlook.potential_mw[0], self.program
        if len(potential) == 1:
            return
        order = potential.argsort(axis=0)
        thickness = np.diff(np.take_along_axis(potential, order, axis=0), axis=0, prepend=0)
        curtailed = np.take_along_axis(self._curtailed[0], order, axis=0)
        below = np.vstack([np.full_like(curtailed[:1], -1), curtailed[:-1]])
        # Layer j is filled by `thickness - (curtailed[j] - curtailed[j - 1])`; `full[j]` says that it is full.
        full = program.columns(curtailed[1:] >= 0, 0.0, 1.0, integer=True)
        emptied = (curtailed, 1.0), (below, -1.0)
        last = np.full_like(curtailed[:1], -1)
        program.rows(curtailed >= 0, -NO_BOUND, thickness, *emptied, (np.vstack([full, last]), thickness))
        above_first = (curtailed >= 0) & (np.arange(len(potential))[:, None] > 0)
        program.rows(above_first, thickness, NO_BOUND, *emptied, (np.vstack([last, full]), thickness))
        program.rows((full[1:] >= 0) & (full[:-1] >= 0), -NO_BOUND, 0.0, (full[1:], 1.0), (full[:-1], -1.0))
