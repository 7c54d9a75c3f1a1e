"""A quantile residual for each cell."""

import numpy as np
from scipy import special

from pymc_simplex.checks.residuals.replicates import Replicates
from pymc_simplex.checks.residuals.scores import normal_scores


def cell_scores(rows: Replicates, rng: np.random.Generator) -> np.ndarray:
    """(rows, columns). The values are first put on a scale on which their tails are short."""
    tables = np.concatenate([rows.observed[None], rows.simulated])
    tables = tables.reshape(*tables.shape[:2], -1)
    if rows.table.kind == "counts":
        spread = tables + rng.uniform(1e-9, 1, tables.shape)
        tables = special.logit(spread / (tables.sum(-1, keepdims=True) + 1))
    elif rows.table.kind != "values":
        tables = special.logit(tables.clip(1e-300, 1 - 1e-16))
    return normal_scores(tables[0].astype(float), tables[1:].astype(float), rows.weights, rng)


def mean_shares(rows: Replicates) -> np.ndarray:
    means = np.einsum("dr,dr...->r...", rows.weights, rows.simulated)
    if rows.table.kind == "counts":
        totals = means.sum(1, keepdims=True)
        means = means / np.where(totals > 0, totals, np.nan)
    return means.reshape(len(means), -1)
