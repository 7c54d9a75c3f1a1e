"""A warning for new covariates that lie past the data, where a term bends."""

import pandas as pd

from pymc_simplex.data.covariates import holds_numbers
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.modelling.record import Record

_MARGIN = 0.01  # Of the fitted range, so that a rounded end of it counts as inside.


def warn_of_extrapolation(record: Record, covariates: pd.DataFrame) -> None:
    bending = {
        name: (term, design)
        for design in record.designs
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
