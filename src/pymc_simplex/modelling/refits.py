"""A model again, for other rows or with other priors."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_simplex.errors import DataError
from pymc_simplex.modelling.assembly import assemble, record_for
from pymc_simplex.modelling.priors.choices import EVERY, WEAK, is_weak
from pymc_simplex.modelling.priors.coefficients import stated_rows
from pymc_simplex.modelling.priors.prior import FormerDefault, Prior
from pymc_simplex.modelling.priors.transforms import default_of, keeping_own
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import FORMULAS
from pymc_simplex.tables.table import Table


def stated_priors(record: Record) -> dict[str, Prior]:
    """The priors that are the user's own choice."""
    given = {name: each for name, each in record.choices.items() if isinstance(each, Prior)}
    return {name: each for name, each in given.items() if not isinstance(each, FormerDefault)}


def stated_slopes(record: Record) -> dict[str, list[int]]:
    """For each variable of slopes, the terms that have a prior of their own."""
    return {
        role.slope: list(stated_rows(role.coef, predictor.design, record.choices))
        for role, predictor in record.predictors.items()
    }


def weak_choices(record: Record) -> list[str]:
    return [name for name, each in record.choices.items() if is_weak(each)]


def on_table(record: Record, table: Table) -> Record:
    """A family's model for another table, with the same designs and default priors."""
    return record_for(replace(record.specification, table=table, known_partition=None))


def simulated_table(record: Record, values: np.ndarray) -> Table:
    """A table of these values, with the record's parts and covariates."""
    table = Table.of(record.kind, values, record.table.parts)
    return replace(table, covariates=record.table.covariates)


def with_only_priors(record: Record, priors: Mapping[str, Any]) -> Record:
    """A family's model with these priors, and the defaults for all other variables."""
    chosen = {k: v if is_weak(v) else Prior.given(k, v) for k, v in priors.items()}
    return record_for(replace(record.specification, priors=chosen))


def without_rows(record: Record, positions: np.ndarray) -> Record:
    """The model that has not seen these rows. Its ``pointwise`` still takes them."""
    kept = np.setdiff1d(np.arange(record.table.n_rows), positions)
    if record.is_custom:
        return replace(record, built=record.graph, fitted_rows=kept)
    return on_table(record, record.table.take(kept))


def on_rows_alone(record: Record, kept: np.ndarray) -> Record:
    """The same from the rows to keep, with the designs and the default priors learnt from those
    too. So the other rows' groups and times are new ones."""
    if record.is_custom:
        return replace(record, built=record.graph, fitted_rows=kept)
    spec = record.specification
    table = record.table.take(kept)
    # As plain text, a loaded formula no longer carries its fitted design.
    texts = {name: "".join(spec.options[name]) for name in FORMULAS if name in spec.options}
    alone = replace(
        spec, table=table, full_table=table, options={**spec.options, **texts}, known_partition=None
    )
    if spec.has_absent and not alone.has_absent:
        raise DataError(
            "No part is absent from the rows that remain, so a fit to them could not score the "
            "others. Leave out fewer rows."
        )
    return record_for(alone)


def with_priors(record: Record, priors: Mapping[str, Any]) -> Record:
    """Earlier choices stay for the other variables, unless they clash with the new priors."""
    if record.is_custom:
        return _with_priors_in_graph(record, _spelt_out(record, priors))
    alone = with_only_priors(record, priors)
    earlier = {name: each for name, each in record.choices.items() if name not in priors}
    if EVERY in priors or not earlier:
        return alone
    return record_for(with_all_that_fit(alone.specification, earlier))


def with_all_that_fit(spec: Specification, priors: Mapping[str, Any]) -> Specification:
    """With each of these priors that the model takes beside its own."""
    for tried in (priors, *({name: each} for name, each in priors.items())):
        wider = replace(spec, priors={**tried, **spec.priors})
        with contextlib.suppress(ValueError):
            assemble(wider, model=None)
            if tried is priors:
                return wider
            spec = wider
    return spec


def _spelt_out(record: Record, priors: Mapping[str, Any]) -> dict[str, Any]:
    """With a family's variables in place of the wildcard ``EVERY``."""
    if record.spec is None or not is_weak(priors.get(EVERY)):
        return dict(priors)
    weak = {name: WEAK for name, each in record.variables.items() if each.weak}
    return weak | {name: each for name, each in priors.items() if name != EVERY}


def _with_priors_in_graph(record: Record, priors: Mapping[str, Any]) -> Record:
    for name, choice in priors.items():
        if name != EVERY and name not in record.variables:
            raise ValueError(
                f"The model {record.name!r} has no prior named {name!r}. "
                f"Its priors are: {', '.join(record.variables)}."
            )
        if name == EVERY or (is_weak(choice) and record.variables[name].weak is None):
            raise ValueError(
                "Only the library's models have weak priors. For a variable of your own, give a "
                "PreliZ distribution."
            )
    graph = record.graph
    changed = {name: record.variables[name].with_prior(priors[name]) for name in priors}
    rvs = {name: each.dist() for name, each in changed.items()}
    transforms = {k: v.prior.transform or default_of(rvs[k]) for k, v in changed.items()}
    for name in changed:
        if name in record.added or record.spec is None:  # The user may have given it a transform.
            rv = graph.free[name]
            transforms[name] = keeping_own(rv, graph.model.rvs_to_transforms[rv], transforms[name])
    choices = {name: WEAK if is_weak(priors[name]) else changed[name].prior for name in changed}
    return replace(
        record,
        variables=record.variables | changed,
        declared={name: changed.get(name, each) for name, each in record.declared.items()},
        choices={**record.choices, **choices},
        built=graph.with_priors(rvs, transforms),
    )
