"""Bergman's distribution for two compositions measured on the same unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import SimplexTransform
from pytensor.tensor import TensorLike
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import base, functions, rules
from pymc_simplex.distributions.approximation import Proposals
from pymc_simplex.families.bicompositional.numerics.draws import draw_pairs
from pymc_simplex.families.bicompositional.numerics.moments import independent_shapes
from pymc_simplex.families.bicompositional.numerics.normaliser import (
    CONDITIONS,
    MAX_GAMMA,
    checked_parameters,
    least_gamma,
    log_m_graph,
)
from pymc_simplex.families.bicompositional.properties import BicompositionalProperties
from pymc_simplex.tables.table import Table

_TOLERANCE = 0.05  # How closely a starting point must match the proposed parameters.


class _BicompositionalRV(base.ExactRV):
    name = "bicompositional_dirichlet"
    extended_signature = "[rng],[size],(d),(d),()->[rng],(s,d)"
    _print_name = ("BicompositionalDirichlet", r"\operatorname{BicompositionalDirichlet}")
    sample = staticmethod(draw_pairs)

    @staticmethod
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        return 2, base.length_of(parameters[0])


@rules.mean.register
def _mean(op: _BicompositionalRV, *parameters: np.ndarray) -> np.ndarray:
    given = checked_parameters(*parameters)
    flat = [each.reshape(-1, *each.shape[given[2].ndim :]) for each in given]
    parts = [str(j) for j in range(given[0].shape[-1])]
    return _properties(op, parts, None, *flat).mean().to_numpy().reshape(*given[2].shape, 2, -1)


@rules.proposals.register
def _proposals(op: _BicompositionalRV, table: Table, *_: Any) -> Proposals:
    """The likelihood is log-concave in the parameters, so the independent fit is enough."""

    def features(alpha: Tensor, beta: Tensor, gamma: Tensor) -> Tensor:
        return functions.side_by_side([pt.log(alpha), pt.log(beta), gamma[..., None]]) / _TOLERANCE

    point = np.append(np.log(independent_shapes(table.values)), 0.0)
    return Proposals(features, point[None] / _TOLERANCE)


@rules.properties.register
def _properties(
    op: _BicompositionalRV, parts: Sequence[str], n: int | None, *given: Any
) -> BicompositionalProperties:
    if n is not None:
        raise ValueError("n is the total of counts, and pairs of proportions have none.")
    alpha, beta, gamma = checked_parameters(*given)
    return BicompositionalProperties(np.stack([alpha, beta], -2), gamma, tuple(parts))


class BicompositionalDirichlet(Continuous):
    r"""Two dependent compositions, with parts matched by position (Bergman, 2010).

    .. math::

        f(x, y) = \frac{\mathrm{Dir}(x; \alpha)\, \mathrm{Dir}(y; \beta)\, (x^\top y)^\gamma}
                       {M(\alpha, \beta, \gamma)}

    M is the mean of the last factor under the two Dirichlets. A value has the shape (2, D): x,
    then y.

    Parameters
    ----------
    alpha, beta : tensor, (..., D)
        Positive.
    gamma : tensor, (...)
        Zero makes x and y independent, a positive value draws them to the same parts, and a
        negative one to different parts. It must exceed minus the least sum that takes each part
        from ``alpha`` or from ``beta``, and at least one from each. ``abs(gamma)`` is at most
        10,000.

    Examples
    --------
    >>> pair = pms.BicompositionalDirichlet.dist([2.1, 3.1], [5.5, 2.3], -1.2)
    >>> logp = pm.logp(pair, [[0.4, 0.6], [0.7, 0.3]])
    >>> round(float(logp.eval(mode="FAST_COMPILE")), 4)
    1.3169
    """

    rv_type = _BicompositionalRV
    rv_op = _BicompositionalRV.rv_op

    @classmethod
    def dist(cls, alpha: TensorLike, beta: TensorLike, gamma: TensorLike, **kwargs: Any) -> Tensor:
        alpha, beta, gamma = base.as_floats(alpha, beta, gamma)
        base.require_shape("alpha", alpha, (None,), "a value for each part")
        parts = base.length_of(alpha)
        if isinstance(parts, int) and parts < 2:
            raise ValueError("alpha must hold a value for each of at least two parts.")
        base.require_shape("beta", beta, (parts,), "a value for each of alpha's parts")
        return super().dist([alpha, beta, gamma], **kwargs)


@_logprob.register(_BicompositionalRV)
def _pair_logp(op: Any, values: Any, rng: Any, size: Any, *given: Tensor, **_: Any) -> Tensor:
    (value,), (alpha, beta, gamma) = values, given
    base.require_shape("A value", value, (2, base.length_of(alpha)), "two rows of parts, x and y")
    shapes = functions.stack([alpha, beta], -2)
    exponents = shapes - 1
    inner = functions.dot(value[..., 0, :], value[..., 1, :])
    logp = (exponents * _log_or_zero(value)).sum((-2, -1)) + gamma * _log_or_zero(inner)
    log_betas = pt.gammaln(shapes).sum((-2, -1)) - pt.gammaln(shapes.sum(-1)).sum(-1)
    logp = logp - log_betas - log_m_graph(alpha, beta, gamma)
    # As in pm.Dirichlet, a zero has a positive density only if its exponent is zero.
    possible = pt.all((value > 0) | pt.eq(exponents, 0), (-2, -1)) & ((inner > 0) | pt.eq(gamma, 0))
    return check_parameters(
        pt.switch(base.on_simplex(value).all(-1) & possible, logp, -np.inf),
        (alpha > 0) & ~pt.isinf(alpha),
        (beta > 0) & ~pt.isinf(beta),
        gamma > least_gamma(alpha, beta),
        pt.abs(gamma) <= MAX_GAMMA,
        msg=CONDITIONS,
    )


def _log_or_zero(x: Tensor) -> Tensor:
    return pt.log(pt.switch(x > 0, x, 1.0))


@_support_point.register(_BicompositionalRV)
def _pair_support_point(op: Any, rv: Tensor, rng: Any, size: Any, *given: Tensor) -> Tensor:
    shapes = functions.stack(given[:2], -2)
    return base.for_each_draw(shapes / shapes.sum(-1, keepdims=True), rv)


class _PairTransform(SimplexTransform):
    """PyMC's simplex transform, on each side."""

    name = "simplices"
    ndim_supp = 2

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return super().log_jac_det(value, *inputs).sum(-1)


@_default_transform.register(_BicompositionalRV)
def _pair_transform(op: Any, rv: Tensor) -> _PairTransform:
    return _PairTransform()
