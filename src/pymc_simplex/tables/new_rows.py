"""Rows that a model has not seen, read as the table that it was fitted to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import quoted, rows_named
from pymc_simplex.errors import DataError
from pymc_simplex.tables.prepare import prepare
from pymc_simplex.tables.table import Cell, Table

_ARGUMENTS = (
    "rest",
    "zeros",
    "detection_limit",
    "transpose",
    "metadata",
    "rank",
    "total",
    "join",
    "missing",
    "negative",
)


def table_like(fitted: Table, data: Any, arguments: Mapping[str, Any], **takes: Any) -> Table:
    """With the fitted parts and covariates. ``takes`` is what ``prepare`` asks about the model."""
    for name in arguments.keys() - set(_ARGUMENTS):
        raise TypeError(
            f"New rows take no argument {name!r}, since their parts are the fitted ones. They "
            f"take: {', '.join(_ARGUMENTS)}."
        )
    if isinstance(data, pd.Series | Mapping) and not any(map(np.ndim, dict(data).values())):
        data = pd.DataFrame([dict(data)], [getattr(data, "name", None) or 0])
    has_absent = bool((fitted.cells == Cell.ABSENT).any())
    as_fitted: dict[str, Any] = {
        name: fitted.reading.get(name) for name in ("zeros", "rank", "missing", "negative")
    }
    table = prepare(
        data,
        fitted.kind,
        parts=tuple(map(list, fitted.sides)) if fitted.kind == "pairs" else list(fitted.parts),
        covariates=[] if fitted.covariates is None else list(fitted.covariates),
        max_parts=fitted.n_parts,
        fitted=fitted,
        **takes,
        **(as_fitted | dict(arguments)),
    )
    if table.n_parts != fitted.n_parts:
        raise DataError(f"The new rows must have the fitted parts: {quoted(fitted.parts)}.")
    absent = (table.cells == Cell.ABSENT).reshape(table.n_rows, -1).any(1)
    if absent.any() and not has_absent:
        raise DataError(
            "No fitted row had an absent part, so the model knows nothing of such rows as "
            f"{rows_named(table.rows, absent)}. Pass "
            + argument(zeros="censored")
            + " or "
            + argument(zeros="replace")
            + "."
        )
    return replace(table, parts=fitted.parts)
