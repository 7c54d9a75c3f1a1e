"""The designs of a format 1 file, from its formulas' text and its draws."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
import xarray as xr

from pymc_simplex._common.wording import listing
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.fitting.format1.formulas import group_names, recovered, with_numbers_restored
from pymc_simplex.fitting.inference_data import labels_of
from pymc_simplex.formulas.formula import SavedFormula
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.random_effects import group_key
from pymc_simplex.modelling.terms.roles import Role
from pymc_simplex.tables.table import Table, covariates_of


def recovered_designs(
    texts: Mapping[Role, str], table: Table, posterior: xr.Dataset
) -> tuple[Table, dict[str, SavedFormula]]:
    """The table as it was fitted, and each option's formula with its design."""
    try:
        return table, _formulas(texts, covariates_of(table), posterior)
    except ValueError:
        table = replace(table, covariates=with_numbers_restored(covariates_of(table)))
        return table, _formulas(texts, covariates_of(table), posterior)


def _formulas(
    texts: Mapping[Role, str], covariates: pd.DataFrame, posterior: xr.Dataset
) -> dict[str, SavedFormula]:
    formulas = {}
    for role, text in texts.items():
        levels = {
            name: labels_of(posterior, f"{group_key(name)}_level") for name in group_names(text)
        }
        formulas[role.option] = recovered(text, covariates, _spreads(role, posterior), levels)
    return formulas


def _spreads(role: Role, posterior: xr.Dataset) -> dict[str, float]:
    """Each term's standard deviation: the ratio of its standardised slope to its coefficient."""
    labels = labels_of(posterior, role.slope_dim)
    if not labels:
        return {}
    slopes, coef = (
        abs(posterior[name].to_numpy()).swapaxes(0, 2)[-len(labels) :]
        for name in (role.slope, role.coef)
    )
    return {label: slopes[at].sum() / coef[at].sum() for at, label in enumerate(labels)}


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
