"""The scaled Dirichlet, for proportions and for counts."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorLike
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import base
from pymc_simplex.distributions.gammas import dirichlet_draws
from pymc_simplex.families.scaled.density import log_density, log_mass

_CONDITIONS = "alpha > 0, scale > 0"


class ScaledRV(base.ExactRV):
    name = "scaled_dirichlet"
    extended_signature = "[rng],[size],(d),(d)->[rng],(d)"
    _print_name = ("ScaledDirichlet", r"\operatorname{ScaledDirichlet}")

    @staticmethod
    def sample(
        rng: np.random.Generator, size: tuple[int, ...], *given: np.ndarray, present: Any = None
    ) -> np.ndarray:
        *n, alpha, scale = given
        if not (np.all(alpha >= 0) and np.all(scale > 0)):
            raise ValueError(f"Cannot draw: the parameters need {_CONDITIONS}.")
        shapes = np.broadcast_to(alpha, (*size, alpha.shape[-1]))
        proportions = dirichlet_draws(rng, shapes, present, scale)
        return rng.multinomial(np.broadcast_to(n[0], size), proportions) if n else proportions

    @staticmethod
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        return (base.length_of(parameters[-2]),)


class _ScaledDirichletMultinomialRV(ScaledRV):
    name = "scaled_dirichlet_multinomial"
    extended_signature = "[rng],[size],(),(d),(d)->[rng],(d)"
    _print_name = ("ScaledDM", r"\operatorname{ScaledDM}")
    value_dtype = "int64"


@_logprob.register(ScaledRV)
def _logp(op: Any, values: Any, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    (value,), (*n, alpha, scale) = values, parameters
    # A regression's shapes are exponentials, so testing their logarithms costs nothing.
    conditions = [pt.log(each).sum() > -np.inf for each in (alpha, scale)]
    if n:
        logp = log_mass(value, *parameters)
        return check_parameters(logp, *conditions, n[0] >= 0, msg=f"{_CONDITIONS}, n >= 0")
    # As in pm.Dirichlet, a zero part has a positive density only if its shape is one.
    inside = base.on_simplex(value) & pt.all((value > 0) | pt.eq(alpha, 1), axis=-1)
    logp = pt.switch(inside, log_density(value, alpha, scale), -np.inf)
    return check_parameters(logp, *conditions, msg=_CONDITIONS)


@_support_point.register(ScaledRV)
def _centre(op: Any, rv: Tensor, rng: Any, size: Any, *parameters: Tensor) -> Tensor:
    *n, alpha, scale = parameters
    shares = base.for_each_draw(alpha * scale / (alpha * scale).sum(-1, keepdims=True), rv)
    return base.rounded_counts(n[0], shares) if n else shares


def _checked(alpha: Any, scale: Any) -> list[Tensor]:
    alpha, scale = base.as_floats(alpha, scale)
    base.require_shape("alpha", alpha, (None,), "a value for each part")
    base.require_shape("scale", scale, (base.length_of(alpha),), "a value for each part")
    if alpha.type.shape[-1] == 1:
        raise ValueError("alpha must hold a value for each of at least two parts.")
    return [alpha, scale]


class ScaledDirichlet(SimplexContinuous):
    """The shares of independent amounts ``G[j] ~ Gamma(shape=alpha[j], scale=scale[j])``.

    The density is ``Gamma(sum(alpha)) prod(x ** (alpha - 1) / (scale ** alpha Gamma(alpha))) /
    sum(x / scale) ** sum(alpha)``. An amount has the mean ``alpha * scale`` and the coefficient of
    variation ``alpha ** -0.5``, so each part varies as much as it likes. Only the ratios of the
    scales matter, and equal scales give the Dirichlet.

    Parameters
    ----------
    alpha, scale : array_like, shape (..., D)
        The amounts' shapes and scales, all positive.

    References
    ----------
    It is the independent basis of Aitchison, J. (1981), A new approach to null correlations of
    proportions, *Mathematical Geology* 13, 175-189, with Gamma amounts.

    Examples
    --------
    >>> pms.ScaledDirichlet.dist(alpha=[50, 2, 8], scale=[0.1, 3, 1], size=10).type.shape
    (10, 3)
    """

    rv_type = ScaledRV
    rv_op = ScaledRV.rv_op

    @classmethod
    def dist(cls, alpha: TensorLike, scale: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist(_checked(alpha, scale), **kwargs)


class ScaledDirichletMultinomial(Discrete):
    """Multinomial counts of ``ScaledDirichlet`` proportions, which are integrated out.

    The probability of ``y`` is ``n`` times the integral over ``log(t)`` of the product of negative
    binomials with the shapes ``alpha`` and the means ``t * alpha * scale``. A trapezoid rule gives
    its logarithm to within 1e-6.

    Parameters
    ----------
    n : int or array_like of int, shape (...)
        Each row's total.
    alpha, scale : array_like, shape (..., D)
        As in ``ScaledDirichlet``. Equal scales give the Dirichlet-multinomial.

    Examples
    --------
    >>> x = pms.ScaledDirichletMultinomial.dist([20, 300], alpha=[50, 2, 8], scale=[0.1, 3, 1])
    >>> x.type.shape
    (2, 3)
    """

    rv_type = _ScaledDirichletMultinomialRV
    rv_op = _ScaledDirichletMultinomialRV.rv_op

    @classmethod
    def dist(cls, n: TensorLike, alpha: TensorLike, scale: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist([base.as_totals(n), *_checked(alpha, scale)], **kwargs)
