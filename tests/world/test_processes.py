import json

import numpy as np
import pytest
from scipy import stats

from anm_gym import InputError, Mixture, Schedule, load_process
from anm_gym.fitting.statistics import simulate_days, summarise
from anm_gym.processes.noise import normal_quantiles
from helpers import DATA

COVARIANCES = [[[1, 0.5, 0.2], [0.5, 1, 0.7], [0.2, 0.7, 1]], [[0.3, -0.1, 0], [-0.1, 0.4, 0.2], [0, 0.2, 0.2]]]
MIXTURE = Mixture(
    low=-1e3,
    high=1e3,
    daily_mean=[10, 20, 30],
    daily_deviation=[1, 2, 3],
    weights=[0.7, 0.3],
    means=[[0, 0, -1], [1, 0.5, 2]],
    covariances=COVARIANCES,
)


def draw(process, history, clock, steps=1, chains=40_000, seed=0):
    keys = np.random.default_rng(seed).integers(2**64, size=chains, dtype=np.uint64)
    history = np.repeat(np.array(history, dtype=float)[:, None], chains, axis=1)
    return process.draw(history, np.full(chains, clock), keys, steps, 15)


@pytest.mark.parametrize("past", [(0.0, 0.0), (1.0, 0.6), (2.0, -1.0)])
def test_draws_follow_the_reweighted_conditional_law(past):
    weights, laws = [], []
    for weight, mean, covariance in zip(MIXTURE.weights, np.array(MIXTURE.means), np.array(COVARIANCES), strict=True):
        gain = np.linalg.solve(covariance[:2, :2], covariance[:2, 2])
        weights.append(weight * stats.multivariate_normal(mean[:2], covariance[:2, :2]).pdf(past))
        laws.append(
            stats.norm(mean[2] + gain @ (past - mean[:2]), np.sqrt(covariance[2, 2] - gain @ covariance[:2, 2]))
        )
    drawn = (draw(MIXTURE, [10 + past[0], 20 + 2 * past[1]], clock=2)[0] - 30) / 3
    assert (
        stats.kstest(drawn, lambda x: np.average([law.cdf(x) for law in laws], axis=0, weights=weights)).pvalue > 1e-3
    )


def test_a_start_follows_the_joint_law():
    window = (draw(MIXTURE, [], clock=0, steps=3).T - MIXTURE.daily_mean) / MIXTURE.daily_deviation
    weights, means = np.array(MIXTURE.weights), np.array(MIXTURE.means)
    assert window.mean(axis=0) == pytest.approx(weights @ means, abs=0.03)
    between = np.cov(means.T, aweights=weights, ddof=0)
    assert np.cov(window.T) == pytest.approx(np.tensordot(weights, COVARIANCES, 1) + between, abs=0.05)


def test_the_normal_quantile_is_accurate_into_the_tails():
    from anm_gym._compiled.jit import kernel

    uniform = np.concatenate([np.linspace(0.001, 0.999, 996), [2.0**-41, 1e-7, 1 - 1e-7, 1 - 2.0**-41]])
    normal = np.empty_like(uniform)
    kernel(lambda given, found: normal_quantiles(given, found))(uniform, normal)
    assert normal == pytest.approx(stats.norm.ppf(uniform), rel=2e-9, abs=1e-12)


@pytest.mark.parametrize("name", ["wind", "sun", "load"])
def test_one_long_draw_equals_short_ones_of_other_widths(name):
    process, keys = load_process(name), np.arange(37, dtype=np.uint64)
    whole = process.draw(np.empty((0, 37)), np.arange(37), keys, 60, 15)
    rest = process.draw(whole[:25, 30:], np.arange(30, 37) + 25, keys[30:], 35, 15)
    assert np.array_equal(whole[25:, 30:], rest)


@pytest.mark.parametrize("name", ["wind", "sun", "load"])
def test_built_in_samples_match_their_series(name):
    process, data = load_process(name), json.loads((DATA / "series_summaries.json").read_text())[name]
    samples, size = summarise(simulate_days(process, 96, days=3, chains=1500)), data["quantiles"][-1]
    assert samples["quantiles"] == pytest.approx(data["quantiles"], abs=0.05 * size)
    assert samples["daily_mean"] == pytest.approx(data["daily_mean"], abs=0.05 * size)
    assert samples["autocorrelation"][:3] == pytest.approx(data["autocorrelation"][:3], abs=0.03)
    assert samples["ramps"] == pytest.approx(data["ramps"], rel=0.15, abs=0.005 * size)
    assert "licen" in process.credit.lower()


def test_night_is_dark_and_a_wild_history_gives_no_nan():
    assert simulate_days(load_process("sun"), 96, days=1, chains=50)[::2, :12].max() < 0.01
    for wild in (1e9, -1e9):
        drawn = draw(load_process("wind"), [wild, -wild], clock=5, steps=5, chains=50)
        assert ((drawn >= 0) & (drawn <= 30)).all()


def test_a_schedule_is_averaged_or_held():
    schedule, arguments = Schedule(values=[1, 3, 5, 11]), (np.empty((0, 1)), np.array([0]), np.zeros(1))
    assert schedule.draw(*arguments, 3, 720).ravel().tolist() == [2, 8, 2]
    assert schedule.draw(*arguments, 3, 180).ravel().tolist() == [1, 1, 3]


def test_a_process_at_another_step_keeps_its_level_and_memory():
    wind = load_process("wind")
    hourly, quarters = simulate_days(wind.at_step(60), 24, 3, 1000), simulate_days(wind, 96, 3, 1000)
    assert np.nanmean(hourly) == pytest.approx(np.nanmean(quarters), rel=0.06)
    assert summarise(hourly)["autocorrelation"][1] == pytest.approx(summarise(quarters)["autocorrelation"][3], abs=0.04)
    assert wind.at_step(60).unit == "m/s"


def test_a_process_file_round_trips(tmp_path):
    MIXTURE.save(tmp_path / "process.json")
    assert load_process(tmp_path / "process.json") == MIXTURE


def test_bad_processes_are_refused():
    with pytest.raises(InputError, match="positive definite"):
        MIXTURE.replace(covariances=-np.array(COVARIANCES))
    with pytest.raises(InputError, match="Valid: wind, sun, load"):
        load_process("solar")
