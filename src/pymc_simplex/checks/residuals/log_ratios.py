"""Rows as log-ratios around what the model predicts for them, within their nearest cluster.

Observed and simulated rows pass through the same function. So whatever that does to zeros and to
clusters, the two have one distribution under a right model.
"""

from dataclasses import dataclass

import numpy as np

from pymc_simplex.checks.residuals.replicates import Replicates
from pymc_simplex.distributions import rules
from pymc_simplex.modelling.draws import at_most
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

_DRAWS_FOR_MEANS = 20


@dataclass(frozen=True)
class Deviations:
    """The observed rows come first, and then each replicate of them.

    Attributes
    ----------
    values
        (1 + draws, rows, columns): centred logs less those predicted, and NaN where absent.
    clusters
        (1 + draws, rows): the cluster whose mean is nearest.
    """

    values: np.ndarray
    clusters: np.ndarray


def deviations_of(
    record: Record, draws: Values, rows: Replicates, parts: np.ndarray, rng: np.random.Generator
) -> Deviations:
    """Of the subcomposition of the parts at these positions."""
    logs = _logs(rows, parts, rng)
    are_ratios = record.kind != "values"
    clusters = np.zeros(logs.shape[:2], int)
    centres = _mean(logs[1:], 0)
    if len(record.clusters) > 1:
        means = record.at(rows.table).applied(rules.cluster_means, at_most(draws, _DRAWS_FOR_MEANS))
        centres = np.log(means.mean(0)[..., parts] + 1e-300)
        clusters = _nearest(logs, centres)
        centres = centres[np.arange(len(centres)), clusters]
    elif are_ratios and np.isnan(logs).any():  # The parts that are there share the whole.
        centres = centres + _mean(_centred(logs[1:] - centres), 0)
    values = _centred(logs - centres) if are_ratios else logs - centres
    return Deviations(values.reshape(*values.shape[:2], -1), clusters)


def _logs(rows: Replicates, parts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A count, or a zero that stands for a small value, is spread evenly over its range."""
    tables = np.concatenate([rows.observed[None], rows.simulated])[..., parts].astype(float)
    if rows.table.kind == "values":
        return tables
    if rows.table.kind == "counts":
        tables += rng.uniform(0.05, 1, tables.shape)
    elif rows.floors.any():
        small = rows.floors[..., parts] * rng.uniform(0.05, 1, tables.shape)
        tables = np.where(tables > 0, tables, small)
    return np.log(np.where(tables > 0, tables, np.nan))


def _nearest(logs: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """A part counts by its mean share, since the log of a small one varies most."""
    weights = np.exp(centres).mean(1) ** 0.5 * ~np.isnan(logs)
    logs = np.nan_to_num(logs)
    totals = weights.sum(-1) + 1e-300
    distances = []
    for centre in centres.swapaxes(0, 1):
        gaps = logs - centre
        distances.append((weights * gaps**2).sum(-1) - (weights * gaps).sum(-1) ** 2 / totals)
    return np.argmin(distances, 0)


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Of those that are not NaN, or else zero."""
    is_known = ~np.isnan(values)
    return values.sum(axis, where=is_known) / is_known.sum(axis).clip(1)


def _centred(logs: np.ndarray) -> np.ndarray:
    return logs - _mean(logs, -1)[..., None]
