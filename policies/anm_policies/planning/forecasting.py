"""Where an optimiser's view of the future comes from."""

from __future__ import annotations

import numpy as np

from anm_gym import Action, Case, Predictor, State
from anm_gym._errors import check_choice, check_count
from anm_policies.base import Policy
from anm_policies.planning.fallback import safe_action
from anm_policies.planning.fleet import Fleet
from anm_policies.planning.outlook import Outlook
from anm_policies.planning.refitting import RefittingPredictor

MAX_HORIZON = 288


class Forecasting(Policy):
    """A policy that looks ahead, by sampling or with a perfect forecast, and can fall back on a safe action."""

    def __init__(self, forecast: str, refit: int | None) -> None:
        check_choice("forecast", forecast, ("sampled", "perfect"))
        self.needs_future = forecast == "perfect"
        self._refit = refit if refit is None else check_count("refit", refit)

    def prepare(self, case: Case) -> None:
        self._fleet = Fleet(case)
        self._predictor = Predictor(case) if self._refit is None else RefittingPredictor(case, self._refit)

    def act(self, state: State) -> Action:
        if isinstance(self._predictor, RefittingPredictor):
            self._predictor.observe(state)
        if (action := self._optimise(state)) is None:
            self.fallbacks += 1
            return safe_action(self.case, self._predictor, state, self.rng)
        return action

    def _optimise(self, state: State) -> Action | None:
        """The action, or `None` if the method has failed."""
        raise NotImplementedError

    def _outlook(self, state: State, rng: np.random.Generator, samples: int, steps: int) -> Outlook:
        if self.needs_future:
            future = self._predictor.true_future(state, steps)
        else:
            future = self._predictor.sample(state, rng, samples, steps)
        return Outlook.of(self.case, self._fleet, self._predictor, state, future)
