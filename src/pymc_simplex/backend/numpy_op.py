"""NumPy functions as PyTensor operations, on the C and the Numba backend."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from pytensor.tensor import TensorVariable

from pymc_simplex.backend.tape import Operation


class NumpyOp(Op):
    """Calls a module-level function. ``outputs`` gives each result's dtype and number of axes."""

    __props__ = ("function", "outputs")

    def __init__(self, function: Callable[..., Any], outputs: Sequence[tuple[str, int]]) -> None:
        self.function = function
        self.outputs = tuple(outputs)

    def make_node(self, *inputs: TensorVariable) -> Apply:
        outputs = [pt.tensor(dtype=dtype, shape=(None,) * ndim) for dtype, ndim in self.outputs]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        results = self.function(*inputs)
        results = [results] if len(storage) == 1 else results
        for cell, result, (dtype, _) in zip(storage, results, self.outputs, strict=True):
            cell[0] = np.array(result, dtype, order="C")


class _WithGradient(NumpyOp):
    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[TensorVariable]:
        if not all(isinstance(each.type, DisconnectedType) for each in cotangents[1:]):
            raise NotImplementedError(f"{self.function.__name__} has no second derivatives.")
        outer = cotangents[0]
        return [
            pt.specify_shape(
                pt.shape_padright(outer, slope.ndim - outer.ndim) * slope, x.type.shape
            )
            for slope, x in zip(outputs[1:], inputs, strict=True)
        ]

    if not hasattr(Op, "pullback"):  # Its name in PyTensor 2.
        L_op = pullback


def differentiable(
    function: Callable[..., Any], inputs: Sequence[TensorVariable], core_ndims: Sequence[int]
) -> TensorVariable:
    """A scalar for each batch element, from a function that returns ``(value, *gradients)``.

    The function receives the inputs with their batch axes broadcast against each other, and
    returns gradients of the same shapes.
    """
    inputs = [pt.as_tensor(value).astype("float64") for value in inputs]
    batch = batch_of(inputs, core_ndims)
    full = [x + pt.shape_padright(batch, ndim) for x, ndim in zip(inputs, core_ndims, strict=True)]
    outputs = [("float64", batch.ndim), *(("float64", x.ndim) for x in full)]
    return pt.specify_shape(_WithGradient(function, outputs)(*full)[0], batch.type.shape)


class KernelOp(_WithGradient):
    """A tape operation as a PyTensor one: a result for each vector of operands on the last axis."""

    def __init__(self, operation: Operation, ndim: int) -> None:
        self.operation = operation
        super().__init__(_KernelCall(operation), [("float64", ndim - 1), ("float64", ndim)])


class _KernelCall:
    def __init__(self, operation: Operation) -> None:
        self.operation, self.__name__ = operation, operation.kernel.name

    def __call__(self, operands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.operation.run(operands)


def batch_of(inputs: Sequence[TensorVariable], core_ndims: Sequence[int]) -> TensorVariable:
    """Zeros with the shape that the inputs' batch axes broadcast to."""
    firsts = [x[(..., *(0,) * ndim)] for x, ndim in zip(inputs, core_ndims, strict=True)]
    return pt.zeros_like(sum(firsts), dtype="float64")


@numba_funcify.register(NumpyOp)
def _call_from_numba(op: NumpyOp, node: Apply, **kwargs: Any) -> Any:
    # These functions work on whole arrays, so the warning about Python's overhead is misplaced.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return generate_fallback_impl(op, node, **kwargs)
