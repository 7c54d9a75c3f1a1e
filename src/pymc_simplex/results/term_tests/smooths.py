"""A smooth's size along the few shapes that its prior makes likeliest (after Wood, 2013)."""

import numpy as np

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.formulas.smooths.learnt import centred
from pymc_simplex.modelling.hints import Tensors
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.predictors import Predictor
from pymc_simplex.modelling.terms.roles import LOCATION, Role
from pymc_simplex.modelling.terms.smooths.base import SmoothEffect
from pymc_simplex.results.changes import smooths
from pymc_simplex.results.changes.estimates import Estimates, Relative
from pymc_simplex.results.changes.evidence import Evidence
from pymc_simplex.results.changes.sandwich.variance import Spread
from pymc_simplex.results.term_tests.permutation import residuals
from pymc_simplex.tables.table import covariates_of

N_SHAPES = 10
_PRIOR_CURVES = 400
_MEMORY = 0.9  # The correlation for which an autoregression's shapes are found.


def own_lines(predictor: Predictor, term: SmoothEffect) -> list[int]:
    """The columns of the fixed design that are a spline's straight lines."""
    smooth = term.smooth
    if smooth.spline is None or smooth.spline.is_periodic:
        return []
    layout = predictor.design.layout
    axes = [each.expression for each in smooth.axes.factors]
    axes += [centred(each) for each in axes]
    by = [] if smooth.by is None else [smooth.by.columns]
    found = []
    for place, column in enumerate(layout.columns, 1):
        nodes = [layout.factors[i].expression for i, _ in column]
        others = [node.columns for node in nodes if node not in axes]
        if len(nodes) - len(others) == 1 and others in ([], by):
            found.append(place)
    return found


def slowest_shapes(record: Record, role: Role, term: SmoothEffect) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns for the fitted rows, and the fixed terms that they are free of."""
    predictor = record.predictors[role]
    covariates = covariates_of(record.table)
    design = predictor.slopes.columns(covariates)
    lines = own_lines(predictor, term)
    others = np.delete(design, lines, 1)
    rng = np.random.default_rng(0)
    values = {
        x: rng.normal(size=(record.declared[x].shape[0], _PRIOR_CURVES)) for x in term.offsets
    }
    values |= {name: np.array(_MEMORY) for name in term.parameters if name not in values}

    def effects(given: Tensors) -> object:
        return term.derived(given, ("curve",))[term.effect][0]

    curves = term.at_rows(computed(effects, values)[None], covariates)[0]
    axes, sizes, _ = np.linalg.svd(residuals(curves, design), full_matrices=False)
    straight = np.linalg.qr(residuals(design[:, lines], others))[0]
    return np.hstack([straight, axes[:, sizes > 1e-6 * sizes[0]]])[:, :N_SHAPES], others


def along_shapes(
    evidence: Evidence, role: Role, term: SmoothEffect, shapes: np.ndarray, kept: np.ndarray
) -> list[Estimates]:
    record = evidence.record
    draws = evidence.draws
    predictor = record.predictors[role]
    covariates = covariates_of(record.table)
    of_effects = term.at_rows(np.eye(term.n_levels), covariates) @ shapes
    sizes = np.einsum("ks,dkj->sdj", of_effects, draws[term.effect])
    if lines := own_lines(predictor, term):
        design = predictor.slopes.columns(covariates)
        coef = draws[role.coef][:, np.subtract(lines, design.shape[1])]
        sizes += np.einsum("ls,dlj->sdj", design[:, lines].T @ shapes, coef)
    if role is not LOCATION:
        return [smooths.of_presence(record, each[:, kept]) for each in sizes]
    # Of two parts neither is typical, and both are tested by their ratio.
    of_parts = np.full(kept.sum(), 1 / kept.sum()) if kept.sum() < 3 else None
    no_slope = np.zeros(evidence.sandwich.design.shape[1])
    found = []
    for each in sizes:
        own = Relative.of(each[:, kept], of_parts)
        spread = evidence.sandwich.spread(own.logs, no_slope)
        ratios = spread.ratios + own.unknown / own.logs.var(0)
        found.append(smooths.from_draws(own.logs, Spread(ratios, spread.df)))
    return found
