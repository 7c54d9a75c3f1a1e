"""Rough estimates of the scaled Dirichlet's parameters. They steer the sampler, and leave the
posterior as it is."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from pymc_simplex.tables.table import Table, rough_proportions

_ROUNDS = 3
_GRID = np.linspace(-5.0, 5.0, 21)  # Log-shapes are tried at these distances from a first guess.
_GRID_SD = 2.5  # A normal prior of this width settles the shapes that the data leave free.
_MAX_ROWS = 400  # The shapes are judged on this many evenly spaced rows.


@dataclass(frozen=True)
class Pilot:
    """For each part: its log-shape and that estimate's variance, its log mean amount at average
    covariates, and the information that one row holds on a change in the log of its amount."""

    log_alpha: np.ndarray
    variance: np.ndarray
    log_mean: np.ndarray
    information: np.ndarray

    @classmethod
    def of(cls, table: Table, fixed: np.ndarray, varying: list[sparse.csr_array]) -> "Pilot":
        """``fixed`` has the intercept and the standardised terms, and ``varying`` the columns of
        each group effect."""
        logs = np.log(rough_proportions(table))
        residuals, kept = _residuals(logs - logs.mean(0), fixed, varying)
        variances = np.ones(table.n_parts)
        # In counts, a part that is nearly always zero only seems steady.
        noise = (1 / (table.values + 0.5)).mean(0) if table.kind == "counts" else 0.0
        for _ in range(_ROUNDS):
            # A part with most of the weight would set the rows' levels, and so seem to have no
            # variance. The weights are capped against that.
            weights = np.minimum(1 / variances, np.quantile(1 / variances, 0.75))
            levels = residuals @ weights / weights.sum()
            variances = np.maximum((residuals - levels[:, None]).var(0) / kept, noise) + 1e-12
        rows = np.s_[:: -(-table.n_rows // _MAX_ROWS)]
        expected = np.exp(logs - residuals + levels[:, None])[rows]
        seen = table.values[rows] if table.kind == "counts" else np.exp(logs[rows])
        if table.kind == "counts":
            expected *= seen.sum(1, keepdims=True) + 0.5 * table.n_parts
        ratios = (seen.sum(0) + 0.1 * (table.kind == "counts")) / expected.sum(0)
        log_alpha, variance = _shapes(table.kind, seen, expected * ratios, -np.log(variances))
        alpha = np.exp(log_alpha) * kept
        rest = special.polygamma(1, alpha + seen).mean(0) if table.kind == "counts" else 0.0
        information = alpha**2 * (special.polygamma(1, alpha) - rest)
        log_mean = logs.mean(0) + np.log(ratios)
        variance *= len(seen) / table.n_rows / kept
        return cls(np.log(alpha), variance, log_mean - log_mean.mean(), information.clip(1e-6))


def _residuals(
    logs: np.ndarray, fixed: np.ndarray, varying: list[sparse.csr_array]
) -> tuple[np.ndarray, float]:
    """What least squares leaves, by backfitting, and its share of the degrees of freedom."""
    residuals = logs - fixed @ np.linalg.lstsq(fixed, logs)[0]
    spent = float(fixed.shape[1])
    for columns in varying:
        # Adding one shrinks each effect, as if groups and rows varied alike.
        sizes = (columns * columns).sum(0)
        residuals = residuals - columns @ (columns.T @ residuals / (sizes + 1)[:, None])
        spent += (sizes / (sizes + 1)).sum()
    return residuals, max(1 - spent / len(logs), 0.2)


def _shapes(
    kind: str, seen: np.ndarray, expected: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each log-shape, given the cells' means."""
    log_weights = []
    for step in _GRID:
        alpha = np.exp(guess + step)
        if kind == "counts":
            terms = -special.betaln(alpha, seen + 1) - np.log(alpha + seen)
            terms -= alpha * np.log1p(expected / alpha) + seen * np.log1p(alpha / expected)
        else:
            ratios = seen / expected
            terms = alpha * (np.log(alpha * ratios) - ratios) - special.gammaln(alpha)
        log_weights.append(terms.sum(0) - (step / _GRID_SD) ** 2 / 2)
    weights = special.softmax(np.array(log_weights), 0)
    mean = _GRID @ weights
    # The grid is too coarse to show the least variance that a log-shape can have.
    return guess + mean, np.maximum(_GRID**2 @ weights - mean**2, 2 / len(seen))
