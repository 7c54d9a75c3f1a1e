"""Coordinates in which the hybrid posterior is easy to maximise and to sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import lambertw

from pymc_simplex.backend.evaluation import unpack
from pymc_simplex.distributions import functions, triangular
from pymc_simplex.families.hybrid.mode import Mode
from pymc_simplex.families.hybrid.numerics.density import Density
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.terms.roles import LOCATION

_SLOPE = LOCATION.slope
_GROWTH = 0.01  # ``nearly_linear`` turns exponential at about the reciprocal of this.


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


def zero_sum(differences: Any) -> Any:
    """Values for all parts that add up to zero, from their differences from the last one's."""
    size = differences.type.shape[-1] if isinstance(differences, Tensor) else differences.shape[-1]
    return differences @ (np.eye(size, size + 1) - 1 / (size + 1))


def whitened(
    mode: Mode, fixed: np.ndarray, sizes: dict[str, int], usable: Sequence[str], n_parts: int
) -> Coordinates:
    """For those of the free parameters that are ``usable`` variables, given the others. ``sizes``
    says how many elements each of them has, in order."""
    names = tuple(name for name in sizes if name in usable)
    others = [name for name in sizes if name not in usable]
    unbounded = np.repeat([name in names for name in sizes], list(sizes.values()))
    is_free = np.append(np.isnan(fixed), np.ones(sizes.get(_SLOPE, 0), bool))
    whitening = Whitening.of(mode.parameters[is_free], mode.curvature, unbounded)

    def flat(values: Any, chosen: Sequence[str]) -> list[Any]:
        own = {name: values[name] for name in chosen}
        if _SLOPE in own:
            own[_SLOPE] = (own[_SLOPE][:, :-1] - own[_SLOPE][:, -1:]).ravel()
        return [np.zeros(0), *own.values()]

    def forward(z: Tensor, values: Tensors) -> tuple[Tensors, Tensor]:
        found = whitening.forward(z, pt.concatenate(flat(values, others)))
        pieces = unpack(found, {name: (sizes[name],) for name in names})
        if _SLOPE in pieces:
            shape = sizes[_SLOPE] // (n_parts - 1), n_parts - 1
            pieces[_SLOPE] = zero_sum(pieces[_SLOPE].reshape(shape))
        return pieces, pt.zeros(())

    def inverse(values: Values) -> np.ndarray:
        return whitening.backward(*(np.concatenate(flat(values, each)) for each in (names, others)))

    return Coordinates(names, int(unbounded.sum()), forward, inverse)


def by_mode(near: Density, n_rows: int) -> Coordinates:
    """For b, given beta and a concave A: the log-ratios of the density's one mode.

    The rows fix that mode however loosely they fix A. The spread of b grows with A, in a funnel.
    """
    size = len(near.b)
    (mode,) = near.modes(everywhere=False)
    contrasts = np.eye(size, size + 1) - np.eye(size + 1)[-1]
    slopes = contrasts / mode.point
    centre = contrasts @ np.log(mode.point)
    variances, axes = np.linalg.eigh(slopes @ mode.covariance @ slopes.T / n_rows)
    root = axes * np.sqrt(variances.clip(1e-13 * variances[-1]))

    def forward(z: Tensor, values: Tensors) -> tuple[Tensors, Tensor]:
        log_ratios = functions.concatenate([functions.dot(z, root) + centre, np.zeros(1)])
        log_point = log_ratios - functions.logsumexp(log_ratios)
        point = pt.exp(log_point)
        pulls = values.get("alpha", near.beta + 1) / point
        b = -2 * functions.dot(point[:-1], values["A"]) - functions.dot(pulls, contrasts)
        curvature = pt.dot(contrasts * (pulls / point), contrasts.T) - 2 * values["A"]
        pivots = triangular.cholesky(curvature)[np.diag_indices(size)]
        return {"b": b}, 2 * pt.log(pivots).sum() + log_point.sum()

    def inverse(values: Values) -> np.ndarray:
        density = Density(values["A"], values["b"], values.get("alpha", near.beta + 1) - 1)
        point = density.modes(everywhere=False)[0].point
        return np.linalg.solve(root, contrasts @ np.log(point) - centre)

    return Coordinates(("b",), size, forward, inverse)


def nearly_linear(name: str, unit: np.ndarray) -> Coordinates:
    """For a positive variable in which the posterior's ridges are straight. A logarithm would bend
    them. The map turns exponential only for huge values."""

    def forward(x: Tensor, _: Tensors) -> tuple[Tensors, Tensor]:
        soft = pt.softplus(x)
        growth = soft * _GROWTH
        return {name: soft * pt.exp(growth) * unit}, (x - soft + growth + pt.log1p(growth)).sum()

    def inverse(values: Values) -> np.ndarray:
        soft = lambertw(values[name] / unit * _GROWTH).real / _GROWTH
        return soft + np.log(-np.expm1(-soft))

    return Coordinates((name,), len(unit), forward, inverse)
