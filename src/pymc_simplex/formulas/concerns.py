"""Warnings about a formula that can be fitted, but may not say what the user meant."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from pymc_simplex._common.wording import listing, quoted
from pymc_simplex.errors import DataNotice, DataWarning, warn
from pymc_simplex.formulas.dates import as_dates
from pymc_simplex.formulas.design import Design
from pymc_simplex.formulas.layout import Factor
from pymc_simplex.formulas.levels import lookalikes, merged, spellings
from pymc_simplex.formulas.syntax import written
from pymc_simplex.reading.text.names import role_of
from pymc_simplex.tables.covariates import plain_columns

# Besides the names of IDs, these are the usual names of numbered units that rows belong to.
_UNIT = re.compile(
    r"(site|plot|block|batch|run|lane|cage|tank|litter|family|school|hospital|clinic|cent(er|re)"
    r"|cluster|group|region|district|host|subj|pid|sid|rat|cow|core|library|replicate|rep)"
    r"[ _.]?(no|num)?",
    re.IGNORECASE,
)


def warn_of_concerns(designs: Sequence[Design], covariates: pd.DataFrame) -> None:
    for name, column in plain_columns(covariates).items():
        if sets := spellings(column):
            # The escapes show differences that would not be seen in print.
            shown = listing((" and ".join(map(ascii, each)) for each in sets), 5)
            warn(
                f"The covariate {name!r} has levels that are equal after Unicode normalisation, so "
                f"each set was taken as one level: {shown}.",
                DataNotice,
            )
        if alike := lookalikes(merged(column)):
            warn(
                f"The covariate {name!r} has levels that differ only in case or spaces, or by a "
                f"final full stop: {quoted(alike)}. They were kept apart; if they are one, spell "
                "them alike.",
                DataWarning,
            )
    for concern in dict.fromkeys(each for design in designs for each in _concerns(design)):
        warn(concern, DataWarning)


def _concerns(design: Design) -> Iterator[str]:
    yield from design.formula.concerns
    for factor in design.layout.factors:
        if factor.levels is not None and len(factor.levels) == 1:
            yield (
                f"The term {factor.name!r} has only the level {factor.labels[0]!r}, so it has no "
                "effect to estimate. Remove it from the formula."
            )
        if _is_numbered_unit(factor, design.covariates):
            name = written(factor.expression.value)
            yield (
                f"The covariate {factor.name!r} looks like an ID, but it holds numbers, so it was "
                f"fitted as a slope. For an effect of each, write (1 | {name}) or C({name}). If a "
                f"slope is meant, write I({name})."
            )
        if _is_dates_as_text(factor):
            name = written(factor.expression.value)
            yield (
                f"The covariate {factor.name!r} holds dates as text, so each of its "
                f"{len(factor.labels)} dates got an effect of its own. For a trend, write "
                f"years({name}), s({name}) or rw({name}). If a category is meant, write C({name})."
            )


def _is_dates_as_text(factor: Factor) -> bool:
    if factor.levels is None or factor.expression.kind != "column" or len(factor.levels) <= 2:
        return False
    labels = pd.Series(factor.labels)
    # A code of four digits would pass for a year.
    return bool(labels.str.contains("-").all()) and as_dates(labels) is not None


def _is_numbered_unit(factor: Factor, covariates: pd.DataFrame) -> bool:
    if factor.levels is not None or factor.expression.kind != "column":
        return False
    name = factor.expression.value
    values = covariates[name].astype(float)
    is_named_so = role_of(name) == "an ID" or _UNIT.fullmatch(name) is not None
    # With two values, a slope and a category are the same model.
    return is_named_so and values.nunique() > 2 and bool((values == values.round()).all())
