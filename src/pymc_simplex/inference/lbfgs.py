"""L-BFGS as a kernel. A mode search takes hundreds of runs, and with a gradient that costs
microseconds, SciPy's optimisers would spend nine tenths of the time in Python."""

import math
from typing import Any

import numpy as np

from pymc_simplex.backend.density import Density
from pymc_simplex.backend.kernels.intrinsics import call, shifted
from pymc_simplex.backend.kernels.native import inline, inline_reordered, kernel
from pymc_simplex.backend.kernels.primitives import Floats

_MEMORY = 24
_LONGEST_MOVE = 3.0  # In any coordinate; longer ones leap between modes and into overflow.


def lbfgs(
    density: Density, start: np.ndarray, tolerance: float = 1e-7, max_steps: int = 3000
) -> tuple[float, np.ndarray]:
    """The log-density at the local maximum above ``start``, and that point."""
    point = np.array(start, float)
    work = np.empty((2 * _MEMORY + 4) * len(point) + 2 * _MEMORY + 1)
    address = density.callback.address
    logp = _lbfgs(address, density.header, len(point), point, tolerance, max_steps, work)
    density.raise_any_error()
    return logp, point


@inline_reordered
def _dot(n: int, a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@inline
def _add(n: int, target: Floats, source: Floats, factor: float, keep: float) -> None:
    for i in range(n):
        target[i] = factor * source[i] + (keep * target[i] if keep else 0.0)


@kernel("i8 i8* i8 f8* f8 i8 f8* -> f8")
def _lbfgs(
    function: int, header: Any, n: int, x: Floats, tolerance: float, max_steps: int, work: Floats
) -> float:
    gradient, trial, trial_gradient = work, shifted(work, n), shifted(work, 2 * n)
    direction, moves = shifted(work, 3 * n), shifted(work, 4 * n)
    changes = shifted(moves, _MEMORY * n)
    curvatures = shifted(changes, _MEMORY * n)
    weights, value = shifted(curvatures, _MEMORY), shifted(curvatures, 2 * _MEMORY)
    call(function, (n, x, gradient, value, header))
    logp, stored, stalled, scale = value[0], 0, 0, 0.0
    if not math.isfinite(logp):
        return -math.inf
    for _ in range(max_steps):
        if stored == 0:
            scale = 0.1 / math.sqrt(_dot(n, gradient, gradient) + 1e-30)
        _add(n, direction, gradient, 1.0, 0.0)
        oldest = max(0, stored - _MEMORY)
        for k in range(stored - 1, oldest - 1, -1):
            at = k % _MEMORY
            weights[at] = _dot(n, shifted(moves, at * n), direction) / curvatures[at]
            _add(n, direction, shifted(changes, at * n), -weights[at], 1.0)
        _add(n, direction, direction, scale, 0.0)
        for k in range(oldest, stored):
            at = k % _MEMORY
            back = _dot(n, shifted(changes, at * n), direction) / curvatures[at]
            _add(n, direction, shifted(moves, at * n), weights[at] - back, 1.0)

        # Bisection on the weak Wolfe conditions, which copes with kinks.
        slope, largest = _dot(n, gradient, direction), 1e-300
        for i in range(n):
            largest = max(largest, abs(direction[i]))
        longest = _LONGEST_MOVE / largest
        step, low, high, rose = min(1.0, longest), 0.0, math.inf, False
        for attempt in range(30):
            for i in range(n):
                trial[i] = x[i] + step * direction[i]
            call(function, (n, trial, trial_gradient, value, header))
            rose = slope > 0 and value[0] >= logp + 1e-4 * step * slope
            if not rose:
                high = step
            elif (
                attempt < 8 and step < longest and _dot(n, trial_gradient, direction) > 0.9 * slope
            ):
                low = step
            else:
                break
            step = min(3 * step, longest) if high == math.inf else low + 0.4 * (high - low)
        if not rose:
            if stored == 0:
                break
            stored = 0
            continue

        _add(n, gradient, trial_gradient, -1.0, 1.0)
        curvature = step * _dot(n, direction, gradient)
        if curvature > 1e-14:
            at = stored % _MEMORY
            _add(n, shifted(moves, at * n), direction, step, 0.0)
            _add(n, shifted(changes, at * n), gradient, 1.0, 0.0)
            curvatures[at], scale = curvature, curvature / _dot(n, gradient, gradient)
            stored += 1
        stalled = stalled + 1 if value[0] - logp <= tolerance else 0
        logp = value[0]
        _add(n, x, trial, 1.0, 0.0)
        _add(n, gradient, trial_gradient, 1.0, 0.0)
        if stalled >= 5:
            break
    return logp
