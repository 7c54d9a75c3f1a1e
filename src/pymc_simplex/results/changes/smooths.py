"""Contrasts in a formula with smooths, whose rows are not independent given the coefficients.

These rest on the posterior itself, which is widened where the rows vary more than it allows.
"""

import numpy as np
import pandas as pd

from pymc_simplex._common.blocks import blocks
from pymc_simplex.modelling.draws import n_draws, some
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import PRESENCE, Role
from pymc_simplex.modelling.terms.smooths.base import SmoothEffect
from pymc_simplex.results.changes.contrasts import Contrast
from pymc_simplex.results.changes.estimates import Estimates
from pymc_simplex.results.changes.sandwich.variance import Sandwich, Spread
from pymc_simplex.results.changes.understatement import UNDERSTATED_BELOW, shares_taken_up
from pymc_simplex.results.covariates import with_values
from pymc_simplex.results.effects import average_shares, distinct_rows


def contrast_draws(record: Record, draws: Values, role: Role, contrast: Contrast) -> np.ndarray:
    """Of the change in a predictor, on average over the rows: (draws, parts)."""
    found = np.zeros((n_draws(draws), record.table.n_parts))
    if role.coef in draws:
        found += contrast.weights[-draws[role.coef].shape[1] :] @ draws[role.coef]
    for term in record.predictors[role].smooths if contrast.settings else ():
        found += _of_smooth(record, draws, term, contrast)
    return found


def _of_smooth(record: Record, draws: Values, term: SmoothEffect, contrast: Contrast) -> np.ndarray:
    """All settings are drawn together, since past the data they share the smooth's noise."""
    columns = list(dict.fromkeys(term.smooth.columns))
    fitted = record.specification.covariates
    pieces = []
    weights = []
    for setting, sign in zip(contrast.settings, contrast.signs, strict=True):
        distinct, shares = distinct_rows(with_values(fitted, setting)[columns], len(fitted))
        pieces.append(distinct.frame.astype(object))
        weights.append(sign * shares)
    rows = pd.concat(pieces, ignore_index=True)
    rng = np.random.default_rng(0)
    return np.concatenate(
        [
            np.concatenate(weights) @ term.drawn(some(draws, at), rows, rng)
            for at in blocks(n_draws(draws), len(rows) * record.table.n_parts)
        ]
    )


def from_draws(logs: np.ndarray, spread: Spread, shares: np.ndarray | float = 1.0) -> Estimates:
    """Where the model takes up only ``shares`` of a change, a second version undoes that."""
    scales = np.stack(np.broadcast_arrays(1.0, 1 / shares, logs[0])[:2])
    errors = logs.std(0) * np.sqrt(spread.ratios) * scales
    is_understated = np.less(shares, UNDERSTATED_BELOW)
    return Estimates(logs.mean(0) * scales, errors, errors, spread.df, logs, shares, is_understated)


def of_presence(record: Record, logs: np.ndarray) -> Estimates:
    """A row is there or not, so it cannot vary more than the model allows."""
    return from_draws(logs, Spread(np.ones(logs.shape[1]), record.table.n_rows - 1.0))


def in_presence(record: Record, draws: Values, contrast: Contrast, kept: np.ndarray) -> Estimates:
    return of_presence(record, contrast_draws(record, draws, PRESENCE, contrast)[:, kept])


def in_mean_shares(
    record: Record, draws: Values, sandwich: Sandwich, contrast: Contrast, kept: np.ndarray
) -> Estimates:
    means = [average_shares(record, draws, each)[:, kept] for each in contrast.settings]
    logs = np.tensordot(contrast.signs, np.log(means), 1)
    shares = shares_taken_up(record, draws)[kept]
    return from_draws(logs, sandwich.spread(logs, contrast.weights), shares)
