"""The vector environment: many episodes in one call of the transition."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from anm_gym._compiled.lanes import LANES
from anm_gym._errors import InputError, check_count, unknown
from anm_gym._files import PathLike
from anm_gym.cases.case import Case
from anm_gym.envs.base import CaseEnv, as_actions, episode_number
from anm_gym.envs.rendering import Renderer
from anm_gym.envs.threads import Threads
from anm_gym.simulator.action import nan_error
from anm_gym.simulator.batch import named_totals
from anm_gym.simulator.chance import episode_keys
from anm_gym.simulator.layout import layout_of
from anm_gym.simulator.simulator import Simulator
from anm_gym.simulator.transition import SCALED

MAX_MEMORY_BYTES = 16 * 2**30
_SHARD_BYTES = 2**21  # About a millisecond of work: threads end together, and each call is still worth making.


class ANMVectorEnv(CaseEnv, VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """`num_envs` copies of `ANMEnv`, whose docstring describes the spaces, the reward and `info`.

    After `reset(seed=s)`, row `i` is exactly the single environment with seed `s + i`, in this episode and the
    next ones; a list gives each row its own seed. All rows start and truncate together.

    ## Arguments

    - `max_episode_steps`: when to truncate; by default the id's limit, or else the case's `episode_steps`.
    - `autoreset_mode`: by default the step after the last one resets, and ignores its action. `"SameStep"` and
      `"Disabled"` work as in Gymnasium.
    - `threads`: how many threads share the rows. The results do not depend on it.
    - The others are those of `ANMEnv`.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012 (Gymnasium declares it so)
        "render_modes": ["rgb_array"],
        "render_fps": 12,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        case: PathLike | Case | None = None,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        split: str = "train",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.num_envs = check_count("num_envs", num_envs)
        self._threads = Threads(check_count("threads", threads, most=256))
        try:
            self.metadata = {**self.metadata, "autoreset_mode": AutoresetMode(autoreset_mode)}
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode)) from None
        self.single_observation_space, self.single_action_space = self._open(case, split, render_mode, options)
        steps = self.case.episode_steps if max_episode_steps is None else max_episode_steps
        self._episode_steps = min(check_count("max_episode_steps", steps), self._longest_episode())
        self._shards = [(rows, Simulator(self.case, rows.stop - rows.start)) for rows in self._shard_rows()]
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._renderers: list[Renderer] = []
        self._seeds: list[int] = []
        self._episode = -1

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("All rows of this environment end together, so reset_mask must select them all.")
        episode = episode_number(options, 0 if seed is not None else self._episode + 1)
        if seed is not None or not self._seeds:
            self._seeds = self._row_seeds(seed)
        self._episode = episode
        keys = episode_keys(self._seeds, episode, self._split)
        return self._run(lambda simulator, rows, observations: simulator.reset(keys[rows], observations))

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        mode = self.metadata["autoreset_mode"]
        steps = self._shards[0][1].steps
        if not self._seeds or (steps == self._episode_steps and mode == AutoresetMode.DISABLED):
            raise ResetNeeded("Call reset() before step().")
        terminated = np.zeros(self.num_envs, dtype=bool)
        if steps == self._episode_steps:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), terminated, terminated.copy(), info

        actions = as_actions(self, actions, (self.num_envs, len(layout_of(self.case).idle_action)))
        if np.isnan(actions).any():
            raise nan_error(actions, layout_of(self.case))

        def step(simulator: Simulator, rows: slice, observations: np.ndarray) -> None:
            simulator.batch.actions[:] = actions[rows]
            simulator.step(SCALED, observations)

        observations, info = self._run(step)
        rewards = -info["cost_eur"] - info["penalty_eur"]
        truncated = np.full(self.num_envs, steps + 1 == self._episode_steps)
        if truncated[0] and mode == AutoresetMode.SAME_STEP:
            final = {"final_obs": np.fromiter(observations, dtype=object), "final_info": info}
            observations, info = self.reset()
            info |= final | {f"_{name}": truncated.copy() for name in final}
        return observations, rewards, terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if not self._seeds:
            raise ResetNeeded("Call reset() before render().")
        self._renderers = self._renderers or [Renderer(self.case) for _ in range(self.num_envs)]
        states = (simulator.state(row) for _, simulator in self._shards for row in range(simulator.batch.rows))
        return tuple(
            renderer.frame(state, self._episode) for renderer, state in zip(self._renderers, states, strict=True)
        )

    def close_extras(self, **kwargs: Any) -> None:
        self._threads.close()

    def _run(self, advance: Callable[[Simulator, slice, np.ndarray], None]) -> tuple[np.ndarray, dict[str, Any]]:
        """Advance every shard, and collect the observations and `info`."""
        plan = layout_of(self.case).plan
        observations = np.empty((self.num_envs, len(plan.observed)), dtype=np.float32)
        totals = np.empty((len(plan.totals), self.num_envs))
        can_activate = np.empty((self.num_envs, len(plan.can_activate)), dtype=bool)

        def run(shard: tuple[slice, Simulator]) -> None:
            rows, simulator = shard
            advance(simulator, rows, observations[rows].reshape(-1))
            totals[:, rows] = simulator.batch.totals.T
            can_activate[rows] = simulator.batch.can_activate

        self._threads.each(run, self._shards)
        info = named_totals(layout_of(self.case).total_names, totals) | {"can_activate": can_activate}
        # Gymnasium marks which rows have each key. Here all have.
        masks = np.ones((len(info), self.num_envs), dtype=bool)
        return observations, info | {f"_{name}": mask for name, mask in zip(info, masks, strict=True)}

    def _shard_rows(self) -> list[slice]:
        row_bytes = 8 * layout_of(self.case).size
        # Beside its memory, a row needs about as much again for its spaces, observations and process values.
        if (most := MAX_MEMORY_BYTES // (3 * row_bytes)) < self.num_envs:
            raise InputError(f"num_envs is limited to {most:,} for this case, to stay within 16 GB of memory.")
        shards = self._threads.count * -(-self.num_envs * row_bytes // (_SHARD_BYTES * self._threads.count))
        size = LANES * -(-self.num_envs // (LANES * shards))
        return [slice(first, min(first + size, self.num_envs)) for first in range(0, self.num_envs, size)]

    def _row_seeds(self, seed: int | Sequence[int] | None) -> list[int]:
        if seed is None:
            return self.np_random.integers(2**63, size=self.num_envs).tolist()
        if not isinstance(seed, Sequence | np.ndarray):
            super().reset(seed=check_count("seed", seed, least=0))
            return [int(seed) + row for row in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"Give one seed, or one for each of the {self.num_envs} rows, not {len(seed)}.")
        return [check_count("seed", one, least=0) for one in seed]
