"""Repeat the comparison of Gemine (2016, chapter 4): mixtures against ARMA, by their security scores on case33.

For each series, family and horizon, a bandit chooses the orders without seeing every fourth week. The chosen model
is then scored on those weeks. That is done four times, so that each week is held out once.
"""

from __future__ import annotations

import functools

import numpy as np
from source_series import FOLDS, SERIES, split

from anm_gym import load_case, load_process
from anm_gym.fitting.from_series import ORDERS
from anm_gym.fitting.selection import security
from anm_gym.fitting.selection.search import Candidate, Search

HORIZONS = (1, 2, 4, 8, 16)
SIZES = {"mixture": (2, 5, 12), "arma": (0, 1, 2)}
PULLS_PER_ARM, REPEATS = 3, 8


def study(search: Search, held_out: np.ndarray, is_secure: security.IsSecure) -> list[tuple[float, float]]:
    """For each horizon, the winner's held-out score, and how far apart the bandit puts the best and worst arm."""
    # Horizons share their pulls, since one fit serves them all.
    pull = functools.cache(lambda arm, number: security.pull(search, arm, number, is_secure, HORIZONS))

    @functools.cache
    def tested(arm: Candidate) -> np.ndarray:
        """The same histories for every arm."""
        process, streams = arm.fit(search.days, search.bounds, 0), map(np.random.default_rng, range(REPEATS))
        return np.mean([security.security_scores(process, held_out, is_secure, HORIZONS, rng) for rng in streams], 0)

    def at(index: int) -> tuple[float, float]:
        arms = search.candidates
        rewards = security.ucb1(arms, lambda arm, number: pull(arm, number)[index], PULLS_PER_ARM * len(arms), search)
        estimates = security.estimates(rewards)
        return tested(max(estimates, key=estimates.__getitem__))[index], np.ptp(list(estimates.values()))

    return [at(index) for index in range(len(HORIZONS))]


def compare(name: str) -> None:
    days, scores, spreads = SERIES[name](), {}, {}
    is_secure, bounds = security.security_map(load_case("case33"), name, days), load_process(name).bounds
    for family, sizes in SIZES.items():
        arms = [Candidate(family, order, size) for size in sizes for order in ORDERS]
        splits = (split(days, fold) for fold in range(FOLDS))
        found = [study(Search(learning, arms, bounds), held_out, is_secure) for learning, held_out in splits]
        scores[family], spreads[family] = np.transpose(found)
    for index, horizon in enumerate(HORIZONS):
        lead = scores["mixture"][index] - scores["arma"][index]
        score, spread = (" | ".join(f"{table[one][index].mean():.3f}" for one in SIZES) for table in (scores, spreads))
        print(f"| {name} | {horizon} | {score} | {lead.min():.3f} to {lead.max():.3f} | {spread} |", flush=True)


if __name__ == "__main__":
    print("| series | horizon | mixture | ARMA | mixture's lead | mixture's spread | ARMA's spread |")
    print("|---" * 7 + "|")
    for series in ("wind", "load"):
        compare(series)
