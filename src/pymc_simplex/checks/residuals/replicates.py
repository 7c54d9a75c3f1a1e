"""Simulated rows from each fitted row's leave-one-out predictive distribution.

Rows are simulated under the posterior, and weighted by PSIS (Vehtari, Gelman and Gabry, 2017).
Where the weights are uneven, the row's draws are resampled and simulated afresh, so that it has as
many replicates as any other.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymc_simplex._common.blocks import blocks
from pymc_simplex.checks.loo import good_k, smoothed_weights
from pymc_simplex.modelling.draws import n_draws, some, spaced
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.progress import progress
from pymc_simplex.results.unseen import completed
from pymc_simplex.tables.table import Cell, Table

_MAX_SIMULATED = 8_000_000  # Cells, over all draws.
_LEAST_DRAWS = 200
_UNEVEN = 0.25  # The weights' effective share of the draws.


@dataclass(frozen=True)
class Replicates:
    """Some of the fitted rows.

    Attributes
    ----------
    observed
        (rows, ...), with each censored or missing cell at one draw from its posterior.
    simulated, weights
        (draws, rows, ...) and (draws, rows). A row's weights add up to one.
    is_rough
        The rows whose Pareto k is too high, so that they are only partly left out.
    floors
        For a model that takes zeros as they are, the value below which a part reads as zero.
    """

    table: Table
    observed: np.ndarray
    simulated: np.ndarray
    weights: np.ndarray
    is_rough: np.ndarray
    floors: np.ndarray


def left_out(
    record: Record, draws: Values, most: int, rng: np.random.Generator, progressbar: bool
) -> Iterator[Replicates]:
    """All rows in order, a block at a time, with at most so many replicates each."""
    record.require_rows()
    table = record.table
    count = int(np.clip(_MAX_SIMULATED // table.values.size, _LEAST_DRAWS, most))
    draws = spaced(draws, count)
    observed = completed(record, some(draws, rng.integers(count, size=1)), rng)[0]
    floors = _floors(table)
    each = count * max(table.values[0].size, len(record.clusters))
    with progress(table.n_rows, "Simulating left-out rows", progressbar) as bar:
        for at in blocks(table.n_rows, each):
            rows = table.take(at)
            simulated, weights, is_rough = _simulated(record, draws, rows, rng)
            if floors.any():
                simulated = np.where(simulated < floors, 0.0, simulated)
            yield Replicates(rows, observed[at], simulated, weights, is_rough, floors)
            bar.update(rows.n_rows)


def _simulated(
    record: Record, draws: Values, rows: Table, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count = n_draws(draws)
    model = record.at(rows)
    smoothed = [smoothed_weights(-terms) for terms in model.pointwise(draws).T]
    weights = np.array([each for each, _ in smoothed]).T
    is_rough = ~(np.array([k for _, k in smoothed]) <= good_k(count))
    is_uneven = count * (weights**2).sum(0) > 1 / _UNEVEN
    picks = resampled(weights, count, rng)
    if is_uneven.all():
        simulated = model.draw(draws, rng, picks)
    else:
        simulated = model.draw(draws, rng)
        if is_uneven.any():
            uneven = record.at(rows.take(is_uneven))
            simulated[:, is_uneven] = uneven.draw(draws, rng, picks[:, is_uneven])
    return simulated, np.where(is_uneven, 1 / count, weights), is_rough


def resampled(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """For each column of weights, so many positions in order, by systematic resampling."""
    levels = (np.arange(count) + rng.random((weights.shape[1], 1))) / count
    picks = [
        np.searchsorted(each, own) for each, own in zip(weights.cumsum(0).T, levels, strict=True)
    ]
    return np.minimum(picks, len(weights) - 1).T


def _floors(table: Table) -> np.ndarray:
    """Half the least value of each part that has measured zeros."""
    has_zeros = ((table.values == 0) & (table.cells == Cell.MEASURED)).any(0)
    least = np.where(table.values > 0, table.values, 1.0).min(0)
    return np.where(has_zeros & (table.kind in ("proportions", "pairs")), least / 2, 0.0)
