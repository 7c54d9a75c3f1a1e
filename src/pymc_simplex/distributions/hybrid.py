"""The hybrid distribution, for proportions and for counts (Scealy and Wood, 2023)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob

from pymc_simplex.distributions import base
from pymc_simplex.distributions.numpy_op import NumpyOp, batch_of, differentiable
from pymc_simplex.numerics import hybrid_draws
from pymc_simplex.numerics.hybrid_density import Density, require_few_parts
from pymc_simplex.numerics.hybrid_normaliser import log_normaliser
from pymc_simplex.numerics.tape import Array

_CONDITIONS = "A symmetric and finite, b finite, beta > -1"
_CORE_NDIMS = (2, 1, 1)


def _conditions(A: Array, b: Array, beta: Array) -> list[Array]:
    symmetric = abs(A - A.mT) <= 1e-8 * (abs(A) + 1)
    return [symmetric, abs(b) < np.inf, (beta > -1) & (beta < np.inf)]


def _sample(rng: np.random.Generator, size: tuple[int, ...], *given: np.ndarray) -> np.ndarray:
    *n, A, b, beta = given
    if not np.isfinite(A).all() or not all(map(np.all, _conditions(A, b, beta))):
        raise ValueError(f"Cannot draw: the parameters need {_CONDITIONS}.")
    proportions = hybrid_draws.draw(rng, A, b, beta, size)
    return rng.multinomial(np.broadcast_to(n[0], size), proportions) if n else proportions


class _HybridRV(base.ExactRV):
    name = "hybrid"
    extended_signature = "[rng],[size],(r,r),(r),(d)->[rng],(d)"
    _print_name = ("Hybrid", r"\operatorname{Hybrid}")
    sample = staticmethod(_sample)

    @staticmethod
    def core_shape(*parameters: Array) -> tuple[Array, ...]:
        return (base.length_of(parameters[-1]),)


class _WithoutPowersRV(_HybridRV):
    name = "hybrid_without_powers"


class _HybridMultinomialRV(_HybridRV):
    name = "hybrid_multinomial"
    extended_signature = "[rng],[size],(),(r,r),(r),(d)->[rng],(d)"
    _print_name = ("HybridMultinomial", r"\operatorname{HybridMultinomial}")
    value_dtype = "int64"


def _log_c(A: Array, b: Array, beta: Array) -> Array:
    return differentiable(log_normaliser, [A, b, beta], _CORE_NDIMS)


def log_density_without_powers(value: Array, A: Array, b: Array, beta: Array) -> Array:
    v = value[..., :-1]
    exponent = pt.sum(v * (pt.sum(A * v[..., None, :], axis=-1) + b), axis=-1)
    return pt.switch(base.on_simplex(value), exponent - _log_c(A, b, beta), -np.inf)


@_logprob.register(_HybridRV)
def _density(op: Any, values: Any, rng: Any, size: Any, *given: Array, **_: Any) -> Array:
    (value,), beta = values, given[-1]
    logp = log_density_without_powers(value, *given)
    if not isinstance(op, _WithoutPowersRV):
        # As in pm.Dirichlet, a zero part has a positive density only if its power is zero.
        powers = pt.sum(beta * pt.log(pt.switch(value > 0, value, 1.0)), axis=-1)
        logp = pt.switch(pt.any((value <= 0) & pt.neq(beta, 0), axis=-1), -np.inf, logp + powers)
    return check_parameters(logp, *_conditions(*given), msg=_CONDITIONS)


@_logprob.register(_HybridMultinomialRV)
def _mass(op: Any, values: Any, rng: Any, size: Any, n: Array, *given: Array, **_: Any) -> Array:
    (value,), (A, b, beta) = values, given
    counts = pt.maximum(value, 0).astype("float64")
    arrangements = pt.gammaln(counts.sum(-1) + 1) - pt.gammaln(counts + 1).sum(-1)
    logp = arrangements + _log_c(A, b, beta + counts) - _log_c(A, b, beta)
    logp = pt.switch(base.are_counts(value, n), logp, -np.inf)
    return check_parameters(logp, *_conditions(*given), n >= 0, msg=f"{_CONDITIONS}, n >= 0")


def _main_modes(A: np.ndarray, b: np.ndarray, beta: np.ndarray) -> np.ndarray:
    modes = np.full(beta.shape, 1 / beta.shape[-1])
    for at in np.ndindex(beta.shape[:-1]):
        if np.isfinite(A[at]).all() and all(map(np.all, _conditions(A[at], b[at], beta[at]))):
            modes[at] = Density(A[at], b[at], beta[at]).modes()[0].point
    return modes


def main_mode(*given: Array) -> Array:
    """The heaviest mode of the log-ratios, which always lies inside the simplex."""
    batch = batch_of(given, _CORE_NDIMS)
    full = [x + pt.shape_padright(batch, ndim) for x, ndim in zip(given, _CORE_NDIMS, strict=True)]
    return NumpyOp(_main_modes, [("float64", batch.ndim + 1)])(*full)


@_support_point.register(_HybridRV)
def _centre(op: Any, rv: Array, rng: Any, size: Any, *given: Array) -> Array:
    *n, A, b, beta = given
    mode = main_mode(A, b, beta)
    return base.for_each_draw(base.rounded_counts(n[0], mode) if n else mode, rv)


def _checked(A: Any, b: Any, beta: Any) -> list[Array]:
    A, b, beta = base.as_floats(A, b, beta)
    base.require_shape("beta", beta, (None,), "a power for each part")
    n_parts = base.length_of(beta)
    if isinstance(n_parts, int):
        if n_parts < 2:
            raise ValueError("beta must hold a power for each of at least two parts.")
        require_few_parts(n_parts)
    size = n_parts - 1
    base.require_shape("A", A, (size, size), "a row and a column for each part but the last")
    base.require_shape("b", b, (size,), "a value for each part but the last")
    return [A, b, beta]


class Hybrid(SimplexContinuous):
    """A Dirichlet shape near the simplex's faces, with pairwise interactions like a normal's.

    ``f(u) = prod(u ** beta) * exp(v'Av + b'v) / c(A, b, beta)``, where ``v = u[:-1]``. The
    normaliser is integrated afresh for each set of parameters, for up to 12 parts. Its logarithm is
    held to 1e-5 for two or three parts and to 2e-3 for more, or else a ``FitWarning`` says so.

    Parameters
    ----------
    A : (..., D - 1, D - 1)
        Symmetric. It need not be negative definite.
    b : (..., D - 1)
        The linear term.
    beta : (..., D)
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
    def dist(cls, A: Any, b: Any, beta: Any, **kwargs: Any) -> Array:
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
    n : (...)
        The total count.
    A, b, beta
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
    def dist(cls, n: Any, A: Any, b: Any, beta: Any, **kwargs: Any) -> Array:
        return super().dist([base.as_totals(n), *_checked(A, b, beta)], **kwargs)
