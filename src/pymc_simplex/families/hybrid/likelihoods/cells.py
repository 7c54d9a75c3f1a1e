"""The conditional densities of a table's cells, each on a few nodes that follow its quantiles.

A part trades with the largest one, and their sum is s. Then ``t = u / s`` has the density
``t ** beta * (1 - t) ** beta_largest * exp(a t ** 2 + c t)``, where a and c are linear in A and b.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.distributions import functions
from pymc_simplex.families.hybrid.numerics.density import statistics_of
from pymc_simplex.families.hybrid.regression import Regression

_SCORES = np.linspace(-3.5, 3.5, 15)
_LOG_WEIGHTS = special.log_softmax(-(_SCORES**2) / 2)
# Of the log-ratio, from its most likely value: fine there, and far into the tails.
_GRID = 1e-4 * np.sinh(np.linspace(-15.5, 15.5, 621))


@dataclass(frozen=True, eq=False)
class Cells:
    """``nodes`` holds ``t ** 2``, ``t``, ``log(t)`` and ``log(1 - t)``, less their means, as
    (cells, nodes, 4). ``maps`` takes the free parameters to what multiplies those."""

    nodes: np.ndarray
    maps: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, regression: Regression, mode: np.ndarray) -> "Cells":
        largest = int(values.mean(0).argmax())
        others = np.arange(values.shape[1]) != largest
        rows, parts = np.nonzero((values + values[:, [largest]] > 0) & others)
        maps = _maps(values[rows], parts, largest)
        maps = regression.extended(maps, regression.covariates[rows])
        nodes = _features(_quantiles(maps @ mode))
        centred = nodes - (np.exp(_LOG_WEIGHTS) @ nodes)[:, None]
        return cls(centred, maps[..., regression.free])

    def bend(self, move: Tensor) -> Tensor:
        """What the sum of the cells' log normalisers has beyond its tangent at the mode."""
        flat = pt.dot(self.maps.reshape(-1, self.maps.shape[-1]), move)
        own = flat.reshape((len(self.maps), 1, 4))
        return functions.logsumexp(functions.dot(self.nodes, own) + _LOG_WEIGHTS).sum()

    def bend_gradient(self, moves: np.ndarray) -> np.ndarray:
        """On average over moves on a first axis."""
        terms = self.nodes @ (self.maps @ moves.T) + _LOG_WEIGHTS[:, None]
        weights = special.softmax(terms, axis=1).mean(-1)
        return np.einsum("cq,cqf,cfk->k", weights, self.nodes, self.maps, optimize=True)

    def information(self, directions: np.ndarray) -> np.ndarray:
        """The curvature of ``bend`` at the mode, along the columns of ``directions``."""
        terms = self.nodes @ (self.maps @ directions) * np.exp(_LOG_WEIGHTS / 2)[:, None]
        flat = terms.reshape(-1, directions.shape[1])
        return flat.T @ flat


def _maps(values: np.ndarray, parts: np.ndarray, largest: int) -> np.ndarray:
    """(cells, 4, natural parameters). The exponent is a quadratic in t, so three values give it."""
    cells, n_parts = np.arange(len(parts)), values.shape[1]
    sums = values[cells, parts] + values[:, largest]
    points = np.repeat(values[None], 3, axis=0)
    points[:, cells, parts] = np.outer([0, 0.5, 1], sums)
    points[:, :, largest] = np.outer([1, 0.5, 0], sums)
    first, middle, last = statistics_of(points)
    maps = np.zeros((len(cells), 4, first.shape[-1]))
    maps[:, 0] = 2 * (first - 2 * middle + last)
    maps[:, 1] = last - first - maps[:, 0]
    maps[..., -n_parts:] = 0.0
    maps[cells, 2, parts - n_parts] = 1.0
    maps[:, 3, largest - n_parts] = 1.0
    return maps


def _features(log_ratios: np.ndarray) -> np.ndarray:
    t = special.expit(log_ratios)
    return np.stack([t * t, t, special.log_expit(log_ratios), special.log_expit(-log_ratios)], -1)


def _quantiles(coefficients: np.ndarray) -> np.ndarray:
    """Of each cell's log-ratio, at the normal ``_SCORES``."""
    with_jacobian = (coefficients + np.array([0, 0, 1, 1]))[..., None]
    centres = np.zeros((len(coefficients), 1))
    for _ in range(4):
        grid = centres + _GRID
        logs = (_features(grid) @ with_jacobian)[..., 0]
        centres = np.take_along_axis(grid, logs.argmax(1)[:, None], 1)
    masses = special.softmax(logs + np.log(np.gradient(_GRID)), axis=1)
    below = masses.cumsum(1) - masses / 2
    levels = special.ndtr(_SCORES)
    return np.array([np.interp(levels, *each) for each in zip(below, grid, strict=True)])
