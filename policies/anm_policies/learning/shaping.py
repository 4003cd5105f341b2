"""What the learner sees in place of the plain observations and rewards. None of it leaves training."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn, VecEnvWrapper

from anm_gym import ANMVectorEnv, Case
from anm_gym.interface import CaseView
from anm_policies.learning.vec_env import BatchVecEnv

_LEAST_DEVIATION = 0.1

# A policy that ends in tanh never quite reaches 1, and a cap just below "none" curtails at every full wind.
# Its actions are therefore stretched, and then clipped.
SQUASHED_STRETCH = 1.15


@dataclass(frozen=True)
class Scales:
    """Fixed once, from a few training episodes under random actions. The exported network absorbs the first two."""

    mean: np.ndarray
    deviation: np.ndarray
    reward_eur: float

    @classmethod
    def measure(cls, case: Case) -> Scales:
        envs = ANMVectorEnv(32, case)
        rng = np.random.default_rng(0)
        envs.reset(seed=0)
        shape = envs.num_envs, len(CaseView(case).layout.idle_action)
        steps = [envs.step(rng.normal(0, 0.4, shape)) for _ in range(min(case.episode_steps, 288))]
        observations = np.concatenate([observation for observation, *_ in steps])
        cost = np.mean([np.abs(info["cost_eur"]) for *_, info in steps])
        return cls(
            observations.mean(axis=0), np.maximum(observations.std(axis=0), _LEAST_DEVIATION), float(cost) or 1.0
        )


class Shaped(VecEnvWrapper):
    """Standardises observations, scales rewards, and takes the weather out of them.

    Each `twins` rows live through the same episode. A row's reward is measured against the mean of its twins,
    which its own action cannot change. So the best policy stays the same, and most of the noise goes.
    """

    venv: BatchVecEnv

    def __init__(self, venv: BatchVecEnv, scales: Scales, twins: int, seed: int) -> None:
        super().__init__(venv, observation_space=Box(-np.inf, np.inf, scales.mean.shape, np.float32))
        self._scales = scales
        self._twins = twins
        self._seed = seed
        self.first_episode = 0
        self.stretch = 1.0

    def reset(self) -> np.ndarray:
        seeds = [self._seed * 2**32 + row // self._twins for row in range(self.num_envs)]
        observations, _ = self.venv.envs.reset(seed=seeds, options={"episode": self.first_episode})
        return self._standardised(observations)

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self.stretch * actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        for info in infos if dones[0] else ():
            info["terminal_observation"] = self._standardised(info["terminal_observation"])
        rewards = rewards / self._scales.reward_eur
        if self._twins > 1:
            together = rewards.reshape(-1, self._twins)
            rewards = (together - (together.sum(axis=1, keepdims=True) - together) / (self._twins - 1)).ravel()
        return self._standardised(observations), rewards, dones, infos

    def _standardised(self, observations: Any) -> np.ndarray:
        return (observations - self._scales.mean) / self._scales.deviation
