"""Changes in the mean shares, as the data show them.

A model's mean share rests on its tails, which are seldom right. So each part gets a fractional
logit (Papke and Wooldridge, 1996) on the formula's fixed terms, which needs only its mean to be
right. For a single factor, the estimate is the log of the ratio of the levels' mean shares.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

from pymc_simplex._common.blocks import blocks
from pymc_simplex.modelling.draws import at_most
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.changes.contrasts import Contrast
from pymc_simplex.results.changes.estimates import Estimates
from pymc_simplex.results.changes.sandwich.variance import Sandwich
from pymc_simplex.results.covariates import location_of, with_values
from pymc_simplex.results.unseen import completed

_FILLINGS = 20
_MAX_STEPS = 100
_MAX_MOVE = 2.0  # Of a logit, in one of Newton's steps.


def mean_shares(record: Record, draws: Values, seed: int) -> np.ndarray:
    """The rows as proportions, with any hidden cells at their posterior means."""
    filled = completed(record, at_most(draws, _FILLINGS), np.random.default_rng(seed)).mean(0)
    return filled / np.maximum(filled.sum(1, keepdims=True), 1e-300)


@dataclass(frozen=True)
class RatioEstimates(Estimates):
    """Tests and intervals are Fieller's, which take the means as normal, and not their logs. A mean
    that cannot be told from zero leaves an interval open.

    ``variances`` are those of the logs before and after, with their covariance between them.
    """

    variances: tuple[np.ndarray, np.ndarray, np.ndarray] = field(kw_only=True)

    def _score(self, log_ratio: np.ndarray | float) -> np.ndarray:
        """Against the hypothesis of this change."""
        before, across, after = self.variances
        ratio = np.exp(self.sizes[0] - log_ratio)
        return (ratio - 1) / np.sqrt(before - 2 * ratio * across + ratio**2 * after + 1e-300)

    def p_values(self, threshold: float) -> np.ndarray:
        signs = np.where(self.sizes[0] > 0, 1, -1)
        tails = [
            stats.t.sf(signs * self._score(signs * x), self.df) for x in (threshold, -threshold)
        ]
        return np.minimum(np.add(*tails), 1.0)

    def interval(self, prob: float) -> tuple[np.ndarray, np.ndarray]:
        half = stats.t.ppf((1 + prob) / 2, self.df)
        before, across, after = (1 - half**2 * each for each in self.variances)
        larger_root = across + np.sqrt((across**2 - before * after).clip(0))
        is_bounded = (across**2 >= before * after) & (larger_root > 0)
        with np.errstate(all="ignore"):
            down, up = (
                np.where(is_bounded & (x > 0), np.log(larger_root / x), np.inf)
                for x in (after, before)
            )
        return self.sizes[0] - down, self.sizes[0] + up


@dataclass(frozen=True)
class ShareFits:
    """A floor is added to each part's shares, so that a level which lacks it has a logarithm. Over
    all rows it adds up to the least share that was seen."""

    record: Record
    design: np.ndarray
    coef: np.ndarray
    cov: np.ndarray
    residuals: np.ndarray

    @classmethod
    def of(cls, record: Record, shares: np.ndarray) -> "ShareFits":
        slopes = location_of(record).slopes
        counted = shares.any(1)
        design = slopes.standardised(record.specification.covariates) * counted[:, None]
        has_zero = (shares[counted] == 0).any(0)
        floor = has_zero * shares[shares > 0].min() / counted.sum()
        shares = (shares + floor) / (1 + floor.sum())
        coef = np.zeros((shares.shape[1], design.shape[1]))
        coef[:, 0] = special.logit(shares[counted].mean(0))
        cov = np.empty((*coef.shape, coef.shape[1]))
        for at in blocks(len(coef), design.size):
            cov[at] = _maximised(design, shares[:, at], coef[at])
        return cls(record, design, coef, cov, shares - special.expit(design @ coef.T))

    def estimate(self, sandwich: Sandwich, contrast: Contrast, kept: np.ndarray) -> Estimates:
        slopes = location_of(self.record).slopes
        covariates = self.record.specification.covariates
        # The logs of the products of the means with each sign, and their gradients.
        logs = np.zeros((2, len(self.coef)))
        gradients = np.zeros((2, *self.coef.shape))
        for setting, sign in zip(contrast.settings, contrast.signs, strict=True):
            design = slopes.standardised(with_values(covariates, setting))
            fitted = special.expit(design @ self.coef.T)
            logs[int(sign > 0)] += np.log(fitted.mean(0))
            gradients[int(sign > 0)] += (fitted * (1 - fitted)).T @ design / fitted.sum(0)[:, None]
        influences = self.design @ np.einsum("jab,sjb->saj", self.cov, gradients) * self.residuals
        (before, df), (after, _) = (
            sandwich.by_unit(x[:, kept], contrast.weights) for x in influences
        )
        variances = (before**2).sum(0), (before * after).sum(0), (after**2).sum(0)
        errors = np.linalg.norm(after - before, axis=0)[None] + 1e-300
        return RatioEstimates(
            (logs[1] - logs[0])[None, kept], errors, errors, df, variances=variances
        )


def _maximised(design: np.ndarray, shares: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """Newton's steps, in place. It gives the inverse of each part's curvature."""
    for _ in range(_MAX_STEPS):
        fitted = special.expit(design @ coef.T)
        curvature = design.T * (fitted * (1 - fitted)).T[:, None] @ design
        cov = np.linalg.pinv(curvature, hermitian=True)
        step = np.einsum("jab,bj->ja", cov, design.T @ (shares - fitted))
        moves = abs(design @ step.T).max(0)
        coef += step / np.maximum(moves / _MAX_MOVE, 1)[:, None]
        if moves.max() < 1e-6:
            break
    return cov
