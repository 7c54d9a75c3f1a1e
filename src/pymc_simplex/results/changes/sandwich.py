"""The sampling variance of a regression's posterior means, whether or not the model is right.

This is the infinitesimal jackknife (Giordano and Broderick): a row's influence on a posterior mean
is the posterior covariance of the quantity with that row's log-likelihood, and the variance is the
sum of the squared influences of the rows, or of the groups.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby

import numpy as np
from scipy import optimize, sparse, special

from pymc_simplex.data.table import covariates_of
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.changes.influence import row_terms
from pymc_simplex.results.covariates import location_of

_MIN_GROUPS = 4  # Fewer say nothing of how groups vary.
# A contrast is a between-group one if a factor's effects could explain this much of it.
_BETWEEN = 0.5
_MAX_PRIOR_DF = 20.0  # The most that pooling the parts' variances adds, as they are correlated.


@dataclass(frozen=True)
class Spread:
    """For each quantity, the sampling variance over the posterior's, and its degrees of freedom."""

    ratios: np.ndarray
    df: float


@dataclass(frozen=True)
class _Factor:
    """``units``, (groups, rows), sums the rows of each group. ``effects`` are their columns."""

    units: sparse.csr_array
    effects: tuple[sparse.csr_array, ...]

    def share_of(self, of_rows: np.ndarray) -> float:
        """How much of a contrast of the rows the groups' own effects could explain."""
        explained = ((of_rows @ z) ** 2 @ (1 / ((z * z).sum(0) + 1e-300)) for z in self.effects)
        return round(max(explained) / (of_rows @ of_rows), 6)


@dataclass(frozen=True)
class Sandwich:
    """``design`` has the columns that ``coef`` multiplies. ``factors`` are the formula's grouping
    factors. ``terms`` gives the ``row_terms``, which take time and are not always needed."""

    design: np.ndarray
    factors: tuple[_Factor, ...]
    terms: Callable[[], np.ndarray]

    @cached_property
    def log_likelihood(self) -> np.ndarray:
        terms = self.terms()
        return terms - terms.mean(0)

    @classmethod
    def of(cls, record: Record, draws: Values) -> "Sandwich":
        covariates, location = covariates_of(record.table), location_of(record)
        design = location.slopes.columns(covariates)
        factors, rows = [], np.arange(len(design))
        for _, together in groupby(location.groups, lambda each: each.factor):
            effects = list(together)
            units = sparse.csr_array((np.ones(len(rows)), (effects[0].codes(covariates), rows)))
            factors.append(_Factor(units, tuple(each.columns(covariates) for each in effects)))
        return cls(design, tuple(factors), partial(row_terms, record, draws))

    def of_rows(self, weights: np.ndarray) -> np.ndarray:
        """A contrast of the coefficients as one of the rows, by least squares."""
        return weights @ np.linalg.pinv(self.design)

    def units(self, weights: np.ndarray) -> sparse.csr_array:
        """The independent units for a contrast.

        For a between-group contrast only whole groups will do, since the rows' scores cancel within
        each. Of nested factors, that is the outermost.
        """
        of_rows = self.of_rows(weights)
        shares = [(each.share_of(of_rows), each.units) for each in self.factors]
        if between := [each for each in shares if each[0] >= _BETWEEN]:
            return max(between, key=lambda each: (each[0], -each[1].shape[0]))[1]
        if enough := [each for each in shares if each[1].shape[0] >= _MIN_GROUPS]:
            return max(enough, key=lambda each: (each[0], each[1].shape[0]))[1]
        return sparse.eye_array(len(of_rows), format="csr")

    def spread(
        self, quantities: np.ndarray, weights: np.ndarray, added: np.ndarray | None = None
    ) -> Spread:
        """``quantities``, (draws, parts), change with the coefficients much as ``weights @ coef``.

        ``added`` is each row's influence on a further estimate that is added to them all.
        """
        units, count = self.units(weights), quantities.shape[1]
        correction, df = _small_sample(self.design, weights, units)
        if units.shape[0] < _MIN_GROUPS:  # Only the model can say how such groups vary.
            return Spread(np.ones(count), df + _most_prior_df(df, count))
        centred = quantities - quantities.mean(0)
        first, second = (
            self.log_likelihood[half].T @ centred[half] / len(half)
            for half in np.array_split(np.arange(len(centred)), 2)
        )
        influence, noise = (first + second) / 2, (first - second) / 2
        influence = influence - influence.mean(0) + (0.0 if added is None else added[:, None])
        variance = centred.var(0) + (0.0 if added is None else added @ added) + 1e-300
        ratios = ((units @ influence) ** 2).sum(0) / variance
        ratios -= np.median(((units @ noise) ** 2).sum(0) / variance)
        return _moderated(correction * ratios.clip(0.02), df)


def _small_sample(
    design: np.ndarray, weights: np.ndarray, units: sparse.csr_array
) -> tuple[float, float]:
    """The factor that would make the variance unbiased in a linear model, and Satterthwaite's
    degrees of freedom for it there (after Bell and McCaffrey)."""
    of_rows = weights @ np.linalg.pinv(design)
    own, fitted = units @ of_rows**2, units @ (of_rows[:, None] * np.linalg.qr(design)[0])
    lost = (fitted**2).sum(1)
    trace = own.sum() - lost.sum()
    if not trace > 1e-9 * own.sum():  # No residual bears on this contrast.
        return 1.0, 1.0
    squares = own @ own - 2 * own @ lost + ((fitted.T @ fitted) ** 2).sum()
    return own.sum() / trace, max(trace**2 / squares, 1.0)


def _most_prior_df(df: float, n_parts: int) -> float:
    return min(_MAX_PRIOR_DF, df * max(n_parts - 2, 1e-3))


def _moderated(ratios: np.ndarray, df: float) -> Spread:
    """Shrunk towards the parts' common ratio, as far as their agreement allows (Smyth's method)."""
    logs, most = np.log(ratios), _most_prior_df(df, len(ratios))
    excess = logs.var(ddof=1) - special.polygamma(1, df / 2) if len(logs) > 1 else 0.0
    prior_df = most
    if excess > special.polygamma(1, most / 2):
        prior_df = 2 * optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-3, most)
    bias = [special.digamma(each / 2) - np.log(each / 2) for each in (df, max(prior_df, 1.0))]
    common = np.exp(logs.mean() - bias[0] + bias[1])
    shrunk = (prior_df * common + df * ratios) / (prior_df + df)
    return Spread(shrunk, df + prior_df)
