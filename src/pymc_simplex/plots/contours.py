"""Highest-density contours on the triangle or in a plane, from a large sample."""

from collections.abc import Callable, Sequence

import contourpy
import numpy as np
from scipy import ndimage, special

MASSES = (0.5, 0.8, 0.95)
_BINS = 140
_SMOOTHING = 2.0  # In bins.
_BASIS = np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6)])


def contours(rows: np.ndarray, masses: Sequence[float] = MASSES) -> list[list[np.ndarray]]:
    """For each mass, the closed curves, as rows of three parts, of the region that holds it.

    The sample is binned in whitened log-ratios, where thin and skewed clouds are round, and the
    density is taken back to the triangle.
    """

    def on_triangle(points: np.ndarray) -> np.ndarray:
        return special.softmax(points @ _BASIS, -1)

    ratios = np.log(rows[(rows > 1e-30).all(1)]) @ _BASIS.T
    levels = plane_contours(ratios, masses, lambda points: np.log(on_triangle(points)).sum(-1))
    return [[on_triangle(line) for line in level] for level in levels]


def plane_contours(
    points: np.ndarray,
    masses: Sequence[float] = MASSES,
    log_jacobian: Callable[[np.ndarray], np.ndarray] | None = None,
) -> list[list[np.ndarray]]:
    """The same for points in a plane. ``log_jacobian`` takes their density to another space."""
    if len(points) < 1000:
        return []
    axes = np.linalg.eigh(np.cov(points.T))[1]
    rotated = points @ axes
    lower, upper = np.quantile(rotated, [0.0005, 0.9995], axis=0)
    margin = 0.15 * (upper - lower) + 1e-9
    counts, edges = np.histogramdd(
        rotated, list(np.linspace(lower - margin, upper + margin, _BINS).T)
    )
    first, second = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges), indexing="ij")
    mass = ndimage.gaussian_filter(counts, _SMOOTHING, mode="constant")
    log_density = np.log(mass + 1e-300)
    if log_jacobian:
        log_density -= log_jacobian(np.stack([first, second], -1) @ axes.T)
    # Near an edge the Jacobian would give a stray draw a contour of its own.
    log_density[mass < 0.05] = log_density[mass >= 0.05].min() - 1
    order = np.argsort(-log_density, axis=None)
    held = np.cumsum(mass.ravel()[order]) / mass.sum()
    levels = log_density.ravel()[order][np.searchsorted(held, masses).clip(max=len(held) - 1)]
    lines = contourpy.contour_generator(first, second, log_density, line_type="Separate")
    return [[np.asarray(line) @ axes.T for line in lines.lines(level)] for level in levels]
