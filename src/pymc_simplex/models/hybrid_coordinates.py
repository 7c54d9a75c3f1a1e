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
_NEGLIGIBLE = 15.0  # Log units below the posterior's typical height.
_GROWTH = 0.01
_SOFTNESS = 0.5  # In posterior standard deviations.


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
    sampler that meets it diverges. So the parameters are squeezed along ``direction``, which lowers
    all far points, until no single point of the rule can hold so much mass that the posterior is
    negligible for that reason alone. The map is one to one on all the rest.
    """

    anchor: np.ndarray
    direction: np.ndarray
    overshoots: Packed

    @classmethod
    def of(
        cls, likelihood: Likelihood, direction: np.ndarray, curvature: np.ndarray
    ) -> "Wall | None":
        points, anchor, n_rows = likelihood.points, likelihood.anchor, likelihood.table.n_rows
        log_c, mean, _ = points.moments(anchor)
        slopes = (points.statistics - mean[:, None])[likelihood.free]
        rise = direction @ slopes
        far = rise > 3 * likelihood.table.n_parts
        if not far.any():
            return None
        log_shares = anchor @ points.statistics + points.log_weights - log_c
        # A rise of x in a point's log weight costs each row about log(1 + share (e^x - 1 - x)).
        allowed = np.log(np.expm1((_NEGLIGIBLE + 1.5 * len(direction)) / n_rows)) - log_shares[far]
        rises = np.logaddexp(allowed, np.log(3 + np.abs(allowed)))
        slopes, levels = slopes[:, far] / rise[far], -rises / rise[far]
        widths = np.sqrt((slopes * solve_scaled(curvature, slopes)).sum(0))
        unit = _SOFTNESS * widths[np.argmax(levels / widths)]
        # Walls that lie very many standard deviations away would only cost time.
        near = levels / widths >= np.minimum(-30, np.max(levels / widths))
        packed = Packed([(slopes[:, near] / unit, levels[near] / unit)])
        return cls(anchor[likelihood.free], direction * unit, packed)

    def forward(self, moving: Array) -> tuple[Array, Array]:
        """The squeezed parameters, and the map's log-determinant."""
        push = ops.softplus(self.overshoots.largest(moving - self.anchor)[..., 0])
        return moving - push[..., None] * self.direction, -push

    def backward(self, moving: np.ndarray) -> np.ndarray:
        overshoot = self.overshoots.largest(moving - self.anchor)[0]
        depth = max(-overshoot, 1e-6)
        return moving + (-depth - np.log(-np.expm1(-depth)) - overshoot) * self.direction


def outward(moments: tuple[np.ndarray, np.ndarray], centred: bool, diagonal: bool) -> np.ndarray:
    """A and b of the squared distance from the data, given their mean and covariance."""
    mean, covariance = moments
    second = covariance if centred else covariance + np.outer(mean, mean)
    form = np.diag(1 / second.diagonal()) if diagonal else solve_scaled(second, np.eye(len(mean)))
    return np.concatenate([form[entries(len(mean))], -2 * form @ mean * centred])
