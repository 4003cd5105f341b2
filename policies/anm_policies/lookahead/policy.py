"""`Lookahead`: the published policy, with any network model."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable
from dataclasses import replace

from anm_gym import Action, Case, InputError, State
from anm_gym._errors import check_choice, check_count, check_number
from anm_policies.lookahead.decision import Decision, Problem
from anm_policies.lookahead.scenarios import ward_scenarios
from anm_policies.networks import NETWORKS, network_model
from anm_policies.planning.forecasting import MAX_HORIZON, Forecasting
from anm_policies.solvers.tightening import Trial, cheapest_tight, tighten

_log = logging.getLogger(__name__)

# A relaxation can burn surplus power in invented losses. Pricing losses above curtailment takes the gain away.
_RELAXED_LOSS_WEIGHT = 3.0
_TIGHT_WITHIN_MW = 1e-3


class Lookahead(Forecasting):
    """Minimises the expected cost of the coming periods over a few scenarios, and applies the first action.

    Args:
        network: `linear`, `cone`, `ac`, `distflow`, `polyhedral`, `taylor-hover`, `flow` or `cosine`.
        scenarios: Into how many clusters the sampled futures are cut.
        horizon: How many periods it plans.
        forecast: `sampled`, or `perfect` for the true future as the one scenario.
        samples: How many futures it draws.
        gap: The relative gap at which the solver stops.
        time_limit: Seconds for one solve. With no solution by then, the policy falls back on a safe action.
        solver: The name of any installed Pyomo solver. Naming one rebuilds the Pyomo program at each step.
            By default `linear`, `cone` and `distflow` take a fast path with the same optimum.
        loss_weight: A factor on the cost of losses: by default 3 for the relaxations, and 1 otherwise. With
            `auto`, each step bisects for the least factor that makes the first period's cones tight.
        accuracy: For `polyhedral`, the relative error of each cone; by default 1e-4.
        refit: With recordings, refit their forecasts to the episode's own history every so many steps.
    """

    def __init__(
        self,
        network: str = "linear",
        *,
        scenarios: int = 3,
        horizon: int = 10,
        forecast: str = "sampled",
        samples: int = 100,
        gap: float = 0.01,
        time_limit: float = 60.0,
        solver: str | None = None,
        loss_weight: float | str | None = None,
        accuracy: float | None = None,
        refit: int | None = None,
    ) -> None:
        check_choice("network", network, NETWORKS)
        super().__init__(forecast, refit)
        self._network = network
        self._samples = check_count("samples", samples, most=2000)
        self._scenarios = check_count("scenarios", scenarios, most=samples)
        self._horizon = check_count("horizon", horizon, most=MAX_HORIZON)
        self._gap = check_number("gap", gap, high=1)
        self._time_limit_s = check_number("time_limit", time_limit)
        if accuracy is not None and network != "polyhedral":
            raise InputError("accuracy belongs to network=polyhedral. Choose that network, or leave it out.")
        self._model_options = {} if accuracy is None else {"accuracy": check_number("accuracy", accuracy, 1e-8, 0.4)}
        if loss_weight is None:
            loss_weight = _RELAXED_LOSS_WEIGHT if network != "linear" and network_model(network).relaxed else 1.0
        self._tightens = loss_weight == "auto"
        if self._tightens and network not in ("cone", "distflow"):
            raise InputError("loss_weight=auto tightens cones, so it needs network=cone or network=distflow.")
        self._loss_weight = 1.0 if self._tightens else check_number("loss_weight", loss_weight)
        self._solver = solver
        if solver is not None or network not in ("linear", "cone", "distflow"):
            from anm_policies.solvers import pyomo_solvers

            self._solver = pyomo_solvers.resolve(str(solver or network_model(network).solver))
            if network_model(network).solver != "highs" and "highs" in self._solver:
                raise InputError(f"HiGHS cannot solve network={network}. Use solver=scip, or network=polyhedral.")

    def prepare(self, case: Case) -> None:
        super().prepare(case)
        self._decide = self._method(case)

    def _optimise(self, state: State) -> Action | None:
        problem = self._problem(state)
        try:
            decision = self._tightened(problem) if self._tightens else self._decide(problem)
        except Exception as error:  # Whatever a solver does, the grid still needs an action.
            _log.log(logging.DEBUG if self.fallbacks else logging.WARNING, "The solver failed: %r", error)
            decision = Decision(None)
        self.timeouts += decision.timed_out
        if decision.invented_losses_mw is not None:
            self._note_tightness(decision.invented_losses_mw)
        return decision.action

    def _tightened(self, problem: Problem) -> Decision:
        decisions = []

        def solve(extra: float) -> Trial[Decision] | None:
            decisions.append(decision := self._decide(replace(problem, loss_weight=1 + extra)))
            if decision.action is None:
                return None
            losses_eur = decision.losses_eur / (1 + extra)
            is_tight = (decision.invented_losses_mw or 0) < _TIGHT_WITHIN_MW
            return Trial(decision, extra, decision.objective - extra * losses_eur, losses_eur, is_tight)

        best = cheapest_tight(tighten(solve))
        return replace(best.answer if best else decisions[0], timed_out=any(one.timed_out for one in decisions))

    def _problem(self, state: State) -> Problem:
        outlook = ward_scenarios(self._outlook(state, self.rng, self._samples, self._horizon), self._scenarios)
        effort = self._loss_weight, self._gap, self._time_limit_s
        return Problem(self._fleet, outlook, state.periods_left, state.battery_mwh, *effort)

    def _method(self, case: Case) -> Callable[[Problem], Decision]:
        if self._solver is not None:
            from anm_policies.lookahead import program

            network = network_model(self._network)(case.grid, **self._model_options)
            return functools.partial(program.decide, network=network, solver=self._solver)
        if self._network == "linear":
            from anm_policies.lookahead import reduced

            return functools.partial(reduced.decide, grid=reduced.LinearGrid(case.grid, self._fleet))
        from anm_policies.lookahead import cone_path

        return functools.partial(cone_path.decide, grid=cone_path.ConeGrid(case.grid, self._fleet))

    def _note_tightness(self, invented_mw: float) -> None:
        notes = self.diagnostics
        notes["loose_decisions"] = notes.get("loose_decisions", 0) + int(invented_mw > _TIGHT_WITHIN_MW)
        notes["invented_losses_mw_max"] = max(notes.get("invented_losses_mw_max", 0.0), float(invented_mw))
