"""PyTensor operations that the tape runs as kernels of their own."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Variable, clone_get_equiv
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.tensor import TensorVariable

Definition = Callable[..., TensorVariable]

_REMEMBERED = 16  # Each shape of table makes new operations, and only the latest are kept.
_OVERRIDE = "pullback" if hasattr(OpFromGraph, "pullback") else "lop_overrides"  # PyTensor 3 or 2.


class Fused(OpFromGraph):
    """A plain graph for PyTensor, JAX and Numba, with quicker or more precise forms for the tape.

    ``native`` takes the inputs' values. ``total`` takes a ``Lowering`` and the input variables, and
    gives the sum of the output and its shape. Where one returns None, the plain graph is used.
    """

    native: Callable[..., Any] | None = None
    total: Callable[..., Any] | None = None


@node_rewriter([OpFromGraph])
def _inline(_: Any, node: Apply) -> list[Variable] | None:
    """PyTensor 2's own inlining copies the whole graph above a node, so a chain of these nodes
    would take time and memory that grow exponentially with its length. The gradient of a
    ``Fused`` is a plain ``OpFromGraph``, so this serves those too."""
    if not node.op.is_inline:
        return None
    inputs, outputs = node.op.inner_inputs, node.op.inner_outputs
    copies = dict(zip(inputs, node.inputs, strict=True))
    clone_get_equiv(inputs, outputs, copy_inputs=False, copy_orphans=False, memo=copies)
    return [copies[each] for each in outputs]


if pytensor.__version__.startswith("2."):
    # PyTensor's own rewrite has the position -0.01.
    optdb.register(
        "inline_pymc_simplex", dfs_rewriter(_inline), "fast_compile", "fast_run", position=-0.02
    )


def fused(
    native: Callable[..., Any] | None = None,
    total: Callable[..., Any] | None = None,
    gradient: Callable[..., list[TensorVariable]] | None = None,
) -> Callable[[Definition], Definition]:
    """Decorate a function of tensors. Its keyword arguments are hashable settings, which ``native``
    and ``total`` are given too.

    ``gradient`` takes the place of PyTensor's own. From the inputs, the output and the slope with
    respect to the output, it gives the slopes with respect to the inputs.
    """
    options: dict[str, Any] = {"inline": True, "on_unused_input": "ignore"}
    if gradient is not None:
        options[_OVERRIDE] = lambda inputs, outputs, slopes: gradient(*inputs, *outputs, *slopes)

    def decorate(definition: Definition) -> Definition:
        @functools.lru_cache(maxsize=_REMEMBERED)
        def op_for(types: tuple[Any, ...], **settings: Any) -> Fused:
            inputs = [each() for each in types]
            output = definition(*inputs, **settings)
            name = definition.__name__.lstrip("_")
            op = Fused(inputs, [output], name=name, **options)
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
