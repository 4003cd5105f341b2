"""Choose by cross-validated likelihood (Gemine, 2016, chapter 6)."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from anm_gym.fitting.daily_scale import DailyScale
from anm_gym.fitting.selection.search import Candidate, Search
from anm_gym.processes.arma import MAX_ORDER, Arma
from anm_gym.processes.mixture import Mixture

_FOLDS = 4


def conditional_log_likelihood(process: Mixture | Arma, days: np.ndarray, depth: int) -> np.ndarray:
    """The log density of each standardised value, given those before it.

    Joint likelihoods of unequal windows do not compare, but these do, as long as all are taken on the same values:
    those with `depth` known values before them.
    """
    mixture = process._mixture if isinstance(process, Arma) else process
    scale = DailyScale(np.array(mixture.daily_mean), np.array(mixture.daily_deviation))
    windows = scale.windows(days, depth)[:, depth - mixture.order :]
    cholesky = np.linalg.cholesky(np.array(mixture.covariances))
    residuals = (windows - np.array(mixture.means)[:, None]) @ np.linalg.inv(cholesky).mT
    terms = -(residuals**2 + np.log(2 * np.pi)) / 2 - np.log(cholesky.diagonal(axis1=1, axis2=2))[:, None]
    past = np.log(mixture.weights)[:, None] + terms[..., :-1].sum(axis=2)
    return logsumexp(past + terms[..., -1], axis=0) - logsumexp(past, axis=0)


def score(search: Search) -> dict[Candidate, float]:
    """The mean held-out log density. An order stops growing in size once that has made it worse."""
    blocks = search.blocks()
    scores = dict[Candidate, float]()
    peaked = set()
    splits = [search.split(blocks % _FOLDS == fold) for fold in range(min(_FOLDS, blocks.max() + 1))]
    depth = max(MAX_ORDER if candidate.model == "arma" else candidate.order for candidate in search.candidates)
    for candidate in search.candidates:
        if candidate.order not in peaked and not (scores and search.is_over()):
            fits = ((candidate.fit(learning, search.bounds, search.seed), held_out) for learning, held_out in splits)
            mean = np.concatenate([conditional_log_likelihood(*fit, depth) for fit in fits]).mean()
            if any(mean < smaller for other, smaller in scores.items() if other.order == candidate.order):
                peaked.add(candidate.order)
            scores[candidate] = float(mean)
        search.advance(1, str(candidate))
    return scores
