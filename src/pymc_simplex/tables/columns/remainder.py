"""The rest as what the parts lack of a known total."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import row_name, rows_named
from pymc_simplex.errors import DataError
from pymc_simplex.reading.metadata import column_of
from pymc_simplex.reading.source import Source
from pymc_simplex.reading.text.amounts import Amounts, check_amounts, read_amounts
from pymc_simplex.reading.text.names import find_columns, role_of
from pymc_simplex.reading.totals import last_digit
from pymc_simplex.tables.columns.evidence import usual_total
from pymc_simplex.tables.relations.sample import Sample


def total_column(total: Any, source: Source) -> str | None:
    """The column that ``total`` names, if it is a name."""
    return find_columns([total], source.all_columns, "total")[0] if isinstance(total, str) else None


def row_totals(total: Any, source: Source) -> np.ndarray:
    """``total`` for each row, from a number, a column's name, or a number for each row."""
    rows = source.frame.index
    if (name := total_column(total, source)) is not None:
        column = column_of(source, name).to_frame(name)
        amounts = read_amounts(column, [name])
        check_amounts(
            amounts, column, ("Check that " + argument(total=...) + " names the column of totals.")
        )
        totals = np.where(amounts.below > 0, np.nan, amounts.values)[:, 0]
    else:
        if isinstance(total, pd.Series) and not total.index.equals(source.labels):
            if not (total.index.is_unique and source.labels.isin(total.index).all()):
                raise DataError(
                    "The rows of total are not labelled like those of the data. Give it the "
                    "data's index, or pass an array to match rows by position."
                )
            total = total.loc[source.labels]
        array = np.asarray(total)
        if array.dtype.kind not in "iuf" or array.shape not in ((), (len(rows),)):
            raise DataError(
                "total must be a number, such as "
                + argument(total=100)
                + f", a column's name, or a number for each of the {len(rows):,} rows."
            )
        totals = np.broadcast_to(array.astype(float), len(rows))
    if (bad := ~((totals >= 0) & np.isfinite(totals))).any():
        raise DataError(
            f"The total is empty, infinite or negative in {rows_named(rows, bad)}. Correct it."
        )
    return totals


def remainder(parts: Amounts, totals: np.ndarray, rows: pd.Index, are_counts: bool) -> np.ndarray:
    """What each row lacks of its total. It is unknown where a part is empty."""
    measured = np.nansum(parts.values, axis=1)
    digit = last_digit(parts.values)
    # Rounded shares may exceed their total by half a last digit each. Counts may not.
    rounding = 0 if are_counts else np.minimum(digit * len(parts.names) / 2, 0.02 * totals)
    gaps = totals - measured
    if (over := gaps < -rounding - 1e-9 * totals).any():
        i = int(np.argmax(over))
        raise DataError(
            f"The parts add up to more than the total in {rows_named(rows, over)}: "
            f"{row_name(rows, i)} has {measured[i]:.6g} of {totals[i]:.6g}. Give the total in the "
            "parts' own unit, and check those rows."
        )
    gaps[gaps <= 1e-9 * totals] = 0
    # A part below a stated limit takes half of that, or of the gap if that is less.
    gaps -= np.minimum(np.nan_to_num(parts.below, posinf=0).sum(1), gaps) / 2
    return np.where(np.isnan(parts.values).any(1), np.nan, gaps)


def likely_total(amounts: Amounts, named: list[str]) -> Any:
    """A value of ``total`` that the named parts fit into, or None."""
    sums = np.nansum(amounts.select(named).values, axis=1)
    for name in amounts.names:
        if role_of(name) == "a total" and name not in named:
            totals = amounts.select([name]).values[:, 0]
            if (totals >= sums).all() and (totals > sums).any():
                return name
    return usual_total(Sample.of(amounts, named, {}), list(amounts.durations))
