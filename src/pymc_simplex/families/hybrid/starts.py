"""The scales of the natural parameters for a table, and a point near the posterior's mode.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
"""

import numpy as np

from pymc_simplex.distributions.gammas import dirichlet_draws
from pymc_simplex.families.hybrid.numerics.density import Density, entries
from pymc_simplex.families.hybrid.numerics.likelihood import row_statistics
from pymc_simplex.families.hybrid.numerics.rule import Cover, solve_scaled
from pymc_simplex.tables.table import Table

ALPHA_SHAPE, ALPHA_RATE = 2.0, 0.5
"""The shape and the rate of the default Gamma prior on beta + 1."""

WEAK_SHARE = 0.25
"""The weak priors' widths over the defaults'. A diagonal entry of zero is then one width away."""

_PRIOR_WIDTH = 2.0  # The priors of A's entries are this wide, in units of the data's precision.
# While a start is sought, a log-normal of this width stands in for that Gamma.
_LOG_ALPHA_WIDTH = 1.2
_LATENT_ROWS = 2000  # This many latent proportions give steady moments for a table of counts.
_PSEUDOCOUNT = 0.3  # This is added to each count, so that a zero has a latent proportion too.
_MAX_STEPS = 30
_NOISE = 0.01  # The small rule that these steps use has about this error in log c.


def typical_rows(table: Table) -> np.ndarray:
    """Proportions, or for counts a few plausible latent proportions of each row."""
    if table.kind != "counts":
        return table.values
    counts = table.values[table.values.any(1)]
    repeated = np.repeat(counts, 1 + _LATENT_ROWS // len(counts), axis=0)
    return dirichlet_draws(np.random.default_rng(0), repeated + _PSEUDOCOUNT)


def regressed(table: Table, covariates: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """Of all parts but the last, by least squares: the mean at average covariates, the residuals'
    covariance, which is never singular, and the slopes."""
    v = typical_rows(table)[:, :-1]
    known = np.zeros((table.n_rows, 0)) if covariates is None else covariates
    known = known[table.informative].repeat(len(v) // table.informative.sum(), axis=0)
    design = np.column_stack([np.ones(len(v)), known])
    coef = np.linalg.lstsq(design, v)[0] if known.size else v.mean(0)[None]
    covariance = np.atleast_2d(np.cov((v - design @ coef).T, ddof=0))
    shrinkage = 1e-8 if table.n_rows > 2 * table.n_parts + known.shape[1] else 0.1
    return coef[0], covariance + np.diag(shrinkage * v.var(0) + 1e-24), coef[1:]


def moments_of(table: Table, covariates: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
    return regressed(table, covariates)[:2]


def greatest_precision(
    table: Table, fixed: np.ndarray, covariates: np.ndarray | None = None
) -> np.ndarray:
    """Roughly, the most that ``-2 A`` can be: a fixed beta bends the log-density too, and A must
    be free to undo that."""
    covariance = moments_of(table, covariates)[1]
    beta = np.nan_to_num(fixed[-table.n_parts :])
    bends = np.abs(beta) / (typical_rows(table) ** 2).mean(0)
    return solve_scaled(covariance, np.eye(len(covariance))) + np.diag(bends[:-1]) + bends[-1]


def default_widths(
    table: Table, fixed: np.ndarray, covariates: np.ndarray | None = None
) -> np.ndarray:
    """The default priors' standard deviations, in the order of the natural parameters."""
    mean, covariance = moments_of(table, covariates)
    root = np.sqrt(greatest_precision(table, fixed, covariates).diagonal())
    of_A = _PRIOR_WIDTH * np.outer(root, root)
    of_b = 2 * of_A @ np.sqrt(mean**2 + covariance.diagonal())
    return np.concatenate([of_A[entries(len(mean))], of_b, [_LOG_ALPHA_WIDTH] * table.n_parts])


def default_normal_prior(
    table: Table, fixed: np.ndarray, covariates: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The default priors of the free parameters as normals, with log(beta + 1) in place of beta."""
    free = np.flatnonzero(np.isnan(fixed))
    centres = np.where(free >= len(fixed) - table.n_parts, np.log(ALPHA_SHAPE / ALPHA_RATE), 0.0)
    return centres, default_widths(table, fixed, covariates)[free]


def near_mode(
    table: Table, fixed: np.ndarray, prior: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Natural parameters near the posterior's mode, and the free ones' curvature there.

    ``fixed`` has NaN for each parameter that is free.
    """
    free, start = np.flatnonzero(np.isnan(fixed)), like_normal(table, fixed)
    means = row_statistics(Table.of("proportions", typical_rows(table))).mean(1)
    return _newton_steps(means, table.n_rows, table.n_parts, start, free, prior)


def like_normal(
    table: Table, fixed: np.ndarray, covariates: np.ndarray | None = None
) -> np.ndarray:
    """The natural parameters of a density near the normal that has the table's moments."""
    free, start, size = np.flatnonzero(np.isnan(fixed)), np.nan_to_num(fixed), table.n_parts - 1
    mean, _ = moments = moments_of(table, covariates)
    centred = bool(np.isnan(fixed[-2 * size - 1 : -size - 1]).any())
    diagonal = not np.isnan(fixed[size : -2 * size - 1]).any()
    # A normal density, with a slope that cancels the powers'.
    normal, beta = _squared_distance(moments, centred, diagonal) / -2, start[-table.n_parts :]
    normal[-size:] -= beta[:-1] / np.maximum(mean, 1e-9) - beta[-1] / max(1 - mean.sum(), 1e-9)
    start[free] = np.append(normal, beta)[free]
    return start


def information_at(natural: np.ndarray, n_parts: int) -> tuple[float, np.ndarray, np.ndarray]:
    """log c with its gradient and Hessian, roughly."""
    return Cover.of(Density.of(natural, n_parts), 2048).points(1).information(natural)


def _newton_steps(
    table_means: np.ndarray,
    n_rows: int,
    n_parts: int,
    start: np.ndarray,
    free: np.ndarray,
    prior: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Damped Newton steps on the natural parameters: where they end, and the curvature there.

    ``prior`` holds the means and widths of normal priors on the free ones, with log(beta + 1) in
    place of beta.
    """
    is_power = free >= len(start) - n_parts

    def expand(natural: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        alpha = np.where(is_power, natural[free] + 1, 1)
        z = (np.where(is_power, np.log(alpha), natural[free]) - prior[0]) / prior[1]
        log_c, mean, covariance = information_at(natural, n_parts)
        slope = n_rows * (table_means - mean)[free] - z / (prior[1] * alpha)
        curvature = n_rows * covariance[np.ix_(free, free)] + np.diag((prior[1] * alpha) ** -2.0)
        return n_rows * (natural @ table_means - log_c) - z @ z / 2, slope, curvature

    natural, (logp, slope, curvature) = start, expand(start)
    length = 1.0
    for _ in range(_MAX_STEPS):
        step = solve_scaled(curvature, slope)
        gain = slope @ step
        if gain * length < _NOISE * n_rows / 10:
            break
        fall = np.max(-step[is_power] / (natural[free][is_power] + 1), initial=0)
        length = min(length, 0.7 / max(fall, 0.7))
        trial = natural.copy()
        trial[free] += length * step
        found = expand(trial)
        # A gain that is smaller than the rule's error may show as a loss.
        allowed_loss = _NOISE * n_rows if gain < _NOISE * n_rows else 0.0
        if found[0] > logp - allowed_loss:
            natural, (logp, slope, curvature), length = trial, found, min(1.0, 3 * length)
        else:
            length /= 3
    return natural, curvature


def _squared_distance(moments: tuple[np.ndarray, ...], centred: bool, diagonal: bool) -> np.ndarray:
    """A and b of the squared distance from the data, given their mean and covariance."""
    mean, covariance = moments
    second = covariance if centred else covariance + np.outer(mean, mean)
    form = np.diag(1 / second.diagonal()) if diagonal else solve_scaled(second, np.eye(len(mean)))
    linear = -2 * form @ mean if centred else np.zeros(len(mean))
    return np.concatenate([form[entries(len(mean))], linear])
