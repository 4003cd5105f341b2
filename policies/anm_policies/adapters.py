"""Whatever a user has, as a `Policy`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from anm_gym import Action, Case, InputError, State
from anm_gym.interface import CaseView
from anm_policies.base import Policy

_ONLY_VECTORS = "A function maps vectors to vectors; for a State and an Action, write a class with act(self, state)."


class OnObservations(Policy):
    """A function from the environment's observation to a point of its action space."""

    def __init__(self, function: Callable[[np.ndarray], Any]) -> None:
        self._wrapped: Any = function

    def act(self, state: State) -> Action:
        view = CaseView(self.case)
        observation = state.observation
        try:
            decided = self._decide(observation)
        except AttributeError as error:
            if error.obj is observation:
                raise InputError(f"An observation has no {error.name!r}. {_ONLY_VECTORS}") from None
            raise
        if isinstance(decided, Action):
            raise InputError(f"The function returned an Action. {_ONLY_VECTORS}")
        scaled = np.asarray(decided)
        shape = (*observation.shape[:-1], len(view.layout.idle_action))
        if scaled.shape != shape or scaled.dtype.kind not in "fiub":
            raise InputError(f"An action must be numbers of shape {shape}, not {scaled.dtype} of shape {scaled.shape}.")
        return view.from_scaled(scaled)

    def _decide(self, observation: np.ndarray) -> Any:
        return self._wrapped(observation)


class Predicting(OnObservations):
    """Anything with Stable-Baselines3's `predict`, run deterministically. A recurrent model keeps its state.

    A model that is attached to a `VecNormalize` gets its observations through it, as it did in training.
    """

    def __init__(self, model: Any) -> None:
        self._wrapped = model
        self._normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()

    def prepare(self, case: Case) -> None:
        plan = CaseView(case).layout.plan
        for name, size in (("observation_space", len(plan.observed)), ("action_space", len(plan.actions))):
            if (shape := getattr(getattr(self._wrapped, name, None), "shape", (size,))) != (size,):
                raise InputError(
                    f"The model's {name} has shape {shape}, but that of case {case.name!r} has {(size,)}. "
                    "Evaluate it on the case, and with the options, that it was trained on."
                )

    def reset(self, case: Case, rng: np.random.Generator) -> None:
        super().reset(case, rng)
        self._memory: Any = None

    def _decide(self, observation: np.ndarray) -> Any:
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        carried = {} if self._memory is None else {"state": self._memory}
        action, self._memory = self._wrapped.predict(observation, deterministic=True, **carried)
        return action


class Acting(Policy):
    """Any object with `act(state)`, and perhaps `reset(case, rng)` and the other attributes of a `Policy`."""

    def __init__(self, actor: Any) -> None:
        self._wrapped = actor
        self.needs_future = getattr(actor, "needs_future", False)
        self.batchable = getattr(actor, "batchable", False)

    def reset(self, case: Case, rng: np.random.Generator) -> None:
        super().reset(case, rng)
        if hasattr(self._wrapped, "reset"):
            self._wrapped.reset(case, rng)

    def act(self, state: State) -> Action:
        action = self._wrapped.act(state)
        for name in ("fallbacks", "timeouts", "diagnostics"):
            setattr(self, name, getattr(self._wrapped, name, getattr(self, name)))
        return action
