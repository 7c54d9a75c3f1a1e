"""What each PyTensor operation does to traced arrays.

A traced array holds slots: the numbers of the places on the tape where its values will be. A rule
here is a function of a node and its inputs' values, of which usually at least one is traced.
Operations are known by their class's name, since the classes move between PyTensor's versions.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply

from pymc_simplex.backend import arrays, linear_algebra
from pymc_simplex.backend.kernels import elementary
from pymc_simplex.backend.tape import ZERO, Array, Traced, rearranged, tape_of

Rule = Callable[..., Any]
_ROOT_2, _LOG_2 = math.sqrt(2), math.log(2)


class Unsupported(NotImplementedError):
    """The tape has no rule for an operation. The message names it."""


def performed(node: Apply, *inputs: Any) -> list[Any]:
    """The node's outputs, from its own Python implementation. Nothing is compiled."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


def _constant(node: Apply, *values: Any) -> None:
    if tape_of(*values):
        raise Unsupported(f"{node.op} with an index or a shape that depends on a variable")


def _erfcinv(y: Array) -> Array:
    return arrays.divide(arrays.ndtri_exp(arrays.subtract(arrays.log(y), _LOG_2)), -_ROOT_2)


def _multiplied(*factors: Array) -> Array:
    if len(factors) != 2:
        return arrays.multiply(*factors)
    left, right = factors
    return arrays.scaled(left, right) if isinstance(left, Traced) else arrays.scaled(right, left)


def _unequal(left: Array, right: Array | float) -> Array:
    return arrays.compare(left, right, (1, 0, 1, 1))


def _equal(left: Array, right: Array | float) -> Array:
    return arrays.compare(left, right, (0, 1, 0, 0))


def _clip(x: Array, low: Array, high: Array) -> Array:
    above = arrays.where(arrays.compare(x, high, (0, 0, 1, 0)), high, x)
    return arrays.where(arrays.compare(x, low, (1, 0, 0, 0)), low, above)


ELEMENTWISE: dict[str, Rule] = {
    **{name: partial(arrays.named, name) for name in elementary.NAMES},
    "add": arrays.add,
    "sub": arrays.subtract,
    "mul": _multiplied,
    "truediv": arrays.divide,
    "neg": arrays.negative,
    "pow": arrays.power,
    "sqr": lambda x: arrays.multiply(x, x),
    "sqrt": arrays.sqrt,
    "reciprocal": lambda x: arrays.divide(1.0, x),
    "ceil": lambda x: arrays.negative(arrays.named("floor", arrays.negative(x))),
    "exp": arrays.exp,
    "exp2": lambda x: arrays.exp(arrays.multiply(x, _LOG_2)),
    "log": arrays.log,
    "log2": lambda x: arrays.divide(arrays.log(x), _LOG_2),
    "log10": lambda x: arrays.divide(arrays.log(x), math.log(10)),
    "log1p": arrays.log1p,
    "log1mexp": arrays.log1mexp,
    "sigmoid": arrays.sigmoid,
    "gammaln": arrays.lgamma,
    "erf": arrays.erf,
    "erfc": arrays.erfc,
    "erfcx": lambda x: arrays.exp(arrays.add(arrays.log_erfc(x), arrays.multiply(x, x))),
    "erfcinv": _erfcinv,
    "erfinv": lambda y: _erfcinv(arrays.subtract(1.0, y)),
    "gammainc": lambda *given: arrays.exp(arrays.log_gamma_cdf(*given)),
    "gammaincc": lambda *given: arrays.exp(arrays.log_gamma_sf(*given)),
    "betainc": lambda *given: arrays.exp(arrays.log_beta_cdf(*given)),
    "minimum": lambda *each: arrays.smallest(arrays.stack(each)),
    "maximum": lambda *each: arrays.largest(arrays.stack(each)),
    "clip": _clip,
    "switch": arrays.where,
    "second": lambda like, x: arrays.broadcast_to(x, np.broadcast_shapes(like.shape, x.shape)),
    "identity": lambda x: x,
    "lt": partial(arrays.compare, outcomes=(1, 0, 0, 0)),
    "le": partial(arrays.compare, outcomes=(1, 1, 0, 0)),
    "gt": partial(arrays.compare, outcomes=(0, 0, 1, 0)),
    "ge": partial(arrays.compare, outcomes=(0, 1, 1, 0)),
    "eq": _equal,
    "neq": _unequal,
    "isnan": lambda x: _unequal(x, x),
    "isinf": lambda x: _equal(arrays.named("abs", x), math.inf),
}
"""By the scalar operation's name, in lower case."""


def _negated(x: Array) -> Array:
    return _equal(x, 0.0)


_LOGICAL: dict[str, Rule] = {
    "and": lambda *each: arrays.is_true(arrays.stack(each), everywhere=True),
    "or": lambda *each: arrays.is_true(arrays.stack(each), everywhere=False),
    "xor": _unequal,
    "invert": _negated,
}


def _elemwise(node: Apply, *inputs: Array) -> Array:
    scalar = node.op.scalar_op
    name, dtype = type(scalar).__name__.lower(), node.outputs[0].dtype
    if name == "cast":
        if dtype == "bool":
            return _unequal(inputs[0], 0.0)
        if dtype.startswith("float") or not node.inputs[0].dtype.startswith("float"):
            return inputs[0]
    # On integers the logical operations are bitwise, which the tape does not do.
    rule = _LOGICAL.get(name) if name in _LOGICAL and dtype == "bool" else ELEMENTWISE.get(name)
    if rule is None:
        raise Unsupported(str(scalar))
    return rule(*inputs)


def _reduction(reduce: Rule) -> Rule:
    return lambda node, x: reduce(arrays.axes_last(x, node.op.axis))


def _sum(node: Apply, x: Traced) -> Array:
    if x.total and node.outputs[0].ndim == 0:
        return x.total()
    return arrays.total(arrays.axes_last(x, node.op.axis))


def _product(x: Array) -> Array:
    return arrays.multiply(np.ones(x.shape[:-1]), *(x[..., j] for j in range(x.shape[-1])))


def _log_softmax(node: Apply, x: Array) -> Array:
    axes = _axes(node)
    kept = [1 if axes is None or i in np.mod(axes, x.ndim) else n for i, n in enumerate(x.shape)]
    sums = arrays.logsumexp(arrays.axes_last(x, axes))
    return arrays.subtract(x, arrays.reshape(sums, tuple(kept)))


def _axes(node: Apply) -> tuple[int, ...] | None:
    return None if node.op.axis is None else tuple(np.atleast_1d(node.op.axis).tolist())


def _accumulated(node: Apply, x: Array) -> Array:
    axis = node.op.axis
    terms = arrays.axes_last(x, None if axis is None else [axis])
    join = arrays.add if node.op.mode == "add" else arrays.multiply
    running = [terms[..., 0]]
    for j in range(1, terms.shape[-1]):
        running.append(join(running[-1], terms[..., j]))
    return rearranged(lambda each: np.moveaxis(each, -1, axis or 0), arrays.stack(running))


def _moved(node: Apply, x: Array, *settings: Any) -> Any:
    """An operation that only moves elements does the same to their slots."""
    _constant(node, *settings)
    if len(node.outputs) == 1:
        return rearranged(lambda slots: performed(node, slots, *settings)[0], x)
    traced: Any = x
    return [Traced(traced.tape, each) for each in performed(node, traced.slots, *settings)]


def _joined(node: Apply, *inputs: Any) -> Array:
    axis, pieces = (node.op.axis, inputs) if hasattr(node.op, "axis") else (inputs[0], inputs[1:])
    return arrays.concatenate(pieces, int(axis))


def _allocated(node: Apply, x: Array, *shape: Any) -> Array:
    _constant(node, *shape)
    return arrays.broadcast_to(x, tuple(map(int, shape)))


def _updated(node: Apply, x: Array, y: Array, *index: Any) -> Array:
    """``set_subtensor`` and ``inc_subtensor``."""
    _constant(node, *index)
    tape: Any = tape_of(x, y)

    def placed(base: np.ndarray, new: np.ndarray) -> np.ndarray:
        return performed(node, np.array(base, np.int32), new, *index)[0]

    if node.op.set_instead_of_inc:
        return Traced(tape, placed(tape.slots_of(x), tape.slots_of(y)))
    if placed(np.zeros(x.shape), np.ones(y.shape, np.int32)).max(initial=0) > 1:
        raise Unsupported("inc_subtensor with a repeated index")
    return arrays.add(x, Traced(tape, placed(np.full(x.shape, ZERO), tape.slots_of(y))))


def _dot(node: Apply, left: Array, right: Array) -> Array:
    if right.ndim == 1 and linear_algebra.is_dense(left):
        return linear_algebra.matmul(left, right[:, None])[:, 0]
    if right.ndim == 1:
        return arrays.dot(left, right)
    if left.ndim == 1:
        return arrays.dot(left, arrays.transposed(right))
    return linear_algebra.matmul(left, right)


def _cholesky(node: Apply, matrix: Array) -> Array:
    if _core(node).lower:
        return linear_algebra.cholesky(matrix)
    return arrays.transposed(linear_algebra.cholesky(arrays.transposed(matrix)))


def _solve_triangular(node: Apply, matrix: Array, right: Array) -> Array:
    op = _core(node)
    if op.unit_diagonal:
        matrix = arrays.where(np.eye(matrix.shape[-1]), 1.0, matrix)
    return linear_algebra.solve_triangular(matrix, right, op.lower, op.b_ndim)


def _core(node: Apply) -> Any:
    return getattr(node.op, "core_op", node.op)


def _softmax(node: Apply, x: Array) -> Array:
    return arrays.exp(_log_softmax(node, x))


def _log_sum_exp(node: Apply, x: Array) -> Array:
    return arrays.logsumexp(arrays.axes_last(x, _axes(node)))


def _without_gradient(node: Apply, x: Array) -> Array:
    return arrays.without_gradient(x)


def _shape(node: Apply, x: Array) -> np.ndarray:
    return np.array(x.shape, np.int64)


def _length(node: Apply, x: Array) -> np.ndarray:
    return np.array(x.shape[node.op.i], np.int64)


MATRIX_RULES: dict[str, Rule] = {
    "Dot": _dot,
    "Cholesky": _cholesky,
    "SolveTriangular": _solve_triangular,
}
"""These also serve inside ``Blockwise``, and for constants, whose ``perform`` would compile."""

_SUBTENSORS = ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1")
RULES: dict[str, Rule] = {
    **dict.fromkeys([*_SUBTENSORS, "DimShuffle", "Reshape", "ExtractDiag", "Split"], _moved),
    **dict.fromkeys([name.replace("Sub", "IncSub") for name in _SUBTENSORS], _updated),
    **dict.fromkeys(
        ["ViewOp", "DeepCopyOp", "SpecifyShape", "ScalarFromTensor", "TensorFromScalar"],
        lambda node, x, *_: x,
    ),
    **dict.fromkeys(["DisconnectedGrad", "ZeroGrad"], _without_gradient),
    "Elemwise": _elemwise,
    "Shape": _shape,
    "Shape_i": _length,
    "Alloc": _allocated,
    "Join": _joined,
    "MakeVector": lambda node, *each: arrays.stack(each),
    "Sum": _sum,
    "Prod": _reduction(_product),
    "Max": _reduction(arrays.largest),
    "Min": _reduction(arrays.smallest),
    "All": _reduction(partial(arrays.is_true, everywhere=True)),
    "Any": _reduction(partial(arrays.is_true, everywhere=False)),
    "CumOp": _accumulated,
    "LogSoftmax": _log_softmax,
    "Softmax": _softmax,
    "LogSumExp": _log_sum_exp,
    "LogAddExp": lambda node, *each: arrays.logsumexp(arrays.stack(each)),
}
