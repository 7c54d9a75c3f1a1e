"""What the hybrid models and the truncated normal share: fixed parameters, labels and checks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import by_part, quoted, rows_named
from pymc_simplex.errors import DataError
from pymc_simplex.families.hybrid.numerics.density import entries, require_few_parts
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification

MAX_COUNT_TERMS = 60_000  # This bounds the distinct rows of counts times the parameters.


def fixed_parameters(parts: Sequence[str], beta: Any, b: Any, diagonal: Any) -> np.ndarray:
    """The natural parameters, with NaN for each that is to be estimated."""
    if not isinstance(diagonal, bool | np.bool_):
        raise TypeError(f"diagonal must be True or False, not {diagonal!r}.")
    size = len(parts) - 1
    pairs = np.full(size * (size - 1) // 2, 0.0 if diagonal else np.nan)
    powers = _for_each("beta", beta, parts, "each part")
    if (powers <= -1).any():
        raise ValueError(f"beta must be above -1, or the density has no finite integral: {beta}.")
    slopes = _for_each("b", b, parts[:-1], "each part but the last")
    return np.concatenate([np.full(size, np.nan), pairs, slopes, powers])


def _for_each(name: str, given: Any, parts: Sequence[str], meaning: str) -> np.ndarray:
    if given is None:
        return np.full(len(parts), np.nan)
    named = isinstance(given, Mapping | pd.Series) and set(given.keys()) == set(parts)
    try:
        values = np.asarray([given[part] for part in parts] if named else given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in ((), (len(parts),)) or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be one finite number, or one for {meaning} ({', '.join(parts)}), "
            f"not {given!r}."
        )
    return np.broadcast_to(values, len(parts))


def check_table(spec: Specification, fixed: np.ndarray) -> None:
    table = spec.table
    if table.kind == "counts":
        require_few_parts(table.n_parts, DataError)
        most = MAX_COUNT_TERMS // np.isnan(fixed).sum()
        if table.n_rows > most and len(np.unique(table.values, axis=0)) > most:
            raise DataError(
                "Each distinct row of counts needs an integral of its own, and at most "
                f"{most:,} fit with {table.n_parts} parts. Sample the rows, pool parts, or, if "
                'the totals are large, use the model "hybrid" with a fixed beta.'
            )
    elif np.isnan(fixed[-1]) and (zero := table.values == 0).any():
        raise DataError(
            "beta cannot be estimated from proportions with zeros, and there are "
            f"{by_part(zero, table.parts)}, in {rows_named(table.rows, zero.any(1))}. Fix it with "
            + argument(beta=...)
            + ', use "hybrid_multinomial" if the values are counts, or pass '
            + argument(zeros="replace")
            + "."
        )
    if spec.table.kind != "counts" and (still := np.ptp(spec.full_table.values, axis=0) == 0).any():
        raise DataError(
            f"Every row has the same share of {quoted(np.array(spec.table.parts)[still])}, so "
            "its spread cannot be estimated. Leave it out of "
            + argument(parts=[...])
            + ", or add rows."
        )


def coords_of(parts: Sequence[str]) -> dict[str, Sequence[Any]]:
    free = list(parts[:-1])
    pairs = list(zip(*entries(len(free)), strict=True))[len(free) :]
    pair_labels = [f"{free[i]} & {free[j]}" for i, j in pairs]
    return {"free_part": free, "other_free_part": free, "pair": pair_labels}


def within_priors(record: Record, values: Values) -> Values:
    """A start at these variables, with the prior's median for any that it rules out."""
    inside = {}
    for name in values.keys() & record.declared.keys():
        variable = record.declared[name]
        lower, upper = variable.prior.support
        inside[name], allowed = values[name], (values[name] > lower) & (values[name] < upper)
        if not allowed.all():
            median = np.median(variable.draw(np.random.default_rng(0), 25, {}), axis=0)
            inside[name] = np.where(allowed, values[name], median)
    return inside
