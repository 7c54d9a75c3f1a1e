"""Smooth maps from standard points onto the mass around one mode of a hybrid density.

The simplex is broken as a stick. Each break ``t`` gets a profile with the density's own tails and
the mode's place and width, so that its signed root is close to normal. A normalising flow gives the
roots their dependence.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, log
from pymc_simplex.families.hybrid.numerics.density import Density, Mode
from pymc_simplex.families.hybrid.numerics.proposals import signed_roots
from pymc_simplex.families.hybrid.numerics.proposals.flow import Flow
from pymc_simplex.families.hybrid.numerics.proposals.nodes import Nodes, uses_grid

_REACH = 12.0  # A profile is tabulated for roots this far on each side of zero.


@dataclass(frozen=True)
class Placed:
    """A rule for integrals over the simplex."""

    u: np.ndarray  # (parts, count)
    log_u: np.ndarray
    log_weights: np.ndarray
    roots: np.ndarray


@dataclass(frozen=True)
class Component(ABC):
    """``order`` is that in which the parts are broken off."""

    order: np.ndarray
    flow: Flow
    log_mass: float

    @abstractmethod
    def place(self, nodes: Nodes) -> Placed: ...

    @abstractmethod
    def profiles_at(self, log_u: np.ndarray, log_rest: np.ndarray) -> np.ndarray:
        """(4, breaks, points or 1), for the parts in order and what was left before each."""

    def log_share(self, log_u: np.ndarray) -> np.ndarray:
        """Its mass times its density of the log-ratios, up to a constant that all share."""
        log_u = log_u[self.order]
        log_rest = log_u.copy()
        for k in reversed(range(len(log_u) - 1)):  # np.logaddexp takes four times as long.
            gaps = abs(log_u[k] - log_rest[k + 1])
            log_rest[k] = np.maximum(log_u[k], log_rest[k + 1]) + np.log1p(np.exp(-gaps))
        profiles = self.profiles_at(log_u, log_rest)
        log_t = log_u[:-1] - log_rest[:-1]
        log_other = np.diff(log_rest, axis=0)
        roots, slopes = signed_roots.roots_at(profiles, log_t, log_other)
        return self.log_mass + self.flow.log_density(roots) + np.log(slopes).sum(0)


@dataclass(frozen=True)
class Marginals(Component):
    """Each break has one profile, which can therefore be tabulated. The smallest part is first."""

    profiles: np.ndarray
    tables: np.ndarray

    @classmethod
    def around(cls, mode: Mode, density: Density) -> "Marginals":
        order = np.argsort(mode.point)
        u = mode.point[order]
        alpha = density.beta[order] + 1
        later = np.triu(np.ones((len(u) - 1, len(u))), 1)
        rest = later @ u
        a = alpha[:-1]
        c = later @ alpha
        to_logits = np.eye(*later.shape) / u - later / rest[:, None]
        covariance = to_logits @ mode.covariance[np.ix_(order, order)] @ to_logits.T
        t = u[:-1] / (u[:-1] + rest)
        variance = covariance.diagonal()
        wanted = 1 / (variance * (t * (1 - t)) ** 2)
        of_powers = a / t**2 + c / (1 - t) ** 2
        # A convex quadratic could raise a false second mode, so the powers are weakened instead.
        weakening = np.minimum(wanted / of_powers, 1)
        square = np.minimum(of_powers - wanted, 0) / 2
        profiles = np.array([a * weakening, c * weakening, t, square])
        # A grid is accurate enough to show the interpolation's error, so it gets a finer table.
        half = 384 if uses_grid(len(u)) else 64
        roots = np.linspace(-_REACH, _REACH, 2 * half + 1)
        found = signed_roots.logits_at(np.repeat(profiles, len(roots), 1), np.tile(roots, len(t)))
        tables = np.ascontiguousarray(found.reshape(2, len(t), -1).swapaxes(0, 1))
        weights = tables[:, 1] * np.exp(-(roots**2) / 2)
        weights /= weights.sum(1, keepdims=True)
        mean = weights @ roots
        centred = roots - mean[:, None]
        squares = weights * centred * centred
        spread = squares.sum(1)
        skew = (squares * centred).sum(1)
        scale = np.sqrt(spread / variance)
        covariance = covariance * np.outer(scale, scale) + 1e-10 * np.eye(len(t))
        flow = Flow.gaussian(mean, covariance, skew / spread**1.5)
        return cls(order, flow, mode.log_mass, profiles, tables)

    def place(self, nodes: Nodes) -> Placed:
        roots, log_weights = self.flow.carry(nodes)
        u, log_u = np.empty((2, len(self.order), roots.shape[1]))
        work = np.empty((2, roots.shape[1]))
        half = self.tables.shape[-1] // 2
        _place(*roots.shape, half, self.order, self.tables, roots, u, log_u, log_weights, work)
        return Placed(u, log_u, log_weights, roots)

    def profiles_at(self, log_u: np.ndarray, log_rest: np.ndarray) -> np.ndarray:
        return self.profiles[..., None]


@dataclass(frozen=True)
class Conditionals(Component):
    """Each break's profile depends on the earlier parts, which is slower. It follows a thin ridge,
    since that is straight in the parts and bends in their logits.

    Given the earlier parts, the log-density of a part ``u`` with ``rest`` left to it is taken as
    ``a log u + c log(rest - u) + (slope + pulls @ earlier) u - precision u^2 / 2``.
    """

    powers: np.ndarray  # (breaks, 2)
    slopes: np.ndarray
    pulls: np.ndarray  # (breaks, breaks), below the diagonal.
    precisions: np.ndarray

    @classmethod
    def around(cls, mode: Mode, density: Density) -> "Conditionals":
        """With the conditional means and variances of the mode's Laplace approximation. The parts
        with the sharpest spikes at zero are first, and the largest is last."""
        is_last = np.arange(len(mode.point)) == np.argmax(mode.point)
        order = np.lexsort([mode.point, density.beta, is_last])
        u = mode.point[order]
        alpha = density.beta[order] + 1
        size = len(order) - 1
        root = mode.root(order[:-1])
        wanted = root.diagonal() ** -2
        regression = np.tril(-np.linalg.inv(root / root.diagonal()), -1)
        later = np.triu(np.ones((size, size + 1)), 1)
        rest = later @ u
        u = u[:-1]
        a = alpha[:-1]
        c = later @ alpha
        weakening = np.minimum(wanted / (a / u**2 + c / rest**2), 1)
        a = a * weakening
        c = c * weakening
        precisions = np.maximum(wanted - a / u**2 - c / rest**2, 0)
        pulls = np.tril(wanted[:, None] * regression + (c / rest**2)[:, None], -1)
        slopes = c / rest - a / u + precisions * u - pulls @ u
        # A long tail towards zero holds more mass than its root's normal density shows.
        flow = Flow.gaussian(-0.5 / np.sqrt(1 + 4 * a), np.eye(size), np.zeros(size))
        return cls(order, flow, mode.log_mass, np.column_stack([a, c]), slopes, pulls, precisions)

    def _profiles(self, k: int, log_earlier: np.ndarray, log_rest: np.ndarray) -> np.ndarray:
        rest = np.exp(log_rest)
        linear = (self.slopes[k] + self.pulls[k, :k] @ np.exp(log_earlier)) * rest
        square = -self.precisions[k] * rest**2 / 2
        a, c = self.powers[k]
        modes = signed_roots.modes_of(a, c, linear, square)
        return np.array(np.broadcast_arrays(a, c, modes, square))

    def place(self, nodes: Nodes) -> Placed:
        roots, log_weights = self.flow.carry(nodes)
        log_u = np.zeros((len(self.order), roots.shape[1]))
        log_rest = log_u[-1]  # A view: what is left at the end is the last part.
        for k, own in enumerate(roots):
            logits, slopes = signed_roots.logits_at(self._profiles(k, log_u[:k], log_rest), own)
            log_u[k] = log_rest + log_expit(logits)
            log_rest += log_expit(-logits)
            log_weights += np.log(slopes)
        log_u = log_u[np.argsort(self.order)]
        return Placed(np.exp(log_u), log_u, log_weights + log_u.sum(0), roots)

    def profiles_at(self, log_u: np.ndarray, log_rest: np.ndarray) -> np.ndarray:
        breaks = range(len(log_u) - 1)
        return np.stack([self._profiles(k, log_u[:k], log_rest[k]) for k in breaks], 1)


@kernel("i8 i8 i8 i8* f8* f8* f8* f8* f8* f8* -> void")
def _place(
    size: int,
    count: int,
    half: int,
    order: Floats,
    tables: Floats,
    roots: Floats,
    u: Floats,
    log_u: Floats,
    log_weights: Floats,
    work: Floats,
) -> None:
    """Roots to logits by cubic interpolation, and logits to parts, with the exact Jacobian."""
    rest = shifted(u, order[size] * count)
    log_rest = shifted(log_u, order[size] * count)
    logits = work
    stretch = shifted(work, count)
    step = _REACH / half
    for i in range(count):
        rest[i] = 1.0
        log_rest[i] = 0.0
        stretch[i] = 1.0
    for k in range(size):
        values = shifted(tables, 2 * k * (2 * half + 1))
        slopes = shifted(values, 2 * half + 1)
        for i in range(count):
            position = roots[k * count + i] / step + half
            inside = min(max(position, 0.0), 2 * half - 1e-9)
            at = int(inside)
            x = inside - at
            rise = values[at + 1] - values[at]
            # Slopes within three times the chord's keep the cubic increasing.
            left = min(slopes[at] * step, 2.9 * rise)
            right = slopes[at + 1] * step
            right = min(right, 2.9 * rise)
            second = 3 * rise - 2 * left - right
            third = left + right - 2 * rise
            slope = left + x * (2 * second + 3 * x * third)
            logits[i] = values[at] + x * (left + x * (second + x * third))
            logits[i] += (position - inside) * slope
            stretch[i] *= slope / step
        part = shifted(u, order[k] * count)
        log_part = shifted(log_u, order[k] * count)
        for i in range(count):
            part[i] = exp(-abs(logits[i]))
        for i in range(count):
            log_part[i] = log(1 + part[i])
        for i in range(count):
            y = logits[i]
            odds = part[i]
            log_total = log_part[i]
            unit = rest[i] / (1 + odds)
            part[i] = unit * (odds if y < 0 else 1.0)
            rest[i] = unit * (1.0 if y < 0 else odds)
            log_part[i] = log_rest[i] - log_total + min(y, 0.0)
            log_rest[i] -= log_total + max(y, 0.0)
            log_weights[i] += log_part[i]
    for i in range(count):
        log_weights[i] += log_rest[i] + log(stretch[i])
