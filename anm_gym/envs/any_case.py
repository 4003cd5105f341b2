"""`ANM-v0`. An id's time limit is fixed before its case is known, so these end their episodes themselves."""

from __future__ import annotations

from anm_gym.envs.single import ANMEnv
from anm_gym.envs.vector import ANMVectorEnv


class AnyCaseEnv(ANMEnv):
    """An `ANMEnv` that truncates after its case's `episode_steps`."""

    _ends_with_its_case = True


class AnyCaseVectorEnv(ANMVectorEnv):
    """An `ANMVectorEnv` whose `max_episode_steps`, like that of `AnyCaseEnv`, can only shorten an episode."""

    _ends_with_its_case = True
