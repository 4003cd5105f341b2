"""Choose by approximate Bayesian computation: which candidate's samples most often look like the data."""

from __future__ import annotations

import numpy as np

from anm_gym.fitting.selection.search import Candidate, Search
from anm_gym.fitting.statistics import simulate_days, summarise

_SIMULATIONS = 100
_MOST_DAYS = 56
_ACCEPTED_SHARE = 0.05


def score(search: Search) -> dict[Candidate, float]:
    """Each candidate's share of the simulations that fall nearest the data: its posterior, under an even prior."""
    days = min(len(search.days), _MOST_DAYS)
    periods = search.days.shape[1]
    simulated: dict[Candidate, list[np.ndarray]] = {}
    for candidate in search.candidates:
        if not (simulated and search.is_over()):
            process = candidate.fit(search.days, search.bounds, search.seed)
            series = simulate_days(process, periods, days, _SIMULATIONS, search.seed).reshape(_SIMULATIONS, -1, periods)
            simulated[candidate] = [_statistics(one[:days]) for one in series]
        search.advance(1, str(candidate))
    statistics = np.array(list(simulated.values()))
    # Each statistic counts in units of its own sampling noise. One that never varies says nothing.
    noise = np.median(statistics.std(axis=1), axis=0)
    varies = noise > 1e-9 * np.abs(statistics).max()
    distance = np.linalg.norm((statistics - _statistics(search.days))[..., varies] / noise[varies], axis=2)
    accepted = (distance <= np.quantile(distance, _ACCEPTED_SHARE)).sum(axis=1)
    return dict(zip(simulated, (accepted / accepted.sum()).tolist(), strict=True))


def _statistics(days: np.ndarray) -> np.ndarray:
    """Without the daily shape, which every candidate has by construction."""
    return np.concatenate([values for name, values in summarise(days).items() if name != "daily_mean"])
