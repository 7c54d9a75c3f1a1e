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

from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import Role
from pymc_simplex.results.changes.sandwich.influence import row_terms
from pymc_simplex.tables.table import covariates_of

_MIN_GROUPS = 4  # Fewer say nothing of how groups vary.
# A contrast is a between-group one if a factor's effects could explain this much of it.
_BETWEEN = 0.5
_MAX_PRIOR_DF = 20.0  # The most that pooling the parts' variances adds, as they are correlated.


@dataclass(frozen=True)
class Spread:
    """For each quantity, the sampling variance over the posterior's, and its degrees of freedom."""

    ratios: np.ndarray
    df: np.ndarray | float


@dataclass(frozen=True)
class _Factor:
    """``units``, (groups, rows), sums the rows of each group. ``effects`` are their columns."""

    units: sparse.csr_array
    effects: tuple[sparse.csr_array, ...]

    def share_of(self, of_rows: np.ndarray) -> float:
        """How much of a contrast of the rows the groups' own effects could explain."""
        explained = ((of_rows @ z) ** 2 @ (1 / ((z * z).sum(0) + 1e-300)) for z in self.effects)
        return round(max(explained) / (of_rows @ of_rows), 6)

    def mean_share_of(self, of_rows: np.ndarray) -> float:
        """The same for the groups' means."""
        return (
            (self.units @ of_rows) ** 2 @ (1 / (self.units.sum(1) + 1e-300)) / (of_rows @ of_rows)
        )


@dataclass(frozen=True)
class Sandwich:
    """``design`` has the columns that ``coef`` multiplies. ``factors`` are the formula's grouping
    factors. ``terms`` gives the ``row_terms``, which take time and are not always needed."""

    design: np.ndarray
    factors: tuple[_Factor, ...]
    terms: Callable[[], np.ndarray]
    has_smooths: bool = False

    @cached_property
    def log_likelihood(self) -> np.ndarray:
        return self.terms()

    @classmethod
    def of(cls, record: Record, draws: Values, role: Role) -> "Sandwich":
        covariates, predictor = covariates_of(record.table), record.predictors[role]
        design = predictor.slopes.columns(covariates)
        factors, rows = [], np.arange(len(design))
        for _, together in groupby(predictor.groups, lambda each: each.factor):
            effects = list(together)
            units = sparse.csr_array((np.ones(len(rows)), (effects[0].codes(covariates), rows)))
            factors.append(_Factor(units, tuple(each.columns(covariates) for each in effects)))
        return cls(
            design, tuple(factors), partial(row_terms, record, draws), bool(predictor.smooths)
        )

    def of_rows(self, weights: np.ndarray) -> np.ndarray:
        """A contrast of the coefficients as one of the rows, by least squares."""
        return weights @ np.linalg.pinv(self.design)

    def grouping(self, directions: np.ndarray) -> tuple[sparse.csr_array, bool]:
        """The independent units for some contrasts, and whether those lie between the units.

        For a between-group contrast only whole groups will do, since the rows' scores cancel within
        each. Of nested factors, that is the outermost.
        """
        of_rows = self.of_rows(directions)
        factors = self.factors if directions.any() else ()
        shares = [(max(map(each.share_of, of_rows)), each) for each in factors]
        if between := [each for each in shares if each[0] >= _BETWEEN]:
            factor = max(between, key=lambda each: (each[0], -each[1].units.shape[0]))[1]
            return factor.units, min(map(factor.mean_share_of, of_rows)) >= _BETWEEN
        if enough := [each for each in shares if each[1].units.shape[0] >= _MIN_GROUPS]:
            return max(enough, key=lambda each: (each[0], each[1].units.shape[0]))[1].units, False
        return sparse.eye_array(len(self.design), format="csr"), True

    def units(self, weights: np.ndarray) -> sparse.csr_array:
        return self.grouping(weights[None])[0]

    def moderated(
        self, influence: np.ndarray, variances: np.ndarray, known: np.ndarray, weights: np.ndarray
    ) -> Spread:
        """For quantities with these influences of the rows, and these variances under the model.

        ``known`` is each cell's information. A part whose information lies in a few of the units
        has that many fewer degrees of freedom.
        """
        units, squares = self.units(weights), self.of_rows(weights)[:, None] ** 2
        evenness = _n_effective(units @ (squares * known)) / _n_effective(units @ squares)
        ratios = ((units @ (influence - influence.mean(0))) ** 2).sum(0) / variances
        return self._spread(ratios, weights, np.minimum(evenness, 1))

    def by_unit(self, influence: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """With no model: the units' influences, whose squares add up to a variance, and its degrees
        of freedom."""
        units = self.units(weights)
        correction, df = _small_sample(self.design, weights, units)
        return np.sqrt(correction) * (units @ influence), df

    def _spread(
        self, ratios: np.ndarray, weights: np.ndarray, evenness: np.ndarray | float = 1.0
    ) -> Spread:
        units = self.units(weights)
        correction, df = _small_sample(self.design, weights, units)
        if not weights.any():  # Only a smooth moves.
            correction, df = 1.0, max(len(self.design) - self.design.shape[1], 1)
        if units.shape[0] < _MIN_GROUPS:  # Only the model can say how such groups vary.
            return Spread(np.ones(len(ratios)), df + _most_prior_df(df, len(ratios)))
        own_df = np.maximum(df * evenness, 1.0)
        found = _moderated((1 + (correction - 1) * df / own_df) * ratios.clip(0.02), own_df)
        # The rows' scatter says nothing of how far a smooth may be from the truth.
        return Spread(found.ratios.clip(1), found.df) if self.has_smooths else found

    def spread(
        self, quantities: np.ndarray, weights: np.ndarray, added: np.ndarray | None = None
    ) -> Spread:
        """``quantities``, (draws, parts), change with the coefficients much as ``weights @ coef``.

        ``added`` is each row's influence on a further estimate that is added to them all.
        """
        units = self.units(weights)
        if units.shape[0] < _MIN_GROUPS:
            return self._spread(np.ones(quantities.shape[1]), weights)
        centred = quantities - quantities.mean(0)
        halves = (np.array_split(each, 2) for each in (self.log_likelihood, centred))
        first, second = (terms.T @ own / len(own) for terms, own in zip(*halves, strict=True))
        influence, noise = (first + second) / 2, (first - second) / 2
        influence = influence - influence.mean(0) + (0.0 if added is None else added[:, None])
        variance = centred.var(0) + (0.0 if added is None else added @ added) + 1e-300
        ratios = ((units @ influence) ** 2).sum(0) / variance
        ratios -= np.median(((units @ noise) ** 2).sum(0) / variance)
        return self._spread(ratios, weights)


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


def _n_effective(terms: np.ndarray) -> np.ndarray:
    return terms.sum(0) ** 2 / ((terms**2).sum(0) + 1e-300)


def _most_prior_df(df: float, n_parts: int) -> float:
    return min(_MAX_PRIOR_DF, df * max(n_parts - 2, 1e-3))


def _moderated(ratios: np.ndarray, df: np.ndarray | float) -> Spread:
    """Shrunk towards the parts' common ratio, as far as their agreement allows (Smyth's method)."""
    logs, most = np.log(ratios) - _log_bias(df), _most_prior_df(float(np.max(df)), len(ratios))
    noise = special.polygamma(1, df / 2) + np.zeros(len(logs))
    centre = np.average(logs, weights=1 / noise)
    excess = 0.0
    if len(logs) > 1:
        excess = np.average(
            (logs - centre) ** 2 * len(logs) / (len(logs) - 1) - noise, weights=1 / noise
        )
    prior_df = most
    if excess > special.polygamma(1, most / 2):
        prior_df = 2 * optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-3, most)
    common = np.exp(centre + _log_bias(max(prior_df, 1.0)))
    return Spread((prior_df * common + df * ratios) / (prior_df + df), df + prior_df)


def _log_bias(df: np.ndarray | float) -> np.ndarray:
    """The mean log of a chi-squared over its degrees of freedom."""
    return special.digamma(df / 2) - np.log(df / 2)
