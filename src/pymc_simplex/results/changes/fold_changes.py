"""One contrast's log fold changes against a reference, and their standard errors."""

from dataclasses import dataclass

import numpy as np

from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.changes.reference import TOTAL, TYPICAL, Loads, Reference, through_loads
from pymc_simplex.results.changes.sandwich import Sandwich
from pymc_simplex.results.changes.typical import typical_weights
from pymc_simplex.results.changes.understatement import UNDERSTATED_BELOW, Understatement
from pymc_simplex.results.covariates import Change, location_of
from pymc_simplex.results.effects import average_shares
from pymc_simplex.results.fitted import at_most

# Zeros have small residuals whatever the coefficient, and a few rows may have them by luck. So a
# sandwich variance is at least 0.8 of the posterior's for a part that occurs in up to 10 rows, and
# 0.4 of it from 30 rows on, with a straight line between.
_MIN_RATIOS, _AT_ROWS = (0.8, 0.4), (10, 30)
_SHORTFALL_DRAWS = 500


@dataclass(frozen=True)
class Estimates:
    """``sizes`` and ``errors`` are (versions, parts).

    The first version is the model's own, and the second has its understatement undone. Under loads
    a third is least squares on the log amounts, for the parts that are understated.
    """

    sizes: np.ndarray
    errors: np.ndarray
    df: float
    shares: np.ndarray
    is_understated: np.ndarray


@dataclass(frozen=True)
class _Relative:
    """Draws of changes against the mean of the parts with the weights ``of_parts``. ``unknown`` is
    the variance that comes from not knowing those weights."""

    logs: np.ndarray
    of_parts: np.ndarray
    unknown: float = 0.0

    @classmethod
    def of(cls, logs: np.ndarray, of_parts: np.ndarray | None) -> "_Relative":
        """With no weights, against the typical part."""
        weights, unknown = typical_weights(logs) if of_parts is None else (of_parts, 0.0)
        return cls(logs - (logs @ weights)[:, None], weights, unknown)


def estimate(
    record: Record,
    draws: Values,
    sandwich: Sandwich,
    change: Change,
    weights: np.ndarray,
    reference: Reference,
    kept: np.ndarray,
) -> Estimates:
    """For the ``kept`` parts. ``weights`` are what the change multiplies the coefficients by."""
    # The question is about the population of groups, so the fitted groups' own slopes are zero.
    slopes = [each.effect for each in location_of(record).groups if each.column is not None]
    draws = draws | {name: np.zeros_like(draws[name]) for name in slopes}
    loads = None
    if reference.log_loads is not None:
        loads = through_loads(record.table, reference.log_loads, sandwich.design, weights, kept)
    own = _as_modelled(record, draws, change, weights, reference, loads, kept)

    some_logs = at_most({"logs": own.logs}, _SHORTFALL_DRAWS)["logs"]
    bias = Understatement.of(record, at_most(draws, _SHORTFALL_DRAWS), change)
    shares, shortfall = bias.shares[kept], bias.shortfall[:, kept]
    unknown = own.unknown
    if reference.label == TYPICAL and shortfall.any():
        again = _Relative.of(some_logs + shortfall, None)
        undone, unknown = again.logs, again.unknown
    else:
        undone = some_logs + shortfall - (shortfall @ own.of_parts)[:, None]

    shift = 0.0 if loads is None else loads.change
    influence = None if loads is None else loads.influence
    of_loads = 0.0 if influence is None else influence @ influence
    variance = own.logs.var(0) + of_loads
    # A lone reference part cannot differ from itself, and has no variance to compare.
    varies = variance > 0
    spread = sandwich.spread(own.logs[:, varies], weights, influence)
    floors = np.interp((record.table.values > 0).sum(0)[kept], _AT_ROWS, _MIN_RATIOS)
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
    return Estimates(np.array(sizes), np.sqrt(variances), spread.df, shares, is_understated)


def _as_modelled(
    record: Record,
    draws: Values,
    change: Change,
    weights: np.ndarray,
    reference: Reference,
    loads: Loads | None,
    kept: np.ndarray,
) -> _Relative:
    if reference.label == TOTAL:
        before, after = (average_shares(record, draws, x)[:, kept] for x in change.settings)
        mean_shares = (before + after).mean(0)
        return _Relative(np.log(after / before), mean_shares / mean_shares.sum())
    logs = (weights @ draws["coef"])[:, kept]
    if reference.parts is not None:
        return _Relative.of(logs, reference.parts[kept] / reference.parts.sum())
    return _Relative.of(logs, None if loads is None else loads.of_parts)
