"""The record of any ``pm.Model``: a family's, a family's that the user changed, or the user's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm

from pymc_simplex.distributions import rules
from pymc_simplex.modelling.assembly import TAG, with_approximation
from pymc_simplex.modelling.graph import ModelGraph
from pymc_simplex.modelling.handwritten import labels as reading
from pymc_simplex.modelling.hints import Hints
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.tables.table import Table

HANDWRITTEN = "custom"
"""The name of a model that the user wrote."""


def record_of(model: pm.Model, observed: str | None) -> Record:
    reading.check_supported(model)
    found = _of_family(model) if observed in (None, "x") else None
    return found or _handwritten(ModelGraph(model, reading.observed_among(model, observed)))


def _handwritten(graph: ModelGraph) -> Record:
    labels = reading.Labels.of(graph, [*graph.free, *graph.deterministics], {})
    table, observed_dims = reading.table_of(graph, labels)
    record = Record(
        name=HANDWRITTEN,
        table=table,
        variables=labels.variables,
        derived_dims=labels.derived_dims,
        coords=labels.coords,
        observed_dims=observed_dims,
        observed_name=graph.observed or "",
        latent=labels.along(observed_dims[0]),
        governed=graph.governed,
        is_custom=True,
        has_own_density=True,
        scales=reading.scales_of(graph),
        built=graph,
    )
    if graph.observed is not None:
        clusters = rules.cluster_labels(graph.response.owner.op, table.parts)
        record = with_approximation(replace(record, clusters=clusters))
    hints = Hints(fixed_in_search=graph.hyperparameters, multimodal=record.approximation is None)
    return replace(record, hints=hints)


def _of_family(model: pm.Model) -> Record | None:
    """None unless ``x`` is a family's, and its ``pm.Data`` still describe its rows."""
    x = next((rv for rv in model.observed_RVs if rv.name == "x"), None)
    made: Record | None = getattr(getattr(x, "tag", None), TAG, None)
    if made is None or model.parent is not None:
        return None
    graph = ModelGraph(model, "x", list(made.variables))
    table = _observed_table(graph, made.table)
    if table is None:
        return None
    spec = made.specification
    for name, value in spec.data_for(Rows.like(table)).items():
        if name in graph.data and not np.array_equal(graph.shared_values[graph.data[name]], value):
            return None
    if table is not made.table:
        coords = made.coords | {"obs": table.rows}
        spec = replace(spec, table=table)
        hints = replace(made.hints, approximation=None)  # The distribution's own checks the rows.
        made = replace(made, table=table, spec=spec, coords=coords, hints=hints, is_custom=True)
    return with_approximation(_as_changed(replace(made, built=graph)))


def _observed_table(graph: ModelGraph, built_for: Table) -> Table | None:
    """The table that the model was built for, or the one that it now observes in its place."""
    values = graph.data_of("x")
    if values.shape[1:] != built_for.values.shape[1:]:
        return None
    table = reading.with_gaps_of(graph, Table.of(built_for.kind, values, built_for.parts))
    fields = ("values", "cells", "limits")
    if all(np.array_equal(getattr(table, name), getattr(built_for, name)) for name in fields):
        return built_for
    if table.n_rows == built_for.n_rows:
        return replace(table, rows=built_for.rows, covariates=built_for.covariates)
    return (
        replace(table, rows=pd.RangeIndex(table.n_rows)) if built_for.covariates is None else None
    )


def _as_changed(record: Record) -> Record:
    """With what the user has added to the graph, or replaced in it."""
    graph = record.graph
    expressions = graph.named | graph.free
    kept = [name for name, each in expressions.items() if _is_declared(record, name, each)]
    added = tuple(name for name in expressions if name not in kept)
    reported = [name for name, _ in record.reporting.quantities]
    is_intact = set(kept) == {*record.declared, *record.derived_dims} - set(reported)
    adds_terms = len(graph.observed_rvs) > 1 or bool(graph.potentials)
    if is_intact and not (added or adds_terms):
        return record
    labels = reading.Labels.of(graph, added, record.coords)
    variables = {name: each for name, each in record.variables.items() if name in kept}
    derived_dims = {k: v for k, v in record.derived_dims.items() if k in (*kept, *reported)}
    spreads = [
        *record.hints.fixed_in_search,
        *(name for name in added if name in graph.hyperparameters),
    ]
    hints = replace(record.hints, fixed_in_search=[name for name in spreads if name in graph.free])
    if not is_intact:  # Its coordinates would restore what the user replaced.
        hints = replace(hints, coordinates=None, approximation=None, is_whitened=False)
    has_own_density = (
        record.has_own_density or adds_terms or not is_intact or bool(labels.variables)
    )
    return replace(
        record,
        variables=variables | labels.variables,
        derived_dims=derived_dims | labels.derived_dims,
        coords=labels.coords,
        parameters=tuple(name for name in record.parameters if name in expressions),
        latent=record.latent + labels.along("obs"),
        governed=graph.governed,
        added=added,
        is_custom=True,
        is_intact=is_intact,
        has_own_density=has_own_density,
        hints=replace(hints, cliffs="" if has_own_density else hints.cliffs),
    )


def _is_declared(record: Record, name: str, expression: object) -> bool:
    names = record.declared if name in record.graph.free else record.derived_dims
    return name in names and hasattr(getattr(expression, "tag", None), TAG)
