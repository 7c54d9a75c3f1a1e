"""What the verdict says of a Laplace approximation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_simplex.data.wording import counted
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.inference.laplace import propagation
from pymc_simplex.inference.laplace.importance import log_sds_at, of_part, sampled
from pymc_simplex.inference.laplace.nested import MAX_PASSES, Nested

TOPIC = "laplace"
MAX_SHIFT = 0.3  # Of a posterior mean, in standard deviations.
MAX_RATIO = 1.3  # Between standard deviations.
_QUANTILES = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0)  # Of the parts that are checked, from the sparsest.
_OWN_DRAWS = 4000
_NOISE = 3.0  # So many Monte Carlo errors are allowed besides.
_MIN_ESS = 25
_LEAST_PARTS = 3
_MAX_LEVERAGE = 0.6
_MAX_EMPTY = 0.01
_NUTS = 'Fit again with method="nuts".'
_POOL = f"{_NUTS} If that is too slow, pool the rare parts with min_prevalence=0.1."


@dataclass(frozen=True)
class Comparison:
    """For one part's fixed coefficients: the approximation's error in their means, in standard
    deviations; the log of its spreads over the right ones; and the effective draws."""

    part: int
    shifts: np.ndarray
    log_ratios: np.ndarray
    ess: float


def findings_of(nested: Nested, parts: Sequence[str], rng: np.random.Generator) -> list[Finding]:
    model = nested.model
    what = "amounts" if model.residual else "presence"
    found = [_of_comparisons(compared(nested, rng), parts, what)]
    if not nested.has_settled:
        message = f"The Laplace approximation of the {what} did not settle in {MAX_PASSES} passes."
        found.append(Finding(TOPIC, message, _POOL))
    if model.residual and model.offsets is None and model.n_parts < _LEAST_PARTS:
        message = (
            "The Laplace approximation takes the rows' offsets as known, and with under "
            f"{_LEAST_PARTS} parts that makes each part's spread look better known than it is."
        )
        found.append(Finding(TOPIC, message, _NUTS))
    elif model.residual:
        shares = propagation.leverages(model, nested.centre)[-1].mean(1)
        if shares.max() > _MAX_LEVERAGE:
            message = (
                "The Laplace approximation takes the rows' offsets as known, and "
                f"{shares.max():.0%} of what is known of them comes from "
                f"{parts[int(shares.argmax())]!r} alone (limit {_MAX_LEVERAGE:.0%})."
            )
            found.append(Finding(TOPIC, message, _NUTS))
    else:
        empty = np.exp(special.log_expit(-nested.centre.solution.fitted).sum(0)).mean()
        if empty > _MAX_EMPTY:
            message = (
                "The Laplace approximation ignores that a row must hold some part, and "
                f"{empty:.0%} of the rows would hold none (limit {_MAX_EMPTY:.0%})."
            )
            found.append(Finding(TOPIC, message, _NUTS))
    return found


def compared(nested: Nested, rng: np.random.Generator) -> list[Comparison]:
    occurrences = (nested.model.cells.data > 0).sum(0)
    ranked = np.argsort(occurrences, kind="stable")
    ranked = ranked[occurrences[ranked] > 0]
    chosen = np.unique(np.round(np.multiply(_QUANTILES, len(ranked) - 1)).astype(int))
    return [_of_part(nested, int(ranked[at]), rng) for at in chosen]


def _of_part(nested: Nested, part: int, rng: np.random.Generator) -> Comparison:
    found = sampled(nested, part, rng)
    exact = _fixed(nested, part, found.log_sds, found.normals)
    if part in nested.samples:
        own = _fixed(nested, part, *nested.samples[part].resampled(rng, _OWN_DRAWS))
    else:
        log_sds = log_sds_at(nested, part, rng.standard_normal((_OWN_DRAWS, len(nested.pools))))
        normals = nested.draw_normals(rng, _OWN_DRAWS, slice(part, part + 1))[:, 0]
        own = _fixed(nested, part, log_sds, normals)
    moves = exact - found.weights @ exact
    shifts = (own.mean(0) - found.weights @ exact) / np.sqrt(found.weights @ moves**2 + 1e-300)
    # Mean distances, since a few far draws would decide a standard deviation.
    ratios = abs(own - own.mean(0)).mean(0) / (found.weights @ abs(moves) + 1e-300)
    return Comparison(part, shifts, np.log(ratios), found.ess)


def _fixed(nested: Nested, part: int, log_sds: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return of_part(nested, part, log_sds, normals).dense[:, 0, : nested.model.design.n_fixed]


def _excess(each: Comparison) -> float:
    """How far it lies beyond the limits, in Monte Carlo errors."""
    if each.ess < _MIN_ESS:
        return np.inf
    beyond = abs(each.shifts).max() - MAX_SHIFT, abs(each.log_ratios).max() - np.log(MAX_RATIO)
    return max(beyond) * np.sqrt(each.ess)


def _of_comparisons(comparisons: Sequence[Comparison], parts: Sequence[str], what: str) -> Finding:
    worst = max(comparisons, key=_excess)
    if worst.ess < _MIN_ESS:
        message = (
            f"The Laplace approximation of the {what} of {parts[worst.part]!r} is too far off for "
            f"importance sampling to check it: that gave {worst.ess:.0f} effective draws (limit "
            f"{_MIN_ESS})."
        )
        return Finding(TOPIC, message, _POOL)
    shift = max(abs(each.shifts).max() for each in comparisons)
    ratio = np.exp(max(abs(each.log_ratios).max() for each in comparisons))
    failed = _excess(worst) > _NOISE
    message = (
        f"The Laplace approximation of the {what} {'differs from' if failed else 'agrees with'} "
        f"importance sampling for {counted(len(comparisons), 'part')}, from the sparsest to the "
        f"commonest: within {shift:.2f} standard deviations in the coefficients' means, and a "
        f"factor of {ratio:.2f} in their spreads (limits {MAX_SHIFT} and {MAX_RATIO}, plus Monte "
        "Carlo error)."
    )
    if failed:
        return Finding(TOPIC, f"{message} The worst is {parts[worst.part]!r}.", _POOL)
    return Finding(TOPIC, message)
