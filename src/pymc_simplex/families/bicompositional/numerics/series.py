"""log M from its exact values at the whole powers around gamma.

M = E (x'y)^gamma for independent Dirichlets. (a)_k is the rising factorial, alpha+ is the sum of
alpha, and [z^m] takes the coefficient of z^m.

For a whole m, M = m! [z^m] prod_j sum_k z^k (alpha_j)_k (beta_j)_k / k!, over (alpha+)_m (beta+)_m.
One convolution gives every m up to the largest, and log M is nearly a polynomial in gamma.
"""

import math

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, log, log_rising

NODES = 16
MIN_GAMMA = NODES // 2 - 1  # Below it, the nodes would have to be negative.
_REFRESH = 16  # In so few steps, no term that underflowed can grow to matter.
_DIFFERENCE = tuple(float((-1) ** k * math.comb(NODES - 2, k)) for k in range(NODES - 1))
# The largest difference of that order to accept: its term in Newton's series is then 2.5e-9.
_ROUGHEST = 2e-4


@inline
def _terms(n: int, fresh: bool, left: Floats, right: Floats, before: float, w: Floats) -> float:
    """Set w[k] = exp(left[k] + right[n - k] - scale), and return the scale.

    Unless ``fresh``, w holds the terms for n - 1 over their sum, exp(``before``), and is followed
    at w[-1], w[-2], ... by the ratios of neighbours in ``right``: a product then replaces an exp.
    """
    if not fresh:
        ratios = shifted(w, -n)
        for k in range(n):
            w[k] *= ratios[k]
        w[n] = exp(left[n] + right[0] - before)
        return before
    scale = -1e300
    for k in range(n + 1):
        w[k] = left[k] + right[n - k]
        scale = w[k] if w[k] > scale else scale
    for k in range(n + 1):
        w[k] = exp(w[k] - scale)
    return scale


@inline
def convolve(
    first: int, size: int, left: Floats, right: Floats, out: Floats, work: Floats, adjoints: int
) -> None:
    """out[n] = log sum_k exp(left[k] + right[n - k]) for first <= n < size.

    If ``adjoints`` is not zero, each array's adjoint lies that far beyond it, and the output's is
    passed back to the inputs'. Needs ``2 * size`` numbers of scratch space.
    """
    w, before = shifted(work, size), 0.0
    for k in range(size - 1):
        w[-1 - k] = exp(right[k + 1] - right[k])
    for n in range(first, size):
        scale = _terms(n, (n - first) % _REFRESH == 0, left, right, before, w)
        total = 0.0
        for k in range(n + 1):
            total += w[k]
        out[n] = before = scale + log(total)
        inverse = 1 / total
        for k in range(n + 1):
            w[k] *= inverse
        if adjoints and abs(out[adjoints + n]) > 1e-20:
            weight, to_left = out[adjoints + n], shifted(left, adjoints)
            to_right = shifted(right, adjoints + n)
            for k in range(n + 1):
                to_left[k] += weight * w[k]
            for k in range(n + 1):
                to_right[-k] += weight * w[k]


@inline
def _lagrange(node: int, at: float) -> tuple[float, float]:
    """A node's weight in the polynomial through 0, 1, ..., and the weight's derivative."""
    weight, slope, divisor = 1.0, 0.0, 1.0
    for other in range(NODES):
        if other != node:
            weight, slope = weight * (at - other), slope * (at - other) + weight
            divisor *= node - other
    return weight / divisor, slope / divisor


@inline
def series_space(parts: int, gamma: float) -> int:
    return (4 * parts + 2) * (int(gamma) + NODES) + NODES


@inline
def by_series(parts: int, point: Floats, gradient: Floats, work: Floats) -> float:
    """log M at ``point`` (alpha, beta, gamma), or NaN where interpolation is not accurate."""
    gamma = point[2 * parts]
    first = int(gamma) - MIN_GAMMA
    size = first + NODES
    # Part j's series is row 2j, and for j > 0 the product of the series up to it is row 2j + 1.
    adjoints = 2 * parts * size
    values, scratch = shifted(work, 2 * adjoints), shifted(work, 2 * adjoints + NODES)
    alpha_total = beta_total = 0.0
    for j in range(parts):
        a, b, series = point[j], point[parts + j], shifted(work, 2 * j * size)
        alpha_total, beta_total = alpha_total + a, beta_total + b
        series[0] = 0.0
        for k in range(size - 1):
            series[k + 1] = log((a + k) * (b + k) / (k + 1))
        for k in range(size - 1):
            series[k + 1] += series[k]
    for k in range(adjoints):
        work[adjoints + k] = 0.0
    last = shifted(work, (2 * parts - 1) * size + first)
    value = by_gamma = by_alpha = by_beta = 0.0
    for backwards in range(2):
        for turn in range(1, parts):
            j = parts - turn if backwards else turn
            left = shifted(work, (2 * j - 1) * size if j > 1 else 0)
            right = shifted(work, 2 * j * size)
            start = first if j == parts - 1 else 0
            convolve(
                start,
                size,
                left,
                right,
                shifted(right, size),
                scratch,
                adjoints if backwards else 0,
            )
        if backwards:
            break
        base, alpha_slope, _ = log_rising(alpha_total, float(first))
        other, beta_slope, _ = log_rising(beta_total, float(first))
        base += other - math.lgamma(first + 1.0)
        log_growth = 0.0
        for i in range(NODES):
            weight, slope = _lagrange(i, gamma - first)
            values[i], last[adjoints + i] = last[i] - last[0] - log_growth, weight
            value, by_gamma = value + weight * values[i], by_gamma + slope * values[i]
            by_alpha, by_beta = by_alpha + weight * alpha_slope, by_beta + weight * beta_slope
            a, b = alpha_total + first + i, beta_total + first + i
            log_growth += log(a * b / (first + i + 1))
            alpha_slope, beta_slope = alpha_slope + 1 / a, beta_slope + 1 / b
        value += last[0] - base
        for offset in range(2):
            difference = 0.0
            for i in range(NODES - 1):
                difference += _DIFFERENCE[i] * values[offset + i]
            if not abs(difference) < _ROUGHEST:
                return math.nan
    for j in range(parts):
        shares, above, to_alpha, to_beta = shifted(work, adjoints + 2 * j * size), 0.0, 0.0, 0.0
        for k in range(size - 2, -1, -1):
            above += shares[k + 1]
            to_alpha += above / (point[j] + k)
            to_beta += above / (point[parts + j] + k)
        gradient[j], gradient[parts + j] = to_alpha - by_alpha, to_beta - by_beta
    gradient[2 * parts] = by_gamma
    return value
