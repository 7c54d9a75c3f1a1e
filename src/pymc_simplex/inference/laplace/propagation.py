"""Expectation propagation (Minka, 2001) for each part's regression, given its spreads.

Each cell's likelihood is replaced by a normal factor, its site. A pass refits every site so that
the linear predictor has the mean and the variance that it would have with that cell's own
likelihood. That is far nearer the posterior than its mode and curvature are, where a part is mostly
zero.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from pymc_simplex.inference.laplace.mixed import Solution
from pymc_simplex.inference.laplace.regressions import Regressions

# All sites move at once, so a whole step would overshoot. Where many cells say the same, as zeros
# do, even the first of these would: a part's damping falls while its steps swing to and fro.
_DAMPING, _LEAST_DAMPING = 0.8, 0.05
_PRIOR_NODES = 21
_LEAST_PRIOR = 0.02  # Of its first precision, what a prior's site keeps in a heavy tail.
_TINY = 1e-12
_TOLERANCE = 0.01  # Of a pass's change, in posterior standard deviations.


@dataclass(frozen=True)
class Sites:
    """Precisions, and those times the means: of the cells, with the offsets in, and of the priors.

    ``log_sds``, (parts, spreads), are the logs of the spreads that they are for. ``damping`` is
    the share of a whole step that each part takes, and ``swing`` what its last one did.
    """

    weights: np.ndarray
    shifts: np.ndarray
    prior_weights: np.ndarray
    prior_shifts: np.ndarray
    offsets: np.ndarray
    log_sds: np.ndarray
    damping: np.ndarray
    swing: np.ndarray


@dataclass(frozen=True)
class Pass:
    """The ``solution`` that the ``sites`` give, and what the cells say of it.

    ``scores``, ``information`` and ``thirds`` are the first three derivatives of each cell's
    predictive log-density given the others, the second with its sign changed. ``cavity`` holds the
    mean and the variance of its linear predictor given the others.
    """

    sites: Sites
    solution: Solution
    cavity: tuple[np.ndarray, np.ndarray]
    scores: np.ndarray
    information: np.ndarray
    thirds: np.ndarray

    def change_from(self, earlier: "Pass", n_fixed: int) -> np.ndarray:
        """The largest in each part's fixed coefficients and their SDs, had the step been whole."""
        now, before = (dense_sds(each.solution)[:, :n_fixed] for each in (self, earlier))
        moves = (self.solution.dense - earlier.solution.dense)[:, :n_fixed]
        if not np.array_equal(self.sites.offsets, earlier.sites.offsets):
            moves = moves - np.median(moves, 0)  # The offsets take up what all parts share.
        return (np.hypot(moves, now - before) / now).max(1) / self.sites.damping[:, 0]


def dense_sds(solution: Solution) -> np.ndarray:
    return np.sqrt(np.diagonal(solution.dense_cov, axis1=1, axis2=2))


def first_sites(model: Regressions, log_sds: np.ndarray | None = None) -> Sites:
    """From the cells' rough guesses. Without ``log_sds``, the spreads are guessed too."""
    guesses = model.cells.guesses.T
    precisions = model.cells.precisions.T
    with np.errstate(divide="ignore"):
        noise = 1 / precisions
    weights = 1 / (noise + 1)
    offsets = np.zeros(model.design.n_rows) if model.offsets is None else model.offsets
    for _ in range(5):
        levels = _mean(guesses - offsets, weights, 1)[:, None]
        if model.offsets is None:
            offsets = _mean(guesses - levels, weights, 0) + levels.mean()
    if log_sds is None:
        squares = _mean(
            (guesses - offsets - _mean(guesses - offsets, weights, 1)[:, None]) ** 2, weights, 1
        )
        variances = (squares + squares.mean() / 4 + _TINY) / max(len(model.spread_names), 1)
        log_sds = np.log(variances)[:, None] / 2 + np.zeros(len(model.spread_names))
    weights = 1 / (noise + _residual_variances(model, log_sds))
    prior_weights = np.tile(model.prior_sds**-2, (model.n_parts, 1))
    priors = prior_weights, np.zeros(prior_weights.shape)
    steps = np.full((model.n_parts, 1), _DAMPING), np.zeros(weights.shape)
    return Sites(weights, weights * guesses, *priors, offsets, log_sds, *steps)


def _mean(values: np.ndarray, weights: np.ndarray, axis: int) -> np.ndarray:
    return (values * weights).sum(axis) / (weights.sum(axis) + _TINY)


def _residual_variances(model: Regressions, log_sds: np.ndarray) -> np.ndarray:
    return np.exp(2 * log_sds[:, -1:]) if model.residual else np.zeros((1, 1))


def evaluated(model: Regressions, sites: Sites) -> Pass:
    shifts = sites.shifts - sites.weights * sites.offsets
    prior = sites.prior_weights, sites.prior_shifts
    solution = model.design.solve(sites.weights, shifts, prior, np.exp(2 * sites.log_sds))
    kept = np.maximum(1 - sites.weights * solution.fitted_var, _TINY)
    mean = (solution.fitted - solution.fitted_var * shifts) / kept + sites.offsets
    variance = np.maximum(solution.fitted_var, 0) / kept
    noise = _residual_variances(model, sites.log_sds)
    _, scores, second, thirds = model.cells.likelihood(model.cells.data.T, mean, variance + noise)
    is_known = model.cells.precisions.T > 0
    found = (each * is_known for each in (scores, np.maximum(-second, 0), thirds))
    return Pass(sites, solution, (mean, variance), *found)


def refitted(model: Regressions, last: Pass) -> Sites:
    sites = last.sites
    mean, variance = last.cavity
    kept = np.maximum(1 - last.information * variance, _TINY)
    weights = last.information / kept
    shifts = (last.scores + last.information * mean) / kept
    fitted = last.solution.fitted + sites.offsets
    swing = shifts - sites.shifts - (weights - sites.weights) * fitted
    # A step that undoes the share r of the last would have been right at 1 / (1 + r) of its length.
    scale = last.solution.fitted_var
    undone = -(scale * swing * sites.swing).sum(1) / ((scale * sites.swing**2).sum(1) + _TINY)
    damping = (sites.damping / (1 + undone[:, None].clip(-0.05, 1))).clip(_LEAST_DAMPING, _DAMPING)
    found = replace(
        sites,
        weights=_damped(sites.weights, weights, damping),
        shifts=_damped(sites.shifts, shifts, damping),
        damping=damping,
        swing=swing,
    )
    return found if model.log_prior is None else _with_prior_refitted(model, found, last.solution)


def _damped(old: np.ndarray, new: np.ndarray, damping: np.ndarray) -> np.ndarray:
    return old + damping * (new - old)


def _with_prior_refitted(model: Regressions, sites: Sites, solution: Solution) -> Sites:
    assert model.log_prior is not None
    n_fixed = model.design.n_fixed
    mean = solution.dense[:, :n_fixed]
    sd = dense_sds(solution)[:, :n_fixed]
    nodes, node_weights = (each[:, None, None] for each in hermegauss(_PRIOR_NODES))
    points = mean + sd * nodes
    log_sites = points * (sites.prior_shifts - sites.prior_weights * points / 2)
    weights = special.softmax(np.log(node_weights) + model.log_prior(points, None) - log_sites, 0)
    tilted_mean = (weights * points).sum(0)
    tilted_var = np.maximum((weights * (points - tilted_mean) ** 2).sum(0), sd**2 / 100)
    others = sd**-2 - sites.prior_weights
    prior_weights = np.maximum(1 / tilted_var - others, _LEAST_PRIOR / model.prior_sds**2)
    shifts = tilted_mean * (prior_weights + others) - mean / sd**2 + sites.prior_shifts
    return replace(
        sites,
        prior_weights=_damped(sites.prior_weights, prior_weights, sites.damping),
        prior_shifts=_damped(sites.prior_shifts, shifts, sites.damping),
    )


def for_spreads(model: Regressions, last: Pass, sites: Sites, log_sds: np.ndarray) -> Sites:
    """The sites, moved to first order for other spreads.

    A zero bounds its amount's mean and not its median, so a wider spread needs a lower predictor.
    Left to the passes, that would lag behind the spreads and set them swinging.
    """
    design = model.design
    solution = last.solution
    before = np.exp(2 * sites.log_sds)
    rises = np.exp(2 * log_sds) - before
    widening = rises[:, -1:] if model.residual else np.zeros((1, 1))
    for k, term in enumerate(design.terms):
        unknown = design.of_term(k, dense_sds(solution) ** 2, solution.effect_var) / before[:, [k]]
        widening = widening + (rises[:, [k]] * unknown**2) @ term.matrix.power(2).T
    return replace(sites, log_sds=log_sds, shifts=sites.shifts + last.thirds * widening / 2)


def afresh(sites: Sites) -> Sites:
    """With no memory of earlier steps."""
    return replace(sites, damping=np.maximum(sites.damping, _DAMPING / 2), swing=0 * sites.swing)


def moved_offsets(model: Regressions, last: Pass) -> np.ndarray:
    """Newton's step, with the curvature of one mixed model that pools all the parts.

    A change in the offsets that the coefficients could take up meets only their priors, so steps of
    one row at a time would hardly move that way.
    """
    sites = last.sites
    solution = last.solution
    design = model.design
    if model.offsets is not None:
        return sites.offsets
    slopes = (sites.shifts - sites.weights * (solution.fitted + sites.offsets)).sum(0)
    step = slopes / (sites.weights.sum(0) + _TINY)
    for term, log_sds in zip(design.terms, sites.log_sds.T, strict=False):
        held = sites.weights @ term.matrix.power(2)
        free = held / (1 + held * np.exp(2 * log_sds)[:, None])
        variances = 1 / (free.sum(0) + _TINY) - 1 / (held.sum(0) + _TINY)
        step += term.matrix @ (variances * (slopes @ term.matrix))
    posterior_var = dense_sds(solution)[:, : design.n_fixed] ** 2
    resisted = (sites.prior_weights * (1 - sites.prior_weights * posterior_var)).sum(0)
    step += design.fixed @ (slopes @ design.fixed / (resisted + sites.prior_weights[0] / 100))
    return sites.offsets + _DAMPING * step


def is_settled(changes: np.ndarray) -> bool:
    return bool(changes.max() < _TOLERANCE)


def settled(model: Regressions, sites: Sites, most: int, moves_offsets: bool) -> Pass:
    """After so many passes, or once they change little."""
    last = evaluated(model, sites)
    for _ in range(most):
        sites = refitted(model, last)
        earlier = last
        if moves_offsets:
            sites = replace(sites, offsets=moved_offsets(model, last))
        last = evaluated(model, sites)
        if is_settled(last.change_from(earlier, model.design.n_fixed)):
            break
    return last


def leverages(model: Regressions, last: Pass) -> list[np.ndarray]:
    """For each spread, the share that each part has in what is known of the offsets."""
    found = [information for _, information in by_spread(model, last)]
    is_estimated = model.offsets is None
    return [is_estimated * each / (each.sum(0) + _TINY) for each in found]


def spread_scores(
    model: Regressions, last: Pass, shares: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The slope of each part's log marginal likelihood in the log of each spread, and Fisher's
    information. As in REML, a part loses its ``shares`` of the degrees of freedom to the
    offsets."""
    slopes, fisher = np.zeros((2, *last.sites.log_sds.shape))
    for k, (scores, information) in enumerate(by_spread(model, last)):
        variances = np.exp(2 * last.sites.log_sds[:, k])
        left = information * (1 - shares[k])
        slopes[:, k] = variances * (scores**2 - left).sum(1)
        fisher[:, k] = 2 * variances**2 * (left**2).sum(1)
    return slopes, fisher


def offset_losses(model: Regressions, last: Pass) -> tuple[np.ndarray, np.ndarray]:
    """For each part and spread: the degrees of freedom that the offsets take, and the share that
    this spread has in the variance of what it governs."""
    degrees, shares = np.zeros((2, *last.sites.log_sds.shape))
    pairs = zip(leverages(model, last), by_spread(model, last), strict=True)
    for k, (leverage, (_, information)) in enumerate(pairs):
        own = (information * np.exp(2 * last.sites.log_sds[:, k, None])).clip(0, 1 - 1e-9)
        slopes = (leverage * own).sum(1)
        shares[:, k] = (leverage * own**2).sum(1) / (slopes + _TINY)
        degrees[:, k] = slopes / (shares[:, k] + _TINY)
    return degrees, shares


def by_spread(model: Regressions, last: Pass) -> list[tuple[np.ndarray, np.ndarray]]:
    """The scores and the information of the normal variables that each spread governs."""
    solution = last.solution
    design = model.design
    found = []
    for k in range(len(design.terms)):
        precision = np.exp(-2 * last.sites.log_sds[:, k, None])
        effects = design.of_term(k, solution.dense, solution.effects)
        variances = design.of_term(k, dense_sds(solution) ** 2, solution.effect_var)
        found.append((effects * precision, (precision * (1 - precision * variances)).clip(0)))
    return [*found, (last.scores, last.information)] if model.residual else found
