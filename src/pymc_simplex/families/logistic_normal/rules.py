"""What the logistic normal registers besides its log-density.

Its parameters are ``mu`` and ``cov``, and perhaps a ``factor`` that divides ``cov``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.blocks import blocks
from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions, rules
from pymc_simplex.distributions.presence import N_PATTERNS
from pymc_simplex.distributions.rules import Observed, Size
from pymc_simplex.families.logistic_normal import gaps
from pymc_simplex.families.logistic_normal.distribution import LogisticNormalRV
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.families.logistic_normal.numerics.quadrature import (
    closed,
    draw_logs,
    mean_proportions,
)
from pymc_simplex.families.logistic_normal.properties import (
    LogisticNormalMixtureProperties,
    LogisticNormalProperties,
)

_AT_ONCE = (
    2_000_000  # Draws are worked in blocks of this many multiplications, to bound the memory.
)


def residual_logs(rows: gaps.LogRows, mu: Any, factor: Sequence[Any]) -> Any:
    residuals = rows.logs - algebra.with_reference(mu)
    return residuals * factor[0][..., None] ** 0.5 if factor else residuals


def precision_of(whitener: Tensor) -> Tensor:
    return algebra.precision_of_parts(whitener.mT @ whitener)


@rules.log_marginal.register
def _log_marginal(op: LogisticNormalRV, seen: Observed, *given: Tensor) -> Tensor:
    mu, cov, *factor = given
    size = seen.values.shape[1] - 1
    rows = gaps.LogRows.of(seen)
    whitener = algebra.whitener_of(pt.specify_shape(cov, (*[None] * (cov.ndim - 1), size)))
    precision = pt.atleast_Nd(precision_of(whitener), n=3)
    residuals = residual_logs(rows, mu, factor)
    terms = pt.log(algebra.diagonal(whitener, size)).sum(-1)
    terms = terms - gaps.squared_lengths(precision, residuals) / 2
    terms = terms + gaps.hidden_terms(precision, residuals, rows, seen.fineness)
    if factor:
        terms = terms + pt.log(factor[0]) * (rows.measured.sum(1) - 1) / 2
    return terms + rows.constant


@rules.marginal_work.register
def _marginal_work(op: LogisticNormalRV, seen: Observed) -> int:
    return gaps.LogRows.of(seen).work(seen.fineness)


@rules.natural_form.register
def _natural_form(op: LogisticNormalRV, value: Tensor, *given: Tensor) -> tuple[Tensor, ...] | None:
    mu, cov, *factor = given
    size = cov.type.shape[-1]
    logs = pt.log(value)
    if factor or size is None:
        return None
    centre = algebra.log_ratios(logs).mean(0)  # Sums of squares about it lose fewer digits.
    z = algebra.log_ratios(logs) - centre
    first, second = np.triu_indices(size)
    statistics = pt.concatenate([pt.ones_like(z[:, :1]), z, z[:, first] * z[:, second]], 1)
    whitener = algebra.whitener_of(cov)
    mean = functions.dot(whitener, (mu - centre)[:, None, :])
    columns = whitener.mT
    constant = pt.log(algebra.diagonal(whitener, size)).sum(-1) - functions.dot(mean, mean) / 2
    precision = functions.dot(columns[:, first], columns[:, second])
    coefficients = [
        constant[:, None],
        functions.dot(columns, mean[:, None, :]),
        precision * np.where(first == second, -0.5, -1.0),
    ]
    common = -logs.sum(-1) - size * gaps.HALF_LOG_2PI
    return statistics, functions.side_by_side(coefficients), common


@rules.draw.register(LogisticNormalRV)
def draw_proportions(
    op: Any, rng: np.random.Generator, size: Size, *given: Any, present: Any = None
) -> np.ndarray:
    """A prior's draws of ``cov`` may be short of definite by rounding."""
    mu, cov, *factor = given
    noise = draw_logs(rng, np.zeros(mu.shape[-1]), algebra.any_root(cov), size)
    if factor:
        noise = noise / np.sqrt(factor[0])[..., None]
    return closed(algebra.with_reference(mu) + noise, present)


@rules.mean.register(LogisticNormalRV)
def mean(op: Any, *given: np.ndarray, presence: Any = None, nu: Any = None) -> np.ndarray:
    mu, cov, *factor = given
    n_rows = max(each.shape[1] for each in (*given, presence, nu) if each is not None)
    means = np.empty((len(mu), n_rows, mu.shape[-1] + 1))
    mu = np.broadcast_to(mu, (len(mu), n_rows, mu.shape[-1]))
    # Rows are worked together where they share a covariance.
    is_shared = cov.shape[1] == 1 and (nu is None or nu.shape[1] == 1)
    pieces = blocks(n_rows, N_PATTERNS * means.shape[-1] if is_shared else _AT_ONCE, _AT_ONCE)

    def of_rows(parameter: np.ndarray, rows: slice) -> np.ndarray:
        return parameter[rows] if len(parameter) > 1 else parameter

    for draw in range(len(mu)):
        for rows in pieces:
            spread = of_rows(factor[0][draw], rows)[:, None] ** -0.5 if factor else None
            chances = None if presence is None else of_rows(presence[draw], rows)
            own = of_rows(cov[draw], rows)[0]
            tails = None if nu is None else float(of_rows(nu[draw], rows)[0])
            means[draw, rows] = mean_proportions(mu[draw, rows], own, spread, chances, tails)
    return means


@rules.draw_unseen.register
def _draw_unseen(
    op: LogisticNormalRV, rng: np.random.Generator, seen: Observed, _: Any, *given: np.ndarray
) -> np.ndarray:
    rows = gaps.LogRows.of(seen)
    drawn = []
    for at in blocks(len(given[0]), rows.work(1) + seen.values.size, _AT_ONCE):
        mu, cov, *factor = (each[at] for each in given)
        precision = computed(lambda each: precision_of(algebra.whitener_of(each)), cov)
        moves = gaps.draw_hidden(rng, precision, residual_logs(rows, mu, factor), rows)
        drawn.append(np.exp(rows.logs + (moves / factor[0][..., None] ** 0.5 if factor else moves)))
    return np.concatenate(drawn)


@rules.properties.register(LogisticNormalRV)
def properties(
    op: Any, parts: Sequence[str], n: int | None, *given: np.ndarray
) -> LogisticNormalProperties:
    if n is not None:
        raise ValueError("A logistic normal's properties are of proportions. Leave out n.")
    mu, cov, *factor = given
    cov = cov / factor[0][..., None, None] if factor else cov
    return LogisticNormalProperties(mu, cov, tuple(parts))


@rules.mixture_properties.register
def _mixture_properties(
    op: LogisticNormalRV, parts: Sequence[str], n: int | None, weights: np.ndarray, components: Any
) -> LogisticNormalMixtureProperties:
    laws = {label: properties(op, parts, n, *own) for label, own in components.items()}
    return LogisticNormalMixtureProperties(weights, laws)
