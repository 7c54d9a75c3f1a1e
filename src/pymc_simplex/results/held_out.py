"""How well a posterior predicts rows that it has not seen."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from pymc_simplex._common.blocks import blocks
from pymc_simplex._common.wording import quoted, rows_named
from pymc_simplex.distributions.base import SUM_TOLERANCE
from pymc_simplex.errors import DataError, FitWarning, warn
from pymc_simplex.modelling.draws import n_draws
from pymc_simplex.modelling.family import takes_of
from pymc_simplex.modelling.handwritten import new_rows
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.extrapolation import warn_of_extrapolation, warn_of_new_groups
from pymc_simplex.results.new_effects import noise_caveat, with_likely_effects
from pymc_simplex.tables.covariates import covariate_frame
from pymc_simplex.tables.new_rows import table_like
from pymc_simplex.tables.table import Table, covariates_of


def new_table(record: Record, data: Any, arguments: Mapping[str, Any]) -> Table:
    if record.spec is None:
        return _for_handwritten(record, data, arguments)
    table = table_like(record.table, data, arguments, **takes_of(record.spec.family))
    warn_of_extrapolation(record, covariates_of(table))
    warn_of_new_groups(record, covariates_of(table))
    return table


def _for_handwritten(record: Record, data: Any, arguments: Mapping[str, Any]) -> Table:
    """The values are under the observed variable's name, or else in a column for each part."""
    record.require_density()
    fitted = record.table
    name = record.observed_name
    if arguments:
        raise TypeError(
            f"A model of your own takes its new rows as they are, with no {quoted(arguments)}."
        )
    new_rows.check_rows_stand_alone(record.graph, fitted, any_number=True)
    if isinstance(data, np.ndarray) and not data.dtype.names:
        data = {name: data}
    frame = covariate_frame(
        new_rows.with_rows_as_cells(data) if isinstance(data, Mapping) else data, "new_data"
    )
    if name in frame:
        values = np.array(frame[name].tolist(), float)
    elif fitted.kind != "pairs" and set(fitted.parts) <= set(frame):
        values = frame[list(fitted.parts)].to_numpy(float)
    else:
        raise DataError(
            f"The new rows need their values, under the name {name!r} or in the columns "
            f"{quoted(fitted.parts)}."
        )
    values = _checked(fitted, values, frame.index)
    return replace(Table.of(fitted.kind, values, fitted.parts), rows=frame.index, covariates=frame)


def _checked(fitted: Table, values: np.ndarray, rows: pd.Index) -> np.ndarray:
    shape = (len(rows), *fitted.values.shape[1:])
    if values.size != np.prod(shape):
        raise DataError(
            f"Each new row needs {fitted.values[0].size} values, as the fitted ones have."
        )
    values = values.reshape(shape)
    wrong = ~np.isfinite(values)
    rule = "finite"
    if fitted.values.dtype.kind == "i":
        wrong = wrong | (values % 1 != 0)
        rule = "whole numbers"
    elif fitted.kind != "values":
        is_closed = abs(values.sum(-1, keepdims=True) - 1) <= SUM_TOLERANCE
        wrong = wrong | (values < 0) | ~is_closed
        rule = "proportions that add up to one"
    if wrong.any():
        named = rows_named(rows, wrong.reshape(len(rows), -1).any(1))
        raise DataError(f"The values must be {rule}, and are not in {named}. Correct those rows.")
    return values.astype(fitted.values.dtype)


def log_predictive(
    record: Record, draws: Values, rows: Table, rng: np.random.Generator
) -> np.ndarray:
    """The log of each row's likelihood, averaged over the draws and any unseen effects."""
    values, caveats = scored(record, draws, rows, rng)
    for caveat in caveats:
        warn(caveat, FitWarning)
    return values


def scored(
    record: Record, draws: Values, rows: Table, rng: np.random.Generator
) -> tuple[np.ndarray, list[str]]:
    """The same, with its warnings as text, since those of a worker do not reach the caller."""
    count = n_draws(draws)
    pieces = []
    caveats = []
    has_effects = record.spec is not None and bool(record.spec.effects)
    for at in blocks(rows.n_rows, count * (rows.n_parts if has_effects else 1)):
        table = rows.take(at)
        model = record.at(table)
        if model.unseen:
            terms = with_likely_effects(model, draws, rng)[1]
            caveats.append(noise_caveat(table, terms))
        else:
            terms = model.pointwise(draws)
        pieces.append(logsumexp(terms, 0))
    return np.concatenate(pieces) - np.log(count), list(filter(None, caveats))
