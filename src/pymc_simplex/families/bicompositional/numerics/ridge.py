"""Coordinates in which the bicompositional posterior is close to normal.

Where one part dominates, log x'y is nearly a combination of log x and log y. The posterior is then
a long, straight ridge, along which gamma replaces that part's alpha and beta. The ridge ends where
a shape reaches zero or the mass moves to another corner. The likelihood falls abruptly there,
at a cliff. So the sampler moves in the *effective* shapes, which stay constant along the ridge, and
in a coordinate that changes gamma ever more slowly near the cliff. The map is a bijection for any
table; the data only make it a useful one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import optimize

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions
from pymc_simplex.families.bicompositional.numerics import moments
from pymc_simplex.families.bicompositional.numerics.normaliser import MAX_GAMMA, least_gamma

_DROP = 15.0  # The cliff is placed where the log-likelihood has fallen by this much.
_MAX_SPREAD = 1000.0  # The standard error of gamma is taken to be at most this.
# Near the cliff, a unit of the last coordinate moves gamma by this many of the cliff's widths. A
# width is the change of gamma over which the log-likelihood's fall grows e-fold.
_SLOW_STEP = 0.7
# The cliff is modelled as a plane but is curved, so gamma slows down this many units early.
_MARGIN = 12.0
_USUAL_WIDTH = 0.6  # This width is assumed where no cliff is found.


@dataclass(frozen=True)
class Ridge:
    """``alpha`` and ``beta``, end to end, are the effective shapes less ``gamma * trade``."""

    trade: np.ndarray  # How much of each shape one unit of gamma replaces.
    spread: float  # Roughly, the standard error of gamma.
    size: float  # ``_size`` of the independent fit, to which ``spread`` belongs.
    cliff: np.ndarray  # gamma at the cliff is linear in the effective shapes; the constant is last.
    slowdown: float  # The slope of gamma beyond the cliff, as a share of its slope before it.

    @classmethod
    def of(cls, pairs: np.ndarray) -> "Ridge":
        statistics = moments.statistics(pairs)
        centred = statistics - statistics.mean(0)
        trade, misfit = optimize.nnls(centred[:, :-1], centred[:, -1], maxiter=10_000)
        trade, spread = trade.clip(1e-6, 1), 1 / max(misfit, 1 / _MAX_SPREAD)
        shapes = moments.independent_shapes(pairs).ravel()
        cliff, width = _find_cliff(statistics, shapes, trade, spread)
        return cls(trade, spread, _size(shapes), cliff, min(1, 2 * _SLOW_STEP * width / spread))

    def _frame(self, free: Tensor) -> tuple[Tensor, ...]:
        """What depends on the effective shapes alone. They move on a log scale, of either sign."""
        unit, grown = self._unit, pt.exp(free)
        effective, slopes = (grown - 1 / grown) * unit, (grown + 1 / grown) * unit
        ceiling = (effective / self.trade).min(-1)
        edge = pt.minimum(ceiling, functions.dot(effective, self.cliff[:-1]) + self.cliff[-1])
        scale = _size(slopes) * (self.spread / self.size / 2)
        edge = edge - scale * (_MARGIN * self.slowdown)
        return effective, ceiling, edge, scale, pt.log(slopes).sum()

    @property
    def _unit(self) -> np.ndarray:
        return self.trade * min(self.spread, self.size) / 10

    def forward(self, free: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """alpha, beta, gamma and the log-determinant of the map to them."""
        effective, ceiling, edge, scale, log_jacobian = self._frame(free[:-1])
        ahead = edge / scale - free[-1]
        softened = pt.softplus(ahead)
        room = (ceiling - edge) / scale + softened * (1 - self.slowdown) + ahead * self.slowdown
        log_jacobian = log_jacobian + pt.log(
            (pt.exp(ahead - softened) * (1 - self.slowdown) + self.slowdown) * scale
        )
        room, log_slope = _positive(room / self.slowdown)
        room = room * scale * self.slowdown
        alpha, beta = _sides((effective / self.trade - ceiling + room) * self.trade)
        # The least gamma has a kink where alpha_j = beta_j. The softplus keeps gamma above it, and
        # confines the kink's effect to points near that bound.
        least = least_gamma(alpha, beta)
        above, last_slope = _positive(ceiling - room - least)
        return alpha, beta, least + above, log_jacobian + log_slope + last_slope

    def inverse(self, alpha: np.ndarray, beta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        least = least_gamma(alpha, beta)
        place = least + _from_positive(gamma - least)
        free = np.arcsinh((np.append(alpha, beta) + place * self.trade) / self._unit / 2)
        _, ceiling, edge, scale, _ = computed(self._frame, free)
        room = _from_positive((ceiling - place) / scale / self.slowdown) * self.slowdown
        wanted = room - (ceiling - edge) / scale
        reach = (abs(wanted) + 1) / self.slowdown
        ahead = optimize.brentq(
            lambda x: np.logaddexp(0, x) * (1 - self.slowdown) + x * self.slowdown - wanted,
            -reach,
            reach,
        )
        return np.append(free, edge / scale - ahead)


def _sides(shapes: Any) -> tuple[Any, Any]:
    sides = shapes.reshape((2, -1))
    return sides[0], sides[1]


def _size(shapes: Any) -> Any:
    """The size of a gamma that matters, which grows with the two totals."""
    first, second = _sides(shapes)
    return 1 / (1 / first.sum() + 1 / second.sum())


def _positive(x: Tensor) -> tuple[Tensor, Tensor]:
    """log(1 + exp(x)), accurate however small, and the log of its derivative."""
    value = pt.softplus(x)
    return value, x - value


def _from_positive(value: np.ndarray) -> np.ndarray:
    value = np.maximum(value, 1e-12)
    return value + np.log(-np.expm1(-value))


def _find_cliff(
    statistics: np.ndarray, shapes: np.ndarray, trade: np.ndarray, spread: float
) -> tuple[np.ndarray, float]:
    """The plane that touches the likelihood's contour where the ridge falls away, and the width
    of that fall. The log-likelihood is concave, so it is lower everywhere beyond the plane."""
    count, means = len(statistics), statistics.mean(0)
    ceiling = min((shapes / trade).min(), MAX_GAMMA / 5)

    def parameters(gamma: float) -> tuple[np.ndarray, ...]:
        return *_sides(shapes - gamma * trade), np.array(gamma)

    def log_likelihood(gamma: float) -> float:
        point = parameters(gamma)
        return count * (np.hstack(point) @ means - moments.log_normaliser(*point))

    best, before = log_likelihood(0.0), 0.0
    for reach in spread / ceiling * 1.5 ** np.arange(-8.0, 40):
        gamma = -ceiling * np.expm1(-min(reach, 14))
        if (here := log_likelihood(gamma)) < best - _DROP:
            gamma = optimize.brentq(
                lambda g, low=best - _DROP: log_likelihood(g) - low, before, gamma
            )
            point = parameters(gamma)
            normal = count * (moments.mean_statistics(*point) - means)
            steepness = normal[-1] - normal[:-1] @ trade
            return np.append(-normal[:-1], normal @ np.hstack(point)) / steepness, _DROP / steepness
        if reach > 14:
            break
        best, before = max(best, here), gamma
    return np.append(np.zeros(len(shapes)), 1e6), _USUAL_WIDTH
