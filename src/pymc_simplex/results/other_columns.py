"""A value for each fitted row, which the user names or passes after the fit."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import quoted, rows_named
from pymc_simplex.errors import DataError
from pymc_simplex.tables.table import Table


def column_for_rows(table: Table, given: Any, usage: str) -> pd.Series:
    """``given`` names a column of the data or the metadata, or holds the values. A Series is
    matched by its labels. ``usage`` says what the argument takes, for the errors."""
    if isinstance(given, str):
        frames = [frame for frame in (table.covariates, table.others) if frame is not None]
        for frame in (frame for frame in frames if given in frame):
            return frame[given]
        known = list(dict.fromkeys(name for frame in frames for name in frame))
        where = f"The columns besides the parts are {quoted(known)}." if known else ""
        if table.others is None:
            where = (
                "A saved fit keeps only the formula's columns, and a model of your own none. "
                "Pass the values themselves."
            )
        raise DataError(f"There is no column {given!r}: {usage}. {where}".rstrip())
    if isinstance(given, pd.Series) and isinstance(given.index, pd.MultiIndex):
        given = given.set_axis([", ".join(map(str, key)) for key in given.index])
    if isinstance(given, pd.Series) and given.index.is_unique:
        found = table.rows.isin(given.index)
        if found.all():
            return given.reindex(table.rows)
        if found.any() or not isinstance(given.index, pd.RangeIndex):
            raise DataError(
                f"The values lack {rows_named(table.rows, ~found)}. Label them like the fitted "
                "rows, or pass an array in their order."
            )
    if np.shape(given) != (table.n_rows,):
        raise DataError(f"There must be a value for each of the {table.n_rows} rows: {usage}.")
    return pd.Series(np.asarray(given), table.rows, name=getattr(given, "name", None))
