"""The best constant caps."""

from __future__ import annotations

import numpy as np

from anm_gym import Action, Case, State
from anm_gym.interface import CaseView, Rollout, episode_keys
from anm_gym.interface.common import check_count, check_number
from anm_policies.base import Policy

# Beyond this many generators, only their common share is tuned.
_MOST_TUNED_ALONE = 12


class FixedCap(Policy):
    """Caps each generator at a constant, tuned on training episodes, which evaluation never uses.

    Args:
        share: Cap every generator at this share of its capacity, and tune nothing.
        episodes: How many episodes to tune on.
    """

    batchable = True

    def __init__(self, *, share: float | None = None, episodes: int = 64) -> None:
        self._share = share if share is None else check_number("share", share, high=1)
        self._episodes = check_count("episodes", episodes, most=10_000)

    def prepare(self, case: Case) -> None:
        self._cap_mw: np.ndarray | None = None

    def reset(self, case: Case, rng: np.random.Generator) -> None:
        super().reset(case, rng)
        if self._cap_mw is None:  # Tuning takes seconds, so it waits until an episode really starts.
            capacity = np.array([generator.p_max_mw for generator in case.generators])
            shares = _Tuner(case, capacity, self._episodes).best_shares() if self._share is None else self._share
            self._cap_mw = shares * capacity

    def act(self, state: State) -> Action:
        return Action(cap_mw=self._cap_mw)


class _Tuner:
    def __init__(self, case: Case, capacity: np.ndarray, episodes: int) -> None:
        self._case = case
        self._capacity = capacity
        self._keys = episode_keys([0], range(episodes), "train")
        self._paid = [CaseView(case).layout.total_names.index(name) for name in ("cost_eur", "penalty_eur")]

    def best_shares(self) -> np.ndarray:
        """The best common share, improved by a pattern search with shrinking steps."""
        count = len(self._capacity)
        cost, share = min((self._cost(np.full(count, share)), -share) for share in np.linspace(0, 1, 11))
        shares = np.full(count, -share)
        moves = [np.ones(count)]
        if 1 < count <= _MOST_TUNED_ALONE:
            moves += list(np.eye(count))
        for step in (0.16, 0.08, 0.04, 0.02, 0.01):
            improved = True
            while improved:
                improved = False
                for move in (sign * step * move for move in moves for sign in (1, -1)):
                    trial = np.clip(shares + move, 0, 1)
                    if (trial != shares).any() and (trial_cost := self._cost(trial)) < cost:
                        shares = trial
                        cost = trial_cost
                        improved = True
        return shares

    def _cost(self, shares: np.ndarray) -> float:
        rollout = Rollout(self._case, self._keys)
        action = Action(cap_mw=shares * self._capacity)
        steps = range(self._case.episode_steps)
        return sum(self._case.discount**step * rollout.step(action)[:, self._paid].sum() for step in steps)
