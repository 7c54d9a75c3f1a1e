"""The elementary operations of a tape, each a kernel that also returns its derivatives.

An operation makes ``n`` results of ``m`` operands each. It finds operand ``j`` of result ``i`` in
``x[j * n + i]``, and overwrites it with the result's derivative with respect to it. ``data`` is
its own constant array, and ``work`` is scratch space.
"""

import math
from collections.abc import Callable
from typing import Any

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import Kernel, kernel
from pymc_simplex.backend.kernels.special import exp, lgamma_digamma, log, log1p, log_rising

Floats = Any  # A raw pointer.
SIGNATURE = "i8 i8 f8* f8* f8* f8* -> void"


def operation(function: Callable[..., None]) -> Kernel:
    """Declare an operation: a function of ``(n, m, x, out, data, work)``."""
    return kernel(SIGNATURE)(function)


@operation
def total(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """The sum of the operands, weighted by ``data``."""
    if n == 1:  # A sum over all rows is common, and spares the inner loops' set-up.
        result = 0.0
        for j in range(m):
            result, x[j] = result + data[j] * x[j], data[j]
        out[0] = result
        return
    for i in range(n):
        out[i] = 0.0
    for j in range(m):
        row, weight = shifted(x, j * n), data[j]
        for i in range(n):
            out[i] += weight * row[i]
            row[i] = weight


@operation
def dot(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """The inner product of the first half of the operands with the second."""
    if n == 1:
        result = 0.0
        for j in range(m // 2):
            result += x[j] * x[j + m // 2]
            x[j], x[j + m // 2] = x[j + m // 2], x[j]
        out[0] = result
        return
    for i in range(n):
        out[i] = 0.0
    for j in range(m // 2):
        left, right = shifted(x, j * n), shifted(x, (j + m // 2) * n)
        for i in range(n):
            out[i] += left[i] * right[i]
            left[i], right[i] = right[i], left[i]


@operation
def quotient(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    for i in range(n):
        reciprocal = 1 / x[n + i]
        ratio = x[i] * reciprocal
        out[i], x[i], x[n + i] = ratio, reciprocal, -ratio * reciprocal


@operation
def smallest(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    for i in range(n):
        at = i
        for j in range(1, m):
            lower = x[j * n + i] < x[at] or math.isnan(x[j * n + i])
            at = j * n + i if lower else at
        out[i] = x[at]
        for j in range(m):
            x[j * n + i] = 0.0
        x[at] = 1.0


@operation
def log_sum_exp(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """Needs ``n`` numbers of scratch space."""
    for i in range(n):
        out[i], work[i] = -1e300, 0.0
    for j in range(m):
        for i in range(n):
            out[i] = x[j * n + i] if x[j * n + i] > out[i] else out[i]
    for j in range(m):
        for i in range(n):
            x[j * n + i] -= out[i]
    for i in range(n * m):
        x[i] = exp(x[i])
    for j in range(m):
        for i in range(n):
            work[i] += x[j * n + i]
    for i in range(n):
        out[i] += log(work[i])
        work[i] = 1 / work[i]
    for j in range(m):
        for i in range(n):
            x[j * n + i] *= work[i]


@operation
def exponential(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    for i in range(n):
        value = exp(x[i])
        out[i], x[i] = value, value


@operation
def logarithm(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    for i in range(n):
        out[i], x[i] = log(x[i]), 1 / x[i]


@operation
def logarithm_1p(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    for i in range(n):
        rounded = 1 + x[i]
        # The correction for rounding is undefined at the two ends of the range.
        out[i] = log1p(x[i]) if 0 < rounded < math.inf else log(rounded)
        x[i] = 1 / rounded


@operation
def square_root(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    for i in range(n):
        root = math.sqrt(x[i])
        out[i], x[i] = root, 0.5 / root


@operation
def log_gamma(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """Needs ``n`` numbers of scratch space."""
    for i in range(n):
        work[i] = x[i]
        out[i], x[i] = lgamma_digamma(1 - x[i] if x[i] < 0 else x[i])
    for i in range(n):
        if work[i] < 0:  # Euler's reflection formula.
            angle = math.pi * work[i]
            out[i] = log(math.pi / abs(math.sin(angle))) - out[i]
            x[i] -= math.pi / math.tan(angle)


@operation
def rising(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    for i in range(n):
        out[i], x[i], x[n + i] = log_rising(x[i], x[n + i])


@operation
def select(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """The second operand where the first is true, and else the third."""
    for i in range(n):
        chosen = x[i] != 0
        out[i] = x[n + i] if chosen else x[2 * n + i]
        x[i], x[n + i], x[2 * n + i] = 0.0, (1.0 if chosen else 0.0), (0.0 if chosen else 1.0)


@operation
def compare(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """``data`` holds the result where the first is less, equal, greater, and where one is NaN."""
    less, equal, greater, unordered = data[0], data[1], data[2], data[3]
    for i in range(n):
        a, b = x[i], x[n + i]
        out[i] = less if a < b else (equal if a == b else (greater if a > b else unordered))


@operation
def at_least(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """Whether ``data[0]`` or more of the operands are true."""
    for i in range(n):
        count = 0
        for j in range(m):
            count += x[j * n + i] != 0
        out[i] = 1.0 if count >= data[0] else 0.0


@operation
def matrix_times(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """A constant matrix times ``n`` vectors. ``data`` has its number of rows, then its columns one
    after another, and then its rows. It gives no derivatives."""
    rows = int(data[0])
    for i in range(n * rows):
        out[i] = 0.0
    for j in range(m):
        column = shifted(data, 1 + j * rows)
        for i in range(n):
            own, weight = shifted(out, i * rows), x[j * n + i]
            for r in range(rows):
                own[r] += weight * column[r]


@operation
def transpose_times(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """From the adjoints of those results in ``out``, it puts the operands' in ``x``."""
    rows = int(data[0])
    for i in range(n * m):
        work[i] = 0.0
    for r in range(rows):
        row = shifted(data, 1 + (rows + r) * m)
        for i in range(n):
            own, weight = shifted(work, i * m), out[i * rows + r]
            for j in range(m):
                own[j] += weight * row[j]
    for i in range(n):
        for j in range(m):
            x[j * n + i] = work[i * m + j]
