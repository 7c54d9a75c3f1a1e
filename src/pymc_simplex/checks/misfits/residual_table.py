"""The residuals in which misfits are looked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_simplex.checks.predictive import column_labels
from pymc_simplex.checks.residuals.log_ratios import Deviations, deviations_of
from pymc_simplex.checks.residuals.replicates import left_out, resampled
from pymc_simplex.checks.residuals.scores import normal_scores
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.tables.table import Table

MAX_PARTS = 60
MAX_JOINT = 10  # The joint shape of the rows is judged from so many of the largest parts.
_DRAWS = 1000
_REPLICATES = 32
_ROWS_PER_COMPONENT = 8
_MAX_COMPONENTS = 20


@dataclass(frozen=True)
class ResidualTable:
    """Of the rows that say anything, and of the largest parts, largest first.

    Attributes
    ----------
    positions
        The rows' places in the fitted table.
    scores
        (rows, columns): each centred log as a normal score within its nearest cluster.
    replicates
        (tables, rows, columns): the same for simulated tables, and for the first few columns.
    n_constraints
        How many dimensions the centring takes from the columns.
    is_present, presence
        (rows, columns): whether each part is there, and the model's chance of that.
    is_nearest, weights
        (rows, clusters): the same for each cluster being the nearest.
    """

    positions: np.ndarray
    labels: list[str]
    scores: np.ndarray
    replicates: np.ndarray
    n_constraints: int
    is_present: np.ndarray
    presence: np.ndarray
    is_nearest: np.ndarray
    weights: np.ndarray

    @property
    def n_rows(self) -> int:
        return len(self.scores)

    def rank_of(self, n_columns: int) -> int:
        """How many principal components of the first columns can be told from noise."""
        free = min(n_columns, len(self.labels) - self.n_constraints)
        return max(min(free, self.n_rows // _ROWS_PER_COMPONENT, _MAX_COMPONENTS), 1)

    @cached_property
    def components(self) -> np.ndarray:
        """The leading principal components of the scores, each with a variance of one."""
        return whitened(self.scores, self.rank_of(len(self.labels)))

    def with_components(self, changed: np.ndarray) -> np.ndarray:
        """The scores that these would be the components of."""
        loadings = self.components.T @ self.scores / self.n_rows
        return self.scores + (changed - self.components) @ loadings

    def most_moved(self, remainder: np.ndarray) -> str:
        """The part whose scores lose most of their variance."""
        return self.labels[int((remainder.var(0) / self.scores.var(0)).argmin())]


def whitened(tables: np.ndarray, rank: int) -> np.ndarray:
    """The leading principal components of each table, (..., rows, rank), with variances of one."""
    centred = tables - tables.mean(-2, keepdims=True)
    return np.linalg.svd(centred, full_matrices=False)[0][..., :rank] * np.sqrt(tables.shape[-2])


def residual_table(
    record: Record, draws: Values, rng: np.random.Generator, progressbar: bool
) -> ResidualTable:
    table = record.table
    parts = _largest(table)
    n_clusters = max(len(record.clusters), 1)
    pieces = [
        _of_block(deviations_of(record, draws, rows, parts, rng), rows.weights, n_clusters, rng)
        for rows in left_out(record, draws, _DRAWS, rng, progressbar)
    ]
    kept = table.values.reshape(table.n_rows, -1).any(1) | (record.kind == "values")
    scores, replicates, *others = (np.concatenate(each)[kept] for each in zip(*pieces, strict=True))
    labels = np.reshape(column_labels(record), table.values.shape[1:])[..., parts]
    n_constraints = 0 if record.kind == "values" else labels.size // len(parts)
    return ResidualTable(
        np.flatnonzero(kept),
        labels.ravel().tolist(),
        scores,
        replicates.swapaxes(0, 1),
        n_constraints,
        *others,
    )


def _largest(table: Table) -> np.ndarray:
    sums = abs(table.values).reshape(-1, table.n_parts).sum(0)
    return np.argsort(-sums, kind="stable")[:MAX_PARTS]


def _of_block(
    deviations: Deviations, weights: np.ndarray, n_clusters: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """The arrays of a ``ResidualTable``, each with the rows first."""
    values = deviations.values
    clusters = deviations.clusters
    rows = np.arange(values.shape[1])

    def scores_of(tables: np.ndarray, width: int) -> np.ndarray:
        """``tables`` says for each row which of the ``values`` to score."""
        own = values[tables, rows, :width]
        others = values[1:, :, :width]
        if n_clusters > 1:
            others = np.where((clusters[1:] == clusters[tables, rows])[..., None], others, np.nan)
        is_other = np.arange(1, len(values))[:, None] != tables
        scores = normal_scores(np.nan_to_num(own), others, weights * is_other, rng)
        return np.where(np.isnan(own), rng.normal(size=own.shape), scores)

    picks = rng.permuted(resampled(weights, _REPLICATES, rng), axis=0)
    is_present = ~np.isnan(values)
    is_nearest = clusters[..., None] == np.arange(n_clusters)
    return [
        scores_of(np.zeros(len(rows), int), values.shape[-1]),
        np.stack([scores_of(1 + each, MAX_JOINT) for each in picks], 1),
        is_present[0],
        np.einsum("dr,drc->rc", weights, is_present[1:]),
        is_nearest[0],
        np.einsum("dr,drc->rc", weights, is_nearest[1:]),
    ]
