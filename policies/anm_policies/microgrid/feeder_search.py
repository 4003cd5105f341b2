"""Solve the feeder flow program, with a weight on currents or under a budget."""

from __future__ import annotations

import logging
from typing import Any

import pyomo.environ as pyo

from anm_gym import Action
from anm_policies.microgrid import feeder_program
from anm_policies.microgrid.feeder_program import Period, action_of, true_cost
from anm_policies.networks import distflow
from anm_policies.solvers import pyomo_solvers
from anm_policies.solvers.tightening import Trial

_log = logging.getLogger(__name__)

_TIGHT_WITHIN_MW = 1e-5
_BUDGET_PRECISION_EUR, _MOST_BUDGET_TRIALS = 0.01, 25


class FeederSearch:
    def __init__(self, period: Period, either_way: bool, effort: tuple[str, float, float]) -> None:
        self._network, self._effort, self.timeouts = distflow.Model(period.site.case.grid), effort, 0
        self._model = feeder_program.build(period, self._network, either_way)

    def weighted(self, weight: float) -> Trial[Action] | None:
        model = self._model
        return self._solve(model.variable_eur + model.discrete_eur + weight * model.currents, weight)

    def by_budget(self) -> list[Trial[Action]]:
        """Algorithm 2. Commitments and fines are bounded where they should be minimised, so it can end dearer."""
        if (relaxed := self.weighted(0.0)) is None or relaxed.is_tight:
            return [relaxed] if relaxed else []
        model, trials, best = self._model, [relaxed], float("inf")
        low = pyo.value(model.discrete_eur)
        high = budget = low + abs(relaxed.cost)
        for _ in range(_MOST_BUDGET_TRIALS):
            model.del_component("budget")
            model.budget = pyo.Constraint(expr=model.discrete_eur <= budget)
            trial = self._solve(model.variable_eur, 0.0)
            trials += [trial] if trial else []
            if trial and trial.is_tight and (bounded := pyo.value(model.variable_eur) + budget) < best:
                best, high = bounded, budget
            else:
                low, high = budget, high if best < float("inf") else 3 * high
            if high - low <= _BUDGET_PRECISION_EUR:
                break
            budget = (low + high) / 2
        return trials

    def _solve(self, objective: Any, weight: float) -> Trial[Action] | None:
        model = self._model
        model.del_component("objective")
        model.objective = pyo.Objective(expr=objective)
        try:
            solved, timed_out = pyomo_solvers.solve(model, *self._effort)
        except Exception as error:  # Whatever a solver does, the grid still needs an action.
            _log.warning("The solver failed: %r", error)
            return None
        self.timeouts += timed_out
        if not solved:
            return None
        invented_mw = max(self._network.invented_losses_mw(block) or 0 for block in model.grid.values())
        return Trial(
            action_of(model), weight, true_cost(model), pyo.value(model.currents), invented_mw < _TIGHT_WITHIN_MW
        )
