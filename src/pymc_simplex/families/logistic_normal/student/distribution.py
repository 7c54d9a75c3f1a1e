"""The logistic Student's t distribution (Katz and King, 1999)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorLike
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import base, functions, triangular
from pymc_simplex.families.logistic_normal.distribution import LogisticNormalRV
from pymc_simplex.families.logistic_normal.numerics.algebra import log_ratios, with_reference

_CONDITIONS = "nu > 0, mu finite, cov symmetric and positive definite"


class LogisticTRV(base.ExactRV):
    """Any last parameter is a factor that divides ``cov``."""

    name = "logistic_t"
    extended_signature = "[rng],[size],(),(r),(r,r)->[rng],(d)"
    _print_name = ("LogisticT", r"\operatorname{LogisticT}")

    @staticmethod
    def sample(rng: np.random.Generator, size: tuple[int, ...], *given: np.ndarray) -> np.ndarray:
        nu, mu, cov, *factor = given
        if not np.all(nu > 0):
            raise ValueError(f"Cannot draw: the parameters need {_CONDITIONS}.")
        return LogisticNormalRV.sample(rng, size, mu, cov, row_precisions(rng, size, nu, *factor))

    @staticmethod
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        return (base.length_of(parameters[1]) + 1,)


class _WithPrecisionFactorRV(LogisticTRV):
    name = "logistic_t_with_precision_factor"
    extended_signature = "[rng],[size],(),(r),(r,r),()->[rng],(d)"


def row_precisions(
    rng: np.random.Generator, size: tuple[int, ...], nu: np.ndarray, factor: Any = 1.0
) -> np.ndarray:
    """Given these, the rows are logistic normal."""
    return np.asarray(factor * rng.gamma(nu / 2, 2 / nu, size)).clip(1e-200)


def log_kernel(nu: Tensor, count: Any, squares: Tensor) -> Tensor:
    """The log-density of ``count`` standard t variables, whose squares have this sum."""
    half = (nu + count) / 2
    constant = pt.gammaln(half) - pt.gammaln(nu / 2) - pt.log(nu * np.pi) * count / 2
    return constant - half * pt.log1p(squares / nu)


@_logprob.register(LogisticTRV)
def _logp(op: Any, values: Any, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    (value,) = values
    nu, mu, cov, *factor = parameters
    logs = pt.log(pt.switch(value > 0, value, 1.0))
    n_ratios = base.length_of(mu)
    root, definite = base.checked_root(cov, n_ratios)
    white = triangular.solve_lower(root, log_ratios(logs) - mu)
    squares = functions.dot(white, white)
    log_volume = pt.log(root.diagonal(axis1=-2, axis2=-1)).sum(-1)
    if factor:
        squares = squares * factor[0]
        log_volume = log_volume - pt.log(factor[0]) * n_ratios / 2
    logp = log_kernel(nu, n_ratios, squares) - log_volume - logs.sum(-1)
    inside = base.on_simplex(value) & pt.all(value > 0, axis=-1)
    conditions = nu > 0, pt.abs(mu.sum()) < np.inf, definite, base.is_symmetric(cov)
    return check_parameters(pt.switch(inside, logp, -np.inf), *conditions, msg=_CONDITIONS)


@_support_point.register(LogisticTRV)
def _centre(op: Any, rv: Tensor, rng: Any, size: Any, nu: Tensor, mu: Tensor, *_: Tensor) -> Tensor:
    return base.for_each_draw(functions.softmax(with_reference(mu)), rv)


class LogisticT(SimplexContinuous):
    """Proportions whose log-ratios against the last part are multivariate Student's t.

    With ``v = log(x[:-1] / x[-1])``, the density is ``MvStudentT(v; nu, mu, cov) / prod(x)``. Like
    ``pm.Dirichlet``'s, it is a density of the first D - 1 parts. It is zero where a part is.

    Parameters
    ----------
    nu : array_like, shape (...)
        The degrees of freedom. As they grow, this becomes ``LogisticNormal``.
    mu : array_like, shape (..., D - 1)
        The centre of the log-ratios.
    cov : array_like, shape (..., D - 1, D - 1)
        Their scale matrix: symmetric and positive definite. Their covariance is ``nu / (nu - 2)``
        times this.

    References
    ----------
    Katz, J. N. and King, G. (1999). A statistical model for multiparty electoral data. *American
    Political Science Review* 93, 15-32.

    Examples
    --------
    >>> x = pms.LogisticT.dist(nu=4, mu=[0.0, 1.0], cov=[[1.0, 0.5], [0.5, 2.0]], size=10)
    >>> x.type.shape
    (10, 3)
    """

    rv_type = LogisticTRV
    rv_op = LogisticTRV.rv_op

    @classmethod
    def dist(cls, nu: TensorLike, mu: TensorLike, cov: TensorLike, **kwargs: Any) -> Tensor:
        nu = pt.as_tensor(nu).astype("float64")
        return super().dist([nu, *base.as_mean_and_covariance(mu, cov)], **kwargs)


class WithPrecisionFactor(SimplexContinuous):
    """The same with the scale matrix ``cov / factor``: one factorisation for all rows."""

    rv_type = _WithPrecisionFactorRV
    rv_op = _WithPrecisionFactorRV.rv_op

    @classmethod
    def dist(
        cls, nu: TensorLike, mu: TensorLike, cov: TensorLike, factor: TensorLike, **kwargs: Any
    ) -> Tensor:
        return super().dist([nu, *base.as_mean_and_covariance(mu, cov), factor], **kwargs)
