"""Dates and times as numbers."""

from typing import Any

import numpy as np
import pandas as pd

YEAR = pd.Timedelta(days=365.2425)
_EPOCH = 1970
_KINDS = ("string", "date", "datetime", "datetime64", "mixed")


def as_dates(column: pd.Series) -> pd.Series | None:
    """The column as times with no zone, if it holds dates, periods or text such as 2024-03-01.
    Any other text, such as 01/02/2024, has more than one reading."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    cells = column if column.dtype.kind == "M" else column.astype(object)
    if pd.api.types.infer_dtype(cells) not in _KINDS:
        return None
    dates = pd.to_datetime(cells, errors="coerce", format="ISO8601", utc=True)
    return None if dates.isna().any() else dates.dt.tz_localize(None)


def in_years(date: Any) -> pd.Series:
    """A date as a year with its fraction, or a duration in years."""
    if np.ndim(date) != 1:
        raise ValueError("it takes one column")
    column = pd.Series(date)
    if column.dtype.kind == "m":
        return column / YEAR
    dates = as_dates(column)
    if dates is None:
        raise ValueError(
            "it needs dates, or text in the form 2024-03-01. Read other text with pd.to_datetime"
        )
    return _EPOCH + (dates - pd.Timestamp(_EPOCH, 1, 1)) / YEAR
