"""PyTensor operations that the tape runs as kernels of their own."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.tensor import TensorVariable

Definition = Callable[..., TensorVariable]


class Fused(OpFromGraph):
    """A plain graph for PyTensor, JAX and Numba, with quicker or more precise forms for the tape.

    ``native`` takes the inputs' values. ``total`` takes a ``Lowering`` and the input variables, and
    gives the sum of the output and its shape. Where one returns None, the plain graph is used.
    """

    native: Callable[..., Any] | None = None
    total: Callable[..., Any] | None = None


def fused(
    native: Callable[..., Any] | None = None, total: Callable[..., Any] | None = None
) -> Callable[[Definition], Definition]:
    """Decorate a function of tensors. Its keyword arguments are hashable settings, which ``native``
    and ``total`` are given too."""

    def decorate(definition: Definition) -> Definition:
        @functools.lru_cache(maxsize=256)
        def op_for(types: tuple[Any, ...], **settings: Any) -> Fused:
            inputs = [each() for each in types]
            output = definition(*inputs, **settings)
            name = definition.__name__.lstrip("_")
            op = Fused(inputs, [output], inline=True, name=name, on_unused_input="ignore")
            op.native = native and functools.partial(native, **settings)
            op.total = total and functools.partial(total, **settings)
            return op

        @functools.wraps(definition)
        def call(*inputs: Any, **settings: Any) -> TensorVariable:
            tensors = as_tensors(inputs)
            return op_for(tuple(each.type for each in tensors), **settings)(*tensors)

        return call

    return decorate


def as_tensors(values: Sequence[Any]) -> list[TensorVariable]:
    # PyTensor would give a Python number the narrowest type that holds it.
    return [pt.as_tensor(np.float64(x) if isinstance(x, float | int) else x) for x in values]
