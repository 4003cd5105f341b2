"""Summaries of a series that a good model must reproduce. Series are `(days, periods)`, NaN where unknown."""

from __future__ import annotations

import numpy as np

from anm_gym.processes.base import MINUTES_PER_DAY, Process

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
RAMP_QUANTILES = (0.5, 0.9, 0.99)
LAGS = (1, 2, 4, 8, 16)


def summarise(days: np.ndarray) -> dict[str, np.ndarray]:
    """Distribution, daily shape, autocorrelation, and the size of the changes from one period to the next."""
    series = days.ravel()
    return {
        "quantiles": np.nanquantile(series, QUANTILES),
        "daily_mean": np.nanmean(days, axis=0),
        "autocorrelation": np.array([autocorrelation(series, lag) for lag in LAGS]),
        "ramps": np.nanquantile(np.abs(np.diff(series)), RAMP_QUANTILES),
    }


def autocorrelation(series: np.ndarray, lag: int) -> float:
    pairs = np.stack([series[:-lag], series[lag:]])
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    return float(np.corrcoef(pairs)[0, 1]) if pairs.size and pairs.std(axis=1).all() else 0.0


def simulate_days(process: Process, periods: int, days: int, chains: int, seed: int = 0) -> np.ndarray:
    """Several runs of `days` from midnight, as one series with a day of NaN after each run."""
    keys = np.random.default_rng(seed).integers(2**64, size=chains, dtype=np.uint64)
    clock = np.zeros(chains, dtype=np.int64)
    no_history = np.empty((0, chains))
    values = process.draw(no_history, clock, keys, days * periods, MINUTES_PER_DAY / periods)
    return np.vstack([values, np.full((periods, chains), np.nan)]).T.reshape(-1, periods)
