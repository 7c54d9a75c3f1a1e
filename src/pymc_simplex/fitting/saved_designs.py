"""The designs of a saved regression: what is written, and what a loaded model is given."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from pymc_simplex.fitting.format1.designs import recovered_designs
from pymc_simplex.fitting.inference_data import labels_of
from pymc_simplex.formulas.saved import design_from_json, design_to_json
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import ROLES
from pymc_simplex.tables.table import Table


def designs_to_json(record: Record) -> dict[str, Any]:
    designs = {role.option: each.design for role, each in record.predictors.items()}
    return {
        option: design_to_json(design.formula, design.layout, design.groups, design.smooths)
        for option, design in designs.items()
        if record.options.get(option) is not None
    }


def with_designs(
    described: Mapping[str, Any], table: Table, posterior: xr.Dataset
) -> tuple[Table, dict[str, Any]]:
    """The table and the model's options, with each formula carrying its fitted design."""
    options = described["options"]
    texts = {role: options[role.option] for role in ROLES if options.get(role.option) is not None}
    if "designs" not in described:
        table, formulas = recovered_designs(texts, table, posterior)
        return table, options | formulas
    formulas = {}
    for role, text in texts.items():
        formula = design_from_json(described["designs"][role.option])
        if formula != text or formula.layout.labels != labels_of(posterior, role.slope_dim):
            raise ValueError(f"the design of {role.option} does not suit the draws")
        formulas[role.option] = formula
    return table, options | formulas
