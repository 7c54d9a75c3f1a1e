"""Markov chains on hybrid densities, which need no normaliser and take any number of parts.

A sweep is slice sampling (Neal, 2003) of two kinds. Each part trades with another on a log scale,
which reaches the spikes at the simplex's faces. Then all move along each of the axes that would
make a normal density's parts independent, which follows narrow ridges.
"""

import ctypes
import math
from typing import Any

import numpy as np
from numba import carray

from pymc_simplex.backend.kernels.intrinsics import next_float, shifted
from pymc_simplex.backend.kernels.native import inline, inline_reordered, kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, log, log1p
from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.families.hybrid.numerics.density import Density, Mode

_PIECES = 8  # The chains are split into so many tasks, whatever the number of threads.
_CELLS_A_PIECE = 20_000
_MAX_WARM_UP = 48
_LINE_WINDOW = 7.0  # In standard deviations.
_TRIES_IN_PAIR, _TRIES_ON_LINE = 50, 6
_MAX_LOG_RATIO = 600.0
_LEAST = 1e-300


def chain_draws(
    rng: np.random.Generator,
    A: np.ndarray,
    b: np.ndarray,
    beta: np.ndarray,
    count: int,
    thin: int = 1,
) -> np.ndarray:
    """(chains, count, parts), where ``b`` has a row for each chain, and ``beta`` may."""
    n_parts = beta.shape[-1]
    alpha = np.ascontiguousarray(np.broadcast_to(beta + 1.0, (len(b), n_parts)))
    slopes = np.pad(b, ((0, 0), (0, 1))).astype(float, order="C")
    curvature = np.ascontiguousarray(np.pad(2.0 * A, (0, 1)))
    mode = Density(A, b.mean(0), alpha.mean(0) - 1).modes()[0]
    pulls = slopes - slopes.mean(0) + (alpha - alpha.mean(0)) / mode.point
    starts = np.maximum(mode.point + pulls @ mode.covariance, mode.point / 100)
    starts /= starts.sum(1, keepdims=True)
    lines = _axes(mode)
    spreads = np.sqrt(mode.covariance.diagonal())
    partners = np.cumsum(spreads) / spreads.sum()
    shared = curvature, lines, lines @ curvature, partners
    schedule = min(4 * n_parts + 4, _MAX_WARM_UP), count, thin
    draws = np.empty((len(b), count, n_parts))
    n_pieces = int(np.clip(draws.size * thin // _CELLS_A_PIECE, 1, min(_PIECES, len(b))))
    ends = np.linspace(0, len(b), n_pieces + 1).astype(int)

    def run(task: tuple[slice, np.random.Generator]) -> None:
        at, own = task
        bits = own.bit_generator.ctypes
        random = ctypes.cast(bits.next_double, ctypes.c_void_p).value, bits.state_address
        rows = slopes[at], alpha[at], starts[at], draws[at]
        _run(n_parts, len(draws[at]), *schedule, *random, *shared, *rows, np.empty(n_parts))

    streams = map(np.random.default_rng, rng.integers(2**63, size=n_pieces))
    tasks = list(zip(map(slice, ends, ends[1:]), streams, strict=True))
    if n_pieces > 1:
        in_threads(run, tasks)
    else:
        run(tasks[0])
    return draws / draws.sum(-1, keepdims=True)


def _axes(mode: Mode) -> np.ndarray:
    """(parts - 1, parts). The parts nearest to zero come first, and later axes leave them be."""
    order = np.argsort(mode.point / np.sqrt(mode.covariance.diagonal()))
    axes = np.zeros((len(order) - 1, len(order)))
    axes[:, order[:-1]] = mode.root(order[:-1]).T
    axes[:, order[-1]] = -axes.sum(1)
    return axes


@inline
def _uniform(random: tuple[int, int]) -> float:
    return next_float(random[0], random[1])


@inline
def _on_pair(y: float, pair: tuple[float, ...]) -> tuple[float, float, float]:
    """The log-density of the two parts' log-ratio ``y``, and their values there."""
    first, total, alpha, other_alpha, slope, bend = pair
    small = exp(-abs(y))
    larger = total / (1 + small)
    own = larger if y > 0 else larger * small
    move = own - first
    powers = -(other_alpha if y > 0 else alpha) * abs(y) - (alpha + other_alpha) * log1p(small)
    return powers + move * (slope + bend * move / 2), own, larger * small if y > 0 else larger


@inline
def _log_spread(alpha: float) -> float:
    """Roughly, that of the log of a Gamma variable."""
    return 1 / (alpha if alpha < 1 else math.sqrt(alpha))


@inline
def _trade(
    d: int, j: int, k: int, curvature: Any, alpha: Any, u: Any, gradient: Floats, random: Any
) -> None:
    bend = curvature[j, j] - 2 * curvature[j, k] + curvature[k, k]
    pair = u[j], u[j] + u[k], alpha[j], alpha[k], gradient[j] - gradient[k], bend
    now = log(u[j] / u[k])
    level = _on_pair(now, pair)[0] + log(_uniform(random))
    window = 3 * (_log_spread(alpha[j]) + _log_spread(alpha[k]))
    low = now - window * _uniform(random)
    high = low + window
    for _ in range(_TRIES_IN_PAIR):
        y = low + (high - low) * _uniform(random)
        value, own, other = _on_pair(y, pair)
        if value > level and abs(y) < _MAX_LOG_RATIO and min(own, other) > _LEAST:
            for i in range(d):
                gradient[i] += curvature[j, i] * (own - u[j]) + curvature[k, i] * (other - u[k])
            u[j] = own
            u[k] = other
            return
        low = y if y < now else low
        high = high if y < now else y


@inline_reordered
def _log_powers(d: int, alpha: Any, u: Any, line: Any, move: float) -> float:
    """It is NaN outside the simplex."""
    total = 0.0
    for i in range(d):
        total += (alpha[i] - 1) * log(u[i] + move * line[i] - _LEAST)
    return total


@inline
def _slide(
    d: int, line: Any, pull: Any, alpha: Any, u: Any, gradient: Floats, powers: float, random: Any
) -> float:
    """``powers`` is ``log(prod(u ** beta))``, which it gives for the new point."""
    slope = bend = 0.0
    for i in range(d):
        slope += gradient[i] * line[i]
        bend += pull[i] * line[i]
    level = powers + log(_uniform(random))
    low = -_LINE_WINDOW * _uniform(random)
    high = low + _LINE_WINDOW
    for _ in range(_TRIES_ON_LINE):
        move = low + (high - low) * _uniform(random)
        moved = _log_powers(d, alpha, u, line, move)
        if moved + move * (slope + bend * move / 2) > level:
            for i in range(d):
                u[i] += move * line[i]
                gradient[i] += move * pull[i]
            return moved
        low = move if move < 0 else low
        high = high if move < 0 else move
    return powers


@inline
def _partner(d: int, j: int, cumulative: Floats, random: Any) -> int:
    """Another part, with a chance in proportion to its spread."""
    before = cumulative[j - 1] if j else 0.0
    own = cumulative[j] - before
    point = _uniform(random) * (1 - own)
    point += own if point >= before else 0.0
    k = 0
    while k < d - 1 and cumulative[k] <= point:
        k += 1
    return k


@kernel("i8 i8 i8 i8 i8 i8 i8 f8* f8* f8* f8* f8* f8* f8* f8* f8* -> void")
def _run(
    d: int,
    n_chains: int,
    warm_up: int,
    count: int,
    thin: int,
    generator: int,
    state: int,
    curvatures: Floats,
    axes: Floats,
    axis_pulls: Floats,
    partners: Floats,
    slopes: Floats,
    alphas: Floats,
    points: Floats,
    draws: Floats,
    gradient: Floats,
) -> None:
    curvature = carray(curvatures, (d, d))
    random = generator, state
    for chain in range(n_chains):
        u = shifted(points, chain * d)
        alpha = shifted(alphas, chain * d)
        for sweep in range(1 - warm_up, count * thin + 1):
            for i in range(d):  # Afresh in each sweep, so that rounding does not add up.
                gradient[i] = slopes[chain * d + i]
            for j in range(d):
                for i in range(d):
                    gradient[i] += curvature[j, i] * u[j]
            for j in range(d):
                k = _partner(d, j, partners, random)
                if k != j:
                    _trade(d, j, k, curvature, alpha, u, gradient, random)
            powers = _log_powers(d, alpha, u, axes, 0.0)
            for j in range(d - 1):
                line = shifted(axes, j * d)
                pull = shifted(axis_pulls, j * d)
                powers = _slide(d, line, pull, alpha, u, gradient, powers, random)
            if sweep > 0 and sweep % thin == 0:
                for i in range(d):
                    draws[(chain * count + sweep // thin - 1) * d + i] = u[i]
