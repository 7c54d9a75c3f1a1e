"""The logistic normal distribution (Aitchison and Shen, 1980)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob

from pymc_simplex.distributions import base, symbolic
from pymc_simplex.numerics.normal_algebra import log_ratios, with_reference
from pymc_simplex.numerics.normal_points import closed, draw_logs
from pymc_simplex.numerics.tape import Array

_CONDITIONS = "mu finite, cov symmetric and positive definite"


class _LogisticNormalRV(base.ExactRV):
    name = "logistic_normal"
    extended_signature = "[rng],[size],(r),(r,r)->[rng],(d)"
    _print_name = ("LogisticNormal", r"\operatorname{LogisticNormal}")

    @staticmethod
    def sample(rng: np.random.Generator, size: tuple[int, ...], mu: Array, cov: Array) -> Array:
        try:
            root = np.linalg.cholesky(cov)
        except np.linalg.LinAlgError:
            root = np.full(cov.shape, np.nan)
        if not (np.isfinite(mu).all() and np.isfinite(root).all() and base.is_symmetric(cov).all()):
            raise ValueError(f"Cannot draw: the parameters need {_CONDITIONS}.")
        return closed(draw_logs(rng, mu, root, size))

    @staticmethod
    def core_shape(*parameters: Array) -> tuple[Array, ...]:
        return (base.length_of(parameters[0]) + 1,)


@_logprob.register(_LogisticNormalRV)
def _logp(op: Any, values: Any, rng: Any, size: Any, mu: Array, cov: Array, **_: Any) -> Array:
    (value,) = values
    logs = pt.log(pt.switch(value > 0, value, 1.0))
    root, definite = base.checked_root(cov, base.length_of(mu))
    white = symbolic.solve_lower(root, log_ratios(logs) - mu)
    terms = (white**2 + np.log(2 * np.pi)) / 2 + pt.log(root.diagonal(axis1=-2, axis2=-1))
    inside = base.on_simplex(value) & pt.all(value > 0, axis=-1)
    logp = pt.switch(inside, -terms.sum(-1) - logs.sum(-1), -np.inf)
    return check_parameters(
        logp, pt.abs(mu) < np.inf, definite, base.is_symmetric(cov), msg=_CONDITIONS
    )


@_support_point.register(_LogisticNormalRV)
def _centre(op: Any, rv: Array, rng: Any, size: Any, mu: Array, cov: Array) -> Array:
    return base.for_each_draw(symbolic.softmax(with_reference(symbolic, mu)), rv)


class LogisticNormal(SimplexContinuous):
    """Proportions whose log-ratios against the last part are multivariate normal.

    With ``v = log(x[:-1] / x[-1])``, the density is ``Normal(v; mu, cov) / prod(x)``. Like
    ``pm.Dirichlet``'s, it is a density of the first D - 1 parts. It is zero where a part is.

    Parameters
    ----------
    mu : array_like, shape (..., D - 1)
        The mean of the log-ratios.
    cov : array_like, shape (..., D - 1, D - 1)
        Their covariance: symmetric and positive definite.

    References
    ----------
    Aitchison, J. (1981). A new approach to null correlations of proportions. *Mathematical
    Geology* 13, 175-189.

    Examples
    --------
    >>> x = pms.LogisticNormal.dist(mu=[0.0, 1.0], cov=[[1.0, 0.5], [0.5, 2.0]], size=10)
    >>> x.type.shape
    (10, 3)
    """

    rv_type = _LogisticNormalRV
    rv_op = _LogisticNormalRV.rv_op

    @classmethod
    def dist(cls, mu: Any, cov: Any, **kwargs: Any) -> Array:
        mu, cov = base.as_mean_and_covariance(mu, cov)
        return super().dist([mu, cov], **kwargs)
