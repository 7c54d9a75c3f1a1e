"""What the flexible distributions register besides their log-density."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions, rules
from pymc_simplex.distributions.approximation import Proposals
from pymc_simplex.distributions.censored_gammas import draw_hidden
from pymc_simplex.distributions.gammas import dirichlet_draws
from pymc_simplex.distributions.rules import Examples, Observed, Size
from pymc_simplex.families.flexible import mixture as core
from pymc_simplex.families.flexible.density import mixture_of
from pymc_simplex.families.flexible.distributions import FlexibleRV
from pymc_simplex.families.flexible.gaps import gap_terms
from pymc_simplex.families.flexible.properties import FlexibleProperties, checked_total
from pymc_simplex.families.flexible.starts import propose
from pymc_simplex.tables.table import Table, rough_proportions

_LOG_TOLERANCE = 0.05  # How closely a starting point must match a proposed parameter, in its log.
_MIN_WEIGHT = 1e-4  # Keeps the log of a weight finite where the user has fixed it at zero.


def _terms(op: FlexibleRV, rows: Observed, *given: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The weights, a row's log-density as far as the clusters share it, and each one's own part."""
    pairs = zip(given[-3:], op.ndims_params[-3:], strict=True)
    by_row = (pt.atleast_Nd(each, n=n_core + 1) for each, n_core in pairs)
    mixture = op.variant.mixture(rows.values.shape[1], *by_row)
    if op.counts:
        return mixture.weights, *core.count_terms(mixture, rows.values)
    measured = rows.values > 0
    log_x = np.log(np.where(measured, rows.values, 1.0))
    if measured.all():
        return mixture.weights, *core.density_terms(mixture, log_x)
    return mixture.weights, *gap_terms(mixture, log_x, measured, rows.limits)


@rules.log_marginal.register
def _log_marginal(op: FlexibleRV, rows: Observed, *given: Tensor) -> Tensor:
    weights, common, own = _terms(op, rows, *given)
    return common + functions.log_mix(weights, own)


@rules.membership.register
def _membership(op: FlexibleRV, rows: Observed, *given: Tensor) -> Tensor:
    weights, _, own = _terms(op, rows, *given)
    return functions.softmax(pt.log(weights) + own + np.zeros((len(rows.values), 1)))


@rules.natural_form.register
def _natural_form(op: FlexibleRV, value: Tensor, *given: Tensor) -> tuple[Tensor, ...] | None:
    if op.counts or op.variant.order:
        return None
    alpha = given[0]
    logs = pt.log(value)
    normaliser = pt.gammaln(alpha.sum(-1)) - pt.gammaln(alpha).sum(-1)
    statistics = pt.concatenate([pt.ones_like(logs[:, :1]), logs], 1)
    return statistics, pt.concatenate([normaliser[:, None], alpha], 1), -logs.sum(-1)


@rules.draw.register
def _draw(
    op: FlexibleRV, rng: np.random.Generator, size: Size, *given: Any, present: Any = None
) -> np.ndarray:
    return op.sample(rng, size, *given, present=present)


@rules.mean.register
def _mean(op: FlexibleRV, *given: np.ndarray, presence: np.ndarray | None = None) -> np.ndarray:
    if presence is not None:
        return core.mean_with_absent(op.mixture(*given), presence)
    return computed(lambda *each: core.mean(mixture_of(op.variant, *each)), *given[-3:])


@rules.draw_unseen.register
def _draw_unseen(
    op: FlexibleRV, rng: np.random.Generator, rows: Observed, memberships: Any, *given: np.ndarray
) -> np.ndarray:
    mixture = replace(op.mixture(*given), weights=memberships)
    concentration = core.draw_concentrations(rng, mixture, memberships.shape[:2])
    if op.counts:
        return dirichlet_draws(rng, concentration + rows.values)
    each = zip(concentration.swapaxes(0, 1), rows.values > 0, rows.limits, strict=True)
    return np.stack([draw_hidden(rng, *row) for row in each], 1)


@rules.gamma_shapes.register
def _gamma_shapes(op: FlexibleRV, *given: np.ndarray) -> np.ndarray:
    return op.mixture(*given).typical_concentration()


@rules.cluster_labels.register
def _cluster_labels(op: FlexibleRV, parts: Sequence[str]) -> list[str]:
    return op.variant.cluster_labels(parts)


@rules.cluster_weights.register
def _cluster_weights(op: FlexibleRV, *given: np.ndarray) -> np.ndarray:
    return op.mixture(*given).weights


@rules.cluster_means.register
def _cluster_means(op: FlexibleRV, *given: np.ndarray) -> np.ndarray:
    shapes = op.mixture(*given).concentrations()
    return shapes / shapes.sum(-1, keepdims=True)


@rules.properties.register
def _properties(op: FlexibleRV, parts: Sequence[str], n: int | None, *given: np.ndarray) -> Any:
    mixture = op.mixture(*given)
    labels = op.variant.cluster_labels(parts)
    shapes = mixture.concentrations()
    total = checked_total(n, op.counts)
    weights = np.broadcast_to(mixture.weights, shapes.shape[:-1])
    return FlexibleProperties(weights, shapes, tuple(parts), tuple(labels), total)


@rules.mixture_properties.register
def _mixture_properties(
    op: FlexibleRV, parts: Sequence[str], n: int | None, weights: np.ndarray, components: Any
) -> FlexibleProperties:
    if op.variant.order:
        raise NotImplementedError
    shapes = np.stack([own[-3] for own in components.values()], -2)
    total = checked_total(n, op.counts)
    return FlexibleProperties(weights, shapes, tuple(parts), tuple(components), total)


@rules.proposals.register
def _proposals(
    op: FlexibleRV, table: Table, rng: np.random.Generator, count: int, examples: Examples
) -> Proposals:
    variant = op.variant

    def features(*parameters: Tensor) -> Tensor:
        alpha, p, tau = parameters[-3:]
        weights = variant.mixture(table.n_parts, alpha, p, tau).weights + _MIN_WEIGHT
        taus = tau if variant.extended else tau[..., None]
        return pt.log(functions.side_by_side([alpha, weights, taus])) / _LOG_TOLERANCE

    points = [
        np.r_[alpha, weights + _MIN_WEIGHT, tau if variant.extended else tau.mean()]
        for alpha, weights, tau in propose(rng, variant, rough_proportions(table), count)
    ]
    return Proposals(features, np.log(points) / _LOG_TOLERANCE)
