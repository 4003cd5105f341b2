"""The safety check, around a policy and around an environment."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np

from anm_gym import Action, ANMEnv, Case, InputError, State
from anm_gym.interface import CaseView, as_actions
from anm_gym.interface.common import check_count
from anm_policies.base import Policy
from anm_policies.loading import load_policy
from anm_policies.safety.guard import Guard

SAMPLES = 200
_MOST_SAMPLES = 20_000


class Safe(Policy):
    """Any policy, with its actions made secure. `NAME:safe=true` is the same.

    An action passes unchanged if the AC flow is secure in all `samples` of the next period. Otherwise its set-points
    move as little as they must, each measured against its range. Only if that does not suffice are activations
    withdrawn, or units started or stopped. `diagnostics` counts the `corrections`.
    """

    def __init__(self, policy: Any, *, samples: int = SAMPLES) -> None:
        self._policy = load_policy(policy, {}, make_safe=Safe)
        self._samples = check_count("samples", samples, most=_MOST_SAMPLES)
        self.needs_future = self._policy.needs_future
        self._identity = self._policy._identity and ["safe", samples, self._policy._identity]

    def prepare(self, case: Case) -> None:
        self._policy._adopt(case)
        self._guard = Guard(case, self._samples)

    def reset(self, case: Case, rng: np.random.Generator) -> None:
        super().reset(case, rng.spawn(1)[0])
        self._policy.reset(case, rng)
        self._corrections = 0

    def act(self, state: State) -> Action:
        action = self._policy.act(state)
        corrected = self._guard.correct(state, action, self.rng)
        self._corrections += corrected is not action
        self.fallbacks = self._policy.fallbacks
        self.timeouts = self._policy.timeouts
        self.diagnostics = self._policy.diagnostics | {"corrections": self._corrections}
        return corrected


class SafeActions(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """What `Safe` does, as a wrapper of the single environment. `info["corrected"]` tells when it acted."""

    def __init__(self, env: gym.Env, *, samples: int = SAMPLES) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, samples=samples)
        gym.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, ANMEnv):
            raise InputError("SafeActions wraps a single anm-gym environment, as gym.make returns it.")
        self._inner = env.unwrapped
        self._guard = Guard(self._inner.case, check_count("samples", samples, most=_MOST_SAMPLES))

    def step(self, action: np.ndarray) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        inner = self._inner
        asked = CaseView(inner.case).from_scaled(as_actions(inner, action, inner.action_space.shape or ()))
        corrected = self._guard.correct(inner.state, asked, self.np_random)
        observation, reward, terminated, truncated, info = self.env.step(
            action if corrected is asked else inner.encode(corrected)
        )
        return observation, reward, terminated, truncated, info | {"corrected": corrected is not asked}
