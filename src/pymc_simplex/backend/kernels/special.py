"""Special functions for kernels.

They use no calls and no loops of varying length, so a loop over them compiles to vector
instructions, which the C library's versions prevent.
"""

import math
from typing import Any

from pymc_simplex.backend.kernels.intrinsics import bits_of, from_bits
from pymc_simplex.backend.kernels.native import inline

_LOG2_HIGH = 0.6931471803691238  # Its low bits are zero, so small multiples are exact.
_LOG2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it rounds to a whole number, left in the low bits.
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 1, -1))
_SHORT_EXP_SERIES = (*_EXP_SERIES[2:], 1.0, 1.0)
_ATANH_SERIES = tuple(2 / k for k in range(21, 0, -2))
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_SLOPE = (-1 / 12, 691 / 32760, -1 / 132, 1 / 240, -1 / 252, 1 / 120, -1 / 12)
_STIRLING_FROM = 8  # From here on, the two series above are exact to double precision.


@inline
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Horner's rule on odd and even powers apart: the processor runs both halves at once."""
    square, odd, even = x * x, coefficients[0], coefficients[1]
    for k in range(2, len(coefficients)):
        odd, even = even, odd * square + coefficients[k]
    return odd * x + even


@inline
def exp(x: float) -> float:
    rounded = x * (1 / math.log(2)) + _ROUNDER
    power = float(bits_of(rounded) - bits_of(_ROUNDER))
    rest = x - power * _LOG2_HIGH - power * _LOG2_LOW
    series = 1 + (rest + rest * rest * _polynomial(rest, _EXP_SERIES))
    value = series * from_bits((bits_of(rounded) + 1023) << 52)
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


@inline
def exp_of_negative(x: float) -> float:
    """A quicker exp for x <= 0. Its error of 1e-14 is absolute and not relative, which suits the
    terms of a sum whose largest is one."""
    x = -300.0 if x < -300.0 else x  # Far from the subnormal numbers, which are slow.
    rounded = x * (1 / math.log(2)) + _ROUNDER
    rest = x - (rounded - _ROUNDER) * math.log(2)
    return _polynomial(rest, _SHORT_EXP_SERIES) * from_bits((bits_of(rounded) + 1023) << 52)


@inline
def log(x: float) -> float:
    subnormal = x < 1e-300
    bits = bits_of(x * 2.0**100 if subnormal else x)
    power = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = from_bits(bits - (power << 52))
    s = (mantissa - 1) / (mantissa + 1)
    exponent = power - (100.0 if subnormal else 0.0)
    value = exponent * _LOG2_HIGH + (s * _polynomial(s * s, _ATANH_SERIES) + exponent * _LOG2_LOW)
    value = value if x < math.inf else x
    value = -math.inf if x == 0 else value
    return math.nan if x < 0 else value


@inline
def log1p(x: float) -> float:
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


@inline
def _stirling_rest(z: float) -> tuple[float, float]:
    """lgamma(z) less Stirling's leading terms, and digamma(z) less log(z)."""
    r = 1 / z
    return r * _polynomial(r * r, _STIRLING), r * (r * _polynomial(r * r, _STIRLING_SLOPE) - 0.5)


@inline
def _lift(x: float, wanted: bool) -> tuple[float, float]:
    """x (x + 1) ... (x + 7), which lifts Gamma(x) to Gamma(x + 8), where Stirling's series holds,
    and its log-derivative. They are 1 and 0 unless ``wanted``."""
    product, slope = x, 1.0
    for k in range(1, _STIRLING_FROM):
        slope = slope * (x + k) + product
        product *= x + k
    return (product if wanted else 1.0), (slope / product if wanted else 0.0)


@inline
def lgamma_digamma(x: float) -> tuple[float, float]:
    small = x < _STIRLING_FROM
    z = x + _STIRLING_FROM if small else x
    product, slope = _lift(x, small)
    rest, rest_slope = _stirling_rest(z)
    log_z = log(z)
    return (z - 0.5) * log_z - z + _HALF_LOG_2PI + rest - log(product), log_z + rest_slope - slope


@inline
def log_rising(a: float, h: float) -> tuple[float, float, float]:
    """lgamma(a + h) - lgamma(a) for h >= 0, and its two derivatives, with no cancellation."""
    small = a < _STIRLING_FROM
    low = a + _STIRLING_FROM if small else a
    low_product, low_slope = _lift(a, small)
    high_product, high_slope = _lift(a + h, small)
    low_rest, low_rest_slope = _stirling_rest(low)
    high_rest, high_rest_slope = _stirling_rest(low + h)
    growth, log_high = log1p(h / low), log(low + h)
    value = (low - 0.5) * growth + h * (log_high - 1) + (high_rest - low_rest)
    return (
        value - log(high_product / low_product),
        growth + (high_rest_slope - low_rest_slope) - (high_slope - low_slope),
        log_high + high_rest_slope - high_slope,
    )


@inline
def log_risings(a: float, n: int, h: Any, values: Any, slopes: Any) -> None:
    """``log_rising`` of one ``a`` and many ``h``, with its derivative in ``a`` alone."""
    # A large ``a`` has a loop of its own, which saves the third of the work that ``_lift`` takes.
    if a >= _STIRLING_FROM:
        for i in range(n):
            values[i], slopes[i] = _large_log_rising(a, h[i])
    else:
        product, slope = _lift(a, True)
        for i in range(n):
            high_product, high_slope = _lift(a + h[i], True)
            value, by_a = _large_log_rising(a + _STIRLING_FROM, h[i])
            values[i], slopes[i] = value - log(high_product / product), by_a - (high_slope - slope)


@inline
def _large_log_rising(a: float, h: float) -> tuple[float, float]:
    low_rest, low_rest_slope = _stirling_rest(a)
    high_rest, high_rest_slope = _stirling_rest(a + h)
    growth = log1p(h / a)
    value = (a - 0.5) * growth + h * (log(a) + growth - 1) + (high_rest - low_rest)
    return value, growth + (high_rest_slope - low_rest_slope)
