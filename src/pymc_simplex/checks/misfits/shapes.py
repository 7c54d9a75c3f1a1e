"""Rows whose joint shape is not the model's: heavy tails, clusters, correlations and spreads.

A statistic is what a wider model adds to the log-likelihood of a row's scores. The same statistic
of simulated tables tells how much of that is chance, or the model's own shape.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special, stats

from pymc_simplex import registry
from pymc_simplex._common.wording import short
from pymc_simplex.checks.misfits.misfit import Mend, Misfit
from pymc_simplex.checks.misfits.residual_table import ResidualTable, whitened
from pymc_simplex.modelling.record import Record

_MAX_ROWS = 1000
_STEPS = 25
_DEGREES = np.array([2, 3, 5, 8, 15, 40])
_LEAST_CLUSTER = 0.06  # A smaller share of the rows counts as a tail.
_LEAST_IN_CLUSTER = 5


def of_tails(record: Record, residuals: ResidualTable) -> Iterator[Misfit]:
    tables = _components(residuals)
    gains = _student_gains(tables)
    rank = tables.shape[-1]
    own = whitened(residuals.scores[:, : residuals.replicates.shape[-1]], rank)
    distances = (own**2).sum(1)
    usual, rare = np.quantile((tables[1:] ** 2).sum(-1), [0.5, 0.99])
    far = np.mean(distances / np.median(distances) > rare / usual)
    mends = [Mend(options={"clusters": max(len(record.clusters), 1) + 1})]
    if record.kind in registry.HEAVY_TAILED:
        mends.insert(0, Mend(model=registry.HEAVY_TAILED[record.kind]))
    yield Misfit(
        "heavy tails",
        f"The tails are heavier than the model's: {far:.0%} of the rows lie "
        "further out than 1% should. Fit.outliers(fdr=1) ranks them.",
        *_against_replicates(gains, tables.shape[1]),
        tuple(mends),
        partial(np.multiply, residuals.scores, _shrinkage(distances, rank)[:, None]),
    )


def _components(residuals: ResidualTable) -> np.ndarray:
    """Of the observed table and then of each replicate: (tables, rows, rank)."""
    tables = _tables(residuals)[:, :: -(-residuals.n_rows // _MAX_ROWS)]
    return whitened(tables, residuals.rank_of(tables.shape[-1]))


def _tables(residuals: ResidualTable) -> np.ndarray:
    width = residuals.replicates.shape[-1]
    return np.concatenate([residuals.scores[None, :, :width], residuals.replicates])


def _against_replicates(gains: np.ndarray, n_rows: int) -> tuple[float, float]:
    """The first gain's excess over the others, and its p-value by a Gamma with their moments."""
    ratios = 2 * n_rows * gains.clip(0)
    mean = max(ratios[1:].mean(), 1.0)
    variance = 1.5 * max(ratios[1:].var(ddof=1), 2 * mean)  # With room for that estimate's error.
    p_value = stats.gamma.sf(ratios[0], mean**2 / variance, scale=variance / mean)
    return (ratios[0] - mean) / (2 * n_rows), p_value


def _student_gains(tables: np.ndarray) -> np.ndarray:
    """A multivariate Student's t against the normal, by EM for each of a few degrees of freedom."""
    rank = tables.shape[-1]
    degrees = _DEGREES[:, None, None]
    distances = np.broadcast_to((tables**2).sum(-1), (len(degrees), *tables.shape[:2]))
    for _ in range(_STEPS // 3):
        weights = 1 / (degrees + distances)
        weights = (weights / weights.sum(-1, keepdims=True))[..., None]
        centred = tables - weights.mT @ tables
        scatter = (weights * centred).mT @ centred
        distances = (centred @ np.linalg.inv(scatter) * centred).sum(-1)
    student = (
        special.gammaln((degrees + rank) / 2)
        - special.gammaln(degrees / 2)
        - rank / 2 * np.log(degrees / 2)
        - (degrees + rank) / 2 * np.log1p(distances / degrees)
    )
    gains = student.mean(-1) - np.linalg.slogdet(scatter)[1] / 2 + rank / 2
    return gains.max(0)


def _shrinkage(distances: np.ndarray, rank: int) -> np.ndarray:
    """The factors that give the rows the distances of normal ones."""
    levels = (stats.rankdata(distances) - 0.5) / len(distances)
    return np.sqrt(stats.chi2.ppf(levels, rank) / (distances + 1e-300))


def of_clusters(record: Record, residuals: ResidualTable) -> Iterator[Misfit]:
    tables = _components(residuals)
    gains, memberships = _two_cluster_gains(tables)
    if len(memberships) < residuals.n_rows:
        own = whitened(_tables(residuals)[:1], tables.shape[-1])
        memberships = _two_cluster_gains(own)[1]
    apart = memberships - memberships.mean()
    shifts = apart @ residuals.scores / (apart @ apart + 1e-300)
    remainder = residuals.scores - np.outer(apart, shifts)
    share = min(memberships.mean(), 1 - memberships.mean())
    # If "auto" chose the fit's own number, it would choose that again.
    more = {"clusters": len(record.clusters) + 1 if record.has_free_clusters else "auto"}
    free = registry.FREE_COVARIANCE.get(record.kind)
    yield Misfit(
        "clusters",
        f"The rows fall into clusters that the model lacks: about {share:.0%} of them lie apart, "
        f"most of all in {short(residuals.most_moved(remainder))}.",
        *_against_replicates(gains, tables.shape[1]),
        (Mend(options=more), Mend(options=more, model=free)),
        remainder.copy,
    )


def _two_cluster_gains(tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two normal clusters with one covariance, by EM, and the first table's memberships. In
    whitened rows they differ from a single normal only along the line between their means."""
    n_rows = tables.shape[1]
    kurtosis = (tables * (tables**2).sum(-1, keepdims=True)).mT @ tables
    axes = np.concatenate([tables[..., :3], tables @ np.linalg.eigh(kurtosis)[1][..., :1]], -1).mT
    shares = np.concatenate([axes > cut for cut in (-1, 0, 1)], 1).astype(float)
    for _ in range(_STEPS):
        weight = shares.mean(-1, keepdims=True).clip(1e-6, 1 - 1e-6)
        step = shares @ tables / (n_rows * weight * (1 - weight))
        length = np.linalg.norm(step, axis=-1, keepdims=True) + 1e-300
        along = step / length @ tables.mT
        variance = (1 - weight * (1 - weight) * length**2).clip(1e-6)
        first = np.log(weight) - (along - (1 - weight) * length) ** 2 / (2 * variance)
        second = np.log1p(-weight) - (along + weight * length) ** 2 / (2 * variance)
        shares = special.expit(first - second)
    gains = (np.logaddexp(first, second) + along**2 / 2 - np.log(variance) / 2).mean(-1)
    smaller = np.minimum(weight, 1 - weight)[..., 0]
    gains = np.where(smaller >= max(_LEAST_CLUSTER, _LEAST_IN_CLUSTER / n_rows), gains, 0.0)
    return gains.max(1), shares[0, gains[0].argmax()]


def covariance_gains(residuals: ResidualTable) -> np.ndarray:
    """A free covariance against the model's times a factor, for each table."""
    tables = _tables(residuals)
    model = np.cov(residuals.replicates.reshape(-1, tables.shape[-1]).T, ddof=0)
    values, axes = np.linalg.eigh(np.atleast_2d(model))
    rank = residuals.rank_of(tables.shape[-1])
    standard = tables @ axes[:, -rank:] / np.sqrt(values[-rank:])
    standard -= standard.mean(1, keepdims=True)
    variances = np.linalg.eigvalsh(standard.mT @ standard).clip(1e-300)
    return rank / 2 * (np.log(variances.mean(1)) - np.log(variances).mean(1))


def of_correlations(record: Record, residuals: ResidualTable) -> Iterator[Misfit]:
    width = residuals.replicates.shape[-1]
    if residuals.rank_of(width) < 2:
        return
    seen = np.corrcoef(residuals.scores[:, :width].T)
    made = np.corrcoef(residuals.replicates.reshape(-1, width).T)
    gaps = np.triu(abs(np.arctanh(0.999 * seen) - np.arctanh(0.999 * made)), 1)
    pair = np.unravel_index(gaps.argmax(), gaps.shape)
    first, second = (short(residuals.labels[j]) for j in pair)
    free = registry.FREE_COVARIANCE.get(record.kind)
    yield Misfit(
        "correlations",
        f"The parts vary together otherwise than the model allows: the residuals of {first} and "
        f"{second} have a correlation of {seen[pair]:z.2f}, where it expects {made[pair]:z.2f}.",
        *_against_replicates(covariance_gains(residuals), residuals.n_rows),
        (Mend(model=free),) if free else (),
    )


def of_dispersion(record: Record, residuals: ResidualTable) -> Iterator[Misfit]:
    """Scores whose variances are not one: all of them alike, or each part's by itself."""
    n_rows, width = residuals.scores.shape
    variances = (residuals.scores**2).mean(0)
    overall = variances.mean()
    rank = width - residuals.n_constraints
    own = Mend(model=registry.SPREAD_PER_PART.get(record.kind))
    if overall > 1:
        gain = (overall - 1 - np.log(overall)) / 2
        yield Misfit(
            "dispersion",
            f"The rows vary more than the model allows: its residuals have a standard deviation of "
            f"{np.sqrt(overall):.1f}, and not 1.",
            rank * gain - 1 / n_rows,
            stats.chi2.sf(2 * n_rows * gain, 1),  # The parts count as one, as they may be tied.
            (Mend(model=registry.SIMPLEST.get(record.kind)), own),
            partial(np.divide, residuals.scores, np.sqrt(overall)),
        )
    if width > residuals.replicates.shape[-1]:  # For fewer parts, the covariance shows it.
        ratios = variances / overall
        gains = (ratios - 1 - np.log(ratios)) / 2
        yield Misfit(
            "dispersion",
            f"The parts differ in spread more than the model allows: "
            f"{short(residuals.labels[ratios.argmax()])} varies {np.sqrt(ratios.max()):.1f} times "
            f"as much as it expects, and {short(residuals.labels[ratios.argmin()])} "
            f"{np.sqrt(ratios.min()):.1f} times.",
            gains.sum() - width / n_rows,
            min(width * stats.chi2.sf(2 * n_rows * gains.max(), 1), 1.0),
            (own,),
            partial(np.divide, residuals.scores, np.sqrt(ratios)),
        )
