"""log M as one integral over t of the Laplace transforms F in ``laplace``.

M = E (x'y)^gamma, where x and y are the closures of G_j ~ Gamma(alpha_j) and H_j ~ Gamma(beta_j).
(a)_k is the rising factorial, and alpha+ is the sum of alpha.

With S = sum_j G_j H_j and gamma = m - s, E S^gamma = int t^(s - 1) E[S^m exp(-t S)] dt / Gamma(s),
and the expectation is m! times the coefficient of z^m in
prod_j sum_k z^k (alpha_j)_k (beta_j)_k F(alpha_j + k, beta_j + k) / k!.

That integral diverges at gamma = -alpha+. If every alpha_j is below beta_j, the density still
exists for a range of lower gamma, the *strip*. There a factor (sum_j x_j)^m = 1 makes the integral
converge: then s = -gamma, and the series has the terms
(alpha_j)_k F(alpha_j + k, beta_j) / k!. The sides are swapped if beta is the smaller.
"""

import math

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, lgamma_digamma, log
from pymc_simplex.families.bicompositional.numerics.laplace import (
    HIGH,
    LANES,
    LOG_1P,
    LOG_T,
    LOW,
    REST,
    SHARE,
    WORKSPACE,
    peak_of,
    transforms,
    trapezoid_step,
)

# A term of a series is six rows, each for LANES values of t: its log, two derivatives and adjoint,
# then the log and the adjoint of the same term in the product of the series so far.
_BY_A, _BY_B, _ADJOINT, _PRODUCT, _PRODUCT_ADJOINT, _TERM = range(LANES, 7 * LANES, LANES)
_LOG_TERM, _TOP, _SUM, _RAW = range(WORKSPACE, WORKSPACE + 4 * LANES, LANES)
_STRETCH = 12.0  # Nodes lie at sinh(i / _STRETCH): even near the peak, sparse in the tails.
_MAX_BLOCKS = 40


@inline
def plan(parts: int, a: Floats, b: Floats, gamma: float) -> tuple[bool, int]:
    """Whether to use the strip's form, and the whole power m. ``a`` has the smaller total."""
    total, gap = 0.0, math.inf
    for j in range(parts):
        total, gap = total + a[j], min(gap, b[j] - a[j])
    depth = -gamma - total
    if gap > 0 and depth > -min(1.0, total / 2):
        return True, int(min(math.floor(depth) + 3.0, math.ceil(min(gap, 1e9))))
    return False, max(0, math.ceil(gamma + 1.25))


@inline
def integral_space(parts: int, power: int) -> int:
    return _RAW + (3 * LANES + parts * _TERM) * (power + 1)


@inline
def _centre(parts: int, a: Floats, b: Floats, strip: bool, m: int, s: float) -> tuple[float, float]:
    """Roughly, the log t about which the integrand bends most, and its curvature there."""
    raised = 0
    for j in range(parts):
        if b[j] - a[j] < b[raised] - a[raised] if strip else a[j] + b[j] > a[raised] + b[raised]:
            raised = j
    centre, width, curvature = 0.0, 32.0, 0.0
    for _ in range(16):
        t, decay, final, curvature = exp(centre), 0.0, 0.0, 0.0
        for j in range(parts):
            first = a[j] + m if j == raised else a[j]
            second = b[j] + m if j == raised and not strip else b[j]
            low = min(first, second)
            peak, share = peak_of(low, max(first, second), t)
            bend = low * share * (1 - share)
            decay, final = decay + low * share, final + low
            curvature += bend * peak / (peak + bend)
        centre += width if decay < min(s + 2, max(final - 2, final / 2)) else -width
        width /= 2
    return centre, min(s, 2 * curvature + 1)


@inline
def _strip_step(w: Floats, a: float, b: float, rows: Floats) -> None:
    """F(a - 1, b) = (1 + (b - a) t) F(a, b) + a t F(a + 1, b), with derivatives, for a < b."""
    near, far = 3 * LANES, 6 * LANES
    for i in range(LANES):
        ratio, share = exp(rows[far + i] - rows[near + i]), w[SHARE + i]
        factor = w[REST + i] + share * (b - a + a * ratio)
        by_a = ratio - 1 + a * ratio * (rows[far + _BY_A + i] - rows[near + _BY_A + i])
        by_b = 1 + a * ratio * (rows[far + _BY_B + i] - rows[near + _BY_B + i])
        rows[i] = rows[near + i] + log(factor) + w[LOG_1P + i]
        rows[_BY_A + i] = rows[near + _BY_A + i] + share * by_a / factor
        rows[_BY_B + i] = rows[near + _BY_B + i] + share * by_b / factor


@inline
def _fill_series(w: Floats, a: float, b: float, strip: bool, m: int, series: Floats) -> None:
    """One part's terms, for k = 0 to m."""
    raw = shifted(w, _RAW)
    for start in range(m - 1 if strip else 0, m + 1 if strip else 1):
        count, rows = 1 if strip else m + 1, shifted(raw, 3 * LANES * start)
        for i in range(LANES):
            w[LOW + i], w[HIGH + i] = min(a + start, b), max(a + start, b)
        transforms(w, count, rows)
        for k in range(count if a + start > b else 0):
            row = shifted(rows, 3 * LANES * k)
            for i in range(LANES):
                row[_BY_A + i], row[_BY_B + i] = row[_BY_B + i], row[_BY_A + i]
    for k in range(m - 2 if strip else -1, -1, -1):
        _strip_step(w, a + k + 1, b, shifted(raw, 3 * LANES * k))
    factor = by_a = by_b = 0.0
    for k in range(m + 1):
        term, row = shifted(series, _TERM * k), shifted(raw, 3 * LANES * k)
        for i in range(LANES):
            term[i] = term[_PRODUCT + i] = row[i] + factor
            term[_BY_A + i], term[_BY_B + i] = row[_BY_A + i] + by_a, row[_BY_B + i] + by_b
            term[_ADJOINT + i] = term[_PRODUCT_ADJOINT + i] = 0.0
        factor += log((a + k) * (1.0 if strip else b + k) / (k + 1))
        by_a, by_b = by_a + 1 / (a + k), by_b + (0.0 if strip else 1 / (b + k))


@inline
def _multiply(w: Floats, n: int, before: Floats, series: Floats) -> None:
    """Term n of the product of the series up to this one."""
    for i in range(LANES):
        w[_TOP + i], w[_SUM + i] = -1e300, 0.0
    for k in range(n + 1):
        left, right = shifted(before, _TERM * k + _PRODUCT), shifted(series, _TERM * (n - k))
        for i in range(LANES):
            w[_TOP + i] = max(w[_TOP + i], left[i] + right[i])
    for k in range(n + 1):
        left, right = shifted(before, _TERM * k + _PRODUCT), shifted(series, _TERM * (n - k))
        for i in range(LANES):
            w[_SUM + i] += exp(left[i] + right[i] - w[_TOP + i])
    for i in range(LANES):
        series[_TERM * n + _PRODUCT + i] = w[_TOP + i] + log(w[_SUM + i])


@inline
def _pass_back(w: Floats, n: int, before: Floats, series: Floats) -> None:
    """The adjoint of ``_multiply``."""
    out = shifted(series, _TERM * n)
    for k in range(n + 1):
        left, right = shifted(before, _TERM * k), shifted(series, _TERM * (n - k))
        for i in range(LANES):
            share = exp(left[_PRODUCT + i] + right[i] - out[_PRODUCT + i])
            w[_SUM + i] = share * out[_PRODUCT_ADJOINT + i]
        for i in range(LANES):
            left[_PRODUCT_ADJOINT + i] += w[_SUM + i]
        for i in range(LANES):
            right[_ADJOINT + i] += w[_SUM + i]


@inline
def _add_slopes(w: Floats, parts: int, m: int, series: Floats, by_a: Floats, by_b: Floats) -> None:
    """Add the derivatives of a block's nodes, whose weights are the last product's adjoints."""
    length = _TERM * (m + 1)
    for j in range(parts - 1, -1, -1):
        own = shifted(series, j * length)
        for n in range(m if j == parts - 1 else 0, m + 1 if j > 0 else 0):
            _pass_back(w, n, shifted(own, -length), own)
        to_a = to_b = 0.0
        for k in range(m + 1):
            term = shifted(own, _TERM * k)
            shares = shifted(term, _ADJOINT if j else _PRODUCT_ADJOINT)
            for i in range(LANES):
                to_a, to_b = to_a + shares[i] * term[_BY_A + i], to_b + shares[i] * term[_BY_B + i]
        by_a[j] += to_a
        by_b[j] += to_b


@inline
def by_integral(
    parts: int, a: Floats, b: Floats, gamma: float, by_a: Floats, by_b: Floats, w: Floats
) -> tuple[float, float]:
    """log M and its derivative in gamma. The others go to ``by_a`` and ``by_b``."""
    strip, m = plan(parts, a, b, gamma)
    s, length = -gamma if strip else m - gamma, _TERM * (m + 1)
    series = shifted(w, _RAW + 3 * LANES * (m + 1))
    last = shifted(series, parts * length - _TERM)
    centre, curvature = _centre(parts, a, b, strip, m, s)
    step = trapezoid_step(curvature)
    top, total, by_s, a_total, b_total = -1e300, 0.0, 0.0, 0.0, 0.0
    for j in range(parts):
        by_a[j] = by_b[j] = 0.0
        a_total, b_total = a_total + a[j], b_total + b[j]
    for side in range(-1, 2, 2):
        for block in range(_MAX_BLOCKS):
            for i in range(LANES):
                grown = exp((block * LANES + i + 0.5) / _STRETCH)
                w[LOG_T + i] = centre + side * step * _STRETCH * (grown - 1 / grown) / 2
                w[_LOG_TERM + i] = s * w[LOG_T + i] + log(step * (grown + 1 / grown) / 2)
            for j in range(parts):
                own = shifted(series, j * length)
                _fill_series(w, a[j], b[j], strip, m, own)
                for n in range(m if j == parts - 1 else 0, m + 1 if j > 0 else 0):
                    _multiply(w, n, shifted(own, -length), own)
            lower = top
            for i in range(LANES):
                w[_LOG_TERM + i] += last[_PRODUCT + i]
                top = max(top, w[_LOG_TERM + i])
            shrink = exp(lower - top)
            total, by_s = total * shrink, by_s * shrink
            for j in range(parts):
                by_a[j], by_b[j] = by_a[j] * shrink, by_b[j] * shrink
            for i in range(LANES):
                last[_PRODUCT_ADJOINT + i] = weight = exp(w[_LOG_TERM + i] - top)
                total, by_s = total + weight, by_s + weight * w[LOG_T + i]
            _add_slopes(w, parts, m, series, by_a, by_b)
            if not last[_PRODUCT_ADJOINT + LANES - 1] > 1e-11 * total:
                break
    a_before, a_before_slope = lgamma_digamma(a_total)
    b_before, b_before_slope = lgamma_digamma(b_total)
    a_after, a_after_slope = lgamma_digamma(a_total + gamma + (m if strip else 0))
    b_after, b_after_slope = lgamma_digamma(b_total + gamma)
    divisor, divisor_slope = lgamma_digamma(s)
    for j in range(parts):
        by_a[j] = by_a[j] / total + a_before_slope - a_after_slope
        by_b[j] = by_b[j] / total + b_before_slope - b_after_slope
    value = top + log(total) + math.lgamma(m + 1.0) - divisor
    value += a_before - a_after + b_before - b_after
    return value, divisor_slope - by_s / total - a_after_slope - b_after_slope
