"""The log-density of the flexible family, as a graph, and its sum over rows as fused kernels."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend import arrays
from pymc_simplex.backend.fused import fused
from pymc_simplex.backend.lowering import Lowering
from pymc_simplex.backend.tape import Traced, distinct_rows
from pymc_simplex.distributions import base as distribution
from pymc_simplex.distributions import functions
from pymc_simplex.families.flexible.fused_counts import MAX_COUNTED, mass_operands, total_log_mass
from pymc_simplex.families.flexible.fused_density import density_operands, total_log_density
from pymc_simplex.families.flexible.mixture import Mixture, Variant, count_terms, density_terms

_MIN_GROUP = 12  # A kernel gains nothing unless this many rows, on average, share their parameters.


def mixture_of(variant: Variant, alpha: Tensor, p: Tensor, tau: Tensor) -> Mixture:
    return variant.mixture(distribution.length_of(alpha), alpha, p, tau)


def _total(lowering: Lowering, value: Tensor, *given: Tensor, variant: Variant) -> Any:
    """One kernel for each group of rows that have the same parameters, if the data are valid."""
    *n, alpha, p, tau = given
    x = lowering.value(value)
    if isinstance(x, Traced) or x.ndim != 2:
        return None
    if n:
        totals = lowering.value(n[0])
        valid = not isinstance(totals, Traced) and totals.ndim < 2 and x.sum() <= MAX_COUNTED
        valid = valid and (x >= 0).all() and not (x % 1).any() and (x.sum(1) == totals).all()
    else:
        valid = (x > 0).all() and (abs(x.sum(1) - 1) <= distribution.SUM_TOLERANCE).all()
    if not valid:
        return None
    mixture = variant.mixture(x.shape[1], alpha, p, tau)
    operands = lowering.value(mass_operands(mixture) if n else density_operands(mixture))
    if not isinstance(operands, Traced) or operands.shape[:-1] not in ((), (1,), (len(x),)):
        return None
    distinct, group_of = distinct_rows(operands.slots.reshape(-1, operands.shape[-1]))
    if len(distinct) > max(1, len(x) // _MIN_GROUP):
        return None
    total = total_log_mass if n else total_log_density
    groups = [x] if len(distinct) == 1 else [x[group_of == k] for k in range(len(distinct))]
    sums = [
        total(Traced(operands.tape, slots), mixture.raised_parts, rows)
        for slots, rows in zip(distinct, groups, strict=True)
    ]
    return arrays.add(*sums), (len(x),)


@fused(total=_total)
def log_density(
    value: Tensor, alpha: Tensor, p: Tensor, tau: Tensor, *, variant: Variant
) -> Tensor:
    mixture, inside = mixture_of(variant, alpha, p, tau), value > 0
    common, own = density_terms(mixture, pt.log(pt.switch(inside, value, 1.0)))
    # As in pm.Dirichlet, a zero part has a positive density only if its concentration is one.
    clashes = pt.sum(~inside & pt.neq(alpha, 1), axis=-1, keepdims=True)
    for at, shift in zip(mixture.raised_parts, mixture.shifts, strict=True):
        plain = alpha[..., at]
        change = pt.neq(plain + shift, 1).astype("int64") - pt.neq(plain, 1)
        clashes = clashes + pt.switch(inside[..., at], 0, change)
    total = common + functions.log_mix(mixture.weights, pt.switch(clashes > 0, -np.inf, own))
    return pt.switch(distribution.on_simplex(value), total, -np.inf)


@fused(total=_total)
def log_mass(
    value: Tensor, n: Tensor, alpha: Tensor, p: Tensor, tau: Tensor, *, variant: Variant
) -> Tensor:
    mixture = mixture_of(variant, alpha, p, tau)
    common, own = count_terms(mixture, pt.maximum(value, 0))
    total = common + functions.log_mix(mixture.weights, own)
    return pt.switch(distribution.are_counts(value, n), total, -np.inf)
