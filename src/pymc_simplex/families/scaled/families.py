"""The scaled Dirichlet's models: each part has a dispersion of its own, pooled by a prior."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import sparse

from pymc_simplex.distributions import functions
from pymc_simplex.families.scaled.coordinates import ScaledCoordinates, shape_coordinates
from pymc_simplex.families.scaled.distributions import ScaledDirichlet, ScaledDirichletMultinomial
from pymc_simplex.families.scaled.pilot import Pilot
from pymc_simplex.modelling.clusters import priors as cluster_priors
from pymc_simplex.modelling.clusters import search
from pymc_simplex.modelling.family import Family, Traits
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Values
from pymc_simplex.modelling.pilots import once, shared_start, standardised_design
from pymc_simplex.modelling.priors.choices import doubled_until, weak_concentration
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.groups import GroupEffect
from pymc_simplex.modelling.terms.roles import LOCATION, PRECISION
from pymc_simplex.modelling.terms.spreads import abundance_of
from pymc_simplex.modelling.terms.terms import OFFSET, Terms
from pymc_simplex.tables.columns.parts import MAX_PARTS, MAX_PARTS_OF_WIDE_MODELS
from pymc_simplex.tables.table import Table, covariates_of, rough_proportions

MAX_CELLS = 2_000_000
_MEAN_SCALE, _WEAK_MEAN_SCALE = 5.0, 1.0  # The least widths of the prior on the log mean amounts.
_N_HYPERPARAMETERS = 3  # Those of the shapes, which a likelihood cannot tell from the offsets.

_PRIORS = """
Priors: the centred logs of the mean amounts, ``log_mean`` ~ zero-sum Normal(0, 5). The shapes have
``log(alpha) = log(typical_alpha) + alpha_trend * abundance + alpha_spread * alpha_offset``, where
``abundance`` holds the centred logs of the table's mean shares, and ``typical_alpha`` ~
HalfCauchy(10), ``alpha_trend`` ~ Normal(0.5, 1), ``alpha_spread`` ~ HalfNormal(2) and
``alpha_offset`` ~ Normal(0, 1).

The covariates of ``formula`` multiply the shapes. ``precision`` gives the terms that multiply all
shapes alike: by default, those of ``formula``.

With ``clusters``: ``weights`` ~ Dirichlet(2). Each ``mu`` is the table's mean, moved by a normal
``log_shift`` that is twice as wide as the rows lie. A cluster's shapes are those above times its
``precision_factor`` ~ Gamma(2, 2).
"""


def _likelihood(terms: Terms) -> Tensor:
    spec = terms.spec
    spec.check_cells(MAX_CELLS, "pool parts")
    if spec.n_clusters:
        log_mean = terms.cluster_logs()
    else:
        log_mean = terms.variable(_log_mean(spec.full_table), auxiliary=True)
    log_alpha = _log_shapes(terms)
    dims = (*terms.cluster_dims, "part")
    alpha = terms.derived("alpha", pt.exp(log_alpha), dims)
    scale = terms.derived("scale", pt.exp(log_mean - log_alpha), dims)
    terms.derived("mu", functions.softmax(log_mean), dims)
    has_formula = LOCATION in spec.predictors
    if has_formula:
        terms.located(log_mean)
        alpha, scale = _for_rows(terms, alpha)
    terms.reporting = Reporting(
        parameters=("alpha",) if has_formula else ("alpha", "scale"),
        invert=_invert,
        n_redundant=_N_HYPERPARAMETERS + (spec.n_clusters > 0),
    )
    if spec.n_clusters:
        terms.hints = Hints(for_partition=_for_partition, coordinates=_cluster_coordinates)
    else:
        terms.hints = Hints(_starts, coordinates=_coordinates, multimodal=False, is_whitened=True)
    if spec.table.kind == "counts":
        return ScaledDirichletMultinomial.dist(terms.totals, alpha, scale)
    return ScaledDirichlet.dist(alpha, scale)


@once
def _abundance(full_table: Table) -> np.ndarray:
    """The centred logs of the table's mean shares. With ``log_mean`` in their place, a rare part
    could pass for a huge amount with a tiny shape."""
    return abundance_of(full_table)


def _log_mean(full_table: Table) -> Variable:
    default, weak = (
        Prior.of("Normal", 0, doubled_until(scale, np.abs(_abundance(full_table)).max()))
        for scale in (_MEAN_SCALE, _WEAK_MEAN_SCALE)
    )
    return Variable("log_mean", default, "zero_sum", ("part",), weak=weak)


def _log_shapes(terms: Terms) -> Tensor:
    typical = weak_concentration(1)
    trend = Prior.of("Normal", 0.5, 1)
    spread = Prior.of("HalfNormal", 2)
    weak_spread = Prior.of("HalfStudentT", 3, 1)
    variables = [
        Variable("typical_alpha", typical, "positive", weak=typical),
        Variable("alpha_trend", trend, "real", weak=Prior.of("StudentT", 3, 0.5, 0.5)),
        Variable("alpha_spread", spread, "positive", weak=weak_spread),
        Variable("alpha_offset", Prior.of("Normal", 0, 1), "real", ("part",)),
    ]
    values = terms.declare(variables, auxiliary=True)
    logs = (
        pt.log(values["typical_alpha"])[..., None]
        + values["alpha_trend"][..., None] * _abundance(terms.spec.full_table)
        + values["alpha_spread"][..., None] * values["alpha_offset"]
    )
    if not terms.spec.n_clusters:
        return logs
    return logs + pt.log(terms.variable(cluster_priors.PRECISION_FACTOR, auxiliary=True))[:, None]


def _shares_terms(spec: Specification) -> bool:
    """Whether the precision has just the fixed terms of the location, as it does by default."""
    precision = spec.varying(PRECISION)
    if precision is None or precision.effects:
        return False
    return precision.design.terms == spec.predictors[LOCATION].design.terms


def _for_rows(terms: Terms, alpha: Tensor) -> tuple[Tensor, Tensor]:
    """The rows' shapes, and the scales, which they all share."""
    spec = terms.spec
    values = terms.values
    log_alpha = pt.log(alpha)
    location = spec.predictors[LOCATION]
    slopes = values["coef"][1:]
    centre = location.design.centre[:, None]
    log_mean = values["coef"][0] + (slopes * centre).sum(0) + values.get(OFFSET, 0.0)
    # What all rows share goes into the coefficients, so that a cell costs one exponential.
    if _shares_terms(spec):
        slopes = slopes + values["precision_coef"][:, None]
    first = (0.0 if spec.n_clusters else log_alpha) - (slopes * centre).sum(0)
    shapes = pt.exp(location.linear(values, terms.data, pt.concatenate([first[None], slopes])))
    if spec.n_clusters:
        shapes = shapes[:, None, :] * alpha
    if not _shares_terms(spec):
        shapes = shapes * terms.precision[..., None]
    return shapes, pt.exp(log_mean - log_alpha)


def _shape_variables(full_table: Table, log_alpha: np.ndarray) -> Values:
    """Variables that give these shapes, with the trend by least squares."""
    abundance = _abundance(full_table)
    level = log_alpha.mean()
    trend = (abundance @ (log_alpha - level) + 0.5) / (abundance @ abundance + 1)
    residuals = log_alpha - level - trend * abundance
    spread = np.hypot(residuals.std(), 0.3)
    found = {"typical_alpha": np.exp(level), "alpha_trend": trend, "alpha_spread": spread}
    found["alpha_offset"] = residuals / spread
    return {name: np.asarray(value) for name, value in found.items()}


def _invert(record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
    full_table = record.specification.full_table
    log_alpha = np.log(parameters["alpha"])
    log_mean = np.log(parameters["alpha"] * parameters["scale"]) if logs is None else logs
    if not record.specification.n_clusters:
        return _shape_variables(full_table, log_alpha) | {"log_mean": log_mean - log_mean.mean()}
    return _shape_variables(full_table, log_alpha.mean(0)) | {
        "log_shift": cluster_priors.shift_to(full_table, log_mean),
        "precision_factor": np.exp(log_alpha.mean(1) - log_alpha.mean()),
    }


def _group_columns(spec: Specification, table: Table) -> dict[GroupEffect, sparse.csr_array]:
    groups = spec.predictors[LOCATION].groups if LOCATION in spec.predictors else []
    return {each: each.columns(covariates_of(table)) for each in groups}


@once
def _pilot(spec: Specification) -> Pilot:
    varying = list(_group_columns(spec, spec.table).values())
    return Pilot.of(spec.table, standardised_design(spec, spec.table), varying)


def _starts(record: Record, rng: np.random.Generator, count: int) -> list[Values]:
    spec = record.specification
    pilot = _pilot(record.specification)
    start = shared_start(record, rough_proportions(spec.table))
    if "slope" in start:
        start["slope"] = start["slope"] - start["slope"].mean(-1, keepdims=True)
    return [
        start | _shape_variables(spec.full_table, pilot.log_alpha) | {"log_mean": pilot.log_mean}
    ]


def _coordinates(record: Record) -> list[Coordinates]:
    spec = record.specification
    designs = standardised_design(spec, spec.table), _group_columns(spec, spec.table)
    widest = record.priors["slope" if "slope" in record.variables else "log_mean"]
    sd = float(widest.parameters[1].max())
    abundance = _abundance(spec.full_table)
    hint = ScaledCoordinates.of(_pilot(spec), abundance, *designs, sd, _shares_terms(spec)).hint()
    return [hint] if all(record.variables[name].fills_domain for name in hint.names) else []


@once
def _pilot_within_clusters(spec: Specification) -> Pilot:
    rows = cluster_priors.sample_of(spec.table)
    labels = search.rough_partition(spec)
    indicators = np.eye(spec.n_clusters)[labels][:, 1:]
    fixed = np.column_stack([standardised_design(spec, rows), indicators])
    pilot = Pilot.of(rows, fixed, list(_group_columns(spec, rows).values()))
    return replace(pilot, variance=pilot.variance * rows.n_rows / spec.table.n_rows)


def _for_partition(record: Record, memberships: np.ndarray) -> Values:
    spec = record.specification
    shapes = _shape_variables(spec.full_table, _pilot_within_clusters(spec).log_alpha)
    return search.shifts_for(record, memberships) | shapes


def _cluster_coordinates(record: Record) -> list[Coordinates]:
    spec = record.specification
    if not all(record.variables[k].fills_domain for k in ("alpha_offset", "precision_factor")):
        return []
    return shape_coordinates(
        _pilot_within_clusters(spec), _abundance(spec.full_table), spec.n_clusters
    )


_MEANINGS = {
    "mu": "the shares of the mean amounts, which are near the mean shares",
    "alpha": "the Gamma shape of each part's amount: the larger, the less it varies",
    "scale": "the Gamma scale of each part's amount",
}


def _traits(doc: str, max_parts: int = MAX_PARTS) -> Traits:
    return Traits(
        doc + _PRIORS,
        max_parts=max_parts,
        has_spread_per_part=True,
        precision_follows_formula=True,
        meanings=_MEANINGS,
    )


_OF_PROPORTIONS = """The scaled Dirichlet model, for proportions: each part has its own spread.
"""
_OF_COUNTS = """The scaled Dirichlet-multinomial model, for counts: each part has its own spread.
"""
FAMILIES = (
    Family("scaled_dirichlet", _likelihood, kind="proportions", _traits=_traits(_OF_PROPORTIONS)),
    Family(
        "scaled_dm",
        _likelihood,
        kind="counts",
        _traits=_traits(_OF_COUNTS, MAX_PARTS_OF_WIDE_MODELS),
    ),
)
