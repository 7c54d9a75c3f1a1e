"""The flexible Dirichlet family, for proportions and for counts (Ascari, 2019)."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, _support_point
from pymc.distributions.multivariate import SimplexContinuous
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.data.table import Table
from pymc_simplex.families.flexible import mixture as core
from pymc_simplex.families.flexible.density import (
    cluster_probabilities,
    log_density,
    log_mass,
    mixture_of,
)
from pymc_simplex.families.flexible.mixture import FAMILIES, Family
from pymc_simplex.families.flexible.properties import FlexibleProperties, checked_total
from pymc_simplex.families.flexible.starts import propose
from pymc_simplex.modelling import distribution as base
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.hints import Proposals
from pymc_simplex.modelling.rowwise import rough_proportions

_LOG_TOLERANCE = 0.05  # How closely a starting point must match a proposed parameter, in its log.
_MIN_WEIGHT = 1e-4  # Keeps the log of a weight finite where the user has fixed it at zero.


def _sample(
    family: Family, rng: np.random.Generator, size: tuple[int, ...], *given: np.ndarray
) -> np.ndarray:
    *n, alpha, p, tau = given
    total = p.sum(tuple(range(-family.order, 0)))
    valid = [alpha >= 0, tau >= 0, p >= 0, abs(total - 1) <= base.SUM_TOLERANCE]
    symmetric = family.order < 2 or np.allclose(p, p.swapaxes(-1, -2))
    if not (symmetric and all(np.all(each) for each in valid)):
        raise ValueError(f"Cannot draw: the parameters need {_conditions(family)}.")
    proportions = core.draw(rng, family.mixture(alpha.shape[-1], alpha, p, tau), size)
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
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        return (base.length_of(parameters[-3]),)

    @classmethod
    def checked(cls, alpha: Any, p: Any, tau: Any) -> list[Tensor]:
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

    def mean(self, *parameters: np.ndarray) -> np.ndarray:
        return computed(lambda *given: core.mean(mixture_of(self.family, *given)), *parameters[-3:])

    def clusters(self, parts: Sequence[str]) -> list[str]:
        return self.family.cluster_labels(parts)

    def membership(self, value: np.ndarray, *parameters: Tensor) -> Tensor:
        mixture = self.family.mixture(value.shape[-1], *parameters[-3:])
        if self.counts:
            own = core.count_terms(mixture, value)[1]
        else:
            own = core.density_terms(mixture, np.log(value))[1]
        return cluster_probabilities(mixture, own, value.shape[:-1])

    def properties(
        self, parts: Sequence[str], n: int | None, *parameters: np.ndarray
    ) -> FlexibleProperties:
        return properties_of(self.family, self.counts, parts, n, *parameters)

    def proposals(
        self, table: Table, rng: np.random.Generator, count: int, *examples: np.ndarray
    ) -> Proposals:
        family, n_parts = self.family, table.n_parts

        def features(*parameters: Tensor) -> Tensor:
            alpha, p, tau = parameters[-3:]
            weights = family.mixture(n_parts, alpha, p, tau).weights + _MIN_WEIGHT
            taus = tau if family.extended else tau[..., None]
            return pt.log(functions.side_by_side([alpha, weights, taus])) / _LOG_TOLERANCE

        starts = propose(rng, family, rough_proportions(table), count)
        points = [
            np.r_[alpha, weights + _MIN_WEIGHT, tau if family.extended else tau.mean()]
            for alpha, weights, tau in starts
        ]
        return Proposals(features, np.log(points) / _LOG_TOLERANCE)


def properties_of(
    family: Family, counts: bool, parts: Sequence[str], n: int | None, *parameters: Any
) -> FlexibleProperties:
    mixture = family.mixture(len(parts), *parameters)
    shapes, labels = mixture.concentrations(), family.cluster_labels(parts)
    weights = np.broadcast_to(mixture.weights, shapes.shape[:-1])
    total = checked_total(n, counts)
    return FlexibleProperties(weights, shapes, tuple(parts), tuple(labels), total)


@_logprob.register(_MixtureRV)
def _mixture_logp(
    op: _MixtureRV, values: Any, rng: Any, size: Any, *given: Tensor, **_: Any
) -> Any:
    *n, alpha, p, tau = given
    order, density = op.family.order, log_mass if n else log_density
    logp = density(values[0], *given, family=op.family)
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
def _mixture_support_point(
    op: _MixtureRV, rv: Tensor, rng: Any, size: Any, *given: Tensor
) -> Tensor:
    *n, alpha, p, tau = given
    mean = core.mean(mixture_of(op.family, alpha, p, tau))
    return base.for_each_draw(base.rounded_counts(n[0], mean) if n else mean, rv)


class _Proportions(SimplexContinuous):
    @classmethod
    def dist(cls, alpha: Any, p: Any, tau: Any, **kwargs: Any) -> Tensor:
        return super().dist(cls.rv_type.checked(alpha, p, tau), **kwargs)


class _Counts(Discrete):
    @classmethod
    def dist(cls, n: Any, alpha: Any, p: Any, tau: Any, **kwargs: Any) -> Tensor:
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
