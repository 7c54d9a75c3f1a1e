"""Coordinates in which the hybrid posterior is easy to maximise and to sample."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import lambertw

from pymc_simplex.families.hybrid.kernels import Packed
from pymc_simplex.families.hybrid.likelihood import Likelihood
from pymc_simplex.families.hybrid.rule import solve_scaled
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values

_NEGLIGIBLE = 10.0  # The barrier lies where the log-likelihood has fallen by this much.
_GROWTH = 0.01  # The map to beta + 1 turns exponential at about the reciprocal of this.
# In posterior standard deviations, the barrier acts over the first of these distances, and it is
# needed only if it lies within the second.
_SOFTNESS, _IN_REACH = 2.0, 6.0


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

    def forward(self, z: Tensor, others: Tensor) -> Tensor:
        both = np.hstack([self.root, self.shear])
        return functions.dot(functions.concatenate([z, others]), both) + self.centre

    def backward(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, values - self.centre - self.shear @ others)


def for_alpha(unit: np.ndarray) -> Coordinates:
    """Coordinates that are nearly linear in beta + 1, in which the posterior's ridges are straight.
    A logarithm would bend them. The map turns exponential only for huge values."""

    def forward(x: Tensor, _: Tensors) -> tuple[Tensors, Tensor]:
        soft = pt.softplus(x)
        growth = soft * _GROWTH
        return {"alpha": soft * pt.exp(growth) * unit}, (x - soft + growth + pt.log1p(growth)).sum()

    def inverse(values: Values) -> np.ndarray:
        soft = lambertw(values["alpha"] / unit * _GROWTH).real / _GROWTH
        return soft + np.log(-np.expm1(-soft))

    return Coordinates(("alpha",), len(unit), forward, inverse)


@dataclass(frozen=True)
class ModeBarrier:
    """Keeps the sampler from parameters at which a distant mode of the density takes over.

    Where A is not negative definite, a second mode far from the data can go from no mass to all of
    it over a tiny change of the parameters, and there the likelihood collapses. The posterior often
    runs right up to that edge, and a sampler that meets it diverges. So the parameters are squeezed
    along ``direction``, which leads away from the nearest such edges, until no single point of the
    rule can hold so much mass that the posterior is negligible for that reason alone. The map is
    one to one on all the rest.
    """

    anchor: np.ndarray
    direction: np.ndarray
    overshoots: Packed

    @classmethod
    def of(
        cls, likelihood: Likelihood, covariance: np.ndarray, unbounded: np.ndarray
    ) -> "ModeBarrier | None":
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

    def forward(self, estimated: Tensor) -> tuple[Tensor, Tensor]:
        """The squeezed parameters, and the map's log-determinant."""
        push = pt.softplus(self.overshoots.largest(estimated - self.anchor)[0])
        return estimated - push[..., None] * self.direction, -push

    def backward(self, estimated: np.ndarray) -> np.ndarray:
        overshoot = self.overshoots.largest(estimated - self.anchor)[0]
        depth = max(-overshoot, 1e-6)
        return estimated + (-depth - np.log(-np.expm1(-depth)) - overshoot) * self.direction


def _most_aligned(normals: np.ndarray) -> np.ndarray:
    """The unit vector whose widest angle to these columns is smallest, by Frank and Wolfe."""
    point = normals.mean(1)
    for step in range(100):
        point += (normals[:, np.argmin(point @ normals)] - point) / (step + 3)
    return point / np.linalg.norm(point)
