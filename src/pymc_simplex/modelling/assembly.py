"""A table, its terms, a family and the wrappers, put together as a ``pm.Model``."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import quoted
from pymc_simplex.distributions import censoring, gaps, rules  # noqa: F401  (It registers a rule.)
from pymc_simplex.distributions.law import Law, is_plain
from pymc_simplex.distributions.mixture import mixture_of
from pymc_simplex.errors import DataError
from pymc_simplex.modelling.clusters import search
from pymc_simplex.modelling.family import is_built_in, own_options
from pymc_simplex.modelling.graph import ModelGraph, viewed_by
from pymc_simplex.modelling.hints import Hints, Reporting
from pymc_simplex.modelling.pilots import group_variables
from pymc_simplex.modelling.priors.choices import EVERY, WEAK, is_weak
from pymc_simplex.modelling.priors.coefficients import coefficient_of
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.predictors import terms_of
from pymc_simplex.modelling.terms.roles import CLUSTER, LOCATION, PRECISION
from pymc_simplex.modelling.terms.terms import OFFSET, Terms

TAG = "pymc_simplex_record"
"""On the ``tag`` of each variable that a family made, which PyMC's copies of a model keep."""

LIMITS, UNMEASURED = "x_limits", "x_unmeasured"
MAX_PARAMETERS = 10_000  # Of all free clusters together.
MAX_TERMS = 200_000_000  # This bounds the rows times those parameters.
MAX_ROWWISE_TERMS = 10_000_000  # The same for rows that take steps of their own on the tape.


def assemble(spec: Specification, **nesting: Any) -> tuple[pm.Model, Record]:
    """The model, and its record less the graph. ``nesting`` goes to ``pm.Model``."""
    with pm.Model(**nesting) as model:
        terms = Terms(spec)
        options = {each.name: spec.options[each.name] for each in own_options(spec.family)}
        row = spec.family.likelihood(terms, **options)
        _check_row(terms, row)
        _check_use_of_terms(terms, row)
        terms.declare_shared()
        _check_priors(terms)
        x = _for_all_rows(terms, row, (model.dim_lengths["obs"],))
        dims = ("obs", "side", "part") if spec.table.kind == "pairs" else ("obs", "part")
        x = model.register_rv(x, "x", observed=spec.table.values, dims=dims)
    record = _record(terms, x.owner.op, dims)
    for each in (x, *map(viewed_by, terms.values.values())):
        setattr(each.tag, TAG, record)
    return model, record


def record_for(spec: Specification) -> Record:
    model, record = assemble(spec, model=None)
    return with_approximation(replace(record, built=ModelGraph(model, "x")))


def _graph_of(spec: Specification) -> ModelGraph:
    return ModelGraph(assemble(spec, model=None)[0], "x")


def with_approximation(record: Record) -> Record:
    if record.hints.approximation is not None:
        return replace(record, approximation=record.hints.approximation(record))
    graph = record.graph
    found = rules.approximation(graph.response.owner.op, record.table, graph.example_parameters)
    return replace(record, approximation=found)


def _check_row(terms: Terms, row: Any) -> None:
    family = terms.spec.family
    op = getattr(getattr(row, "owner", None), "op", None)
    if not (isinstance(row, Tensor) and getattr(op, "ndim_supp", False)) or row.name:
        raise TypeError(
            f"The likelihood of {family.name!r} must return the distribution of a whole row, such "
            "as pm.Dirichlet.dist(...), and not a variable of a model."
        )
    if row.dtype.startswith("int") != (family.kind == "counts"):
        raise TypeError(
            f"The family {family.name!r} is for {family.kind}, and its likelihood gives values of "
            f"the type {row.dtype}. Correct its kind=."
        )
    if row.type.shape[-1] not in (None, n_parts := terms.spec.table.n_parts):
        raise ValueError(
            f"The likelihood of {family.name!r} gives rows of {row.type.shape[-1]} parts, and the "
            f"table has {n_parts}. Keep the parts on the last axis."
        )


def _check_use_of_terms(terms: Terms, row: Tensor) -> None:
    family = terms.spec.family
    reached = set(ancestors([row]))
    model = pm.modelcontext(None)
    named = {each.name for each in (*model.free_RVs, *model.deterministics) if each in reached}
    if others := named - {model.name_for(name) for name in terms.values}:
        raise ValueError(
            f"The likelihood of {family.name!r} adds {quoted(sorted(others))} to the model by "
            "itself. Make each variable with terms.prior(name, distribution), and name no other."
        )
    by_cluster = [terms.values[name] for name in _of_clusters(terms)]
    if terms.spec.n_clusters and reached.isdisjoint(by_cluster):
        raise ValueError(
            f"The likelihood of {family.name!r} uses neither terms.shares nor terms.prior, so "
            + argument(clusters=...)
            + " would do nothing. Use one there, or leave out the option."
        )
    for role, name in ((LOCATION, "shares"), (PRECISION, "precision")):
        predictor = terms.spec.predictors.get(role)
        if predictor is None or not (role is LOCATION or predictor.varies):
            continue
        if reached.isdisjoint(
            [terms.data[predictor.slopes.data_name], terms.values.get(role.coef)]
        ):
            raise ValueError(
                f"The likelihood of {family.name!r} does not use terms.{name}, so {role.option}= "
                "would do nothing. Use it there, or leave out the option."
            )


def _check_priors(terms: Terms) -> None:
    sloped = [role.coef for role in terms.spec.predictors if role.slope in terms.variables]
    for name, choice in terms.spec.priors.items():
        is_of_term = (coefficient_of(name) or [None])[0] in sloped
        if name not in terms.variables and not (is_of_term or (name == EVERY and is_weak(choice))):
            example = "".join(f', or {{"{each}": {{term: prior}}}}' for each in sloped)
            raise ValueError(
                f"The model {terms.spec.family.name!r} has no prior named {name!r}. "
                f"Its priors are: {', '.join(terms.variables)}{example}."
            )


def _for_all_rows(terms: Terms, row: Tensor, size: tuple[Tensor]) -> Tensor:
    spec = terms.spec
    table = terms.spec.table
    has_gaps = spec.has_absent or not table.complete.all()
    if not (spec.n_clusters or has_gaps):
        return change_dist_size(row, size)
    op = row.owner.op
    if has_gaps and not rules.is_registered(rules.log_marginal, op):
        raise DataError(
            f"The distribution of {spec.family.name!r} has no density for a part of a row, "
            "which censored, absent and missing cells need. Pass "
            + argument(zeros="replace")
            + " and fill the empty cells, or return a Dirichlet, a logistic normal or a "
            "flexible or scaled Dirichlet."
        )
    if not is_plain(op):
        raise ValueError(
            f"The distribution of {spec.family.name!r} is itself built from others, and cannot be "
            "mixed. Return a plain distribution, or leave out clusters."
        )
    law = Law.of(row)
    if spec.n_clusters:
        _check_size(terms)
        law = mixture_of(law, terms.weighted(terms.values["weights"]), row.dtype, table.n_parts)
    if has_gaps:
        limits, unmeasured = gaps.marks_of(table)
        limits = pm.Data(LIMITS, limits, dims=("obs", "part"))
        unmeasured = pm.Data(UNMEASURED, unmeasured, dims=("obs", "part"))
        law = gaps.with_gaps(law, table, limits, unmeasured, terms.presence())
    return law.variable(size)


def _of_clusters(terms: Terms) -> list[str]:
    """The variables that each free cluster has for itself, its weight aside."""
    names = (name for name, each in terms.variables.items() if each.dims[:1] == (CLUSTER,))
    return [name for name in names if name != "weights"]


def _check_size(terms: Terms) -> None:
    spec = terms.spec
    table = terms.spec.table
    size = sum(terms.variables[name].n_free for name in _of_clusters(terms))
    clusters = f"{spec.n_clusters} clusters of {table.n_parts} parts"
    if size > MAX_PARAMETERS:
        raise DataError(
            f"{clusters} would have {size:,} parameters, and the limit is {MAX_PARAMETERS:,}. Take "
            "fewer clusters, or pool some parts."
        )
    is_summed = table.kind == "proportions" and LOCATION not in spec.predictors
    rowwise = int(np.sum(~table.complete)) if is_summed else table.n_rows
    for rows, limit in ((table.n_rows, MAX_TERMS), (rowwise, MAX_ROWWISE_TERMS)):
        if rows * size > limit:
            raise DataError(
                f"{rows:,} such rows are too many for {clusters}: {limit // size:,} would fit. "
                "Sample the rows, or pool parts."
            )


def _record(terms: Terms, op: Any, observed_dims: tuple[str, ...]) -> Record:
    spec = terms.spec
    every_dims = {name: each.dims for name, each in terms.variables.items()} | terms.derived_dims
    by_unit = {"obs", *(dim for each in spec.effects for dim in each.coords())}
    slopes = {role.slope for role in spec.predictors}  # Theirs may hold those of single terms.
    priors = {name: each.prior for name, each in terms.variables.items() if name not in slopes}
    weak = {name: WEAK for name, each in spec.priors.items() if is_weak(each)}
    return Record(
        name=spec.family.name,
        table=spec.table,
        variables=terms.variables,
        derived_dims=terms.derived_dims | {name: () for name, _ in terms.reporting.quantities},
        coords=terms.coords,
        observed_dims=observed_dims,
        options=terms.options,
        spec=spec,
        declared=terms.variables,
        choices=weak | {k: priors.get(k, v) for k, v in spec.priors.items() if k not in weak},
        parameters=_parameters(terms),
        latent=tuple(name for name, dims in every_dims.items() if by_unit & set(dims)),
        auxiliary=tuple(terms.auxiliary),
        clusters=rules.cluster_labels(op, spec.table.parts),
        is_intact=True,
        has_own_density=not is_built_in(spec.family),
        hints=_with_cluster_hints(spec, _with_smooths_held(spec, terms.hints)),
        reporting=_with_cluster_checks(spec, terms.reporting),
        rebuild=partial(_graph_of, spec),
    )


def _parameters(terms: Terms) -> tuple[str, ...]:
    spec = terms.spec
    own = terms.reporting.parameters
    names = []
    if spec.n_clusters:
        names += ["weights", OFFSET] if LOCATION in spec.predictors else ["weights"]
    names += terms.own_parameters if own is None else own
    if spec.has_absent:
        names.append("presence")
    return (*names, *(name for term in terms_of(spec.predictors) for name in term.parameters))


def _with_smooths_held(spec: Specification, hints: Hints) -> Hints:
    """At a joint maximum a smooth may pass through many rows, in a spike that traps the chains."""
    smooths = (term for each in spec.predictors.values() for term in each.smooths)
    spreads = [name for term in smooths for name in (*term.start(), *term.offsets)]
    return replace(hints, fixed_in_search=[*hints.fixed_in_search, *spreads]) if spreads else hints


def _with_cluster_hints(spec: Specification, hints: Hints) -> Hints:
    if not spec.n_clusters:
        return hints
    spreads = [*hints.fixed_in_search, *group_variables(spec)]
    return replace(
        hints, starts=hints.starts or search.starts, fixed_in_search=spreads, multimodal=True
    )


def _with_cluster_checks(spec: Specification, reporting: Reporting) -> Reporting:
    if not spec.n_clusters:
        return reporting
    return replace(reporting, no_maximum=reporting.no_maximum or search.no_maximum)
