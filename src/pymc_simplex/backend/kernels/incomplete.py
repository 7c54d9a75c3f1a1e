"""Tape operations for the logs of the Gamma and Beta distribution functions.

Both are a density-like factor times a series of positive terms, so they stay accurate far into the
lower tail, and the derivatives in the shapes come from the same series. The Gamma's upper tail has
a continued fraction in place of the series.
"""

import math

from pymc_simplex.backend.kernels.native import inline
from pymc_simplex.backend.kernels.primitives import Floats, operation
from pymc_simplex.backend.kernels.special import lgamma_digamma, log_rising

_NEGLIGIBLE = -50.0  # Past the mean, a log factor this low leaves no upper tail to speak of.
_MAX_TERMS = 1_000_000


@inline
def _series(x: float, top: float, top_step: float, bottom: float) -> tuple[float, float, float]:
    """log sum_k x^k prod_{i<k} (top + i top_step) / (bottom + i), and its derivatives in ``top``
    and in ``bottom``."""
    term = series = 1.0
    top_slope = bottom_slope = by_top = by_bottom = 0.0
    for k in range(_MAX_TERMS):
        numerator, reciprocal = top + k * top_step, 1 / (bottom + k)
        term *= x * numerator * reciprocal
        top_slope += 1 / numerator
        bottom_slope -= reciprocal
        series += term
        by_top += term * top_slope
        by_bottom += term * bottom_slope
        if not term > 1e-16 * series:
            return math.log(series), by_top / series, by_bottom / series
    return math.nan, math.nan, math.nan


@operation
def log_gamma_cdf(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """Operands: the shape and the point."""
    for i in range(n):
        a, point = x[i], x[n + i]
        log_gamma, digamma = lgamma_digamma(a + 1)
        factor = a * math.log(point) - point - log_gamma
        out[i] = x[i] = x[n + i] = 0.0
        if point < a + 1 or factor > _NEGLIGIBLE:
            log_series, _, by_bottom = _series(point, 1.0, 0.0, a + 1)
            out[i] = factor + log_series
            x[i] = math.log(point) - digamma + by_bottom
            x[n + i] = a / point * math.exp(-log_series)


@inline
def _fraction(a: float, x: float) -> tuple[float, float]:
    """The log of Legendre's fraction, x^a exp(-x) / Gamma(a, x), and its derivative in ``a``.

    It is for x >= a + 1, by Lentz's method. Each slope is that of a logarithm.
    """
    fraction = upper = x + 1 - a
    slope = upper_slope = -1 / upper
    lower, lower_slope = math.inf, 0.0
    for k in range(1, _MAX_TERMS):
        top, bottom = k * (a - k), x + 2 * k + 1 - a
        by_upper, by_lower = (k - top * upper_slope) / upper, (k - top * lower_slope) / lower
        upper, lower = bottom + top / upper, bottom + top / lower
        upper_slope, lower_slope = (by_upper - 1) / upper, (by_lower - 1) / lower
        fraction *= upper / lower
        slope += upper_slope - lower_slope
        # For a whole ``a`` the fraction ends early, but its derivative does not.
        if not abs(upper / lower - 1) + abs(upper_slope - lower_slope) > 1e-15:
            return math.log(fraction), slope
    return math.nan, math.nan


@operation
def log_gamma_sf(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """Operands: the shape and the point."""
    for i in range(n):
        a, point = x[i], x[n + i]
        log_gamma, digamma = lgamma_digamma(a + 1)
        factor = a * math.log(point) - point - log_gamma
        if point == 0 or point == math.inf:
            out[i], x[i], x[n + i] = -point, 0.0, 0.0
        elif point < a + 1:
            log_series, _, by_bottom = _series(point, 1.0, 0.0, a + 1)
            odds = 1 / math.expm1(-factor - log_series)
            out[i] = -math.log1p(odds)
            x[i] = -odds * (math.log(point) - digamma + by_bottom)
            x[n + i] = -odds * a / point * math.exp(-log_series)
        else:
            log_fraction, by_shape = _fraction(a, point)
            out[i] = factor + math.log(a) - log_fraction
            x[i] = math.log(point) - digamma + 1 / a - by_shape
            x[n + i] = -math.exp(log_fraction) / point


@inline
def _log_beta_cdf(a: float, b: float, point: float) -> tuple[float, float, float, float]:
    """The value, and its derivatives in the three arguments."""
    log_gamma, digamma = lgamma_digamma(a + 1)
    rise, rise_by_b, rise_by_a = log_rising(b, a)
    factor = a * math.log(point) + b * math.log1p(-point) + rise - log_gamma
    if not (point < 1 and (point * (a + b) < a + 1 or factor > _NEGLIGIBLE)):
        return 0.0, 0.0, 0.0, 0.0
    log_series, by_top, by_bottom = _series(point, a + b, 1.0, a + 1)
    return (
        factor + log_series,
        math.log(point) + rise_by_a - digamma + by_top + by_bottom,
        math.log1p(-point) + rise_by_b + by_top,
        a / (point * (1 - point)) * math.exp(-log_series),
    )


@operation
def log_beta_cdf(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """Operands: the two shapes and the point."""
    for i in range(n):
        a, b, point = x[i], x[n + i], x[2 * n + i]
        # Towards one the series hardly converges, and that of the upper tail does so at once.
        mirrored = 0.5 < point < 1 and point * (a + b + 2) > a + 1
        if mirrored:
            a, b, point = b, a, 1 - point
        value, by_first, by_second, by_point = _log_beta_cdf(a, b, point)
        if mirrored:
            odds = 1 / math.expm1(-value)
            out[i] = -math.log1p(odds)
            x[i], x[n + i], x[2 * n + i] = -odds * by_second, -odds * by_first, odds * by_point
        else:
            out[i] = value
            x[i], x[n + i], x[2 * n + i] = by_first, by_second, by_point
