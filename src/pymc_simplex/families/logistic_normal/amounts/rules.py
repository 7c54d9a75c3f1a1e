"""What the distributions of lognormal amounts register besides their log-density."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.distributions import functions, rules
from pymc_simplex.distributions.law import Law
from pymc_simplex.distributions.rules import Cells, Observed, Size
from pymc_simplex.families.logistic_normal import rules as of_logistic_normal
from pymc_simplex.families.logistic_normal.amounts import cells
from pymc_simplex.families.logistic_normal.amounts.distributions import (
    LognormalMultinomialRV,
    LognormalRV,
    log_density,
)
from pymc_simplex.families.logistic_normal.amounts.mean import mean_shares
from pymc_simplex.families.logistic_normal.amounts.offsets import draw_offsets, log_integrals
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.families.logistic_normal.numerics.quadrature import closed
from pymc_simplex.families.logistic_normal.properties import LogisticNormalMixtureProperties

# With so few parts, the logistic normal's product rule for the mean is the more accurate.
_FEW_PARTS = 3
_MAX_PARTS_IN_PROPERTIES = 100


def _coded(rows: Observed) -> np.ndarray:
    return rows.values - rows.limits


@rules.log_marginal.register
def _log_marginal(op: LognormalRV, rows: Observed, mu: Tensor, sigma: Tensor) -> Tensor:
    is_censored = rows.limits.any(1)
    law = Law(op, (mu, sigma))
    pieces = []
    if not is_censored.all():
        values = rows.values[~is_censored]
        mu, sigma = law.take(~is_censored).parameters
        pieces.append(log_density(values, mu, sigma, 1.0 * (values > 0)))
    if is_censored.any():
        coded = _coded(rows.take(is_censored))
        mu, sigma = law.take(is_censored).parameters
        integrals = log_integrals(False, coded, mu, sigma, coded.shape[1])
        pieces.append(integrals - np.log(np.where(coded > 0, coded, 1.0)).sum(1))
    return functions.in_row_order(pieces, is_censored)


@rules.independent_cells.register
def _independent_cells(op: LognormalRV, rows: Observed) -> Cells:
    coded = _coded(rows)
    are_counts = isinstance(op, LognormalMultinomialRV)
    likelihood = partial(cells.derivatives, are_counts)
    if are_counts:
        precisions = (coded + 0.5) * coded.any(1, keepdims=True)
        return Cells(likelihood, coded, np.log(coded + 0.5), precisions, 150)
    logs = np.log(np.where(coded == 0, 1.0, np.maximum(coded, -coded / 2)))
    return Cells(likelihood, coded, logs, np.select([coded > 0, coded < 0], [np.inf, 1.0]), 40)


@rules.draw.register
def _draw(
    op: LognormalRV, rng: np.random.Generator, size: Size, *given: Any, present: Any = None
) -> np.ndarray:
    return op.sample(rng, size, *given, present=present)


def _as_logistic_normal(given: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    mu, sigma = given[-2:]
    return algebra.log_ratios(mu), algebra.basis_cov(sigma**2, sigma.shape[-1])


@rules.mean.register
def _mean(op: LognormalRV, *given: np.ndarray, presence: np.ndarray | None = None) -> np.ndarray:
    if given[-1].shape[-1] <= _FEW_PARTS and presence is None:
        return of_logistic_normal.mean(None, *_as_logistic_normal(given))
    return mean_shares(given[-2], given[-1], presence)


@rules.draw_unseen.register
def _draw_unseen(
    op: LognormalRV, rng: np.random.Generator, rows: Observed, _: Any, *given: np.ndarray
) -> np.ndarray:
    *n, mu, sigma = given
    means = mu + draw_offsets(rng, bool(n), _coded(rows), mu, sigma)
    if n:
        logs = cells.draw_log_amounts(rng, rows.values, means, sigma)
        uncounted = means + sigma * rng.standard_normal(means.shape)
        return closed(np.where(rows.values.any(1)[:, None], logs, uncounted))
    limits = np.log(np.where(rows.limits > 0, rows.limits, np.inf))
    levels = special.log_ndtr((limits - means) / sigma) - rng.standard_exponential(means.shape)
    return np.exp(means + sigma * special.ndtri_exp(levels))


@rules.properties.register
def _properties(op: LognormalRV, parts: Sequence[str], n: int | None, *given: np.ndarray) -> Any:
    if len(parts) > _MAX_PARTS_IN_PROPERTIES:
        raise ValueError(
            f"Properties hold a value for each pair of parts, and take {_MAX_PARTS_IN_PROPERTIES} "
            f"parts, not {len(parts):,}. See Fit.summary and Fit.predict, or pool parts."
        )
    return of_logistic_normal.properties(None, parts, n, *_as_logistic_normal(given))


@rules.mixture_properties.register
def _mixture_properties(
    op: LognormalRV, parts: Sequence[str], n: int | None, weights: np.ndarray, components: Any
) -> Any:
    laws = {label: _properties(op, parts, n, *own) for label, own in components.items()}
    return LogisticNormalMixtureProperties(weights, laws)
