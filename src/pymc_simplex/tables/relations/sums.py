"""Columns that are sums of others."""

from collections.abc import Iterator

import numpy as np

from pymc_simplex.tables.relations.sample import (
    EXACT,
    LARGEST,
    MARGIN,
    MAX_FOR_ALL_RUNS,
    MAX_SEARCHED,
    SLACK,
    Sample,
    unit_weights,
)

_MOST_SLACK = 0.05  # Of a sum, however coarse the rounding.
_MAX_FOR_ALL_SUBSETS = 18


def find_sums(sample: Sample, margin: float = MARGIN) -> dict[str, list[str]]:
    """Each column that is a sum of others, with its terms. No term is itself a sum.

    ``margin`` is the log of the odds that are asked against a chance find.
    """
    means = sample.filled.sum(0)
    targets = np.argsort(means, kind="stable")
    if len(means) > MAX_SEARCHED:
        targets = targets[-LARGEST:]
    is_term = np.ones(len(means), bool)
    sums = {}
    for j in targets if len(sample.values) >= 3 else ():
        if (terms := _terms_of(sample, j, is_term, margin)) is not None:
            sums[sample.names[j]] = [sample.names[k] for k in terms]
            is_term[j] = False
    return sums


def _terms_of(sample: Sample, j: int, is_term: np.ndarray, margin: float) -> np.ndarray | None:
    is_known = sample.values[:, j] >= 0
    target = sample.values[is_known, j]
    if np.count_nonzero(target) < 3:
        return None
    filled = sample.filled[is_known]
    n_beyond = (filled > (target * (1 + SLACK) + sample.digits[j] / 2)[:, None]).sum(0)
    is_smaller = is_term & (10 * n_beyond <= (filled > 0).sum(0)) & (np.arange(len(is_term)) != j)
    among = np.flatnonzero(is_smaller)
    suffice = filled[:, among].sum(1) >= target * (1 - _MOST_SLACK)
    if len(among) < 2 or suffice[target > 0].mean() < 0.5:
        return None
    found = []
    for terms, log_choices in _likely_terms(filled[:, among], target, int((among < j).sum())):
        misfit = _misfit(sample, j, among[terms], log_choices + np.log(len(is_term)) + margin)
        if misfit is not None:
            found.append((misfit, -len(terms), among[terms].tolist()))
    return np.array(min(found)[2]) if found else None


def _likely_terms(
    values: np.ndarray, target: np.ndarray, place: int
) -> Iterator[tuple[np.ndarray, float]]:
    """Runs of neighbours with about the right mean, and what least squares picks. Each comes with
    the log of the number of such choices."""
    count = values.shape[1]
    ends = np.append(0, values.sum(0).cumsum()) / target.sum()
    runs = {(0, count)}
    for start in range(count) if count <= MAX_FOR_ALL_RUNS else (0, place):
        stop = int(abs(ends - ends[start] - 1).argmin())
        runs |= {
            (start, stop),
            (start, stop + 1),
            (start, int(np.searchsorted(ends, ends[stop], "right")) - 1),
        }
    runs |= {(int(abs(ends[stop] - ends - 1).argmin()), stop) for stop in (place, count)}
    for start, stop in runs:
        if start + 2 <= stop <= count and abs(ends[stop] - ends[start] - 1) < 0.2:
            yield np.arange(start, stop), np.log(count) * (1 if place in (start, stop) else 2)
    if count <= MAX_SEARCHED:
        positive = target > 0
        terms = np.flatnonzero(unit_weights(values[positive] / target[positive, None]) > 0.5)
        if len(terms) >= 2:
            yield terms, min(len(terms) * np.log(count), count * np.log(2))
    if len(values) <= count <= _MAX_FOR_ALL_SUBSETS:
        yield from ((terms, count * np.log(2)) for terms in _exact_terms(values, target))


def _exact_terms(values: np.ndarray, target: np.ndarray) -> Iterator[np.ndarray]:
    """With fewer rows than columns least squares has many answers, so every subset is tried."""
    blend = np.sqrt(np.arange(2, len(target) + 2))  # It makes one row of all.
    sums = np.zeros(1)
    for column in blend @ values:
        sums = np.append(sums, sums + column)
    for subset in np.flatnonzero(abs(sums / (blend @ target) - 1) < EXACT)[:LARGEST]:
        terms = np.flatnonzero(subset >> np.arange(values.shape[1]) & 1)
        if len(terms) >= 2:
            yield terms


def _misfit(sample: Sample, j: int, terms: np.ndarray, needed: float) -> float | None:
    """The mean relative gap between a column and the sum of these terms, if that is a relation."""
    target = sample.values[:, j]
    values = sample.filled[:, terms]
    gaps = abs(values.sum(1) - target)
    rounding = (sample.digits[terms].sum() + sample.digits[j]) / 2
    is_hit = gaps <= np.clip(rounding, SLACK * target, _MOST_SLACK * target)
    # A row with an empty term may still add up, but says nothing against the relation.
    counts = (is_hit | ~np.isnan(sample.values[:, terms]).any(1)) & (target + values.sum(1) > 0)
    is_hit &= counts
    if is_hit.sum() < max(3, 0.9 * counts.sum()):
        return None
    shares = values[is_hit] / target[is_hit, None]
    misfit = float(np.mean(gaps[is_hit] / target[is_hit]))
    if (shares.mean(0) > 3 * misfit + EXACT).sum() < 2:
        return None
    resolution = 2 * misfit + np.median(sample.digits[j] / 2 / target[is_hit]) + EXACT
    # An unrelated column would scatter about the sum as the terms do, and a count as Poisson's.
    scatter = shares.std(0).max()
    if sample.digits[j] == 1 and scatter > 0:
        scatter = max(scatter, np.median(target[is_hit]) ** -0.5)
    evidence = (len(np.unique(shares, axis=0)) - 1) * np.log(scatter / resolution + EXACT)
    return misfit + float(np.mean(~is_hit[counts])) if evidence > needed else None
