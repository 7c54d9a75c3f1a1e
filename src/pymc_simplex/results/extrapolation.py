"""What to say of covariates that the data lack: values past them, and new groups."""

import pandas as pd

from pymc_simplex._common.wording import listing
from pymc_simplex.errors import DataNotice, FitWarning, warn
from pymc_simplex.formulas.dates import as_dates, in_years
from pymc_simplex.modelling.record import Record
from pymc_simplex.tables.covariates import holds_numbers

_MARGIN = 0.01  # Of the fitted range, so that a rounded end of it counts as inside.


def warn_of_extrapolation(record: Record, covariates: pd.DataFrame) -> None:
    bending = {
        name: (term, design)
        for design in (each.design for each in record.predictors.values())
        for name, term in design.bending_terms().items()
    }
    for name, (term, design) in bending.items():
        fitted = design.covariates[name]
        if name not in covariates or covariates[name].ndim > 1:
            continue
        if fitted.dtype.kind == "M" and (dates := as_dates(covariates[name].dropna())) is not None:
            given = in_years(dates)
            fitted = in_years(fitted)
        elif holds_numbers(fitted):
            given = pd.to_numeric(covariates[name], errors="coerce").astype(float)
        else:
            continue
        low, high = float(fitted.min()), float(fitted.max())
        beyond = (low - given).clip(lower=given - high)
        if beyond.max() > _MARGIN * (high - low):
            warn(
                f"The covariate {name!r} was fitted from {low:.6g} to {high:.6g}, and is asked for "
                f"at {given.iloc[beyond.argmax()]:.6g}. The term {term!r} bends, and no data hold "
                "its course out there, so the result and its interval may be far off. Stay within "
                "the fitted range.",
                FitWarning,
            )


def warn_of_new_groups(record: Record, covariates: pd.DataFrame) -> None:
    """A misspelt level would otherwise pass for a new group in silence."""
    groupings = {
        ":".join(grouping.columns): (grouping, design)
        for design in (each.design for each in record.predictors.values())
        for grouping in (*(x.by for x in design.smooths if x.by), *design.groups.values())
        if grouping in design.groups.values() or grouping.columns[0] not in design.layout.needs
    }
    for factor, (grouping, design) in groupings.items():
        columns = list(grouping.columns)
        is_new = design.codes(grouping, covariates) >= len(grouping.levels)
        if is_new.any() and set(columns) <= set(covariates):
            levels = covariates.loc[is_new, columns].drop_duplicates().itertuples(index=False)
            shown = listing((":".join(map(repr, level)) for level in levels), 5)
            warn(
                f"The fitted data lack these levels of {factor!r}, so each was taken as a new "
                f"group, with effects drawn from the fitted spread: {shown}.",
                DataNotice,
            )
