"""A posterior as ArviZ data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing

from pymc_simplex._common.blocks import blocks
from pymc_simplex._common.lock import in_turn
from pymc_simplex._version import __version__
from pymc_simplex.inference.report import Posterior, pooled
from pymc_simplex.modelling.draws import n_draws, some
from pymc_simplex.modelling.handwritten.labels import Labels
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.results import prediction

LAZY_FROM = 20_000_000
"""From this many draws times rows on, the pointwise log-likelihood is not kept once it is read."""

CONSTANT = "constant_data"
EFFECTS = "group_effects"
_SAMPLE_DIMS = ("chain", "draw")


def dataset(record: Record, values: Values, dims: tuple[str, ...] | None = None) -> xr.Dataset:
    """Arrays of (chains, draws, ...) with their own dimensions, or else with ``dims``."""
    own = {name: record.dims_of(name) if dims is None else dims for name in values}
    arrays = {name: xr.Variable((*_SAMPLE_DIMS, *own[name]), values[name]) for name in values}
    shape = next(iter(values.values())).shape
    coords = {dim: np.arange(size) for dim, size in zip(_SAMPLE_DIMS, shape, strict=False)}
    coords |= {dim: _labels(record, dim) for each in own.values() for dim in each}
    attrs = {"inference_library": "pymc-simplex", "inference_library_version": __version__}
    return xr.Dataset(arrays, coords, attrs)


def _labels(record: Record, dim: str) -> np.ndarray:
    labels = record.coords[dim]
    return labels.to_numpy() if isinstance(labels, pd.Index) else np.array(labels)


def observed(record: Record) -> xr.Dataset:
    dims = record.observed_dims
    values = record.table.values.reshape(record.shape_of(dims))
    return xr.Dataset({record.observed_name: (dims, values)}, {d: _labels(record, d) for d in dims})


def constant_groups(record: Record) -> dict[str, xr.Dataset]:
    """The model's ``pm.Data`` as it was fitted. PyMC 5 redraws from the prior whatever depends on
    data that it does not find here, in the same dtype."""
    if not record.is_custom:
        return {}
    graph, arrays = record.graph, {}
    labels = Labels({}, {}, {})
    for each in graph.model.data_vars:
        if each in graph.shared_values:
            value = graph.shared_values[each]
            arrays[each.name] = (labels.dims_for(graph.model, each.name, value.shape), value)
    coords = {dim: np.asarray(labels.coords[dim]) for dims, _ in arrays.values() for dim in dims}
    return {CONSTANT: xr.Dataset(arrays, coords)} if arrays else {}


def predictive(record: Record, tables: np.ndarray, size: tuple[int, ...]) -> xr.Dataset:
    """Simulated tables, whose first axis runs over chains and draws of this ``size``."""
    tables = tables.reshape(*size, *record.shape_of(record.observed_dims))
    return dataset(record, {record.observed_name: tables}, record.observed_dims)


def prior_groups(record: Record, count: int, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    values = prediction.prior_draws(record, count, rng)
    groups = {"prior": dataset(record, {name: value[None] for name, value in values.items()})}
    if record.table.n_rows:
        tables = prediction.simulated(record, values, Rows.like(record.table), rng)
        groups["prior_predictive"] = predictive(record, tables, (1, count))
    return groups


def drawn_groups(record: Record, posterior: Posterior) -> dict[str, xr.Dataset]:
    groups = {
        "posterior": dataset(record, posterior.values),
        "sample_stats": dataset(record, posterior.statistics, ()),
    }
    return groups | ({EFFECTS: dataset(record, posterior.of_groups)} if posterior.of_groups else {})


def own_groups(record: Record, posterior: Posterior) -> dict[str, xr.Dataset]:
    values = posterior.whole
    size = next(iter(values.values())).shape[:2]
    log_prior = record.log_prior(pooled(values))
    groups = {
        **drawn_groups(record, posterior),
        "log_prior": dataset(record, {k: v.reshape(size) for k, v in log_prior.items()}, ()),
    }
    if not record.table.n_rows:
        return groups
    if record.reporting.no_density:
        return groups | {"observed_data": observed(record)}
    pointwise: Any = indexing.LazilyIndexedArray(_Pointwise(record, values))
    if pointwise.size < LAZY_FROM:
        pointwise = indexing.MemoryCachedArray(pointwise)
    terms = dataset(record, {record.observed_name: pointwise}, record.observed_dims[:1])
    return groups | {"log_likelihood": terms, "observed_data": observed(record)}


class _Pointwise(xr.backends.BackendArray):
    """The log-likelihood by chain, draw and row. It works out only the slice that is asked for."""

    def __init__(self, record: Record, posterior: Values) -> None:
        self._record, self._draws = record, pooled(posterior)
        self.shape = (*next(iter(posterior.values())).shape[:2], record.table.n_rows)
        self.dtype = np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._work)

    def __deepcopy__(self, _: Any) -> "_Pointwise":
        return self

    @in_turn
    def _work(self, key: tuple[Any, ...]) -> np.ndarray:
        chains, draws, rows = (
            np.arange(size)[at] for size, at in zip(self.shape, key, strict=True)
        )
        chosen = some(self._draws, np.add.outer(chains * self.shape[1], draws).ravel())
        table = self._record.table.take(rows.ravel())
        terms = np.empty((n_draws(chosen), table.n_rows))
        for at in blocks(table.n_rows, len(terms)) if terms.size else []:
            terms[:, at] = self._record.pointwise(chosen, table.take(at))
        return terms.reshape(chains.shape + draws.shape + rows.shape)


def labels_of(group: xr.Dataset, dim: str) -> list[str]:
    """As text. A dimension that the group lacks has none."""
    return [str(label) for label in group[dim].to_numpy()] if dim in group.coords else []
