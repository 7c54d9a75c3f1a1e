"""A record for parameters that the user states, with no data to bind it to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_simplex._help.options import is_unused
from pymc_simplex.backend.evaluation import value_of
from pymc_simplex.errors import DataError
from pymc_simplex.formulas.formula import columns_used
from pymc_simplex.modelling.assembly import record_for
from pymc_simplex.modelling.clusters.priors import shift_to
from pymc_simplex.modelling.family import Family, options_of, refusal
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.choices import Priors, by_name
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.predictors import terms_of
from pymc_simplex.modelling.terms.roles import LOCATION, formulas_in
from pymc_simplex.modelling.terms.terms import OFFSET
from pymc_simplex.tables.covariates import covariate_frame
from pymc_simplex.tables.table import Table

_STAND_IN_ROWS = 50  # A model needs a table, so one of about this many rows is made up for it.
_TOLERANCE = 1e-6


def unbound(
    family: Family,
    parts: int | Sequence[str],
    covariates: pd.DataFrame | None,
    priors: Priors,
    options: Mapping[str, Any],
) -> Record:
    """The model on a stand-in table, which fixes its parts and its design and nothing else."""
    known = [option.name for option in options_of(family)]
    for name, value in options.items():
        if name not in known and not is_unused(name, value):
            raise TypeError(f"The model {family.name!r} has no option {name!r}. It has: {known}.")
    names = None if isinstance(parts, int) else tuple(map(str, parts))
    n_parts = parts if isinstance(parts, int) else len(set(map(str, parts)))
    if n_parts < 2 or (names and len(names) != n_parts):
        raise DataError("A composition has at least two parts, each with a name of its own.")
    needed = columns_used(formulas_in(options))
    covariates = None if covariates is None else covariate_frame(covariates, "covariates")
    for name in needed:
        if covariates is None or name not in covariates:
            raise DataError(f"The formula needs the column {name!r}. Pass it in covariates=.")
    count = _STAND_IN_ROWS + n_parts if covariates is None or not needed else len(covariates)
    size = (count, 2) if family.kind == "pairs" else (count,)
    values = np.random.default_rng(0).dirichlet(np.full(n_parts, 5.0), size)
    values = np.ceil(values * 100).astype(np.int64) if family.kind == "counts" else values
    table = Table.of(family.kind, values, names)
    if needed and covariates is not None:
        table = replace(table, covariates=covariates[list(needed)].reset_index(drop=True))
    return record_for(Specification.of(family, table, by_name(priors), options))


def stated(
    family: Family,
    parameters: Mapping[str, Any],
    parts: Sequence[str] | None,
    covariates: pd.DataFrame | None,
    options: Mapping[str, Any],
    rng: np.random.Generator,
) -> tuple[Record, Values]:
    """The record whose shapes these parameters have, and all the values that follow from them."""
    given = {name: np.asarray(value, float) for name, value in parameters.items()}
    if refusal(family, "clusters") is None and "weights" in given:
        options = {"clusters": given["weights"].size, **options}
    record = _suited_to(family, given, parts, covariates, options)
    for term in record.specification.effects:
        for name in term.offsets:
            noise = rng.normal(size=(1, *record.variables[name].shape))
            if name in term.parameters:
                given.setdefault(name, term.scaled(noise, np.ones(1))[0])
            else:
                sd = given.get(term.sd, np.zeros(()))[None]
                given.setdefault(term.effect, term.scaled(noise, sd)[0])
    with np.errstate(all="ignore"):
        if set(record.parameters) <= set(given):
            values = given | variables_for(record, given)
        elif set(record.variables) <= set(given):
            values = given
        else:
            raise ValueError(f"Some parameters are missing. {_usage(record)}")
        for name, variable in record.variables.items():
            if not _allowed(variable, values[name]):
                raise ValueError(
                    f"These parameters describe no {family.name!r} distribution: they give "
                    f"{name} = {values[name]}, which must be {_DOMAINS[variable.domain]}."
                )
    centred = ("coef", OFFSET)  # These are given up to a constant.
    exact = {k: given[k] for k in record.parameters if k in given and k not in centred}
    return record, with_derived(record, values) | exact


def _suited_to(
    family: Family,
    given: Values,
    parts: Sequence[str] | None,
    covariates: pd.DataFrame | None,
    options: Mapping[str, Any],
) -> Record:
    """A parameter's last axis runs over the parts, over all of them but one, or over neither."""
    others = ("precision", "weight", "cluster_diagonal", "cluster_lower")
    arrays = [each for name, each in given.items() if each.ndim and not name.startswith(others)]
    # Under free clusters, a vector may have an element for each of those.
    n_clusters = options.get("clusters")
    lengths = [each.shape[-1] for each in arrays if each.shape != (n_clusters,)] or [2]
    tried: list[Any] = [parts] if parts is not None else [max(min(lengths), 2), min(lengths) + 1]
    records = (unbound(family, each, covariates, None, options) for each in tried)
    first = next(records)
    if (misfit := _misfit(first, given)) is None:
        return first
    second = next(records, first)
    if _misfit(second, given):
        raise ValueError(f"{misfit} {_usage(first)}")
    return second


def variables_for(record: Record, parameters: Values) -> Values:
    """The variables that give a family's parameters."""
    spec = record.specification
    values = dict(parameters)
    logs = None
    for term in terms_of(spec.predictors):
        values |= term.invert(parameters)
    if LOCATION in spec.predictors:
        coef = parameters["coef"] - parameters["coef"].mean(-1, keepdims=True)
        logs = spec.predictors[LOCATION].slopes.at_average(coef)
        if spec.n_clusters:
            logs = logs + parameters[OFFSET]
    return values | (record.reporting.invert or _location_for)(record, values, logs)


def _location_for(record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
    """The variables behind ``terms.shares``."""
    if "log_shift" in record.variables:
        logs = np.log(parameters["mu"]) if logs is None else logs
        return {"log_shift": shift_to(record.specification.full_table, logs)}
    return {} if logs is None else {"mu": special.softmax(logs)}


def with_derived(record: Record, values: Values) -> Values:
    """One value of each free variable, and the Deterministics that follow from them."""
    graph = record.graph
    variables = {name: np.asarray(values[name]) for name in record.variables}
    known = graph.givens | {graph.inputs[name]: value for name, value in variables.items()}
    return variables | {name: value_of(each, known) for name, each in graph.deterministics.items()}


def _misfit(record: Record, given: Values) -> str | None:
    for name, value in given.items():
        if name not in record.variables and name not in record.derived_dims:
            return f"The model {record.name!r} has no parameter {name!r}."
        if value.shape != record.shape_of(record.dims_of(name)):
            return f"The parameter {name!r} has the shape {value.shape}, which suits no other."
    return None


def _usage(record: Record) -> str:
    def shown(name: str) -> str:
        dims = record.dims_of(name)
        return f"{name} ({', '.join(dims)})" if dims else name

    names = [name for name in record.parameters if name not in record.latent]
    terms = f" The terms are {list(record.coords['term'])}." if "term" in record.coords else ""
    return f"Give {', '.join(map(shown, names))}.{terms}"


_DOMAINS = {
    "real": "finite",
    "zero_sum": "finite",
    "positive": "positive",
    "unit": "between 0 and 1",
    "simplex": "shares that add up to one",
}


def _allowed(variable: Variable, value: np.ndarray) -> bool:
    valid = np.isfinite(value)
    if variable.domain in ("positive", "unit", "simplex"):
        valid = valid & (value >= 0 if variable.domain != "positive" else value > 0)
    if variable.domain == "unit":
        valid = valid & (value <= 1)
    if variable.domain == "simplex":
        valid = valid & (abs(value.sum(-1) - 1) <= _TOLERANCE)
    return bool(np.all(valid))
