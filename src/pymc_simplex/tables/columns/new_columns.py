"""Making the rest of new rows as it was made for the fitted ones."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_simplex._common.remedies import argument
from pymc_simplex.errors import DataError
from pymc_simplex.reading.source import Source
from pymc_simplex.tables.columns.choice import REST, Choice
from pymc_simplex.tables.request import Request


def how_chosen(choice: Choice, request: Request) -> dict[str, Any]:
    """What new rows need, as plain values."""
    total: Any = request.total if isinstance(request.total, str) else None
    if total is None and request.total is not None and np.ndim(request.total) == 0:
        total = float(request.total)
    all_others = not request.lists_rest and (bool(request.rest) or request.parts is None)
    rank = (
        request.rank if request.rank is None or isinstance(request.rank, str) else int(request.rank)
    )
    return {"rank": rank, "pooled": choice.pooled, "all_others": all_others, "total": total}


def as_fitted(request: Request, source: Source, how: Mapping[str, Any]) -> Request:
    """The request that makes the rest of new rows as it was made for the fitted ones."""
    frame = source.frame
    named = [name for name in request.parts if name != REST]
    if len(named) == len(request.parts):
        return request
    if request.rest or request.total is not None:
        return replace(request, parts=named)
    pooled = how.get("pooled", [])
    has_pooled = any(name in frame for name in pooled if name != REST)
    if source.is_array:
        is_made = frame.shape[1] == len(request.parts) != len(named) + len(pooled)
    else:
        is_made = REST in frame and not has_pooled
    if is_made:  # As in simulated rows.
        return request
    if not pooled:
        if how.get("total") is None:
            raise DataError(
                f"The new rows have no column {REST!r}. Add it, or say how it is made, with "
                + argument(rest=...)
                + " or "
                + argument(total=...)
                + "."
            )
        return replace(request, parts=named, total=how["total"])
    numbers = set(frame.select_dtypes("number")) - {*named, *request.covariates}
    is_alike = numbers <= set(pooled) <= set(frame)
    # A new table may hold taxa that the fitted one lacked, and lack some that it held.
    return replace(request, parts=named, rest=(how["all_others"] and not is_alike) or pooled)
