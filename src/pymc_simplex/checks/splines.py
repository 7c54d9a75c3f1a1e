"""Whether a spline has enough functions for how quickly the rows turn."""

import numpy as np
from scipy import linalg, stats

from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.formulas.smooths.learnt import MAX_COEFFICIENTS
from pymc_simplex.formulas.smooths.stated import MAX_FUNCTIONS
from pymc_simplex.formulas.smooths.thin_plate import ThinPlate
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.modelling.terms.smooths.splines import SplineEffect
from pymc_simplex.tables.table import covariates_of, rough_proportions

TOPIC = "smooths"
_FINER = 3
_LEVEL = 0.001
_LEAST_MISSED = 0.25  # The share of the residual variance that a finer spline must explain.


def spline_findings(record: Record, draws: Values) -> list[Finding]:
    """A finer basis is fitted to the rows' log-ratios by least squares, beside the other terms."""
    predictor = record.predictors.get(LOCATION)
    if predictor is None or not predictor.smooths or not record.is_intact:
        return []
    table = record.table
    covariates = covariates_of(table)
    logs = np.log(rough_proportions(table))
    columns = [predictor.slopes.standardised(covariates)]
    for each in predictor.groups:
        logs = logs - each.columns(covariates) @ draws[each.effect].mean(0)
    for term in predictor.smooths:
        if isinstance(term, SplineEffect):
            columns.append(term.columns(covariates))
        else:
            logs = logs - term.at_rows(draws[term.effect].mean(0)[None], covariates)[0]
    logs = (logs - logs.mean(1, keepdims=True))[table.informative]
    splines = [each for each in predictor.smooths if isinstance(each, SplineEffect)]
    found = (
        _finding(record, each, logs, np.hstack(columns)[table.informative]) for each in splines
    )
    return [each for each in found if each is not None]


def _finding(
    record: Record, term: SplineEffect, logs: np.ndarray, own: np.ndarray
) -> Finding | None:
    smooth = term.smooth
    size = min(_FINER * term.spline.size, MAX_FUNCTIONS, MAX_COEFFICIENTS // smooth.n_curves)
    covariates = covariates_of(record.table)[record.table.informative]
    points = term.points(covariates)
    period = term.spline.unit if term.spline.is_periodic else None
    finer = ThinPlate.learnt(points, size, period)
    if finer.size <= term.spline.size:
        return None
    is_own = term.curves(covariates)[:, None] == np.arange(smooth.n_curves)
    more = (is_own[:, :, None] * finer.basis(points)[:, None, term.spline.size :]).reshape(
        len(logs), -1
    )
    (before, df_before), (after, df_after) = (_left(logs, x) for x in (own, np.hstack([own, more])))
    if not 0 < df_after < df_before:
        return None
    added = df_before - df_after
    ratio = np.mean((before - after) / added / (after / df_after + 1e-300))
    missed = 1 - np.mean(after / df_after / (before / df_before + 1e-300))
    # The parts count as one, since they may all move together.
    if missed < _LEAST_MISSED or stats.f.sf(ratio, added, df_after) > _LEVEL:
        return None
    message = (
        f"The term {smooth.name} has too few functions for how quickly the rows turn: a finer one "
        f"would explain {missed:.0%} of the variance that it leaves."
    )
    return Finding(TOPIC, message, f"Give it k={finer.size}.")


def _left(values: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, int]:
    """Each part's residual sum of squares, and their degrees of freedom."""
    basis = linalg.orth(columns / (np.linalg.norm(columns, axis=0) + 1e-300), 1e-8)
    return ((values - basis @ (basis.T @ values)) ** 2).sum(0), len(values) - basis.shape[1]
