"""The policy that sets a microgrid's units by the scenario MISOCP."""

from __future__ import annotations

import numpy as np

from anm_gym import Action, Case, State
from anm_gym._errors import check_choice, check_count, check_number
from anm_policies.microgrid.feeder_program import Period
from anm_policies.microgrid.feeder_search import FeederSearch
from anm_policies.microgrid.proportional import Proportional
from anm_policies.solvers.pyomo_solvers import resolve
from anm_policies.solvers.tightening import Trial, cheapest_tight, tighten


class FeederControl(Proportional):
    """Chooses commitments and set-points by the scenario MISOCP, and keeps them while the forecast stays the same.

    Without a solution, it falls back on `proportional`.

    Args:
        scenarios: How many it draws. With 1, it takes the forecast itself.
        algorithm: How it restores a tight cone: 1 bisects on a weight on currents, and 2 on a budget for
            commitments and fines.
        either_way: Let a saturated unit's flow deviate in both directions, as published. No controller does that.
        gap: The relative gap at which a solve stops.
        time_limit: Seconds for one solve.
        solver: The name of an installed Pyomo solver that takes cones.
    """

    def __init__(
        self,
        *,
        scenarios: int = 10,
        algorithm: int = 1,
        either_way: bool = False,
        gap: float = 0.002,
        time_limit: float = 60.0,
        solver: str = "scip",
    ) -> None:
        check_choice("algorithm", algorithm, (1, 2))
        check_choice("either_way", either_way, (True, False))
        self._scenarios = check_count("scenarios", scenarios, most=200)
        self._algorithm = algorithm
        self._either_way = either_way
        self._effort = resolve(str(solver)), check_number("gap", gap, high=1), check_number("time_limit", time_limit)

    def reset(self, case: Case, rng: np.random.Generator) -> None:
        super().reset(case, rng)
        self._decided: dict[bytes, list[Trial[Action]]] = {}

    def act(self, state: State) -> Action:
        if (key := self._forecast(state).tobytes()) not in self._decided:
            forecast_only = self._scenarios == 1
            values = (
                self._forecast(state)[None]
                if forecast_only
                else self._predictor.sample(state, self.rng, self._scenarios)[0]
            )
            self._decided[key] = self._search(state, values)
        return self._choose(self._decided[key]) or self._fall_back(state)

    def _search(self, state: State, values: np.ndarray) -> list[Trial[Action]]:
        period = Period(self._site, self._injections(state, values), self._agreed(state))
        search = FeederSearch(period, self._either_way, self._effort)
        trials = tighten(search.weighted) if self._algorithm == 1 else search.by_budget()
        self.timeouts += search.timeouts
        self._add(solves=len(trials))
        return trials

    def _choose(self, trials: list[Trial[Action]]) -> Action | None:
        if (best := cheapest_tight(trials)) is None:
            return None
        self._add(planned_eur=best.cost, bound_eur=trials[0].cost, loose_decisions=not best.is_tight)
        self.diagnostics["weight_max"] = max(self.diagnostics.get("weight_max", 0.0), best.weight)
        return best.answer

    def _fall_back(self, state: State) -> Action:
        self.fallbacks += 1
        return super().act(state)

    def _add(self, **amounts: float) -> None:
        self.diagnostics |= {name: self.diagnostics.get(name, 0) + amount for name, amount in amounts.items()}
