import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from anm_benchmarks import evaluate, simulate
from anm_gym import (
    Action,
    ANMEnv,
    DateRanges,
    Generator,
    InputError,
    Predictor,
    Replay,
    fit_process,
    load_case,
    load_process,
)
from anm_policies import Policy
from helpers import started, two_buses

TIMES = pd.date_range("2024-05-01", periods=20 * 96, freq="15min")
RAMP = pd.Series(np.linspace(0, 1, len(TIMES)), TIMES, name="ramp")
RANGES = DateRanges(
    train=("2024-05-01", "2024-05-10"), validation=("2024-05-11", "2024-05-12"), test=("2024-05-15", "2024-05-18")
)


def replayed(replay=None, **fields):
    farm = Generator(id=0, bus=1, p_max_mw=1, process="wind")
    fields = {"date_ranges": RANGES, "episode_steps": 96} | fields
    return two_buses(farm, rating_mva=0.6, processes={"wind": replay or Replay.from_series(RAMP)}, **fields)


def test_an_episode_plays_the_recording_under_its_own_times():
    potential = simulate(replayed())["potential_mw"][0]
    assert len(potential) == 96 and potential.index[0].strftime("%H:%M") == "00:15"
    assert potential.to_numpy() == pytest.approx(RAMP[potential.index].to_numpy())


@pytest.mark.parametrize(
    ("ranges", "split", "days"),
    [
        (RANGES, "train", range(10)),
        (RANGES, "validation", (10, 11)),
        (RANGES, "test", range(14, 18)),
        (None, "test", range(15, 20)),
    ],
)
def test_each_split_starts_on_its_own_days_and_stays_there(ranges, split, days):
    envs = gym.make_vec("anm_gym/ANM-v0", 200, case=replayed(date_ranges=ranges), split=split)
    shares = (envs.reset(seed=0)[0][:, envs.observation_slices["potential_mw"]] + 1) / 2
    assert set(np.round(shares.ravel() * 20).astype(int)) == set(days)
    assert [envs.step(envs.action_space.sample())[3][0] for _ in range(96)].index(True) == 95


def test_a_causal_policy_can_reach_no_recorded_future():
    class Spy(Policy):
        def act(self, state):
            predictor, recorded = Predictor(self.case), np.array(self.case.processes["wind"].values)
            assert recorded.max() == pytest.approx(RAMP["2024-05-10"].max())
            assert (predictor.sample(state, self.rng, 3, 5) == state.history("wind")[0, -1]).all()
            with pytest.raises(InputError, match="needs_future"):
                predictor.true_future(state)
            return Action()

    assert evaluate(replayed(), [Spy()], episodes=2, steps=5).errors.empty


def test_a_known_series_is_its_own_forecast():
    case = replayed(Replay.from_series(RAMP, known=True))
    env = ANMEnv(case, split="test")
    env.reset(seed=0)
    forecast = Predictor(case._for_policies).sample(env.state, np.random.default_rng(0), 1, 4).ravel()
    assert np.diff(forecast, prepend=env.state.potential_mw[0]) == pytest.approx(1 / (len(RAMP) - 1))


def test_refitting_learns_a_wind_that_training_never_showed():
    noise = np.random.default_rng(0).normal(0, 0.02, len(TIMES))
    series = pd.Series(np.where(TIMES < "2024-05-15", 0.2, 0.8) + noise, TIMES)
    forecast = fit_process(series[:"2024-05-10"], order=1, components=3)
    case = replayed(Replay.from_series(series, forecast=forecast), episode_steps=4 * 96)
    policies = ["ac-mpc:samples=64", "ac-mpc:samples=64,refit=48"]
    fixed, refitted = evaluate(case, policies, episodes=1).summary()["return_mean"]
    env, predictions = ANMEnv(case, split="test"), []
    for policy in (started(text, case._for_policies) for text in policies):
        env.reset(seed=0)
        for _ in range(200):
            env.step(env.encode(policy.act(env.state)))
        predictions.append(policy._forecaster.sample(env.state, policy.rng, 500).mean())
    assert predictions[0] < 0.4 and predictions[1] > 0.7
    assert refitted >= fixed - 1


def test_refitting_on_a_training_day_does_not_learn_from_that_episodes_future():
    series = pd.Series(0.4 + np.random.default_rng(0).normal(0, 0.05, len(TIMES)), TIMES)
    replay = Replay.from_series(series, forecast=fit_process(series, order=1, components=1), high=1)
    forecasts = []
    for _ in range(2):
        env = ANMEnv(replayed(replay))
        env.reset(seed=0)
        policy, start = started("ac-mpc:samples=64,refit=2", env.case), env.state._clock - replay._first_clock
        for _ in range(3):
            env.step(env.encode(policy.act(env.state)))
        forecasts.append(policy._forecaster.sample(env.state, np.random.default_rng(0), 20, steps=30))
        values = np.array(replay.values)
        values[start + 5 : start + 40] = 1
        replay = replay.replace(values=values.tolist())
    assert np.array_equal(*forecasts)


def test_a_case_with_recordings_round_trips(tmp_path):
    replayed().save(tmp_path / "case.json")
    assert load_case(tmp_path / "case.json") == replayed()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RANGES.replace(test=("2024-05-10", "2024-05-11")), "a day may serve one split only"),
        (lambda: replayed(date_ranges=DateRanges(test=("2024-06-01", "2024-06-02"))), "2024-05-01 to 2024-05-20"),
        (lambda: evaluate(replayed(), ["no-control"], steps=500), "needs 6 recorded days.*test split has 4"),
        (lambda: Replay.from_series(RAMP.drop(TIMES[5:9])), "gap from 2024-05-01 01:15"),
        (lambda: Replay.from_series(RAMP.reset_index(drop=True)), "indexed by time"),
        (lambda: Replay.from_series(RAMP, forecast=load_process("wind")), "give both one unit"),
        (lambda: evaluate("case5", ["ac-mpc:refit=96"]), "refit needs a Replay"),
    ],
)
def test_misuse_is_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()
