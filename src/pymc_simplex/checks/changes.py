"""Which parts changed: log fold changes against a stated reference, and calls at a stated rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pymc_simplex._arguments import probability
from pymc_simplex.checks.effects import (
    Change,
    average_shares,
    changes_named,
    regression_of,
    with_values,
)
from pymc_simplex.checks.other_columns import column_for_rows
from pymc_simplex.checks.sandwich import Sandwich
from pymc_simplex.checks.typical import typical_weights
from pymc_simplex.data.names import find_columns
from pymc_simplex.data.wording import counted, quoted, rows_named
from pymc_simplex.errors import DataError, DataNotice, warn
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

TYPICAL, TOTAL = "typical", "total"
# A part that occurs in fewer rows can hardly be called, so it takes less of the error rate. That
# choice does not look at the covariates, and so leaves the rate as it is.
_ENOUGH_ROWS = 10
# Zeros have small residuals whatever the coefficient. So a variance is never put below a share of
# the posterior's: the first for a part with no zeros, rising to the second at this share of zeros.
_MIN_RATIOS, _MANY_ZEROS = (0.4, 0.8), 0.2


@dataclass(frozen=True)
class _Reference:
    """With neither ``parts`` nor ``log_loads``, the label is ``TYPICAL`` or ``TOTAL``."""

    label: str
    parts: np.ndarray | None = None
    log_loads: np.ndarray | None = None


def check_question(
    record: Record,
    contrast: Any = None,
    reference: Any = TYPICAL,
    fdr: float = 0.05,
    threshold: float = 0.0,
    prob: float = 0.95,
) -> None:
    """Raise for what ``changes`` would refuse. It needs no draws."""
    probability("fdr", fdr)
    probability("prob", prob)
    if not 0 <= threshold < np.inf:
        raise ValueError(
            f"threshold is a size of a log fold change, so it is 0 or more, not {threshold}."
            " For a doubling or a halving, give 0.693."
        )
    for change in changes_named(regression_of(record), contrast):
        _weights(record, change)
    _reference(record, reference)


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
    check_question(record, contrast, reference, fdr, threshold, prob)
    known, seen = _reference(record, reference), record.table.values.any(0)
    if not seen.all():
        unseen = np.array(record.table.parts)[~seen]
        warn(
            f"{counted(len(unseen), 'part')} never occurred, and so cannot be seen to change: "
            f"{quoted(unseen)}. Their rows are empty.",
            DataNotice,
        )
    tables, occurrences = {}, (record.table.values > 0).sum(0)
    weights = np.minimum(occurrences / _ENOUGH_ROWS, 1) ** 2
    for change in changes_named(regression_of(record), contrast):
        estimates, errors, df = _estimates(record, draws, sandwich, change, known, seen)
        table = _tested(estimates, errors, df, weights[seen], threshold, prob)
        table.index = pd.Index(np.array(record.table.parts)[seen], name="part")
        table = table.reindex(pd.Index(record.table.parts, name="part"))
        tables[f"{change.covariate}: {change}"] = table.assign(changed=table["q_value"] <= fdr)
    found = pd.concat(tables, names=["contrast"]).rename_axis(columns=f"reference: {known.label}")
    found.attrs = {"reference": known.label, "fdr": fdr, "threshold": threshold, "prob": prob}
    return found


def _reference(record: Record, given: Any) -> _Reference:
    table = record.table
    if isinstance(given, str) and given in (TYPICAL, TOTAL):
        if given == TYPICAL and table.n_parts < 3:
            raise ValueError(
                'Of two parts, neither is typical. Pass reference="total" for plain shares, or '
                f"name the part that does not change: reference=[{table.parts[-1]!r}]."
            )
        return _Reference(given)
    is_one = isinstance(given, str) or not np.ndim(given)
    names = [given] if is_one else list(given)
    if names and all(isinstance(name, str) for name in names):
        is_column = is_one and table.others is not None and given in table.others
        if not is_column and (not is_one or given in table.parts):
            parts = find_columns(names, table.parts, "reference")
            chosen = np.isin(table.parts, parts)
            if not table.values[:, chosen].any(0).all():
                raise DataError("A reference part never occurred. Name parts that did.")
            return _Reference(quoted(parts, 5), chosen)
    others = 'reference is "typical", "total", a list of parts, or a column of total loads'
    column = column_for_rows(table, given, others)
    loads = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~((loads > 0) & np.isfinite(loads))).any():
        raise DataError(
            f"A total load must be a positive number, and is not in {rows_named(table.rows, bad)}. "
            "Correct those rows, or fit without them."
        )
    label = "the total loads" if column.name is None else f"the total loads in {column.name!r}"
    return _Reference(label, log_loads=np.log(loads))


def _estimates(
    record: Record,
    draws: Values,
    sandwich: Sandwich,
    change: Change,
    reference: _Reference,
    seen: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """For the parts that were seen: log fold changes, standard errors and degrees of freedom."""
    weights, unknown = _weights(record, change), 0.0
    logs = (weights @ draws["coef"])[:, seen]
    if reference.parts is not None:
        logs = logs - logs[:, reference.parts[seen]].mean(1, keepdims=True)
    elif reference.label == TYPICAL:
        of_parts, unknown = typical_weights(logs)
        logs = logs - (logs @ of_parts)[:, None]
    else:
        first, second = (average_shares(record, draws, each)[:, seen] for each in change.settings)
        logs = np.log(second) - np.log(first)
    estimates, variances, influence = logs.mean(0), logs.var(0), None
    if reference.log_loads is not None:
        of_loads, influence = sandwich.least_squares(reference.log_loads, weights)
        estimates, variances = estimates + of_loads, variances + influence @ influence
    # A lone reference part cannot differ from itself, and has no variance to compare.
    varies = variances > 0
    spread = sandwich.spread(logs[:, varies], weights, influence)
    floors = np.interp((record.table.values == 0).mean(0)[seen], (0, _MANY_ZEROS), _MIN_RATIOS)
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
