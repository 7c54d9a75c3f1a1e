"""The sampling variance of a regression's posterior means, whether or not the model is right.

This is the infinitesimal jackknife (Giordano and Broderick): a row's influence on a posterior mean
is the posterior covariance of the quantity with that row's log-likelihood, and the variance is the
sum of the squared influences of the rows, or of the groups. Here the log-likelihood is linearised
in the coefficients, with group effects integrated out. Otherwise the Monte Carlo noise of every
other parameter would enter the covariance, and a group's own effect would hide its influence.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import optimize, sparse, special

from pymc_simplex.checks.fitted import at_most
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.regression import covariates_of
from pymc_simplex.modelling.rowwise import RowwiseBuilder
from pymc_simplex.modelling.scores import mean_scores

_SCORE_DRAWS, _SCORE_DRAWS_WITH_LATENT = 150, 1000  # Latent values make a draw's score noisier.
_MIN_GROUPS = 4  # Fewer say nothing of how groups vary, so the rows are used.
_MAX_PRIOR_DF = 20.0  # The parts are correlated, so together they know less than they seem to.


@dataclass(frozen=True)
class Spread:
    """For each quantity, the sampling variance over the posterior's, and its degrees of freedom."""

    ratios: np.ndarray
    df: float


@dataclass(frozen=True)
class Sandwich:
    """``design`` has the columns that ``coef`` multiplies. ``log_likelihood`` is (draws, rows).

    ``groupings`` are the ways to sum rows into independent units, each (units, rows).
    """

    design: np.ndarray
    log_likelihood: np.ndarray
    groupings: tuple[sparse.csr_array, ...]

    @classmethod
    def of(cls, record: Record, draws: Values) -> "Sandwich":
        builder = cast(RowwiseBuilder, record)
        assert builder.regression is not None
        covariates, regression = covariates_of(builder.table), builder.regression
        count = _SCORE_DRAWS_WITH_LATENT if builder.latent else _SCORE_DRAWS
        scores, design = mean_scores(builder, at_most(draws, count)), regression.design(covariates)
        coef = draws["coef"] - draws["coef"].mean(0)
        terms = sum(coef[:, k] @ scores.T * column for k, column in enumerate(design.T))
        factors = {each.factor: each for each in regression.groups if each.n_levels >= _MIN_GROUPS}
        rows = np.arange(len(design))
        codes = [each.codes(covariates) for each in factors.values()] or [rows]
        groupings = (sparse.csr_array((np.ones(len(rows)), (each, rows))) for each in codes)
        return cls(design, np.asarray(terms), tuple(groupings))

    def spread(
        self, quantities: np.ndarray, weights: np.ndarray, added: np.ndarray | None = None
    ) -> Spread:
        """``quantities``, (draws, parts), change with the coefficients much as ``weights @ coef``.

        ``added`` is each row's influence on a further estimate that is added to them all. Of
        several group factors, the one that gives the widest intervals is used.
        """
        centred = quantities - quantities.mean(0)
        first, second = (
            self.log_likelihood[half].T @ centred[half] / len(half)
            for half in np.array_split(np.arange(len(centred)), 2)
        )
        influence, noise = (first + second) / 2, (first - second) / 2
        influence = influence - influence.mean(0) + (0.0 if added is None else added[:, None])
        variance = centred.var(0) + (0.0 if added is None else added @ added) + 1e-300
        spreads = []
        for units in self.groupings:
            correction, df = _small_sample(self.design, weights, units)
            ratios = ((units @ influence) ** 2).sum(0) / variance
            ratios -= np.median(((units @ noise) ** 2).sum(0) / variance)
            spreads.append(_moderated(correction * ratios.clip(0.02), df))
        return max(spreads, key=lambda each: float(np.median(each.ratios)))

    def least_squares(self, values: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """``weights @ coef`` for the regression of a value of each row, and their influences."""
        inverse = np.linalg.pinv(self.design)
        residuals = values - self.design @ (inverse @ values)
        return float(weights @ inverse @ values), weights @ inverse * residuals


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


def _moderated(ratios: np.ndarray, df: float) -> Spread:
    """Shrunk towards the parts' common ratio, as far as their agreement allows (Smyth's method)."""
    logs, most = np.log(ratios), min(_MAX_PRIOR_DF, df * max(len(ratios) - 2, 1e-3))
    excess = logs.var(ddof=1) - special.polygamma(1, df / 2) if len(logs) > 1 else 0.0
    prior_df = most
    if excess > special.polygamma(1, most / 2):
        prior_df = 2 * optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-3, most)
    bias = [special.digamma(each / 2) - np.log(each / 2) for each in (df, max(prior_df, 1.0))]
    common = np.exp(logs.mean() - bias[0] + bias[1])
    shrunk = (prior_df * common + df * ratios) / (prior_df + df)
    return Spread(shrunk, df + prior_df)
