"""What an optimiser for microgrids does without a solution."""

from __future__ import annotations

import numpy as np

from anm_gym import Action, Case, InputError, State
from anm_gym.interface import CaseView, Forecaster
from anm_policies.base import Policy
from anm_policies.formulation.fallback import safe_action


class StandIn(Policy):
    """The `rule` if it takes the case, and otherwise the safe action."""

    def __init__(self, rule: Policy) -> None:
        self._rule = rule

    def prepare(self, case: Case) -> None:
        self._forecaster = Forecaster(case)
        try:
            self._rule._adopt(case)
            self._has_rule = True
        except InputError:
            self._has_rule = False

    def reset(self, case: Case, rng: np.random.Generator) -> None:
        super().reset(case, rng)
        if self._has_rule:
            self._rule.reset(case, rng)

    def act(self, state: State) -> Action:
        if self._has_rule:
            return self._rule.act(state)
        return safe_action(CaseView(self.case), self._forecaster, state, self.rng)
