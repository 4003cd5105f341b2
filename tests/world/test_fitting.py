import logging

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from anm_gym import Arma, InputError, Mixture, fit_process, load_process
from anm_gym.fitting import diagnostics, from_series
from anm_gym.fitting.daily_scale import DailyScale
from anm_gym.fitting.selection import security
from anm_gym.fitting.selection.likelihood import conditional_log_likelihood
from anm_gym.fitting.selection.search import Candidate, Search
from anm_gym.fitting.statistics import autocorrelation, simulate_days
from helpers import case_of, cli

# Mostly calm, and sometimes jumpy. Both regimes have unit variance, so the process is stationary.
TRUTH = Mixture(
    unit="m/s", low=0, high=30, daily_mean=[9] * 96, daily_deviation=[2] * 96, weights=[0.8, 0.2],
    means=[[0, 0], [0, 0]], covariances=[[[1, 0.99], [0.99, 1]], [[1, 0.5], [0.5, 1]]],
)  # fmt: skip


def drawn(process, days, seed=0):
    return simulate_days(process, 96, days, 1, seed)[:-1]


def as_series(values):
    return pd.Series(np.ravel(values), pd.date_range("2024-01-01", periods=np.size(values), freq="15min"), name="x")


def log_density(process, days):
    """Of the values themselves, so that processes with different daily scales compare."""
    return conditional_log_likelihood(process, days, 8).mean() - np.log(process.daily_deviation).mean()


@pytest.fixture
def few_candidates(monkeypatch):
    monkeypatch.setattr(from_series, "ORDERS", (1, 2))
    monkeypatch.setattr(from_series, "SIZES", {"mixture": (1, 2, 4), "arma": (0, 1)})


def test_the_conditional_likelihood_equals_a_ratio_of_joint_densities():
    days = drawn(TRUTH, 2)
    windows = (np.lib.stride_tricks.sliding_window_view(days.ravel(), 2) - 9) / 2
    joint = sum(
        w * stats.multivariate_normal(m, c).pdf(windows)
        for w, m, c in zip(TRUTH.weights, TRUTH.means, TRUTH.covariances, strict=True)
    )
    assert conditional_log_likelihood(TRUTH, days, 1) == pytest.approx(np.log(joint / stats.norm.pdf(windows[:, 0])))


@pytest.mark.parametrize("method", ["likelihood", "abc"])
def test_selection_comes_near_the_true_model(method, few_candidates):
    series, fresh = as_series(drawn(TRUTH, 200)), drawn(TRUTH, 100, seed=1)
    chosen, plainest = fit_process(series, method=method), fit_process(series, order=1, components=1)
    true, ours, gaussian = (log_density(process, fresh) for process in (TRUTH, chosen, plainest))
    assert true - ours < 0.2 * (true - gaussian) and true - gaussian > 0.3


def test_the_bandit_comes_near_the_true_models_security_score(few_candidates):
    days, fresh = drawn(TRUTH, 100), drawn(TRUTH, 60, seed=1)
    chosen = fit_process(as_series(days), method="security", case="case33", role="wind", horizon=2)
    is_secure = security.security_map(case_of("case33"), "wind", days)
    forgetful = TRUTH.replace(covariances=[np.eye(2).tolist()] * 2)
    true, ours, blind = (
        security.security_scores(p, fresh, is_secure, [2], np.random.default_rng(0))[0]
        for p in (TRUTH, chosen, forgetful)
    )
    assert ours > true - 0.02 and true > blind + 0.2


def test_the_security_score_by_hand():
    """A coin toss misses each class by a half, squared."""
    coin = TRUTH.replace(covariances=[np.eye(2).tolist()] * 2)
    score = security.security_scores(coin, drawn(TRUTH, 30), lambda value: value < 9, [1], np.random.default_rng(0))
    assert score == pytest.approx(1 - 2 * (0.25 + 0.25 / security.TRAJECTORIES), abs=0.015)


def test_ucb1_tries_every_arm_and_favours_the_best():
    arms, rng = [Candidate("mixture", order, 1) for order in (1, 2, 3)], np.random.default_rng(0)
    rewards = security.ucb1(
        arms, lambda arm, _: float(rng.random() < arm.order / 4), 600, Search(np.empty(0), arms, (0, 1))
    )
    assert 0 < len(rewards[arms[0]]) < len(rewards[arms[1]]) < len(rewards[arms[2]]) / 2


def test_a_budget_ends_the_search_with_a_result(caplog):
    with caplog.at_level(logging.WARNING):
        process = fit_process(as_series(drawn(TRUTH, 20)), minutes=0)
    assert (process.order, len(process.weights)) == (1, 1) and "1 of" in caplog.text


def test_arma_recovers_its_coefficients_and_their_autocorrelation(tmp_path):
    values = 50 + signal.lfilter([1, 0.4], [1, -0.8], np.random.default_rng(0).normal(size=96 * 120))
    values[1000:1100] = np.nan
    process = fit_process(as_series(values), model="arma", order=1, ma_order=1)
    assert isinstance(process, Arma) and (*process.ar, *process.ma) == pytest.approx((0.8, 0.4), abs=0.05)
    first = (1 + 0.8 * 0.4) * (0.8 + 0.4) / (1 + 2 * 0.8 * 0.4 + 0.4**2)
    samples = drawn(process, 300).ravel()
    assert [autocorrelation(samples, lag) for lag in (1, 3)] == pytest.approx([first, first * 0.64], abs=0.04)
    process.save(tmp_path / "arma.json")
    assert load_process(tmp_path / "arma.json") == process


@pytest.mark.parametrize("model", [{"components": 4}, {"model": "arma", "ma_order": 0}])
def test_night_zeros_and_output_stuck_at_its_limits(model):
    daylight = np.maximum(np.sin((np.arange(96) - 24) * np.pi / 48), 0).round(6)
    days = np.clip((drawn(TRUTH, 60) - 7) / 3 * daylight, 0, 1)
    samples = drawn(fit_process(as_series(days), order=1, **model), 200)
    assert (samples[:, daylight == 0] == 0).all() and samples.min() == 0 and samples.max() == 1
    assert samples.mean() == pytest.approx(days.mean(), abs=0.03)


def test_a_long_series_is_thinned_among_the_days_that_a_fold_keeps():
    days = drawn(TRUTH, 400)
    days[np.arange(400) // 7 % 4 == 0] = np.nan
    assert Candidate("arma", 1, 0).fit(days, (0, 30), 0).ar[0] == pytest.approx(0.8 * 0.99 + 0.2 * 0.5, abs=0.02)


def test_arma_fits_a_pure_sine():
    process = fit_process(as_series(5 + np.sin(0.37 * np.arange(960))), model="arma", order=3, ma_order=0)
    assert autocorrelation(drawn(process, 20).ravel(), 1) == pytest.approx(np.cos(0.37), abs=0.05)


def test_a_horizon_beyond_a_day_is_still_scored_on_something():
    search = Search(drawn(TRUTH, 14), [Candidate("mixture", 1, 1)], (0, 30))
    scores = [security.pull(search, search.candidates[0], n, lambda value: value < 9, [96])[0] for n in range(5)]
    assert max(scores) < 0.8


def test_no_window_spans_a_gap():
    days = np.random.default_rng(0).normal(size=(6, 4))
    days[2, 1] = np.nan
    assert len(DailyScale.of(days).windows(days, 2)) == 24 - 2 - 3


def test_calibration_tells_a_true_forecast_from_a_narrow_one():
    rng, levels = np.random.default_rng(0), np.array([0.1, 0.5, 0.9])
    truth, draws = np.maximum(rng.normal(size=4000), 0), rng.normal(size=(4000, 99))
    assert diagnostics.coverage(np.maximum(draws, 0), truth, levels, rng) == pytest.approx(levels, abs=0.03)
    assert diagnostics.coverage(np.maximum(draws / 3, 0), truth, levels, rng)[2] < 0.75


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.arange(200.0), {}, "Too little data.*each time of day needs 4"),
        (np.full(960, 3.0), {}, "constant at 3"),
        (np.tile(np.arange(96.0), 10), {}, "the same every day"),
        (drawn(TRUTH, 5), {"order": 10, "components": 50}, "Too little data for order 10"),
        (drawn(TRUTH, 5), {"bounds": (0, None)}, "a lowest and a highest"),
        (drawn(TRUTH, 5), {"bounds": (0, 1)}, "outside the bounds"),
        (drawn(TRUTH, 5), {"method": "security"}, "goes with a `case` and a `role`"),
        (drawn(TRUTH, 9) / 100, {"method": "security", "case": "case33", "role": "wind"}, "hardly decides"),
    ],
)
def test_unfit_data_gets_a_clear_message(values, options, message):
    with pytest.raises(InputError, match=message):
        fit_process(as_series(values), **options)


def test_the_command_writes_a_process_that_a_case_can_use(tmp_path):
    from matplotlib.image import imread

    as_series(drawn(TRUTH, 12)).to_csv(tmp_path / "mast.csv", sep=";", decimal=",")
    done = cli("fit", "mast.csv", "--column", "X", "--unit", "m/s", "--order", 1, "--plot", "fit.png", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    case = case_of("case5")
    case = case.replace(processes={**case.processes, "wind": load_process(tmp_path / "mast-process.json")})
    assert np.mean(case.processes["wind"].daily_mean) == pytest.approx(9, abs=1)
    assert imread(tmp_path / "fit.png").std() > 0.05
