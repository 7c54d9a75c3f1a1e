"""Starting points for the flexible family: from clusterings of the rows, and at random."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymc_simplex.families.flexible.mixture import Variant, cluster_parts

Start = tuple[np.ndarray, np.ndarray, np.ndarray]  # alpha, the clusters' weights, tau by part

_CLUSTERED_DIVISOR = 6  # One start in this many comes from a clustering.
_MAX_ROWS = 600  # Starts need only be rough, so they are found from a sample of this many rows.


def propose(
    rng: np.random.Generator, variant: Variant, rows: np.ndarray, count: int
) -> list[Start]:
    """``raises``, (clusters, parts), counts how often a cluster adds tau to a part's alpha."""
    rows = rows[rng.permutation(len(rows))[:_MAX_ROWS]]
    mean, variance = rows.mean(0), rows.var(0) + 1e-6 * rows.mean(0) ** 2
    if variant.order == 0:
        return [(mean * _precision(mean, variance), np.ones(1), np.ones(1))]
    unit = np.eye(rows.shape[1])
    raises = unit if variant.order == 1 else unit[np.array(cluster_parts(len(unit)))].sum(0)
    n_clustered = count // _CLUSTERED_DIVISOR if len(rows) >= 10 else 0
    return [
        *(_from_clustering(rng, variant, rows, raises) for _ in range(n_clustered)),
        *(_at_random(rng, variant, mean, variance, raises) for _ in range(count - n_clustered)),
    ]


def _precision(mean: np.ndarray, variance: np.ndarray) -> float:
    return float(np.clip((1 - mean @ mean) / (variance.sum() + 1e-300) - 1, 0.5, 1e5))


def _at_random(
    rng: np.random.Generator,
    variant: Variant,
    mean: np.ndarray,
    variance: np.ndarray,
    raises: np.ndarray,
) -> Start:
    """Random weights, and shifts of a few standard deviations that keep the data's mean."""
    weights = rng.standard_gamma(rng.choice([0.2, 1.0]), len(raises)) + 0.01 / len(raises)
    weights /= weights.sum()
    mean_shift = weights @ raises
    reach = np.sqrt(variance) / (1 - mean) * np.exp(rng.normal(0.3, 0.9, len(mean)))
    room = np.minimum(0.9 * mean / mean_shift, 0.9 / variant.order)
    if variant.extended:
        reach = np.minimum(reach, room)
    else:
        reach = np.full(len(mean), min(rng.choice(reach), room.min()))
    by_part = np.clip(mean * (1 - mean) / variance, 1, 1e5)
    precision = np.exp(rng.uniform(np.log(by_part.min()), np.log(2 * by_part.max())))
    return precision * (mean - mean_shift * reach), weights, precision * reach


def _from_clustering(
    rng: np.random.Generator, variant: Variant, rows: np.ndarray, raises: np.ndarray
) -> Start:
    """k-means, labels for the groups by the parts that stand out in them, then moments
    (Ascari, sections 3.4.3, 4.4.1 and 4.4.2)."""
    features = [rows, np.sqrt(rows), np.log(rows)][rng.integers(3)]
    members = _k_means(rng, features, int(rng.integers(2, min(len(raises), 8) + 1)))
    sizes = members.sum(0)
    means = members.T @ rows / sizes[:, None]
    excess = (means - rows.mean(0)) / (rows.std(0) + 1e-12)
    score = excess @ raises.T + rng.gumbel(0, 0.3, (len(sizes), len(raises)))
    clusters = linear_sum_assignment(score, maximize=True)[1]
    raised = raises[clusters]
    plain = sizes[:, None] * (raised == raised.min(0))
    base = (plain * means).sum(0) / plain.sum(0) / (1 + raised.min(0))
    gaps = sizes @ (raised * (means - base)) / (sizes @ raised**2 + 1e-9) / (1 - base + 1e-9)
    reach = np.clip(gaps, 0.1 * np.sqrt(rows.var(0) + 1e-12), 0.9)
    if not variant.extended:
        reach = np.full(len(base), (sizes @ raised) @ reach / (sizes @ raised).sum())
    weights = np.full(len(raises), 0.02 * len(rows) / len(raises))
    weights[clusters] += sizes
    precision = _precision(rows.mean(0), (rows - members @ means).var(0))
    return precision * base, weights / weights.sum(), precision * reach


def _k_means(rng: np.random.Generator, features: np.ndarray, count: int) -> np.ndarray:
    """An indicator matrix, rows by groups. A few of Lloyd's steps are enough for a start."""
    centres = features[rng.choice(len(features), count, replace=False)]
    for _ in range(5):
        nearest = np.argmax(features @ centres.T - 0.5 * (centres**2).sum(1), axis=1)
        members = np.eye(len(centres))[nearest][:, np.bincount(nearest, minlength=len(centres)) > 0]
        centres = members.T @ features / members.sum(0)[:, None]
    return members
