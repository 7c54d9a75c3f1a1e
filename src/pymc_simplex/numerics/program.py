"""Replay a tape in machine code, forwards for values and backwards for a gradient."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pymc_simplex.numerics.intrinsics import (
    call,
    exchange,
    floats_at,
    indices_at,
    integers_at,
    shifted,
    stack_address,
)
from pymc_simplex.numerics.native import inline, kernel
from pymc_simplex.numerics.primitives import Floats
from pymc_simplex.numerics.tape import Array, Step, Tape

THREADS_VARIABLE = "PYMC_SIMPLEX_THREADS"
_MOST_THREADS = 16

# The fields of a program's header, of a step, and of a workspace's entry. Entries lie two cache
# lines apart, so that threads do not contend for them.
_N_STEPS, _N_SLOTS, _N_EDGES, _N_SPACES, _STEPS, _EDGES, _SPACES, _RESULTS = range(8)
_CODE, _COUNT, _ARITY, _OUT, _FIRST_EDGE, _VARY_FROM, _VARY_TO, _DATA, _STEP_SIZE = range(9)
_MEMORY, _OWNER, _BUSY, _SPACE_SIZE = 0, 1, 16, 32


def n_threads() -> int:
    """How many threads a fit may use."""
    if THREADS_VARIABLE in os.environ:
        return max(1, int(os.environ[THREADS_VARIABLE]))
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_THREADS)


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Map a function that spends its time in kernels.

    It must not reach ``warnings.catch_warnings``, as ArviZ and pandas do: threads that race there
    can leave every warning of the process switched off.
    """
    pool = ThreadPoolExecutor(n_threads(), "pymc_simplex")
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


@inline
def _claim(header: Any) -> Any:
    """Lock a workspace, if possible the one that is still in this thread's cache."""
    spaces, count = integers_at(header[_SPACES]), header[_N_SPACES]
    thread, at = stack_address() >> 16, 0
    for i in range(count):
        if spaces[i * _SPACE_SIZE + _OWNER] == thread:
            at = i
    while exchange(shifted(spaces, at * _SPACE_SIZE + _BUSY), 1):
        at = (at + 1) % count
    space = shifted(spaces, at * _SPACE_SIZE)
    if space[_OWNER] != thread:
        space[_OWNER] = thread
    return space


@inline
def _forward(header: Any, values: Floats, dim: int, point: Floats, keep_slopes: bool) -> None:
    slopes = shifted(values, 2 * header[_N_SLOTS])
    work = shifted(slopes, header[_N_EDGES])
    for i in range(dim):
        values[i] = point[i]
    for s in range(header[_N_STEPS]):
        step = shifted(integers_at(header[_STEPS]), s * _STEP_SIZE)
        edges = shifted(indices_at(header[_EDGES]), step[_FIRST_EDGE])
        x = shifted(slopes, step[_FIRST_EDGE] if keep_slopes else 0)
        for e in range(step[_COUNT] * step[_ARITY]):
            x[e] = values[edges[e]]
        out = shifted(values, step[_OUT])
        call(step[_CODE], (step[_COUNT], step[_ARITY], x, out, floats_at(step[_DATA]), work))


@inline
def _backward(header: Any, adjoints: Floats, slopes: Floats) -> None:
    for s in range(header[_N_STEPS] - 1, -1, -1):
        step = shifted(integers_at(header[_STEPS]), s * _STEP_SIZE)
        out = shifted(adjoints, step[_OUT])
        for j in range(step[_VARY_FROM], step[_VARY_TO]):
            first = step[_FIRST_EDGE] + j * step[_COUNT]
            edges, slope = shifted(indices_at(header[_EDGES]), first), shifted(slopes, first)
            for i in range(step[_COUNT]):
                adjoints[edges[i]] += slope[i] * out[i]


@kernel("i8 f8* f8* f8* i8* -> i8")
def value_and_gradient(
    dim: int, point: Floats, gradient: Floats, value: Floats, header: Any
) -> int:
    """nutpie's log-density callback: a positive status marks a point to back away from."""
    space = _claim(header)
    values = floats_at(space[_MEMORY])
    adjoints = shifted(values, header[_N_SLOTS])
    _forward(header, values, dim, point, True)
    for i in range(header[_N_SLOTS]):
        adjoints[i] = 0.0
    result = indices_at(header[_RESULTS])[0]
    adjoints[result] = 1.0
    _backward(header, adjoints, shifted(adjoints, header[_N_SLOTS]))
    value[0] = probe = values[result]
    for i in range(dim):
        gradient[i] = adjoints[i]
        probe += adjoints[i]
    exchange(shifted(space, _BUSY), 0)
    if math.isfinite(probe):
        return 0
    value[0] = -math.inf
    return 4


@kernel("i8* i8 i8 f8* i8 f8* -> void")
def _evaluate(header: Any, count: int, dim: int, points: Floats, width: int, out: Floats) -> None:
    space = _claim(header)
    values, results = floats_at(space[_MEMORY]), indices_at(header[_RESULTS])
    for p in range(count):
        _forward(header, values, dim, shifted(points, p * dim), False)
        for i in range(width):
            out[p * width + i] = values[results[i]]
    exchange(shifted(space, _BUSY), 0)


class Program:
    """A function of a vector, traced once. Several threads may run it at a time."""

    callback = value_and_gradient

    def __init__(self, function: Callable[[Array], Array], dim: int) -> None:
        tape = Tape(dim)
        results = tape.slots_of(function(tape.inputs))
        self.dim, self.shape = dim, results.shape
        self._results = np.ascontiguousarray(results).ravel()
        steps = _needed(tape, self._results)
        self._data = [step.data for step in steps]
        self._edges = np.concatenate([np.zeros(0, np.int32), *(s.operands.ravel() for s in steps)])
        self._steps = _encode(steps)
        # Roughly, nanoseconds for a gradient and the sampler's work on it.
        self.cost = 3000 + 3 * self._edges.size + sum(step.cost for step in steps)
        size = 2 * tape.n_slots + self._edges.size + max((s.scratch for s in steps), default=0)
        self._memory = np.zeros((n_threads(), size + _SPACE_SIZE))
        for slots, constants in tape.constants:
            self._memory[:, slots] = constants
        self._spaces = np.zeros((len(self._memory), _SPACE_SIZE), np.int64)
        self._spaces[:, _MEMORY] = [row.ctypes.data for row in self._memory]
        sizes = [len(steps), tape.n_slots, self._edges.size, len(self._memory)]
        arrays = [self._steps, self._edges, self._spaces, self._results]
        self.header = np.array(sizes + [array.ctypes.data for array in arrays], np.int64)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The function's values at points that lie on the last axis."""
        flat = np.ascontiguousarray(points, dtype=float).reshape(-1, self.dim)
        out = np.empty((len(flat), self._results.size))

        def run(block: slice) -> None:
            _evaluate(self.header, len(out[block]), self.dim, flat[block], out.shape[1], out[block])

        size = max(1, 5_000_000 // (self._edges.size + 1))
        blocks = [slice(start, start + size) for start in range(0, len(flat), size)]
        if len(blocks) == 1:
            run(blocks[0])
        else:
            in_threads(run, blocks)
        return out.reshape(np.shape(points)[:-1] + self.shape)

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """For a scalar function. The value is minus infinity where either is not finite."""
        point = np.ascontiguousarray(point, dtype=float).reshape(self.dim)
        value, gradient = np.empty(1), np.empty(self.dim)
        value_and_gradient(self.dim, point, gradient, value, self.header)
        return float(value[0]), gradient

    def hessian(self, point: np.ndarray, step: float = 1e-5) -> np.ndarray:
        """Central differences of the exact gradient."""
        rows = [
            self.value_and_gradient(point + move)[1] - self.value_and_gradient(point - move)[1]
            for move in step * np.eye(self.dim)
        ]
        return (np.array(rows) + np.array(rows).T) / (4 * step)


def _needed(tape: Tape, results: np.ndarray) -> list[Step]:
    needed = np.zeros(tape.n_slots, bool)
    needed[results] = True
    steps = []
    for step in reversed(tape.steps):
        if needed[step.first_result : step.first_result + step.operands.shape[1]].any():
            needed[step.operands] = True
            steps.append(step)
    return steps[::-1]


def _encode(steps: Sequence[Step]) -> np.ndarray:
    rows, first_edge = [], 0
    for step in steps:
        arity, count = step.operands.shape
        where = [step.first_result, first_edge, step.varying.start, step.varying.stop]
        rows.append([step.operation.address, count, arity, *where, step.data.ctypes.data])
        first_edge += step.operands.size
    return np.array(rows, np.int64)
