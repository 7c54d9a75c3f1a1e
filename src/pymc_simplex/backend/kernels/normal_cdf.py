"""Tape operations for the log of the normal distribution function and for its inverse."""

import math

from pymc_simplex.backend.kernels.native import inline
from pymc_simplex.backend.kernels.primitives import Floats, operation

_ROOT_2PI = math.sqrt(2 * math.pi)
_SERIES_BELOW = -30.0  # erfc underflows soon after, and the tail's series is exact by then.


@inline
def log_cdf(z: float) -> tuple[float, float]:
    """log Phi(z) and its derivative."""
    if z < _SERIES_BELOW:
        r = 1 / (z * z)
        mills = (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r))))) / -z
        return math.log(mills / _ROOT_2PI) - 0.5 * z * z, 1 / mills
    tail, density = 0.5 * math.erfc(abs(z) / math.sqrt(2)), math.exp(-0.5 * z * z) / _ROOT_2PI
    if z < 0:
        return math.log(tail), density / tail
    return math.log1p(-tail), density / (1 - tail)


@operation
def log_ndtr(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    for i in range(n):
        out[i], x[i] = log_cdf(x[i])


@operation
def ndtri_exp(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    """Hastings's rational approximation in the nearer tail, and one step of third order."""
    for i in range(n):
        upper = x[i] > -math.log(2)
        log_tail = math.log(-math.expm1(x[i])) if upper else x[i]
        t = math.sqrt(-2 * log_tail)
        z = (2.515517 + t * (0.802853 + t * 0.010328)) / (
            1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
        ) - t
        value, slope = log_cdf(z)
        step, bend = (log_tail - value) / slope, z + slope
        twist = bend * (2 * bend - slope) + 1
        z += step * (1 + step * (bend / 2 + step * twist / 6))
        out[i] = -z if upper else z
        x[i] = _ROOT_2PI * math.exp(x[i] + 0.5 * z * z)
