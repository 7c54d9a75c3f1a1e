"""Coordinates in which the hybrid posterior is easy to maximise and to sample."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import lambertw

from pymc_simplex.distributions import functions
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values

_GROWTH = 0.01  # The map to beta + 1 turns exponential at about the reciprocal of this.


@dataclass(frozen=True)
class Whitening:
    """The unbounded natural parameters, as standard normals given the others.

    ``shear`` holds the coefficients of their regression on the others.
    """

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
