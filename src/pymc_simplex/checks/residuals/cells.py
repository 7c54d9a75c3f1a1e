"""A quantile residual for each cell."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from pymc_simplex._wording import rows_named
from pymc_simplex.checks.predictive import column_labels
from pymc_simplex.checks.residuals.replicates import Replicates, left_out
from pymc_simplex.checks.residuals.scores import normal_scores
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

DRAWS = 2000
_MANY_ROUGH = 0.05


@dataclass(frozen=True)
class CellResiduals:
    """Tables of rows by parts. ``fitted`` is the mean share that the other rows predict."""

    residuals: pd.DataFrame
    fitted: pd.DataFrame
    caveat: str


def cell_residuals(
    record: Record, draws: Values, rng: np.random.Generator, progressbar: bool
) -> CellResiduals:
    scores, means, rough = [], [], []
    for rows in left_out(record, draws, DRAWS, rng, progressbar):
        scores.append(cell_scores(rows, rng))
        means.append(_mean_shares(rows))
        rough.append(rows.is_rough)
    axes = record.table.rows, pd.Index(column_labels(record), name="part")
    residuals, fitted = (pd.DataFrame(np.concatenate(each), *axes) for each in (scores, means))
    return CellResiduals(residuals, fitted, rough_caveat(record, np.concatenate(rough)))


def cell_scores(rows: Replicates, rng: np.random.Generator) -> np.ndarray:
    """(rows, columns). The values are first put on a scale on which their tails are short."""
    tables = np.concatenate([rows.observed[None], rows.simulated])
    tables = tables.reshape(*tables.shape[:2], -1)
    if rows.table.kind == "counts":
        tables = np.log(tables + 0.5) - np.log(tables.sum(-1, keepdims=True) - tables + 0.5)
    elif rows.table.kind != "values":
        tables = special.logit(tables.clip(1e-300, 1 - 1e-16))
    return normal_scores(tables[0].astype(float), tables[1:].astype(float), rows.weights, rng)


def _mean_shares(rows: Replicates) -> np.ndarray:
    means = np.einsum("dr,dr...->r...", rows.weights, rows.simulated)
    if rows.table.kind == "counts":
        totals = means.sum(1, keepdims=True)
        means = means / np.where(totals > 0, totals, np.nan)
    return means.reshape(len(means), -1)


def rough_caveat(record: Record, is_rough: np.ndarray) -> str:
    """A few such rows are just the outlying ones, which stand out all the same."""
    if is_rough.mean() <= _MANY_ROUGH:
        return ""
    return (
        f"Importance sampling could only partly leave out {rows_named(record.table.rows, is_rough)}"
        ", since each moves the posterior much. A misfit of such a row may look smaller than it is."
    )
