"""The flexible Dirichlet family, for proportions and for counts (Ascari, 2019)."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob

from pymc_simplex.distributions import base, symbolic
from pymc_simplex.numerics import mixture as core
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.mixture import FAMILIES, Family, Mixture
from pymc_simplex.numerics.tape import Array


def _sample(
    family: Family, rng: np.random.Generator, size: tuple[int, ...], *given: Array
) -> Array:
    *n, alpha, p, tau = given
    total = p.sum(tuple(range(-family.order, 0)))
    valid = [alpha >= 0, tau >= 0, p >= 0, abs(total - 1) <= base.SUM_TOLERANCE]
    if not all(map(np.all, [*valid, family.order < 2 or np.allclose(p, p.swapaxes(-1, -2))])):
        raise ValueError(f"Cannot draw: the parameters need {_conditions(family)}.")
    proportions = core.draw(rng, family.mixture(ops, alpha.shape[-1], alpha, p, tau), size)
    return rng.multinomial(np.broadcast_to(n[0], size), proportions) if n else proportions


def _conditions(family: Family) -> str:
    return "alpha > 0, tau > 0, p >= 0, sum(p) = 1" + (", p symmetric" if family.order == 2 else "")


class _MixtureRV(base.ExactRV):
    family: ClassVar[Family]
    counts: ClassVar[bool]

    def __init_subclass__(cls) -> None:
        cls.counts = counts = cls.name.endswith("m")
        cls.family = FAMILIES[cls.name.removesuffix("m")]
        cls._print_name = (cls.name.upper(), rf"\operatorname{{{cls.name.upper()}}}")
        cls.value_dtype = "int64" if counts else "float64"
        cls.sample = staticmethod(partial(_sample, cls.family))
        p = ["()", "(d)", "(d,d)"][cls.family.order]
        tau = "(d)" if cls.family.extended else "()"
        cls.extended_signature = f"[rng],[size],{'(),' * counts}(d),{p},{tau}->[rng],(d)"

    @staticmethod
    def core_shape(*parameters: Array) -> tuple[Array, ...]:
        return (base.length_of(parameters[-3]),)

    @classmethod
    def checked(cls, alpha: Any, p: Any, tau: Any) -> list[Array]:
        alpha, p, tau = base.as_floats(alpha, p, tau)
        base.require_shape("alpha", alpha, (None,), "a value for each part")
        parts = base.length_of(alpha)
        if isinstance(parts, int) and parts < 2:
            raise ValueError("alpha must hold a value for each of at least two parts.")
        unit = "part" if cls.family.order == 1 else "pair of parts, as a square matrix"
        base.require_shape("p", p, (parts,) * cls.family.order, f"a weight for each {unit}")
        if cls.family.extended:
            base.require_shape("tau", tau, (parts,), "a value for each part")
        return [alpha, p, tau]

    @classmethod
    def mixture(cls, alpha: Array, p: Array, tau: Array) -> Mixture:
        return cls.family.mixture(symbolic, base.length_of(alpha), alpha, p, tau)


def _log_density(mixture: Mixture, value: Array) -> Array:
    inside = value > 0
    common, own = core.density_terms(symbolic, mixture, pt.log(pt.switch(inside, value, 1.0)))
    # As in pm.Dirichlet, a zero part has a positive density only if its concentration is one.
    clashes = pt.sum(~inside & pt.neq(mixture.alpha, 1), axis=-1, keepdims=True)
    for at, shift in zip(mixture.lifted, mixture.shifts, strict=True):
        plain = mixture.alpha[..., at]
        change = pt.neq(plain + shift, 1).astype("int64") - pt.neq(plain, 1)
        clashes = clashes + pt.switch(inside[..., at], 0, change)
    total = common + symbolic.log_mix(mixture.weights, pt.switch(clashes > 0, -np.inf, own))
    return pt.switch(base.on_simplex(value), total, -np.inf)


def _log_mass(mixture: Mixture, value: Array, n: Array) -> Array:
    common, own = core.count_terms(symbolic, mixture, pt.maximum(value, 0))
    total = common + symbolic.log_mix(mixture.weights, own)
    return pt.switch(base.are_counts(value, n), total, -np.inf)


@_logprob.register(_MixtureRV)
def _mixture_logp(op: _MixtureRV, values: Any, rng: Any, size: Any, *given: Array, **_: Any) -> Any:
    *n, alpha, p, tau = given
    mixture, order = op.mixture(alpha, p, tau), op.family.order
    logp = _log_mass(mixture, values[0], n[0]) if n else _log_density(mixture, values[0])
    return check_parameters(
        logp,
        (alpha > 0) & ~pt.isinf(alpha),
        (tau > 0) & ~pt.isinf(tau),
        p >= 0,
        pt.abs(p.sum(tuple(range(-order, 0))) - 1) <= base.SUM_TOLERANCE,
        order < 2 or pt.abs(p - p.mT) <= 1e-9,
        *(total >= 0 for total in n),
        msg=_conditions(op.family) + ", n >= 0" * op.counts,
    )


@_support_point.register(_MixtureRV)
def _mixture_support_point(op: _MixtureRV, rv: Array, rng: Any, size: Any, *given: Array) -> Array:
    *n, alpha, p, tau = given
    mean = core.mean(symbolic, op.mixture(alpha, p, tau))
    return base.for_each_draw(base.rounded_counts(n[0], mean) if n else mean, rv)


class _Proportions(SimplexContinuous):
    @classmethod
    def dist(cls, alpha: Any, p: Any, tau: Any, **kwargs: Any) -> Array:
        return super().dist(cls.rv_type.checked(alpha, p, tau), **kwargs)


class _Counts(Discrete):
    @classmethod
    def dist(cls, n: Any, alpha: Any, p: Any, tau: Any, **kwargs: Any) -> Array:
        return super().dist([base.as_totals(n), *cls.rv_type.checked(alpha, p, tau)], **kwargs)


class _DirichletRV(_MixtureRV):
    name = "dirichlet"


class _DirichletMRV(_MixtureRV):
    name = "dirichletm"


class _FDRV(_MixtureRV):
    name = "fd"


class _FDMRV(_MixtureRV):
    name = "fdm"


class _EFDRV(_MixtureRV):
    name = "efd"


class _EFDMRV(_MixtureRV):
    name = "efdm"


class _DFDRV(_MixtureRV):
    name = "dfd"


class _DFDMRV(_MixtureRV):
    name = "dfdm"


class _EDFDRV(_MixtureRV):
    name = "edfd"


class _EDFDMRV(_MixtureRV):
    name = "edfdm"


# Unlike PyMC's own, these two hold at any concentration. They ignore p and tau.
class _Dirichlet(_Proportions):
    rv_type = _DirichletRV
    rv_op = _DirichletRV.rv_op


class _DirichletMultinomial(_Counts):
    rv_type = _DirichletMRV
    rv_op = _DirichletMRV.rv_op


def distribution_of(family: Family, counts: bool) -> Any:
    kind = _Counts if counts else _Proportions
    return next(each for each in kind.__subclasses__() if each.rv_type.family == family)


class FlexibleDirichlet(_Proportions):
    """A cluster for each part, each the same distance towards its part's corner.

    ``f(x) = sum_i p_i Dir(x; alpha + tau e_i)`` (Ascari, 2019, section 3.3).

    Parameters
    ----------
    alpha : (..., D)
        The positive concentration that all clusters share.
    p : (..., D)
        The clusters' weights. They add up to one, and may be zero.
    tau : (...)
        The positive shift.

    Examples
    --------
    >>> p = [0.2, 0.3, 0.5]
    >>> x = pms.FD.dist(alpha=[2, 3, 4], p=p, tau=5)
    >>> print(pm.logp(x, [0.2, 0.3, 0.5]).eval().round(4))
    1.1494
    """

    rv_type = _FDRV
    rv_op = _FDRV.rv_op


class ExtendedFlexibleDirichlet(_Proportions):
    """A cluster for each part, each its own distance towards its part's corner.

    ``f(x) = sum_i p_i Dir(x; alpha + tau_i e_i)`` (Ascari, 2019, section 3.4).

    Parameters
    ----------
    alpha : (..., D)
        The positive concentration that all clusters share.
    p : (..., D)
        The clusters' weights. They add up to one, and may be zero.
    tau : (..., D)
        The positive shift.

    Examples
    --------
    >>> p = [0.2, 0.3, 0.5]
    >>> x = pms.EFD.dist(alpha=[2, 3, 4], p=p, tau=[5, 1, 9])
    >>> print(pm.logp(x, [0.2, 0.3, 0.5]).eval().round(4))
    1.0855
    """

    rv_type = _EFDRV
    rv_op = _EFDRV.rv_op


class DoubleFlexibleDirichlet(_Proportions):
    """A cluster for each pair of parts, which allows positive correlations.

    ``f(x) = sum_ij p_ij Dir(x; alpha + tau (e_i + e_j))`` (Ascari, 2019, section 4.2).

    Parameters
    ----------
    alpha : (..., D)
        The positive concentration that all clusters share.
    p : (..., D, D)
        Symmetric weights. They add up to one, and may be zero.
    tau : (...)
        The positive shift.

    Examples
    --------
    >>> p = [[0.1, 0.1, 0.0], [0.1, 0.2, 0.1], [0.0, 0.1, 0.3]]
    >>> x = pms.DFD.dist(alpha=[2, 3, 4], p=p, tau=5)
    >>> print(pm.logp(x, [0.2, 0.3, 0.5]).eval().round(4))
    0.4217
    """

    rv_type = _DFDRV
    rv_op = _DFDRV.rv_op


class ExtendedDoubleFlexibleDirichlet(_Proportions):
    """A cluster for each pair of parts, with a shift for each part.

    ``f(x) = sum_ij p_ij Dir(x; alpha + tau_i e_i + tau_j e_j)`` (Ascari, 2019, section 7.1.2).

    Parameters
    ----------
    alpha : (..., D)
        The positive concentration that all clusters share.
    p : (..., D, D)
        Symmetric weights. They add up to one, and may be zero.
    tau : (..., D)
        The positive shift.

    Examples
    --------
    >>> p = [[0.1, 0.1, 0.0], [0.1, 0.2, 0.1], [0.0, 0.1, 0.3]]
    >>> x = pms.EDFD.dist(alpha=[2, 3, 4], p=p, tau=[5, 1, 9])
    >>> print(pm.logp(x, [0.2, 0.3, 0.5]).eval().round(4))
    0.5674
    """

    rv_type = _EDFDRV
    rv_op = _EDFDRV.rv_op


class FlexibleDirichletMultinomial(_Counts):
    """Counts whose proportions follow the `FlexibleDirichlet`.

    ``P(x) = sum_i p_i DM(x; n, alpha + tau e_i)``,
    with DM the Dirichlet-multinomial (Ascari, 2019, section 6.3).

    Parameters
    ----------
    n : int, (...)
        Each row's total.
    alpha : (..., D)
        The positive concentration that all clusters share.
    p : (..., D)
        The clusters' weights. They add up to one, and may be zero.
    tau : (...)
        The positive shift.

    Examples
    --------
    >>> p = [0.2, 0.3, 0.5]
    >>> x = pms.FDM.dist(n=10, alpha=[2, 3, 4], p=p, tau=5)
    >>> print(pm.logp(x, [2, 3, 5]).eval().round(4))
    -3.6928
    """

    rv_type = _FDMRV
    rv_op = _FDMRV.rv_op


class ExtendedFlexibleDirichletMultinomial(_Counts):
    """Counts whose proportions follow the `ExtendedFlexibleDirichlet`.

    ``P(x) = sum_i p_i DM(x; n, alpha + tau_i e_i)``,
    with DM the Dirichlet-multinomial (Ascari, 2019, section 6.3).

    Parameters
    ----------
    n : int, (...)
        Each row's total.
    alpha : (..., D)
        The positive concentration that all clusters share.
    p : (..., D)
        The clusters' weights. They add up to one, and may be zero.
    tau : (..., D)
        The positive shift.

    Examples
    --------
    >>> p = [0.2, 0.3, 0.5]
    >>> x = pms.EFDM.dist(n=10, alpha=[2, 3, 4], p=p, tau=[5, 1, 9])
    >>> print(pm.logp(x, [2, 3, 5]).eval().round(4))
    -3.7028
    """

    rv_type = _EFDMRV
    rv_op = _EFDMRV.rv_op


class DoubleFlexibleDirichletMultinomial(_Counts):
    """Counts whose proportions follow the `DoubleFlexibleDirichlet`.

    ``P(x) = sum_ij p_ij DM(x; n, alpha + tau (e_i + e_j))``,
    with DM the Dirichlet-multinomial (Ascari, 2019, section 6.3).

    Parameters
    ----------
    n : int, (...)
        Each row's total.
    alpha : (..., D)
        The positive concentration that all clusters share.
    p : (..., D, D)
        Symmetric weights. They add up to one, and may be zero.
    tau : (...)
        The positive shift.

    Examples
    --------
    >>> p = [[0.1, 0.1, 0.0], [0.1, 0.2, 0.1], [0.0, 0.1, 0.3]]
    >>> x = pms.DFDM.dist(n=10, alpha=[2, 3, 4], p=p, tau=5)
    >>> print(pm.logp(x, [2, 3, 5]).eval().round(4))
    -4.0569
    """

    rv_type = _DFDMRV
    rv_op = _DFDMRV.rv_op


class ExtendedDoubleFlexibleDirichletMultinomial(_Counts):
    """Counts whose proportions follow the `ExtendedDoubleFlexibleDirichlet`.

    ``P(x) = sum_ij p_ij DM(x; n, alpha + tau_i e_i + tau_j e_j)``,
    with DM the Dirichlet-multinomial (Ascari, 2019, section 6.3).

    Parameters
    ----------
    n : int, (...)
        Each row's total.
    alpha : (..., D)
        The positive concentration that all clusters share.
    p : (..., D, D)
        Symmetric weights. They add up to one, and may be zero.
    tau : (..., D)
        The positive shift.

    Examples
    --------
    >>> p = [[0.1, 0.1, 0.0], [0.1, 0.2, 0.1], [0.0, 0.1, 0.3]]
    >>> x = pms.EDFDM.dist(n=10, alpha=[2, 3, 4], p=p, tau=[5, 1, 9])
    >>> print(pm.logp(x, [2, 3, 5]).eval().round(4))
    -4.0239
    """

    rv_type = _EDFDMRV
    rv_op = _EDFDMRV.rv_op


FD = FlexibleDirichlet
EFD = ExtendedFlexibleDirichlet
DFD = DoubleFlexibleDirichlet
EDFD = ExtendedDoubleFlexibleDirichlet
FDM = FlexibleDirichletMultinomial
EFDM = ExtendedFlexibleDirichletMultinomial
DFDM = DoubleFlexibleDirichletMultinomial
EDFDM = ExtendedDoubleFlexibleDirichletMultinomial
