"""What the verdict says of a Laplace approximation."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.inference.laplace import propagation
from pymc_simplex.inference.laplace.comparison import (
    MAX_RATIO,
    MAX_SHIFT,
    MIN_ESS,
    Comparison,
    compared,
)
from pymc_simplex.inference.laplace.correction import suspects
from pymc_simplex.inference.laplace.importance import sampled
from pymc_simplex.inference.laplace.nested import MAX_PASSES, Nested

TOPIC = "laplace"
_QUANTILES = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0)  # Of the parts that are checked, from the sparsest.
_SUSPECTS = 3
_MORE_REFINEMENT = 8
_LEAST_PARTS = 3
_MAX_LEVERAGE = 0.6
_MAX_EMPTY = 0.01
_NUTS = "Fit again with " + argument(method="nuts") + "."
_POOL = (
    _NUTS + " If that is too slow, pool the rare parts with " + argument(min_prevalence=0.1) + "."
)


def findings_of(nested: Nested, parts: Sequence[str], rng: np.random.Generator) -> list[Finding]:
    model = nested.model
    what = "amounts" if model.residual else "presence"
    found = [_of_comparisons(_comparisons(nested, rng), parts, what)]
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


def _comparisons(nested: Nested, rng: np.random.Generator) -> list[Comparison]:
    """Of parts from the sparsest to the commonest, the worst suspects that have no correction, and
    the part whose correction is noisiest."""
    ranked = np.argsort((nested.model.cells.data > 0).sum(0), kind="stable")
    by_rank = ranked[np.round(np.multiply(_QUANTILES, len(ranked) - 1)).astype(int)]
    noisiest = sorted(nested.samples, key=lambda part: nested.samples[part].ess)[:1]
    parts = sorted({*by_rank.tolist(), *suspects(nested)[:_SUSPECTS], *noisiest})
    return [_compared_closely(nested, part, rng) for part in parts]


def _compared_closely(nested: Nested, part: int, rng: np.random.Generator) -> Comparison:
    """With more draws, where only their noise would let the part pass."""
    found = compared(nested, part, sampled(nested, part, rng), rng)
    if found.is_near_a_limit:
        return compared(nested, part, sampled(nested, part, rng, _MORE_REFINEMENT), rng)
    return found


def _of_comparisons(comparisons: Sequence[Comparison], parts: Sequence[str], what: str) -> Finding:
    worst = max(comparisons, key=lambda each: each.excess)
    if worst.ess < MIN_ESS:
        message = (
            f"The Laplace approximation of the {what} of {parts[worst.part]!r} is too far off for "
            f"importance sampling to check it: that gave {worst.ess:.0f} effective draws (limit "
            f"{MIN_ESS})."
        )
        return Finding(TOPIC, message, _POOL)
    shift = max(abs(each.shifts).max() for each in comparisons)
    ratio = np.exp(max(abs(each.log_ratios).max() for each in comparisons))
    message = (
        f"The Laplace approximation of the {what} "
        f"{'differs from' if worst.differs else 'agrees with'} importance sampling for "
        f"{counted(len(comparisons), 'part')}, from the sparsest to the commonest: within "
        f"{shift:.2f} standard deviations in the means of coefficients and spreads, and a "
        f"factor of {ratio:.2f} in their standard deviations (limits {MAX_SHIFT} and {MAX_RATIO}, "
        "plus Monte Carlo error)."
    )
    if worst.differs:
        return Finding(TOPIC, f"{message} The worst is {parts[worst.part]!r}.", _POOL)
    return Finding(TOPIC, message)
