"""A row's likelihood, with its offset integrated out.

The offset is added to every log amount of the row. It has a flat prior, and given it the cells are
independent. Its log-integrand is concave.
"""

import math
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline, inline_reordered, kernel
from pymc_simplex.backend.kernels.primitives import SIGNATURE, Floats
from pymc_simplex.backend.kernels.special import exp
from pymc_simplex.backend.tape import Operation, side_by_side
from pymc_simplex.distributions import functions
from pymc_simplex.families.logistic_normal.amounts.cells import (
    SHARED_SPACE,
    along_means,
    of_cell,
    picks,
    trapezoid_step,
)

_ORDERS = 4
_NEAR = 0.3  # Newton's method stops within so many standard deviations of the mode.
_MAX_NEWTON_STEPS, _MAX_WALK = 60, 2000
# Laplace's method with its first correction is taken where the absolute third and fourth
# derivatives, in standard deviations, add up to less than these. Its error is then about 1e-4.
_SMALL_THIRD, _SMALL_FOURTH = 0.1, 0.01
# Among few parts, one cell's edge can lie just out of those derivatives' sight.
_ENOUGH_PARTS, _EDGE_AMONG_MANY, _EDGE_AMONG_FEW = 10, 2.0, 5.0
_NEGLIGIBLE = 1e-6
_CENTRAL = 16  # For counts, so many nodes around the mode are worked together.


@inline
def _start(are_counts: bool, d: int, row: Floats) -> float:
    total = weights = 0.0
    for j in range(d):
        if row[j] > 0:
            weight = 1 / (row[2 * d + j] ** 2 + (1 / row[j] if are_counts else 0.0))
            total += weight * (math.log(row[j]) - row[d + j])
            weights += weight
    return total / weights if weights > 0 else math.inf


@inline
def _narrowest(are_counts: bool, d: int, row: Floats) -> float:
    """The width of the sharpest edge in any cell's likelihood."""
    least = math.inf
    for j in range(d):
        if are_counts or row[j] < 0:
            least = min(least, math.hypot(row[2 * d + j], 1.0 if are_counts else 0.0))
    return least


@inline
def _at(are_counts: bool, d: int, row: Floats, offset: float, kept: Floats) -> tuple[float, ...]:
    """The log-integrand and its first two derivatives. ``kept`` gets each cell's derivatives."""
    value = slope = curvature = 0.0
    for j in range(d):
        found = of_cell(are_counts, row[j], row[d + j] + offset, row[2 * d + j] ** 2)
        value += found[0]
        slope += found[1]
        curvature -= found[2]
        for order in range(_ORDERS):
            kept[_ORDERS * j + order] = found[order + 1]
    return value, slope, curvature


@inline
def _near_mode(are_counts: bool, d: int, row: Floats, kept: Floats) -> tuple[float, ...]:
    """The offset, and the log-integrand with its slope and curvature there."""
    offset = _start(are_counts, d, row)
    lower = -math.inf
    upper = math.inf
    value = slope = curvature = step = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        offset += step
        value, slope, curvature = _at(are_counts, d, row, offset, kept)
        if not slope * slope > _NEAR**2 * curvature:
            break
        lower = offset if slope > 0 else lower
        upper = offset if slope < 0 else upper
        step = slope / curvature
        if not lower < offset + step < upper:
            step = (lower + upper) / 2 - offset
    return offset, value, slope, curvature


@inline
def _is_nearly_normal(d: int, kept: Floats, sd: float, narrowest: float) -> bool:
    if not sd * (_EDGE_AMONG_FEW if d < _ENOUGH_PARTS else _EDGE_AMONG_MANY) < narrowest:
        return False
    third = fourth = 0.0
    for j in range(d):
        third += abs(kept[_ORDERS * j + 2])
        fourth += abs(kept[_ORDERS * j + 3])
    return third * sd**3 < _SMALL_THIRD and fourth * sd**4 < _SMALL_FOURTH


@inline
def _by_series(d: int, slope: float, curvature: float, kept: Floats, means: Floats) -> float:
    """What the integral adds to the log-integrand. ``means`` gets the expectation of each cell's
    slope, and then of its slope squared plus its second derivative."""
    third = fourth = 0.0
    for j in range(d):
        third += kept[_ORDERS * j + 2]
        fourth += kept[_ORDERS * j + 3]
    move = slope / curvature
    move += move * move * (third / 2 + move * fourth / 6) / curvature
    rise = move * (slope - move * (curvature / 2 - move * (third / 6 + move * fourth / 24)))
    variance = 1 / (curvature - move * (third + move * fourth / 2))
    third += move * fourth
    move += third * variance**2 / 2
    square = move * move + variance
    for j in range(d):
        own = shifted(kept, _ORDERS * j)
        means[j] = own[0] + own[1] * move + own[2] * square / 2
        second = own[1] + own[2] * move + own[3] * square / 2
        means[d + j] = second + means[j] ** 2 + second**2 * variance
    correction = variance**2 * (fourth / 8 + 5 * third**2 * variance / 24)
    return rise + math.log(2 * math.pi * variance) / 2 + correction


@inline
def _step(curvature: float, narrowest: float, are_counts: bool) -> float:
    if are_counts:
        return trapezoid_step(1 / curvature / narrowest**2) * narrowest
    return 1 / math.sqrt(curvature + 1 / narrowest**2)


@inline_reordered
def _over_central(
    d: int, row: Floats, centre: float, step: float, peak: float, means: Floats, work: Floats
) -> tuple[float, float, float]:
    """The sum of the central nodes' weights, and the highest node's and the lowest's. ``means``
    gets the weighted sums that ``_by_series`` gives as expectations."""
    n = _CENTRAL
    weights = work
    cells = shifted(work, n)
    for i in range(n):
        weights[i] = -peak
    for j in range(d):
        own = shifted(cells, 3 * n * j)
        lowest = row[d + j] + centre - n // 2 * step
        along_means(row[j], lowest, row[2 * d + j] ** 2, step, n, own, shifted(cells, 3 * n * d))
        for i in range(n):
            weights[i] += own[i]
    total = 0.0
    for i in range(n):
        weights[i] = exp(weights[i])
        total += weights[i]
    for j in range(d):
        slopes = shifted(cells, 3 * n * j + n)
        first = second = 0.0
        for i in range(n):
            first += weights[i] * slopes[i]
            second += weights[i] * (slopes[i] ** 2 + slopes[n + i])
        means[j] = first
        means[d + j] = second
    return total, weights[n - 1], weights[0]


@kernel(SIGNATURE, reorder=True)
def _log_integrals(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """The operands are the cells, the means and the standard deviations. With two uniform numbers
    after them, the result is a draw of the offset."""
    d = m // 3
    are_counts = data[0] > 0
    is_drawn = m % 3 > 0
    row = work
    means = shifted(work, m)
    kept = shifted(work, m + 2 * d)
    for i in range(n):
        for j in range(m):
            row[j], x[j * n + i] = x[j * n + i], 0.0
        out[i] = 0.0
        if _start(are_counts, d, row) == math.inf:  # No cell is positive.
            continue
        centre, peak, slope, curvature = _near_mode(are_counts, d, row, kept)
        narrowest = _narrowest(are_counts, d, row)
        if not is_drawn and _is_nearly_normal(d, kept, curvature**-0.5, narrowest):
            out[i] = peak + _by_series(d, slope, curvature, kept, means)
            total = 1.0
        else:
            step = _step(curvature, narrowest, are_counts)
            total = 0.0
            centre += step * row[m - 1] if is_drawn else 0.0
            for j in range(2 * d):
                means[j] = 0.0
            done = 0
            upper = lower = 1.0
            if are_counts and not is_drawn:
                done = _CENTRAL // 2
                total, upper, lower = _over_central(d, row, centre, step, peak, means, kept)
            for side in (1, -1):
                weight = upper if side > 0 else lower
                for node in range(done + (side < 0), _MAX_WALK):
                    if node > 1 and not weight > _NEGLIGIBLE * total:
                        break
                    offset = centre + side * node * step
                    weight = math.exp(_at(are_counts, d, row, offset, kept)[0] - peak)
                    total += weight
                    for j in range(d):
                        own = kept[_ORDERS * j]
                        means[j] += weight * own
                        means[d + j] += weight * (own * own + kept[_ORDERS * j + 1])
                    if is_drawn:
                        is_picked, row[m - 2] = picks(row[m - 2], weight / total)
                        out[i] = offset if is_picked else out[i]
            out[i] = out[i] if is_drawn else peak + math.log(total * step)
        for j in range(d):
            x[(d + j) * n + i] = means[j] / total
            x[(2 * d + j) * n + i] = means[d + j] / total * row[2 * d + j]


def _operation(are_counts: bool, n_parts: int) -> Operation:
    nanoseconds = (600 if are_counts else 150) * n_parts
    scratch = 5 * n_parts + 2 + _CENTRAL * (3 * n_parts + 1) + SHARED_SPACE
    return Operation(_log_integrals, (float(are_counts),), scratch, cost_a_result=nanoseconds)


def log_integrals(are_counts: bool, cells: Any, mu: Tensor, sigma: Tensor, n_parts: int) -> Tensor:
    """Of the product of each row's cells' likelihoods. A row with no positive cell gives zero."""
    return functions.apply_kernel(_operation(are_counts, n_parts), [cells, mu, sigma])


def draw_offsets(
    rng: np.random.Generator, are_counts: bool, cells: np.ndarray, mu: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Given the cells, with a last axis of length one."""
    batch = np.broadcast_shapes(cells.shape, mu.shape, sigma.shape)[:-1]
    operands = side_by_side([cells.astype(float), mu, sigma, rng.random((*batch, 2))])
    return _operation(are_counts, cells.shape[-1]).run(operands)[0][..., None]
