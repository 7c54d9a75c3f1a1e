"""Standard rules for integrals over R^d: a grid for up to three parts, Sobol's points beyond."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

FATTENING = 0.35
"""A normal point ``x`` moves to ``sinh(FATTENING x) / FATTENING``, to reach into heavy tails."""

_SCRAMBLES = 8  # The spread over this many scramblings of Sobol's points estimates the error.
_GRID_LADDERS = {
    2: (24, 50, 130, 500, 4000),
    3: (16**2, 28**2, 48**2, 90**2, 170**2, 350**2, 640**2),
}
_SOBOL_LADDER = tuple(2**power for power in (7, 9, 11, 12, 13, 15, 17))


@dataclass(frozen=True)
class Nodes:
    points: np.ndarray  # (d, count)
    log_weights: np.ndarray
    log_masses: np.ndarray  # The weights times the fattened normal density. They add up to one.


def uses_grid(n_parts: int) -> bool:
    return n_parts in _GRID_LADDERS


def ladder(n_parts: int) -> tuple[int, ...]:
    """The sizes of `replicates` to try in turn."""
    return _GRID_LADDERS.get(n_parts, _SOBOL_LADDER)


@lru_cache(maxsize=24)
def replicates(n_parts: int, count: int) -> tuple[Nodes, ...]:
    """Rules of ``count`` nodes each, whose disagreement measures their error.

    They are the interleaved subgrids of one grid, or independent scramblings of Sobol's points.
    """
    size = n_parts - 1
    if not uses_grid(n_parts):
        return tuple(_sobol(size, count, [0, each]) for each in range(_SCRAMBLES))
    axis = _axis(2 * round(count ** (1 / size)))
    return tuple(_grid([axis[first::2] for first in at]) for at in np.ndindex((2,) * size))


@lru_cache(maxsize=256)
def single_rule(n_parts: int, count: int, seed: int) -> Nodes:
    """One rule of about ``count`` nodes, a power of two. Each seed has an error of its own."""
    size = n_parts - 1
    if not uses_grid(n_parts):
        return _sobol(size, count, [1, seed])
    axis = _axis(round(count ** (1 / size)))
    shifts = np.random.default_rng(seed).uniform(-0.5, 0.5, size) * (axis[1] - axis[0])
    return _grid([axis + shift for shift in shifts])


def normal_nodes(x: np.ndarray) -> Nodes:
    """The Monte Carlo rule on standard normal points, (d, count)."""
    return _fattened(x, -_log_normal(x) - np.log(x.shape[1]))


def _sobol(size: int, count: int, seed: list[int]) -> Nodes:
    from scipy.stats import qmc

    cube = qmc.Sobol(size, seed=np.random.default_rng(seed)).random(count)
    # Half of the points' resolution keeps each off the cube's faces.
    return normal_nodes(special.ndtri(cube.T + 2.0**-31))


def _axis(length: int) -> np.ndarray:
    """Finer grids also reach further, so that comparing two of them tests the tails."""
    return np.linspace(-1, 1, length) * (2.5 + 0.55 * np.log2(length))


def _grid(axes: list[np.ndarray]) -> Nodes:
    log_cell = np.log([axis[1] - axis[0] for axis in axes]).sum()
    return _fattened(np.reshape(np.meshgrid(*axes), (len(axes), -1)), log_cell)


def _fattened(x: np.ndarray, log_weights: np.ndarray) -> Nodes:
    points = np.ascontiguousarray(np.sinh(FATTENING * x) / FATTENING)
    log_masses = log_weights + _log_normal(x)
    return Nodes(points, log_weights + np.log(np.cosh(FATTENING * x)).sum(0), log_masses)


def _log_normal(x: np.ndarray) -> np.ndarray:
    return (x * x + np.log(2 * np.pi)).sum(0) / -2
