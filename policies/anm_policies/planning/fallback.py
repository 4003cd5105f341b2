"""The safe action for when a solver gives no answer. It needs no solver itself."""

from __future__ import annotations

import numpy as np

from anm_gym import Action, Case, Predictor, State
from anm_gym.simulator.action import to_vector

_SHARES = np.linspace(1, 0, 21)
_SAMPLES = 32


def safe_action(case: Case, predictor: Predictor, state: State, rng: np.random.Generator) -> Action:
    """Cap every generator at one share of its capacity: the highest of those that violate least in samples."""
    caps = _SHARES[:, None] * [generator.p_max_mw for generator in case.generators]
    vectors = to_vector(Action(cap_mw=caps), case._layout, _SHARES.shape)
    values = predictor.sample(state, rng, _SAMPLES)[0]
    violation = predictor._score(state, vectors, values)["constraint_cost"].mean(axis=1)
    return Action(cap_mw=caps[np.argmax(violation <= violation.min() + 1e-9)])
