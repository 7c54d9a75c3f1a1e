"""F(a, b; t) = E exp(-t G H), the Laplace transform of a product of two gamma variables.

With G ~ Gamma(a) and H ~ Gamma(b), F equals E (1 + t H)^-a, whose integrand is log-concave in
log H. A trapezoid rule gives it at raised shapes (a + k, b + k), where the tails are short; that k
is the ``lift``. A recurrence of positive terms carries it down to (a, b). Everything runs on
``LANES`` values of t at once, each called a lane, so that the loops vectorise.
"""

import math

import numpy as np

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline, kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, lgamma_digamma, log

LANES = 16
# A workspace is rows of LANES numbers. The caller fills the first three, with LOW <= HIGH.
LOW, HIGH, LOG_T, SHARE, REST, LOG_1P, VALUE, BY_LOW, BY_HIGH = range(0, 9 * LANES, LANES)
_RATIO, _RATIO_LOW, _RATIO_HIGH, _END, _SPAN, _NODE, _GROWTH, _PEAK, WORKSPACE = range(
    9 * LANES, 18 * LANES, LANES
)
_MIN_SHAPE = 8.0
_DROP = 26.0  # The rule ends where the log-integrand has fallen by this much.
_MARGIN = 16.0  # Nodes spread out in the middle of a range much longer than this.


@inline
def trapezoid_step(curvature: float) -> float:
    """The step in log x that integrates x^curvature exp(-x) to about 1e-11."""
    return 2 * math.pi / math.sqrt(50 * curvature + 280)


@inline
def softplus(x: float) -> float:
    return max(x, 0.0) + log(1 + exp(-abs(x)))


@inline
def peak_of(a: float, b: float, t: float) -> tuple[float, float]:
    """Where H^b exp(-H) (1 + t H)^-a peaks, and t H / (1 + t H) there."""
    slope = (b - a) * t - 1
    root = math.sqrt(slope * slope + 4 * t * b)
    peak = (slope + root) / (2 * t) if slope > 0 else 2 * b / (root - slope)
    return peak, t * peak / (1 + t * peak)


@inline
def _lay_out(w: Floats, lift: int) -> int:
    """Find each lane's range of log H, and return the number of nodes that serves them all."""
    for i in range(LANES):
        a, b, log_t = w[LOW + i] + lift, w[HIGH + i] + lift, w[LOG_T + i]
        peak, share = peak_of(a, b, exp(min(log_t, 200.0)))
        centre, curvature, reach = log(peak), peak + a * share * (1 - share), _DROP / peak
        w[_PEAK + i] = b * centre - peak - a * softplus(log_t + centre)
        w[_END + i] = centre + log(1 + reach + math.sqrt(2 * reach))
        w[_GROWTH + i] = min(centre, -log_t, 0.0) - 8
        w[_SPAN + i] = max(centre - math.sqrt(2 * _DROP / curvature), w[_GROWTH + i])
        w[_NODE + i] = trapezoid_step(curvature)
    for _ in range(3):
        # On a concave function, Newton's steps err only towards too long a range.
        for i in range(LANES):
            a, b, at = w[LOW + i] + lift, w[HIGH + i] + lift, w[_SPAN + i]
            amount, bend = exp(at), softplus(w[LOG_T + i] + at)
            excess = b * at - amount - a * bend - w[_PEAK + i] + _DROP
            slope = max(b - a - amount + a * exp(-bend), 1e-300)
            w[_SPAN + i] = max(at - excess / slope, w[_GROWTH + i])
    for i in range(LANES):
        length = w[_END + i] - w[_SPAN + i]
        w[_SPAN + i], w[_GROWTH + i] = length + 2 * _MARGIN, 2 * log(1 + length / _MARGIN)
        w[_NODE + i] = w[_GROWTH + i] * min(w[_SPAN + i] / 4, 1.75 * _MARGIN) / w[_NODE + i]
    most = 1.0
    for i in range(LANES):
        most = w[_NODE + i] if w[_NODE + i] > most else most
    return int(min(most, 1e5)) + 1


@inline
def _integrate(w: Floats, lift: int) -> None:
    """log F at the raised shapes, the ratio F(a, b + 1) / F(a, b), and the derivatives of both."""
    count = _lay_out(w, lift)
    for i in range(LANES):
        step = w[_GROWTH + i] / count
        w[_NODE + i], w[_GROWTH + i] = exp((step - w[_GROWTH + i]) / 2), exp(step)
        w[VALUE + i] = w[BY_LOW + i] = w[BY_HIGH + i] = 0.0
        w[_RATIO + i] = w[_RATIO_LOW + i] = w[_RATIO_HIGH + i] = 0.0
    for _ in range(count):
        for i in range(LANES):
            rest = 1 / (1 + w[_NODE + i])
            distance = w[_SPAN + i] * w[_NODE + i] * rest
            at = w[_END + i] + _MARGIN - distance
            amount, bend = exp(at), softplus(w[LOG_T + i] + at)
            log_term = (w[HIGH + i] + lift) * at - amount - (w[LOW + i] + lift) * bend
            weight = exp(log_term - w[_PEAK + i]) * distance * rest
            w[_NODE + i] *= w[_GROWTH + i]
            w[VALUE + i] += weight
            w[BY_LOW + i] -= weight * bend
            w[BY_HIGH + i] += weight * at
            w[_RATIO + i] += weight * amount
            w[_RATIO_LOW + i] -= weight * amount * bend
            w[_RATIO_HIGH + i] += weight * amount * at
    for i in range(LANES):
        b, total = w[HIGH + i] + lift, w[VALUE + i]
        log_gamma, digamma = lgamma_digamma(b)
        by_low, by_high, scale = w[BY_LOW + i] / total, w[BY_HIGH + i] / total, 1 / (total * b)
        ratio = w[_RATIO + i] * scale
        w[VALUE + i] = w[_PEAK + i] + log(total * log(w[_GROWTH + i])) - log_gamma
        w[BY_LOW + i], w[BY_HIGH + i], w[_RATIO + i] = by_low, by_high - digamma, ratio
        w[_RATIO_LOW + i] = w[_RATIO_LOW + i] * scale - ratio * by_low
        w[_RATIO_HIGH + i] = w[_RATIO_HIGH + i] * scale - ratio * (by_high + 1 / b)


@inline
def _step_down(w: Floats, k: int) -> None:
    """From shapes raised by k + 1 to k, by F(a, b) = F(a, b + 1) + a t F(a + 1, b + 1) and its
    mirror image. Dividing through by 1 + t keeps any t in range."""
    for i in range(LANES):
        share, ratio, b = w[SHARE + i], w[_RATIO + i], w[HIGH + i] + k + 1
        half = w[REST + i] + b * share * ratio
        whole = half + (w[LOW + i] + k) * share
        half_low = b * share * w[_RATIO_LOW + i] / whole
        by_high = share * (ratio + b * w[_RATIO_HIGH + i]) / whole
        by_low, ratio = half_low + share / whole, half / whole
        w[VALUE + i] += log(whole) + w[LOG_1P + i]
        w[BY_LOW + i] += by_low
        w[BY_HIGH + i] += by_high
        w[_RATIO + i], w[_RATIO_LOW + i] = ratio, half_low - ratio * by_low
        w[_RATIO_HIGH + i] = by_high * (1 - ratio)


@inline
def transforms(w: Floats, count: int, out: Floats) -> None:
    """For each k < count, three rows: log F(LOW + k, HIGH + k) and its two derivatives.

    Leaves t / (1 + t), 1 / (1 + t) and log(1 + t) in the rows SHARE, REST and LOG_1P.
    """
    lift = count - 1
    for i in range(LANES):
        lift = max(lift, int(_MIN_SHAPE + 1 - min(w[HIGH + i], _MIN_SHAPE + 1)))
    for i in range(LANES):
        w[LOG_1P + i] = softplus(w[LOG_T + i])
        w[SHARE + i], w[REST + i] = exp(w[LOG_T + i] - w[LOG_1P + i]), exp(-w[LOG_1P + i])
    _integrate(w, lift)
    for k in range(lift, -1, -1):
        if k < lift:
            _step_down(w, k)
        if k < count:
            rows = shifted(out, 3 * LANES * k)
            for i in range(3 * LANES):
                rows[i] = w[VALUE + i]


@kernel("i8 f8* f8* f8* f8* -> void")
def _log_laplace(n: int, given: Floats, value: Floats, slope: Floats, w: Floats) -> None:
    for start in range(0, n, LANES):
        for i in range(LANES):
            at = 3 * min(start + i, n - 1)
            w[LOW + i], w[HIGH + i] = min(given[at], given[at + 1]), max(given[at], given[at + 1])
            w[LOG_T + i] = given[at + 2]
        transforms(w, 1, shifted(w, WORKSPACE))
        for i in range(min(LANES, n - start)):
            value[start + i], slope[start + i] = w[VALUE + i], w[HIGH + i] * (w[_RATIO + i] - 1)


def log_laplace(a: np.ndarray, b: np.ndarray, log_t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log F and its derivative with respect to log t, elementwise."""
    given = np.ascontiguousarray(np.stack(np.broadcast_arrays(a, b, log_t), -1), float)
    value, slope = np.empty(given.shape[:-1]), np.empty(given.shape[:-1])
    _log_laplace(value.size, given, value, slope, np.empty(WORKSPACE + 3 * LANES))
    return value, slope
