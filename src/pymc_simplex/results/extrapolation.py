"""What to say of covariates that the data lack: values past them, and new groups."""

import pandas as pd

from pymc_simplex.data.covariates import holds_numbers
from pymc_simplex.data.wording import listing
from pymc_simplex.errors import DataNotice, FitWarning, warn
from pymc_simplex.modelling.record import Record

_MARGIN = 0.01  # Of the fitted range, so that a rounded end of it counts as inside.


def warn_of_extrapolation(record: Record, covariates: pd.DataFrame) -> None:
    bending = {
        name: (term, design)
        for design in (each.design for each in record.predictors.values())
        for name, term in design.bending_terms().items()
    }
    for name, (term, design) in bending.items():
        fitted = design.covariates[name]
        if name not in covariates or covariates[name].ndim > 1 or not holds_numbers(fitted):
            continue
        given = pd.to_numeric(covariates[name], errors="coerce").astype(float)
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
    groups = record.spec.groups if record.spec is not None else []
    for factor, term in {each.factor: each for each in groups}.items():
        columns = list(term.design.groups[factor].columns)
        is_new = term.codes(covariates) >= term.n_levels
        if is_new.any() and set(columns) <= set(covariates):
            levels = covariates.loc[is_new, columns].drop_duplicates().itertuples(index=False)
            shown = listing((":".join(map(repr, level)) for level in levels), 5)
            warn(
                f"The fitted data lack these levels of {factor!r}, so each was taken as a new "
                f"group, with effects drawn from the fitted spread: {shown}.",
                DataNotice,
            )
