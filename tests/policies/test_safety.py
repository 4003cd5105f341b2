import gymnasium as gym
import numpy as np
import pytest

from anm_benchmarks import evaluate
from anm_gym import Action, ANMEnv, Dispatchable, Generator, Load, Prices, Service
from anm_policies import Policy, Safe, SafeActions
from helpers import mixed_case, started, two_buses, windy_states


class Always(Policy):
    def __init__(self, **set_points):
        self.action = Action(**set_points)

    def act(self, state):
        return self.action


def corrected(case, **set_points):
    env = ANMEnv(case)
    env.reset(seed=0)
    return started(Safe(Always(**set_points)), case).act(env.state)


def test_the_correction_is_the_projection_onto_the_limit():
    """Two equal farms share the cut of 2 MW, whatever their caps were."""
    farms = [Generator(id=number, bus=1, p_max_mw=5, process="wind") for number in range(2)]
    action = corrected(two_buses(*farms, rating_mva=6, r_pu=1e-6), cap_mw=[5, 3])
    assert action.cap_mw == pytest.approx([4, 2], abs=2e-3)


def test_a_secure_action_passes_untouched():
    inner = Always(cap_mw=0.5, battery_mw=-0.1)
    assert started(Safe(inner), mixed_case()).act(windy_states(mixed_case(), 1)[0]) is inner.action


def test_an_activation_is_withdrawn_if_nothing_else_helps():
    case = two_buses(Load(id=0, bus=1, p_mw=4), Service(id=0, load=0, signal_mw=[-2, 2]), rating_mva=5)
    assert not corrected(case, activate=True).activate.any()


def test_random_becomes_at_least_five_times_safer():
    results = evaluate("case33", ["random", "random:safe=true"], episodes=10, steps=96)
    plain, safe = results.summary()["insecure_share"]
    assert plain > 0.01 and safe < plain / 5
    assert results.episodes["corrections"].sum() > 0


def test_the_wrapper_guards_an_agent_in_its_environment():
    counts = []
    for env in (
        gym.make("anm_gym/ANM-v0", case=mixed_case()),
        SafeActions(gym.make("anm_gym/ANM-v0", case=mixed_case())),
    ):
        env.reset(seed=1)
        infos = [env.step(np.array([1, 1, 0, 0, 0, 0]))[4] for _ in range(200)]
        counts.append(sum(info["insecure"] for info in infos))
    assert counts[0] > 20 and counts[1] < counts[0] / 5
    assert any(info["corrected"] for info in infos) and not all(info["corrected"] for info in infos)


def test_a_limit_without_a_price_is_still_kept():
    farm = Generator(id=0, bus=1, p_max_mw=5, process="wind")
    case = two_buses(farm, rating_mva=3, r_pu=1e-6, prices=Prices(overload_eur_per_mva=0))
    assert corrected(case).cap_mw == pytest.approx([3], abs=2e-3)


def test_a_unit_is_started_if_nothing_else_helps():
    unit = Dispatchable(id=0, bus=1, p_min_mw=0.2, p_max_mw=2)
    action = corrected(two_buses(Load(id=0, bus=1, p_mw=4), unit, rating_mva=3, r_pu=1e-6))
    assert action.unit_on.all() and action.unit_mw == pytest.approx([1], abs=2e-3)
