"""Rough estimates for the logistic normal models, and the tables that have no posterior."""

from collections.abc import Callable

import numpy as np

from pymc_simplex._common.wording import quoted
from pymc_simplex.distributions.censoring import MAX_WORK
from pymc_simplex.distributions.rules import Observed
from pymc_simplex.errors import DataError
from pymc_simplex.families.logistic_normal.gaps import LogRows
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.modelling.pilots import once, standardised_design
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import PRECISION
from pymc_simplex.tables.table import rough_proportions


@once
def design_of(spec: Specification) -> np.ndarray:
    return standardised_design(spec, spec.table)


def residuals_of(spec: Specification, logs: np.ndarray) -> np.ndarray:
    """What least squares on the fixed terms leaves of the rows' logs."""
    return logs - design_of(spec) @ np.linalg.lstsq(design_of(spec), logs)[0]


@once
def logs_and_covariance(spec: Specification) -> tuple[np.ndarray, np.ndarray]:
    """Rough logs of each row, and a rough covariance of the log-ratios."""
    logs = np.log(rough_proportions(spec.table))
    ratios = algebra.log_ratios(residuals_of(spec, logs))
    n_rows, size = ratios.shape
    floor = 1e-12 if n_rows > design_of(spec).shape[1] + 1 else 0.1
    cov = ratios.T @ ratios / n_rows + floor * (np.eye(size) + 1)
    ridge = algebra.basis_cov(algebra.variation_of(cov).mean(0), size + 1)
    return logs, cov + ridge * (1e-8 if n_rows > 2 * size else 0.1 / n_rows)


def rows_for_covariance(spec: Specification) -> int:
    return spec.table.n_parts - 1 + design_of(spec).shape[1]


def check_table(spec: Specification, has_free_covariance: bool) -> None:
    table = spec.table
    excess = max(spec.n_clusters, 1) * _work(spec) / MAX_WORK
    if excess > 1:
        raise DataError(
            f"The model {spec.family.name!r} works rows with gaps, group intercepts or a precision "
            f"formula one by one, and this table has {excess:.1f} times as "
            "many as it can take. Sample the rows, or pool the parts with most gaps."
        )
    if not table.complete.all() or table.n_rows <= design_of(spec).shape[1] + 1:
        return
    # With fewer rows some log-ratio always fits exactly, and the prior makes up for it.
    any_contrast = has_free_covariance and table.n_rows >= rows_for_covariance(spec)
    find: Callable[..., np.ndarray] = algebra.dependent_parts if any_contrast else _tied_pair
    if len(tied := find(residuals_of(spec, np.log(table.values)))):
        raise DataError(
            f"A log-ratio of {quoted([table.parts[j] for j in tied])} has no variance left to "
            "model, so neither a posterior nor a maximum exists. Leave out a part that was "
            "worked out from the others, or add distinct rows."
        )


def _tied_pair(residuals: np.ndarray) -> np.ndarray:
    """Two parts that move together so exactly that the likelihood is unbounded, if any do."""
    for j in range(1, residuals.shape[1]):
        apart = abs(residuals[:, :j] - residuals[:, j, None]).max(0)
        if apart.min() < 1e-9:
            return np.array([apart.argmin(), j])
    return np.zeros(0, int)


def _work(spec: Specification) -> int:
    """Roughly, the multiplications in one evaluation."""
    table = spec.table
    n_rows = table.n_rows if spec.effects or spec.varying(PRECISION) else 0
    return LogRows.of(Observed(table.values, table.limits)).work(1) + n_rows * table.n_parts**2
