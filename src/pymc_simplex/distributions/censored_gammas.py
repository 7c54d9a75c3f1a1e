"""Independent Gamma amounts, some known only to be below a share of the others' sum."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions
from pymc_simplex.distributions.gammas import log_gamma_draws

# A trapezoid rule for log G in sinh coordinates, which reach far into the heavy left tail.
_STEP = 0.16
_GRID = _STEP * np.arange(-20, 13)
_NODES, _LOG_WEIGHTS = 1.5 * np.sinh(_GRID), np.log(1.5 * _STEP * np.cosh(_GRID))


def log_below(total: Tensor, shapes: Tensor, ratios: Any) -> Tensor:
    """log P(G_c < ratios[c] G for every c), with G_c ~ Gamma(shapes[c]) and G ~ Gamma(total)."""
    if pt.as_tensor(ratios).type.shape[-1] == 1:
        return functions.log_beta_cdf(shapes[..., 0], total, (ratios / (1 + ratios))[..., 0])
    _, width, terms = _integrand(total, shapes, ratios, _NODES)
    return functions.logsumexp(terms + _LOG_WEIGHTS) + pt.log(width) - pt.gammaln(total)


def _integrand(
    total: Tensor, shapes: Tensor, ratios: Any, nodes: Any
) -> tuple[Tensor, Tensor, Tensor]:
    """Points log G about the mode, their scale, and the unnormalised log-integrand at them."""
    # A limit far below a part's usual size pulls G upwards, as if that part were added to it.
    mean_shift = -pt.minimum(total[..., None] * ratios - shapes, 0.0) / (1 + ratios)
    centre = total + mean_shift.sum(-1)
    width = 1 / pt.sqrt(centre)
    log_sum = pt.log(centre)[..., None] + width[..., None] * nodes
    measured_sum = pt.exp(log_sum)
    below = functions.log_gamma_cdf(
        shapes[..., None, :], measured_sum[..., None] * ratios[..., None, :]
    )
    return log_sum, width, total[..., None] * log_sum - measured_sum + below.sum(-1)


def draw_hidden(
    rng: np.random.Generator, concentration: np.ndarray, measured: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """One row's parts as ratios to its measured sum, for draws of its concentration.

    ``limits`` may differ between the draws.
    """
    total, censored = concentration[:, measured].sum(1), np.atleast_2d(limits).any(0)
    logs = log_gamma_draws(rng, concentration)
    if not censored.any():
        return np.exp(logs - log_gamma_draws(rng, total)[:, None])
    shapes, ratios = concentration[:, censored], limits[..., censored]
    # A randomly shifted grid makes the pick among its points a continuous draw.
    grid = _GRID + _STEP * (rng.random((len(total), 1)) - 0.5)
    log_sum, _, terms = computed(_integrand, total, shapes, ratios, 1.5 * np.sinh(grid))
    picked = np.argmax(terms + np.log(np.cosh(grid)) + rng.gumbel(size=terms.shape), axis=1)
    log_sum = log_sum[np.arange(len(total)), picked, None]
    cap, uniform = np.exp(log_sum) * ratios, rng.random(shapes.shape)
    mass = special.gammainc(shapes, cap)
    # Where the mass underflows, the density below the cap is a power law.
    far_tail = uniform ** (1 / np.maximum(shapes - cap, 1.0))
    fraction = np.where(mass > 1e-280, special.gammaincinv(shapes, uniform * mass) / cap, far_tail)
    hidden = np.exp(logs - log_sum)
    hidden[:, censored] = fraction * ratios
    return hidden
