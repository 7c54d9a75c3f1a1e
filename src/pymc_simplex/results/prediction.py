"""Simulated tables from a posterior or a prior, for any rows."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex._common.arguments import whole
from pymc_simplex._common.blocks import blocks
from pymc_simplex.errors import DataError, DataNotice, warn
from pymc_simplex.modelling.draws import at_most, n_draws, some
from pymc_simplex.modelling.handwritten import new_rows
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.draws import draw_prior
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.extrapolation import warn_of_extrapolation, warn_of_new_groups
from pymc_simplex.tables.covariates import covariate_frame
from pymc_simplex.tables.table import SIDES

MAX_VALUES = 250_000_000
_MAX_TOTAL = 10**9
_CORNER = 0.9
_ROWS_FOR_CORNERS = 5
_DRAWS_FOR_CORNERS = 100


def rows_to_predict(
    record: Record, new_data: Any, count: int | None, totals: Any, rng: np.random.Generator
) -> tuple[Rows, pd.Index]:
    """The rows that the arguments describe, and their labels. What they leave open is taken from
    the fitted rows: in order if the number of rows is left open too, and at random if not."""
    table, fitted = record.table, Rows.like(record.table)
    frame = None
    if new_data is not None:
        frame = _new_covariates(record, new_data)
    counts = {"rows": None if count is None else whole("rows", count)}
    counts["new_data"] = None if frame is None else len(frame)
    counts["totals"] = np.size(totals) if np.ndim(totals) else None
    given = {name: number for name, number in counts.items() if number is not None}
    if len(set(given.values())) > 1 or 0 in given.values():
        sizes = ", ".join(f"{name} has {number}" for name, number in given.items())
        raise DataError(f"The number of rows must be one positive number, but {sizes}.")
    count = next(iter(given.values()), table.n_rows)
    check_size(record, 1, count)
    in_order = count == table.n_rows and "rows" not in given
    picked = np.arange(count) if in_order else rng.integers(table.n_rows, size=count)
    like_rows = picked if frame is None else None
    if frame is None:
        labels = table.rows if in_order else pd.RangeIndex(count)
        frame = None if fitted.covariates is None else fitted.covariates.iloc[picked]
    else:
        labels = frame.index
    if fitted.totals is None:
        if totals is not None:
            raise DataError(f"The model {record.name!r} is for proportions. Leave out totals.")
        return Rows(count, None, frame, like_rows), labels
    totals = fitted.totals[picked] if totals is None else checked_totals(totals, count)
    return Rows(count, totals, frame, like_rows), labels


def _new_covariates(record: Record, new_data: Any) -> pd.DataFrame:
    if record.spec is None:
        new_rows.check_rows_stand_alone(record.graph, record.table, any_number=True)
        if new_rows.fitted_covariates(record.graph, record.table).columns.empty:
            raise DataError(
                "The model has no pm.Data with a value for each row, so it takes no new_data. For "
                "a number of new rows, pass rows=."
            )
        if isinstance(new_data, Mapping):
            new_data = new_rows.with_rows_as_cells(new_data)
    frame = covariate_frame(new_data, "new_data", " For a number of new rows, pass rows=.")
    frame = _named_alike(frame, record.table.covariates)
    warn_of_extrapolation(record, frame)
    warn_of_new_groups(record, frame)
    return frame


def checked_totals(totals: Any, count: int) -> np.ndarray:
    numbers = np.asarray(totals, float)
    valid = (numbers >= 0) & (numbers <= _MAX_TOTAL) & (numbers == np.floor(numbers))
    if numbers.shape not in ((), (count,)) or not valid.all():
        raise DataError(
            f"totals must be whole numbers from 0 to {_MAX_TOTAL:,}: one for all rows, or one "
            f"for each of the {count}."
        )
    return np.broadcast_to(numbers.astype(np.int64), count)


def _named_alike(frame: pd.DataFrame, covariates: pd.DataFrame | None) -> pd.DataFrame:
    """Columns match in any case and spacing, as they do in a fit."""
    columns = [name for name in frame.columns if isinstance(name, str)]
    for name in [] if covariates is None else covariates.columns:
        with contextlib.suppress(DataError):
            frame = frame.rename(columns={find_columns([name], columns, "The formula")[0]: name})
    return frame


def simulated(
    record: Record, draws: Values, rows: Rows, rng: np.random.Generator, mean: bool = False
) -> np.ndarray:
    """A table, or its expected proportions, for each draw."""
    check_size(record, n_draws(draws), rows.count)
    model = record.at(rows)
    simulate = model.mean if mean else model.draw
    pieces = blocks(n_draws(draws), rows.count * max(record.table.n_parts, len(record.clusters)))
    return np.concatenate([simulate(some(draws, at), rng) for at in pieces])


def check_size(record: Record, draws: int, rows: int) -> None:
    each = rows * record.table.values[0].size
    if draws * each > MAX_VALUES:
        raise DataError(
            f"{draws:,} draws of {rows:,} rows would hold {draws * each:,} numbers, and the limit "
            f"is {MAX_VALUES:,}. Ask for fewer rows or draws."
        )


def labelled(record: Record, tables: np.ndarray, rows: pd.Index, name: str = "x") -> xr.DataArray:
    coords: dict[str, Any] = {"draw": range(len(tables)), "obs": rows.to_numpy()}
    if record.kind == "pairs":
        coords["side"] = list(SIDES)
    coords["part"] = list(record.table.parts)
    return xr.DataArray(tables, coords, list(coords), name)


def prior_draws(record: Record, count: int, rng: np.random.Generator) -> Values:
    """Draws from the priors, with a notice where they show something that surprises."""
    draws = draw_prior(record, rng, whole("draws", count))
    vanished = {
        name: float(np.mean(draws[name] < 1e-6))
        for name, variable in record.variables.items()
        if variable.domain == "positive" and not record.has_own_density
    }
    for name, share in vanished.items():
        if share > 0.5:
            warn(
                f"{share:.0%} of the prior's draws of {name!r} are below 1e-6: the prior "
                f"{record.priors[name]} is vague on a log scale, and says nothing of what data are "
                "plausible. With a precision so small, simulated rows lie in the corners of the "
                'simplex. For a check that means more, use priors="weak", or state a prior: '
                f"priors={{{name!r}: ...}}.",
                DataNotice,
            )
    if max(vanished.values(), default=0) <= 0.5:
        _warn_of_corners(record, draws, rng.spawn(1)[0])
    return draws


def _warn_of_corners(record: Record, draws: Values, rng: np.random.Generator) -> None:
    """Where most rows that the default priors simulate lie further out than any that was seen."""
    table = record.table
    if record.has_own_density or record.choices or not table.n_rows:
        return
    rows = table.take(np.flatnonzero(table.informative)[:_ROWS_FOR_CORNERS])
    tables = record.at(Rows.like(rows)).draw(at_most(draws, _DRAWS_FOR_CORNERS), rng)
    seen = table.values[table.informative]
    simulated_most, seen_most = ((x / x.sum(-1, keepdims=True)).max(-1) for x in (tables, seen))
    share = np.mean(simulated_most > _CORNER)
    if share > 0.5 > 2 * np.mean(seen_most > _CORNER):
        warn(
            f"{share:.0%} of the rows that the default priors simulate lie in a corner of the "
            f"simplex, with over {_CORNER:.0%} in one part. Those priors are vague, and say "
            'nothing of what data are plausible. For a check that means more, use priors="weak", '
            "or state priors of your own.",
            DataNotice,
        )
