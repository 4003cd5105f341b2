"""Solve the feeder flow program, with a weight on currents or under a budget."""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from anm_policies.feeder.program import FeederProgram
from anm_policies.formulation.plan import Plan
from anm_policies.solvers import pyomo_solvers
from anm_policies.solvers.failures import SolverError
from anm_policies.solvers.matrices import Matrices, SolveLimits
from anm_policies.solvers.tightening import Trial, tighten

_log = logging.getLogger(__name__)

_TIGHT_WITHIN_MW = 1e-5
_BUDGET_PRECISION_EUR = 0.01
_MOST_BUDGET_TRIALS = 25


class FeederSearch:
    def __init__(self, program: FeederProgram, solver: str, limits: SolveLimits) -> None:
        self._program = program
        self._solver = solver
        self._limits = limits
        self.timeouts = 0

    def by_weight(self) -> list[Trial[Plan]]:
        """Algorithm 1."""
        return tighten(self._weighted)

    def by_budget(self) -> list[Trial[Plan]]:
        """Algorithm 2. Commitments and fines are bounded where they should be minimised, so it can end dearer."""
        relaxed = self._weighted(0.0)
        if relaxed is None or relaxed.is_tight:
            return [relaxed] if relaxed else []
        discrete = self._program.discrete
        trials = [relaxed]
        least_bounded_eur = math.inf
        low = discrete.value(relaxed.answer.x)
        high = budget = low + abs(relaxed.cost)
        for _ in range(_MOST_BUDGET_TRIALS):
            trial = self._solve(self._within(budget), weight=0.0)
            trials += [trial] if trial else []
            is_tight = trial is not None and trial.is_tight
            bounded_eur = trial.cost - discrete.value(trial.answer.x) + budget if trial and is_tight else math.inf
            if bounded_eur < least_bounded_eur:
                least_bounded_eur = bounded_eur
                high = budget
            else:
                low = budget
                high = high if least_bounded_eur < math.inf else 3 * high
            if high - low <= _BUDGET_PRECISION_EUR:
                break
            budget = (low + high) / 2
        return trials

    def _weighted(self, weight: float) -> Trial[Plan] | None:
        matrices = self._program.matrices
        return self._solve(replace(matrices, cost=matrices.cost + weight * self._program.currents.weights), weight)

    def _within(self, budget_eur: float) -> Matrices:
        """The program with commitments and fines moved from its objective into a constraint."""
        matrices = self._program.matrices
        discrete = self._program.discrete
        return replace(
            matrices,
            cost=matrices.cost - discrete.weights,
            offset=matrices.offset - discrete.constant,
            rows=sparse.vstack([matrices.rows, sparse.csr_array(discrete.weights[None])], format="csr"),
            row_low=np.append(matrices.row_low, -np.inf),
            row_high=np.append(matrices.row_high, budget_eur - discrete.constant),
        )

    def _solve(self, matrices: Matrices, weight: float) -> Trial[Plan] | None:
        program = self._program
        try:
            x, timed_out, _ = pyomo_solvers.solve(matrices, self._solver, self._limits)
        except SolverError as error:
            _log.warning("The solver failed: %s", error)
            return None
        self.timeouts += timed_out
        if x is None:
            return None
        # Under a budget, nothing presses the deviations down to their true sizes.
        x = program.problem.exact(x)
        invented_mw = program.network.invented_losses_mw(x)
        is_tight = invented_mw is None or invented_mw.max() < _TIGHT_WITHIN_MW
        return Trial(Plan(program.problem, x), weight, program.cost.value(x), program.currents.value(x), is_tight)
