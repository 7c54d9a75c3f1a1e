"""A record for parameters that the user states, with no data to bind it to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.data.covariates import covariate_frame
from pymc_simplex.data.formula import columns_used
from pymc_simplex.data.table import Table
from pymc_simplex.errors import DataError
from pymc_simplex.modelling.binding import formulas_in, options_of
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.choices import Priors, by_name
from pymc_simplex.modelling.clusters import OFFSET
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.variable import Variable

_STAND_IN_ROWS = 50  # A builder needs a table, so one of about this many rows is made up for it.
_TOLERANCE = 1e-6


def unbound(
    model: type[Builder],
    parts: int | Sequence[str],
    covariates: pd.DataFrame | None,
    priors: Priors,
    options: Mapping[str, Any],
) -> Builder:
    """The model on a stand-in table, which fixes its parts and its design and nothing else."""
    known = [option.name for option in options_of(model)]
    for name in set(options) - set(known):
        raise TypeError(f"The model {model.name!r} has no option {name!r}. It has: {known}.")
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
    size = (count, 2) if model.kind == "pairs" else (count,)
    values = np.random.default_rng(0).dirichlet(np.full(n_parts, 5.0), size)
    values = np.ceil(values * 100).astype(np.int64) if model.kind == "counts" else values
    table = Table.of(model.kind, values, names)
    if needed and covariates is not None:
        table = replace(table, covariates=covariates[list(needed)].reset_index(drop=True))
    return model.of(table, by_name(priors), **options)


def stated(
    model: type[Builder],
    parameters: Mapping[str, Any],
    parts: Sequence[str] | None,
    covariates: pd.DataFrame | None,
    options: Mapping[str, Any],
    rng: np.random.Generator,
) -> tuple[Builder, Values]:
    """The record whose shapes these parameters have, and all the values that follow from them."""
    given = {name: np.asarray(value, float) for name, value in parameters.items()}
    if model.with_clusters and "weights" in given:
        options = {"clusters": given["weights"].size, **options}
    others = ("precision", "weight", "phi", "cluster_diagonal", "cluster_lower")
    lengths = [x.shape[-1] for k, x in given.items() if x.ndim and not k.startswith(others)] or [2]
    # A parameter's last axis runs over the parts, or over all of them but one.
    tried: list[Any] = [parts] if parts is not None else [max(min(lengths), 2), min(lengths) + 1]
    records = (unbound(model, each, covariates, None, options) for each in tried)
    record = next(records)
    if misfit := _misfit(record, given):
        first, record = record, next(records, record)
        if _misfit(record, given):
            raise ValueError(f"{misfit} {_usage(first)}")
    if record.regression:
        given = record.regression.with_effects(given, rng)
    with np.errstate(all="ignore"):
        if set(record.parameters) <= set(given):
            values = given | record.invert(given)
        elif set(record.variables) <= set(given):
            values = given
        else:
            raise ValueError(f"Some parameters are missing. {_usage(record)}")
        for name, variable in record.variables.items():
            if not _allowed(variable, values[name]):
                raise ValueError(
                    f"These parameters describe no {model.name!r} distribution: they give "
                    f"{name} = {values[name]}, which must be {_DOMAINS[variable.domain]}."
                )
        variables = {name: np.asarray(values[name]) for name in record.variables}
        centred = ("coef", OFFSET)  # These are given up to a constant.
        exact = {k: given[k] for k in record.parameters if k in given and k not in centred}
        return record, record.with_derived(variables) | exact


def _misfit(record: Builder, given: Values) -> str | None:
    for name, value in given.items():
        if name not in record.variables and name not in record.derived_dims:
            return f"The model {record.name!r} has no parameter {name!r}."
        if value.shape != record.shape_of(record.dims_of(name)):
            return f"The parameter {name!r} has the shape {value.shape}, which suits no other."
    return None


def _usage(record: Builder) -> str:
    def shown(name: str) -> str:
        dims = record.dims_of(name)
        return f"{name} ({', '.join(dims)})" if dims else name

    names = [name for name in record.parameters if name not in record.latent]
    terms = f" The terms are {list(record.coords['term'])}." if record.regression else ""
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
