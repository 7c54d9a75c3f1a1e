"""What users report of a model, for each draw: mean shares, effects and cluster sizes."""

import contextlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_simplex._common.blocks import blocks
from pymc_simplex.modelling.clusters.labels import cluster_sizes
from pymc_simplex.modelling.draws import at_most, n_draws, some
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.results.covariates import Covariates, changes_named, follows_covariates
from pymc_simplex.results.effects import average_shares, distinct_rows
from pymc_simplex.tables.table import SIDES

_LEAST_DRAWS = 1000
_THINNING = 4  # Of more draws than that, one in this many is used.
_MAX_AVERAGED = 3200  # Rows times parts.
_LEAST_ROWS = 20
_MAX_MEAN_SHARES = 100
_MAX_PARTS_WITH_EFFECTS = 30  # Of more parts, changes are reported and not effects.


@dataclass(frozen=True)
class Reported:
    """``columns`` are (draws, quantities), under the draws at these ``positions``."""

    columns: np.ndarray
    index: pd.Index
    positions: np.ndarray


def calls_changes(record: Record) -> bool:
    """Whether the model is one for fold changes."""
    return follows_covariates(record) and record.hints.independent_parts is not None


def has_effects(record: Record) -> bool:
    if record.spec is None or not record.spec.predictors:
        return False
    is_wide = calls_changes(record) and record.table.n_parts > _MAX_PARTS_WITH_EFFECTS
    with contextlib.suppress(ValueError):
        return bool(Covariates.of(record).levels) and not is_wide
    return False


def has_mean_shares(record: Record) -> bool:
    """For many lognormal amounts, those would take far longer than the fit."""
    is_wide = record.hints.independent_parts is not None and record.table.n_parts > _MAX_MEAN_SHARES
    return record.spec is not None and not is_wide


def reported(record: Record, draws: Values, listed: Collection[str] = ()) -> list[Reported]:
    """Less any that only repeat one of the ``listed`` variables."""
    if record.stored is not None or record.spec is None:
        return []
    count = _n_used(draws)
    positions = np.arange(count) * n_draws(draws) // count
    draws = some(draws, positions)
    found = []
    for name, labels, values in _each(record, draws):
        repeats = (draws[each] for each in listed if draws[each].shape == values.shape)
        if not any(np.allclose(each, values, rtol=1e-6, atol=0) for each in repeats):
            index = pd.Index([f"{name}[{label}]" for label in labels])
            found.append(Reported(values.reshape(count, -1), index, positions))
    return found


def _n_used(draws: Values) -> int:
    return min(max(_LEAST_DRAWS, n_draws(draws) // _THINNING), n_draws(draws))


def _each(record: Record, draws: Values) -> Iterator[tuple[str, list[str], np.ndarray]]:
    parts = list(record.table.parts)
    if has_effects(record):
        for change in changes_named(Covariates.of(record), None):
            before, after = (average_shares(record, draws, each) for each in change.settings)
            labels = [f"{change.covariate}: {change}, {part}" for part in parts]
            yield "effect", labels, after - before
    if len(record.clusters) > 1:
        yield "cluster_size", list(record.clusters), cluster_sizes(record, draws)
    if not has_mean_shares(record):
        return
    with contextlib.suppress(ValueError):  # A user's own family may have no formula for its mean.
        shares, labels = mean_shares_of(record, draws, n_draws(draws))
        yield "mean_share", labels, shares


def mean_shares_of(
    record: Record, draws: Values, most_draws: int = _LEAST_DRAWS
) -> tuple[np.ndarray, list[str]]:
    """(draws, columns) and their labels, averaged over the rows or a sample of them."""
    draws = at_most(draws, most_draws)
    table = record.table
    labels = list(table.parts)
    if record.kind == "pairs":
        labels = [f"{side}: {part}" for side in SIDES for part in labels]
    rows, weights = Rows.average(), np.ones(1)
    if table.covariates is not None:
        most = max(_MAX_AVERAGED // table.n_parts, _LEAST_ROWS)
        rows, weights = distinct_rows(record.specification.covariates, most)
    model = record.at(rows)
    pieces = blocks(n_draws(draws), rows.count * len(labels) * max(len(record.clusters), 1))
    means = np.concatenate(
        [np.tensordot(weights, model.mean(some(draws, at)), (0, 1)) for at in pieces]
    )
    return means.reshape(len(means), -1), labels
