"""Which rows to leave out together: whole groups, or all that come after a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.errors import DataError
from pymc_simplex.formulas.dates import as_dates
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.other_columns import column_for_rows
from pymc_simplex.tables.covariates import holds_numbers

_STRETCHES = 10
_AFTER = 'after takes one column and its time or times, as in {"date": "2007-01-01"}'


@dataclass(frozen=True)
class Splits:
    """Each fold has the positions of the rows to fit, and of those to score. Rows with the same
    label in ``units`` have related errors, so their scores count as one."""

    folds: list[tuple[np.ndarray, np.ndarray]]
    units: np.ndarray


def splits_of(record: Record, groups: Any, after: Any, most: int, seed: int) -> Splits:
    if groups is not None and after is not None:
        raise ValueError("Give either groups or after, and compare twice for both.")
    return _by_time(record, after) if groups is None else _by_group(record, groups, most, seed)


def _by_group(record: Record, groups: Any, most: int, seed: int) -> Splits:
    labels = column_for_rows(record.table, groups, "groups takes a column, or a label for each row")
    codes = pd.factorize(labels)[0]
    if codes.min() < 0 or codes.max() < 1:
        raise DataError("Every row needs a group, and there must be at least two groups.")
    folds = np.random.default_rng(seed).permutation(codes.max() + 1)[codes] % most
    return Splits(
        [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)], codes
    )


def _by_time(record: Record, after: Any) -> Splits:
    if not isinstance(after, Mapping) or len(after) != 1:
        raise TypeError(f"{_AFTER}.")
    ((name, given),) = after.items()
    column = column_for_rows(record.table, name, _AFTER)
    stated = pd.Series(list(given) if np.ndim(given) else [given])
    times, cuts = (
        (column, stated) if holds_numbers(column) else (as_dates(column), as_dates(stated))
    )
    if (
        times is None
        or cuts is None
        or times.isna().any()
        or holds_numbers(times) != holds_numbers(cuts)
    ):
        raise DataError(
            f"The column {name!r} and the times in after must all be numbers, or all dates in the "
            "form 2024-03-01."
        )
    windows = np.searchsorted(np.unique(cuts), times.to_numpy())
    if len(np.unique(windows)) <= cuts.nunique():
        raise DataError(
            f"Each time in after needs rows on both sides of it, and {name!r} runs from "
            f"{times.min()} to {times.max()}. Choose times within that, with rows between them."
        )
    later = range(1, windows.max() + 1)
    folds = [(np.flatnonzero(windows < k), np.flatnonzero(windows == k)) for k in later]
    ranks = times.rank(method="min").to_numpy() - 1 - (windows == 0).sum()
    return Splits(folds, ranks * _STRETCHES // (windows > 0).sum())
