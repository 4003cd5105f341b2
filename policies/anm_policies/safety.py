"""Move an action as little as possible, to one that is secure in samples of the next period."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np

from anm_gym import Action, ANMEnv, Case, InputError, Predictor, State
from anm_gym._errors import check_count
from anm_gym.simulator.action import from_vector, to_vector, unscale
from anm_policies.base import Policy
from anm_policies.catalogue import make_policy
from anm_policies.mpc.next_period import Hinges, NextPeriod, Samples
from anm_policies.mpc.sensitivity import AcGrid, Sensitivity
from anm_policies.planning.fallback import safe_action
from anm_policies.planning.fleet import Fleet
from anm_policies.planning.outlook import Outlook

SAMPLES = 200
_ROUNDS = 8
_FIRMNESS = 1e3  # How much more a violation weighs than the movement that it takes to end it.


class Safe(Policy):
    """Any policy, with its actions made secure. `NAME:safe=true` is the same.

    An action passes unchanged if the AC flow is secure in all `samples` of the next period. Otherwise its caps,
    reactive set-points and battery powers move as little as they must, each measured against its range. Its
    activations are withdrawn only if that helps where moving does not suffice. `diagnostics` counts the
    `corrections`.
    """

    def __init__(self, policy: Any, *, samples: int = SAMPLES) -> None:
        self._policy, self._samples = make_policy(policy), check_count("samples", samples, most=20_000)
        self.needs_future = self._policy.needs_future
        self._identity = self._policy._identity and ["safe", samples, self._policy._identity]

    def prepare(self, case: Case) -> None:
        self._policy._adopt(case)
        self._guard = _Guard(case, self._samples)

    def reset(self, case: Case, rng: np.random.Generator) -> None:
        super().reset(case, rng.spawn(1)[0])
        self._policy.reset(case, rng)
        self._corrections = 0

    def act(self, state: State) -> Action:
        action = self._policy.act(state)
        corrected = self._guard.correct(state, action, self.rng)
        self._corrections += corrected is not action
        self.fallbacks, self.timeouts = self._policy.fallbacks, self._policy.timeouts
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
        self._guard = _Guard(self._inner.case, check_count("samples", samples, most=20_000))

    def step(self, action: np.ndarray) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        inner, layout = self._inner, self._inner.case._layout
        asked = from_vector(unscale(inner._as_actions(action, inner._action_shape), layout), layout)
        corrected = self._guard.correct(inner.state, asked, self.np_random)
        observation, reward, terminated, truncated, info = self.env.step(
            action if corrected is asked else inner.encode(corrected)
        )
        return observation, reward, terminated, truncated, info | {"corrected": corrected is not asked}


class _Guard:
    def __init__(self, case: Case, samples: int) -> None:
        self._case, self._samples = case, samples
        self._fleet, self._predictor = Fleet(case), Predictor(case)
        self._period = NextPeriod(AcGrid(case, self._fleet), self._fleet)

    def correct(self, state: State, action: Action, rng: np.random.Generator) -> Action:
        """The action itself if it is secure, or else a new one."""
        layout, future = self._case._layout, self._predictor.sample(state, rng, self._samples)
        vector = to_vector(action, layout)

        def violation(candidate: Action) -> float:
            return self._predictor._score(state, to_vector(candidate, layout)[None], future[0])["constraint_cost"].sum()

        if not (least := violation(action)):
            return action
        asked = {
            name: np.clip(vector, *(layout.plan.actions[side] for side in ("low", "high")))[part]
            for name, part in layout.action_slices.items()
        }
        started = (asked["activate"] > 0.5) & state.can_activate
        outlook, best = Outlook.of(self._case, self._fleet, self._predictor, state, future), action
        for activate in (started, np.zeros_like(started))[: 1 + started.any()]:
            try:
                candidate = self._nearest(state, asked, self._period.samples(outlook, activate), activate)
            except ArithmeticError:
                candidate = safe_action(self._case, self._predictor, state, rng)
            if (remaining := violation(candidate)) < least:
                best, least = candidate, remaining
        return best

    def _nearest(self, state: State, asked: dict[str, np.ndarray], samples: Samples, activate: np.ndarray) -> Action:
        fleet, period = self._fleet, self._period
        charge_mw, discharge_mw = fleet.battery_room_mw(state.battery_mwh)
        # A cap above every sample's potential, or beyond an edge, does nothing. Movement counts from where it bites.
        highest = samples.potential_mw.max(axis=0)
        low = np.concatenate([np.zeros_like(highest), fleet.q_min_mvar, -charge_mw])
        high = np.concatenate([highest, fleet.q_max_mvar, discharge_mw])
        cap = np.minimum(asked["cap_mw"], (fleet.edge_mw + fleet.edge_per_mvar * asked["q_mvar"]).min(axis=0))
        x = wanted = np.clip(np.concatenate([cap, asked["q_mvar"], asked["battery_mw"]]), low, high)
        ranges = np.concatenate([fleet.p_max_mw, fleet.q_max_mvar - fleet.q_min_mvar, 2 * fleet.battery_mw])
        unit = ranges.max(initial=0) or 1.0
        stiffness = (unit / np.maximum(ranges, 1e-3 * unit)) ** 2 / unit
        sensitivity = Sensitivity(period.grid, state._node_power)
        for _ in range(_ROUNDS):
            risk = period.risk(x, samples, period.flows(x, samples), sensitivity, high - low)
            scale = _FIRMNESS / (risk.weights * sensitivity.eur_per_mw[risk.rows])
            limits = Hinges(risk.slopes * scale[:, None], risk.offsets * scale)
            moved, _ = period.minimise(x, (low, high), (np.diag(stiffness), stiffness * (x - wanted)), [limits])
            change, x = np.abs(moved - x).max(initial=0), moved
            if change < 1e-5 * unit:
                break
        cap = np.where(
            x[period.caps] < highest - 1e-5 * unit, x[period.caps], np.maximum(asked["cap_mw"], x[period.caps])
        )
        return Action(cap_mw=cap, q_mvar=x[period.reactive], activate=activate, battery_mw=x[period.batteries])

    def __reduce__(self) -> tuple[Any, ...]:
        return _Guard, (self._case, self._samples)
