"""Residuals that are alike within groups, or at nearby times.

Each principal component is fitted by maximum likelihood on a grid, with a share of its variance
that is common to a group, or that follows an autoregression in continuous time.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse, stats

from pymc_simplex._common.wording import short
from pymc_simplex.checks.misfits.columns import Column
from pymc_simplex.checks.misfits.misfit import Mend, Misfit
from pymc_simplex.checks.misfits.residual_table import ResidualTable
from pymc_simplex.formulas.syntax import written
from pymc_simplex.modelling.terms.roles import LOCATION

_SHARES = np.array([0, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97])
_RANGES = 6
_MAX_FILTERED = 3000  # The filter goes row by row, so it takes only the earliest.


def within_groups(residuals: ResidualTable, columns: list[Column]) -> Iterator[Misfit]:
    components = residuals.components
    n_rows, rank = components.shape
    ratios = (_SHARES / (1 - _SHARES))[:, None, None]
    for column in columns:
        sizes = np.bincount(column.codes)[:, None]
        members = sparse.csr_array((np.ones(n_rows), (column.codes, np.arange(n_rows))))
        means = members @ components / sizes
        inflation = 1 + ratios * sizes
        squares = n_rows - (sizes * means**2 * (1 - 1 / inflation)).sum(1)
        gains = -(n_rows * np.log(squares / n_rows) + np.log(inflation).sum(1)) / 2
        best = gains.argmax(0)
        shared = means * (1 - inflation[best, :, 0].T ** -0.5)
        share = _explained(residuals, _SHARES[best])
        yield Misfit(
            "groups",
            f"Rows with the same {short(column.name)} are alike: {share:.0%} of the residual "
            "variance lies between those groups.",
            (gains.max(0).sum() - rank / 2) / n_rows,
            _p_value(gains.max(0).sum(), rank, 0),
            (Mend(LOCATION, f"(1 | {written(column.name)})"),),
            partial(residuals.with_components, components - shared[column.codes]),
            rank,
        )


def over_time(
    residuals: ResidualTable, series: list[tuple[Column, Column | None]]
) -> Iterator[Misfit]:
    """Each series is a column of times, and perhaps one of the groups that have their own."""
    rank = residuals.components.shape[1]
    for times, by in series:
        assert times.numbers is not None
        groups = np.zeros(residuals.n_rows) if by is None else by.codes
        order = np.lexsort((times.numbers, groups))[:_MAX_FILTERED]
        gaps = np.where(np.diff(groups[order]) == 0, np.diff(times.numbers[order]), np.inf)
        steps = gaps[np.isfinite(gaps) & (gaps > 0)]
        if len(steps) < rank:
            continue
        shortest = np.median(steps)
        ranges = np.geomspace(shortest, max(np.ptp(times.numbers) / 3, shortest), _RANGES)
        rows = residuals.components[order]
        gains, innovations = _filtered(rows, gaps, ranges)
        reach = int(gains.max(1).sum(1).argmax())
        best = gains[reach].argmax(0)
        gain = gains[reach].max(0).sum()
        changed = residuals.components.copy()
        changed[order] = innovations[:, reach, best, np.arange(rank)]
        scores = residuals.scores[order]
        follows = np.isfinite(gaps)
        lagged = (scores[1:] * scores[:-1])[follows].mean(0) / (scores**2).mean(0)
        within = "" if by is None else f" within each {short(by.name)}"
        own = "" if by is None else f", by={written(by.name)}"
        yield Misfit(
            "autocorrelation",
            f"Rows that are close in {short(times.name)}{within} are alike: the residuals of "
            f"{short(residuals.labels[lagged.argmax()])} have an autocorrelation of "
            f"{lagged.max():.2f}.",
            (gain - rank / 2 - 1) / len(order),
            _p_value(gain, rank, 1),
            tuple(Mend(LOCATION, f"{kind}({written(times.name)}{own})") for kind in ("ar", "s")),
            partial(residuals.with_components, changed),
            rank + 1,
        )


def _filtered(
    rows: np.ndarray, gaps: np.ndarray, ranges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Kalman's filter for each range, share and column: the log-likelihood ratio to independent
    rows, and each row's innovation in units of its standard deviation."""
    decays = np.exp(-np.append(np.inf, gaps)[:, None] / ranges)[..., None, None]
    shares = _SHARES[:, None]
    innovations = np.empty((len(rows), len(ranges), len(shares), rows.shape[1]))
    mean = np.zeros(innovations.shape[1:])
    variance = np.zeros((len(ranges), len(shares), 1))
    log_variances = np.zeros(variance.shape)
    for row, decay, innovation in zip(rows, decays, innovations, strict=True):
        mean *= decay
        variance = shares + decay**2 * (variance - shares)
        total = variance + 1 - shares
        error = row - mean
        innovation[:] = error / np.sqrt(total)
        mean += variance / total * error
        variance *= 1 - variance / total
        log_variances += np.log(total)
    squares = (innovations**2).mean(0) / (rows**2).mean(0)
    return -(len(rows) * np.log(squares) + log_variances) / 2, innovations


def _explained(residuals: ResidualTable, shares: np.ndarray) -> float:
    """The share of the scores' variance that these shares of the components make."""
    loadings = residuals.components.T @ residuals.scores / residuals.n_rows
    return float(shares @ (loadings**2).sum(1) / residuals.scores.var(0).sum())


def _p_value(gain: float, n_shares: int, n_others: int) -> float:
    """Each share is estimated at its bound of zero half of the time (Self and Liang, 1987)."""
    free = np.arange(1, n_shares + 1)
    return float(stats.binom.pmf(free, n_shares, 0.5) @ stats.chi2.sf(2 * gain, free + n_others))
