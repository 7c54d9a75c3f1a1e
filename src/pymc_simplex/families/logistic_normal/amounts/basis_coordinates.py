"""Coordinates in which the basis variances ``omega`` are nearly normal.

An omega that the data allow to be zero has a long flat tail in its log, and a steep fall at the
other end. So the coordinate is z, with log(omega) = logit(Phi(z)) + constant, which shortens that
tail.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.distributions import functions
from pymc_simplex.families.logistic_normal.numerics.algebra import variation_of
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.record import Record

_OMEGA_OVER_VARIATION = (
    4.0  # A coordinate of zero stands for this multiple of the part's least variation.
)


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
        offsets = np.log(
            _OMEGA_OVER_VARIATION * apart.min(1)
        )  # No omega is much above its least variation.
        offsets[pair[1]] = 0.0
        return cls(offsets, pair)

    def forward(self, own: Tensor, _: Tensors) -> tuple[Tensors, Tensor]:
        count = len(self.offsets)
        below, above = functions.log_ndtr(own), functions.log_ndtr(-own)
        logs = below - above + self.offsets
        total = logs[self.pair[0]]
        pair = functions.stack([total + below[self.pair[1]], total + above[self.pair[1]]])
        place = np.arange(count)
        place[self.pair] = count, count + 1
        logs = functions.concatenate([logs, pair])[place]
        return {"omega": pt.exp(logs)}, (logs - own * own * 0.5 - below - above).sum()

    def inverse(self, values: Values) -> np.ndarray:
        odds = np.log(values["omega"].clip(1e-12))
        first, second = odds[self.pair]
        odds[self.pair] = np.logaddexp(first, second), first - second
        odds -= self.offsets
        return -np.sign(odds) * special.ndtri_exp(special.log_expit(-abs(odds)))


def omega_coordinates(record: Record, cov: np.ndarray) -> list[Coordinates]:
    """Suited to a rough covariance, unless the prior has bounds of its own."""
    if not record.variables["omega"].fills_domain:
        return []
    omega = OmegaCoordinates.suited_to(variation_of(cov))
    return [Coordinates(("omega",), len(cov) + 1, omega.forward, omega.inverse)]
