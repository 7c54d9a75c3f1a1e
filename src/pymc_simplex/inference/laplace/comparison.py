"""One part's approximation beside its importance sample."""

from dataclasses import dataclass

import numpy as np

from pymc_simplex.inference.laplace.importance import of_part
from pymc_simplex.inference.laplace.nested import Nested, Sample

MAX_SHIFT = 0.3  # Of a posterior mean, in standard deviations.
MAX_RATIO = 1.3  # Between standard deviations.
MIN_ESS = 25
_NOISE = 3.0  # So many Monte Carlo errors are allowed besides.
_OWN_DRAWS = 8000
_TINY = 1e-300


@dataclass(frozen=True)
class Moments:
    """Of weighted draws, with the Monte Carlo errors of the means and of the logs of the SDs."""

    means: np.ndarray
    sds: np.ndarray
    mean_errors: np.ndarray
    log_sd_errors: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray, weights: np.ndarray) -> "Moments":
        means = weights @ draws
        squares = (draws - means) ** 2
        variances = weights @ squares + _TINY
        log_sd_errors = np.sqrt(weights**2 @ (squares / variances - 1) ** 2) / 2
        return cls(means, np.sqrt(variances), np.sqrt(weights**2 @ squares), log_sd_errors)


@dataclass(frozen=True)
class Comparison:
    """For a part's fixed coefficients and its spreads: the error in their means, in
    standard deviations, and the log of their standard deviations over the right ones.

    ``excess`` is how far the worst lies beyond its limit, in Monte Carlo errors.
    """

    part: int
    shifts: np.ndarray
    log_ratios: np.ndarray
    excess: float
    ess: float

    @property
    def differs(self) -> bool:
        return self.excess > _NOISE

    @property
    def is_near_a_limit(self) -> bool:
        return self.excess > 0


def compared(nested: Nested, part: int, exact: Sample, rng: np.random.Generator) -> Comparison:
    drawn = nested.samples.get(part) or _approximate(nested, part, rng)
    own = _moments(nested, part, drawn)
    right = _moments(nested, part, exact)
    shifts = (own.means - right.means) / right.sds
    log_ratios = np.log(own.sds / right.sds)
    shift_errors = np.hypot(own.mean_errors, right.mean_errors) / right.sds
    ratio_errors = np.hypot(own.log_sd_errors, right.log_sd_errors)
    beyond = np.append(
        (abs(shifts) - MAX_SHIFT) / (shift_errors + _TINY),
        (abs(log_ratios) - np.log(MAX_RATIO)) / (ratio_errors + _TINY),
    )
    ess = min(exact.ess, drawn.ess)
    return Comparison(part, shifts, log_ratios, beyond.max() if ess >= MIN_ESS else np.inf, ess)


def _approximate(nested: Nested, part: int, rng: np.random.Generator) -> Sample:
    alone = slice(part, part + 1)
    pooled = [rng.choice(each.nodes, _OWN_DRAWS) for each in nested.posteriors]
    log_sds = nested.draw_log_sds(rng, pooled, _OWN_DRAWS, alone)[:, 0]
    normals = nested.draw_normals(rng, _OWN_DRAWS, alone)[:, 0]
    return Sample(log_sds, normals, np.full(_OWN_DRAWS, 1 / _OWN_DRAWS))


def _moments(nested: Nested, part: int, sample: Sample) -> Moments:
    dense = of_part(nested, part, sample.log_sds, sample.normals).dense[:, 0]
    fixed = dense[:, : nested.model.design.n_fixed]
    return Moments.of(np.hstack([fixed, np.exp(sample.log_sds)]), sample.weights)
