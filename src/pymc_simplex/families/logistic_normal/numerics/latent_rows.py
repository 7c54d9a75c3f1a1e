"""The probability of counts under the logistic normal multinomial, with the latent row integrated
out: a fixed rule, laid over each row's own Laplace approximation and skewed to suit each axis."""

import math

import numpy as np

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline, kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, log
from pymc_simplex.distributions.functions import log_arrangements
from pymc_simplex.families.logistic_normal.numerics.quadrature import normal_rule

_PROBE = 2.0  # The rule is stretched to match the integrand this many deviations to either side.


class LatentRows:
    """Integrals over the log-ratios behind rows of counts.

    ``modes`` holds each row's most probable log-ratios under the last parameters given. The rule
    is most accurate with the rarest parts next to last, and the commonest last.
    """

    def __init__(self, counts: np.ndarray, n_points: int) -> None:
        self._counts = np.ascontiguousarray(counts, float)
        self._constant = log_arrangements(self._counts)
        self.modes = np.log((self._counts[:, :-1] + 0.5) / (self._counts[:, -1:] + 0.5))
        size = self.modes.shape[1]
        points, log_weights = normal_rule(size, n_points)
        z, reach = points.T, np.sqrt(_PROBE**2 + points.T**2)
        rule = [z, z * z / reach, z / reach * (2 - (z / reach) ** 2)]
        self._rule = np.concatenate([*rule, [log_weights + (z * z).sum(0) / 2]], axis=None)
        self._n_points = len(points)
        self._work = np.empty(size * (size + 6) + (size + 5) * max(len(points), 2 * size))

    def log_mass(self, means: np.ndarray, precision: np.ndarray, factors: Floats) -> np.ndarray:
        """For latent rows with these means, and this precision times each row's factor."""
        n_rows, size = self.modes.shape
        given = [np.broadcast_to(means, (n_rows, size)), precision, factors + np.zeros(n_rows)]
        out = np.empty(n_rows)
        arrays = [self._counts, *map(np.ascontiguousarray, given), self._rule, self.modes]
        _integrate(n_rows, size, self._n_points, *arrays, out, self._work)
        return out + self._constant + (np.linalg.slogdet(precision)[1] + size * np.log(factors)) / 2


@inline
def _log_integrand(
    d: int, y: Floats, mean: Floats, precision: Floats, factor: float, v: Floats, p: Floats
) -> float:
    """The log-integrand at ``v``. Leaves the D proportions there in ``p``."""
    peak = 0.0
    for j in range(d):
        peak = max(peak, v[j])
    p[d] = total = exp(-peak)
    for j in range(d):
        p[j] = exp(v[j] - peak)
        total += p[j]
    offset = peak + log(total)
    log_value, p[d] = -y[d] * offset, p[d] / total
    for j in range(d):
        p[j] /= total
        linear = 0.0
        for k in range(d):
            linear += precision[j * d + k] * (v[k] - mean[k])
        log_value += y[j] * (v[j] - offset) - 0.5 * factor * linear * (v[j] - mean[j])
    return log_value


@inline
def _factorise(
    d: int, total: float, precision: Floats, factor: float, p: Floats, c: Floats
) -> None:
    """The Cholesky factor of the curvature, into ``c``."""
    for j in range(d):
        for k in range(j + 1):
            rest = factor * precision[j * d + k] + total * p[j] * ((j == k) - p[k])
            for i in range(k):
                rest -= c[j * d + i] * c[k * d + i]
            c[j * d + k] = math.sqrt(rest) if j == k else rest / c[k * d + k]


@inline
def _back_substitute(d: int, m: int, c: Floats, u: Floats) -> None:
    """Solve ``c' x = u`` in place, for ``m`` columns."""
    for j in range(d - 1, -1, -1):
        row, reciprocal = shifted(u, j * m), 1 / c[j * d + j]
        for k in range(j + 1, d):
            later, weight = shifted(u, k * m), c[k * d + j]
            for i in range(m):
                row[i] -= weight * later[i]
        for i in range(m):
            row[i] *= reciprocal


@inline
def _drops(d: int, m: int, total: float, p: Floats, c: Floats, u: Floats, drop: Floats) -> None:
    """How far the log-integrand lies below its peak at ``m`` standardised points."""
    first, second, mass = shifted(drop, m), shifted(drop, 2 * m), shifted(drop, 3 * m)
    for i in range(m):
        drop[i], first[i], second[i], mass[i] = 0.0, 0.0, 0.0, p[d]
    for j in range(d):
        for i in range(m):
            drop[i] += 0.5 * u[j * m + i] ** 2
    _back_substitute(d, m, c, u)
    for j in range(d):
        move, share = shifted(u, j * m), p[j]
        for i in range(m):
            first[i] += share * move[i]
            second[i] += share * move[i] ** 2
            mass[i] += share * exp(min(move[i], 600.0))
    for i in range(m):
        drop[i] += total * (log(mass[i]) - first[i] - 0.5 * (second[i] - first[i] ** 2))


@kernel("i8 i8 i8 f8* f8* f8* f8* f8* f8* f8* f8* -> void", reorder=True)
def _integrate(
    n: int,
    d: int,
    m: int,
    counts: Floats,
    means: Floats,
    precision: Floats,
    factors: Floats,
    rule: Floats,
    modes: Floats,
    out: Floats,
    work: Floats,
) -> None:
    c, p, step = work, shifted(work, d * d), shifted(work, d * (d + 2))
    trial, widths, u = shifted(step, d), shifted(step, 2 * d), shifted(step, 4 * d)
    terms = shifted(u, d * max(m, 2 * d))
    drop = shifted(terms, max(m, 2 * d))
    for row in range(n):
        y, mean = shifted(counts, row * (d + 1)), shifted(means, row * d)
        v, factor, total = shifted(modes, row * d), factors[row], 0.0
        for j in range(d + 1):
            total += y[j]

        # Newton's method. The log-integrand is concave, so halving a step that fails is enough.
        log_value = _log_integrand(d, y, mean, precision, factor, v, p)
        for _ in range(200):
            _factorise(d, total, precision, factor, p, c)
            gain = 0.0
            for j in range(d):
                slope = y[j] - total * p[j]
                for k in range(d):
                    slope -= factor * precision[j * d + k] * (v[k] - mean[k])
                for k in range(j):
                    slope -= c[j * d + k] * step[k]
                step[j] = slope / c[j * d + j]
                gain += step[j] ** 2
            if not gain > 1e-12:
                break
            _back_substitute(d, 1, c, step)
            for halvings in range(50):
                for j in range(d):
                    trial[j] = v[j] + step[j] / (1 << halvings)
                found = _log_integrand(d, y, mean, precision, factor, trial, p)
                if found > log_value or gain < 1e-3:
                    break
            log_value = found
            for j in range(d):
                v[j] = trial[j]

        for i in range(2 * d):
            widths[i] = 1.0
        for _ in range(3):
            for i in range(2 * d * d):
                u[i] = 0.0
            for j in range(d):
                u[j * 2 * d + j], u[j * 2 * d + d + j] = _PROBE * widths[j], -_PROBE * widths[d + j]
            _drops(d, 2 * d, total, p, c, u, drop)
            for i in range(2 * d):
                widths[i] *= math.sqrt(math.sqrt(min(max(_PROBE**2 / 2 / drop[i], 0.1), 10.0)))

        for i in range(m):
            terms[i] = 1.0
        for j in range(d):
            scale = (widths[j] + widths[d + j]) / 2
            skew = max(min((widths[j] - widths[d + j]) / math.sqrt(2) / scale, 0.75), -0.75)
            z, bent = shifted(rule, j * m), shifted(rule, (d + j) * m)
            slopes = shifted(rule, (2 * d + j) * m)
            for i in range(m):
                u[j * m + i] = scale * (z[i] + skew * bent[i])
                terms[i] *= 1 + skew * slopes[i]
            log_value += log(scale / c[j * d + j])
        _drops(d, m, total, p, c, u, drop)
        integral = 0.0
        for i in range(m):
            integral += terms[i] * exp(rule[3 * d * m + i] - drop[i])
        out[row] = log_value + log(integral)
