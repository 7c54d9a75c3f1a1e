"""Smooth maps from standard points onto the mass of a hybrid density.

Around a mode, the simplex is broken as a stick, smallest part first. Each break ``t`` gets a
profile ``t^a (1 - t)^c exp(quadratic)`` with the density's own tails and the mode's place and
width. Its signed root, ``z = sign(t - mode) sqrt(2 log(profile(mode) / profile(t)))``, is then
close to normal however skewed the part is. A normalising flow gives the roots their dependence.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
from numba import carray

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, log
from pymc_simplex.families.hybrid.numerics.density import Density, Mode
from pymc_simplex.families.hybrid.numerics.flow import Flow
from pymc_simplex.families.hybrid.numerics.nodes import Nodes, single_rule, uses_grid

_REACH = 12.0  # A profile is tabulated for roots this far on each side of zero.
_MAX_REFITS = 10
_GOOD_EFFICIENCY = 0.9  # A proposal is not refitted once its points are this efficient.


@dataclass(frozen=True)
class Placed:
    """A rule for integrals over the simplex."""

    u: np.ndarray  # (parts, count)
    log_u: np.ndarray
    log_weights: np.ndarray
    roots: np.ndarray


@dataclass(frozen=True)
class Component:
    order: np.ndarray
    profiles: np.ndarray  # For each break: a, c, its mode, and the quadratic's two coefficients.
    tables: np.ndarray  # For each break: its logit at evenly spaced roots, and that curve's slope.
    flow: Flow
    log_mass: float

    @classmethod
    def around(cls, mode: Mode, density: Density) -> "Component":
        order = np.argsort(mode.point)
        u, alpha = mode.point[order], density.beta[order] + 1
        later = np.triu(np.ones((len(u) - 1, len(u))), 1)
        rest, a, c = later @ u, alpha[:-1], later @ alpha
        to_logits = np.eye(*later.shape) / u - later / rest[:, None]
        covariance = to_logits @ mode.covariance[np.ix_(order, order)] @ to_logits.T
        t, variance = u[:-1] / (u[:-1] + rest), covariance.diagonal()
        wanted, of_powers = 1 / (variance * (t * (1 - t)) ** 2), a / t**2 + c / (1 - t) ** 2
        # A convex quadratic could raise a false second mode, so the powers are weakened instead.
        weakening = np.minimum(wanted / of_powers, 1)
        a, c, square = a * weakening, c * weakening, np.minimum(of_powers - wanted, 0) / 2
        profiles = np.column_stack([a, c, t, c / (1 - t) - a / t, square])
        # A grid is accurate enough to show the interpolation's error, so it gets a finer table.
        half = 384 if uses_grid(len(u)) else 64
        roots, tables = (
            np.linspace(-_REACH, _REACH, 2 * half + 1),
            np.empty((len(t), 2, 2 * half + 1)),
        )
        _tabulate(len(t), half, profiles, tables)
        weights = tables[:, 1] * np.exp(-(roots**2) / 2)
        weights /= weights.sum(1, keepdims=True)
        mean = weights @ roots
        centred = roots - mean[:, None]
        squares = weights * centred * centred
        spread, skew = squares.sum(1), (squares * centred).sum(1)
        scale = np.sqrt(spread / variance)
        covariance = covariance * np.outer(scale, scale) + 1e-10 * np.eye(len(t))
        flow = Flow.gaussian(mean, covariance, skew / spread**1.5)
        return cls(order, profiles, tables, flow, mode.log_mass)

    def place(self, nodes: Nodes) -> Placed:
        roots, log_weights = self.flow.carry(nodes)
        u, log_u = np.empty((2, len(self.order), roots.shape[1]))
        work = np.empty((2, roots.shape[1]))
        half = self.tables.shape[-1] // 2
        _place(*roots.shape, half, self.order, self.tables, roots, u, log_u, log_weights, work)
        return Placed(u, log_u, log_weights, roots)

    def log_share(self, log_u: np.ndarray) -> np.ndarray:
        """Its mass times its density of the log-ratios, up to a constant that all share."""
        log_u = log_u[self.order]
        log_rest = np.logaddexp.accumulate(log_u[::-1], axis=0)[::-1]
        log_t, log_other = log_u[:-1] - log_rest[:-1], np.diff(log_rest, axis=0)
        a, c, mode, linear, square = self.profiles.T[..., None]
        t, other = np.exp(log_t), np.exp(log_other)
        move = t - mode
        fall = a * (np.log(mode) - log_t) + c * (np.log1p(-mode) - log_other)
        roots = np.sign(move) * np.sqrt(2 * np.abs(fall - move * (linear + square * move)))
        slope = a * other - c * t + t * other * (linear + 2 * square * move)
        central = np.abs(roots) < 1e-3
        stretch = np.where(
            central, 1 / self.tables[:, 1, self.tables.shape[-1] // 2, None], np.abs(slope)
        )
        stretch /= np.where(central, 1, np.abs(roots))
        return self.log_mass + self.flow.log_density(roots) + np.log(stretch).sum(0)


def place_all(components: Sequence[Component], nodes: Iterable[Nodes]) -> Iterator[Placed]:
    """Each component's points, weighted for its share of the integrand."""
    for own, (component, own_nodes) in enumerate(zip(components, nodes, strict=False)):
        placed = component.place(own_nodes)
        if len(components) > 1:
            shares = np.array([each.log_share(placed.log_u) for each in components])
            share = shares[own] - np.logaddexp.reduce(shares, axis=0)
            placed = replace(placed, log_weights=placed.log_weights + share)
        yield placed


def proposal_for(density: Density) -> list[Component]:
    """A component for each mode, its flow refitted on pilot points for as long as that helps."""
    components = [Component.around(mode, density) for mode in density.modes()]
    n_parts = len(density.beta)
    nodes = single_rule(n_parts, 1024 if n_parts <= 5 else 4096, 0)
    log_normal = nodes.log_masses
    best, kept, stalled = 0.0, components, 0
    for _ in range(_MAX_REFITS):
        placed = list(place_all(components, repeat(nodes)))
        terms = np.array([at.log_weights + density.log_at(at.u, at.log_u) for at in placed])
        masses = np.logaddexp.reduce(terms, axis=1)
        log_ratios = terms - log_normal
        shares = np.exp(masses - np.logaddexp.reduce(masses))
        efficiency = shares @ [_efficiency(log_normal, each) for each in log_ratios]
        stalled = 0 if efficiency > 1.05 * best else stalled + 1
        if efficiency > best:
            best, kept = efficiency, components
        if best > _GOOD_EFFICIENCY or stalled > (1 if best < 0.5 else 0):
            break
        components = [
            replace(each, flow=Flow.fitted(at.roots, _tempered(log_normal, ratios)), log_mass=mass)
            for each, at, ratios, mass in zip(components, placed, log_ratios, masses, strict=True)
        ]
    return kept


def _efficiency(log_normal: np.ndarray, log_ratios: np.ndarray) -> float:
    """The effective share of the points, were they random."""
    first, second = log_normal + log_ratios, log_normal + 2 * log_ratios
    sums = np.exp(first - first.max()).sum() ** 2 / np.exp(second - second.max()).sum()
    return float(sums * np.exp(2 * first.max() - second.max()))


def _tempered(log_normal: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
    """Importance weights, with the ratios tempered until no one point has too large a share."""
    most = max(0.03, 2 * np.exp(log_normal.max()))
    while True:
        weights = np.exp(log_normal + log_ratios - (log_normal + log_ratios).max())
        weights /= weights.sum()
        if not weights.max() > most:
            return weights
        log_ratios = 0.7 * log_ratios


@kernel("i8 i8 f8* f8* -> void")
def _tabulate(size: int, half: int, profiles: Floats, tables: Floats) -> None:
    """Solve for the logit at each root by Newton's method, outwards from the mode."""
    step = _REACH / half
    for k in range(size):
        own, table = shifted(profiles, 5 * k), carray(tables, (size, 2, 2 * half + 1))[k]
        a, c, mode, linear, square = own[0], own[1], own[2], own[3], own[4]
        log_mode, log_other_mode = math.log(mode), math.log1p(-mode)
        bend = a * (1 - mode) ** 2 + c * mode**2 - 2 * square * (mode * (1 - mode)) ** 2
        table[0, half], table[1, half] = log_mode - log_other_mode, 1 / math.sqrt(bend)
        for side in range(-1, 2, 2):
            y, slope = table[0, half], table[1, half]
            for node in range(1, half + 1):
                y += side * min(step * slope, 1.0 if node == 1 else math.inf)
                for _ in range(60):
                    log_t = min(y, 0.0) - math.log1p(math.exp(-abs(y)))
                    t, other = math.exp(log_t), math.exp(log_t - y)
                    move = t - mode
                    fall = a * (log_mode - log_t) + c * (log_other_mode - log_t + y)
                    root = math.sqrt(2 * abs(fall - move * (linear + square * move)))
                    slope = root / abs(a * other - c * t + t * other * (linear + 2 * square * move))
                    change = (node * step - root) * slope
                    y += side * max(change, -0.9 * side * (y - table[0, half + side * (node - 1)]))
                    if abs(node * step - root) < 1e-7:
                        break
                table[0, half + side * node], table[1, half + side * node] = y, slope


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
    rest, log_rest = shifted(u, order[size] * count), shifted(log_u, order[size] * count)
    logits, stretch, step = work, shifted(work, count), _REACH / half
    for i in range(count):
        rest[i], log_rest[i], stretch[i] = 1.0, 0.0, 1.0
    for k in range(size):
        values = shifted(tables, 2 * k * (2 * half + 1))
        slopes = shifted(values, 2 * half + 1)
        for i in range(count):
            position = roots[k * count + i] / step + half
            inside = min(max(position, 0.0), 2 * half - 1e-9)
            at = int(inside)
            x, rise = inside - at, values[at + 1] - values[at]
            # Slopes within three times the chord's keep the cubic increasing.
            left, right = min(slopes[at] * step, 2.9 * rise), slopes[at + 1] * step
            right = min(right, 2.9 * rise)
            second, third = 3 * rise - 2 * left - right, left + right - 2 * rise
            slope = left + x * (2 * second + 3 * x * third)
            logits[i] = values[at] + x * (left + x * (second + x * third))
            logits[i] += (position - inside) * slope
            stretch[i] *= slope / step
        part, log_part = shifted(u, order[k] * count), shifted(log_u, order[k] * count)
        for i in range(count):
            part[i] = exp(-abs(logits[i]))
        for i in range(count):
            log_part[i] = log(1 + part[i])
        for i in range(count):
            y, odds, log_total = logits[i], part[i], log_part[i]
            unit = rest[i] / (1 + odds)
            part[i], rest[i] = unit * (odds if y < 0 else 1.0), unit * (1.0 if y < 0 else odds)
            log_part[i] = log_rest[i] - log_total + min(y, 0.0)
            log_rest[i] -= log_total + max(y, 0.0)
            log_weights[i] += log_part[i]
    for i in range(count):
        log_weights[i] += log_rest[i] + log(stretch[i])
