"""The tape's arithmetic: what the lowering of each PyTensor operation is written in.

Every function takes NumPy arrays and traced ones. A traced array holds slots: the numbers of the
places on the tape where its values will be. Reductions work on the last axis.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeGuard

import numpy as np

from pymc_simplex.backend.kernels import elementary, incomplete, normal_cdf, primitives
from pymc_simplex.backend.tape import (
    ONE,
    ZERO,
    Array,
    Operation,
    Traced,
    apply,
    constant_if_possible,
    elementwise,
    rearranged,
    side_by_side,
    tape_of,
)

Operand = Array | float
_DOT = Operation(primitives.dot)


def concatenate(arrays: Sequence[Array], axis: int = -1) -> Array:
    return rearranged(lambda *each: np.concatenate(each, axis), *arrays)


def stack(arrays: Sequence[Operand]) -> Array:
    """Broadcast the arrays, and join them on a new last axis."""
    return rearranged(lambda *each: side_by_side([x[..., None] for x in each]), *arrays)


def broadcast_to(x: Operand, shape: tuple[int, ...]) -> Array:
    return rearranged(lambda each: np.broadcast_to(each, shape), x)


def reshape(x: Array, shape: tuple[int, ...]) -> Array:
    return rearranged(lambda each: each.reshape(shape), x)


def transposed(x: Array) -> Array:
    return rearranged(lambda each: each.swapaxes(-1, -2), x)


def axes_last(x: Array, axes: Sequence[int] | None) -> Array:
    """The array with these axes, or all of them, joined into one at the end."""
    joined = sorted(range(x.ndim) if axes is None else (axis % x.ndim for axis in axes))
    kept = [axis for axis in range(x.ndim) if axis not in joined]
    shape = (*(x.shape[axis] for axis in kept), int(np.prod([x.shape[axis] for axis in joined])))
    return rearranged(lambda each: each.transpose(kept + joined).reshape(shape), x)


def _sparse(
    live: np.ndarray, groups: Sequence[np.ndarray], work: Callable[..., np.ndarray]
) -> np.ndarray:
    """Sums from which the terms that are known to be zero are left out.

    ``live`` marks the other terms, and ``groups`` hold the terms' operands. ``work`` takes the
    operands of sums with the same number of live terms, and gives those sums' slots.
    """
    if live.size and live.all():
        return work(*groups)
    counts = live.sum(-1)
    slots = np.full(live.shape[:-1], ZERO, np.int32)
    for count in np.unique(counts[counts > 0]):
        chosen = counts == count
        kept = live & chosen[..., None]
        slots[chosen] = work(*(group[kept].reshape(-1, count) for group in groups))
    return slots


def total(x: Array) -> Array:
    if not isinstance(x, Traced):
        return np.sum(x, -1)

    def added(terms: np.ndarray) -> np.ndarray:
        if terms.shape[-1] == 1:
            return terms[..., 0]
        return x.tape.record(Operation(primitives.total, (1.0,) * terms.shape[-1]), terms)

    result = Traced(x.tape, _sparse(x.slots != ZERO, [x.slots], added))
    if (log_terms := x.log) and x.shape[-1]:
        result.log = lambda: logsumexp(log_terms())
    return result


def dot(left: Array, right: Array) -> Array:
    tape = tape_of(left, right)
    if tape is None:
        return np.einsum("...i,...i->...", np.asarray(left), np.asarray(right))

    def products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if first.shape[-1] == 1 and ((first == ONE) | (second == ONE)).all():
            return np.where(first == ONE, second, first)[..., 0]
        return tape.record(_DOT, np.concatenate([first, second], -1))

    slots = np.broadcast_arrays(tape.slots_of(left), tape.slots_of(right))
    return Traced(tape, _sparse((slots[0] != ZERO) & (slots[1] != ZERO), slots, products))


def _is_one(x: Operand) -> TypeGuard[np.ndarray | float]:
    return not isinstance(x, Traced) and bool(np.all(np.equal(x, 1)))


def add(*terms: Operand) -> Array:
    for one, other in (terms, terms[::-1]) if len(terms) == 2 else ():
        if isinstance(other, Traced) and other.erf_of is not None and _is_one(one):
            return erfc(multiply(other.erf_of, np.negative(one, dtype=float)))
    result = total(stack(terms))
    if isinstance(result, Traced) and all(map(_has_stable_log, terms)):
        result.log = lambda: logsumexp(stack([log(term) for term in terms]))
    return result


def _has_stable_log(x: Operand) -> bool:
    return x.log is not None if isinstance(x, Traced) else bool(np.all(np.greater(x, 0)))


def subtract(left: Operand, right: Operand) -> Array:
    if not isinstance(right, Traced):
        return add(left, np.negative(right, dtype=float))
    if right.logit is not None and _is_one(left):
        return sigmoid(multiply(right.logit, np.negative(left, dtype=float)))
    if right.erf_of is not None and _is_one(left):
        return erfc(multiply(right.erf_of, left))
    tape = right.tape
    pairs = side_by_side([tape.slots_of(left)[..., None], right.slots[..., None]])
    slots = tape.record(Operation(primitives.total, (1.0, -1.0)), pairs)
    result = Traced(tape, np.where(pairs[..., 1] == ZERO, pairs[..., 0], slots))
    if (log_right := right.log) and _is_one(left):
        result.log_of_rest = lambda: broadcast_to(log_right(), result.shape)
    if (log_of_rest := right.log_of_rest) and _is_one(left):
        result.log = lambda: broadcast_to(log_of_rest(), result.shape)
    return result


def multiply(*factors: Operand) -> Array:
    product = stack(factors[:1])
    for factor in factors[1:]:
        product = dot(product, stack([factor]))[..., None]
    return product[..., 0]


def scaled(x: Operand, factor: Operand) -> Array:
    """A product that keeps a stable logarithm, where the factor is a single number."""
    result = multiply(x, factor)
    if not isinstance(x, Traced) or isinstance(factor, Traced) or np.size(factor) != 1:
        return result
    size = np.abs(np.asarray(factor, float))
    is_positive = bool(np.greater(factor, 0))
    if x.negated and x.negated.log:
        x = x.negated
        is_positive = not is_positive
    if not (isinstance(result, Traced) and (log_x := x.log) and 0 < size < math.inf):
        return result
    if is_positive:
        result.log = lambda: add(log_x(), np.log(size))
    elif isinstance(magnitude := scaled(x, size), Traced):
        result.negated = magnitude
    return result


def negative(x: Array) -> Array:
    result = multiply(x, -1.0)
    if isinstance(result, Traced) and isinstance(x, Traced):
        result.negated = x
        result.erf_of = None if x.erf_of is None else negative(x.erf_of)
    return result


def divide(top: Operand, bottom: Operand) -> Array:
    if not isinstance(bottom, Traced):
        return scaled(top, 1 / np.asarray(bottom, float))
    tape = bottom.tape
    pairs = side_by_side([tape.slots_of(top)[..., None], bottom.slots[..., None]])
    slots = tape.record(Operation(primitives.quotient), pairs)
    return Traced(tape, np.where(pairs[..., 0] == ZERO, ZERO, slots))


def power(base: Operand, exponent: Operand) -> Array:
    if not isinstance(exponent, Traced) and np.all(np.equal(exponent, 2)):
        return multiply(base, base, np.ones_like(exponent))
    return elementwise(Operation(elementary.power), base, exponent)


def named(name: str, x: Operand) -> Array:
    """One of ``elementary.NAMES``."""
    return elementwise(Operation(elementary.elementary, (elementary.NAMES.index(name),)), x)


def exp(x: Array) -> Array:
    result = elementwise(Operation(primitives.exponential), x)
    if isinstance(result, Traced):
        result.log = lambda: x
    return result


def erf(x: Array) -> Array:
    result = named("erf", x)
    if isinstance(result, Traced):
        result.erf_of = x
    return result


def erfc(x: Array) -> Array:
    result = named("erfc", x)
    if isinstance(result, Traced):
        result.log = lambda: log_erfc(x)
    return result


def log_erfc(x: Array) -> Array:
    result = add(log_ndtr(multiply(x, -math.sqrt(2))), math.log(2))
    return _with_complement(result, lambda: log(erf(x)))


def _with_complement(x: Array, complement: Callable[[], Array]) -> Array:
    if isinstance(x, Traced):
        x.complement = complement
    return x


def log1mexp(x: Operand) -> Array:
    """log(1 - exp(x)). Where exp(x) rounds to one, only what x was made from still has it."""
    if not isinstance(x, Traced):
        return named("log1mexp", x)
    return _with_complement(x.complement() if x.complement else named("log1mexp", x), lambda: x)


def sigmoid(x: Array) -> Array:
    result = named("sigmoid", x)
    if isinstance(result, Traced):
        result.logit = x
        result.log = lambda: negative(named("softplus", negative(x)))
    return result


def log(x: Operand) -> Array:
    if not isinstance(x, Traced):
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(x, dtype=float)
    if x.log_of_rest:
        return log1mexp(x.log_of_rest())
    return x.log() if x.log else elementwise(Operation(primitives.logarithm), x)


def log1p(x: Array) -> Array:
    if isinstance(x, Traced) and x.erf_of is not None:
        return log_erfc(negative(x.erf_of))
    if isinstance(x, Traced) and x.log:
        return named("softplus", x.log())
    if isinstance(x, Traced) and x.negated and x.negated.logit is not None:
        return negative(named("softplus", x.negated.logit))
    if isinstance(x, Traced) and x.negated and x.negated.log:
        return log1mexp(x.negated.log())
    if isinstance(x, Traced) and x.negated and x.negated.log_of_rest:
        return x.negated.log_of_rest()
    return elementwise(Operation(primitives.logarithm_1p), x)


def sqrt(x: Array) -> Array:
    return elementwise(Operation(primitives.square_root), x)


def lgamma(x: Array) -> Array:
    return elementwise(Operation(primitives.log_gamma), x)


def log_rising(a: Operand, h: Operand) -> Array:
    """lgamma(a + h) - lgamma(a) for h >= 0, accurate however large ``a`` is."""
    return elementwise(Operation(primitives.rising), a, h)


def log_gamma_cdf(shape: Operand, point: Operand) -> Array:
    result = elementwise(Operation(incomplete.log_gamma_cdf), shape, point)
    return _with_complement(result, lambda: log_gamma_sf(shape, point))


def log_gamma_sf(shape: Operand, point: Operand) -> Array:
    result = elementwise(Operation(incomplete.log_gamma_sf), shape, point)
    return _with_complement(result, lambda: log_gamma_cdf(shape, point))


def log_beta_cdf(a: Operand, b: Operand, point: Operand) -> Array:
    return elementwise(Operation(incomplete.log_beta_cdf), a, b, point)


def log_ndtr(z: Operand) -> Array:
    return elementwise(Operation(normal_cdf.log_ndtr), z)


def ndtri_exp(log_p: Operand) -> Array:
    return elementwise(Operation(normal_cdf.ndtri_exp), log_p)


def smallest(x: Array) -> Array:
    if isinstance(x, Traced) and x.ndim == 1:
        x = x[np.sort(np.unique(x.slots, return_index=True)[1])]
    return apply(Operation(primitives.smallest), [x])


def largest(x: Array) -> Array:
    return negative(smallest(negative(x)))


def logsumexp(x: Array) -> Array:
    return x[..., 0] if x.shape[-1] == 1 else apply(Operation(primitives.log_sum_exp), [x])


def without_gradient(x: Array) -> Array:
    return elementwise(Operation(primitives.total, (1.0,), differentiable=False), x)


def compare(left: Operand, right: Operand, outcomes: tuple[float, ...]) -> Array:
    """``outcomes`` are the results where ``left`` is less, equal, greater, and where one is NaN."""
    return elementwise(Operation(primitives.compare, outcomes, differentiable=False), left, right)


def is_true(x: Array, everywhere: bool) -> Array:
    """Whether every element on the last axis is true, or else whether any is."""
    if not isinstance(x, Traced):
        return np.all(x, -1) if everywhere else np.any(x, -1)
    tape = x.tape
    deciding = ZERO if everywhere else ONE
    open_slots = x.slots if x.ndim > 1 else np.unique(x.slots)
    if not open_slots.size:
        return np.full(x.shape[:-1], everywhere)
    needed = (float(open_slots.shape[-1]) if everywhere else 1.0,)
    slots = tape.record(Operation(primitives.at_least, needed, differentiable=False), open_slots)
    slots = np.where((x.slots == ZERO + ONE - deciding).all(-1), ZERO + ONE - deciding, slots)
    return Traced(tape, np.where((x.slots == deciding).any(-1), deciding, slots))


def where(condition: Operand, chosen: Operand, other: Operand) -> Array:
    result = _selected(condition, chosen, other)
    # PyMC's distribution functions end in switches, for their support and their parameters.
    if any(isinstance(x, Traced) and x.complement for x in (chosen, other)):
        return _with_complement(result, lambda: where(condition, log1mexp(chosen), log1mexp(other)))
    return result


def _selected(condition: Operand, chosen: Operand, other: Operand) -> Array:
    condition = (
        constant_if_possible(condition) if isinstance(condition, Traced) else np.asarray(condition)
    )
    if isinstance(condition, Traced):
        return elementwise(Operation(primitives.select), condition, chosen, other)
    truth = condition != 0
    if truth.all() or not truth.any():
        shapes = (x.shape if isinstance(x, Traced) else np.shape(x) for x in (truth, chosen, other))
        return broadcast_to(chosen if truth.all() else other, np.broadcast_shapes(*shapes))
    return rearranged(lambda first, second: np.where(truth, first, second), chosen, other)
