"""The flexible family on rows with censored, absent or unmeasured parts.

Within a component, write the parts as independent Gamma amounts. The measured parts'
subcomposition is Dirichlet and independent of their sum G, so the other parts drop out, but for
the probability that each censored amount is below its limit times G.
"""

from typing import Any

import numpy as np
from scipy import special

from pymc_simplex.numerics import ops
from pymc_simplex.numerics.gammas import log_gamma_draws
from pymc_simplex.numerics.mixture import Mixture
from pymc_simplex.numerics.tape import Array

# A trapezoid rule for log G in sinh coordinates, which reach far into the heavy left tail.
_STEP = 0.16
_GRID = _STEP * np.arange(-20, 13)
_NODES, _LOG_WEIGHTS = 1.5 * np.sinh(_GRID), np.log(1.5 * _STEP * np.cosh(_GRID))


def gap_terms(
    xp: Any, mixture: Mixture, log_x: Array, measured: np.ndarray, limits: np.ndarray
) -> tuple[Array, Array]:
    """Like ``density_terms``. ``log_x`` is zero where not measured, and ``limits`` is positive
    where censored. Parameters have an axis for the rows, which may have length one."""
    alpha, kept = mixture.alpha, measured.astype(float)
    total = xp.dot(alpha, kept)
    common = xp.lgamma(total) - xp.dot(xp.lgamma(alpha), kept) + xp.dot(alpha - 1, log_x)
    rise = own = np.zeros((len(kept), 1))
    for at, shift in zip(mixture.lifted, mixture.shifts, strict=True):
        rise = shift * kept[:, at] + rise
        own = shift * log_x[:, at] - xp.log_rising(alpha[..., at], shift) * kept[:, at] + own
    own = xp.log_rising(total[:, None], rise) + own
    if limits.any():
        own = own + _log_censoring(xp, mixture, total[:, None] + rise, limits)
    return common, own


def _log_censoring(xp: Any, mixture: Mixture, measured_total: Array, limits: np.ndarray) -> Array:
    counts = (limits > 0).sum(1)
    pieces = []
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        if count == 0:
            pieces.append(measured_total[rows] * 0.0)
            continue
        parts = np.nonzero(limits[rows])[1].reshape(len(rows), count)
        shapes = _of_rows(xp, mixture.alpha, rows)[np.arange(len(rows))[:, None], parts][:, None]
        for at, shift in zip(mixture.lifted, mixture.shifts, strict=True):
            raised = (at[:, None] == parts[:, None, :]).astype(float)
            shapes = shapes + _of_rows(xp, shift, rows)[..., None] * raised
        ratios = limits[rows[:, None], parts][:, None, :]
        pieces.append(log_below(xp, measured_total[rows], shapes, ratios))
    return xp.concatenate(pieces, 0)[np.argsort(np.argsort(counts, kind="stable"))]


def _of_rows(xp: Any, parameter: Array, rows: np.ndarray) -> Array:
    return parameter[xp.minimum(rows, parameter.shape[0] - 1)]


def log_below(xp: Any, total: Array, shapes: Array, ratios: np.ndarray) -> Array:
    """log P(G_c < ratios[c] G for every c), with G_c ~ Gamma(shapes[c]) and G ~ Gamma(total)."""
    if ratios.shape[-1] == 1:
        return xp.log_beta_cdf(shapes[..., 0], total, (ratios / (1 + ratios))[..., 0])
    _, width, terms = _integrand(xp, total, shapes, ratios, _NODES)
    return xp.logsumexp(terms + _LOG_WEIGHTS) + xp.log(width) - xp.lgamma(total)


def _integrand(
    xp: Any, total: Array, shapes: Array, ratios: np.ndarray, nodes: np.ndarray
) -> tuple[Array, Array, Array]:
    """Points log G about the mode, their scale, and the unnormalised log-integrand at them."""
    # A limit far below a part's usual size pulls G upwards, as if that part were added to it.
    pull = -xp.minimum(total[..., None] * ratios - shapes, 0.0) / (1 + ratios)
    centre = total + pull.sum(-1)
    width = 1 / xp.sqrt(centre)
    log_sum = xp.log(centre)[..., None] + width[..., None] * nodes
    measured_sum = xp.exp(log_sum)
    below = xp.log_gamma_cdf(shapes[..., None, :], measured_sum[..., None] * ratios[..., None, :])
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
    log_sum, _, terms = _integrand(ops, total, shapes, ratios, 1.5 * np.sinh(grid))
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
