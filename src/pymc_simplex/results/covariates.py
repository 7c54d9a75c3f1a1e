"""The covariates of a fit, and the changes in them that a user asks about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.modelling.handwritten import new_rows
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.predictors import Predictor
from pymc_simplex.modelling.terms.roles import LOCATION, PRESENCE, WEIGHTS, Role
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.tables.covariates import covariate_frame

_NO_COVARIATES = 'This fit has no covariates. Fit with a formula, such as "~ depth".'


def has_slopes(record: Record) -> bool:
    """Whether a formula gives its location fixed terms, with coefficients in the posterior."""
    return "slope" in record.standardised and "coef" in record.derived_dims


def follows_covariates(record: Record) -> bool:
    """Whether its location has fixed terms or smooths."""
    has_smooths = LOCATION in record.predictors and bool(record.predictors[LOCATION].smooths)
    return has_slopes(record) or (has_smooths and "coef" in record.derived_dims)


def location_of(record: Record) -> Predictor:
    if follows_covariates(record):
        return record.predictors[LOCATION]
    if record.is_custom:
        raise ValueError(
            "This needs a formula, which the model lacks or was loaded without. Pass model= "
            "to pms.load, or read your own coefficients in Fit.summary."
        )
    if WEIGHTS in record.predictors:
        raise ValueError(
            "This needs a formula for the parts, and the fit has one only for its clusters' "
            "weights. See Fit.cluster_effects and Fit.effects."
        )
    raise ValueError(_NO_COVARIATES)


@dataclass(frozen=True)
class Covariates:
    """Some of a fit's covariates.

    Attributes
    ----------
    frame
        All of them, in the fitted rows.
    levels
        For each that can be changed: its levels with the baseline first, or None for a number.
    groups
        For each group factor, the name of its effects' spread.
    """

    frame: pd.DataFrame
    levels: Mapping[str, list[Any] | None]
    groups: Mapping[str, str]

    @classmethod
    def of(
        cls, record: Record, roles: Sequence[Role] = (LOCATION, WEIGHTS, PRESENCE)
    ) -> "Covariates":
        """By default, those that move the mean composition."""
        if record.spec is None:
            return cls._of_data(record)
        predictors = [record.predictors[role] for role in roles if role in record.predictors]
        levels: dict[str, list[Any] | None] = {}
        for design in (each.design for each in predictors):
            for name in design.formula.fixed_columns:
                levels.setdefault(name, design.categories(name))
        if not levels:
            raise ValueError(_NO_COVARIATES)
        groups = {
            group.factor: group.sd for each in predictors[::-1] for group in each.groups[::-1]
        }
        return cls(record.spec.covariates, levels, groups)

    @classmethod
    def _of_data(cls, record: Record) -> "Covariates":
        """In a model that the user wrote, its ``pm.Data``. Whole numbers may be an index."""
        record.require_rows()
        frame = new_rows.fitted_covariates(record.graph, record.table)
        levels: dict[str, list[Any] | None] = {}
        for name, column in frame.items():
            if column.dtype != object:
                distinct = sorted(column.unique().tolist())
                is_index = column.dtype.kind in "iub" and distinct == list(range(len(distinct)))
                levels[str(name)] = distinct if is_index or len(distinct) == 2 else None
        if not levels:
            raise ValueError(
                "This needs a covariate, which in a model of your own is a pm.Data with a number "
                'for each row, as in z = pm.Data("z", table["z"]).'
            )
        new_rows.check_rows_stand_alone(record.graph, record.table, any_number=False)
        return cls(frame, levels, {})

    def named(self, name: Any) -> str:
        if name in self.groups and name not in self.levels:
            raise ValueError(
                f"{name!r} is a group, with no effect to change. "
                f"See summary('{self.groups[name]}')."
            )
        return find_columns([name], list(self.levels), "The covariate")[0]


@dataclass(frozen=True)
class Change:
    """A covariate goes from one value to another, while others are ``held`` at given values."""

    covariate: str
    before: Any
    after: Any
    held: Mapping[str, Any]

    @property
    def settings(self) -> list[dict[str, Any]]:
        return [{**self.held, self.covariate: value} for value in (self.before, self.after)]

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {_short(value)}" for name, value in self.held.items())
        return f"{_short(self.before)} to {_short(self.after)}{' at ' + where if where else ''}"

    def as_difference(self) -> str:
        """For a further covariate of an interaction, in words that show the sign."""
        return f"at {self.covariate} {_short(self.after)} minus at {_short(self.before)}"


def changes_named(covariates: Covariates, changes: Any, pairwise: bool = False) -> list[Change]:
    """A user's argument: None, names, or a dict of None, ``(before, after)`` or a held value."""
    if len(getattr(changes, "shape", ())) == 2:
        changes = covariate_frame(changes, "changes").to_dict("list")
    if not isinstance(changes, Mapping):
        names = list(covariates.levels) if changes is None else [changes]
        changes = dict.fromkeys(changes if isinstance(changes, list | tuple) else names)
    given = {covariates.named(name): change for name, change in changes.items()}
    held = {name: each for name, each in given.items() if each is not None and not np.ndim(each)}
    found = []
    for name, change in given.items():
        is_pair = np.ndim(change) == 1 and len(change) == 2
        if change is not None and not is_pair and (name not in held or held.keys() == given.keys()):
            raise ValueError(f"Give the change in {name!r} as two values: (before, after).")
        if name not in held:
            pairs = [change] if is_pair else _usual_changes(covariates, name, pairwise)
            found += [Change(name, before, after, held) for before, after in pairs]
    return found


def with_values(covariates: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    return covariates.assign(**{name: [each] * len(covariates) for name, each in values.items()})


def _usual_changes(covariates: Covariates, name: str, pairwise: bool) -> list[tuple[Any, Any]]:
    levels = covariates.levels[name]
    column = covariates.frame[name]
    if levels is not None:
        return list(combinations(levels, 2))[: None if pairwise else len(levels) - 1]
    lower, upper = column.quantile([0.25, 0.75], interpolation="nearest")
    return [(lower, upper) if lower < upper else (column.min(), column.max())]


def _short(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return f"{value:.4g}" if isinstance(value, float) else str(value)
