"""A mixture of any distribution, whose last batch axis runs over the clusters."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import base, functions, rules
from pymc_simplex.distributions.law import Law, as_product
from pymc_simplex.distributions.linear_mixture import log_linear_mixture
from pymc_simplex.distributions.rules import Observed, Size
from pymc_simplex.distributions.wrapper import WrapperRV, signature_of


class MixtureRV(WrapperRV):
    """Its own parameter is the weights."""

    name = "clusters"
    _print_name = ("Mixture", r"\operatorname{Mixture}")
    __props__ = (*WrapperRV.__props__, "n_clusters")

    def __init__(self, n_clusters: int, **properties: Any) -> None:
        self.n_clusters = n_clusters
        super().__init__(**properties)

    def components(self, parameters: Sequence[Any]) -> list[list[Any]]:
        """Each cluster's parameters, from arrays or tensors."""
        pairs = list(zip(parameters, self.inner.ndims_params, strict=True))
        return [
            [_of_cluster(each, core, k) for each, core in pairs] for k in range(self.n_clusters)
        ]


def _of_cluster(parameter: Any, n_core: int, k: int) -> Any:
    shape = parameter.type.shape if isinstance(parameter, Tensor) else parameter.shape
    is_shared = shape[-1 - n_core] == 1
    return parameter[(..., 0 if is_shared else k, *[slice(None)] * n_core)]


def mixture_of(law: Law, weights: Tensor, dtype: str, n_parts: int) -> Law:
    cores = [core + 1 for core in law.op.ndims_params]
    signature = signature_of([1, *cores], n_parts)
    op = MixtureRV(weights.type.shape[-1], inner=law.op, signature=signature, dtype=dtype)
    pairs = zip(law.parameters, cores, strict=True)
    return Law(op, (weights, *(pt.atleast_Nd(each, n=core) for each, core in pairs)))


@_logprob.register(MixtureRV)
def _logp(op: MixtureRV, values: Any, rng: Any, size: Any, *given: Tensor, **_: Any) -> Tensor:
    (value,) = values
    weights, *parameters = Law.given(op, given).parameters
    logp = _in_natural_form(op, value, weights, parameters)
    if logp is None:
        logp = functions.log_mix(weights, _cluster_terms(op, value, parameters))
    if as_product(weights, inside="Softmax"):
        return logp
    is_closed = pt.abs(weights.sum(-1) - 1) <= base.SUM_TOLERANCE
    return check_parameters(logp, weights >= 0, is_closed, msg="weights >= 0, sum(weights) = 1")


def _cluster_terms(op: MixtureRV, value: Tensor, parameters: Sequence[Tensor]) -> Tensor:
    """(..., clusters)."""
    terms = Law(op.inner, tuple(parameters)).logp(value[..., None, :])
    return terms + np.zeros(op.n_clusters)


def _natural_form(op: MixtureRV, value: Tensor, parameters: Sequence[Tensor]) -> Any:
    pairs = zip(parameters, op.ndims_params[1:], strict=True)
    if value.ndim != 2 or any(each.ndim > core for each, core in pairs):
        return None
    return rules.natural_form(op.inner, value, *parameters)


def _in_natural_form(
    op: MixtureRV, value: Tensor, weights: Tensor, parameters: Sequence[Tensor]
) -> Tensor | None:
    """The same density, for which the backend has a kernel: where each cluster's log-density is
    linear in the row's statistics, and so are the log-weights but for their normaliser."""
    inside = base.on_simplex(value) & pt.all(value > 0, axis=-1)
    form = _natural_form(op, pt.switch(inside[..., None], value, 1 / op.n_parts), parameters)
    if form is None:
        return None
    statistics, coefficients, common = form
    coefficients = coefficients + np.zeros((op.n_clusters, 1))
    if weights.ndim == 1:
        constants = coefficients[:, :1] + pt.log(weights)[:, None]
        logp = log_linear_mixture(statistics, pt.concatenate([constants, coefficients[:, 1:]], 1))
    elif product := as_product(weights, inside="Softmax"):
        design, slopes = product
        statistics = pt.concatenate([statistics, design], 1)
        joint = log_linear_mixture(statistics, pt.concatenate([coefficients, slopes.T], 1))
        logp = joint - log_linear_mixture(design, slopes.T)
    else:
        logp = functions.log_mix(weights, pt.dot(statistics, coefficients.T))
    return pt.switch(inside, logp + common, -np.inf)


@_support_point.register(MixtureRV)
def _first_cluster(op: MixtureRV, rv: Tensor, rng: Any, size: Any, *given: Tensor) -> Tensor:
    return _support_point(op.inner, rv, rng, size, *op.components(given[1:])[0])


def _marginal_terms(op: MixtureRV, rows: Observed, parameters: Sequence[Tensor]) -> Tensor:
    each = op.components(parameters)
    return functions.stack([rules.log_marginal(op.inner, rows, *own) for own in each])


@rules.log_marginal.register
def _log_marginal(op: MixtureRV, rows: Observed, weights: Tensor, *parameters: Tensor) -> Tensor:
    return functions.log_mix(weights, _marginal_terms(op, rows, parameters))


@rules.marginal_work.register
def _marginal_work(op: MixtureRV, rows: Observed) -> int | None:
    work = rules.marginal_work(op.inner, rows)
    return None if work is None else op.n_clusters * work


@rules.membership.register
def _membership(op: MixtureRV, rows: Observed, *given: Tensor) -> Tensor:
    law = Law(op, given)
    complete = rows.complete
    pieces = []
    if complete.any():
        value = pt.as_tensor(rows.values[complete])
        parameters = law.take(complete).parameters[1:]
        if form := _natural_form(op, value, parameters):
            pieces.append(pt.dot(form[0], form[1].T) + np.zeros(op.n_clusters))
        else:
            pieces.append(_cluster_terms(op, value, parameters))
    if not complete.all():
        parameters = law.take(~complete).parameters[1:]
        pieces.append(_marginal_terms(op, rows.take(~complete), parameters))
    return functions.softmax(pt.log(given[0]) + functions.in_row_order(pieces, ~complete, axis=0))


def _from_clusters(
    op: MixtureRV,
    rng: np.random.Generator,
    probabilities: np.ndarray,
    parameters: Sequence[np.ndarray],
    draw: Callable[..., np.ndarray],
) -> np.ndarray:
    """Each row from a cluster that is picked by these probabilities."""
    edges = np.cumsum(probabilities, -1)
    picked = (rng.random((*edges.shape[:-1], 1)) * edges[..., -1:] >= edges[..., :-1]).sum(-1)
    first, *others = op.components(parameters)
    result = draw(*first)
    for k, own in enumerate(others, 1):
        result = np.where((picked == k)[..., None], draw(*own), result)
    return result


@rules.draw.register
def _draw(
    op: MixtureRV,
    rng: np.random.Generator,
    size: Size,
    weights: np.ndarray,
    *parameters: np.ndarray,
    present: np.ndarray | None = None,
) -> np.ndarray:
    def draw(*own: np.ndarray) -> np.ndarray:
        return rules.draw(op.inner, rng, size, *own, present=present)

    weights = np.broadcast_to(weights, (*size, op.n_clusters))
    return _from_clusters(op, rng, weights, parameters, draw)


@rules.draw_unseen.register
def _draw_unseen(
    op: MixtureRV, rng: np.random.Generator, rows: Observed, memberships: Any, *given: np.ndarray
) -> np.ndarray:
    def draw(*own: np.ndarray) -> np.ndarray:
        return rules.draw_unseen(op.inner, rng, rows, np.ones_like(memberships[..., :1]), *own)

    return _from_clusters(op, rng, memberships, given[1:], draw)


def _averaged(rule: Any, op: MixtureRV, weights: np.ndarray, *given: Any, **options: Any) -> Any:
    each = enumerate(op.components(given))
    return sum(weights[..., k, None] * rule(op.inner, *own, **options) for k, own in each)


@rules.mean.register
def _mean(op: MixtureRV, *given: np.ndarray, presence: np.ndarray | None = None) -> np.ndarray:
    return _averaged(rules.mean, op, *given, presence=presence)


@rules.gamma_shapes.register
def _gamma_shapes(op: MixtureRV, *given: np.ndarray) -> np.ndarray:
    return _averaged(rules.gamma_shapes, op, *given)


@rules.cluster_labels.register
def _labels(op: MixtureRV, parts: Sequence[str]) -> list[str]:
    return numbered(op.n_clusters)


def numbered(n_clusters: int) -> list[str]:
    return [str(k + 1) for k in range(n_clusters)]


@rules.cluster_weights.register
def _weights(op: MixtureRV, weights: np.ndarray, *_: np.ndarray) -> np.ndarray:
    return weights


@rules.cluster_means.register
def _cluster_means(op: MixtureRV, weights: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
    means = [rules.mean(op.inner, *own) for own in op.components(parameters)]
    return np.stack(np.broadcast_arrays(*means), -2)


@rules.properties.register
def _properties(op: MixtureRV, parts: Sequence[str], n: int | None, *given: np.ndarray) -> Any:
    components = dict(zip(numbered(op.n_clusters), op.components(given[1:]), strict=True))
    return rules.mixture_properties(op.inner, parts, n, given[0], components)
