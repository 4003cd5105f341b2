"""Choose by how well a process foretells the grid's security, with a UCB-1 bandit (Gemine, 2016, chapter 4)."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from anm_gym._errors import InputError, unknown
from anm_gym.fitting.selection.search import Candidate, Search, continuations, runs
from anm_gym.fitting.statistics import simulate_days
from anm_gym.processes.arma import MAX_ORDER
from anm_gym.processes.standardised import Standardised
from anm_gym.simulator.layout import layout_of

if TYPE_CHECKING:
    from anm_gym.cases.case import Case

IsSecure = Callable[[np.ndarray], np.ndarray]

TRAJECTORIES = 50
_HISTORIES = 1500
_LEVELS = 1000
_OTHERS_QUANTILES = (0.5, 0.1, 0.9, 0.01, 0.99)
_TELLING_SHARES = (0.05, 0.95)


def security_map(case: Case, role: str, days: np.ndarray) -> IsSecure:
    """Whether the grid is secure without control when the process `role` has a value, with the others held fixed.

    That is a function of one number, so one batch of power flows tabulates it. The others are held at their
    medians or, if the answer then hardly varies over the series, at the nearest quantiles where it does.
    """
    from anm_gym.simulator.action import Action
    from anm_gym.simulator.predictor import Predictor
    from anm_gym.simulator.simulator import Simulator

    channels = layout_of(case).channel_slices
    if role not in channels:
        raise unknown("role", role, channels, "It names the process of the case that the series stands for.")
    simulator = Simulator(case, 1)
    predictor = Predictor(case)
    simulator.reset(np.zeros(1, dtype=np.uint64))
    known = days[~np.isnan(days)]
    levels = np.linspace(known.min(), known.max(), _LEVELS)
    others = {name: _typical_values(case, name) for name in channels if name != role}

    def tabulated(quantiles: Sequence[float]) -> IsSecure:
        values = np.repeat(levels[:, None], len(layout_of(case).plan.channels), axis=1)
        for (name, typical), quantile in zip(others.items(), quantiles, strict=True):
            values[:, channels[name]] = np.nanquantile(typical, quantile)
        secure = ~predictor.step(simulator.state(0), Action(), values)[1]["insecure"]
        return lambda value: secure[((levels[1:] + levels[:-1]) / 2).searchsorted(value)]

    combinations = itertools.islice(itertools.product(_OTHERS_QUANTILES, repeat=len(others)), 625)
    for is_secure in map(tabulated, sorted(combinations, key=lambda shares: sum(abs(s - 0.5) for s in shares))):
        if _TELLING_SHARES[0] < is_secure(known).mean() < _TELLING_SHARES[1]:
            return is_secure
    raise InputError(
        f"As {role!r}, this series hardly decides whether {case.name} is secure, so a security score says nothing. "
        "Check that it has the unit of that process, or use another case or method."
    )


def security_scores(
    process: Standardised, days: np.ndarray, is_secure: IsSecure, horizons: Sequence[int], rng: np.random.Generator
) -> np.ndarray:
    """For each horizon, 1 less the mean squared errors of the predicted chance of security in the two classes."""
    windows, clock = runs(days, MAX_ORDER + max(horizons))
    picked = rng.permutation(len(clock))[:_HISTORIES]
    ends = np.array(horizons) - 1
    drawn = continuations(process, windows[picked, :MAX_ORDER], clock[picked], max(horizons), TRAJECTORIES, rng)
    chances = is_secure(drawn[ends]).mean(axis=2)
    truths = is_secure(windows[picked, MAX_ORDER:].T[ends])
    errors = [
        sum(np.mean((chance[truth == kind] - kind) ** 2) for kind in np.unique(truth))
        for chance, truth in zip(chances, truths, strict=True)
    ]
    return np.maximum(0, 1 - np.array(errors, dtype=float))


def pull(search: Search, candidate: Candidate, number: int, is_secure: IsSecure, horizons: Sequence[int]) -> np.ndarray:
    """Split at random, fit and score. Every arm's pull of one number has the same split, which pairs them."""
    rng = np.random.default_rng([search.seed, number])
    length = MAX_ORDER + max(horizons)
    blocks = search.blocks(length)
    _, clock = runs(search.days, length)
    first, last = (blocks[(clock + offset) // search.days.shape[1]] for offset in (0, length - 1))
    usable = np.unique(first[first == last])
    if len(usable) < 2:
        raise InputError(
            f"The security score needs several runs of {length} values without a gap. "
            "Give a longer series, or a shorter horizon."
        )
    held_out = rng.permutation(usable)[: max(1, round(len(usable) * rng.uniform(0.1, 0.2)))]
    learning, testing = search.split(np.isin(blocks, held_out))
    return security_scores(candidate.fit(learning, search.bounds, number), testing, is_secure, horizons, rng)


def ucb1(
    arms: Sequence[Candidate], reward: Callable[[Candidate, int], float], pulls: int, search: Search
) -> dict[Candidate, list[float]]:
    """Each arm's rewards, after pulling every arm once and then always the most promising."""
    rewards: dict[Candidate, list[float]] = {}
    for done in range(pulls):
        if done and search.is_over():
            break
        if done < len(arms):
            arm = arms[done]
        else:
            bounds = [np.mean(rewards[one]) + np.sqrt(2 * np.log(done) / len(rewards[one])) for one in arms]
            arm = arms[int(np.argmax(bounds))]
        rewards.setdefault(arm, []).append(reward(arm, len(rewards.get(arm, ()))))
        search.advance(1, str(arm))
    return rewards


def estimates(rewards: dict[Candidate, list[float]]) -> dict[Candidate, float]:
    """Each arm's mean reward, corrected for the luck of its splits, which would drown the arms' differences."""
    longest = max(map(len, rewards.values()))
    table = np.array([[*own, *[np.nan] * (longest - len(own))] for own in rewards.values()])
    skill = np.zeros((len(table), 1))
    for _ in range(20):  # Least squares for reward = the arm's skill + the split's ease.
        ease = np.nanmean(table - skill, axis=0)
        skill = np.nanmean(table - ease, axis=1, keepdims=True)
    return dict(zip(rewards, (skill[:, 0] + ease.mean()).tolist(), strict=True))


def score(search: Search, is_secure: IsSecure, horizon: int, pulls: int) -> dict[Candidate, float]:
    def reward(candidate: Candidate, number: int) -> float:
        return float(pull(search, candidate, number, is_secure, [horizon])[0])

    return estimates(ucb1(search.candidates, reward, pulls, search))


def _typical_values(case: Case, name: str) -> np.ndarray:
    process = case.processes[name]
    recorded = getattr(process, "values", None)
    return simulate_days(process, case.periods_per_day, 3, 100) if recorded is None else np.array(recorded)
