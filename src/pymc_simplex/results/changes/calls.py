"""Which parts changed: log fold changes against a stated reference, and calls at a stated rate."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pymc_simplex._arguments import probability
from pymc_simplex.data.wording import counted, quoted
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.results.changes.comparable import comparable_parts
from pymc_simplex.results.changes.fold_changes import Estimates, estimate
from pymc_simplex.results.changes.reference import TYPICAL, Reference
from pymc_simplex.results.changes.sandwich import Sandwich
from pymc_simplex.results.changes.understatement import (
    warn_of_understatement,
)
from pymc_simplex.results.covariates import (
    Change,
    Covariates,
    changes_named,
    location_of,
    with_values,
)
from pymc_simplex.results.effects import warn_if_beyond_data

# A part that occurs in fewer rows than this can hardly be called, so it gets less weight in the
# q-values. The weights do not look at the covariates, and so keep the false discovery rate.
_ENOUGH_ROWS = 10
_QUOTE_INTERVALS = (
    "The intervals and the calls allow for that, and log_fold_change does not. Where the column "
    "'understated' is true, quote the interval."
)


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
    for change in _asked(record, contrast):
        _weights(record, change)
    return Reference.given(record.table, reference)


def _asked(record: Record, contrast: Any) -> list[Change]:
    location_of(record)
    return changes_named(Covariates.of(record, [LOCATION]), contrast)


def _weights(record: Record, change: Change) -> np.ndarray:
    """What the coefficients are multiplied by, on average over the rows."""
    columns, covariates = location_of(record).slopes.columns, record.specification.covariates
    before, after = (columns(with_values(covariates, each)) for each in change.settings)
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
    asked = _asked(record, contrast)
    warn_if_beyond_data(record, asked)
    parts, tables = pd.Index(record.table.parts, name="part"), {}
    q_weights = np.minimum((record.table.values > 0).sum(0) / _ENOUGH_ROWS, 1) ** 2
    least_shares = np.ones(len(parts))
    for change in asked:
        label = f"{change.covariate}: {change}"
        weights = _weights(record, change)
        kept = comparable_parts(record.table, sandwich, weights, label)
        known.check_among(kept, seen, label)
        estimates = estimate(record, draws, sandwich, change, weights, known, kept)
        table = _tested(estimates, q_weights[kept], threshold, prob).set_axis(parts[kept])
        table = table.reindex(parts).assign(changed=lambda rows: rows["q_value"] <= fdr)
        tables[label] = table.assign(understated=parts.isin(parts[kept][estimates.is_understated]))
        least_shares[kept] = np.minimum(least_shares[kept], estimates.shares)
    found, header = pd.concat(tables, names=["contrast"]), f"reference: {known.label}"
    if found["understated"].any():
        warn_of_understatement(record.table, least_shares, _QUOTE_INTERVALS)
        header += "; sizes are understated"
    found = found.rename_axis(columns=header)
    found.attrs = {"reference": known.label, "fdr": fdr, "threshold": threshold, "prob": prob}
    return found


def _tested(found: Estimates, weights: np.ndarray, threshold: float, prob: float) -> pd.DataFrame:
    """The p-value is that of a change of exactly the threshold (McCarthy and Smyth's TREAT).

    The q-values are Benjamini and Hochberg's, with a weight for each part. An interval and a call
    must hold for every version of the estimate.
    """
    half = stats.t.ppf((1 + prob) / 2, found.df) * found.errors
    tested = found.errors[0] > 0
    sizes, errors = np.abs(found.sizes[:, tested]), found.errors[:, tested]
    tails = [stats.t.sf((sizes + sign * threshold) / errors, found.df) for sign in (-1, 1)]
    signs_agree = np.ptp(np.sign(found.sizes[:, tested]), axis=0) == 0
    p_values = np.where(signs_agree, np.add(*tails).max(0), 1.0)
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
