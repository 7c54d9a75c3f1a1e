"""Which parts changed: log fold changes against a stated reference, and calls at a stated rate."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import stats

from pymc_simplex._arguments import probability
from pymc_simplex.checks.comparable import comparable_parts
from pymc_simplex.checks.effects import (
    Change,
    Covariates,
    average_shares,
    changes_named,
    regression_of,
    warn_if_beyond_data,
    with_values,
)
from pymc_simplex.checks.reference import TOTAL, TYPICAL, Reference, through_loads
from pymc_simplex.checks.sandwich import Sandwich
from pymc_simplex.checks.typical import typical_weights
from pymc_simplex.checks.understatement import UNDERSTATED_BELOW, reported_shares
from pymc_simplex.data.wording import counted, quoted
from pymc_simplex.errors import DataNotice, FitWarning, warn
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rowwise import RowwiseBuilder

# A part that occurs in fewer rows than this can hardly be called, so it gets less weight in the
# q-values. The weights do not look at the covariates, and so keep the false discovery rate.
_ENOUGH_ROWS = 10
# Zeros have small residuals whatever the coefficient, and a few rows may have them by luck. So a
# sandwich variance is at least 0.8 of the posterior's for a part that occurs in up to 10 rows, and
# 0.4 of it from 30 rows on, with a straight line between.
_MIN_RATIOS, _AT_ROWS = (0.8, 0.4), (10, 30)


def check_question(
    record: Record,
    contrast: Any = None,
    reference: Any = TYPICAL,
    fdr: float = 0.05,
    threshold: float = 0.0,
    prob: float = 0.95,
) -> Reference:
    """Raise for what ``changes`` would refuse. It needs no draws."""
    probability("fdr", fdr)
    probability("prob", prob)
    if not 0 <= threshold < np.inf:
        raise ValueError(
            f"threshold is a size of a log fold change, so it is 0 or more, not {threshold}."
            " For a doubling or a halving, give 0.693."
        )
    for change in changes_named(Covariates((regression_of(record),)), contrast):
        _weights(record, change)
    return Reference.given(record.table, reference)


def _weights(record: Record, change: Change) -> np.ndarray:
    """What the coefficients are multiplied by, on average over the rows."""
    regression = regression_of(record)
    before, after = (
        regression.design(with_values(regression.covariates, x)) for x in change.settings
    )
    if np.array_equal(before, after):
        raise ValueError(
            f"The formula gives no effect to the change of {change.covariate!r} from {change}. "
            "Name two different values, or add an interaction."
        )
    return (after - before).mean(0)


def changes(
    record: Record,
    draws: Values,
    sandwich: Sandwich,
    contrast: Any,
    *,
    reference: Any,
    fdr: float,
    threshold: float,
    prob: float,
) -> pd.DataFrame:
    known = check_question(record, contrast, reference, fdr, threshold, prob)
    seen = record.table.values.any(0)
    if not seen.all():
        unseen = np.array(record.table.parts)[~seen]
        warn(
            f"{counted(len(unseen), 'part')} never occurred, and so cannot be seen to change: "
            f"{quoted(unseen)}. Their rows are empty.",
            DataNotice,
        )
    shares = reported_shares(cast(RowwiseBuilder, record), draws)
    asked = changes_named(Covariates((regression_of(record),)), contrast)
    warn_if_beyond_data(record, asked)
    parts, tables = pd.Index(record.table.parts, name="part"), {}
    q_weights = np.minimum((record.table.values > 0).sum(0) / _ENOUGH_ROWS, 1) ** 2
    for change in asked:
        label = f"{change.covariate}: {change}"
        kept = comparable_parts(record.table, sandwich.design, _weights(record, change), label)
        known.check_among(kept, label)
        estimates = _estimates(record, draws, sandwich, change, known, kept, shares[kept])
        table = _tested(estimates, q_weights[kept], threshold, prob)
        table = table.set_axis(parts[kept]).reindex(parts)
        is_understated = kept & (shares < UNDERSTATED_BELOW)
        tables[label] = table.assign(changed=table["q_value"] <= fdr, understated=is_understated)
    found, header = pd.concat(tables, names=["contrast"]), f"reference: {known.label}"
    if found["understated"].any():
        _warn_of_understated(parts, np.where(seen, shares, 1.0))
        header += "; sizes are understated"
    found = found.rename_axis(columns=header)
    found.attrs = {"reference": known.label, "fdr": fdr, "threshold": threshold, "prob": prob}
    return found


def _warn_of_understated(parts: pd.Index, shares: np.ndarray) -> None:
    marked = np.argsort(shares)[: (shares < UNDERSTATED_BELOW).sum()]
    warn(
        f"Sizes are understated for {counted(len(marked), 'dispersed part')} of {len(parts):,}: "
        f"{quoted(parts[marked], 5)}. This model reads a real change in such a part at about "
        f"{np.median(shares[marked]):.0%} of its size, and at worst {shares.min():.0%}. The "
        "intervals and the calls allow for that, and log_fold_change does not. The column "
        "'understated' marks these parts: quote their intervals.",
        FitWarning,
    )


@dataclass(frozen=True)
class _Estimates:
    """Each has a row as the model gives it, and one with the model's understatement undone.

    ``sign_is_sure`` is false where the data themselves point the other way.
    """

    sizes: np.ndarray
    errors: np.ndarray
    df: float
    sign_is_sure: np.ndarray


def _estimates(
    record: Record,
    draws: Values,
    sandwich: Sandwich,
    change: Change,
    reference: Reference,
    kept: np.ndarray,
    shares: np.ndarray,
) -> _Estimates:
    """For the ``kept`` parts, of whose real changes the model reports these ``shares``."""
    weights = _weights(record, change)
    logs = (weights @ draws["coef"])[:, kept]
    of_typical, unknown = typical_weights(logs)
    logs = logs - (logs @ of_typical)[:, None]
    shortfall = logs * (1 / shares - 1)
    loads = None
    if reference.parts is not None:
        of_parts = reference.parts[kept] / reference.parts.sum()
    elif reference.log_loads is not None:
        loads = through_loads(record.table, reference.log_loads, sandwich.design, weights, kept)
        of_parts = loads.of_parts
    elif reference.label == TYPICAL:
        of_parts = np.zeros(len(shares))
    else:
        before, after = _shares_at(record, draws, change)
        logs, of_parts = np.log(after / before)[:, kept], (before + after).mean(0)[kept] / 2
    if reference.label != TOTAL:
        logs = logs - (logs @ of_parts)[:, None]
    both = np.stack([logs, logs + shortfall - (shortfall @ of_parts)[:, None]])

    influence = None if loads is None else loads.influence
    variances = both.var(1) + (0.0 if influence is None else influence @ influence)
    # A lone reference part cannot differ from itself, and has no variance to compare.
    varies = variances[0] > 0
    spread = sandwich.spread(logs[:, varies], weights, influence)
    floors = np.interp((record.table.values > 0).sum(0)[kept], _AT_ROWS, _MIN_RATIOS)
    variances[:, varies] *= np.maximum(spread.ratios, floors[varies])
    variances[:, ~varies] = 0.0
    if reference.label == TYPICAL:
        variances += unknown / np.stack([np.ones(len(shares)), shares]) ** 2

    sizes = both.mean(1) * varies + (0.0 if loads is None else loads.change)
    sign_is_sure = sizes[0] * sizes[1] > 0
    if loads is not None:
        sign_is_sure &= (shares >= UNDERSTATED_BELOW) | (sizes[0] * loads.plain_changes > 0)
    return _Estimates(sizes, np.sqrt(variances), spread.df, sign_is_sure)


def _shares_at(record: Record, draws: Values, change: Change) -> list[np.ndarray]:
    """The question is about the population of groups, so the fitted groups' own slopes are zero."""
    slopes = [each.effect for each in regression_of(record).groups if each.column is not None]
    common = draws | {name: np.zeros_like(draws[name]) for name in slopes}
    return [average_shares(record, common, each) for each in change.settings]


def _tested(found: _Estimates, weights: np.ndarray, threshold: float, prob: float) -> pd.DataFrame:
    """The p-value is that of a change of exactly the threshold (McCarthy and Smyth's TREAT).

    The q-values are Benjamini and Hochberg's, with a weight for each part. An interval and a call
    must hold whether or not the size is understated.
    """
    half = stats.t.ppf((1 + prob) / 2, found.df) * found.errors
    tested = found.errors[0] > 0
    sizes, errors = np.abs(found.sizes[:, tested]), found.errors[:, tested]
    tails = [stats.t.sf((sizes + sign * threshold) / errors, found.df) for sign in (-1, 1)]
    p_values = np.where(found.sign_is_sure[tested], np.add(*tails).max(0), 1.0)
    shares = weights[tested] / weights[tested].mean()
    q_values = np.full(len(tested), np.nan)
    q_values[tested] = stats.false_discovery_control(np.minimum(p_values / shares, 1.0))
    columns = {
        "log_fold_change": found.sizes[0],
        "lower": (found.sizes - half).min(0),
        "upper": (found.sizes + half).max(0),
        "q_value": q_values,
    }
    return pd.DataFrame(columns)
