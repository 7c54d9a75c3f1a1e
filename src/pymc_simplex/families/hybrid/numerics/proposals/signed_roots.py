"""The signed root of a profile ``t^a (1 - t)^c exp(quadratic)``, and its inverse.

The root, ``z = sign(t - mode) sqrt(2 log(profile(mode) / profile(t)))``, is close to normal
however skewed the profile is. A profile is given by a, c, its mode, and the quadratic's coefficient
of ``t^2``, which is not positive.
"""

import math

import numpy as np

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, log

_CENTRAL = 1e-3  # Nearer to zero than this, rounding spoils a root's slope.
_MAX_STEPS = 80
_FAR = 1e15  # No logit is further from zero.
_MAX_LOGIT, _HALVINGS = 30.0, 36  # Of a mode.
_BLOCK = 64


def roots_at(
    profiles: np.ndarray, log_t: np.ndarray, log_other: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With their slopes in the logit. The first axis of ``profiles`` holds their four numbers, and
    ``log_other`` is ``log(1 - t)``."""
    a, c, mode, square = profiles
    t = np.exp(log_t)
    other = np.exp(log_other)
    move = t - mode
    linear = c / (1 - mode) - a / mode
    fall = a * (np.log(mode) - log_t) + c * (np.log1p(-mode) - log_other)
    roots = np.sign(move) * np.sqrt(2 * np.abs(fall - move * (linear + square * move)))
    slope = a * other - c * t + t * other * (linear + 2 * square * move)
    bend = a * (1 - mode) ** 2 + c * mode**2 - 2 * square * (mode * (1 - mode)) ** 2
    central = np.abs(roots) < _CENTRAL
    return roots, np.where(central, np.sqrt(bend), np.abs(slope / np.where(central, 1, roots)))


def logits_at(profiles: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """For roots that each have a profile of their own: the logits, and their slopes in the root."""
    found = np.empty((2, len(roots)))
    _invert(len(roots), np.ascontiguousarray(profiles), roots, found, np.empty((6, _BLOCK)))
    return found


def modes_of(a: float, c: float, linear: np.ndarray, square: np.ndarray) -> np.ndarray:
    """Of the profiles whose quadratic is ``linear t + square t^2``."""
    found = np.empty(len(linear))
    _find_modes(len(linear), np.array([a, c]), linear, square, found)
    return found


@kernel("i8 f8* f8* f8* f8* -> void")
def _invert(count: int, profiles: Floats, roots: Floats, found: Floats, work: Floats) -> None:
    """By Newton's method within a bracket. A block of points steps together, as vectors."""
    height = work
    linear = shifted(work, _BLOCK)
    near = shifted(work, 2 * _BLOCK)
    far = shifted(work, 3 * _BLOCK)
    odds = shifted(work, 4 * _BLOCK)
    log_total = shifted(work, 5 * _BLOCK)
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        z = shifted(roots, start)
        a = shifted(profiles, start)
        c = shifted(profiles, count + start)
        mode = shifted(profiles, 2 * count + start)
        square = shifted(profiles, 3 * count + start)
        y = shifted(found, start)
        slope = shifted(found, count + start)
        for i in range(size):
            odds[i] = log(mode[i])
        for i in range(size):
            log_total[i] = log(1 - mode[i])
        for i in range(size):
            t = mode[i]
            other = 1 - mode[i]
            height[i] = a[i] * odds[i] + c[i] * log_total[i]
            linear[i] = c[i] / other - a[i] / t
            bend = a[i] * other**2 + c[i] * t**2 - 2 * square[i] * (t * other) ** 2
            near[i] = odds[i] - log_total[i]
            far[i] = math.copysign(_FAR, z[i])
            slope[i] = 1 / math.sqrt(bend)
            y[i] = near[i] + z[i] * slope[i]
        for _ in range(_MAX_STEPS):
            for i in range(size):
                odds[i] = exp(-abs(y[i]))
            for i in range(size):
                log_total[i] = log(1 + odds[i])
            unsettled = 0
            for i in range(size):
                now = y[i]
                larger = 1 / (1 + odds[i])
                t = larger if now > 0 else larger * odds[i]
                other = larger * odds[i] if now > 0 else larger
                log_t = min(now, 0.0) - log_total[i]
                move = t - mode[i]
                fall = height[i] - a[i] * log_t - c[i] * (log_t - now)
                root = math.sqrt(2 * abs(fall - move * (linear[i] + square[i] * move)))
                rate = a[i] * other - c[i] * t + t * other * (linear[i] + 2 * square[i] * move)
                short = abs(z[i]) - root
                own = root / abs(rate)
                inner = now if short > 0 else near[i]
                outer = far[i] if short > 0 else now
                step = now + math.copysign(own, z[i]) * short
                is_inside = (step - inner) * (outer - step) >= 0
                is_central = abs(z[i]) < _CENTRAL
                y[i] = now if is_central else step if is_inside else (inner + outer) / 2
                slope[i] = slope[i] if is_central else own
                near[i] = inner
                far[i] = outer
                unsettled += (abs(short) > 1e-7) & (abs(outer - inner) > 1e-12) & (not is_central)
            if not unsettled:
                break


@kernel("i8 f8* f8* f8* f8* -> void")
def _find_modes(count: int, powers: Floats, linear: Floats, square: Floats, found: Floats) -> None:
    """By bisection of the logit, which is carried as the odds."""
    a = powers[0]
    c = powers[1]
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        odds = shifted(found, start)
        slope = shifted(linear, start)
        bend = shifted(square, start)
        for i in range(size):
            odds[i] = 1.0
        for halving in range(_HALVINGS):
            factor = math.exp(_MAX_LOGIT / 2 ** (halving + 1))
            for i in range(size):
                o = odds[i]
                total = 1 + odds[i]
                rise = (a - c * o) * total**2 + o * (slope[i] * total + 2 * bend[i] * o)
                odds[i] = o * (factor if rise > 0 else 1 / factor)
        for i in range(size):
            odds[i] /= 1 + odds[i]
