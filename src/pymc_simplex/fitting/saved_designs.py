"""The designs of a saved regression: what is written, and what a loaded model is given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from pymc_simplex.data.formula import SavedFormula
from pymc_simplex.data.formulas import format1
from pymc_simplex.data.formulas.saved import design_from_json, design_to_json
from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import listing
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.modelling.group_effects import group_key
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.regression import covariates_of
from pymc_simplex.modelling.weight_regression import COEF, SLOPE, TERM

# For each option that holds a formula: the dimension of its terms, and the names of their
# standardised and plain coefficients.
_VARIABLES = {
    "formula": ("slope_term", "slope", "coef"),
    "precision": ("precision_term", "precision_slope", "precision_coef"),
    "weights": (TERM, SLOPE, COEF),
}


def designs_to_json(record: Record) -> dict[str, Any]:
    designs = {"weights": record.weighting.location} if record.weighting else {}
    if regression := record.regression:
        designs |= {"formula": regression.location, "precision": regression.precision}
    return {
        option: design_to_json(design.formula, design.layout, design.groups)
        for option, design in designs.items()
        if record.options.get(option) is not None
    }


def with_designs(
    described: Mapping[str, Any], table: Table, posterior: xr.Dataset
) -> tuple[Table, dict[str, Any]]:
    """The table and the model's options, with each formula carrying its fitted design."""
    options = described["options"]
    texts = {name: options[name] for name in _VARIABLES if options.get(name) is not None}
    if "designs" in described:
        formulas = {name: design_from_json(described["designs"][name]) for name in texts}
        for name, formula in formulas.items():
            fitted = _labels(posterior, _VARIABLES[name][0])
            if formula != texts[name] or formula.layout.labels != fitted:
                raise ValueError(f"the design of {name} does not suit the draws")
    else:
        try:
            formulas = _of_format_1(texts, covariates_of(table), posterior)
        except ValueError:
            table = replace(table, covariates=format1.with_numbers_restored(covariates_of(table)))
            formulas = _of_format_1(texts, covariates_of(table), posterior)
    return table, options | formulas


def warn_if_misread(record: Record) -> None:
    for formula in record.options.values():
        if isinstance(formula, SavedFormula) and formula.layout.misread:
            terms = listing(["Intercept", *formula.layout.labels])
            warn(
                f"The release that made this fit misread the formula {formula!r} or its "
                "covariates: it could stop early, take -z**2 for (-z)**2, let whole numbers "
                "overflow, merge or misname terms, or split a level. The fit keeps the design "
                f"that it was fitted with ({terms}) and predicts with that. Fit again to get what "
                "the formula says.",
                FitWarning,
            )


def _of_format_1(
    texts: Mapping[str, str], covariates: pd.DataFrame, posterior: xr.Dataset
) -> dict[str, SavedFormula]:
    formulas = {}
    for option, text in texts.items():
        dim, standardised, plain = _VARIABLES[option]
        labels, spreads = _labels(posterior, dim), {}
        if labels:
            slopes, coef = (
                abs(posterior[name].to_numpy()).swapaxes(0, 2)[-len(labels) :]
                for name in (standardised, plain)
            )
            spreads = {t: s.sum() / c.sum() for t, s, c in zip(labels, slopes, coef, strict=True)}
        groups = {
            name: _labels(posterior, f"{group_key(name)}_level")
            for name in format1.group_names(text)
        }
        formulas[option] = format1.recovered(text, covariates, spreads, groups)
    return formulas


def _labels(posterior: xr.Dataset, dim: str) -> list[str]:
    return [str(label) for label in posterior[dim].to_numpy()] if dim in posterior.coords else []
