"""The flexible family on rows with censored, absent or unmeasured parts.

Within a component, write the parts as independent Gamma amounts. The measured parts'
subcomposition is Dirichlet and independent of their sum G, so the other parts drop out, but for
the probability that each censored amount is below its limit times G.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.families.flexible.mixture import Mixture
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.gammas import log_gamma_draws

# A trapezoid rule for log G in sinh coordinates, which reach far into the heavy left tail.
_STEP = 0.16
_GRID = _STEP * np.arange(-20, 13)
_NODES, _LOG_WEIGHTS = 1.5 * np.sinh(_GRID), np.log(1.5 * _STEP * np.cosh(_GRID))


def gap_terms(
    mixture: Mixture, log_x: Tensor, measured: np.ndarray, limits: np.ndarray
) -> tuple[Tensor, Tensor]:
    """Like ``density_terms``. ``log_x`` is zero where not measured, and ``limits`` is positive
    where censored. Parameters have an axis for the rows, which may have length one."""
    alpha, kept = mixture.alpha, measured.astype(float)
    total = functions.dot(alpha, kept)
    common = (
        pt.gammaln(total) - functions.dot(pt.gammaln(alpha), kept) + functions.dot(alpha - 1, log_x)
    )
    rise = own = np.zeros((len(kept), 1))
    for at, shift in zip(mixture.lifted, mixture.shifts, strict=True):
        rise = shift * kept[:, at] + rise
        own = shift * log_x[:, at] - functions.log_rising(alpha[..., at], shift) * kept[:, at] + own
    own = functions.log_rising(total[:, None], rise) + own
    if limits.any():
        own = own + _log_censoring(mixture, total[:, None] + rise, limits)
    return common, own


def _log_censoring(mixture: Mixture, measured_total: Tensor, limits: np.ndarray) -> Tensor:
    counts = (limits > 0).sum(1)
    pieces = []
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        if count == 0:
            pieces.append(measured_total[rows] * 0.0)
            continue
        parts = np.nonzero(limits[rows])[1].reshape(len(rows), count)
        shapes = _of_rows(mixture.alpha, rows)[np.arange(len(rows))[:, None], parts][:, None]
        for at, shift in zip(mixture.lifted, mixture.shifts, strict=True):
            raised = (at[:, None] == parts[:, None, :]).astype(float)
            shapes = shapes + _of_rows(shift, rows)[..., None] * raised
        ratios = limits[rows[:, None], parts][:, None, :]
        pieces.append(log_below(measured_total[rows], shapes, ratios))
    return functions.concatenate(pieces, 0)[np.argsort(np.argsort(counts, kind="stable"))]


def _of_rows(parameter: Tensor, rows: np.ndarray) -> Tensor:
    return parameter[np.minimum(rows, parameter.type.shape[0] - 1)]


def log_below(total: Tensor, shapes: Tensor, ratios: np.ndarray) -> Tensor:
    """log P(G_c < ratios[c] G for every c), with G_c ~ Gamma(shapes[c]) and G ~ Gamma(total)."""
    if ratios.shape[-1] == 1:
        return functions.log_beta_cdf(shapes[..., 0], total, (ratios / (1 + ratios))[..., 0])
    _, width, terms = _integrand(total, shapes, ratios, _NODES)
    return functions.logsumexp(terms + _LOG_WEIGHTS) + pt.log(width) - pt.gammaln(total)


def _integrand(
    total: Tensor, shapes: Tensor, ratios: Any, nodes: Any
) -> tuple[Tensor, Tensor, Tensor]:
    """Points log G about the mode, their scale, and the unnormalised log-integrand at them."""
    # A limit far below a part's usual size pulls G upwards, as if that part were added to it.
    pull = -pt.minimum(total[..., None] * ratios - shapes, 0.0) / (1 + ratios)
    centre = total + pull.sum(-1)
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
    """One row's parts as ratios to its measured sum, for draws of its concentration."""
    total, censored = concentration[:, measured].sum(1), limits > 0
    logs = log_gamma_draws(rng, concentration)
    if not censored.any():
        return np.exp(logs - log_gamma_draws(rng, total)[:, None])
    shapes, ratios = concentration[:, censored], limits[censored]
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
