"""A small autoregressive flow, from standard nodes to the signed roots of a hybrid density.

A signed root ``z`` is a nearly normal transform of one part (see ``signed_roots``). Each root is
a node, skewed by its ``tilt``, then scaled and shifted by functions of the earlier roots. With the
*hinge* ``h = sqrt(1 + z^2)``, the shift is linear in ``z`` and ``h``, and the log scale in
``z / h``. A part that is skewed matters to the others only when it is large, which no correlation
expresses.
"""

import math
from dataclasses import dataclass

import numpy as np

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, log
from pymc_simplex.families.hybrid.numerics.proposals.nodes import FATTENING, Nodes

_MEAN_HINGE = 1.35  # The mean of h under a standard normal.
_SKEWNESS_PER_TILT = 1.7  # A small tilt gives a node about this multiple of it as skewness.
_MAX_TILT = 0.6  # The tilt stays well below one, where the map would stop being monotone.


@dataclass(frozen=True)
class Flow:
    shift: np.ndarray  # (d, 1 + 2d): on a constant, then on z and h of each root in turn.
    log_scale: np.ndarray  # (d, 1 + d): on a constant, then on z / h.
    tilt: np.ndarray

    @classmethod
    def gaussian(cls, mean: np.ndarray, covariance: np.ndarray, skewness: np.ndarray) -> "Flow":
        size, factor = len(mean), np.linalg.cholesky(covariance)
        slopes = np.tril(-np.linalg.inv(factor / factor.diagonal()), -1)
        shift, log_scale = np.zeros((size, 1 + 2 * size)), np.zeros((size, 1 + size))
        shift[:, 0], shift[:, 1::2] = mean - slopes @ mean, slopes
        log_scale[:, 0] = np.log(factor.diagonal())
        return cls(shift, log_scale, _tilt_for(skewness))

    @classmethod
    def fitted(cls, roots: np.ndarray, weights: np.ndarray) -> "Flow":
        """By Fisher scoring on points whose weights add up to one."""
        size, (for_shift, for_scale) = len(roots), _features(roots)
        shift, log_scale = np.zeros((size, 1 + 2 * size)), np.zeros((size, 1 + size))
        skewness = np.empty(size)
        for k, root in enumerate(roots):
            x, s, own_scale = for_shift[: 1 + 2 * k], for_scale[: 1 + k], log_scale[k, : 1 + k]
            for step in range(4 if k else 2):
                scale = np.exp(own_scale @ s)
                shift[k, : len(x)] = _regress(x, root, weights / scale**2, 1e-6)
                residual = (root - shift[k, : len(x)] @ x) / scale
                if step:
                    own_scale += _regress(s, (residual**2 - 1) / 2, weights, 1e-3).clip(-1, 1)
                else:
                    own_scale[0] = np.log(weights @ residual**2 + 1e-12) / 2
            skewness[k] = weights @ (residual * residual * residual)
        return cls(shift, log_scale, _tilt_for(skewness))

    def stretched(self, factor: float) -> "Flow":
        constant = np.arange(self.log_scale.shape[1]) == 0
        return Flow(self.shift, self.log_scale + np.log(factor) * constant, self.tilt)

    def carry(self, nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
        """The nodes' roots, and their weights there."""
        size, count = nodes.points.shape
        roots, log_weights = nodes.points.copy(), nodes.log_weights.copy()
        work = np.empty((2 * size + 2, count))
        _carry(size, count, self.shift, self.log_scale, self.tilt, roots, log_weights, work)
        return roots, log_weights

    def log_density(self, roots: np.ndarray) -> np.ndarray:
        """Of the roots of normal nodes, up to a constant that depends on their number alone."""
        (for_shift, for_scale), tilt = _features(roots), self.tilt[:, None]
        log_scale = self.log_scale @ for_scale
        skewed = (roots - self.shift @ for_shift) * np.exp(-log_scale) + tilt * _MEAN_HINGE
        node = (skewed - tilt * np.sqrt(skewed**2 + 1 - tilt**2)) / (1 - tilt**2)
        x = np.arcsinh(FATTENING * node)
        stretch = (1 + tilt * node / np.sqrt(1 + node**2)) * np.cosh(x)
        return -((x / FATTENING) ** 2 / 2 + np.log(stretch) + log_scale).sum(0)


def _features(roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hinges, ones = np.sqrt(1 + roots * roots), np.ones((1, roots.shape[1]))
    pairs = np.stack([roots, hinges], 1).reshape(-1, roots.shape[1])
    return np.vstack([ones, pairs]), np.vstack([ones, roots / hinges])


def _regress(x: np.ndarray, y: np.ndarray, weights: np.ndarray, ridge: float) -> np.ndarray:
    weighted = x * weights
    normal = weighted @ x.T
    return np.linalg.solve(normal + ridge * normal[0, 0] * np.eye(len(x)), weighted @ y)


def _tilt_for(skewness: np.ndarray) -> np.ndarray:
    return np.clip(skewness / _SKEWNESS_PER_TILT, -_MAX_TILT, _MAX_TILT)


@kernel("i8 i8 f8* f8* f8* f8* f8* f8* -> void")
def _carry(
    size: int,
    count: int,
    shifts: Floats,
    log_scales: Floats,
    tilts: Floats,
    roots: Floats,
    log_weights: Floats,
    work: Floats,
) -> None:
    centre, scale = shifted(work, 2 * size * count), shifted(work, (2 * size + 1) * count)
    for k in range(size):
        shift, log_scale = shifted(shifts, k * (1 + 2 * size)), shifted(log_scales, k * (1 + size))
        tilt, own = tilts[k], shifted(roots, k * count)
        for i in range(count):
            centre[i], scale[i] = shift[0], log_scale[0]
        for j in range(k):
            root, hinge = shifted(roots, j * count), shifted(work, 2 * j * count)
            on_root, on_hinge, on_sign = shift[1 + 2 * j], shift[2 + 2 * j], log_scale[1 + j]
            for i in range(count):
                centre[i] += on_root * root[i] + on_hinge * hinge[i]
            for i in range(count):
                scale[i] += on_sign * hinge[count + i]
        for i in range(count):
            scale[i] = exp(scale[i])
        for i in range(count):
            bend = math.sqrt(1 + own[i] * own[i])
            stretch = scale[i] * (1 + tilt * own[i] / bend)
            own[i] = centre[i] + scale[i] * (own[i] + tilt * (bend - _MEAN_HINGE))
            scale[i] = stretch
        for i in range(count):
            log_weights[i] += log(scale[i])
        hinge = shifted(work, 2 * k * count)
        for i in range(count):
            hinge[i] = math.sqrt(1 + own[i] * own[i])
        for i in range(count):
            hinge[count + i] = own[i] / hinge[i]
