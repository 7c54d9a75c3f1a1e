"""A row's distribution apart from any model: a PyMC operation and its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot
from pytensor.tensor.random.op import RandomVariable


@dataclass(frozen=True)
class Law:
    """A parameter that differs between the rows has a first axis for them."""

    op: Any
    parameters: tuple[Tensor, ...]

    @classmethod
    def of(cls, rv: Tensor) -> "Law":
        return cls.given(rv.owner.op, rv.owner.op.dist_params(rv.owner))

    @classmethod
    def given(cls, op: Any, parameters: Sequence[Any]) -> "Law":
        pairs = zip(parameters, op.ndims_params, strict=True)
        return cls(op, tuple(_unpadded(pt.as_tensor(each), core) for each, core in pairs))

    def logp(self, value: Any) -> Tensor:
        return _logprob(self.op, (pt.as_tensor(value),), None, None, *self.parameters)

    def variable(self, size: Sequence[Any]) -> Tensor:
        """A random variable, in no model."""
        if isinstance(self.op, RandomVariable):
            return self.op.make_node(normalize_rng_param(None), size, *self.parameters).outputs[1]
        return self.op.rv_op(*self.parameters, size=size)

    def varying(self) -> list[bool]:
        """For each parameter, whether it differs between the rows."""
        pairs = zip(self.parameters, self.op.ndims_params, strict=True)
        return [each.ndim > core and not each.type.broadcastable[0] for each, core in pairs]

    def take(self, rows: np.ndarray) -> "Law":
        """For the rows where this mask is true."""
        if rows.all():
            return self
        pairs = zip(self.parameters, self.varying(), strict=True)
        taken = (each[np.flatnonzero(rows)] if varies else each for each, varies in pairs)
        return replace(self, parameters=tuple(taken))


def is_plain(op: Any) -> bool:
    """Whether the operation's inputs are a generator, a size and parameters, as a ``Law`` needs."""
    signature = getattr(op, "extended_signature", None) or ""
    is_usual = isinstance(op, RandomVariable) or signature.startswith("[rng],[size],")
    return is_usual and _logprob.dispatch(type(op)) is not _logprob.dispatch(object)


def _unpadded(parameter: Tensor, n_core: int) -> Tensor:
    """Without the leading axes of length one that PyTensor adds for the rows."""
    node = parameter.owner
    if node is None or not isinstance(node.op, DimShuffle) or parameter.ndim == n_core:
        return parameter
    (inner,) = node.inputs
    padding = ("x",) * (parameter.ndim - inner.ndim)
    if tuple(node.op.new_order) != (*padding, *range(inner.ndim)):
        return parameter
    return pt.atleast_Nd(inner, n=n_core) if inner.ndim < n_core else inner


def as_product(matrix: Tensor, inside: str | None = None) -> tuple[Tensor, Tensor] | None:
    """A design and coefficients whose product is this matrix of rows, if its graph shows any.

    With ``inside``, the matrix is the operation of that name, applied to each row of the product.
    """
    node = matrix.owner
    if node is None or matrix.ndim != 2:
        return None
    name = type(node.op).__name__
    first = node.inputs[0]
    if name.startswith("AdvancedSubtensor") and _takes_rows(node):
        found = as_product(first, inside)
        return found and (found[0][node.inputs[1]], found[1])
    if inside is not None:
        return as_product(first) if name == inside else None
    if not isinstance(node.op, Dot):
        return None
    found = as_product(first)
    return (first, node.inputs[1]) if found is None else (found[0], found[1] @ node.inputs[1])


def _takes_rows(node: Any) -> bool:
    is_first_axis = len(getattr(node.op, "idx_list", [0])) == 1
    return is_first_axis and [getattr(each, "ndim", None) for each in node.inputs] == [2, 1]
