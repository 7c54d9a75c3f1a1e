"""Row totals: whether they are constant, and which rows stand out."""

import numpy as np

ROUNDING = 0.02
_EXACT = 1e-6
# Shares that are rounded to whole percentages often miss their total by one.
_MIN_ODD = 0.015
_SAMPLE_ROWS = 200


def constant_total(totals: np.ndarray) -> float | None:
    """The total that four rows in five have, within rounding, if there is one."""
    if len(totals) == 0:
        return None
    centre, spread = _centre_and_spread(totals)
    enough = len(totals) >= 3 or is_round(centre)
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
    if usual > _EXACT and not is_round(total):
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
    is_telling = is_round(centre) | ((inner <= _EXACT) & (not is_small_count))
    width = np.where(is_telling, 4, 20) * (1 if len(totals) >= 10 else 3)
    gaps = np.flatnonzero((outer > width * inner) & (outer > _MIN_ODD))
    if len(gaps) == 0 or not (is_telling[gaps[0]] or len(totals) >= 12):
        return none
    odd = distance > inner[gaps[0]]
    return none if constant_total(totals[~odd]) is None else odd


def is_constant(values: np.ndarray) -> bool:
    """Whether the rows add up to 1, to 100 or the like, or all to exactly the same."""
    total = constant_total(values.sum(1))
    return total is not None and bool(is_round(total) or is_closed(values))


def last_digit(values: np.ndarray) -> float:
    """The place to which the numbers are rounded: 1 for whole ones, and 0.01 for two decimals."""
    some = values[:_SAMPLE_ROWS]
    some = some[np.isfinite(some) & (some != 0)]
    for digits in range(10):
        if np.allclose(some, some.round(digits), rtol=1e-12, atol=0):
            return 10.0**-digits
    return 0


def is_closed(values: np.ndarray) -> bool:
    """Whether every row has exactly the same total."""
    totals = values.sum(1)
    return len(totals) > 1 and bool(np.ptp(totals) <= _EXACT * abs(totals[0]))


def completes(totals: np.ndarray, column: np.ndarray) -> bool:
    """Whether a column is what the others' totals lack to be constant."""
    whole = totals + column
    tighter = 4 * _centre_and_spread(whole)[1] < _centre_and_spread(totals)[1]
    return len(totals) >= 3 and bool(tighter) and constant_total(whole) is not None


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """An order statistic of each column; several times quicker than ``np.quantile``."""
    rank = max(int(np.ceil(share * len(values))) - 1, 0)
    return np.partition(values, rank, axis=0)[rank]


def _centre_and_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = _quantile(values, 0.5)
    return centre, _quantile(np.abs(values - centre), 0.8)


def is_round(total: np.ndarray | float) -> np.ndarray:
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
