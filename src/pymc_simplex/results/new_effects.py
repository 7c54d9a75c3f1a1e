"""Rows of groups, times or places that were not fitted, whose effects must be integrated out.

Effects drawn from their prior seldom suit a row that is measured precisely, or that has many parts.
So most are drawn from a normal approximation of each row's own posterior, and all are weighted.
Effects are in units of their spread, where the prior is standard normal.
"""

import math
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import linalg, special

from pymc_simplex._common.wording import rows_named
from pymc_simplex.backend.evaluation import density_of, reached_from, unpack
from pymc_simplex.distributions import rules
from pymc_simplex.inference.lbfgs import lbfgs
from pymc_simplex.modelling.draws import n_draws
from pymc_simplex.modelling.evaluation import Evaluator
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.terms.random_effects import RandomEffect
from pymc_simplex.tables.table import Table

_PRIOR_SHARE = 0.1  # Of the proposals. It bounds the weights, whatever the approximation misses.
_MAX_APPROXIMATED = 200  # With more effects in a row, their curvature would take too long.
_WIDENING = 1.2
_MAX_ERROR = 0.2  # Of a row's log predictive density.
_STEP = 1e-4
_MAX_STEPS = 12
_SETTLED = 0.3  # A last step, in standard deviations.


@dataclass(frozen=True)
class _Effects:
    """A row's effects in one term. ``basis``, (free, *shape), spans those that are allowed."""

    term: RandomEffect
    basis: np.ndarray

    @classmethod
    def of(cls, model: Evaluator, term: RandomEffect) -> "_Effects":
        shape = model.record.declared[term.offset].shape[1:]
        basis = linalg.helmert(shape[0]) if term.sums_to_zero else np.eye(math.prod(shape))
        return cls(term, basis.reshape(-1, *shape))

    @property
    def spread_name(self) -> str:
        """Among the draws: the spread of each row's effects, (draws, rows, free)."""
        return f"{self.term.index_name}_spread"

    def prior(self, model: Evaluator, draws: Values) -> Values:
        """The mean and the spread of each row's effects."""
        unseen = model.unseen[self.term]
        sd = draws[self.term.sd]
        spreads = unseen.spreads(draws)[..., None] * sd.reshape(len(sd), 1, -1)
        return {
            self.term.index_name: unseen.means(draws),
            self.spread_name: spreads + np.zeros(len(self.basis)),
        }


def with_likely_effects(
    model: Evaluator, draws: Values, rng: np.random.Generator
) -> tuple[Values, np.ndarray]:
    """The draws with effects for each row by itself, and the logs of terms, (draws, rows), whose
    mean is the row's predictive density."""
    draws = model.with_unseen(draws, rng)
    effects = [_Effects.of(model, term) for term in model.unseen]
    for each in effects:
        draws |= each.prior(model, draws)
    sizes = [len(each.basis) for each in effects]
    standard = rng.normal(size=(n_draws(draws), model.rows.count, sum(sizes)))
    log_weights = np.zeros(standard.shape[:2])
    if sum(sizes) <= _MAX_APPROXIMATED and not model.has_rule(rules.pointwise):
        standard, log_weights = _proposed(rng, standard, *_approximation(model, draws, effects))
    for each, own in zip(effects, np.split(standard, np.cumsum(sizes)[:-1], -1), strict=True):
        moves = np.tensordot(own * draws.pop(each.spread_name), each.basis, 1)
        draws[each.term.index_name] = draws[each.term.index_name] + moves
    log_terms = model.pointwise(draws) + log_weights
    return draws, log_terms


class _RowPosteriors:
    """The log-posterior of every row's standardised effects, (effects, rows), given one draw."""

    def __init__(self, model: Evaluator, draws: Values, effects: list[_Effects]) -> None:
        count = model.rows.count
        terms = model.row_terms(draws)
        self.shape = sum(len(each.basis) for each in effects), count
        needed = reached_from([terms], model.givens)
        names = [name for name, each in model.inputs.items() if each in needed]
        names = list(dict.fromkeys([*names, *(each.spread_name for each in effects)]))
        self.draws = np.hstack([draws[name].reshape(len(draws[name]), -1) for name in names])
        size = math.prod(self.shape)
        point = pt.tensor("point", shape=(size + self.draws.shape[1],))
        given = unpack(disconnected_grad(point[size:]), {k: draws[k].shape[1:] for k in names})
        givens = model.givens | {model.inputs[k]: given[k] for k in names if k in model.inputs}
        shapes = {each.term.index_name: (len(each.basis), count) for each in effects}
        for each, (name, standard) in zip(effects, unpack(point, shapes).items(), strict=True):
            moves = pt.dot(standard.T * given[each.spread_name], each.basis)
            givens[model.inputs[name]] = given[name] + moves
        self._density = density_of(point, terms.sum() - pt.sqr(point[:size]).sum() / 2, givens)

    def mode(self, draw: np.ndarray) -> np.ndarray:
        size = math.prod(self.shape)
        return lbfgs(self._density, np.append(np.zeros(size), draw))[1][:size].reshape(self.shape)

    def gradient(self, effects: np.ndarray, draw: np.ndarray) -> np.ndarray:
        found = self._density.value_and_gradient(np.append(effects, draw))[1]
        return np.nan_to_num(found[: effects.size].reshape(self.shape), posinf=0, neginf=0)

    def curvatures(self, effects: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """The rows are independent, so one difference of gradients serves them all."""
        slopes = []
        for move in _STEP * np.eye(len(effects))[..., None]:
            fall = self.gradient(effects - move, draw) - self.gradient(effects + move, draw)
            slopes.append(fall.T / (2 * _STEP))
        curvatures = np.stack(slopes, 1)
        return (curvatures + curvatures.mT) / 2


def _approximation(
    model: Evaluator, draws: Values, effects: list[_Effects]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's principal axes, and along them its mode and its precisions under each draw.

    The curvature is taken once, at the posterior mean. From there Newton's steps follow the mode.
    """
    posteriors = _RowPosteriors(model, draws, effects)
    mode = posteriors.mode(posteriors.draws.mean(0))
    values, axes = np.linalg.eigh(posteriors.curvatures(mode, posteriors.draws.mean(0)))
    # The data fix an effect itself, so its standardised value follows the draw's spread.
    sds = np.concatenate([draws[each.spread_name] for each in effects], -1) + 1e-300
    scales = sds.mean(0) / sds
    # On the axes where the data say nothing, the proposal stays the prior.
    information = (values - 1).clip(0) * np.exp(-2 * np.log(scales).mean(-1, keepdims=True))
    centres = np.einsum("rij,ir,dri->drj", axes, mode, scales)
    for centre, draw, own in zip(centres, posteriors.draws, information, strict=True):
        reach = np.ones(centre.shape)
        step = np.zeros(centre.shape)
        for _ in range(_MAX_STEPS):
            slope = posteriors.gradient(np.einsum("rij,rj->ir", axes, centre), draw)
            wanted = np.einsum("rij,ir->rj", axes, slope) / (1 + own)
            # Far from the mode the curvature is another, and a full step may overshoot for ever.
            reach = np.where(wanted * step < 0, abs(step) / 2, np.minimum(1.2 * reach, 1))
            step = wanted.clip(-reach, reach)
            centre += step
            if (wanted**2 * (1 + own)).max() < _SETTLED**2:
                break
    return axes, centres, 1 + information / _WIDENING**2


def _proposed(
    rng: np.random.Generator,
    normals: np.ndarray,
    axes: np.ndarray,
    centres: np.ndarray,
    precisions: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Draws from a mixture of the prior and the approximation, and their log importance weights."""
    from_prior = rng.random((*normals.shape[:2], 1)) < _PRIOR_SHARE
    drawn = np.where(from_prior, normals, centres + normals / np.sqrt(precisions))
    log_ratios = (np.log(precisions) - precisions * (drawn - centres) ** 2 + drawn**2).sum(-1) / 2
    log_weights = -np.logaddexp(np.log(_PRIOR_SHARE), np.log1p(-_PRIOR_SHARE) + log_ratios)
    return np.einsum("rij,drj->dri", axes, drawn), log_weights


def noise_caveat(table: Table, log_terms: np.ndarray) -> str:
    """What to say of the rows whose terms are too uneven to average, if any are."""
    weights = special.softmax(np.nan_to_num(log_terms), 0)
    errors = np.sqrt(((weights**2).sum(0) - 1 / len(weights)).clip(0))
    if not (noisy := errors > _MAX_ERROR).any():
        return ""
    return (
        f"For {rows_named(table.rows, noisy)}, few of the simulated effects suit the row, so its "
        f"result has a Monte Carlo error of {errors.max():.1f} or more on the log scale, and a "
        "density is likely too low. Fit with more draws, or pool parts."
    )
