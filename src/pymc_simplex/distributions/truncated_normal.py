"""A normal distribution cut to the simplex: the hybrid distribution with no powers."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob

from pymc_simplex.distributions import base, symbolic
from pymc_simplex.distributions.hybrid import log_density_without_powers, main_mode
from pymc_simplex.numerics import hybrid_draws
from pymc_simplex.numerics.hybrid_density import require_few_parts
from pymc_simplex.numerics.tape import Array

_CONDITIONS = "mu finite, cov symmetric and positive definite"


class _TruncatedNormalRV(base.ExactRV):
    name = "simplex_truncated_normal"
    extended_signature = "[rng],[size],(r),(r,r)->[rng],(d)"
    _print_name = ("SimplexTruncatedNormal", r"\operatorname{SimplexTruncatedNormal}")

    @staticmethod
    def sample(rng: np.random.Generator, size: tuple[int, ...], mu: Array, cov: Array) -> Array:
        finite = np.isfinite(mu).all() and np.isfinite(cov).all()
        if not (finite and base.is_symmetric(cov).all() and np.linalg.eigvalsh(cov).min() > 0):
            raise ValueError(f"Cannot draw: the parameters need {_CONDITIONS}.")
        precision = np.linalg.inv(cov)
        b = (precision @ mu[..., None])[..., 0]
        return hybrid_draws.draw(rng, precision / -2, b, np.zeros(mu.shape[-1] + 1), size)

    @staticmethod
    def core_shape(*parameters: Array) -> tuple[Array, ...]:
        return (base.length_of(parameters[0]) + 1,)


def _as_hybrid(mu: Array, cov: Array) -> tuple[tuple[Array, Array, Array], Array]:
    """A, b and beta, and whether ``cov`` is positive definite."""
    root, definite = base.checked_root(cov, base.length_of(mu))
    identity = pt.eye(base.length_of(mu))
    columns = symbolic.solve_lower(root[..., None, :, :], identity)
    precision = symbolic.dot(columns[..., :, None, :], columns[..., None, :, :])
    b = symbolic.dot(precision, mu[..., None, :])
    return (precision / -2, b, pt.zeros(base.length_of(mu) + 1)), definite


@_logprob.register(_TruncatedNormalRV)
def _logp(op: Any, values: Any, rng: Any, size: Any, mu: Array, cov: Array, **_: Any) -> Array:
    hybrid, definite = _as_hybrid(mu, cov)
    logp = log_density_without_powers(values[0], *hybrid)
    conditions = pt.abs(mu) < np.inf, definite, base.is_symmetric(cov)
    return check_parameters(logp, *conditions, msg=_CONDITIONS)


@_support_point.register(_TruncatedNormalRV)
def _centre(op: Any, rv: Array, rng: Any, size: Any, mu: Array, cov: Array) -> Array:
    return base.for_each_draw(main_mode(*_as_hybrid(mu, cov)[0]), rv)


class SimplexTruncatedNormal(SimplexContinuous):
    """A multivariate normal distribution of the first D - 1 parts, cut to the simplex.

    ``f(u) = Normal(u[:-1]; mu, cov) / P(simplex)`` (Scealy and Wood, 2023, section 2.1.1). It is
    ``Hybrid`` with ``A = -inv(cov) / 2``, ``b = inv(cov) @ mu`` and ``beta = 0``, and has the same
    accuracy and limits. Its density is positive where a part is zero.

    Parameters
    ----------
    mu : (..., D - 1)
        The mean before the cut. It may lie outside the simplex.
    cov : (..., D - 1, D - 1)
        The covariance before the cut: symmetric and positive definite.

    Examples
    --------
    >>> x = pms.SimplexTruncatedNormal.dist(mu=[0.0, 0.3], cov=0.01 * np.eye(2), size=10)
    >>> x.type.shape
    (10, 3)
    """

    rv_type = _TruncatedNormalRV
    rv_op = _TruncatedNormalRV.rv_op

    @classmethod
    def dist(cls, mu: Any, cov: Any, **kwargs: Any) -> Array:
        mu, cov = base.as_mean_and_covariance(mu, cov)
        size = base.length_of(mu)
        if isinstance(size, int):
            require_few_parts(size + 1)
        return super().dist([mu, cov], **kwargs)
