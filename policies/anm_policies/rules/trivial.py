"""The two policies that ignore the state."""

from __future__ import annotations

from anm_gym import Action, State
from anm_gym.interface import CaseView
from anm_policies.base import Policy


class NoControl(Policy):
    """Leaves every device alone."""

    batchable = True

    def act(self, state: State) -> Action:
        return Action()


class Random(Policy):
    """Draws uniformly from the environment's action space."""

    def act(self, state: State) -> Action:
        view = CaseView(self.case)
        return view.from_scaled(self.rng.uniform(-1, 1, len(view.layout.idle_action)))
