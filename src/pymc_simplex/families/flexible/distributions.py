"""The flexible Dirichlet family, for proportions and for counts (Ascari, 2019)."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorLike
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import base
from pymc_simplex.distributions.gammas import dirichlet_draws
from pymc_simplex.distributions.law import Law
from pymc_simplex.distributions.rules import Size
from pymc_simplex.families.flexible import mixture as core
from pymc_simplex.families.flexible.density import (
    log_density,
    log_mass,
    mixture_of,
)
from pymc_simplex.families.flexible.mixture import Variant


def _sample(
    variant: Variant,
    rng: np.random.Generator,
    size: Size,
    *given: np.ndarray,
    present: np.ndarray | None = None,
) -> np.ndarray:
    *n, alpha, p, tau = given
    total = p.sum(tuple(range(-variant.order, 0)))
    valid = [alpha >= 0, tau >= 0, p >= 0, abs(total - 1) <= base.SUM_TOLERANCE]
    symmetric = variant.order < 2 or np.allclose(p, p.swapaxes(-1, -2))
    if not (symmetric and all(np.all(each) for each in valid)):
        raise ValueError(f"Cannot draw: the parameters need {_conditions(variant)}.")
    mixture = variant.mixture(alpha.shape[-1], alpha, p, tau)
    proportions = dirichlet_draws(rng, core.draw_concentrations(rng, mixture, size), present)
    return rng.multinomial(np.broadcast_to(n[0], size), proportions) if n else proportions


def _conditions(variant: Variant) -> str:
    return "alpha > 0, tau > 0, p >= 0, sum(p) = 1" + (
        ", p symmetric" if variant.order == 2 else ""
    )


class FlexibleRV(base.ExactRV):
    """Its last three parameters are alpha, p and tau. Counts have their total before those."""

    variant: ClassVar[Variant]
    counts: ClassVar[bool]

    @classmethod
    def subclass(cls, name: str, variant: Variant, counts: bool) -> Any:
        n = "()," if counts else ""
        p = ["()", "(d)", "(d,d)"][variant.order]
        tau = "(d)" if variant.extended else "()"
        attributes = {
            "__module__": __name__,
            "name": name.lower(),
            "variant": variant,
            "counts": counts,
            "value_dtype": "int64" if counts else "float64",
            "sample": staticmethod(partial(_sample, variant)),
            "extended_signature": f"[rng],[size],{n}(d),{p},{tau}->[rng],(d)",
            "_print_name": (name, rf"\operatorname{{{name}}}"),
        }
        metaclass: Any = type(cls)
        return metaclass(f"_{name}RV", (cls,), attributes)

    @staticmethod
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        return (base.length_of(parameters[-3]),)

    @classmethod
    def checked(cls, alpha: Any, p: Any, tau: Any) -> list[Tensor]:
        alpha, p, tau = base.as_floats(alpha, p, tau)
        base.require_shape("alpha", alpha, (None,), "a value for each part")
        parts = base.length_of(alpha)
        if isinstance(parts, int) and parts < 2:
            raise ValueError("alpha must hold a value for each of at least two parts.")
        unit = "part" if cls.variant.order == 1 else "pair of parts, as a square matrix"
        base.require_shape("p", p, (parts,) * cls.variant.order, f"a weight for each {unit}")
        if cls.variant.extended:
            base.require_shape("tau", tau, (parts,), "a value for each part")
        return [alpha, p, tau]

    def mixture(self, *parameters: Any) -> core.Mixture:
        """From arrays."""
        return self.variant.mixture(parameters[-3].shape[-1], *parameters[-3:])


@_logprob.register(FlexibleRV)
def _mixture_logp(
    op: FlexibleRV, values: Any, rng: Any, size: Any, *given: Tensor, **_: Any
) -> Any:
    *n, alpha, p, tau = given
    order = op.variant.order
    density = log_mass if n else log_density
    logp = density(values[0], *given, variant=op.variant)
    return check_parameters(
        logp,
        (alpha > 0) & ~pt.isinf(alpha),
        (tau > 0) & ~pt.isinf(tau),
        p >= 0,
        pt.abs(p.sum(tuple(range(-order, 0))) - 1) <= base.SUM_TOLERANCE,
        order < 2 or pt.abs(p - p.mT) <= 1e-9,
        *(total >= 0 for total in n),
        msg=_conditions(op.variant) + ", n >= 0" * op.counts,
    )


@_support_point.register(FlexibleRV)
def _mixture_support_point(
    op: FlexibleRV, rv: Tensor, rng: Any, size: Any, *given: Tensor
) -> Tensor:
    *n, alpha, p, tau = given
    mean = core.mean(mixture_of(op.variant, alpha, p, tau))
    return base.for_each_draw(base.rounded_counts(n[0], mean) if n else mean, rv)


class _Proportions(SimplexContinuous):
    @classmethod
    def dist(cls, alpha: TensorLike, p: TensorLike, tau: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist(cls.rv_type.checked(alpha, p, tau), **kwargs)


class _Counts(Discrete):
    @classmethod
    def dist(
        cls, n: TensorLike, alpha: TensorLike, p: TensorLike, tau: TensorLike, **kwargs: Any
    ) -> Tensor:
        return super().dist([base.as_totals(n), *cls.rv_type.checked(alpha, p, tau)], **kwargs)


_DirichletRV = FlexibleRV.subclass("Dirichlet", core.DIRICHLET, counts=False)
_FDRV = FlexibleRV.subclass("FD", core.FLEXIBLE, counts=False)
_EFDRV = FlexibleRV.subclass("EFD", core.EXTENDED, counts=False)
_DFDRV = FlexibleRV.subclass("DFD", core.DOUBLE, counts=False)
_EDFDRV = FlexibleRV.subclass("EDFD", core.EXTENDED_DOUBLE, counts=False)
_DMRV = FlexibleRV.subclass("DM", core.DIRICHLET, counts=True)
_FDMRV = FlexibleRV.subclass("FDM", core.FLEXIBLE, counts=True)
_EFDMRV = FlexibleRV.subclass("EFDM", core.EXTENDED, counts=True)
_DFDMRV = FlexibleRV.subclass("DFDM", core.DOUBLE, counts=True)
_EDFDMRV = FlexibleRV.subclass("EDFDM", core.EXTENDED_DOUBLE, counts=True)


# Unlike PyMC's own, these two hold at any concentration. They ignore p and tau.
class _Dirichlet(_Proportions):
    rv_type = _DirichletRV
    rv_op = _DirichletRV.rv_op


class _DirichletMultinomial(_Counts):
    rv_type = _DMRV
    rv_op = _DMRV.rv_op


def distribution_of(variant: Variant, counts: bool) -> Any:
    kind = _Counts if counts else _Proportions
    return next(each for each in kind.__subclasses__() if each.rv_type.variant == variant)


def equivalent_of(row: Any) -> Any:
    """Ours in place of PyMC's Dirichlet or Dirichlet-multinomial. Anything else as it is."""
    op = getattr(getattr(row, "owner", None), "op", None)
    for theirs, ours in (
        (pm.Dirichlet, _Dirichlet),
        (pm.DirichletMultinomial, _DirichletMultinomial),
    ):
        if isinstance(op, theirs.rv_type) and row.name is None:
            parameters = [*Law.of(row).parameters, 1.0, 1.0]
            return ours.dist(*parameters)
    return row


class FlexibleDirichlet(_Proportions):
    """A cluster for each part, each the same distance towards its part's corner.

    ``f(x) = sum_i p_i Dir(x; alpha + tau e_i)`` (Ascari, 2019, section 3.3).

    Parameters
    ----------
    alpha : array_like, shape (..., D)
        The positive concentration that all clusters share.
    p : array_like, shape (..., D)
        The clusters' weights. They add up to one, and may be zero.
    tau : array_like, shape (...)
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
    alpha : array_like, shape (..., D)
        The positive concentration that all clusters share.
    p : array_like, shape (..., D)
        The clusters' weights. They add up to one, and may be zero.
    tau : array_like, shape (..., D)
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
    alpha : array_like, shape (..., D)
        The positive concentration that all clusters share.
    p : array_like, shape (..., D, D)
        Symmetric weights. They add up to one, and may be zero.
    tau : array_like, shape (...)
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
    alpha : array_like, shape (..., D)
        The positive concentration that all clusters share.
    p : array_like, shape (..., D, D)
        Symmetric weights. They add up to one, and may be zero.
    tau : array_like, shape (..., D)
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
    n : int or array_like of int, shape (...)
        Each row's total.
    alpha : array_like, shape (..., D)
        The positive concentration that all clusters share.
    p : array_like, shape (..., D)
        The clusters' weights. They add up to one, and may be zero.
    tau : array_like, shape (...)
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
    n : int or array_like of int, shape (...)
        Each row's total.
    alpha : array_like, shape (..., D)
        The positive concentration that all clusters share.
    p : array_like, shape (..., D)
        The clusters' weights. They add up to one, and may be zero.
    tau : array_like, shape (..., D)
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
    n : int or array_like of int, shape (...)
        Each row's total.
    alpha : array_like, shape (..., D)
        The positive concentration that all clusters share.
    p : array_like, shape (..., D, D)
        Symmetric weights. They add up to one, and may be zero.
    tau : array_like, shape (...)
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
    n : int or array_like of int, shape (...)
        Each row's total.
    alpha : array_like, shape (..., D)
        The positive concentration that all clusters share.
    p : array_like, shape (..., D, D)
        Symmetric weights. They add up to one, and may be zero.
    tau : array_like, shape (..., D)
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
