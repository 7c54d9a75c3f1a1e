"""Whole numbers that cannot be counts: ages, scores, codes, prices and other measurements.

Each test rests on what holds for multinomial counts whatever their shares and totals are, and
however those vary from row to row.
"""

import numpy as np
from scipy.special import bdtrc, chdtr, gammaln

from pymc_simplex._common.wording import quoted, short
from pymc_simplex.tables.relations.sample import Sample

WIDE = 50
_TRIALS = ("n", "trials", "attempts", "size", "population")
_BY_CHANCE = 2e-4  # The most of tables of counts that one test may doubt.
_LARGE = 50  # From here on, a count's last digit is all but uniform.
_NARROW = 8
_DWARFS = 0.99
_HUGE = 10_000  # A smaller column may well be a count that holds nearly the whole.


def unlike_counts(sample: Sample) -> str:
    """Which columns cannot be counts and why, if any cannot."""
    values = sample.filled
    n_rows, n_parts = values.shape
    if not sample.is_whole.all() or n_parts > WIDE or not values.any():
        return ""
    if trials := _number_of_trials(sample):
        return f"{short(trials)} may be the number out of which the others are counted"
    if n_rows < 4:
        return ""
    if (are_broken := (values % 1 > 0).sum(0) > max(1, n_rows // 50)).any():
        return f"{quoted(sample.where(are_broken), 4)} hold fractions among whole numbers"
    distinct = np.unique(values.round(), axis=0)  # Copies of rows are no further evidence.
    with np.errstate(all="ignore"):
        chances = {
            "vary less than counts can": _of_low_variance(values, len(distinct)),
            "are round numbers too often to be counts": _of_heaping(distinct),
            "end at a bound, as codes and scores do": _of_sharp_ends(values.round()),
        }
    for cause, chance in chances.items():
        if (are_odd := chance < _BY_CHANCE / n_parts).any():
            return f"{quoted(sample.where(are_odd), 4)} {cause}"
    shares = values.sum(0) / values.sum()
    if 2 < n_parts <= _NARROW and shares.max() > _DWARFS and values.mean(0).max() > _HUGE:
        return f"{quoted(sample.where(shares > _DWARFS))} may be on a scale of its own"
    return ""


def _of_low_variance(values: np.ndarray, n_distinct: int) -> np.ndarray:
    """A count varies at least as a binomial one does, both overall and given its row's total."""
    n_rows = len(values)
    sums = values.sum(0)
    shares = sums / sums.sum()
    expected = values.sum(1, keepdims=True) * shares
    overall = values.var(0) / values.mean(0)
    # Pearson's statistic is far from its limit where the expected counts are small.
    pearson = ((values - expected) ** 2 / expected)[values.any(1)].mean(0)
    is_large = np.median(expected, 0) * (1 - shares) > 5
    ratios = np.where(is_large, np.minimum(overall, pearson), overall) / (1 - shares)
    # The chance that no two of a column's counts fall in one row.
    all_apart = np.exp(gammaln(n_rows + 1) - gammaln(n_rows - sums + 1) - sums * np.log(n_rows))
    return np.where(values.max(0) == 1, all_apart, chdtr(n_distinct - 1, n_distinct * ratios))


def _of_heaping(values: np.ndarray) -> np.ndarray:
    """One large count in five is a multiple of five."""
    is_large = values >= _LARGE
    return bdtrc((is_large & (values % 5 == 0)).sum(0) - 1, is_large.sum(0), 0.2)


def _of_sharp_ends(values: np.ndarray) -> np.ndarray:
    """Counts thin out beyond their commonest values. If many rows have the least or the greatest
    of a run of values, Chao's (1987) inequality asks for some beyond it."""
    totals = values.sum(1)
    chances = np.ones(values.shape[1])
    for j, column in enumerate(values.T):
        levels, sizes = np.unique(column, return_counts=True)
        low, high = levels[[0, -1]]
        if len(levels) < 3 or len(levels) <= high - low:
            continue
        # Neither zero nor a row's own total can be passed.
        has_room = (totals[column == high] > 2 * high).mean()
        below = _of_none_beyond(sizes[0], sizes[1], low / (low + 1))
        chances[j] = below * _of_none_beyond(sizes[-1], sizes[-2], has_room * high / (high + 1))
    return chances


def _of_none_beyond(at_end: int, next_to_it: int, factor: float) -> float:
    # The odds of the value beyond against the end's, with a margin for the noise in both numbers.
    odds = 0.7 * factor * min(at_end / next_to_it, 1.0)
    return float((1 + odds) ** -at_end)


def _number_of_trials(sample: Sample) -> str:
    """A column that the others together never pass: if they reach it, if they look like
    percentages, or if its name says so."""
    values = sample.filled[sample.filled.any(1)]
    largest = int(values.sum(0).argmax())
    room = 2 * values[:, largest] - values.sum(1)
    is_reached = (room == 0).sum() >= max(2, len(room) / 20) and values[
        room == 0, largest
    ].max() > 5
    others = values[:, largest] - room
    are_percentages = values.shape[1] > 2 and others.min() > 50 and others.max() <= 102
    name = sample.names[largest]
    is_likely = is_reached or (are_percentages and len(values) >= 8) or name.lower() in _TRIALS
    return name if (room >= 0).all() and is_likely else ""
