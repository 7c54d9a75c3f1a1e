"""Columns that were computed from others: differences, ratios and shares."""

from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from pymc_simplex.reading.totals import ROUNDING
from pymc_simplex.tables.relations.sample import (
    EXACT,
    MAX_FOR_ALL_RUNS,
    MAX_SEARCHED,
    SLACK,
    Sample,
)

_ROWS_OF_RATIOS = 12


def find_differences(sample: Sample) -> list[str]:
    """The columns that are the distance between two others, as a winner's margin is."""
    values = sample.filled
    found = np.zeros(len(sample.names), bool)
    if len(values) >= 5 and len(found) <= MAX_FOR_ALL_RUNS:
        for a, b in combinations(range(len(found)), 2):
            gap = values[:, a] - values[:, b]
            # Where one is always the larger, it is the sum of the other two.
            if gap.min() < 0 < gap.max() and np.count_nonzero(values[:, [a, b]].min(1)) >= 5:
                found |= (abs(values - abs(gap)[:, None]) <= EXACT * values).all(0)
    return sample.where(found)


def find_ratios(sample: Sample) -> list[str]:
    """The columns that are the ratio of two others, or its logarithm."""
    values = sample.values[(sample.values > 0).mean(1).argsort(kind="stable")[-_ROWS_OF_RATIOS:]]
    at = np.arange(len(sample.names))
    found = np.zeros(len(at), bool)
    if len(values) >= 5 and len(at) <= MAX_FOR_ALL_RUNS:
        with np.errstate(all="ignore"):
            ratios = (values[:, :, None] / values[:, None]).reshape(len(values), -1)
            forms = np.hstack([ratios, np.log(ratios), np.log10(ratios), np.log2(ratios)])
            for j in np.flatnonzero(values.std(0) > 5 * sample.digits + ROUNDING * values.mean(0)):
                column = values[:, [j]]
                is_near = (abs(forms - column) <= sample.digits[j] + SLACK * column).all(0)
                is_own = ((at == j)[:, None] | (at == j)).ravel()
                found[j] = (is_near & ~np.tile(is_own, 4)).any()
    return sample.where(found)


def are_shares_of(first: Sample, second: Sample) -> bool:
    """Whether two sets of columns hold the same composition, in any order and unit."""
    if len(first.names) != len(second.names):
        return False
    rows = first.filled.any(1) & second.filled.any(1)
    if not rows.any():
        return False
    a, b = (np.sort(x.filled[rows] / x.filled[rows].sum(1)[:, None]) for x in (first, second))
    return bool(np.quantile(abs(a - b).max(1), 0.9) < 0.011)


def in_proportion(others: Sample, shares: Sample) -> list[str]:
    """The run of the others that best matches these shares, column by column."""
    count = len(shares.names)
    rows = shares.filled.any(1)
    wanted = shares.filled[rows] / shares.filled[rows].sum(1)[:, None]

    def misfit(start: int) -> float:
        run = others.filled[rows, start : start + count]
        return float(abs(run / (run.sum(1)[:, None] + EXACT) - wanted).mean())

    starts = range(min(len(others.names) - count + 1, MAX_SEARCHED))
    start = min(starts, key=misfit, default=0)
    return others.names[start : start + count]


def near_copies(others: Sample, parts: Sample) -> list[str]:
    """Those of the others that nearly repeat one of the larger parts, row by row."""
    largest = parts.filled[:, np.argsort(-parts.filled.sum(0))[:MAX_FOR_ALL_RUNS]]
    gaps = cdist(others.filled.T, largest.T, "cityblock")
    return others.where((gaps < ROUNDING * largest.sum(0)).any(1))
