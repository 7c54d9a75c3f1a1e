"""A ``Table`` as an xarray Dataset that netCDF holds without loss.

Saved fits contain this layout, so it may gain variables but never change those it has. The user's
names are always stored as values, never as variable names, which netCDF restricts.

=========================  ================================================================
``values, cells, limits``  (obs, part), or (obs, side, part) for pairs
``scale``                  (obs) or (obs, side)
``rows``                   (obs): the row labels, stored like a covariate
``covariate_<i>``          (obs), with the column's ``label`` (JSON) and ``pandas_dtype``
``<column>_levels``        a categorical's levels in order; the column then holds their codes
``<column>`` as JSON       from format 2, with the attribute ``cells``: each cell is the JSON of
                           ``json_cells``. Format 1 has the bare text of such cells.
attributes                 ``kind``; ``parts``, ``sides``, ``notes`` and ``n_covariates``;
                           from format 2, ``reading``
=========================  ================================================================
"""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex.tables.covariates import without_arrow
from pymc_simplex.tables.json_cells import cell_from_json, cell_to_json
from pymc_simplex.tables.table import Table


def table_to_dataset(table: Table) -> xr.Dataset:
    dims = ("obs", "side", "part") if table.kind == "pairs" else ("obs", "part")
    variables: dict[str, Any] = {
        "values": (dims, table.values),
        "cells": (dims, table.cells),
        "limits": (dims, table.limits),
        "scale": (dims[:-1], table.scale),
        **_store("rows", "obs", table.rows),
    }
    columns = [] if table.covariates is None else list(table.covariates.items())
    for i, (_, column) in enumerate(columns):
        variables |= _store(f"covariate_{i}", "obs", column)
    listed = ("parts", "sides", "notes", "reading")
    attrs = {name: json.dumps(getattr(table, name)) for name in listed}
    attrs["n_covariates"] = json.dumps(None if table.covariates is None else len(columns))
    return xr.Dataset(variables, attrs={"kind": table.kind, **attrs})


def table_from_dataset(dataset: xr.Dataset) -> Table:
    parts, sides, notes, n_covariates = (
        json.loads(dataset.attrs[name]) for name in ("parts", "sides", "notes", "n_covariates")
    )
    labels = _restore(dataset, "rows")
    rows = pd.Index(labels, dtype=labels.dtype)
    covariates = None
    if n_covariates is not None:
        columns = [_restore(dataset, f"covariate_{i}") for i in range(n_covariates)]
        covariates = pd.DataFrame({c.name: c.set_axis(rows) for c in columns}, index=rows)
    return Table(
        kind=dataset.attrs["kind"],
        values=dataset["values"].to_numpy(),
        parts=tuple(parts),
        rows=rows,
        cells=dataset["cells"].to_numpy(),
        limits=dataset["limits"].to_numpy(),
        scale=dataset["scale"].to_numpy(),
        covariates=covariates,
        sides=tuple(tuple(side) for side in sides),
        notes=tuple(notes),
        reading=json.loads(dataset.attrs.get("reading", "{}")),
    )


def _store(name: str, dim: str, given: pd.Index | pd.Series) -> dict[str, Any]:
    """A column as plain numbers or text, with the attributes that give its dtype back."""
    column = without_arrow(pd.Series(given, dtype=given.dtype))
    dtype = column.dtype
    attrs = {"label": json.dumps(given.name, default=str), "pandas_dtype": str(dtype)}
    levels = {}
    if isinstance(dtype, pd.CategoricalDtype):
        values = column.cat.codes.to_numpy()
        attrs["ordered"] = json.dumps(bool(dtype.ordered))
        levels = _store(f"{name}_levels", f"{name}_level", dtype.categories)
    elif dtype.kind in "Mm" and _has_name(dtype):
        # Ticks in the dtype's own unit, and in UTC: xarray's encoding of times drops the zone.
        values = pd.Index(column).asi8
    elif dtype.kind in "biuf":
        values = column.to_numpy(getattr(dtype, "numpy_dtype", dtype))
    elif pd.api.types.infer_dtype(column) == "string":
        values = column.to_numpy(object)
    else:
        values = np.array([json.dumps(cell_to_json(cell)) for cell in column], dtype=object)
        attrs |= {"cells": "json", "pandas_dtype": str(dtype) if _has_name(dtype) else "object"}
    return {name: (dim, values, attrs), **levels}


def _has_name(dtype: Any) -> bool:
    """Whether the dtype can be had back from its text. Some time zones cannot."""
    try:
        return bool(pd.api.types.pandas_dtype(str(dtype)) == dtype)
    except (TypeError, ValueError):
        return False


def _dtype_named(text: str) -> Any:
    try:
        return pd.api.types.pandas_dtype(text)
    except TypeError:
        # Format 1 wrote any time zone's text. The ticks are in UTC, so the instants are known.
        return pd.api.types.pandas_dtype(re.sub(r"^(datetime64\[\w+), .*", r"\1, UTC]", text))


def _restore(dataset: xr.Dataset, name: str) -> pd.Series:
    values, attrs = dataset[name].to_numpy(), dataset[name].attrs
    if attrs["pandas_dtype"] == "category":
        levels = _restore(dataset, f"{name}_levels")
        kept = pd.Index(levels, dtype=levels.dtype, tupleize_cols=False)
        column = pd.Series(pd.Categorical.from_codes(values, kept, json.loads(attrs["ordered"])))
    else:
        dtype = _dtype_named(attrs["pandas_dtype"])
        if attrs.get("cells") == "json":
            cells = [cell_from_json(json.loads(cell)) for cell in values]
            column = pd.Series(cells, dtype=object).astype(dtype)
        else:
            # Under pandas 2, "str" is NumPy's fixed-width text, which a Series cannot hold.
            column = pd.Series(values, dtype=object if dtype.kind == "U" else dtype)
    label = json.loads(attrs["label"])
    return column.rename(tuple(label) if isinstance(label, list) else label)
