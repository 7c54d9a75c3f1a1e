"""The posterior of what a table hides: censored and missing cells, and latent proportions."""

import numpy as np
import pandas as pd

from pymc_simplex._common.blocks import blocks
from pymc_simplex.modelling.draws import n_draws, some
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.intervals import interval_table
from pymc_simplex.tables.table import Cell, Table


def hidden_cells(table: Table) -> np.ndarray:
    return np.isin(table.cells, (Cell.CENSORED, Cell.MISSING))


def unseen(record: Record, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
    """``Evaluator.draw_unseen``, a block of draws at a time."""
    each = table.n_rows * max(table.n_parts, len(record.clusters))
    model = record.at(table)
    pieces = [model.draw_unseen(some(draws, at), rng) for at in blocks(n_draws(draws), each)]
    return np.concatenate(pieces)


def _filled(record: Record, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
    """Rows with gaps, as ratios to the sum of their measured cells: (draws, rows, parts)."""
    return np.where(hidden_cells(table), unseen(record, draws, table, rng), table.values)


def completed(record: Record, draws: Values, rng: np.random.Generator) -> np.ndarray:
    """The observed table with its hidden cells drawn, for each draw; just once if it has none."""
    table = record.table
    if not hidden_cells(table).any():
        return table.values[None]
    gaps = hidden_cells(table).any(1)
    tables = np.repeat(table.values[None], n_draws(draws), 0)
    ratios = _filled(record, draws, table.take(gaps), rng)
    tables[:, gaps] = ratios / ratios.sum(-1, keepdims=True)
    return tables


def imputed(record: Record, draws: Values, prob: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each hidden cell's posterior, in the data's own units."""
    if not hidden_cells(record.table).any():
        raise ValueError("This fit's table has no censored or missing cells to impute.")
    table = record.table.take(hidden_cells(record.table).any(1))
    rows, parts = np.nonzero(hidden_cells(table))
    amounts = _filled(record, draws, table, rng)[:, rows, parts] * table.scale[rows]
    labels = [table.rows[rows], np.array(table.parts)[parts]]
    found = interval_table(amounts, pd.MultiIndex.from_arrays(labels, names=["obs", "part"]), prob)
    censored = table.cells[rows, parts] == Cell.CENSORED
    limits = np.where(censored, table.limits[rows, parts] * table.scale[rows], np.nan)
    return found.assign(cell=np.where(censored, "censored", "missing"), limit=limits)
