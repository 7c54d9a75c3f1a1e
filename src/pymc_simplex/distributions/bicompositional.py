"""Bergman's distribution for two compositions measured on the same unit."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import SimplexTransform

from pymc_simplex.distributions import base, symbolic
from pymc_simplex.distributions.numpy_op import differentiable
from pymc_simplex.numerics.pair_draws import draw_pairs
from pymc_simplex.numerics.pair_moments import log_beta
from pymc_simplex.numerics.pair_normaliser import (
    CONDITIONS,
    MOST_GAMMA,
    least_gamma,
    log_m_and_gradient,
)
from pymc_simplex.numerics.tape import Array


class _BicompositionalRV(base.ExactRV):
    name = "bicompositional_dirichlet"
    extended_signature = "[rng],[size],(d),(d),()->[rng],(s,d)"
    _print_name = ("BicompositionalDirichlet", r"\operatorname{BicompositionalDirichlet}")
    sample = staticmethod(draw_pairs)

    @staticmethod
    def core_shape(*parameters: Array) -> tuple[Array, ...]:
        return 2, base.length_of(parameters[0])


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
    def dist(cls, alpha: Any, beta: Any, gamma: Any, **kwargs: Any) -> Array:
        alpha, beta, gamma = base.as_floats(alpha, beta, gamma)
        base.require_shape("alpha", alpha, (None,), "a value for each part")
        parts = base.length_of(alpha)
        if isinstance(parts, int) and parts < 2:
            raise ValueError("alpha must hold a value for each of at least two parts.")
        base.require_shape("beta", beta, (parts,), "a value for each of alpha's parts")
        return super().dist([alpha, beta, gamma], **kwargs)


@_logprob.register(_BicompositionalRV)
def _pair_logp(op: Any, values: Any, rng: Any, size: Any, *given: Array, **_: Any) -> Array:
    (value,), (alpha, beta, gamma) = values, given
    base.require_shape("A value", value, (2, base.length_of(alpha)), "two rows of parts, x and y")
    exponents = symbolic.stack([alpha, beta], -2) - 1
    inner = symbolic.dot(value[..., 0, :], value[..., 1, :])
    logp = (exponents * _log_or_zero(value)).sum((-2, -1)) + gamma * _log_or_zero(inner)
    logp -= log_beta(symbolic, alpha) + log_beta(symbolic, beta)
    logp -= differentiable(log_m_and_gradient, given, (1, 1, 0))
    # As in pm.Dirichlet, a zero has a positive density only if its exponent is zero.
    possible = pt.all((value > 0) | pt.eq(exponents, 0), (-2, -1)) & ((inner > 0) | pt.eq(gamma, 0))
    return check_parameters(
        pt.switch(base.on_simplex(value).all(-1) & possible, logp, -np.inf),
        (alpha > 0) & ~pt.isinf(alpha),
        (beta > 0) & ~pt.isinf(beta),
        gamma > least_gamma(symbolic, alpha, beta),
        pt.abs(gamma) <= MOST_GAMMA,
        msg=CONDITIONS,
    )


def _log_or_zero(x: Array) -> Array:
    return pt.log(pt.switch(x > 0, x, 1.0))


@_support_point.register(_BicompositionalRV)
def _pair_support_point(op: Any, rv: Array, rng: Any, size: Any, *given: Array) -> Array:
    shapes = symbolic.stack(given[:2], -2)
    return base.for_each_draw(shapes / shapes.sum(-1, keepdims=True), rv)


class _PairTransform(SimplexTransform):
    """PyMC's simplex transform, on each side."""

    name = "simplices"
    ndim_supp = 2

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return super().log_jac_det(value, *inputs).sum(-1)


@_default_transform.register(_BicompositionalRV)
def _pair_transform(op: Any, rv: Array) -> _PairTransform:
    return _PairTransform()
