"""The observed and the simulated compositions that figures draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.checks.predictive import as_shares, column_labels
from pymc_simplex.modelling.record import Record
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.fitted import Fitted, spaced
from pymc_simplex.results.membership import mean_membership
from pymc_simplex.results.other_columns import column_for_rows
from pymc_simplex.results.profiles import average_cluster_means
from pymc_simplex.results.unseen import completed
from pymc_simplex.tables.prepare import prepare
from pymc_simplex.tables.table import Table

_CLOUD_VALUES = 1_200_000  # Enough simulated rows for smooth contours of three or four parts.
_MIN_CLOUD_ROWS = 60_000


@dataclass(frozen=True)
class Shares:
    """Rows of proportions with their labels, and what a fit adds to them."""

    labels: list[str]
    observed: np.ndarray
    clusters: Sequence[str] = ()
    assigned: np.ndarray | None = None  # Each row's most probable cluster.
    cluster_means: np.ndarray | None = None
    cloud: np.ndarray | None = None  # Many rows from the posterior predictive distribution.
    column: pd.Series | None = None  # What colours the rows, in place of their clusters.

    def positions(self, parts: Any) -> list[int]:
        names = self.labels if parts is None else find_columns(parts, self.labels, "parts")
        return [self.labels.index(name) for name in names]


def record_of(fit: Any) -> Record:
    if not hasattr(fit, "_record"):
        raise TypeError(f"This figure takes a Fit, from pms.fit, not a {type(fit).__name__}.")
    return fit._record


def observed_shares(fit: Fitted, rng: np.random.Generator) -> np.ndarray:
    """With any hidden cell at one draw from its posterior."""
    record = record_of(fit)
    return as_shares(record, completed(record, spaced(fit._draws, 1), rng))[0]


def replicated_shares(fit: Fitted, count: int, prior: bool, rng: np.random.Generator) -> np.ndarray:
    tables = fit.predict(draws=count, prior=prior, random_seed=rng).to_numpy()
    return as_shares(fit._record, tables)


def _column(table: Table, color: Any) -> pd.Series | None:
    if color is None:
        return None
    column = column_for_rows(table, color, "color names a column, or gives a value for each row")
    return column[table.values.reshape(table.n_rows, -1).sum(1) > 0]


def shares_of(
    source: Any, rng: np.random.Generator, color: Any = None, parts: Any = None
) -> Shares:
    """From a fit, or from a table alone, of which ``parts`` may name the columns."""
    if not hasattr(source, "_record"):
        is_column = isinstance(color, str) and color in getattr(source, "columns", ())
        if is_column and isinstance(source, pd.DataFrame):  # Or its numbers could pass for a part.
            source, color = source.drop(columns=color), source[color]
        table = prepare(source, "proportions", parts=parts, takes_zeros=True)
        return Shares(list(table.parts), table.values, column=_column(table, color))
    record = source._record
    wanted = max(_CLOUD_VALUES // record.table.values[0].size, _MIN_CLOUD_ROWS)
    tables = source.predict(rows=wanted // 200, draws=200, random_seed=rng).to_numpy()
    cloud = as_shares(record, tables)
    known = {"cloud": cloud.reshape(-1, cloud.shape[-1]), "column": _column(record.table, color)}
    if len(record.clusters) > 1 and color is None:
        assigned = mean_membership(record, spaced(source._draws, 200)).to_numpy().argmax(1)
        means = average_cluster_means(record, spaced(source._draws, 200))
        known |= {
            "clusters": record.clusters,
            "assigned": assigned[record.table.values.sum(1) > 0],
            "cluster_means": means.mean(0),
        }
    return Shares(column_labels(record), observed_shares(source, rng), **known)  # type: ignore[arg-type]
