"""A normal distribution cut to the simplex: the hybrid distribution with no powers."""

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
from pymc_simplex.families.hybrid.distributions import (
    NormalisedRV,
    log_density_without_powers,
    main_mode,
)
from pymc_simplex.families.hybrid.likelihoods.parameters import natural_of
from pymc_simplex.families.hybrid.numerics import draws as hybrid_draws
from pymc_simplex.families.hybrid.numerics.density import require_few_parts

_CONDITIONS = "mu finite, cov symmetric and positive definite"


def natural_of_normal(n_parts: int, mu: Tensor, cov: Tensor) -> tuple[Tensor, list[Tensor]]:
    hybrid, definite = _as_hybrid(mu, cov)
    return natural_of(n_parts, *hybrid)[0], [pt.abs(mu) < np.inf, definite, base.is_symmetric(cov)]


class _TruncatedNormalRV(NormalisedRV):
    to_natural = staticmethod(natural_of_normal)
    name = "simplex_truncated_normal"
    extended_signature = "[rng],[size],(r),(r,r)->[rng],(d)"
    _print_name = ("SimplexTruncatedNormal", r"\operatorname{SimplexTruncatedNormal}")

    @staticmethod
    def sample(
        rng: np.random.Generator, size: tuple[int, ...], mu: np.ndarray, cov: np.ndarray
    ) -> np.ndarray:
        finite = np.isfinite(mu).all() and np.isfinite(cov).all()
        if not (finite and base.is_symmetric(cov).all() and np.linalg.eigvalsh(cov).min() > 0):
            raise ValueError(f"Cannot draw: the parameters need {_CONDITIONS}.")
        precision = np.linalg.inv(cov)
        b = (precision @ mu[..., None])[..., 0]
        return hybrid_draws.draw(rng, precision / -2, b, np.zeros(mu.shape[-1] + 1), size)

    @staticmethod
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        return (base.length_of(parameters[0]) + 1,)


def _as_hybrid(mu: Tensor, cov: Tensor) -> tuple[tuple[Tensor, Tensor, Tensor], Tensor]:
    """A, b and beta, and whether ``cov`` is positive definite."""
    root, definite = base.checked_root(cov, base.length_of(mu))
    identity = pt.eye(base.length_of(mu))
    columns = triangular.solve_lower(root[..., None, :, :], identity)
    precision = functions.dot(columns[..., :, None, :], columns[..., None, :, :])
    b = functions.dot(precision, mu[..., None, :])
    return (precision / -2, b, pt.zeros(base.length_of(mu) + 1)), definite


@_logprob.register(_TruncatedNormalRV)
def _logp(op: Any, values: Any, rng: Any, size: Any, mu: Tensor, cov: Tensor, **_: Any) -> Tensor:
    hybrid, definite = _as_hybrid(mu, cov)
    logp = log_density_without_powers(values[0], *hybrid)
    conditions = pt.abs(mu) < np.inf, definite, base.is_symmetric(cov)
    return check_parameters(logp, *conditions, msg=_CONDITIONS)


@_support_point.register(_TruncatedNormalRV)
def _centre(op: Any, rv: Tensor, rng: Any, size: Any, mu: Tensor, cov: Tensor) -> Tensor:
    return base.for_each_draw(main_mode(*_as_hybrid(mu, cov)[0]), rv)


class SimplexTruncatedNormal(SimplexContinuous):
    """A multivariate normal distribution of the first D - 1 parts, cut to the simplex.

    ``f(u) = Normal(u[:-1]; mu, cov) / P(simplex)`` (Scealy and Wood, 2023, section 2.1.1). It is
    ``Hybrid`` with ``A = -inv(cov) / 2``, ``b = inv(cov) @ mu`` and ``beta = 0``, and has the same
    accuracy and limits. Its density is positive where a part is zero.

    Parameters
    ----------
    mu : array_like, shape (..., D - 1)
        The mean before the cut. It may lie outside the simplex.
    cov : array_like, shape (..., D - 1, D - 1)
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
    def dist(cls, mu: TensorLike, cov: TensorLike, **kwargs: Any) -> Tensor:
        mu, cov = base.as_mean_and_covariance(mu, cov)
        size = base.length_of(mu)
        if isinstance(size, int):
            require_few_parts(size + 1)
        return super().dist([mu, cov], **kwargs)
