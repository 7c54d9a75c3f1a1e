"""The sum of a variable's elements, computed without the elements where that is possible.

A log-density is a sum over rows. Pushing the sum down the graph finds the fused kernels, which give
only the total, and turns products with the data into products with its sufficient statistics.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Apply, Variable

from pymc_simplex.backend import arrays
from pymc_simplex.backend.fused import Fused
from pymc_simplex.backend.linear_algebra import total_of_matmul
from pymc_simplex.backend.lowering import Lowering
from pymc_simplex.backend.tape import Array, Traced, constant_if_possible

_MAX_DEPTH = 100  # This is far above any density's own depth, and well within Python's stack.


class Total(NamedTuple):
    value: Array
    shape: tuple[int, ...]  # The shape of the array that was summed.


def total_of(lowering: Lowering, variable: Variable, depth: int = 0) -> Total:
    node = lowering.node_of(variable)
    if node is not None and len(node.outputs) == 1 and depth < _MAX_DEPTH:
        found = _pushed_down(lowering, node, depth + 1)
        if found is not None:
            return Total(*found)
    return summed(lowering.value(variable))


def summed(x: Array) -> Total:
    if not isinstance(x, Traced):
        return Total(np.asarray(x.sum(dtype=float)), x.shape)
    slots, repeats = np.unique(x.slots, return_counts=True)
    if 2 * len(slots) <= x.size:
        return Total(arrays.dot(Traced(x.tape, slots), repeats), x.shape)
    return Total(arrays.total(arrays.axes_last(x, None)), x.shape)


def _pushed_down(lowering: Lowering, node: Apply, depth: int) -> Any:
    op: Any = node.op
    kind = type(getattr(op, "core_op", op)).__name__
    if kind == "Elemwise":
        return _of_elemwise(lowering, node, depth)
    if isinstance(op, Fused):
        found = op.total and op.total(lowering, *node.inputs)
        if found is None and op.native is None:
            return total_of(lowering.inner(node), op.inner_outputs[0], depth)
        return found
    if kind == "Dot" and all(each.ndim == 2 for each in node.inputs):
        left, right = map(lowering.value, node.inputs)
        return total_of_matmul(left, right), (left.shape[0], right.shape[1])
    if kind == "Join" and node.outputs[0].ndim == 1:
        pieces = [total_of(lowering, each, depth) for each in node.inputs if each.ndim]
        return arrays.add(*(each.value for each in pieces)), (sum(p.shape[0] for p in pieces),)
    if isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf:
        inner = total_of(lowering, node.inputs[0], depth)
        return lowering.checked(node, inner.value), inner.shape
    if kind in ("Sum", "DimShuffle", "SpecifyShape", "ViewOp"):
        inner = total_of(lowering, node.inputs[0], depth)
        return inner.value, _shape_after(op, inner.shape)
    if kind.startswith("AdvancedSubtensor") and [each.ndim for each in node.inputs] == [1, 1]:
        inner, index = total_of(lowering, node.inputs[0], depth), lowering.value(node.inputs[1])
        if isinstance(index, np.ndarray) and index.dtype.kind == "i":
            return inner if np.array_equal(np.sort(index), np.arange(inner.shape[0])) else None
    return None


def _shape_after(op: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    if hasattr(op, "new_order"):
        return tuple(1 if axis == "x" else shape[axis] for axis in op.new_order)
    if hasattr(op, "axis"):
        return () if op.axis is None else tuple(np.delete(shape, op.axis).tolist())
    return shape


def _of_elemwise(lowering: Lowering, node: Apply, depth: int) -> Any:
    name = type(node.op.scalar_op).__name__
    if node.outputs[0].dtype == "bool":
        return None
    if name in ("Add", "Sub", "Neg", "Identity"):
        terms = [total_of(lowering, each, depth) for each in node.inputs]
        shape = np.broadcast_shapes(*(term.shape for term in terms))
        weights = np.array([_repeats(term.shape, shape) for term in terms])
        if name in ("Sub", "Neg"):
            weights[-1] *= -1
        return arrays.dot(arrays.stack([term.value for term in terms]), weights), shape
    if name == "Mul" and len(node.inputs) == 2:
        return total_of_product(*map(lowering.value, node.inputs))
    if name == "TrueDiv":
        divisor = lowering.value(node.inputs[1])
        if isinstance(divisor, np.ndarray) and divisor.size == 1:
            inner = total_of(lowering, node.inputs[0], depth)
            return arrays.divide(inner.value, divisor.item()), inner.shape
    if name == "Switch":
        condition = lowering.value(node.inputs[0])
        if isinstance(condition, np.ndarray) and (condition.all() or not condition.any()):
            taken, unused = node.inputs[1:] if condition.all() else node.inputs[:0:-1]
            inner, other = total_of(lowering, taken, depth), lowering.value(unused)
            shape = np.broadcast_shapes(condition.shape, inner.shape, other.shape)
            return arrays.multiply(inner.value, _repeats(inner.shape, shape)), shape
    return None


def _repeats(shape: tuple[int, ...], broadcast: tuple[int, ...]) -> float:
    return math.prod(broadcast) / max(math.prod(shape), 1)


def total_of_product(left: Array, right: Array) -> Total | None:
    """Where one factor is data, it is summed over the axes along which the other is repeated."""
    shape = np.broadcast_shapes(left.shape, right.shape)
    data, other = (constant_if_possible(right), left) if isinstance(left, Traced) else (left, right)
    if isinstance(data, Traced) or not np.isfinite(data).all():
        return None
    repeated = tuple(-k for k in range(1, data.ndim + 1) if k > other.ndim or other.shape[-k] == 1)
    factors = np.sum(data, repeated, float, keepdims=True)
    common = np.broadcast_shapes(factors.shape, other.shape)
    flat = (arrays.axes_last(arrays.broadcast_to(x, common), None) for x in (factors, other))
    return Total(arrays.dot(*flat), shape)
