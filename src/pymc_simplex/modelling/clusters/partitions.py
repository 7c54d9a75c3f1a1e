"""Partitions of the rows, from which a search for free clusters starts."""

import numpy as np
from scipy.cluster.vq import ClusterError, kmeans2
from scipy.spatial.distance import cdist

_LLOYD_STEPS = 8
_SHUFFLED = (0.05, 0.4)  # The range of the share of rows that a shuffle moves.


def views_of(proportions: np.ndarray) -> list[np.ndarray]:
    """Views are transforms of the rows. There are several, as k-means finds only round clusters."""
    logs = np.log(proportions)
    centred = logs - logs.mean(1, keepdims=True)
    centred -= centred.mean(0)
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    whitened = axes[:, sizes >= 1e-6 * sizes[0]]
    return [centred, np.sqrt(proportions), centred / (centred.std(0) + 1e-12), whitened]


def k_means(rng: np.random.Generator, points: np.ndarray, count: int) -> np.ndarray:
    """Each row's group. The groups are random where the rows are too few or too alike."""
    if len(np.unique(points, axis=0)) >= count:
        try:
            return kmeans2(points, count, _LLOYD_STEPS, minit="++", missing="raise", seed=rng)[1]
        except ClusterError:
            pass
    return rng.permutation(len(points)) % count


def split(rng: np.random.Generator, points: np.ndarray, labels: np.ndarray, new: int) -> np.ndarray:
    """With one group cut in two, of which one gets the label ``new``."""
    rows = np.flatnonzero(labels == rng.choice(labels))
    result = labels.copy()
    result[rows[k_means(rng, points[rows], 2) == 1]] = new
    return result


def moved(rng: np.random.Generator, points: np.ndarray, memberships: np.ndarray) -> np.ndarray:
    """A partition near this one, but beyond a maximiser's reach: some rows are shuffled, or one
    cluster is dissolved and another split (Ueda and others, 2000)."""
    labels, count = memberships.argmax(1), memberships.shape[1]
    if rng.random() < 1 / 3:
        shuffled = rng.random(len(labels)) < rng.uniform(*_SHUFFLED)
        return np.where(shuffled, rng.integers(count, size=len(labels)), labels)
    sizes = memberships.sum(0)
    gone = np.argmax(rng.gumbel(size=count) - np.log1p(sizes))
    centres = memberships.T @ points / (sizes[:, None] + 1e-30)
    distances = cdist(points, centres)
    distances[:, gone] = np.inf
    return split(rng, points, np.where(labels == gone, distances.argmin(1), labels), int(gone))


def neighbour_differences(points: np.ndarray) -> np.ndarray:
    """Each distinct row less the nearest other one: the finest scale that the table can show."""
    distinct = points[np.unique(points.round(10), axis=0, return_index=True)[1]]
    if len(distinct) < 2:
        return np.eye(points.shape[1])
    distances = cdist(distinct, distinct)
    np.fill_diagonal(distances, np.inf)
    return distinct - distinct[distances.argmin(1)]
