"""The hybrid distribution, for proportions and for counts (Scealy and Wood, 2023)."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorLike
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.backend.numpy_op import NumpyOp, batch_of, differentiable
from pymc_simplex.distributions import base, rules
from pymc_simplex.distributions.approximation import Proposals
from pymc_simplex.distributions.rules import Examples, Observed
from pymc_simplex.errors import DataError
from pymc_simplex.families.hybrid.likelihoods.anchored import AnchoredRule
from pymc_simplex.families.hybrid.likelihoods.conditional import ConditionalLikelihood
from pymc_simplex.families.hybrid.likelihoods.parameters import Natural, conditions, natural_of
from pymc_simplex.families.hybrid.numerics import draws as hybrid_draws
from pymc_simplex.families.hybrid.numerics.density import (
    MAX_CHAIN_PARTS,
    Density,
    require_few_parts,
)
from pymc_simplex.families.hybrid.numerics.normaliser import log_normaliser
from pymc_simplex.families.hybrid.properties import HybridProperties, mean_proportions
from pymc_simplex.families.hybrid.starts import default_normal_prior, near_mode
from pymc_simplex.tables.table import Table

_CONDITIONS = "A symmetric and finite, b finite, beta > -1"
_CORE_NDIMS = (2, 1, 1)


def _sample(rng: np.random.Generator, size: tuple[int, ...], *given: np.ndarray) -> np.ndarray:
    *n, A, b, beta = given
    if not np.isfinite(A).all() or not all(map(np.all, conditions(A, b, beta))):
        raise ValueError(f"Cannot draw: the parameters need {_CONDITIONS}.")
    proportions = hybrid_draws.draw(rng, A, b, beta, size)
    return rng.multinomial(np.broadcast_to(n[0], size), proportions) if n else proportions


class NormalisedRV(base.ExactRV):
    """A hybrid density in any parametrisation, with the hints that a user's model needs."""

    to_natural: ClassVar[Natural]
    drops_powers = False

    def natural(self, n_parts: int, *parameters: np.ndarray) -> np.ndarray:
        return computed(lambda *each: type(self).to_natural(n_parts, *each)[0], *parameters)


@rules.mean.register
def _mean(op: NormalisedRV, *parameters: np.ndarray, presence: None = None) -> np.ndarray:
    n_parts = parameters[-2].shape[-1] + 1  # That is b, or the truncated normal's mu.
    return mean_proportions(op.natural(n_parts, *parameters), n_parts)


@rules.properties.register
def _properties(
    op: NormalisedRV, parts: Sequence[str], n: int | None, *parameters: np.ndarray
) -> HybridProperties:
    return HybridProperties(op.natural(len(parts), *parameters), tuple(parts), n)


@rules.approximation.register
def _anchored_rule(op: NormalisedRV, table: Table, examples: Examples) -> AnchoredRule | None:
    natural = op.natural(table.n_parts, *examples())
    fixed = np.where(np.ptp(natural, axis=0) == 0, natural[0], np.nan)
    zeros = (table.values == 0).any(0) & (table.kind != "counts" and not op.drops_powers)
    if fixed.size != fixed.shape[-1] or not np.isnan(fixed).any():
        return None  # Each row has a normaliser of its own, or the one normaliser is constant.
    fixed = fixed.ravel()
    if (fixed[-table.n_parts :][zeros] != 0).any():
        raise DataError(
            "A proportion of zero has no hybrid density unless its beta is fixed at zero. "
            "Replace the zeros, or use pms.models.hybrid with beta=, which allows for them."
        )
    precision = default_normal_prior(table, fixed)[1] ** -2.0
    return AnchoredRule(table, type(op).to_natural, fixed, precision, op.drops_powers)


@rules.proposals.register
def _proposals(
    op: NormalisedRV, table: Table, rng: np.random.Generator, count: int, examples: Examples
) -> Proposals | None:
    """The likelihood is log-concave in the natural parameters, so one point is enough."""
    rule = _anchored_rule(op, table, examples)
    if rule is None:
        return None
    natural, curvature = near_mode(table, rule.fixed, default_normal_prior(table, rule.fixed))
    scale = np.sqrt(curvature.diagonal())
    values, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    whitening = (axes * np.sqrt(values.clip(1e-13))).T * scale

    def features(*parameters: Tensor) -> Tensor:
        estimated = rule.to_natural(table.n_parts, *parameters)[0].ravel()[rule.free]
        return pt.dot(whitening, estimated)

    return Proposals(features, (whitening @ natural[rule.free])[None])


class _HybridRV(NormalisedRV):
    to_natural = staticmethod(natural_of)
    name = "hybrid"
    extended_signature = "[rng],[size],(r,r),(r),(d)->[rng],(d)"
    _print_name = ("Hybrid", r"\operatorname{Hybrid}")
    sample = staticmethod(_sample)

    @staticmethod
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        return (base.length_of(parameters[-1]),)


class _WithoutPowersRV(_HybridRV):
    name = "hybrid_without_powers"
    drops_powers = True


class _HybridMultinomialRV(_HybridRV):
    name = "hybrid_multinomial"
    extended_signature = "[rng],[size],(),(r,r),(r),(d)->[rng],(d)"
    _print_name = ("HybridMultinomial", r"\operatorname{HybridMultinomial}")
    value_dtype = "int64"


@rules.draw_unseen.register
def _latent_proportions(
    op: _HybridMultinomialRV, rng: np.random.Generator, rows: Observed, _: Any, *given: np.ndarray
) -> np.ndarray:
    A, b, beta = given[1:]
    return hybrid_draws.draw(rng, A, b, beta + rows.values, (len(b), len(rows.values)))


def _log_c(A: Tensor, b: Tensor, beta: Tensor) -> Tensor:
    return differentiable(log_normaliser, [A, b, beta], _CORE_NDIMS)


def log_density_without_powers(value: Tensor, A: Tensor, b: Tensor, beta: Tensor) -> Tensor:
    v = value[..., :-1]
    exponent = pt.sum(v * (pt.sum(A * v[..., None, :], axis=-1) + b), axis=-1)
    return pt.switch(base.on_simplex(value), exponent - _log_c(A, b, beta), -np.inf)


@_logprob.register(_HybridRV)
def _density(op: Any, values: Any, rng: Any, size: Any, *given: Tensor, **_: Any) -> Tensor:
    (value,) = values
    beta = given[-1]
    logp = log_density_without_powers(value, *given)
    if not op.drops_powers:
        # As in pm.Dirichlet, a zero part has a positive density only if its power is zero.
        powers = pt.sum(beta * pt.log(pt.switch(value > 0, value, 1.0)), axis=-1)
        logp = pt.switch(pt.any((value <= 0) & pt.neq(beta, 0), axis=-1), -np.inf, logp + powers)
    return check_parameters(logp, *conditions(*given), msg=_CONDITIONS)


@_logprob.register(_HybridMultinomialRV)
def _mass(op: Any, values: Any, rng: Any, size: Any, n: Tensor, *given: Tensor, **_: Any) -> Tensor:
    (value,) = values
    A, b, beta = given
    counts = pt.maximum(value, 0).astype("float64")
    arrangements = pt.gammaln(counts.sum(-1) + 1) - pt.gammaln(counts + 1).sum(-1)
    logp = arrangements + _log_c(A, b, beta + counts) - _log_c(A, b, beta)
    logp = pt.switch(base.are_counts(value, n), logp, -np.inf)
    return check_parameters(logp, *conditions(*given), n >= 0, msg=f"{_CONDITIONS}, n >= 0")


class _ConditionalRV(_HybridRV):
    """It is drawn as the hybrid is, and its log-density is a calibrated conditional one."""

    name = "conditional_hybrid"
    likelihood: ClassVar[ConditionalLikelihood]


@_logprob.register(_ConditionalRV)
def _conditional(op: Any, values: Any, rng: Any, size: Any, *given: Tensor, **_: Any) -> Tensor:
    natural, required = natural_of(op.likelihood.table.n_parts, *given)
    return check_parameters(op.likelihood.terms(values[0], natural), *required, msg=_CONDITIONS)


@rules.approximation.register
def _own_likelihood(op: _ConditionalRV, table: Table, examples: Examples) -> ConditionalLikelihood:
    return op.likelihood


@rules.proposals.register
def _no_proposals(op: _ConditionalRV, *_: Any) -> None:
    return None


def with_conditional_logp(likelihood: ConditionalLikelihood, *parameters: Any) -> Tensor:
    # PyMC makes an operation anew from its class, so the class must hold the likelihood.
    own: Any = type("_ConditionalRV", (_ConditionalRV,), {"likelihood": likelihood})
    return own.rv_op(*_checked(*parameters))


def _main_modes(A: np.ndarray, b: np.ndarray, beta: np.ndarray) -> np.ndarray:
    modes = np.full(beta.shape, 1 / beta.shape[-1])
    for at in np.ndindex(beta.shape[:-1]):
        if np.isfinite(A[at]).all() and all(map(np.all, conditions(A[at], b[at], beta[at]))):
            modes[at] = Density(A[at], b[at], beta[at]).modes()[0].point
    return modes


def main_mode(*given: Tensor) -> Tensor:
    """The heaviest mode of the log-ratios, which always lies inside the simplex."""
    batch = batch_of(given, _CORE_NDIMS)
    full = [x + pt.shape_padright(batch, ndim) for x, ndim in zip(given, _CORE_NDIMS, strict=True)]
    return NumpyOp(_main_modes, [("float64", batch.ndim + 1)])(*full)


@_support_point.register(_HybridRV)
def _centre(op: Any, rv: Tensor, rng: Any, size: Any, *given: Tensor) -> Tensor:
    *n, A, b, beta = given
    mode = main_mode(A, b, beta)
    return base.for_each_draw(base.rounded_counts(n[0], mode) if n else mode, rv)


def _checked(A: Any, b: Any, beta: Any) -> list[Tensor]:
    A, b, beta = base.as_floats(A, b, beta)
    base.require_shape("beta", beta, (None,), "a power for each part")
    n_parts = base.length_of(beta)
    if isinstance(n_parts, int):
        if n_parts < 2:
            raise ValueError("beta must hold a power for each of at least two parts.")
        if n_parts > MAX_CHAIN_PARTS:
            raise ValueError(f"The hybrid model takes at most {MAX_CHAIN_PARTS} parts. Pool some.")
    size = n_parts - 1
    base.require_shape("A", A, (size, size), "a row and a column for each part but the last")
    base.require_shape("b", b, (size,), "a value for each part but the last")
    return [A, b, beta]


class Hybrid(SimplexContinuous):
    """A Dirichlet shape near the simplex's faces, with pairwise interactions like a normal's.

    ``f(u) = prod(u ** beta) * exp(v'Av + b'v) / c(A, b, beta)``, where ``v = u[:-1]``. The
    normaliser is integrated afresh for each set of parameters, for up to 12 parts. Its logarithm is
    held to 1e-5 for two or three parts and to 2e-3 for more, or else a ``FitWarning`` says so. With
    13 to 50 parts there is no ``logp``, and draws come from Markov chains.

    Parameters
    ----------
    A : array_like, shape (..., D - 1, D - 1)
        Symmetric. It need not be negative definite.
    b : array_like, shape (..., D - 1)
        The linear term.
    beta : array_like, shape (..., D)
        The powers, each above -1. With ``A = 0`` and ``b = 0`` this is Dirichlet(beta + 1).

    References
    ----------
    Scealy, J. L. and Wood, A. T. A. (2023). Score matching for compositional distributions.
    *Journal of the American Statistical Association* 118, 1811-1823, equation 2.

    Examples
    --------
    >>> x = pms.Hybrid.dist(A=[[-26.4, 6.0], [6.0, -35.9]], b=[0, 0], beta=[-0.5, 0, 0], size=10)
    >>> x.type.shape
    (10, 3)
    """

    rv_type = _HybridRV
    rv_op = _HybridRV.rv_op

    @classmethod
    def dist(cls, A: TensorLike, b: TensorLike, beta: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist(_checked(A, b, beta), **kwargs)


class HybridWithoutPowers(Hybrid):
    """For data with zeros under a fixed beta: the density less its factor ``prod(u ** beta)``."""

    rv_type = _WithoutPowersRV
    rv_op = _WithoutPowersRV.rv_op


class HybridMultinomial(Discrete):
    """Multinomial counts whose proportions follow the ``Hybrid`` distribution.

    ``P(x) = n! / prod(x!) * c(A, b, beta + x) / c(A, b, beta)`` (Scealy and Wood, 2023, section
    2.2). Each distinct row of counts costs an integral, as accurate as ``Hybrid``'s.

    Parameters
    ----------
    n : int or array_like of int, shape (...)
        The total count.
    A, b, beta : array_like
        As in ``Hybrid``.

    Examples
    --------
    >>> x = pms.HybridMultinomial.dist(n=[50, 80], A=[[-20.0]], b=[4.0], beta=[-0.5, 0])
    >>> x.type.shape
    (2, 2)
    """

    rv_type = _HybridMultinomialRV
    rv_op = _HybridMultinomialRV.rv_op

    @classmethod
    def dist(
        cls, n: TensorLike, A: TensorLike, b: TensorLike, beta: TensorLike, **kwargs: Any
    ) -> Tensor:
        A, b, beta = _checked(A, b, beta)
        require_few_parts(beta.type.shape[-1] or 0)
        return super().dist([base.as_totals(n), A, b, beta], **kwargs)
