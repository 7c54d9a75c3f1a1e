"""Log fold changes against a reference, and their standard errors, from any model's draws."""

import numpy as np

from pymc_simplex.modelling.draws import at_most
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.results.changes.contrasts import Contrast
from pymc_simplex.results.changes.estimates import Estimates, Relative, least_ratios, occurrences
from pymc_simplex.results.changes.reference import TYPICAL, Reference, through_loads
from pymc_simplex.results.changes.sandwich.variance import Sandwich
from pymc_simplex.results.changes.smooths import contrast_draws
from pymc_simplex.results.changes.understatement import UNDERSTATED_BELOW, Understatement
from pymc_simplex.results.covariates import location_of

_SHORTFALL_DRAWS = 500


def estimate(
    record: Record,
    draws: Values,
    sandwich: Sandwich,
    contrast: Contrast,
    reference: Reference,
    kept: np.ndarray,
) -> Estimates:
    """For the ``kept`` parts."""
    # The question is about the population of groups, so the fitted groups' own slopes are zero.
    slopes = [each.effect for each in location_of(record).groups if each.column is not None]
    draws = draws | {name: np.zeros_like(draws[name]) for name in slopes}
    weights = contrast.weights
    loads = None
    if reference.log_loads is not None:
        loads = through_loads(record.table, reference.log_loads, sandwich.design, weights, kept)
    of_parts = reference.weights(kept) if loads is None else loads.of_parts
    own = Relative.of(contrast_draws(record, draws, LOCATION, contrast)[:, kept], of_parts)

    some_logs = at_most({"logs": own.logs}, _SHORTFALL_DRAWS)["logs"]
    bias = Understatement.of(record, at_most(draws, _SHORTFALL_DRAWS), contrast, sandwich)
    shares = bias.shares[kept]
    shortfall = bias.shortfall[:, kept]
    unknown = own.unknown
    if reference.label == TYPICAL and shortfall.any():
        again = Relative.of(some_logs + shortfall, None)
        undone = again.logs
        unknown = again.unknown
    else:
        undone = some_logs + shortfall - (shortfall @ own.of_parts)[:, None]

    shift = 0.0 if loads is None else loads.change
    influence = None if loads is None else loads.influence
    of_loads = 0.0 if influence is None else influence @ influence
    variance = own.logs.var(0) + of_loads
    # A lone reference part cannot differ from itself, and has no variance to compare.
    varies = variance > 0
    spread = sandwich.spread(own.logs[:, varies], weights, influence)
    floors = least_ratios(occurrences(record.table)[kept])
    variance[varies] *= np.maximum(spread.ratios, floors[varies])
    widening = (undone.var(0) + of_loads) / (some_logs.var(0) + of_loads + 1e-300)

    size = own.logs.mean(0) + shift
    sizes = [size, size + (undone - some_logs).mean(0)]
    variances = [variance + own.unknown, variance * widening + unknown]
    is_understated = varies & (np.minimum(shares, own.of_parts @ shares) < UNDERSTATED_BELOW)
    if loads is not None:
        plain_variance = ((sandwich.units(weights) @ loads.plain_influence) ** 2).sum(0)
        sizes.append(np.where(is_understated, loads.plain_changes, size))
        variances.append(np.where(is_understated, plain_variance, variance))
    errors = np.sqrt(variances)
    return Estimates(np.array(sizes), errors, errors, spread.df, own.logs, shares, is_understated)
