"""The logistic normal distribution (Aitchison and Shen, 1980)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorLike
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.math import Dot

from pymc_simplex.backend.fused import fused
from pymc_simplex.backend.lowering import Lowering
from pymc_simplex.backend.tape import Traced
from pymc_simplex.distributions import base, functions, triangular
from pymc_simplex.distributions.law import as_product
from pymc_simplex.families.logistic_normal.numerics.algebra import log_ratios, with_reference
from pymc_simplex.families.logistic_normal.numerics.quadrature import closed, draw_logs

_CONDITIONS = "mu finite, cov symmetric and positive definite"


class LogisticNormalRV(base.ExactRV):
    name = "logistic_normal"
    extended_signature = "[rng],[size],(r),(r,r)->[rng],(d)"
    _print_name = ("LogisticNormal", r"\operatorname{LogisticNormal}")

    @staticmethod
    def sample(
        rng: np.random.Generator, size: tuple[int, ...], *parameters: np.ndarray
    ) -> np.ndarray:
        mu, cov, *factor = parameters
        try:
            root = np.linalg.cholesky(cov)
        except np.linalg.LinAlgError:
            root = np.full(cov.shape, np.nan)
        if not (np.isfinite(mu).all() and np.isfinite(root).all() and base.is_symmetric(cov).all()):
            raise ValueError(f"Cannot draw: the parameters need {_CONDITIONS}.")
        root = root / np.sqrt(factor[0])[..., None, None] if factor else root
        return closed(draw_logs(rng, mu, root, size))

    @staticmethod
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        return (base.length_of(parameters[0]) + 1,)


class _WithPrecisionFactorRV(LogisticNormalRV):
    name = "logistic_normal_with_precision_factor"
    extended_signature = "[rng],[size],(r),(r,r),()->[rng],(d)"


def reduced_residuals(lowering: Lowering, rows: Tensor, mu: Tensor) -> Tensor | None:
    """A few rows with the same sums of squares and products as ``rows - mu``.

    Where the means are one vector, or a design times coefficients, QR decompositions leave some for
    the residuals and one for each term. So the cost does not grow with the table's rows.
    """
    data = lowering.value(rows)
    node = lowering.node_of(mu)
    if isinstance(data, Traced) or data.ndim != 2 or mu.ndim > 2:
        return None
    if node is not None and isinstance(node.op, Dot) and mu.ndim == 2 == node.inputs[0].ndim:
        design = lowering.value(node.inputs[0])
        coef = node.inputs[1]
    else:
        design = np.ones((len(data), 1))
        coef = pt.atleast_2d(mu)
    if isinstance(design, Traced) or design.shape != (len(data), lowering.value(coef).shape[0]):
        return None
    basis, triangle = np.linalg.qr(design)
    explained = basis.T @ data
    left = np.linalg.qr(data - basis @ explained, mode="r")
    return pt.concatenate([left, explained - pt.dot(triangle, coef)])


def _total_squares(lowering: Lowering, ratios: Tensor, mu: Tensor, root: Tensor) -> Any:
    residuals = reduced_residuals(lowering, ratios, mu) if root.ndim == 2 else None
    if residuals is None:
        return None
    white = triangular.solve_lower(root, residuals)
    return lowering.value(functions.dot(white, white).sum()), lowering.value(ratios).shape[:1]


@fused(total=_total_squares)
def _squared_distances(ratios: Tensor, mu: Tensor, root: Tensor) -> Tensor:
    white = triangular.solve_lower(root, ratios - mu)
    return functions.dot(white, white)


@_logprob.register(LogisticNormalRV)
def _logp(op: Any, values: Any, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    (value,) = values
    mu, cov, *factor = parameters
    logs = pt.log(pt.switch(value > 0, value, 1.0))
    n_ratios = base.length_of(mu)
    root, definite = base.checked_root(cov, n_ratios)
    if product := as_product(mu):  # As one product, from which the backend takes statistics.
        mu = pt.dot(*product)
    squares = _squared_distances(log_ratios(logs), mu, root)
    if factor:
        squares = squares * factor[0] - pt.log(factor[0]) * n_ratios
    constant = pt.sum(pt.log(root.diagonal(axis1=-2, axis2=-1)) + np.log(2 * np.pi) / 2, -1)
    inside = base.on_simplex(value) & pt.all(value > 0, axis=-1)
    logp = pt.switch(inside, -squares / 2 - constant - logs.sum(-1), -np.inf)
    return check_parameters(
        logp, pt.abs(mu.sum()) < np.inf, definite, base.is_symmetric(cov), msg=_CONDITIONS
    )


@_support_point.register(LogisticNormalRV)
def _centre(op: Any, rv: Tensor, rng: Any, size: Any, mu: Tensor, *_: Tensor) -> Tensor:
    return base.for_each_draw(functions.softmax(with_reference(mu)), rv)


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

    rv_type = LogisticNormalRV
    rv_op = LogisticNormalRV.rv_op

    @classmethod
    def dist(cls, mu: TensorLike, cov: TensorLike, **kwargs: Any) -> Tensor:
        mu, cov = base.as_mean_and_covariance(mu, cov)
        return super().dist([mu, cov], **kwargs)


class WithPrecisionFactor(SimplexContinuous):
    """The logistic normal with the covariance ``cov / factor``: one factorisation for all rows."""

    rv_type = _WithPrecisionFactorRV
    rv_op = _WithPrecisionFactorRV.rv_op

    @classmethod
    def dist(cls, mu: TensorLike, cov: TensorLike, factor: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist([*base.as_mean_and_covariance(mu, cov), factor], **kwargs)


def with_factor(mu: Tensor, cov: Tensor, factor: Tensor) -> Tensor:
    """The distribution with the covariance ``cov / factor``, where that may be just one."""
    if isinstance(factor, pt.TensorConstant) and factor.data == 1:
        return LogisticNormal.dist(mu, cov)
    return WithPrecisionFactor.dist(mu, cov, factor)
