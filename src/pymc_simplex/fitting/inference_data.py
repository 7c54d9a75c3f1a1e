"""A posterior as ArviZ data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing

from pymc_simplex._version import __version__
from pymc_simplex.checks.fitted import n_draws, some
from pymc_simplex.inference.posterior import Posterior, pooled
from pymc_simplex.models.record import Record, Values
from pymc_simplex.numerics.blocks import blocks

LAZY_FROM = 20_000_000
"""Draws times rows, from which the pointwise log-likelihood is not kept once it has been read."""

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
    coords = {dim: _labels(record, dim) for dim in record.observed_dims}
    return xr.Dataset({"x": (record.observed_dims, record.table.values)}, coords)


def to_tree(record: Record, posterior: Posterior) -> xr.DataTree:
    values = posterior.values
    size = next(iter(values.values())).shape[:2]
    log_prior = record.log_prior(pooled(values))
    pointwise: Any = indexing.LazilyIndexedArray(_Pointwise(record, values))
    if pointwise.size < LAZY_FROM:
        pointwise = indexing.MemoryCachedArray(pointwise)
    groups = {
        "posterior": dataset(record, values),
        "sample_stats": dataset(record, posterior.statistics, ()),
        "log_prior": dataset(record, {k: v.reshape(size) for k, v in log_prior.items()}, ()),
        "log_likelihood": dataset(record, {"x": pointwise}, ("obs",)),
        "observed_data": observed(record),
    }
    return xr.DataTree.from_dict(groups)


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
