"""A fitted model's table and arguments, with some of them changed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.formulas.formula import backticks_offered, columns_used, parse
from pymc_simplex.modelling.family import Family, options_of, own_options
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import FORMULAS, formulas_in
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.tables.table import Table, covariates_of


def stated_options(record: Record) -> dict[str, Any]:
    """Less those that are at their defaults, such as a formula that only follows ``formula``."""
    spec = record.specification
    options = {k: "".join(v) if k in FORMULAS else v for k, v in spec.options.items()}
    options = {k: v for k, v in options.items() if k not in spec.automatic}
    defaults = {each.name: each.default for each in own_options(spec.family)}
    if formula := options.get("formula"):
        defaults["presence"] = formula
        if spec.family._traits.precision_follows_formula:
            defaults["precision"] = parse(formula).fixed
    return {k: v for k, v in options.items() if k not in defaults or repr(v) != repr(defaults[k])}


def changed_options(record: Record, family: Family, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The shared options stay, and the first family's own ones wherever the other has them."""
    own = {each.name for each in own_options(record.specification.family)}
    gone = own - {each.name for each in options_of(family)}
    options = {k: v for k, v in stated_options(record).items() if k not in gone} | dict(changes)
    if options.get("clusters") in (None, 1) and not family._traits.has_clusters:
        options["weights"] = changes.get("weights")
    return {name: value for name, value in options.items() if value is not None}


def table_with_covariates(table: Table, options: Mapping[str, Any]) -> Table:
    """With the columns that these formulas use."""
    formulas = formulas_in(options)
    names = columns_used(formulas)
    known = dict({} if table.others is None else table.others.items())
    known |= dict(covariates_of(table).items())
    if table.others is None and (unknown := [name for name in names if name not in known]):
        raise DataError(
            f"A saved fit keeps only the columns of its formulas, and not {quoted(unknown)}. Pass "
            "the table to pms.fit."
        )
    with backticks_offered(formulas):
        found = find_columns(names, list(map(str, known)), "The formula") if names else []
    columns = {name: known[own].array for name, own in zip(names, found, strict=True)}
    return replace(table, covariates=pd.DataFrame(columns, table.rows) if names else None)
