"""The safe action for when a solver gives no answer. It needs no solver itself."""

from __future__ import annotations

import numpy as np

from anm_gym import Action, State
from anm_gym.interface import CaseView, Forecaster

_SHARES = np.linspace(1, 0, 21)
_SAMPLES = 32
_SAME_VIOLATION = 1e-9


def safe_action(view: CaseView, forecaster: Forecaster, state: State, rng: np.random.Generator) -> Action:
    """Cap every generator at one share of its capacity: the highest of those that violate least in samples.

    The other devices are left alone, or go on as they are if that costs less, as a unit that feeds an island does.
    """
    values = forecaster.sample(state, rng, _SAMPLES)[0]
    layout = view.layout
    caps = _SHARES[:, None] * [wire.high for wire in layout.actions["cap_mw"]]
    present = {name: getattr(state, name) for name in shown_set_points(view) if name not in ("cap_mw", "q_mvar")}

    candidates = []
    for others in ({}, present) if present else ({},):
        vectors = view.to_vector(Action(cap_mw=caps, **others), _SHARES.shape)
        info = forecaster.score(state, vectors, values)
        violation = info["constraint_cost"].mean(axis=1)
        best = np.argmax(violation <= violation.min() + _SAME_VIOLATION)
        eur = (info["cost_eur"] + info["penalty_eur"])[best].mean()
        candidates.append((eur, Action(cap_mw=caps[best], **others)))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def shown_set_points(view: CaseView) -> list[str]:
    """The actions that the state shows under the same name, as they are in force."""
    layout = view.layout
    return [
        name
        for name, wires in layout.actions.items()
        if wires and [wire.device for wire in wires] == [wire.device for wire in layout.states.get(name, ())]
    ]
