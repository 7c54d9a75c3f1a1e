"""Importance sampling of single parts, which corrects the approximation and checks it.

A part is taken with the offsets and the other parts' spreads as they are. The effects of each level
of the largest factor are integrated out by quadrature, and all else is sampled.
"""

from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import sparse, special, stats

from pymc_simplex._common.blocks import blocks
from pymc_simplex.inference.laplace.nested import Conditional, Nested, Sample

ENOUGH_ESS = 80
_DEGREES = 4  # Of the proposal's Student's t.
_LEAST_DRAWS, _MOST_DRAWS = 400, 1500
_NANOSECONDS_A_PART = 3e7
_ATTEMPTS = 3


def _nodes_a_side(nested: Nested) -> int:
    """Residual noise smooths a cell's likelihood, so that fewer are needed."""
    n_effects = len(nested.model.design.eliminated)
    if n_effects == 1:
        return 5 if nested.model.residual else 13
    return 5 if n_effects == 2 and not nested.model.residual else 3


def _cost(nested: Nested) -> float:
    """The nanoseconds that a part's draw takes."""
    design = nested.model.design
    n_nodes = _nodes_a_side(nested) ** len(design.eliminated)
    return design.n_rows * n_nodes * nested.model.cells.nanoseconds


def _count(nested: Nested) -> int:
    return int(np.clip(_NANOSECONDS_A_PART // _cost(nested), _LEAST_DRAWS, _MOST_DRAWS))


def nanoseconds_a_part(nested: Nested) -> float:
    return _count(nested) * _cost(nested)


def log_sds_at(nested: Nested, part: int, normals: np.ndarray) -> np.ndarray:
    """The logs of a part's spreads, from standard numbers."""
    mean, cov = nested.spreads
    return mean[part] + normals @ np.linalg.cholesky(cov[part]).T


def of_part(nested: Nested, part: int, log_sds: np.ndarray, normals: np.ndarray) -> Conditional:
    return nested.conditional(log_sds[:, None], normals[:, None], slice(part, part + 1))


def sampled(nested: Nested, part: int, rng: np.random.Generator, refinement: int = 1) -> Sample:
    """The spreads and the fixed coefficients are proposed from a Student's t. While that gives too
    few effective draws, it moves to the weighted draws' mean and covariance."""
    size = len(nested.pools) + nested.model.design.n_fixed
    mean = np.zeros(size)
    shape = np.eye(size)
    samples = []
    for attempt in range(1, _ATTEMPTS + 1):
        proposal = stats.multivariate_t(mean, shape, df=_DEGREES, seed=rng)
        half = proposal.rvs(refinement * attempt * _count(nested) // 2).reshape(-1, size)
        points = np.concatenate([half, 2 * mean - half])
        sample = _weighted(nested, part, points, proposal.logpdf(points), rng)
        samples.append(sample)
        if sample.ess > refinement * ENOUGH_ESS:
            break
        mean = sample.weights @ points
        trust = sample.ess / (sample.ess + size)
        shape = trust * np.cov(points.T, aweights=sample.weights, ddof=0) + (1 - trust) * shape
    return max(samples, key=lambda each: each.ess)


def _weighted(
    nested: Nested,
    part: int,
    points: np.ndarray,
    log_proposal: np.ndarray,
    rng: np.random.Generator,
) -> Sample:
    design = nested.model.design
    of_spreads, fixed = np.hsplit(points, [len(nested.pools)])
    rest = rng.standard_normal((len(points), design.n_dense - design.n_fixed))
    normals = np.hstack([fixed, rest])
    log_sds = log_sds_at(nested, part, of_spreads)
    log_weights = (rest**2).sum(1) / 2 - log_proposal
    for at in blocks(len(normals), design.n_rows, 100_000):
        given = of_part(nested, part, log_sds[at], normals[at])
        log_weights[at] += _log_posterior(nested, part, log_sds[at], given)
    weights = special.softmax(np.nan_to_num(log_weights, nan=-np.inf))
    weights = np.minimum(weights, len(weights) ** -0.5)  # Ionides's (2008) truncation.
    return Sample(log_sds, normals, weights / weights.sum())


def _log_posterior(
    nested: Nested, part: int, log_sds: np.ndarray, given: Conditional
) -> np.ndarray:
    """Of the standard numbers behind the draws, up to a constant."""
    model = nested.model
    dense = given.dense[:, 0]
    fixed = dense[:, : model.design.n_fixed]
    total = given.log_scales[:, 0].sum(1) + nested.log_prior_of_spreads(part, log_sds)
    total += nested.log_offset_volume(part, log_sds)
    if model.log_prior is None:
        total -= ((fixed / model.prior_sds) ** 2).sum(1) / 2
    else:
        total += model.log_prior(fixed, part).sum(1)
    for k, place in model.design.places.items():
        total += _log_normal(dense[:, place], log_sds[:, k, None]).sum(1)
    return total + _log_likelihood(nested, part, log_sds, given)


def _log_normal(values: np.ndarray, log_sds: np.ndarray) -> np.ndarray:
    return -log_sds - (values * np.exp(-log_sds)) ** 2 / 2


def _log_likelihood(
    nested: Nested, part: int, log_sds: np.ndarray, given: Conditional
) -> np.ndarray:
    model = nested.model
    design = nested.model.design
    known = np.flatnonzero(model.cells.precisions[:, part] > 0)
    means = (given.dense[:, 0] @ design.dense.T + nested.centre.sites.offsets)[:, known]
    variances = np.exp(2 * log_sds[:, -1:]) if model.residual else np.zeros((1, 1))
    data = model.cells.data[known, part]
    if not design.eliminated:
        return model.cells.likelihood(data, means, variances)[0].sum(1)
    codes = design.codes[known]
    multipliers = design.multipliers[known]
    terms = []
    levels = design.levels[known]
    own_sds = log_sds[:, None, design.eliminated]
    precisions, responses = _sites_for(nested, part, known, variances)
    centres, roots = _effects_given(levels, multipliers, precisions, responses - means, own_sds)
    rule = list(zip(*hermegauss(_nodes_a_side(nested)), strict=True))
    for points in product(rule, repeat=len(design.eliminated)):
        node, weights = np.transpose(points)
        effects = centres + (roots * node).sum(-1)
        own = means + (effects[:, codes] * multipliers).sum(-1)
        term = model.cells.likelihood(data, own, variances)[0] @ levels
        terms.append(
            term + _log_normal(effects, own_sds).sum(-1) + np.log(weights).sum() + node @ node / 2
        )
    log_volumes = np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(-1)
    return (special.logsumexp(terms, 0) + log_volumes).sum(1)


def _sites_for(
    nested: Nested, part: int, rows: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cells' precisions under each draw of the residual variance, and their responses."""
    sites = nested.centre.sites
    weights = np.maximum(sites.weights[part, rows], 1e-12)
    at_centre = np.exp(2 * sites.log_sds[part, -1]) if nested.model.residual else 0.0
    noise = (1 / weights - at_centre).clip(0) + variances
    return 1 / noise, sites.shifts[part, rows] / weights


def _effects_given(
    levels: sparse.csr_array,
    multipliers: np.ndarray,
    precisions: np.ndarray,
    residuals: np.ndarray,
    log_sds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Where the quadrature lies: each level's mean effects and their Cholesky factor, by draw."""
    columns = multipliers.T
    potentials = np.stack([(precisions * residuals * each) @ levels for each in columns], -1)
    gram = np.array([[(precisions * a * b) @ levels for a in columns] for b in columns])
    precision = gram.transpose(2, 3, 0, 1) + np.eye(len(columns)) * np.exp(-2 * log_sds)[..., None]
    if len(columns) == 1:
        return potentials / precision[..., 0], precision**-0.5
    cov = np.linalg.inv(precision)
    return np.einsum("sgab,sgb->sga", cov, potentials), np.linalg.cholesky(cov)
