"""Coordinates in which the basis variances ``omega`` are nearly normal.

An omega that the data allow to be zero has a long flat tail in its log, and a wall at the other
end. The log-odds of a normal distribution function, as its log, pulls that tail in.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_simplex.numerics import ops
from pymc_simplex.numerics.tape import Array

_HEADROOM = 4.0


@dataclass(frozen=True)
class OmegaCoordinates:
    """The parts of the ``pair`` vary least against each other. The data fix the sum of their
    omegas far better than the ratio, so their coordinates stand for that sum and that ratio."""

    offsets: np.ndarray
    pair: np.ndarray

    @classmethod
    def suited_to(cls, variation: np.ndarray) -> "OmegaCoordinates":
        apart = np.where(np.eye(len(variation), dtype=bool), np.inf, variation)
        pair = np.array(np.unravel_index(apart.argmin(), apart.shape))
        offsets = np.log(_HEADROOM * apart.min(1))  # No omega is much above its least variation.
        offsets[pair[1]] = 0.0
        return cls(offsets, pair)

    def to_logs(self, free: Array) -> tuple[Array, Array]:
        """``free`` with its first D coordinates turned into ``log(omega)``, and the map's
        log-determinant up to a constant."""
        count = len(self.offsets)
        own = free[:count]
        below, above = ops.log_ndtr(own), ops.log_ndtr(-own)
        logs = below - above + self.offsets
        total = logs[self.pair[0]]
        pair = ops.stack([total + below[self.pair[1]], total + above[self.pair[1]]])
        place = np.arange(count)
        place[self.pair] = count, count + 1
        logs = ops.concatenate([logs, pair])[place]
        return ops.concatenate([logs, free[count:]]), -(own * own * 0.5 + below + above).sum()

    def from_logs(self, free: np.ndarray) -> np.ndarray:
        odds = free[: len(self.offsets)].copy()
        first, second = odds[self.pair]
        odds[self.pair] = np.logaddexp(first, second), first - second
        odds -= self.offsets
        own = -np.sign(odds) * special.ndtri_exp(special.log_expit(-abs(odds)))
        return np.concatenate([own, free[len(own) :]])
