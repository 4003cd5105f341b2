"""Reduce many sampled futures to a few scenarios."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from anm_policies.formulation.outlook import Futures


def features_of(futures: Futures) -> np.ndarray:
    """For each future, the active power at each node in each period without control, as published.

    An outage counts as the loss of a typical exchange with the upstream grid, so that it is not averaged away.
    """
    features = futures.drift.power.real
    if (islanded := futures.drift.states.get("islanded")) is not None:
        typical_mw = np.abs(features.sum(axis=2)).mean()
        features = np.concatenate([features, typical_mw * islanded], axis=2)
    return features.transpose(1, 0, 2).reshape(futures.samples, -1)


def ward_clusters(features: np.ndarray, count: int) -> np.ndarray:
    """Which rows belong to each of up to `count` clusters by Ward's method, as booleans `(clusters, rows)`."""
    size = len(features)
    if count == 1:
        return np.ones((1, size), dtype=bool)
    if count >= size:
        return np.eye(size, dtype=bool)

    # Distances from inner products, which is far faster than `pdist` for long rows.
    centred = features - features.mean(axis=0)
    products = centred @ centred.T
    squared = products.diagonal()[:, None] + products.diagonal() - 2 * products
    merges = linkage(np.sqrt(np.maximum(squareform(squared, checks=False), 0)), "ward")

    clusters = {row: [row] for row in range(size)}
    for merge, (one, other) in enumerate(merges[: size - count, :2].astype(int).tolist()):
        clusters[size + merge] = clusters.pop(one) + clusters.pop(other)
    membership = np.zeros((count, size), dtype=bool)
    for row, members in zip(membership, clusters.values(), strict=True):
        row[members] = True
    return membership
