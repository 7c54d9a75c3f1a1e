"""The composition along one covariate, with the others as they are in the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.results.covariates import with_values
from pymc_simplex.results.effects import distinct_rows
from pymc_simplex.results.prediction import simulated

_SETTINGS = 24  # Of the other covariates, that a mean is averaged over.
_ROWS_A_POINT = 40


def mean_along(
    record: Record,
    draws: Values,
    grid: pd.Series,
    held: Mapping[str, Any],
    rng: np.random.Generator,
) -> np.ndarray:
    """(draws, points, parts). The grid has the covariate's name."""
    fitted = with_values(record.specification.covariates, {**held, str(grid.name): grid.iloc[0]})
    settings, weights = distinct_rows(fitted, _SETTINGS)
    picked = np.tile(np.arange(settings.count), len(grid))
    rows = Rows(len(picked), None, _on_grid(settings.frame.iloc[picked], grid))
    means = simulated(record, draws, rows, rng, mean=True)
    return weights @ means.reshape(len(means), len(grid), settings.count, -1)


def rows_along(
    record: Record,
    draws: Values,
    grid: pd.Series,
    held: Mapping[str, Any],
    rng: np.random.Generator,
) -> np.ndarray:
    """The shares of new rows that are otherwise like fitted ones: (rows, points, parts)."""
    fitted = Rows.like(record.table)
    # The same rows at every point keep the range from jumping between them.
    picked = np.tile(
        rng.choice(np.flatnonzero(record.table.values.any(1)), _ROWS_A_POINT), len(grid)
    )
    covariates = with_values(record.specification.covariates.iloc[picked], held)
    totals = None if fitted.totals is None else fitted.totals[picked]
    values = simulated(record, draws, Rows(len(picked), totals, _on_grid(covariates, grid)), rng)
    shares = (values / values.sum(-1, keepdims=True)).reshape(
        len(values), len(grid), _ROWS_A_POINT, -1
    )
    return shares.swapaxes(1, 2).reshape(-1, len(grid), shares.shape[-1])


def _on_grid(covariates: pd.DataFrame, grid: pd.Series) -> pd.DataFrame:
    points = grid.repeat(len(covariates) // len(grid)).to_numpy()
    return covariates.reset_index(drop=True).assign(**{str(grid.name): points})
