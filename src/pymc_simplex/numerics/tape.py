"""Record array arithmetic once, to replay it natively with its gradient.

A traced array is an array of slot numbers, so indexing, reshaping and broadcasting happen while
recording and cost nothing afterwards. A model, its priors and its data thus become plain data for
one small interpreter (``program``), and no new model or prior needs a compiler.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_simplex.numerics import primitives
from pymc_simplex.numerics.native import Kernel

Array = Any
"""A NumPy, traced or PyTensor array: code that takes an ``xp`` namespace works on each."""

_NO_DATA = np.zeros(1)
_SHARE_FROM = 24  # Below this many results, looking for repeats costs more than it saves.


@dataclass(frozen=True)
class Step:
    operation: Kernel
    operands: np.ndarray  # Slots, (operands, results).
    first_result: int
    varying: range  # The operands that can carry a gradient.
    data: np.ndarray
    scratch: int
    cost: float


class Tape:
    """The operations applied so far to ``inputs``, a traced vector."""

    def __init__(self, n_inputs: int) -> None:
        self.n_slots = 0
        self.steps: list[Step] = []
        self.constants: list[tuple[np.ndarray, np.ndarray]] = []
        self.inputs = Traced(self, self._allocate(n_inputs))

    def slots_of(self, array: Array) -> np.ndarray:
        if isinstance(array, Traced):
            return array.slots
        values = np.asarray(array, dtype=float)
        if values.size == 1:
            distinct, inverse = values.ravel(), np.zeros(1, int)
        else:
            distinct, inverse = np.unique(values, return_inverse=True)
        slots = self._allocate(distinct.size)
        self.constants.append((slots, distinct))
        return slots[inverse].reshape(values.shape)

    def record(
        self,
        operation: Kernel,
        operands: np.ndarray,
        varying: range,
        data: np.ndarray,
        scratch: int,
        cost: float,
    ) -> "Traced":
        """Add a step whose operands lie on the last axis. Results that repeat are worked once."""
        flat = operands.reshape(-1, operands.shape[-1])
        distinct, inverse = _distinct_rows(flat)
        first = self.n_slots
        self.steps.append(Step(operation, distinct.T, first, varying, data, scratch, cost))
        return Traced(self, self._allocate(len(distinct))[inverse].reshape(operands.shape[:-1]))

    def _allocate(self, count: int) -> np.ndarray:
        self.n_slots += count
        return np.arange(self.n_slots - count, self.n_slots, dtype=np.int32)


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
    if len(rows) >= _SHARE_FROM:
        multipliers = np.cumprod(np.full(rows.shape[1], 0x1E3779B97F4A7C15))
        keys = rows @ multipliers
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        if len(first) < len(rows) and np.array_equal(rows[first[inverse]], rows):
            return rows[first], inverse
    return rows, slice(None)


def tape_of(arrays: Sequence[Array]) -> Tape | None:
    return next((array.tape for array in arrays if isinstance(array, Traced)), None)


def apply(
    operation: Kernel,
    groups: Sequence[Array],
    data: np.ndarray = _NO_DATA,
    scratch: int = 0,
    cost: float = 0.0,
) -> Array:
    """Apply an operation to operands that lie on the last axis of each of ``groups``.

    The other axes broadcast. The step is recorded if any group is traced, and run at once if not.
    ``cost`` is roughly the nanoseconds that it spends on its own data.
    """
    tape = tape_of(groups)
    arrays = [np.asarray(g, dtype=float) if tape is None else tape.slots_of(g) for g in groups]
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    edges = np.cumsum([0, *(array.shape[-1] for array in arrays)])
    operands = np.empty((*shape, edges[-1]), arrays[0].dtype)
    for array, start, stop in zip(arrays, edges, edges[1:], strict=False):
        operands[..., start:stop] = array
    data = np.ascontiguousarray(data, dtype=float)
    if tape is not None:
        traced = [i for i, group in enumerate(groups) if isinstance(group, Traced)]
        varying = range(edges[traced[0]], edges[traced[-1] + 1])
        return tape.record(operation, operands, varying, data, scratch, cost)
    results = np.empty(shape)
    columns = np.ascontiguousarray(operands.reshape(results.size, edges[-1]).T)
    operation(results.size, len(columns), columns, results, data, np.empty(scratch + 1))
    return results


def elementwise(operation: Kernel, *operands: Array, data: np.ndarray = _NO_DATA) -> Array:
    groups = [(x if isinstance(x, Traced) else np.asarray(x))[..., None] for x in operands]
    return apply(operation, groups, data)


def rearranged(function: Callable[..., np.ndarray], *arrays: Array) -> Array:
    """Apply a NumPy function that only moves elements about, such as ``np.stack``."""
    tape = tape_of(arrays)
    if tape is None:
        return function(*arrays)
    return Traced(tape, function(*map(tape.slots_of, arrays)))


def _combination(left: Array, right: Array, sign: float) -> "Traced":
    return elementwise(primitives.total, left, right, data=np.array([1.0, sign]))


class Traced:
    """An array whose arithmetic is recorded, with as much of NumPy's interface as models need."""

    __array_ufunc__ = None

    def __init__(self, tape: Tape, slots: np.ndarray) -> None:
        self.tape = tape
        self.slots = np.asarray(slots)
        self.shape = self.slots.shape
        self.ndim = self.slots.ndim

    def __getitem__(self, index: Any) -> "Traced":
        return Traced(self.tape, self.slots[index])

    def reshape(self, shape: tuple[int, ...]) -> "Traced":
        return Traced(self.tape, self.slots.reshape(shape))

    def swapaxes(self, first: int, second: int) -> "Traced":
        return Traced(self.tape, self.slots.swapaxes(first, second))

    def last(self, axis: int | None) -> "Traced":
        """The array with ``axis`` moved to the end, or flattened for ``None``."""
        slots = self.slots.ravel() if axis is None else np.moveaxis(self.slots, axis, -1)
        return Traced(self.tape, slots)

    def sum(self, axis: int | None = None) -> "Traced":
        terms = self.last(axis)
        return apply(primitives.total, [terms], np.ones(terms.shape[-1]))

    def min(self, axis: int | None = None) -> "Traced":
        return apply(primitives.smallest, [self.last(axis)])

    def __neg__(self) -> "Traced":
        return self * -1.0

    def __add__(self, other: Array) -> "Traced":
        if isinstance(other, int | float) and other == 0:
            return self
        return _combination(self, other, 1.0)

    def __sub__(self, other: Array) -> "Traced":
        return _combination(self, other, -1.0)

    def __rsub__(self, other: Array) -> "Traced":
        return _combination(other, self, -1.0)

    def __mul__(self, other: Array) -> "Traced":
        if isinstance(other, int | float):
            if other == 1:
                return self
            return elementwise(primitives.total, self, data=np.array([other]))
        return elementwise(primitives.dot, self, other)

    def __truediv__(self, other: Array) -> "Traced":
        if isinstance(other, Traced):
            return elementwise(primitives.quotient, self, other)
        return self * (1 / other)

    def __rtruediv__(self, other: Array) -> "Traced":
        return elementwise(primitives.quotient, other, self)

    __radd__ = __add__
    __rmul__ = __mul__
