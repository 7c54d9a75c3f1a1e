"""Which parts changed: log fold changes against a stated reference, and calls at a stated rate."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pymc_simplex._arguments import probability
from pymc_simplex.checks.effects import (
    Change,
    Covariates,
    average_shares,
    changes_named,
    regression_of,
    with_values,
)
from pymc_simplex.checks.reference import TYPICAL, Reference, through_loads
from pymc_simplex.checks.sandwich import Sandwich
from pymc_simplex.checks.typical import typical_weights
from pymc_simplex.data.wording import counted, quoted
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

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
    tables, occurrences = {}, (record.table.values > 0).sum(0)
    weights = np.minimum(occurrences / _ENOUGH_ROWS, 1) ** 2
    for change in changes_named(Covariates((regression_of(record),)), contrast):
        estimates, errors, df = _estimates(record, draws, sandwich, change, known, seen)
        table = _tested(estimates, errors, df, weights[seen], threshold, prob)
        table.index = pd.Index(np.array(record.table.parts)[seen], name="part")
        table = table.reindex(pd.Index(record.table.parts, name="part"))
        tables[f"{change.covariate}: {change}"] = table.assign(changed=table["q_value"] <= fdr)
    found = pd.concat(tables, names=["contrast"]).rename_axis(columns=f"reference: {known.label}")
    found.attrs = {"reference": known.label, "fdr": fdr, "threshold": threshold, "prob": prob}
    return found


def _estimates(
    record: Record,
    draws: Values,
    sandwich: Sandwich,
    change: Change,
    reference: Reference,
    seen: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """For the parts that were seen: log fold changes, standard errors and degrees of freedom."""
    weights, unknown, of_loads, influence = _weights(record, change), 0.0, 0.0, None
    logs = (weights @ draws["coef"])[:, seen]
    if reference.parts is not None:
        logs = logs - logs[:, reference.parts[seen]].mean(1, keepdims=True)
    elif reference.log_loads is not None:
        of_parts, of_loads, influence = through_loads(
            record.table, reference.log_loads, sandwich.design, weights
        )
        logs = logs - (logs @ of_parts[seen])[:, None]
    elif reference.label == TYPICAL:
        of_parts, unknown = typical_weights(logs)
        logs = logs - (logs @ of_parts)[:, None]
    else:
        # The question is about the population of groups, so the fitted groups' own slopes are zero.
        slopes = [each.effect for each in regression_of(record).groups if each.column is not None]
        common = draws | {name: np.zeros_like(draws[name]) for name in slopes}
        first, second = (average_shares(record, common, each)[:, seen] for each in change.settings)
        logs = np.log(second) - np.log(first)
    estimates = logs.mean(0) + of_loads
    variances = logs.var(0) + (0.0 if influence is None else influence @ influence)
    # A lone reference part cannot differ from itself, and has no variance to compare.
    varies = variances > 0
    spread = sandwich.spread(logs[:, varies], weights, influence)
    floors = np.interp((record.table.values > 0).sum(0)[seen], _AT_ROWS, _MIN_RATIOS)
    variances[varies] *= np.maximum(spread.ratios, floors[varies])
    return estimates, np.sqrt(variances + unknown), spread.df


def _tested(
    estimates: np.ndarray,
    errors: np.ndarray,
    df: float,
    weights: np.ndarray,
    threshold: float,
    prob: float,
) -> pd.DataFrame:
    """The p-value is that of a change of exactly the threshold (McCarthy and Smyth's TREAT).

    The q-values are Benjamini and Hochberg's, with a weight for each part.
    """
    half, tested = stats.t.ppf((1 + prob) / 2, df) * errors, errors > 0
    sizes, q_values = np.abs(estimates[tested]), np.full(len(estimates), np.nan)
    tails = (stats.t.sf((sizes + sign * threshold) / errors[tested], df) for sign in (-1, 1))
    shares = weights[tested] / weights[tested].mean()
    q_values[tested] = stats.false_discovery_control(np.minimum(sum(tails) / shares, 1.0))
    columns = {"lower": estimates - half, "upper": estimates + half, "q_value": q_values}
    return pd.DataFrame({"log_fold_change": estimates} | columns)
