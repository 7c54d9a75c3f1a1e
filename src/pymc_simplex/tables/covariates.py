"""Covariates from any kind of table, as plain pandas columns."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import counted, quoted, rows_named
from pymc_simplex.errors import DataError
from pymc_simplex.reading.metadata import column_of
from pymc_simplex.reading.source import Source

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


def covariate_frame(rows: Any, argument: str, remedy: str = "") -> pd.DataFrame:
    """New rows as a DataFrame. They may come in any form with named columns that a fit takes."""
    if isinstance(rows, pd.DataFrame):
        return rows
    if isinstance(rows, str | os.PathLike):
        from pymc_simplex.reading.read_table import (
            read_table,
        )  # Slow to import, and only for files.

        return read_table(rows)
    if hasattr(rows, "to_pandas") and len(getattr(rows, "shape", ())) == 2:
        return pd.DataFrame(rows.to_pandas())
    try:
        if isinstance(rows, dict):
            return pd.DataFrame(rows, index=None if any(map(np.ndim, rows.values())) else [0])
        is_records = isinstance(rows, list) and rows and all(isinstance(r, dict) for r in rows)
        if is_records or (isinstance(rows, np.ndarray) and rows.dtype.names):
            return pd.DataFrame(rows)
    except ValueError as error:
        raise DataError(f"The columns of {argument} must have one length ({error}).") from None
    raise DataError(
        f"{argument} holds covariates, as a pandas or Polars DataFrame, a dict or a file's path."
        f"{remedy}"
    )


def plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns in pandas' own types, with rows numbered from zero and categories in order."""
    columns = {}
    for name, given in frame.reset_index(drop=True).items():
        column = without_arrow(given)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.as_ordered()
        elif isinstance(column.dtype, pd.StringDtype):
            column = column.astype(object)
        elif column.dtype == object and not isinstance(column.iloc[0], str):
            column = column.infer_objects()
        columns[name] = column
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)))


def without_arrow_labels(data: Any) -> Any:
    """A DataFrame with its pyarrow-backed text and times in pandas' own types; else the data."""
    if not isinstance(data, pd.DataFrame):
        return data
    data = data.copy(deep=False)
    for j, dtype in enumerate(data.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iuf":
            data.isetitem(j, without_arrow(data.iloc[:, j]).array)
    return data


def without_arrow(column: pd.Series) -> pd.Series:
    """The column in one of pandas' own dense types."""
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if isinstance(dtype, pd.CategoricalDtype) and isinstance(dtype.categories.dtype, pd.ArrowDtype):
        levels = pd.Index(without_arrow(dtype.categories.to_series()))
        cells = pd.Categorical.from_codes(column.cat.codes, levels, dtype.ordered)
        return pd.Series(cells, column.index, name=column.name)
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        return pa.array(column).to_pandas().set_axis(column.index).rename(column.name)
    return column


def holds_numbers(column: pd.Series) -> bool:
    """True of booleans and Decimals too, and never of a categorical."""
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in _NUMBERS
    return column.dtype.kind in "biuf"


def checked_covariates(
    source: Source, used: Sequence[str], names: Sequence[str]
) -> pd.DataFrame | None:
    """The ``used`` columns, under the ``names`` that the formulas give them."""
    if not used:
        return None
    frame = without_arrow_labels(pd.DataFrame({name: column_of(source, name) for name in used}))
    for name, column in frame.items():
        unusable = column.isna().to_numpy() | column.isin([np.inf, -np.inf]).to_numpy()
        if unusable.any():
            raise DataError(
                f"The covariate {name!r} is empty or infinite {_place(source, name, unusable)}. "
                "Fill in or remove those rows."
            )
        if column.dtype == object:
            is_text = column.map(lambda cell: isinstance(cell, str)).to_numpy(bool)
            if is_text.any() and not is_text.all():
                raise DataError(
                    f"The covariate {name!r} mixes numbers with text, such as "
                    f"{column[is_text].iloc[0]!r} {_place(source, name, is_text)}. "
                    "Correct those cells, or make the whole column text."
                )
    return frame.infer_objects().set_axis(list(names), axis=1)


def _place(source: Source, name: str, rows: np.ndarray) -> str:
    """The rows of the metadata lie in another order than the data's, so it is given by sample."""
    if name in source.frame:
        return f"in {rows_named(source.frame.index, rows)}"
    table = next(each for each in source.metadata if name in each.frame)
    return (
        f"in {table.origin}, for {counted(int(rows.sum()), 'sample')}: "
        f"{quoted(table.samples[rows], 5)}"
    )
