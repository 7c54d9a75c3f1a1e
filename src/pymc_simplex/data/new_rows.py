"""Rows that a model has not seen, as a table like the one that it was fitted to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pymc_simplex.data.parts import REST
from pymc_simplex.data.prepare import prepare
from pymc_simplex.data.table import Cell, Table
from pymc_simplex.data.wording import quoted, rows_named
from pymc_simplex.errors import DataError

_ARGUMENTS = ("rest", "zeros", "detection_limit", "transpose", "metadata", "rank", "total")


def table_like(fitted: Table, data: Any, arguments: Mapping[str, Any], **takes: Any) -> Table:
    """With the fitted parts and covariates. ``takes`` is what ``prepare`` asks about the model."""
    for name in arguments.keys() - set(_ARGUMENTS):
        raise TypeError(
            f"New rows take no argument {name!r}, since their parts are the fitted ones. They "
            f"take: {', '.join(_ARGUMENTS)}."
        )
    if isinstance(data, pd.Series):
        data = data.to_frame().T.infer_objects()
    has_absent = bool((fitted.cells == Cell.ABSENT).any())
    defaults: dict[str, Any] = {
        "parts": list(fitted.parts),
        "zeros": "absent" if has_absent else None,
    }
    is_pooled = fitted.pooled and not _has_rest(data, fitted.n_parts)
    if is_pooled or arguments.get("rest") or arguments.get("total") is not None:
        defaults["parts"] = [name for name in fitted.parts if name != REST]
        defaults["rest"] = list(fitted.pooled) if arguments.get("total") is None else False
    if fitted.kind == "pairs":
        defaults = {"parts": tuple(map(list, fitted.sides))}
    covariates = [] if fitted.covariates is None else list(fitted.covariates)
    table = prepare(
        data,
        fitted.kind,
        covariates=covariates,
        max_parts=fitted.n_parts,
        is_new=True,
        **takes,
        **(defaults | dict(arguments)),
    )
    if table.n_parts != fitted.n_parts:
        raise DataError(f"The new rows must have the fitted parts: {quoted(fitted.parts)}.")
    absent = (table.cells == Cell.ABSENT).reshape(table.n_rows, -1).any(1)
    if absent.any() and not has_absent:
        raise DataError(
            f"No fitted row had an absent part, so the model knows nothing of such rows as "
            f'{rows_named(table.rows, absent)}. Pass zeros="censored" or zeros="replace".'
        )
    return replace(table, parts=fitted.parts)


def _has_rest(data: Any, n_parts: int) -> bool:
    """Whether the rows come with the pooled part worked out, as simulated ones do."""
    if isinstance(data, pd.DataFrame):
        return REST in data
    return getattr(data, "shape", ())[1:] == (n_parts,)
