"""What the single and the vector environment share: the case, its spaces, and the checks of input."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from anm_gym._errors import InputError, check_choice, check_count, unknown
from anm_gym._files import PathLike
from anm_gym.cases.calendar import SPLITS
from anm_gym.cases.case import Case
from anm_gym.cases.catalogue import load_case
from anm_gym.simulator.action import Action
from anm_gym.simulator.layout import layout_of


class CaseEnv:
    """A case seen through flat vectors in [-1, 1]. The two `_slices` name their parts."""

    metadata: dict[str, Any]
    case: Case
    action_slices: dict[str, slice]
    observation_slices: dict[str, slice]
    _ends_with_its_case = False

    def _open(
        self, case: PathLike | Case | None, split: str, render_mode: str | None, options: dict[str, Any]
    ) -> tuple[Box, Box]:
        """Load the case, and return the observation space and the action space of one environment."""
        if case is None:
            raise InputError('Name a case, as in gym.make("anm_gym/ANM-v0", case="my-grid.json").')
        check_choice("split", split, SPLITS)
        check_choice("render_mode", render_mode, (None, *self.metadata["render_modes"]))
        self.render_mode = render_mode
        self.case = load_case(case, **options)
        self._split = split
        layout = layout_of(self.case)
        if not len(layout.plan.actions):
            raise InputError(f"Case {self.case.name!r} has nothing to control. Add a Generator or a Service.")
        self.action_slices = {name: part for name, part in layout.action_slices.items() if layout.actions[name]}
        self.observation_slices = dict(layout.observation_slices)
        return _unit_box(len(layout.plan.observed)), _unit_box(len(layout.plan.actions))

    def _longest_episode(self) -> int:
        """With recordings, a longer one could run out of its split's days."""
        is_bound = self._ends_with_its_case or self.case._calendar is not None
        return self.case.episode_steps if is_bound else sys.maxsize


def as_actions(env: CaseEnv, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    """What was given to `step`, as an array of that shape."""
    try:
        actions = np.asarray(given)
    except ValueError:
        actions = np.asarray(given, dtype=object)
    if actions.shape != shape or actions.dtype.kind not in "fiub":
        if isinstance(given, Action):
            raise InputError("step takes vectors. A single environment makes one with unwrapped.encode(action).")
        parts = ", ".join(f"{name} [{part.start}:{part.stop}]" for name, part in env.action_slices.items())
        found = f"shape {actions.shape}" if actions.dtype.kind in "fiub" else f"{given!r:.60}"
        raise InputError(f"An action must be numbers of shape {shape}, not {found}. Its parts: {parts}.")
    return actions


def episode_number(options: dict[str, Any] | None, default: int) -> int:
    for name in options or ():
        if name != "episode":
            raise unknown("reset option", name, ["episode"])
    return check_count("episode", (options or {}).get("episode", default), least=0, most=2**63)


def _unit_box(size: int) -> Box:
    return Box(-1.0, 1.0, (size,), np.float32)
