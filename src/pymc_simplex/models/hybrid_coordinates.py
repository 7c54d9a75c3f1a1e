"""Coordinates in which the hybrid posterior is easy to climb and to sample."""

from dataclasses import dataclass

import numpy as np
from scipy.special import lambertw

from pymc_simplex.models.hybrid_likelihood import Likelihood
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.hybrid_density import Density, entries
from pymc_simplex.numerics.hybrid_kernels import Packed
from pymc_simplex.numerics.hybrid_rule import Cover, solve_scaled
from pymc_simplex.numerics.tape import Array

_MOST_STEPS = 80
_NOISE = 0.01  # Of a small rule's log c.
_NEGLIGIBLE = 10.0  # Log units of likelihood.
_GROWTH = 0.01
_SOFTNESS, _IN_REACH = 2.0, 6.0  # In posterior standard deviations.


def information_at(natural: np.ndarray, n_parts: int) -> tuple[float, np.ndarray, np.ndarray]:
    """log c with its gradient and Hessian, roughly."""
    return Cover.of(Density.of(natural, n_parts), 2048).points(1).information(natural)


def rough_mode(
    table_means: np.ndarray,
    n_rows: int,
    n_parts: int,
    start: np.ndarray,
    free: np.ndarray,
    prior: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Damped Newton steps on the natural parameters: where they end, and the curvature there.

    ``prior`` holds the means and widths of normal priors on the free ones, with log(beta + 1) in
    place of beta.
    """
    is_power = free >= len(start) - n_parts

    def expand(natural: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        alpha = np.where(is_power, natural[free] + 1, 1)
        z = (np.where(is_power, np.log(alpha), natural[free]) - prior[0]) / prior[1]
        log_c, mean, covariance = information_at(natural, n_parts)
        slope = n_rows * (table_means - mean)[free] - z / (prior[1] * alpha)
        curvature = n_rows * covariance[np.ix_(free, free)] + np.diag((prior[1] * alpha) ** -2.0)
        return n_rows * (natural @ table_means - log_c) - z @ z / 2, slope, curvature

    natural, (height, slope, curvature) = start, expand(start)
    length = 1.0
    for _ in range(_MOST_STEPS):
        step = solve_scaled(curvature, slope)
        gain = slope @ step
        if gain * length < _NOISE * n_rows / 10:
            break
        fall = np.max(-step[is_power] / (natural[free][is_power] + 1), initial=0)
        length = min(length, 0.7 / max(fall, 0.7))
        trial = natural.copy()
        trial[free] += length * step
        found = expand(trial)
        if found[0] > height - _NOISE * n_rows * (gain < _NOISE * n_rows):
            natural, (height, slope, curvature), length = trial, found, min(1.0, 3 * length)
        else:
            length /= 3
    return natural, curvature


@dataclass(frozen=True)
class Whitening:
    """The unbounded natural parameters, as standard normals given the others."""

    centre: np.ndarray
    root: np.ndarray
    shear: np.ndarray

    @classmethod
    def of(cls, point: np.ndarray, curvature: np.ndarray, unbounded: np.ndarray) -> "Whitening":
        own = curvature[np.ix_(unbounded, unbounded)]
        scale = own.diagonal() ** -0.5
        values, axes = np.linalg.eigh(own * np.outer(scale, scale))
        root = scale[:, None] * axes / np.sqrt(values.clip(1e-13))
        shear = -root @ root.T @ curvature[np.ix_(unbounded, ~unbounded)]
        return cls(point[unbounded] - shear @ point[~unbounded], root, shear)

    def forward(self, z: Array, others: Array) -> Array:
        both = np.hstack([self.root, self.shear])
        return ops.dot(ops.concatenate([z, others]), both) + self.centre

    def backward(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, values - self.centre - self.shear @ others)


def nearly_linear(x: Array) -> tuple[Array, Array]:
    """A positive number, and its log slope. The posterior's ridges are straight in beta + 1, and a
    logarithm would bend them; it turns exponential only for huge values."""
    soft = ops.softplus(x)
    growth = soft * _GROWTH
    return soft * ops.exp(growth), x - soft + growth + ops.log1p(growth)


def nearly_linear_inverse(size: np.ndarray) -> np.ndarray:
    soft = lambertw(size * _GROWTH).real / _GROWTH
    return soft + np.log(-np.expm1(-soft))


@dataclass(frozen=True)
class Wall:
    """Moves the cliffs of the likelihood to infinity.

    Where A is not negative definite, a second mode far from the data can go from no mass to all of
    it over a tiny change of the parameters. The posterior often runs right up to that cliff, and a
    sampler that meets it diverges. So the parameters are squeezed along ``direction``, which leads
    away from the nearest cliffs, until no single point of the rule can hold so much mass that the
    posterior is negligible for that reason alone. The map is one to one on all the rest.
    """

    anchor: np.ndarray
    direction: np.ndarray
    overshoots: Packed

    @classmethod
    def of(
        cls, likelihood: Likelihood, covariance: np.ndarray, unbounded: np.ndarray
    ) -> "Wall | None":
        """``covariance`` is roughly the posterior's. Only ``unbounded`` parameters are moved."""
        points, anchor = likelihood.points, likelihood.anchor
        log_c, mean, _ = points.moments(anchor)
        slopes = (points.statistics - mean[:, None])[likelihood.free]
        log_shares = anchor @ points.statistics + points.log_weights - log_c
        # A rise of x in a point's log weight costs each row about log(1 + share (e^x - 1 - x)).
        # The other points rise too, by about the number of parameters over the number of rows.
        n_rows = likelihood.table.n_rows
        allowed = np.log(np.expm1(_NEGLIGIBLE / n_rows)) + len(slopes) / n_rows - log_shares
        allowed = np.logaddexp(allowed, np.log(3 + np.abs(allowed)))
        distances = allowed / np.sqrt((slopes * (covariance @ slopes)).sum(0))
        if distances.min() > _IN_REACH or not unbounded.any():
            return None
        precision = solve_scaled(covariance, np.eye(len(slopes)))
        root = Whitening.of(anchor[likelihood.free], precision, unbounded).root
        normals = root.T @ slopes[unbounded]
        normals /= np.linalg.norm(normals, axis=0)
        away = _most_aligned(normals[:, distances < distances.min() + 1.5])
        kept = (away @ normals > 0.1) & (distances < 2 * _IN_REACH)
        if not kept.any():
            return None
        direction = np.zeros(len(slopes))
        direction[unbounded] = _SOFTNESS * root @ away
        rises = direction @ slopes[:, kept]
        overshoots = Packed([(slopes[:, kept] / rises, -allowed[kept] / rises)])
        return cls(anchor[likelihood.free], direction, overshoots)

    def forward(self, moving: Array) -> tuple[Array, Array]:
        """The squeezed parameters, and the map's log-determinant."""
        push = ops.softplus(self.overshoots.largest(moving - self.anchor)[..., 0])
        return moving - push[..., None] * self.direction, -push

    def backward(self, moving: np.ndarray) -> np.ndarray:
        overshoot = self.overshoots.largest(moving - self.anchor)[0]
        depth = max(-overshoot, 1e-6)
        return moving + (-depth - np.log(-np.expm1(-depth)) - overshoot) * self.direction


def _most_aligned(normals: np.ndarray) -> np.ndarray:
    """The unit vector whose widest angle to these columns is smallest, by Frank and Wolfe."""
    point = normals.mean(1)
    for step in range(100):
        point += (normals[:, np.argmin(point @ normals)] - point) / (step + 3)
    return point / np.linalg.norm(point)


def outward(moments: tuple[np.ndarray, np.ndarray], centred: bool, diagonal: bool) -> np.ndarray:
    """A and b of the squared distance from the data, given their mean and covariance."""
    mean, covariance = moments
    second = covariance if centred else covariance + np.outer(mean, mean)
    form = np.diag(1 / second.diagonal()) if diagonal else solve_scaled(second, np.eye(len(mean)))
    return np.concatenate([form[entries(len(mean))], -2 * form @ mean * centred])
