"""The distribution function of a bicompositional Dirichlet with two parts."""

import numpy as np
from scipy import special

from pymc_simplex.families.bicompositional.numerics.moments import log_normaliser, mean_statistics

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# The grid takes these numbers of panels in turn, until two results agree.
_PANELS = (8, 12, 18, 28, 44, 70, 110)
_TOLERANCE = 1e-8


def two_part_cdf(
    alpha: np.ndarray, beta: np.ndarray, gamma: np.ndarray, x: float, y: float
) -> float:
    """P(x_1 <= x, y_1 <= y), by Gauss-Legendre panels over the two logits.

    The panels are refined until the density, with its known normaliser, integrates to one.
    """
    if x <= 0 or y <= 0:
        return 0.0
    limits = special.logit(np.minimum([x, y], 1))
    nudges = 1e-4 * np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    shapes = np.concatenate([alpha, beta]) * (1 + nudges)
    means = mean_statistics(shapes[:, :2], shapes[:, 2:], np.full(5, gamma))
    logits = means[:, [0, 2]] - means[:, [1, 3]]
    slopes = (logits[1:] - logits[0]) / (1e-4 * shapes[0, [0, 2, 1, 3], None])
    spreads = np.sqrt(np.diag(slopes[:2] - slopes[2:]))
    constant = log_normaliser(alpha, beta, gamma)
    for panels in _PANELS:
        grid = np.sinh(np.linspace(-4, 4, panels + 1))
        # Away from the bulk, the density bends where a logit, or the sum of the two, is near zero.
        bends = np.sinh(np.linspace(-1, 1, panels // 2 + 1) * np.arcsinh(10 * spreads.max()))
        bulk = logits[0, :, None] + spreads[:, None] * grid
        u, u_weights = _rule(bulk[0], np.concatenate([bends, [limits[0], -limits[1]]]))
        fixed = np.broadcast_to(np.append(bends, limits[1]), (len(u), len(bends) + 1))
        v, v_weights = _rule(bulk[1], np.column_stack([fixed, bends - u[:, None]]))
        u = u[:, None]
        log_x, log_y = special.log_expit(u), special.log_expit(v)
        log_inner = log_x + log_y + np.logaddexp(0, -u - v)
        log_terms = alpha.sum() * log_x - alpha[1] * u + beta.sum() * log_y - beta[1] * v
        mass = np.exp(log_terms + gamma * log_inner - constant) * u_weights[:, None] * v_weights
        if abs(mass.sum() - 1) < _TOLERANCE:
            return float(mass[(u < limits[0]) & (v < limits[1])].sum() / mass.sum())
    raise ValueError(
        "The distribution function cannot be computed accurately at these parameters. "
        "Estimate it from draws."
    )


def _rule(bulk: np.ndarray, extra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, on the last axis, of panels with both sets of edges."""
    ends = np.broadcast_to(bulk, (*extra.shape[:-1], len(bulk)))
    edges = np.sort(np.concatenate([ends, extra.clip(bulk[0], bulk[-1])], -1))
    half, shape = np.diff(edges)[..., None] / 2, (*extra.shape[:-1], -1)
    nodes = edges[..., :-1, None] + half * (1 + _NODES)
    return nodes.reshape(shape), (half * _WEIGHTS).reshape(shape)
