"""R-hat and effective draws (Vehtari and others, 2021) for many quantities at once.

The figures are ArviZ's. Its estimators take one quantity a call and every lag of it, which came to
a tenth of a small fit's time, where chains that mix well need only a few lags.
"""

import math

import numpy as np

from pymc_simplex.numerics.intrinsics import shifted
from pymc_simplex.numerics.native import inline_reordered, kernel
from pymc_simplex.numerics.primitives import Floats

_MOST_LAGS = 400  # Past this, ArviZ's Fourier transform is the quicker way.


def split_r_hat(series: np.ndarray) -> np.ndarray:
    """Chains and draws are the last two axes."""
    halves = _halves(series)
    length, within = halves.shape[-1], halves.var(-1, ddof=1).mean(-1)
    return np.sqrt((length - 1) / length + halves.mean(-1).var(-1, ddof=1) / within)


def effective_draws(series: np.ndarray) -> np.ndarray:
    """For the mean of each of (quantities, chains, draws)."""
    halves = _halves(series)
    count, chains, length = halves.shape
    means, times = halves.mean(-1), np.empty(count)
    centred = np.ascontiguousarray(halves - means[..., None])
    _correlation_times(count, chains, length, centred, means.var(-1, ddof=1), times)
    found = chains * length / np.maximum(times, 1 / np.log10(chains * length))
    unsettled = np.isnan(found)
    if unsettled.any():
        from arviz_stats.base import array_stats

        found[unsettled] = array_stats.ess(series[unsettled], method="mean")
    return found


def _halves(series: np.ndarray) -> np.ndarray:
    half = series.shape[-1] // 2
    if series.shape[-1] % 2:
        series = np.delete(series, half, -1)
    return series.reshape(*series.shape[:-2], -1, half)


@inline_reordered
def _covariance(chains: int, length: int, centred: Floats, lag: int) -> float:
    total = 0.0
    for chain in range(chains):
        early, late = shifted(centred, chain * length), shifted(centred, chain * length + lag)
        for i in range(length - lag):
            total += early[i] * late[i]
    return total / (chains * length)


@kernel("i8 i8 i8 f8* f8* f8* -> void", reorder=True)
def _correlation_times(
    count: int, chains: int, length: int, series: Floats, between: Floats, times: Floats
) -> None:
    """Geyer's initial monotone sequence. NaN where it does not end within the lags allowed."""
    for q in range(count):
        centred, times[q] = shifted(series, q * chains * length), math.nan
        variance = _covariance(chains, length, centred, 0)
        within, spread = variance * length / (length - 1), variance + between[q]
        total, least = 0.0, math.inf
        for lag in range(0, min(length - 2, _MOST_LAGS), 2):
            even = 1 - (within - _covariance(chains, length, centred, lag)) / spread if lag else 1.0
            pair = even + 1 - (within - _covariance(chains, length, centred, lag + 1)) / spread
            if pair < 0:
                times[q] = 2 * total - 1 + max(even, 0.0)
            if not pair > 0:
                break
            least = min(least, pair)
            total += least
