"""Whatever the user passes as data, as a DataFrame with unique row and column labels."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.data.names import default_names, unique_labels
from pymc_simplex.data.readers.grid import MAX_ROWS
from pymc_simplex.data.transposing import transposed
from pymc_simplex.data.wording import quoted
from pymc_simplex.errors import DataError


@dataclass(frozen=True)
class Source:
    """A table, and how it came. Every column of a ``bare`` array is meant as a part."""

    frame: pd.DataFrame
    bare: bool = False


def open_source(data: Any, transpose: bool, notes: list[str]) -> Source:
    bare = False
    if isinstance(data, str | os.PathLike):
        # The readers take a twentieth of a small fit's time to import, so only a file pays it.
        from pymc_simplex.data.reading import read_table

        frame = read_table(data, transpose=transpose)
    else:
        frame, bare = _as_frame(data)
        if transpose:
            frame = frame.T if bare else transposed(frame)
    if 0 in frame.shape:
        raise DataError(
            f"The table has no {'rows' if len(frame) == 0 else 'columns'}. "
            "Check the file, or the filter that made the table."
        )
    if len(frame) > MAX_ROWS:
        raise DataError(
            f"The table has {len(frame):,} rows, and at most {MAX_ROWS:,} can be fitted. Pass a "
            f"sample of them, such as table.sample({MAX_ROWS})."
        )
    frame = frame.copy(deep=False)
    frame.columns = _column_names(frame.columns)
    frame.index = _row_labels(frame.index, notes)
    return Source(frame, bare)


def _as_frame(data: Any) -> tuple[pd.DataFrame, bool]:
    if isinstance(data, pd.DataFrame):
        return data, False
    expected = "Pass a DataFrame, a file's path, or an array with a row for each sample."
    try:
        if isinstance(data, dict):
            return pd.DataFrame(data), False
        if hasattr(data, "to_pandas") and getattr(data, "ndim", 2) == 2:
            return pd.DataFrame(data.to_pandas()), False
        if isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(float), np.nan)
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise DataError(f"The data are not rows of one length. {expected}") from error
    if array.ndim == 1 and len(array) and (array.dtype.names or isinstance(array[0], dict)):
        return pd.DataFrame(data), False
    if array.ndim != 2 and array.size:
        what = f"have shape {array.shape}" if array.ndim else f"are a {type(data).__name__}"
        raise DataError(f"The data {what}, not (rows, parts). {expected}")
    return pd.DataFrame(array if array.ndim == 2 else None, copy=False), True


def _flat(labels: pd.Index) -> list[str]:
    return [", ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in labels.tolist()]


def _column_names(columns: pd.Index) -> pd.Index:
    if columns.dtype.kind == "i" and columns.equals(pd.RangeIndex(len(columns))):
        return pd.Index(default_names(len(columns)), dtype=object)
    names = pd.Index(_flat(columns), dtype=object)
    if not names.is_unique:
        raise DataError(
            f"More than one column is called {quoted(names[names.duplicated()].unique())}. "
            "Give each its own name."
        )
    return names


def _row_labels(index: pd.Index, notes: list[str]) -> pd.Index:
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    plain = not isinstance(index, pd.MultiIndex) and not index.hasnans
    if not (plain and (index.dtype.kind in "iufM" or index.inferred_type == "string")):
        index = pd.Index(_flat(index), name=index.name)
    if not index.is_unique:
        notes.append("Some rows share a label, so the later ones were numbered, as in 'a (2)'.")
        index = pd.Index(unique_labels(_flat(index)), name=index.name)
    return index
