"""The properties in closed form of a model's row with average covariates."""

from typing import Any

from pymc_simplex.distributions import rules
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows


def properties_of(record: Record, draws: Values, n: int | None) -> Any:
    """As ``pms.properties`` gives them. Totals aside, the rows must agree in their parameters.

    For one set of values, with no axis for the draws, so are the properties.
    """
    model = record.at(Rows.average())
    lacking = ValueError(
        f"The model {record.name!r} has no properties in closed form. Work them from the draws of "
        "Fit.predict or pms.simulate."
    )
    if not model.has_rule(rules.properties):
        raise lacking
    name, variable = next(iter(record.variables.items()))
    is_single = draws[name].shape == variable.shape
    op, given = model.parameters({k: v[None] for k, v in draws.items()} if is_single else draws)
    if any(each.shape[1] > 1 and each.dtype.kind == "f" for each in given):
        raise ValueError(
            "Each row has a distribution of its own in this model. Give one row's parameters to "
            "pms.properties."
        )
    shared = (each[0, 0] if is_single else each[:, 0] for each in given)
    try:
        return rules.properties(op, record.table.parts, n, *shared)
    except NotImplementedError:  # A wrapper has the rule, and the distribution inside may not.
        raise lacking from None
