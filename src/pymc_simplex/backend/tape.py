"""Record array arithmetic once, to replay it natively with its gradient.

A slot is a numbered place for one value: an input, a constant or a result. A traced array is an
array of slot numbers, so indexing, reshaping and broadcasting happen while recording and cost
nothing afterwards. A model, its priors and its data thus become plain data for one small
interpreter (``program``), and no new model or prior needs a compiler.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_simplex.backend.kernels.native import Kernel

ZERO, ONE = 0, 1
"""The slots that hold these two constants. Arithmetic with them is left off the tape."""

FIRST_INPUT = 2
_SHARE_FROM = 24  # Below this many results, looking for repeats costs more than it saves.
# A step with at most this many operands is kept, in case it is asked for again.
_MAX_REMEMBERED = 4096


@dataclass(frozen=True)
class Operation:
    """A kernel with its constant ``data``. See ``primitives`` for what the kernel must do.

    ``scratch`` is the working space that it needs, besides one number a result. ``cost`` is roughly
    the nanoseconds that it spends on its own data, and ``cost_a_result`` those on each result.
    Both are zero for an elementary operation.
    A linear map has a ``transpose`` in place of derivatives, and several results for each vector.
    """

    kernel: Kernel
    data: np.ndarray | tuple[float, ...] = (0.0,)
    scratch: int = 0
    cost: float = 0.0
    differentiable: bool = True
    transpose: Kernel | None = None
    cost_a_result: float = 0.0

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for operations that do the same."""
        data = self.data if isinstance(self.data, tuple) else id(self.data)
        return self.kernel, data, self.differentiable

    def run(self, operands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The results and their derivatives, for numbers that lie on the last axis."""
        results = np.empty(operands.shape[:-1])
        columns = np.array(operands.reshape(results.size, operands.shape[-1]).T, float, order="C")
        data = np.ascontiguousarray(self.data, dtype=float)
        work = np.empty(self.scratch + results.size + 1)
        self.kernel(results.size, len(columns), columns, results, data, work)
        return results, columns.T.reshape(operands.shape)


@dataclass(frozen=True)
class Step:
    operation: Operation
    operands: np.ndarray  # Slots, (results, operands).
    results: np.ndarray

    @property
    def cost(self) -> float:
        return self.operation.cost + self.operation.cost_a_result * len(self.operands)


class Traced:
    """An array whose elements are slots of a tape.

    Some attributes recall how it was made, so that its logarithm can be taken without overflow, as
    PyTensor's rewrites do: ``log`` computes it, ``logit`` is the argument of a sigmoid,
    ``erf_of`` that of an error function, and ``negated`` is the array that it is the negative of.
    Only an array that cannot be negative has a ``log``, since sums are built on it. One minus such
    an array has ``log_of_rest``, the log of what was taken away.

    The log of a probability may know that of its ``complement``. A matrix product may know its
    Cholesky factor, ``root``, and a short way to the ``total`` of its elements.
    """

    log: Callable[[], "Array"] | None = None
    log_of_rest: Callable[[], "Array"] | None = None
    logit: "Array | None" = None
    erf_of: "Array | None" = None
    negated: "Traced | None" = None
    complement: Callable[[], "Array"] | None = None
    root: "Traced | None" = None
    total: Callable[[], "Array"] | None = None

    def __init__(self, tape: "Tape", slots: np.ndarray) -> None:
        self.tape = tape
        self.slots = np.asarray(slots)
        self.shape = self.slots.shape
        self.ndim = self.slots.ndim
        self.size = self.slots.size

    def __getitem__(self, index: Any) -> "Traced":
        return Traced(self.tape, self.slots[index])


Array = np.ndarray | Traced
"""What the tape's functions take and return. With no traced argument, they compute at once."""


class Tape:
    """The operations applied so far to ``inputs``, a traced vector."""

    def __init__(self, n_inputs: int) -> None:
        self.n_slots = 0
        self.steps: list[Step] = []
        self.constants = np.zeros(256)
        self.is_constant = np.zeros(256, bool)
        self._scalars = {value: int(self._store(np.array([value]))[0]) for value in (0.0, 1.0)}
        self._remembered: dict[Any, np.ndarray] = {}
        self.inputs = Traced(self, self._allocate(n_inputs))

    def slots_of(self, array: Array | float) -> np.ndarray:
        if isinstance(array, Traced):
            return array.slots
        values = np.asarray(array, dtype=float)
        if values.size < _SHARE_FROM:
            slots = [self._scalar(value) for value in values.ravel().tolist()]
            return np.array(slots, np.int32).reshape(values.shape)
        distinct, inverse = np.unique(values, return_inverse=True)
        stored = np.where(distinct == 0, ZERO, np.where(distinct == 1, ONE, self._store(distinct)))
        return stored[inverse].reshape(values.shape)

    def record(self, operation: Operation, operands: np.ndarray) -> np.ndarray:
        """The slots of a step whose operands lie on the last axis. Repeats share their slots."""
        flat = operands.reshape(-1, operands.shape[-1])
        small = flat.size <= _MAX_REMEMBERED
        key = (operation.key, flat.shape, flat.tobytes()) if small else None
        slots = self._remembered.get(key)
        if slots is None:
            distinct, inverse = distinct_rows(flat)
            self.steps.append(Step(operation, distinct, self._allocate(len(distinct))))
            slots = self.steps[-1].results[inverse]
            if small:
                self._remembered[key] = slots
        return slots.reshape(operands.shape[:-1])

    def record_map(self, operation: Operation, vectors: np.ndarray, length: int) -> np.ndarray:
        """The slots of a linear map's results: (vectors, length)."""
        self.steps.append(Step(operation, vectors, self._allocate(len(vectors) * length)))
        return self.steps[-1].results.reshape(len(vectors), length)

    def _scalar(self, value: float) -> int:
        if value not in self._scalars:
            self._scalars[value] = int(self._store(np.array([value]))[0])
        return self._scalars[value]

    def _store(self, values: np.ndarray) -> np.ndarray:
        slots = self._allocate(len(values))
        self.constants[slots], self.is_constant[slots] = values, True
        return slots

    def _allocate(self, count: int) -> np.ndarray:
        self.n_slots += count
        if self.n_slots > len(self.constants):
            room = (0, self.n_slots)
            self.constants = np.pad(self.constants, room)
            self.is_constant = np.pad(self.is_constant, room)
        return np.arange(self.n_slots - count, self.n_slots, dtype=np.int32)


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of slots, and each row's place among them. A few repeats may remain."""
    if len(rows) >= _SHARE_FROM:
        multipliers = np.cumprod(np.full(rows.shape[1], 0x1E3779B97F4A7C15))
        _, first, inverse = np.unique(rows @ multipliers, return_index=True, return_inverse=True)
        if len(first) < len(rows) and np.array_equal(rows[first[inverse]], rows):
            return rows[first], inverse
    return rows, np.arange(len(rows))


def tape_of(*arrays: Any) -> Tape | None:
    return next((array.tape for array in arrays if isinstance(array, Traced)), None)


def constant_if_possible(array: Array) -> Array:
    """A NumPy array in place of a traced one that turns out to hold only constants."""
    if isinstance(array, Traced) and array.tape.is_constant[array.slots].all():
        return np.asarray(array.tape.constants[array.slots])
    return array


def apply(operation: Operation, groups: Sequence[Array]) -> Array:
    """Apply an operation to operands that lie on the last axis of each of ``groups``.

    The other axes broadcast. The step is recorded if any group is traced, and run at once if not.
    """
    tape = tape_of(*groups)
    arrays = [np.asarray(g, dtype=float) if tape is None else tape.slots_of(g) for g in groups]
    operands = side_by_side(arrays)
    if tape is not None:
        return Traced(tape, tape.record(operation, operands))
    return operation.run(operands)[0]


def side_by_side(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Join arrays on their last axis, and broadcast the others."""
    if len(arrays) == 1:
        return arrays[0]
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    joined = np.empty((*shape, sum(array.shape[-1] for array in arrays)), arrays[0].dtype)
    start = 0
    for array in arrays:
        joined[..., start : start + array.shape[-1]] = array
        start += array.shape[-1]
    return joined


def elementwise(operation: Operation, *operands: Array | float) -> Array:
    groups = [(x if isinstance(x, Traced) else np.asarray(x))[..., None] for x in operands]
    return apply(operation, groups)


def rearranged(function: Callable[..., np.ndarray], *arrays: Array | float) -> Array:
    """Apply a NumPy function that only moves elements about, such as ``np.stack``."""
    tape = tape_of(*arrays)
    if tape is None:
        return function(*map(np.asarray, arrays))
    moved = Traced(tape, function(*map(tape.slots_of, arrays)))
    if len(arrays) == 1 and isinstance(source := arrays[0], Traced):
        if log := source.log:
            moved.log = lambda: rearranged(function, log())
        if log_of_rest := source.log_of_rest:
            moved.log_of_rest = lambda: rearranged(function, log_of_rest())
        if complement := source.complement:
            moved.complement = lambda: rearranged(function, complement())
    return moved
