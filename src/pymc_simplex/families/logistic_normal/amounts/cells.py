"""The likelihood of one cell, whose log amount is normal, and its derivatives in that mean.

A count is Poisson given its amount. A cell of proportions is coded as one number: its value if it
was measured, minus its limit if it is censored, and zero if it says nothing.
"""

import math
from functools import partial

import numpy as np

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline, inline_reordered, kernel
from pymc_simplex.backend.kernels.normal_cdf import log_cdf
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, exp_of_negative, log
from pymc_simplex.backend.kernels.threads import over_elements

Derivatives = tuple[float, float, float, float, float]
"""A log-likelihood, and its first four derivatives."""

DEPTH = 17.0
"""A trapezoid rule reaches to where the log of its integrand has fallen by this much."""

# The rule's step resolves a normal curve, and the edge of exp(-exp(v)), each to about 1e-7.
_STEP_IN_SD, _STEP_AT_EDGE = 1.0, 0.65
_MAX_NODES = 400
_MAX_SHARED_NODES = 256
_MAX_EXPONENT = 600.0

SHARED_SPACE = 3 * _MAX_SHARED_NODES
"""The working space of ``along_means``."""


@inline
def trapezoid_step(variance: float) -> float:
    return 1 / math.sqrt(1 / (_STEP_IN_SD**2 * variance) + 1 / _STEP_AT_EDGE**2)


@inline
def _mode(count: float, mean: float, variance: float) -> float:
    """Of the log amount given the count, by Halley's steps for Wright's omega function."""
    log_variance = math.log(variance)
    x = log_variance + mean + count * variance
    w = math.log(x - math.log(x)) if x > 1.5 else x - 0.8 * exp(0.55 * (x - 0.5))
    for _ in range(2):
        power = exp(w)
        gap = power + w - x
        w -= gap / (power + 1 - 0.5 * gap * power / (power + 1))
    return w - log_variance


@inline
def _rule(count: float, variance: float, rate: float) -> tuple[float, float, int]:
    """The first node as a distance from the mode, the step, and the number of nodes."""
    near = variance / (1 + rate * variance)
    reach = DEPTH / (rate + 1e-300)
    below = min(math.sqrt(2 * DEPTH * variance), reach + math.sqrt(2 * reach))
    # For a zero, the expected rate has its mass a whole variance further up.
    above = math.sqrt(2 * DEPTH * near) + (near if count == 0 else 0.0)
    above = min(above, math.log(1 + reach + math.sqrt(2 * reach)) + 0.2)
    step = max(trapezoid_step(near), (below + above) / _MAX_NODES)
    n_nodes = (int((below + above) / step) + 5) // 4 * 4  # Whole vectors of four.
    return -below, (below + above) / (n_nodes - 1), n_nodes


@inline_reordered
def of_count(count: float, mean: float, variance: float) -> Derivatives:
    """The Poisson-lognormal, less the log of the count's factorial."""
    if not (abs(mean) < 1e6 and 0 < variance < 1e6):
        return math.nan, math.nan, math.nan, math.nan, math.nan
    mode = _mode(count, mean, variance)
    rate = exp(mode)
    precision = 1 / variance
    slope = count - (mode - mean) * precision
    first, step, n_nodes = _rule(count, variance, rate)
    # The derivatives are cumulants of the rate, or of its log. Each cancels where the other holds.
    by_rate = rate * variance < 1
    total = sum1 = sum2 = sum3 = sum4 = 0.0
    for node in range(n_nodes):
        move = first + node * step
        rise = rate * (exp(move) - 1)
        weight = exp_of_negative(move * (slope - 0.5 * precision * move) - rise)
        z = rise if by_rate else move
        weighted = weight * z * z
        total += weight
        sum1 += weight * z
        sum2 += weighted
        sum3 += weighted * z
        sum4 += weighted * z * z
    k1 = sum1 / total
    k2 = sum2 / total - k1 * k1
    k3 = sum3 / total - k1 * (3 * k2 + k1 * k1)
    k4 = sum4 / total - 3 * k2 * k2 - k1 * (4 * k3 + k1 * (6 * k2 + k1 * k1))
    value = count * mode - rate - 0.5 * precision * (mode - mean) ** 2
    value += math.log(total * step * math.sqrt(precision / (2 * math.pi)))
    if by_rate:
        k1 += rate
        return value, count - k1, k2 - k1, 3 * k2 - k1 - k3, 7 * k2 - k1 - 6 * k3 + k4
    square = precision * precision
    second = k2 * square - precision
    return value, (mode + k1 - mean) * precision, second, k3 * square * precision, k4 * square**2


@inline_reordered
def along_means(
    count: float, mean: float, variance: float, rise: float, n: int, out: Floats, work: Floats
) -> None:
    """``of_count`` at ``n`` means, each ``rise`` above the last. ``out`` gets the values, then the
    first derivatives, then the second.

    One rule serves all the means. From one to the next each node's weight changes by a constant
    factor, which costs far less than an exponential.
    """
    precision = 1 / variance
    mode = _mode(count, mean, variance)
    rate = exp(mode)
    top_mode = _mode(count, mean + (n - 1) * rise, variance)
    first = _rule(count, variance, rate)[0]
    top_first, step, n_top = _rule(count, variance, exp(top_mode))
    width = top_mode - mode + top_first + (n_top - 1) * step - first
    is_in_range = (n - 1) * rise * width * precision < _MAX_EXPONENT
    if not (is_in_range and width < (_MAX_SHARED_NODES - 5) * step):
        for i in range(n):
            found = of_count(count, mean + i * rise, variance)
            for order in range(3):
                out[order * n + i] = found[order]
        return
    n_nodes = (int(width / step) + 5) // 4 * 4
    step = width / (n_nodes - 1)
    weights = work
    factors = shifted(work, n_nodes)
    moves = shifted(work, 2 * n_nodes)
    slope = count - (mode - mean) * precision
    for node in range(n_nodes):
        move = first + node * step
        moves[node] = move
        weights[node] = exp(move * (slope - 0.5 * precision * move) - rate * (exp(move) - 1))
        factors[node] = exp(rise * precision * move)
    for i in range(n):
        total = sum1 = sum2 = 0.0
        for node in range(n_nodes):
            weight = weights[node]
            total += weight
            sum1 += weight * moves[node]
            sum2 += weight * moves[node] ** 2
            weights[node] = weight * factors[node]
        out[i] = total
        out[n + i] = sum1
        out[2 * n + i] = sum2
    shared = count * mode - rate + log(step * math.sqrt(precision / (2 * math.pi)))
    for i in range(n):
        gap = mode - mean - i * rise
        k1 = out[n + i] / out[i]
        k2 = out[2 * n + i] / out[i] - k1 * k1
        out[i] = shared + log(out[i]) - 0.5 * precision * gap * gap
        out[n + i] = (gap + k1) * precision
        out[2 * n + i] = (k2 * precision - 1) * precision


@inline
def of_proportion(code: float, mean: float, variance: float) -> Derivatives:
    """For a measured cell, the density of its log."""
    if code == 0:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    scale = 1 / math.sqrt(variance)
    z = (math.log(abs(code)) - mean) * scale
    if code > 0:
        return (
            math.log(scale / math.sqrt(2 * math.pi)) - z * z / 2,
            z * scale,
            -(scale**2),
            0.0,
            0.0,
        )
    value, first = log_cdf(z)
    second = -first * (z + first)
    third = -second * (z + 2 * first) - first
    fourth = -third * (z + 2 * first) - 2 * second * (1 + second)
    return value, -first * scale, second * scale**2, -third * scale**3, fourth * scale**4


@inline
def of_cell(are_counts: bool, datum: float, mean: float, variance: float) -> Derivatives:
    return of_count(datum, mean, variance) if are_counts else of_proportion(datum, mean, variance)


@kernel("i8 i8 f8* f8* f8* f8* -> void", reorder=True)
def _each(
    are_counts: int, n: int, data: Floats, means: Floats, variances: Floats, out: Floats
) -> None:
    for i in range(n):
        found = of_cell(are_counts > 0, data[i], means[i], variances[i])
        for order in range(4):
            out[4 * i + order] = found[order]


def derivatives(
    are_counts: bool, data: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Each cell's log-likelihood and its first three derivatives, on a first axis."""
    return over_elements(partial(_each, int(are_counts)), 4, data, means, variances)


@kernel("i8 f8* f8* f8* f8* f8* -> void")
def _draw(
    n: int, counts: Floats, means: Floats, sds: Floats, uniforms: Floats, out: Floats
) -> None:
    """A randomly shifted rule makes the pick among its nodes a continuous draw."""
    for i in range(n):
        variance = sds[i] ** 2
        mode = _mode(counts[i], means[i], variance)
        rate = math.exp(mode)
        slope = counts[i] - (mode - means[i]) / variance
        first, step, n_nodes = _rule(counts[i], variance, rate)
        total = 0.0
        uniform = uniforms[2 * i]
        for node in range(n_nodes):
            move = first + (node + uniforms[2 * i + 1]) * step
            weight = math.exp(move * (slope - 0.5 * move / variance) - rate * math.expm1(move))
            total += weight
            is_picked, uniform = picks(uniform, weight / total)
            out[i] = mode + move if is_picked else out[i]


@inline
def picks(uniform: float, chance: float) -> tuple[bool, float]:
    """Whether an event of this chance happens, and what is left of the uniform number."""
    if uniform < chance:
        return True, uniform / chance
    return False, (uniform - chance) / (1 - chance)


def draw_log_amounts(
    rng: np.random.Generator, counts: np.ndarray, means: np.ndarray, sds: np.ndarray
) -> np.ndarray:
    """Given the counts."""
    given = [np.ascontiguousarray(x, float) for x in np.broadcast_arrays(counts, means, sds)]
    drawn = np.empty(given[0].shape)
    _draw(drawn.size, *given, rng.random((drawn.size, 2)), drawn)
    return drawn
