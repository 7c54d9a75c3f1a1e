"""What the scaled Dirichlet distributions register besides their log-density."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.blocks import blocks
from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions, rules
from pymc_simplex.distributions.censored_gammas import draw_hidden, log_below
from pymc_simplex.distributions.gammas import dirichlet_draws
from pymc_simplex.distributions.presence import mean_of_gammas
from pymc_simplex.distributions.rules import Observed, Size
from pymc_simplex.families.scaled import density
from pymc_simplex.families.scaled.distributions import ScaledRV


@rules.log_marginal.register
def _log_marginal(op: ScaledRV, rows: Observed, alpha: Tensor, scale: Tensor) -> Tensor:
    """Given the measured parts' shares, their total amount is Gamma with a known rate."""
    zeros = np.zeros(rows.values.shape)
    measured = (rows.values > 0).astype(float)
    alpha = alpha + zeros
    scale = scale + zeros
    terms = density.log_density(rows.values, alpha, scale, measured)
    rate = functions.dot(1 / scale, rows.values)
    total = functions.dot(alpha, measured)
    n_censored = (rows.limits > 0).sum(1)
    pieces = [terms[np.flatnonzero(n_censored == 0)]]
    for count in np.unique(n_censored[n_censored > 0]):
        at = np.flatnonzero(n_censored == count)
        cells = at[:, None], np.nonzero(rows.limits[at])[1].reshape(len(at), count)
        ratios = pt.specify_shape(
            rows.limits[cells] / (scale[cells] * rate[at, None]), cells[1].shape
        )
        pieces.append(terms[at] + log_below(total[at], alpha[cells], ratios))
    return functions.in_row_order(pieces, n_censored)


@rules.draw.register
def _draw(
    op: ScaledRV, rng: np.random.Generator, size: Size, *given: Any, present: Any = None
) -> np.ndarray:
    return op.sample(rng, size, *given, present=present)


@rules.mean.register
def _mean(op: ScaledRV, *given: np.ndarray, presence: np.ndarray | None = None) -> np.ndarray:
    alpha, scale = given[-2:]
    shape = np.broadcast_shapes(
        alpha.shape, scale.shape, () if presence is None else presence.shape
    )
    alpha = np.broadcast_to(alpha, shape)
    presence = None if presence is None else np.broadcast_to(presence, shape)
    if scale.shape[1] > 1:  # The rows share no nodes, so each is worked as a draw is.
        alpha, scale = (each.reshape(-1, 1, shape[-1]) for each in (alpha, scale))
        presence = None if presence is None else presence.reshape(alpha.shape)
    if presence is not None:
        return np.reshape(list(map(mean_of_gammas, alpha, scale[:, 0], presence)), shape)
    pieces = blocks(len(alpha), len(density.STEPS) * max(alpha.shape[1:]))
    means = [density.mean_proportions(alpha[at], scale[at, 0]) for at in pieces]
    return np.concatenate(means).reshape(shape)


@rules.gamma_shapes.register
def _gamma_shapes(op: ScaledRV, *given: np.ndarray) -> np.ndarray:
    return given[-2]


@rules.draw_unseen.register
def _draw_unseen(
    op: ScaledRV, rng: np.random.Generator, rows: Observed, memberships: Any, *given: np.ndarray
) -> np.ndarray:
    *n, alpha, scale = given
    if n:
        return _latent_proportions(rng, rows.values, alpha, scale)
    alpha, scale = (np.broadcast_to(x, (len(x), *rows.values.shape)) for x in (alpha, scale))
    drawn = []
    for i, (values, limits) in enumerate(zip(rows.values, rows.limits, strict=True)):
        units = scale[:, i] * (values / scale[:, i]).sum(1, keepdims=True)
        drawn.append(units * draw_hidden(rng, alpha[:, i], values > 0, limits / units))
    return np.stack(drawn, 1)


def _latent_proportions(
    rng: np.random.Generator, counts: np.ndarray, alpha: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Given a row's latent total, its amounts are independent Gammas."""
    counted = counts.any(1)[:, None]
    drawn = []
    for at in blocks(len(alpha), counts.size * len(density.STEPS)):
        # A randomly shifted rule makes the pick among its nodes a continuous draw.
        steps = density.STEPS + rng.uniform(-0.5, 0.5, (len(alpha[at]), len(counts), 1))
        given = counts + ~counted, alpha[at], scale[at]
        nodes, terms = computed(density.log_integrand, *given, steps=steps)
        picked = np.argmax(terms + rng.gumbel(size=terms.shape), -1)[..., None]
        totals = np.exp(np.take_along_axis(nodes, picked, -1).clip(max=600)) * counted
        drawn.append(dirichlet_draws(rng, alpha[at] + counts, scale=1 / (1 / scale[at] + totals)))
    return np.concatenate(drawn)
