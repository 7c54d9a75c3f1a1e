"""Which columns are parts when the user does not say."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from pymc_simplex.data import totals
from pymc_simplex.data.amounts import Amounts
from pymc_simplex.data.names import role_of, sounds_like_covariate
from pymc_simplex.data.wording import listing, quoted
from pymc_simplex.errors import DataError


def default_parts(
    amounts: Amounts, frame: pd.DataFrame, given: Sequence[str], argument: str
) -> tuple[list[str], str]:
    """The numeric columns less those that are plainly not parts, and a sentence on the latter.

    The ``given`` columns are never left out. Where doubt remains, the error suggests a value for
    ``argument``.
    """
    reasons = {n: why for n, why in _not_numeric(amounts, frame).items() if n not in given}
    numeric = amounts.select([name for name in amounts.names if name not in reasons])
    names, sample = numeric.names, totals.sample_rows(numeric.values)
    free = np.array([name not in given for name in names], bool)
    kept = np.ones(len(names), bool)

    counts_rows = _counts_rows(numeric.values)
    roles = [role_of(name) or "a row number" * bool(counts_rows[j]) for j, name in enumerate(names)]
    kept[[j for j, role in enumerate(roles) if role and free[j]]] = False
    for j in np.flatnonzero(~kept):
        # A party may be called ID, and a part may rise by one from row to row.
        kept[j] = totals.completes(sample[:, kept], sample[:, j])

    summed = _total_and_terms(sample, kept | (np.array(roles) == "a total"))
    if summed and free[summed[0]] and (summed[1] == kept)[np.arange(len(kept)) != summed[0]].all():
        kept[summed[0]] = False
        roles[summed[0]] = roles[summed[0]] or "the sum of the others"
        summed = None

    likely, cause = kept.copy(), ""
    if (closed := totals.closed_subset(sample[:, kept])) is not None:
        likely[kept] = closed
        cause = f"the others add up to {np.median(sample[:, likely].sum(1)):.4g}"
    elif summed:
        likely, cause = summed[1] & kept, f"the others add up to {names[summed[0]]!r}"
    elif not totals.is_closed(sample[:, kept]):
        likely &= ~_look_like_covariates(names, sample)
        cause = "the name or the values suggest a covariate or a label"
    if (doubtful := kept & ~likely & free).any():
        raise DataError(
            f"It is not clear whether to take {quoted(compress(names, doubtful))} for parts: "
            f"{cause}. Pass {argument}={list(compress(names, likely & free))!r}, or name the "
            "columns that you mean."
        )

    reasons |= {names[j]: roles[j] for j in np.flatnonzero(~kept)}
    left_out = [f"{name!r} ({reasons[name]})" for name in amounts.names if name in reasons]
    return list(compress(names, kept)), f" Left out: {listing(left_out, 30)}." * bool(left_out)


def _not_numeric(amounts: Amounts, frame: pd.DataFrame) -> dict[str, str]:
    """A column stays numeric unless most of its cells are not, so that a typing error is found."""
    numbers, words = (~np.isnan(amounts.values)).sum(0), amounts.unreadable.sum(0)
    dtypes = dict(zip(frame.columns, frame.dtypes, strict=True))
    reasons = {}
    for j, name in enumerate(amounts.names):
        if words[j] > numbers[j] or isinstance(dtypes[name], pd.CategoricalDtype):
            reasons[name] = "not numbers"
        elif numbers[j] == 0:
            reasons[name] = "empty"
    return reasons


def _counts_rows(values: np.ndarray) -> np.ndarray:
    """Which columns go up by one from row to row, too steadily for chance."""
    top = values[:50]
    return (top[1:] == top[:-1] + 1).all(0) & (top[0] == top[0].round()) & (len(top) >= 5)


def _total_and_terms(sample: np.ndarray, among: np.ndarray) -> tuple[int, np.ndarray] | None:
    found = totals.sum_column(sample[:, among])
    if found is None:
        return None
    terms = among.copy()
    terms[among] = found[1]
    return int(np.flatnonzero(among)[found[0]]), terms


def _look_like_covariates(names: Sequence[str], sample: np.ndarray) -> np.ndarray:
    whole = (sample == sample.round()).all(0) & (len(sample) >= 8)
    years = (np.abs(sample - 2000) <= 50).all(0)
    rising = (sample[1:] > sample[:-1]).all(0) & (np.arange(len(names)) == 0)
    by_name = np.array([sounds_like_covariate(name) for name in names], bool)
    return by_name | (whole & (years | rising))
