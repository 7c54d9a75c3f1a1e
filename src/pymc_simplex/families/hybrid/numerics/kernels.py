"""The inner loop of the hybrid likelihood: a log-sum-exp of linear functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline, kernel
from pymc_simplex.backend.kernels.primitives import SIGNATURE, Floats
from pymc_simplex.backend.kernels.special import exp, log
from pymc_simplex.backend.tape import Operation, apply, side_by_side
from pymc_simplex.distributions.functions import apply_kernel

BLOCK = 128
"""The kernel takes this many functions at a time, whose slopes then stay in the fastest cache."""


class Packed:
    """Groups of linear functions of the same few numbers, laid out for the kernels.

    ``groups`` holds each one's slopes, (numbers, functions), and its intercepts. Each is padded
    to a multiple of ``width``.
    """

    def __init__(self, groups: Sequence[tuple[np.ndarray, np.ndarray]], width: int = BLOCK) -> None:
        pieces = []
        for slopes, intercepts in groups:
            padded = np.pad(
                np.vstack([intercepts, slopes]), ((0, 0), (0, -len(intercepts) % width))
            )
            padded[0, len(intercepts) :] = -1e300
            pieces.append(padded.reshape(len(padded), -1, width).swapaxes(0, 1).ravel())
        # The kernels read the block's width, since a loop of known length is not vectorised. They
        # take four rows of slopes at a time, so they may read three beyond the last.
        first = -(-(len(pieces) + 2) // 8) * 8
        starts = first + np.cumsum([0, *map(len, pieces)])
        self._data = _aligned_zeros(starts[-1] + 3 * width)
        self._data[: len(starts) + 1] = [width, *starts]
        self._data[first : starts[-1]] = np.concatenate(pieces)
        self._n_groups = len(pieces)
        self._scratch = width + 2 * (len(groups[0][0]) + 3)

    @property
    def _operation(self) -> Operation:
        return Operation(_log_sum, self._data, self._scratch, 0.25 * self._data.size)

    def log_sums(self, x: Any) -> Any:
        """Each group's log-sum-exp, in place of the last axis of ``x``, an array or a tensor."""
        return self.log_sums_in(np.arange(self._n_groups), x[..., None, :])

    def log_sums_in(self, groups: np.ndarray, x: Any) -> Any:
        """The same for these groups, each with its own numbers on the last axis but one."""
        run: Any = apply_kernel if isinstance(x, Tensor) else apply
        return run(self._operation, [x, groups[:, None] + 1.0])

    def with_gradients(self, groups: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``log_sums_in`` for an array, and its gradients."""
        values, gradients = self._operation.run(side_by_side([x, groups[:, None] + 1.0]))
        return values, gradients[..., :-1]


def _aligned_zeros(size: int) -> np.ndarray:
    """So that no vector load straddles two cache lines."""
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data // 8 % 8 :][:size]


@inline
def _gather(size: int, x: Floats, stride: int, values: Floats) -> None:
    for j in range(size + 3):
        values[j] = x[j * stride] if j < size else 0.0


@inline
def _evaluate(size: int, width: int, block: Floats, values: Floats, terms: Floats) -> None:
    for p in range(width):
        terms[p] = block[p]
    for j in range(0, size, 4):
        at = shifted(block, (j + 1) * width)
        a, b, c, d = values[j], values[j + 1], values[j + 2], values[j + 3]
        second, third, fourth = shifted(at, width), shifted(at, 2 * width), shifted(at, 3 * width)
        for p in range(width):
            terms[p] += a * at[p] + b * second[p] + c * third[p] + d * fourth[p]


@inline
def _floored_exp(x: float) -> float:
    # The floor keeps products out of the subnormal range, where arithmetic is slow.
    return exp(-300.0 if x < -300.0 else x)


@kernel(SIGNATURE, reorder=True)
def _log_sum(n: int, m: int, x: Any, out: Floats, data: Floats, work: Floats) -> None:
    size, width = m - 1, int(data[0])
    terms, values, gradient = work, shifted(work, width), shifted(work, width + size + 3)
    for i in range(n):
        group, peak, total = int(x[size * n + i]), -1e299, 0.0
        _gather(size, shifted(x, i), n, values)
        for j in range(size + 3):
            gradient[j] = 0.0
        for start in range(int(data[group]), int(data[group + 1]), m * width):
            block, higher = shifted(data, start), 0
            _evaluate(size, width, block, values, terms)
            for p in range(width):
                higher += terms[p] > peak + 30
            if higher:
                before = peak
                for p in range(width):
                    peak = max(peak, terms[p])
                fall = _floored_exp(before - peak)
                total *= fall
                for j in range(size):
                    gradient[j] *= fall
            for p in range(width):
                terms[p] = _floored_exp(terms[p] - peak)
            for p in range(width):
                total += terms[p]
            for j in range(0, size, 4):
                at, a, b, c, d = shifted(block, (j + 1) * width), 0.0, 0.0, 0.0, 0.0
                second, third = shifted(at, width), shifted(at, 2 * width)
                fourth = shifted(at, 3 * width)
                for p in range(width):
                    a += terms[p] * at[p]
                    b += terms[p] * second[p]
                    c += terms[p] * third[p]
                    d += terms[p] * fourth[p]
                gradient[j] += a
                gradient[j + 1] += b
                gradient[j + 2] += c
                gradient[j + 3] += d
        out[i] = peak + log(total)
        for j in range(size):
            x[j * n + i] = gradient[j] / total
