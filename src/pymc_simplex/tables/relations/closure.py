"""Columns that add up to a constant."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pymc_simplex.reading.totals import ROUNDING, is_round
from pymc_simplex.tables.relations.sample import (
    EXACT,
    LARGEST,
    MARGIN,
    MAX_FOR_ALL_RUNS,
    MAX_SEARCHED,
    Sample,
    unit_weights,
)

_EDGE = 12  # In a wide table, a closed run starts and ends this near the table's edges.
_TIGHTER = 4.0


@dataclass(frozen=True)
class Closure:
    """Columns that add up to ``total``, within ``slack`` in four rows of five.

    ``is_telling`` says that no choice at all among the table's columns would do so by chance.
    """

    names: list[str]
    total: float
    slack: float
    is_telling: bool


def find_closure(sample: Sample, likely: Iterable[list[str]] = ()) -> Closure | None:
    """The columns that add up to a constant: the most that do so about as tightly as any."""
    if len(sample.names) < 2 or not len(sample.values):
        return None
    subsets = np.vstack([_likely_subsets(sample), *(np.isin(sample.names, x) for x in likely)])
    sums = sample.filled @ subsets.T
    sums[(np.isnan(sample.values) @ subsets.T.astype(float) > 0) | (sums == 0)] = np.nan
    n_rows = np.isfinite(sums).sum(0)
    totals = _order_statistic(sums, 0.5)
    slacks = _order_statistic(abs(sums - totals), 0.8)
    grain = np.sqrt(subsets @ sample.digits**2) / 8 + EXACT * totals
    variation = (subsets * sample.filled.std(0)).max(1)
    with np.errstate(all="ignore"):
        evidence = (n_rows - 1) * np.log(variation / (slacks + grain))
    are_round = is_round(totals) & (slacks <= ROUNDING * totals)
    is_all = subsets.all(1)
    is_constant = are_round | (slacks <= np.where(is_all, ROUNDING, 1e-3) * totals)
    margins = np.where(are_round, MARGIN / 2, MARGIN)
    is_likely = evidence > np.where(is_all, 0, np.log(len(subsets))) + margins
    # Columns of ones and zeros that mark a category add up to one as well.
    marks_levels = (totals == 1) & (subsets @ ~sample.is_whole == 0)
    cancels = _TIGHTER * slacks < variation
    found = ((is_constant & cancels & is_likely) | (is_all & are_round)) & ~marks_levels
    found &= n_rows >= np.minimum(np.where(is_all, 1, 3), len(sums))
    if not found.any():
        return None
    found &= are_round | ~(found & are_round).any()
    widest = np.nan_to_num(abs(sums - totals)).max(0)
    is_exact = (np.where(n_rows >= 8, slacks, widest) <= EXACT * totals) & (n_rows >= 5)
    found &= (
        slacks / totals <= (_TIGHTER * (slacks + grain * ~is_exact) / totals + EXACT)[found].min()
    )
    if are_round[found].all():
        with np.errstate(all="ignore"):
            off = abs(totals / 10 ** np.log10(totals).round() - 1) + (slacks + grain) / totals
        found &= off <= _TIGHTER * off[found].min()
    best = np.flatnonzero(found)[np.lexsort((slacks[found], -subsets[found].sum(1)))[0]]
    return Closure(
        sample.where(subsets[best]),
        float(totals[best]),
        float(slacks[best] + grain[best] * ~is_exact[best]),
        bool(evidence[best] > min(len(sample.names), MAX_FOR_ALL_RUNS) * np.log(2) + MARGIN),
    )


def _likely_subsets(sample: Sample) -> np.ndarray:
    """Masks of all columns, of runs of neighbours, of all but one, and of what least squares
    picks."""
    count = len(sample.names)
    at = np.arange(count)
    reach = count if count <= MAX_FOR_ALL_RUNS else _EDGE if count <= 10 * MAX_SEARCHED else 3
    runs = (at >= at[:reach, None, None]) & (at <= at[-reach:, None])
    left_out = at if count <= MAX_SEARCHED else np.r_[at[:reach], at[-reach:]]
    subsets = [runs.reshape(-1, count), at != left_out[:, None]]
    complete = sample.values[~np.isnan(sample.values).any(1)]
    varies = ~sample.is_steady  # A steady column would give any total by itself.
    for rows in (complete, sample.filled) if count <= MAX_SEARCHED and varies.any() else ():
        if len(rows) >= 4:
            weights = np.zeros(count)
            weights[varies] = unit_weights(rows[:, varies])
            # The parts share one weight, and the other columns have none.
            typical = weights[(weights * rows.mean(0)).argmax()]
            picked = abs(weights - typical) < typical / 2
            subsets += [picked[None], picked ^ np.eye(count, dtype=bool)]
    if count <= MAX_SEARCHED:
        subsets.append(_growing_sets(sample.filled, varies))
    stacked = np.concatenate(subsets)
    return stacked[stacked.sum(1) >= 2]


def _growing_sets(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """From each of the largest columns, add the one that steadies the sum most, again and again."""
    centred = values - values.mean(0)
    cov = centred.T @ centred
    sets = [np.zeros(len(among), bool)]
    for first in np.argsort(-values.mean(0) * among)[:LARGEST]:
        taken = np.arange(len(among)) == first
        for _ in range(min(among.sum() - 1, MAX_FOR_ALL_RUNS)):
            rises = 2 * cov[:, taken].sum(1) + np.diag(cov)
            taken = taken | (
                np.arange(len(among)) == np.where(among & ~taken, rises, np.inf).argmin()
            )
            sets.append(taken)
    return np.array(sets)


def _order_statistic(values: np.ndarray, share: float) -> np.ndarray:
    """Of each column, less its NaNs."""
    ranks = np.ceil(share * np.isfinite(values).sum(0)).astype(int) - 1
    return np.sort(values, axis=0)[ranks.clip(0), np.arange(values.shape[1])]
