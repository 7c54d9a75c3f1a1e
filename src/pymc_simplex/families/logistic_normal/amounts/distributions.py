"""The shares of independent lognormal amounts, as proportions and as counts."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorLike
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex import registry
from pymc_simplex.backend.fused import fused
from pymc_simplex.backend.lowering import Lowering
from pymc_simplex.distributions import base, functions
from pymc_simplex.distributions.law import as_product
from pymc_simplex.families.logistic_normal.amounts.offsets import log_integrals
from pymc_simplex.families.logistic_normal.distribution import reduced_residuals
from pymc_simplex.families.logistic_normal.numerics.quadrature import closed

MAX_PARTS = registry.MOST_PARTS
_CONDITIONS = "mu finite, sigma > 0"
_TOO_MANY = f"For more than {MAX_PARTS:,} parts, the last axis of mu needs a static length."


class LognormalRV(base.ExactRV):
    name = "closed_lognormal"
    extended_signature = "[rng],[size],(d),(d)->[rng],(d)"
    _print_name = ("ClosedLognormal", r"\operatorname{ClosedLognormal}")

    @staticmethod
    def sample(
        rng: np.random.Generator, size: tuple[int, ...], *given: np.ndarray, present: Any = None
    ) -> np.ndarray:
        *n, mu, sigma = given
        if not (np.isfinite(mu).all() and np.all(sigma >= 0)):
            raise ValueError(f"Cannot draw: the parameters need {_CONDITIONS}.")
        proportions = closed(mu + sigma * rng.standard_normal((*size, mu.shape[-1])), present)
        return rng.multinomial(np.broadcast_to(n[0], size), proportions) if n else proportions

    @staticmethod
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        return (base.length_of(parameters[-2]),)


class LognormalMultinomialRV(LognormalRV):
    name = "lognormal_multinomial"
    extended_signature = "[rng],[size],(),(d),(d)->[rng],(d)"
    _print_name = ("LognormalMultinomial", r"\operatorname{LognormalMultinomial}")
    value_dtype = "int64"


def _squares_about_mean(residuals: Tensor, weights: Tensor) -> Tensor:
    centred = residuals - (functions.dot(residuals, weights) / weights.sum(-1))[..., None]
    return functions.dot(centred * centred, weights)


def _total_squares(lowering: Lowering, logs: Tensor, mu: Tensor, weights: Tensor) -> Any:
    residuals = reduced_residuals(lowering, logs, mu) if weights.ndim == 1 else None
    if residuals is None:
        return None
    return lowering.value(_squares_about_mean(residuals, weights).sum()), lowering.value(
        logs
    ).shape[:1]


@fused(total=_total_squares)
def _squares(logs: Tensor, mu: Tensor, weights: Tensor) -> Tensor:
    return _squares_about_mean(logs - mu, weights)


def log_density(
    value: Any, mu: Tensor, sigma: Tensor, measured: np.ndarray | None = None
) -> Tensor:
    """Of the subcomposition of the ``measured`` parts, or of all. The others are zero."""
    logs = pt.log(pt.switch(value > 0, value, 1.0))
    weights = 1 / (sigma * sigma)
    own = pt.log(sigma) + np.log(2 * np.pi) / 2
    if measured is not None:
        weights = weights * measured
        own = own * measured
    if product := as_product(mu):  # As one product, from which the backend takes statistics.
        mu = pt.dot(*product)
    of_offset = pt.log(2 * np.pi / weights.sum(-1))
    return (of_offset - _squares(logs, mu, weights)) / 2 - own.sum(-1) - logs.sum(-1)


def _log_mass(value: Tensor, n: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
    counts = pt.maximum(value, 0).astype("float64")
    constant = pt.log(pt.maximum(counts.sum(-1), 1)) - pt.gammaln(counts + 1).sum(-1)
    integrals = log_integrals(True, counts, mu, sigma, mu.type.shape[-1] or MAX_PARTS)
    return pt.switch(base.are_counts(value, n), constant + integrals, -np.inf)


@_logprob.register(LognormalRV)
def _logp(op: Any, values: Any, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    (value,) = values
    *n, mu, sigma = parameters
    conditions = [pt.abs(mu.sum()) < np.inf, sigma > 0]
    if n:
        logp = _log_mass(value, *parameters)
        return check_parameters(logp, *conditions, n[0] >= 0, msg=f"{_CONDITIONS}, n >= 0")
    inside = base.on_simplex(value) & pt.all(value > 0, axis=-1)
    logp = pt.switch(inside, log_density(value, mu, sigma), -np.inf)
    return check_parameters(logp, *conditions, msg=_CONDITIONS)


@_support_point.register(LognormalRV)
def _centre(op: Any, rv: Tensor, rng: Any, size: Any, *parameters: Tensor) -> Tensor:
    *n, mu, _ = parameters
    shares = base.for_each_draw(functions.softmax(mu), rv)
    return base.rounded_counts(n[0], shares) if n else shares


def _checked(mu: Any, sigma: Any) -> list[Tensor]:
    mu, sigma = base.as_floats(mu, sigma)
    base.require_shape("mu", mu, (None,), "a value for each part")
    base.require_shape("sigma", sigma, (base.length_of(mu),), "a value for each part")
    if mu.type.shape[-1] == 1:
        raise ValueError("mu must hold a value for each of at least two parts.")
    return [mu, sigma]


class ClosedLognormal(SimplexContinuous):
    """The shares of independent amounts, with ``log(G[j]) ~ Normal(mu[j], sigma[j])``.

    It is the logistic normal with the covariance ``diag(sigma[:-1] ** 2) + sigma[-1] ** 2``, at a
    cost that grows only in step with the number of parts. Only differences of ``mu`` matter.

    Parameters
    ----------
    mu, sigma : array_like, shape (..., D)
        The means and the standard deviations of the log amounts.

    References
    ----------
    It is the independent basis of Aitchison, J. (1981), A new approach to null correlations of
    proportions, *Mathematical Geology* 13, 175-189.

    Examples
    --------
    >>> pms.ClosedLognormal.dist(mu=[2, 0, -1], sigma=[0.2, 1.5, 1], size=10).type.shape
    (10, 3)
    """

    rv_type = LognormalRV
    rv_op = LognormalRV.rv_op

    @classmethod
    def dist(cls, mu: TensorLike, sigma: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist(_checked(mu, sigma), **kwargs)


class LognormalMultinomial(Discrete):
    """Multinomial counts of ``ClosedLognormal`` proportions, which are integrated out.

    The probability of ``y`` is ``n`` times the integral over ``t`` of the product of
    Poisson-lognormal probabilities with the log means ``t + mu``. Its logarithm is accurate to
    about 1e-4.

    Parameters
    ----------
    n : int or array_like of int, shape (...)
        Each row's total.
    mu, sigma : array_like, shape (..., D)
        As in ``ClosedLognormal``.

    Examples
    --------
    >>> pms.LognormalMultinomial.dist([20, 300], mu=[2, 0, -1], sigma=[0.2, 1.5, 1]).type.shape
    (2, 3)
    """

    rv_type = LognormalMultinomialRV
    rv_op = LognormalMultinomialRV.rv_op

    @classmethod
    def dist(cls, n: TensorLike, mu: TensorLike, sigma: TensorLike, **kwargs: Any) -> Tensor:
        mu, sigma = _checked(mu, sigma)
        if mu.type.shape[-1] is None:  # The kernel's working space needs a bound.
            mu = CheckAndRaise(ValueError, _TOO_MANY)(mu, mu.shape[-1] <= MAX_PARTS)
        return super().dist([base.as_totals(n), mu, sigma], **kwargs)
