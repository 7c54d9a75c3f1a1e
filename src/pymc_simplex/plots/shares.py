"""The observed and the simulated compositions that figures draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex.checks.predictive import as_shares, column_labels
from pymc_simplex.checks.residuals.tables import residuals_of
from pymc_simplex.modelling.draws import spaced
from pymc_simplex.modelling.record import Record
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.clusters.membership import mean_membership
from pymc_simplex.results.clusters.profiles import average_cluster_means
from pymc_simplex.results.fitted import Fitted
from pymc_simplex.results.other_columns import column_for_rows
from pymc_simplex.results.unseen import completed
from pymc_simplex.tables.prepare import prepare
from pymc_simplex.tables.table import Table

_CLOUD_VALUES = 1_200_000  # Enough simulated rows for smooth contours of three or four parts.
_MIN_CLOUD_ROWS = 60_000
_MAX_REPLICATED = 20_000_000
_MAX_LABELLED = 8
_FDR = 0.05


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
    outliers: Mapping[int, str] = field(default_factory=dict)  # Labels by position.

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
    return as_shares(record.kind, completed(record, spaced(fit._draws, 1), rng))[0]


@dataclass(frozen=True)
class Replicated:
    """Observed rows of proportions, (rows, parts), and simulated tables of them.

    ``total`` is the usual total of a row of counts, and None for other rows.
    """

    labels: list[str]
    observed: np.ndarray
    simulated: np.ndarray
    total: float | None
    is_prior: bool

    @property
    def name(self) -> str:
        return "Prior" if self.is_prior else "Posterior"


def is_prior_predictive(source: Any) -> bool:
    return isinstance(source, xr.DataTree) and {"prior_predictive", "observed_data"} <= {*source}


def replicated(source: Any, count: int, prior: bool, rng: np.random.Generator) -> Replicated:
    """From a fit or from the result of ``pms.prior_predictive``, with at most so many tables."""
    if is_prior_predictive(source):
        return _of_prior_predictive(source, count)
    if not hasattr(source, "_record"):
        raise TypeError(
            "This figure takes a Fit, or the result of pms.prior_predictive, and not a "
            f"{type(source).__name__}."
        )
    record = source._record
    observed = observed_shares(source, rng)
    count = min(count, max(_MAX_REPLICATED // observed.size, 20))
    tables = source.predict(draws=count, prior=prior, random_seed=rng).to_numpy()
    total = _usual_total(record.table.values) if record.kind == "counts" else None
    return Replicated(column_labels(record), observed, as_shares(record.kind, tables), total, prior)


def _of_prior_predictive(tree: Any, count: int) -> Replicated:
    (name,) = tree["observed_data"].data_vars
    seen = tree["observed_data"][name]
    labels = [": ".join(map(str, key)) for key in product(*map(seen.get_index, seen.dims[1:]))]
    kind = "counts" if seen.dtype.kind == "i" else "proportions"
    tables = tree["prior_predictive"][name].to_numpy()[0, :count]
    total = _usual_total(seen.to_numpy()) if kind == "counts" else None
    observed = as_shares(kind, seen.to_numpy()[None])[0]
    return Replicated(labels, observed, as_shares(kind, tables), total, True)


def _usual_total(counts: np.ndarray) -> float:
    return max(float(np.median(counts.sum(1))), 1.0)


def _column(table: Table, color: Any) -> pd.Series | None:
    if color is None:
        return None
    column = column_for_rows(table, color, "color names a column, or gives a value for each row")
    return column[table.values.reshape(table.n_rows, -1).sum(1) > 0]


def shares_of(
    source: Any,
    rng: np.random.Generator,
    color: Any = None,
    parts: Any = None,
    outliers: bool = False,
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
    cloud = as_shares(record.kind, tables)
    known = {"cloud": cloud.reshape(-1, cloud.shape[-1]), "column": _column(record.table, color)}
    if outliers:
        known["outliers"] = _outliers(source)
    if len(record.clusters) > 1 and color is None:
        assigned = mean_membership(record, spaced(source._draws, 200)).to_numpy().argmax(1)
        means = average_cluster_means(record, spaced(source._draws, 200))
        known |= {
            "clusters": record.clusters,
            "assigned": assigned[record.table.values.sum(1) > 0],
            "cluster_means": means.mean(0),
        }
    return Shares(column_labels(record), observed_shares(source, rng), **known)  # type: ignore[arg-type]


def _outliers(fit: Fitted) -> dict[int, str]:
    """The worst few, by their positions among the rows that are drawn."""
    table = fit._record.table
    tests = fit._checked_by(residuals_of, None, True).rows
    tests = tests[table.values.reshape(table.n_rows, -1).sum(1) > 0]
    worst = np.argsort(tests["p_value"].to_numpy(), kind="stable")[:_MAX_LABELLED]
    return {int(i): str(tests.index[i]) for i in worst if tests["q_value"].iloc[i] <= _FDR}
