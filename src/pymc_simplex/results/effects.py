"""What a regression's covariates do to the composition."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex._common.blocks import blocks
from pymc_simplex._common.remedies import argument
from pymc_simplex.distributions import rules
from pymc_simplex.modelling.draws import n_draws, some
from pymc_simplex.modelling.evaluation import Evaluator
from pymc_simplex.modelling.handwritten.new_rows import fitted_covariates
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.modelling.terms.roles import WEIGHTS
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.covariates import (
    Change,
    Covariates,
    changes_named,
    location_of,
    with_values,
)
from pymc_simplex.results.extrapolation import warn_of_extrapolation
from pymc_simplex.results.intervals import intervals

_MAX_ROWS = 400  # Effects are averaged over a random sample of at most this many distinct rows.


def warn_if_beyond_data(record: Record, changes: list[Change]) -> None:
    warn_of_extrapolation(record, pd.DataFrame([x for each in changes for x in each.settings]))


def average_shares(record: Record, draws: Values, values: Mapping[str, Any]) -> np.ndarray:
    """The mean composition, (draws, parts), if every row had these values of some covariates."""
    return average(record, Evaluator.mean, draws, values)


def average(
    record: Record,
    of_rows: Callable[[Evaluator, Values], np.ndarray],
    draws: Values,
    values: Mapping[str, Any],
) -> np.ndarray:
    """The mean of a function over the fitted rows, with some covariates set to these values."""
    if record.spec is None:  # Its rows may differ in more than their data, so they all stay.
        covariates = with_values(fitted_covariates(record.graph, record.table), values)
        rows = replace(Rows.like(record.table), covariates=covariates, like_rows=None)
        weights = np.full(rows.count, 1 / rows.count)
    else:
        rows, weights = distinct_rows(with_values(record.spec.covariates, values), _MAX_ROWS)
    model = record.at(rows)
    pieces = blocks(n_draws(draws), rows.count * max(record.table.n_parts, len(record.clusters)))
    # A smooth is random past the data. Each setting has its own noise, the same in every call.
    rng = np.random.default_rng(zlib.crc32(repr(values).encode()))
    by_row = (of_rows(model, model.with_unseen(some(draws, at), rng)) for at in pieces)
    return np.concatenate([weights @ x if x.shape[1] > 1 else x[:, 0] for x in by_row])


def distinct_rows(covariates: pd.DataFrame, most: int) -> tuple[Rows, np.ndarray]:
    """The distinct rows, and the share of the table that each stands for."""
    codes = np.column_stack([pd.factorize(column)[0] for _, column in covariates.items()])
    _, distinct, counts = np.unique(codes, axis=0, return_index=True, return_counts=True)
    if len(distinct) > most:
        counts = np.random.default_rng(0).multivariate_hypergeometric(counts, most)
        distinct = distinct[counts > 0]
        counts = counts[counts > 0]
    rows = Rows(len(distinct), None, covariates.iloc[distinct].reset_index(drop=True))
    return rows, counts / counts.sum()


def effects(
    record: Record, draws: Values, changes: Mapping[str, Any] | str | None, prob: float
) -> pd.DataFrame:
    found = changes_named(Covariates.of(record), changes)
    parts = list(record.table.parts)
    warn_if_beyond_data(record, found)
    return _differences(partial(average_shares, record, draws), found, {"part": parts}, prob)


def cluster_effects(
    record: Record, draws: Values, changes: Mapping[str, Any] | str | None, prob: float
) -> pd.DataFrame:
    if WEIGHTS not in record.predictors:
        raise ValueError(
            "No covariates move the clusters of this fit. Fit a mixture with "
            + argument(weights="~ diet")
            + "."
        )
    found = changes_named(Covariates.of(record, [WEIGHTS]), changes)
    warn_if_beyond_data(record, found)
    labels = {"cluster": list(record.clusters)}
    return _differences(partial(average, record, _weights, draws), found, labels, prob)


def _differences(
    mean_at: Callable[[Mapping[str, Any]], np.ndarray],
    changes: list[Change],
    labels: Mapping[str, list[str]],
    prob: float,
) -> pd.DataFrame:
    tables = {}
    for change in changes:
        before, after = map(mean_at, change.settings)
        moved = xr.DataArray(after - before, labels, ("draw", *labels))
        tables[change.covariate, str(change)] = _with_sign(moved, prob)
    return pd.concat(tables, names=["covariate", "change"])


def contrasts(record: Record, draws: Values, reference: Any, prob: float) -> pd.DataFrame:
    location_of(record)
    part = find_columns([reference], record.table.parts, "reference")[0]
    coords = {dim: record.coords[dim] for dim in ("term", "part")}
    coef = xr.DataArray(draws["coef"], coords, ("draw", "term", "part"))
    return _with_sign((coef - coef.sel(part=part, drop=True)).drop_sel(part=[part]), prob)


def _with_sign(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    return intervals(draws, prob).assign(prob_positive=(draws > 0).mean("draw").to_numpy().ravel())


def _weights(model: Evaluator, draws: Values) -> np.ndarray:
    return model.applied(rules.cluster_weights, draws)
