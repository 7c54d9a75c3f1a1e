"""The search for misfits, by forward selection.

The largest misfit that a column explains is taken out of the residuals, and the search goes on in
what is left. The shape of the rows is judged last, since a missed covariate distorts it too.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pymc_simplex import registry
from pymc_simplex.checks import empty_clusters
from pymc_simplex.checks.misfits import dependence, regressions, shapes
from pymc_simplex.checks.misfits.columns import (
    Column,
    columns_of,
    grouping_columns,
    held_terms,
    place_among,
    smoothed_columns,
    terms_for,
)
from pymc_simplex.checks.misfits.misfit import Mend, Misfit
from pymc_simplex.checks.misfits.residual_table import ResidualTable, residual_table
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION, PRECISION, PRESENCE, WEIGHTS

Search = Callable[[ResidualTable], Iterable[Misfit]]

MIN_ROWS = 12
MAX_FINDINGS = 5
LEVEL = 0.005  # Of each kind of search, shared among its tests. There are ten kinds.
MIN_SIZE = 0.01
_MINOR = 0.15  # A misfit that is smaller than this share of an earlier one may be its mere trace.
_MAX_EXPLAINED = 3


@dataclass(frozen=True)
class Misfits:
    """``not_examined`` gives the reason for each column that was left out."""

    found: list[Misfit]
    not_examined: dict[str, str]


def has_enough_rows(record: Record) -> bool:
    table = record.table
    return (table.n_rows if record.kind == "values" else table.informative.sum()) >= MIN_ROWS


def search(record: Record, draws: Values, rng: np.random.Generator, progressbar: bool) -> Misfits:
    record.require_rows()
    if not has_enough_rows(record):
        raise ValueError(
            f"A search for misfits needs {MIN_ROWS} rows. See Fit.residuals and Fit.ppc."
        )
    residuals = residual_table(record, draws, rng, progressbar)
    columns, not_examined = columns_of(record, residuals.positions)
    stages = [_of_columns(record, columns, residuals.positions)] * _MAX_EXPLAINED
    stages += [[partial(shapes.of_tails, record), partial(shapes.of_clusters, record)]]
    stages += [[each] for each in _of_covariance(record)]
    found = [*_stepwise(residuals, stages), *_of_empty_clusters(record, draws)]
    if record.spec is not None and record.spec.has_absent:
        terms = terms_for(record, PRESENCE, columns, residuals.positions)
        found += _largest([partial(regressions.of_zeros, terms=terms)], residuals)
    if len(record.clusters) > 1:
        terms = terms_for(record, WEIGHTS, columns, residuals.positions)
        found += _largest([partial(regressions.of_weights, terms=terms)], residuals)
    found.sort(key=lambda each: -each.size)
    return Misfits(found[:MAX_FINDINGS], not_examined)


def _of_columns(record: Record, columns: list[Column], rows: np.ndarray) -> list[Search]:
    grouping = grouping_columns(record, LOCATION)
    taken = grouping | smoothed_columns(record, LOCATION)
    groups = [each for each in columns if each.could_be_group and each.name not in taken]
    fitted_groups = [each for each in columns if each.name in grouping]
    taken |= {each.name for each in place_among(columns)}
    times = [each for each in columns if each.could_be_time and each.name not in taken]
    series = [(each, by) for each in times for by in (None, *fitted_groups)]
    of_means = [*terms_for(record, LOCATION, columns, rows), *held_terms(record, rows)]
    of_spreads = terms_for(record, PRECISION, columns, rows)
    return [
        partial(regressions.of_means, terms=of_means),
        partial(regressions.of_spreads, terms=[x for x in of_spreads if x.kind != "interaction"]),
        partial(dependence.within_groups, columns=groups),
        partial(dependence.over_time, series=series),
    ]


def _of_covariance(record: Record) -> list[Search]:
    """What a family estimates freely cannot be amiss, once the other misfits are mended."""
    traits = None if record.spec is None else record.spec.family._traits
    searches: list[Search] = []
    if traits is None or not (traits.has_free_covariance or traits.has_spread_per_part):
        searches.append(partial(shapes.of_dispersion, record))
    if traits is None or not traits.has_free_covariance:
        searches.append(partial(shapes.of_correlations, record))
    return searches


def _stepwise(residuals: ResidualTable, stages: Sequence[list[Search]]) -> list[Misfit]:
    found: list[Misfit] = []
    exhausted = None
    for stage in stages:
        best = [] if stage is exhausted else _largest(stage, residuals)
        if not best or best[0].size < _MINOR * max((each.size for each in found), default=0):
            exhausted = stage
            continue
        (misfit,) = best
        if misfit.remainder is not None:
            remainder = misfit.remainder()
            scale = min(np.sqrt(np.mean(residuals.scores**2)), 1) / np.sqrt(np.mean(remainder**2))
            before = shapes.covariance_gains(residuals)[0]
            residuals = replace(residuals, scores=scale * remainder)
            # Where it made the parts vary together, mending it mends that too.
            mended = max(before - shapes.covariance_gains(residuals)[0], 0)
            misfit = replace(misfit, size=misfit.size + mended, remainder=None)
        found.append(misfit)
    return found


def _largest(searches: Iterable[Search], residuals: ResidualTable) -> list[Misfit]:
    """The largest misfit that chance does not explain, if there is one. Akaike's penalty counts
    twice here, or a curve would often be named for a line."""
    plain = []
    for find in searches:
        tested = list(find(residuals))
        plain += [x for x in tested if x.p_value < LEVEL / len(tested) and x.size >= MIN_SIZE]
    return sorted(plain, key=lambda each: each.n_parameters / residuals.n_rows - each.size)[:1]


def _of_empty_clusters(record: Record, draws: Values) -> list[Misfit]:
    """A family's own clusters may be rare, so those count only if they have some weight."""
    if len(record.clusters) < 2:
        return []
    empty, share = empty_clusters.empty_clusters(record, draws, 1.0)
    if not empty or (share < MIN_SIZE and not record.has_free_clusters):
        return []
    occupied = max(len(record.clusters) - len(empty), 1)
    fewer = {"clusters": occupied}
    mends = Mend(options=fewer), Mend(options=fewer, model=registry.SIMPLEST.get(record.kind))
    finding = empty_clusters.described(record, empty, share)
    return [Misfit(empty_clusters.TOPIC, finding, -np.log1p(-share), 0.0, mends)]
