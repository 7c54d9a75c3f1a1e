"""The integral in the scaled Dirichlet-multinomial, for many rows of counts, in one step.

For counts y with the total n, and w = alpha + y, it is the integral over u of

    exp(n u) prod_j (1 + exp(u) scale_j) ** -w_j.

The integrand is log-concave. At its mode, let p_j = 1 - q_j be the logistic function of
u + log(scale_j). A step h from there adds -w_j log(q_j + p_j exp(h)) for each part, and

    log(q + p exp(h)) = p h + 4 p q sum_{k >= 2} (-T) ** k / k * (r ** (k - 2) + r ** (k - 4) + ...)

with T = tanh(h / 2) and r = p - q. Where the integrand is narrow, a few terms are enough, and the
parts are summed once for all the nodes. Elsewhere the nodes lie on a fixed grid, and the parts'
terms at each are kept for the other rows.
"""

import math
from typing import Any

import numpy as np

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline, inline_reordered, kernel
from pymc_simplex.backend.kernels.primitives import SIGNATURE, Floats
from pymc_simplex.backend.kernels.special import exp, log1p
from pymc_simplex.backend.tape import Array, Operation, apply

_SERIES_FROM = 12.0  # The curvature from which the series errs by under 1e-6 in the logarithm.
_MAX_TERMS = 48  # At that curvature it takes 42.
_NODES, _SERIES_SPACING = 32, 0.55  # These even nodes span eight standard deviations either way.
_NEAR = 0.3  # The search for the mode ends within this many standard deviations of it.
_GRID_SPACING = 0.25  # It is under a standard deviation wherever the series is not used.
_KEPT_NODES = 128
_MAX_WALK = 8000  # The grid then spans all floating-point numbers.
_NEGLIGIBLE = 1e-10
_STRIDE = 16  # A vectorised loop takes this many parts a turn, and any rest one by one.
_VECTORS = 10  # The scratch space holds this many numbers for each part.
_CELL_COST = 12.0


def log_integrals(alpha: Array, scale: Array, counts: np.ndarray, groups: np.ndarray) -> Array:
    """For each group of rows that share their parameters, the sum of the integrals' logarithms.

    ``counts`` has rows. ``groups`` numbers them from zero, and has the shape of the parameters'
    batch if each row is a group, or else the parameters have a row for each group.
    """
    counts = np.pad(counts, [(0, 0), (0, -counts.shape[1] % _STRIDE)])
    flat, n_parts = groups.ravel(), counts.shape[1]
    sizes = np.bincount(flat)
    starts = len(sizes) + 1 + n_parts * np.append(0, np.cumsum(sizes))
    data = np.concatenate([starts, counts[np.argsort(flat, kind="stable")].ravel()], dtype=float)
    scratch = (_VECTORS + 2 * _KEPT_NODES) * n_parts + _KEPT_NODES + 3 * _NODES + _MAX_TERMS
    operation = Operation(_log_integrals, data, scratch, _CELL_COST * counts.size)
    places = groups if len(sizes) == len(flat) else np.arange(len(sizes))
    return apply(operation, [alpha, scale, places[..., None]])


@inline_reordered
def _mode(
    d: int, alpha: Floats, scale: Floats, y: Floats, u: float, p: Floats, q: Floats
) -> tuple[float, float, float]:
    """A point near the mode, with the slope and the curvature there. It fills ``p`` and ``q``.

    The mode has sum(alpha p) = sum(y q), and the log of their ratio is nearly linear in u.
    """
    low, high, slope, curvature = -math.inf, math.inf, 0.0, 0.0
    for attempt in range(60):
        t = math.exp(u)
        rising = falling = of_rising = of_falling = 0.0
        for j in range(d):
            q[j] = 1 / (1 + t * scale[j])
            p[j] = t * scale[j] * q[j]
            rising += alpha[j] * p[j]
            falling += y[j] * q[j]
            of_rising += alpha[j] * p[j] * q[j]
            of_falling += y[j] * p[j] * q[j]
        slope, curvature = falling - rising, of_rising + of_falling
        step = math.log(falling / rising) / (of_rising / rising + of_falling / falling)
        if attempt == 59 or not step * step * max(curvature, 1.0) > _NEAR * _NEAR:
            break
        low, high = (u, high) if step > 0 else (low, u)
        u += min(max(step, -8.0), 8.0)
        u = u if low < u < high else (low + high) / 2
    return u, slope, curvature


@inline_reordered
def _by_series(
    d: int,
    t: float,
    slope: float,
    curvature: float,
    scale: Floats,
    w: Floats,
    p: Floats,
    q: Floats,
    work: Floats,
) -> float:
    """The log of the integral, less ``n log(t)``, where ``t`` is the mode's exponential.

    ``work`` then starts with each part's means of log(1 + exp(u) scale) and of its slope.
    """
    value, derivative, r = work, shifted(work, d), shifted(work, 2 * d)
    steps = shifted(work, 3 * d)
    tanh, weights, terms = (
        shifted(steps, _NODES),
        shifted(steps, 2 * _NODES),
        shifted(steps, 3 * _NODES),
    )
    last = 2 * int(4.5 + 200 / curvature)
    for j in range(d):
        value[j], r[j] = 4 * w[j] * p[j] * q[j], p[j] - q[j]
    even = odd = 0.0
    for k in range(2, last + 1, 2):
        for j in range(d):
            even += value[j]
            odd += value[j] * r[j]
            value[j] *= r[j] * r[j]
        terms[k], terms[k + 1] = even / k, odd / (k + 1)

    spacing = _SERIES_SPACING / math.sqrt(curvature)
    for i in range(_NODES):
        steps[i] = spacing * (i - (_NODES - 1) / 2)
        tanh[i], weights[i] = 2 / (1 + exp(steps[i])) - 1, 0.0  # It is -T.
    for k in range(last, 1, -2):
        first, second = terms[k], terms[k + 1]
        for i in range(_NODES):
            weights[i] = (weights[i] + first + second * tanh[i]) * tanh[i] * tanh[i]
    total = moved = 0.0
    for i in range(_NODES):
        weights[i] = exp(slope * steps[i] - weights[i])
        total += weights[i]
        moved += weights[i] * steps[i]
    for k in range(2, last + 1, 2):
        even = odd = 0.0
        for i in range(_NODES):
            weights[i] *= tanh[i] * tanh[i]
            even += weights[i]
            odd += weights[i] * tanh[i]
        terms[k], terms[k + 1] = even / (k * total), odd / ((k + 1) * total)

    # The series' mean is a polynomial in r, which Horner's rule gives with its derivative.
    for j in range(d):
        value[j] = derivative[j] = 0.0
    even = odd = 0.0
    for k in range(last, 1, -2):
        even, odd = even + terms[k], odd + terms[k + 1]
        for j in range(d):
            halfway = value[j] * r[j] + odd
            derivative[j] = (derivative[j] * r[j] + value[j]) * r[j] + halfway
            value[j] = halfway * r[j] + even
    moved, at_mode = moved / total, 0.0
    for j in range(d):
        product = p[j] * q[j]
        derivative[j] = p[j] + product * (moved + 8 * product * derivative[j] - 4 * r[j] * value[j])
        # A shape may be huge where its term is tiny, so the sum with one must not round.
        own = log1p(t * scale[j])
        value[j] = own + p[j] * moved + 4 * product * value[j]
        at_mode += w[j] * own
    return math.log(total * spacing) - at_mode


@inline
def _terms_at(d: int, node: int, scale: Floats, kept: Floats) -> Floats:
    """Each part's log(1 + exp(u) scale) at a node of the grid, followed by their slopes.

    ``kept`` starts with the node that each of its places holds.
    """
    place = node & (_KEPT_NODES - 1)
    terms = shifted(kept, _KEPT_NODES + 2 * d * place)
    if kept[place] != node:
        kept[place], t = node, math.exp(node * _GRID_SPACING)
        for j in range(d):
            terms[j], terms[d + j] = log1p(t * scale[j]), t * scale[j] / (1 + t * scale[j])
    return terms


@inline_reordered
def _on_grid(
    d: int, mode: float, n: float, scale: Floats, w: Floats, means: Floats, kept: Floats
) -> float:
    """The log of the integral, by walking out from the mode. It fills ``means`` like the series."""
    start, peak, total, reach, rate = round(mode / _GRID_SPACING), 0.0, 0.0, 0.0, -n
    for j in range(d):
        means[j] = means[d + j] = 0.0
        reach += w[j] / scale[j]
        rate += w[j]
    straight = math.log(reach / _NEGLIGIBLE)  # From here on, the integrand falls as exp(-rate u).
    for side in (1, -1):
        for step in range(0 if side == 1 else 1, _MAX_WALK):
            u = (start + side * step) * _GRID_SPACING
            terms, log_weight = _terms_at(d, start + side * step, scale, kept), n * u
            for j in range(d):
                log_weight -= w[j] * terms[j]
            peak = log_weight if step == 0 else peak
            weight, is_last = math.exp(log_weight - peak), side == 1 and u > straight
            if not weight > _NEGLIGIBLE * total:
                break
            if is_last:  # The rest is a geometric series.
                further = 1 / math.expm1(rate * _GRID_SPACING)
                weight *= 1 + further
                for j in range(d):
                    means[j] += weight * further * _GRID_SPACING
            total += weight
            for j in range(2 * d):
                means[j] += weight * terms[j]
            if is_last:
                break
    for j in range(2 * d):
        means[j] /= total
    return peak + math.log(total * _GRID_SPACING)


@inline
def _vector(work: Floats, d: int, place: int) -> Floats:
    return shifted(work, place * d)


@kernel(SIGNATURE, reorder=True)
def _log_integrals(n: int, m: int, x: Any, out: Floats, data: Floats, work: Floats) -> None:
    real = (m - 1) // 2
    d = (real + _STRIDE - 1) // _STRIDE * _STRIDE
    alpha, scale, by_alpha, by_scale = (
        work,
        _vector(work, d, 1),
        _vector(work, d, 2),
        _vector(work, d, 3),
    )
    w, p, q, means = (
        _vector(work, d, 4),
        _vector(work, d, 5),
        _vector(work, d, 6),
        _vector(work, d, 7),
    )
    kept = shifted(work, _VECTORS * d + 3 * _NODES + _MAX_TERMS)
    for i in range(n):
        is_same = i > 0
        for j in range(real):
            is_same &= scale[j] == x[(real + j) * n + i]
        for place in range(0 if is_same else _KEPT_NODES):
            kept[place] = math.inf
        group, amount, total = int(x[2 * real * n + i]), 0.0, 0.0
        for j in range(d):
            alpha[j] = by_alpha[j] = by_scale[j] = 0.0
            scale[j] = x[real * n + i]
        for j in range(real):
            alpha[j], scale[j] = x[j * n + i], x[(real + j) * n + i]
            amount += alpha[j] * scale[j]
        for start in range(int(data[group]), int(data[group + 1]), d):
            y, count = shifted(data, start), 0.0
            for j in range(d):
                w[j] = alpha[j] + y[j]
                count += y[j]
            if count == 0:
                continue
            u, slope, curvature = _mode(d, alpha, scale, y, math.log(count / amount), p, q)
            if not abs(u) < math.inf:
                total = math.nan
            elif curvature >= _SERIES_FROM:
                found = _by_series(d, math.exp(u), slope, curvature, scale, w, p, q, means)
                total += count * u + found
            else:
                total += _on_grid(d, u, count, scale, w, means, kept)
            for j in range(d):
                by_alpha[j] -= means[j]
                by_scale[j] -= w[j] * means[d + j]
        out[i] = total
        for j in range(real):
            x[j * n + i], x[(real + j) * n + i] = by_alpha[j], by_scale[j] / scale[j]
