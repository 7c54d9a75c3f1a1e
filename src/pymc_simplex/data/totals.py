"""Row totals: whether they are constant, which columns make them so, and which rows stand out."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

ROUNDING = 0.02
_EXACT = 1e-6
# Shares that are rounded to whole percentages often miss their total by one.
_MIN_ODD = 0.015
_SAMPLE_ROWS = 200
_EDGE_COLUMNS = 12
# Leaving out each column in turn takes memory as the square of their number.
_MAX_COLUMNS_IN_TURN = 1000


def constant_total(totals: np.ndarray) -> float | None:
    """The total that four rows in five have, within rounding, if there is one."""
    if len(totals) == 0:
        return None
    centre, spread = _centre_and_spread(totals)
    enough = len(totals) >= 3 or _is_round(centre)
    return float(centre) if enough and centre > 0 and spread <= ROUNDING * centre else None


def odd_totals(totals: np.ndarray) -> np.ndarray:
    """Which totals stand out from an otherwise constant one."""
    odd = _beyond_a_gap(totals)
    total = constant_total(totals[~odd])
    if total is None or len(totals) < 5:
        return odd
    distance = np.abs(totals / total - 1)
    usual = _quantile(distance[~odd], 0.9)
    # A few parts out of many can have a nearly constant total by chance, with long tails.
    if usual > _EXACT and not _is_round(total):
        return odd
    return odd | (distance > max(_MIN_ODD, 4 * usual))


def _beyond_a_gap(totals: np.ndarray) -> np.ndarray:
    """A minority of totals that a wide gap parts from a constant majority.

    A quantile of all the rows would not do, since the odd rows would widen it.
    """
    none = np.zeros(len(totals), bool)
    if len(totals) < 5 or (centre := _quantile(totals, 0.5)) <= 0:
        return none
    distance = np.abs(totals / centre - 1)
    ordered = np.sort(distance)
    inner, outer = ordered[len(totals) // 2 : -1], ordered[len(totals) // 2 + 1 :]
    # A gap comes more easily by chance among few rows, or if the total is neither round nor exact.
    is_small_count = centre < 100 and centre == centre.round()
    is_telling = _is_round(centre) | ((inner <= _EXACT) & (not is_small_count))
    width = np.where(is_telling, 4, 20) * (1 if len(totals) >= 10 else 3)
    gaps = np.flatnonzero((outer > width * inner) & (outer > _MIN_ODD))
    if len(gaps) == 0 or not (is_telling[gaps[0]] or len(totals) >= 12):
        return none
    odd = distance > inner[gaps[0]]
    return none if constant_total(totals[~odd]) is None else odd


def without_odd_rows(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The rows whose total over these columns is the usual one, if the others are mere errors."""
    usual = values[~_beyond_a_gap(values @ columns)]
    # A column that is zero in all the usual rows is what makes the others odd, as a dose may be.
    return usual if (usual.any(0) == values.any(0)).all() else values


def is_constant(values: np.ndarray) -> bool:
    """Whether the rows add up to 1, to 100 or the like, or all to exactly the same."""
    total = constant_total(values.sum(1))
    return total is not None and bool(_is_round(total) or is_closed(values))


def last_digit(values: np.ndarray) -> float:
    """The place to which the numbers are rounded: 1 for whole ones, and 0.01 for two decimals."""
    some = values[:_SAMPLE_ROWS]
    some = some[np.isfinite(some) & (some != 0)]
    for digits in range(10):
        if np.allclose(some, some.round(digits), rtol=1e-12, atol=0):
            return 10.0**-digits
    return 0


def differences(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Which of these columns is the distance between two others, as a winner's margin is."""
    found, at = np.zeros(len(among), bool), np.flatnonzero(among)
    if len(values) >= 5 and len(at) <= _EDGE_COLUMNS:
        for a, b in combinations(at, 2):
            gap = (values[:, a] - values[:, b])[:, None]
            # Where one is always the larger it is the sum of the other two: see ``sum_column``.
            if gap.min() < 0 < gap.max() and np.count_nonzero(values[:, [a, b]].min(1)) >= 5:
                found |= np.isclose(np.abs(values), np.abs(gap), rtol=1e-9, atol=0).all(0)
    return found & among


def is_closed(values: np.ndarray) -> bool:
    """Whether every row has exactly the same total."""
    totals = values.sum(1)
    return len(totals) > 1 and bool(np.ptp(totals) <= _EXACT * abs(totals[0]))


def sample_rows(values: np.ndarray, columns: Sequence[int]) -> np.ndarray:
    """Enough evenly spaced rows to judge totals by, without gaps where that is possible."""
    whole = np.flatnonzero(np.isfinite(values)[:, columns].all(1))
    rows = whole if len(whole) >= min(5, len(values)) else np.arange(len(values))
    sample = values[rows[:: -(-len(rows) // _SAMPLE_ROWS)]][:, columns]
    return np.where(np.isfinite(sample), sample, 0).clip(-1e150, 1e150)


def completes(totals: np.ndarray, column: np.ndarray) -> bool:
    """Whether a column is what the others' totals lack to be constant."""
    whole = totals + column
    tighter = 4 * _centre_and_spread(whole)[1] < _centre_and_spread(totals)[1]
    return len(totals) >= 3 and bool(tighter) and constant_total(whole) is not None


def sum_column(values: np.ndarray) -> tuple[int, np.ndarray] | None:
    """A column that is the sum of other columns, and a mask of those."""
    # Where the total is 100, a part near 50 is the sum of the others by chance.
    if min(values.shape) < 3 or _is_round(_quantile(values.sum(1), 0.5)):
        return None
    for j in np.argsort(-_quantile(values, 0.5))[:3]:
        rows = values[values[:, j] > 0]
        if len(rows) < max(3, len(values) / 2):
            continue
        shares = np.delete(rows, j, axis=1) / rows[:, [j]]
        if _quantile(np.abs(shares.sum(1) - 1), 0.9) <= 0.005:
            return int(j), np.arange(values.shape[1]) != j
        subsets = _candidates(shares)
        misfit = _quantile(np.abs(shares @ subsets.T - 1), 0.9).round(6)
        if len(rows) >= 5 and (misfit <= 1e-3).any():
            return int(j), np.insert(subsets[np.lexsort((-subsets.sum(1), misfit))[0]], j, False)
    return None


def closed_subset(values: np.ndarray) -> np.ndarray | None:
    """Columns that add up to a constant which the others are no part of, as a mask."""
    if min(values.shape) < 3:
        return None
    centre, spread = _centre_and_spread(values.sum(1))
    closed = is_closed(values)
    if closed and _is_round(centre):
        return None
    subsets = _candidates(values)
    sums = values @ subsets.T
    centres, spreads = _centre_and_spread(sums)
    exact = np.ptp(sums, axis=0) <= _EXACT * centres
    round_total = _is_round(centres) & (spreads <= ROUNDING * centres)
    constant = round_total | ((spreads <= 1e-3 * centres) & (len(values) >= 6))
    # Closure shows as parts that vary much more than their sum does.
    cancels = 4 * spreads < (subsets * _centre_and_spread(values)[1]).max(1)
    tighter = (4 * spreads + _EXACT * centres < spread) | (exact & (not closed))
    other_centres, other_spreads = _centre_and_spread(values @ ~subsets.T)
    side_by_side = (
        round_total
        & ((~subsets).sum(1) >= 2)
        & (np.abs(other_centres - centres) + other_spreads <= ROUNDING * centres)
    )
    found = np.flatnonzero((centres > 0) & constant & cancels & (tighter | side_by_side))
    if len(found) == 0:
        return None
    misfit = np.abs(sums[:, found] / centres[found] - 1).mean(0).round(6)
    return subsets[found[np.lexsort((-subsets[found].sum(1), misfit))[0]]]


def _candidates(values: np.ndarray) -> np.ndarray:
    """Likely sets of parts: runs of neighbours, all but one, and what least squares picks."""
    n_rows, n_columns = values.shape
    at = np.arange(n_columns)
    reach = n_columns if n_columns <= 4 * _EDGE_COLUMNS else _EDGE_COLUMNS
    runs = (at >= at[:reach, None, None]) & (at <= at[-reach:, None])
    edges = np.r_[at[:reach], at[-reach:]]
    left_out = at if n_columns <= _MAX_COLUMNS_IN_TURN else edges
    subsets = [runs.reshape(-1, n_columns), at != left_out[:, None]]
    if n_rows > n_columns + 2:
        # In values @ weights = 1, the parts share one weight and the other columns have none.
        weights = np.linalg.lstsq(values, np.ones(n_rows))[0]
        subsets.append(np.abs(weights - weights[:, None]) < 0.5 * weights[:, None])
    stacked = np.concatenate(subsets)
    sizes = stacked.sum(1)
    return stacked[(sizes >= 2) & (sizes < n_columns)]


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """An order statistic of each column; several times quicker than ``np.quantile``."""
    rank = max(int(np.ceil(share * len(values))) - 1, 0)
    return np.partition(values, rank, axis=0)[rank]


def _centre_and_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = _quantile(values, 0.5)
    return centre, _quantile(np.abs(values - centre), 0.8)


def _is_round(total: np.ndarray | float) -> np.ndarray:
    """Whether a total is near 1, 100, a million or another power of ten."""
    power = np.log10(np.maximum(total, 1e-3))
    return (np.abs(power - power.round()) < 0.013) & (power > -0.5)


def summary_rows(values: np.ndarray) -> np.ndarray:
    """Which rows are, in every part, the sum of three or more rows just above or just below."""
    values = np.nan_to_num(values)
    found = np.zeros(len(values), bool)
    for order in (np.s_[:], np.s_[::-1]):
        rows = values[order]
        running = np.cumsum(np.vstack([np.zeros(rows.shape[1]), rows]), 0)
        sums, place = running.sum(1), np.arange(len(rows))
        first = np.searchsorted(sums, sums[:-1] - rows.sum(1) * (1 + 1e-9))
        suspects = np.flatnonzero(place - first >= 3)
        block = running[suspects] - running[first[suspects]]
        equal = np.isclose(block, rows[suspects], rtol=1e-9, atol=0).all(1)
        # Small counts add up by chance.
        telling = np.log1p(rows[suspects]).sum(1) > np.log(100 * len(rows))
        found[order][suspects] |= equal & (telling | (rows[suspects] % 1 > 0).any(1))
    return found
