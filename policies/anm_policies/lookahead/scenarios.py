"""Reduce many sampled futures to a few weighted scenarios."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from anm_policies.planning.outlook import Outlook


def ward_scenarios(samples: Outlook, count: int) -> Outlook:
    """The centroids of `count` clusters of trajectories, found by Ward's method on their active powers."""
    size = samples.shape[1]
    clusters = {index: [index] for index in range(size)}
    if count == 1:
        clusters = {0: list(clusters)}
    elif count < size:
        features = samples.power.real.transpose(1, 0, 2).reshape(size, -1)
        features = features - features.mean(axis=0)
        products = features @ features.T
        squared = products.diagonal()[:, None] + products.diagonal() - 2 * products
        merges = linkage(np.sqrt(np.maximum(squareform(squared, checks=False), 0)), "ward")
        for merge, (one, other) in enumerate(merges[: size - count, :2].astype(int).tolist()):
            clusters[size + merge] = clusters.pop(one) + clusters.pop(other)
    membership = np.zeros((len(clusters), size), dtype=bool)
    for row, members in zip(membership, clusters.values(), strict=True):
        row[members] = True
    return samples.merged(membership)
