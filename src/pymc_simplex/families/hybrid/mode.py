"""A point near the posterior's mode under a concave A, with any fixed terms on b."""

from dataclasses import dataclass

import numpy as np

from pymc_simplex.families.hybrid import starts
from pymc_simplex.families.hybrid.concave import Wishart
from pymc_simplex.families.hybrid.numerics.density import statistics_of, symmetric
from pymc_simplex.families.hybrid.regression import Regression
from pymc_simplex.tables.table import Table


@dataclass(frozen=True)
class Mode:
    """The natural parameters and then any slopes, and the free ones' curvature there."""

    parameters: np.ndarray
    curvature: np.ndarray


def regression_of(table: Table, covariates: np.ndarray, fixed: np.ndarray) -> Regression:
    """A row of counts stands for the average of some plausible latent proportions."""
    statistics = statistics_of(starts.typical_rows(table))
    observed = statistics.reshape(table.informative.sum(), -1, len(fixed)).mean(1)
    return Regression(table.n_parts, observed, covariates[table.informative], fixed)


def find_mode(
    table: Table,
    covariates: np.ndarray,
    fixed: np.ndarray,
    normal_prior: tuple[np.ndarray, np.ndarray],
    wishart: Wishart,
    slope_width: float,
) -> Mode:
    """``normal_prior`` holds the means and widths for the free natural parameters, with
    log(beta + 1) in place of beta. Wishart's prior takes the place of those for A."""
    regression = regression_of(table, covariates, fixed)
    free, size = regression.free, table.n_parts - 1
    n_slopes = covariates.shape[1] * size
    centres = np.append(normal_prior[0], np.zeros(n_slopes))
    widths = np.append(normal_prior[1], np.full(n_slopes, slope_width))
    is_power = (free >= len(fixed) - table.n_parts) & (free < len(fixed))
    of_A = free[free < size * (size + 1) // 2]

    def prior(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        alpha = np.where(is_power, parameters[free] + 1, 1)
        z = (np.where(is_power, np.log(alpha), parameters[free]) - centres) / widths
        gradient = -z / (widths * alpha)
        curvature = np.diag((widths * alpha) ** -2.0)
        own, bend = wishart.expansion(symmetric(parameters, size))
        gradient[: len(of_A)] = own[of_A]
        curvature[: len(of_A), : len(of_A)] = bend[np.ix_(of_A, of_A)]
        return gradient, curvature

    natural = starts.like_normal(table, fixed, covariates)
    slopes = -2 * starts.regressed(table, covariates)[2] @ symmetric(natural, size)
    return Mode(*regression.mode(np.append(natural, slopes), prior))
