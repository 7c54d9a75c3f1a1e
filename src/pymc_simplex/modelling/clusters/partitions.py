"""Partitions of the rows, from which a search for free clusters starts."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from scipy.cluster.vq import ClusterError, kmeans2
from scipy.spatial.distance import cdist

_LLOYD_STEPS = 8
_SHUFFLED = (0.05, 0.4)  # The range of the share of rows that a shuffle moves.
_LEAST_BORN = 3  # Rows.

Moves = Mapping[Literal["birth", "random", "split", "shuffle"], float]
"""The probability of each kind of move."""

EVERY_MOVE: Moves = {"birth": 0.35, "random": 0.3, "split": 0.2, "shuffle": 0.15}
"""Births and random partitions find small and tight clusters, which k-means misses."""

BROAD_MOVES: Moves = {"split": 2 / 3, "shuffle": 1 / 3}
"""For a likelihood, which has a spurious maximum at any few rows that lie close or in line."""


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


def moved(
    rng: np.random.Generator, points: np.ndarray, memberships: np.ndarray, moves: Moves
) -> np.ndarray:
    """Another partition, beyond a maximiser's reach from this one."""
    labels = memberships.argmax(1)
    count = memberships.shape[1]
    move = rng.choice(list(moves), p=list(moves.values()))
    if move in ("random", "shuffle"):
        share = 1.0 if move == "random" else rng.uniform(*_SHUFFLED)
        shuffled = rng.random(len(labels)) < share
        return np.where(shuffled, rng.integers(count, size=len(labels)), labels)
    labels, free = _dissolved(rng, points, memberships)
    if move == "split":  # As in Ueda and others (2000).
        return split(rng, points, labels, free)
    labels[_neighbourhood(rng, points, len(points) / count)] = free
    return labels


def _dissolved(
    rng: np.random.Generator, points: np.ndarray, memberships: np.ndarray
) -> tuple[np.ndarray, int]:
    """With the rows of one cluster, more often a small one, given to the others; and its label."""
    labels = memberships.argmax(1)
    sizes = memberships.sum(0)
    free = int(np.argmax(rng.gumbel(size=len(sizes)) - np.log1p(sizes)))
    centres = memberships.T @ points / (sizes[:, None] + 1e-30)
    distances = cdist(points, centres)
    distances[:, free] = np.inf
    return np.where(labels == free, distances.argmin(1), labels), free


def _neighbourhood(rng: np.random.Generator, points: np.ndarray, most: float) -> np.ndarray:
    """The rows nearest to a random one. Their number is uniform on the log scale."""
    size = _LEAST_BORN * (most / _LEAST_BORN) ** rng.random()
    return np.argsort(cdist(rng.choice(points, 1), points)[0])[: int(size)]


def neighbour_differences(points: np.ndarray) -> np.ndarray:
    """Each distinct row less the nearest other one: the finest scale that the table can show."""
    distinct = points[np.unique(points.round(10), axis=0, return_index=True)[1]]
    if len(distinct) < 2:
        return np.eye(points.shape[1])
    distances = cdist(distinct, distinct)
    np.fill_diagonal(distances, np.inf)
    return distinct - distinct[distances.argmin(1)]
