"""Replay a tape in machine code, forwards for values and backwards for a gradient.

A slot holds one value. An edge is one use of a slot as an operand, and its slope is the result's
derivative with respect to that operand. A workspace, or space, is one thread's memory for them all.
"""

import math
from typing import Any

import numpy as np

from pymc_simplex._common.blocks import blocks
from pymc_simplex._common.cores import n_cores
from pymc_simplex.backend.density import CALLBACK_SIGNATURE, IMPOSSIBLE, Density
from pymc_simplex.backend.kernels.intrinsics import (
    call,
    exchange,
    floats_at,
    indices_at,
    integers_at,
    shifted,
    stack_address,
)
from pymc_simplex.backend.kernels.native import inline, kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.backend.schedule import Schedule
from pymc_simplex.backend.tape import Array, Step, Tape

_SAMPLER_COST = 3000  # The sampler spends about this many nanoseconds on each gradient.
_EDGES_AT_ONCE = 5_000_000  # A thread takes points with about this many edges in all at a time.

# The fields of a program's header, of a step, and of a workspace's entry. Entries lie two cache
# lines apart, so that threads do not contend for them.
_N_STEPS, _N_SLOTS, _N_EDGES, _N_SPACES, _STEPS, _EDGES, _SPACES, _RESULTS = range(8)
_CODE, _COUNT, _ARITY, _OUT, _FIRST_EDGE, _VARY_FROM, _VARY_TO, _DATA, _TRANSPOSE = range(9)
_STEP_SIZE = 9
_MEMORY, _OWNER, _BUSY, _SPACE_SIZE = 0, 1, 16, 32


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
        if step[_TRANSPOSE]:
            x, work = shifted(slopes, step[_FIRST_EDGE]), shifted(slopes, header[_N_EDGES])
            call(
                step[_TRANSPOSE], (step[_COUNT], step[_ARITY], x, out, floats_at(step[_DATA]), work)
            )
            edges = shifted(indices_at(header[_EDGES]), step[_FIRST_EDGE])
            for e in range(step[_COUNT] * step[_ARITY]):
                adjoints[edges[e]] += x[e]
            continue
        for j in range(step[_VARY_FROM], step[_VARY_TO]):
            first = step[_FIRST_EDGE] + j * step[_COUNT]
            edges, slope = shifted(indices_at(header[_EDGES]), first), shifted(slopes, first)
            for i in range(step[_COUNT]):
                # A branch that was not taken adds nothing, even where its slope is not finite.
                adjoints[edges[i]] += slope[i] * out[i] if out[i] != 0 else 0.0


@kernel(CALLBACK_SIGNATURE)
def value_and_gradient(
    dim: int, point: Floats, gradient: Floats, value: Floats, header: Any
) -> int:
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
    return IMPOSSIBLE


@kernel("i8* i8 i8 f8* i8 f8* -> void")
def _evaluate(header: Any, count: int, dim: int, points: Floats, width: int, out: Floats) -> None:
    space = _claim(header)
    values, results = floats_at(space[_MEMORY]), indices_at(header[_RESULTS])
    for p in range(count):
        _forward(header, values, dim, shifted(points, p * dim), False)
        for i in range(width):
            out[p * width + i] = values[results[i]]
    exchange(shifted(space, _BUSY), 0)


class Program(Density):
    """Some results of a tape, as a function of its inputs. Several threads may run it at a time.

    Only a scalar result has a gradient.
    """

    callback = value_and_gradient

    def __init__(self, tape: Tape, result: Array) -> None:
        schedule = Schedule.of(tape, tape.slots_of(result).ravel())
        steps, self._results = schedule.steps, schedule.results
        self.dim, self.shape = tape.inputs.size, result.shape
        self._data = [np.ascontiguousarray(step.operation.data, float) for step in steps]
        edges = [step.operands.T.ravel() for step in steps]
        self._edges = np.concatenate([np.zeros(0, np.int32), *edges])
        first_result = self.dim + len(schedule.constants)
        rows, first_edge = [], 0
        for step, data in zip(steps, self._data, strict=True):
            place = [step.results[0], first_edge, *_varying(step, self.dim, first_result)]
            address = step.operation.kernel.address
            transpose = 0 if step.operation.transpose is None else step.operation.transpose.address
            rows.append([address, *step.operands.shape, *place, data.ctypes.data, transpose])
            first_edge += step.operands.size
        self._steps = np.array(rows, np.int64)
        self.cost = _SAMPLER_COST + 3 * self._edges.size + sum(s.cost for s in steps)
        scratch = max((s.operation.scratch + len(s.results) for s in steps), default=0)
        size = 2 * schedule.n_slots + self._edges.size + scratch
        self._memory = np.zeros((n_cores(), size + _SPACE_SIZE))
        self._memory[:, self.dim : first_result] = schedule.constants
        self._spaces = np.zeros((len(self._memory), _SPACE_SIZE), np.int64)
        self._spaces[:, _MEMORY] = [row.ctypes.data for row in self._memory]
        sizes = [len(steps), schedule.n_slots, self._edges.size, len(self._memory)]
        arrays = [self._steps, self._edges, self._spaces, self._results]
        self.header = np.array(sizes + [array.ctypes.data for array in arrays], np.int64)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        batch = np.shape(points)[:-1]
        flat = np.ascontiguousarray(points, dtype=float).reshape(math.prod(batch), self.dim)
        out = np.empty((len(flat), self._results.size))

        def run(block: slice) -> None:
            _evaluate(self.header, len(out[block]), self.dim, flat[block], out.shape[1], out[block])

        pieces = blocks(len(flat), int(self.cost - _SAMPLER_COST) // 3, _EDGES_AT_ONCE)
        if len(pieces) == 1:
            run(pieces[0])
        else:
            in_threads(run, pieces)
        return out.reshape(batch + self.shape)


def _varying(step: Step, n_inputs: int, first_result: int) -> tuple[int, int]:
    """The range of operands that can carry a gradient."""
    varies = ((step.operands < n_inputs) | (step.operands >= first_result)).any(0)
    places = np.flatnonzero(varies & step.operation.differentiable)
    return (places[0], places[-1] + 1) if len(places) else (0, 0)
