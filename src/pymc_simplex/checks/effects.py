"""What a regression's covariates do to the composition."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex._blocks import blocks
from pymc_simplex.checks.extrapolation import warn_of_extrapolation
from pymc_simplex.checks.fitted import n_draws, some
from pymc_simplex.checks.intervals import intervals
from pymc_simplex.data.covariates import covariate_frame
from pymc_simplex.data.names import find_columns
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record, Rows
from pymc_simplex.modelling.regression import Regression
from pymc_simplex.modelling.weight_regression import WeightRegression

_MAX_ROWS = 400  # Effects are averaged over a random sample of at most this many distinct rows.


def regression_of(record: Record) -> Regression:
    if record.regression is None or not record.regression.location.terms:
        if record.is_custom:
            raise ValueError(
                "This needs a builder's formula, which the model lacks or was loaded without. Read "
                "your own coefficients in Fit.summary."
            )
        if record.weighting:
            raise ValueError(
                "This needs a formula for the parts, and the fit has one only for its clusters' "
                "weights. See Fit.cluster_effects and Fit.effects."
            )
        raise ValueError('This fit has no covariates. Fit with a formula, such as "~ depth".')
    return record.regression


@dataclass(frozen=True)
class Covariates:
    """Those that move the mean composition: of the formula for the parts or for the weights."""

    regressions: tuple[Regression | WeightRegression, ...]

    @classmethod
    def of(cls, record: Record) -> "Covariates":
        if record.weighting is None:
            return cls((regression_of(record),))
        return cls((*filter(None, [record.regression]), record.weighting))

    @property
    def names(self) -> list[str]:
        each = (regression.location.formula.fixed_columns for regression in self.regressions)
        return list(dict.fromkeys(chain(*each)))

    @property
    def frame(self) -> pd.DataFrame:
        frames = (regression.covariates for regression in self.regressions)
        return reduce(lambda a, b: a.assign(**{k: b[k].array for k in b if k not in a}), frames)

    def named(self, name: Any) -> str:
        for each in chain(*(regression.groups for regression in self.regressions)):
            if name == each.factor and name not in self.names:
                raise ValueError(
                    f"{name!r} is a group, with no effect to change. See summary('{each.sd}')."
                )
        return find_columns([name], self.names, "The covariate")[0]

    def levels(self, name: str) -> list[Any] | None:
        """A categorical covariate's levels, with the baseline first. None for a numeric one."""
        designs = (regression.location for regression in self.regressions)
        return next(d for d in designs if name in d.formula.fixed_columns).categories(name)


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


def changes_named(covariates: Covariates, changes: Any) -> list[Change]:
    """A user's argument: None, names, or a dict of None, ``(before, after)`` or a held value."""
    if len(getattr(changes, "shape", ())) == 2:
        changes = covariate_frame(changes, "changes").to_dict("list")
    if not isinstance(changes, Mapping):
        names = covariates.names if changes is None else [changes]
        changes = dict.fromkeys(changes if isinstance(changes, list | tuple) else names)
    given = {covariates.named(name): change for name, change in changes.items()}
    held = {name: each for name, each in given.items() if each is not None and not np.ndim(each)}
    found = []
    for name, change in given.items():
        is_pair = np.ndim(change) == 1 and len(change) == 2
        if change is not None and not is_pair and (name not in held or held.keys() == given.keys()):
            raise ValueError(f"Give the change in {name!r} as two values: (before, after).")
        if name not in held:
            pairs = [change] if is_pair else _usual_changes(covariates, name)
            found += [Change(name, before, after, held) for before, after in pairs]
    return found


def warn_if_beyond_data(record: Record, changes: list[Change]) -> None:
    warn_of_extrapolation(record, pd.DataFrame([x for each in changes for x in each.settings]))


def with_values(covariates: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    return covariates.assign(**{name: [each] * len(covariates) for name, each in values.items()})


def average_shares(record: Record, draws: Values, values: Mapping[str, Any]) -> np.ndarray:
    """The mean composition, (draws, parts), if every row had these values of some covariates."""
    rng = np.random.default_rng(0)  # Every row is in a fitted group, so nothing is drawn.
    return average(record, lambda each, rows: record.mean(each, rows, rng), draws, values)


def average_weights(record: Record, draws: Values, values: Mapping[str, Any]) -> np.ndarray:
    """The same for the clusters' probabilities."""
    return average(record, record.cluster_weights, draws, values)


def average(
    record: Record,
    of_rows: Callable[[Values, Rows], np.ndarray],
    draws: Values,
    values: Mapping[str, Any],
) -> np.ndarray:
    """The mean of a function over the fitted rows, with some covariates set to these values."""
    covariates = with_values(Covariates.of(record).frame, values)
    codes = np.column_stack([pd.factorize(column)[0] for _, column in covariates.items()])
    _, distinct, counts = np.unique(codes, axis=0, return_index=True, return_counts=True)
    if len(distinct) > _MAX_ROWS:
        counts = np.random.default_rng(0).multivariate_hypergeometric(counts, _MAX_ROWS)
        distinct, counts = distinct[counts > 0], counts[counts > 0]
    rows = Rows(len(distinct), None, covariates.iloc[distinct].reset_index(drop=True))
    weights = counts / counts.sum()
    pieces = blocks(n_draws(draws), rows.count * max(record.table.n_parts, len(record.clusters)))
    return np.concatenate([weights @ of_rows(some(draws, at), rows) for at in pieces])


def effects(
    record: Record, draws: Values, changes: Mapping[str, Any] | str | None, prob: float
) -> pd.DataFrame:
    found, parts = changes_named(Covariates.of(record), changes), list(record.table.parts)
    warn_if_beyond_data(record, found)
    return _differences(partial(average_shares, record, draws), found, {"part": parts}, prob)


def cluster_effects(
    record: Record, draws: Values, changes: Mapping[str, Any] | str | None, prob: float
) -> pd.DataFrame:
    if record.weighting is None:
        raise ValueError(
            'No covariates move the clusters of this fit. Fit a mixture with weights="~ diet".'
        )
    found = changes_named(Covariates((record.weighting,)), changes)
    warn_if_beyond_data(record, found)
    labels = {"cluster": list(record.clusters)}
    return _differences(partial(average_weights, record, draws), found, labels, prob)


def _differences(
    mean_at: Callable[[Mapping[str, Any]], np.ndarray],
    changes: list[Change],
    labels: Mapping[str, list[str]],
    prob: float,
) -> pd.DataFrame:
    tables = {}
    for change in changes:
        before, after = map(mean_at, change.settings)
        moved = xr.DataArray(after - before, labels, ("draw", *labels))
        tables[change.covariate, str(change)] = _with_sign(moved, prob)
    return pd.concat(tables, names=["covariate", "change"])


def _usual_changes(covariates: Covariates, name: str) -> list[tuple[Any, Any]]:
    levels, column = covariates.levels(name), covariates.frame[name]
    if levels is not None:
        return [(levels[0], level) for level in levels[1:]]
    lower, upper = column.quantile([0.25, 0.75], interpolation="nearest")
    return [(lower, upper) if lower < upper else (column.min(), column.max())]


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def contrasts(record: Record, draws: Values, reference: Any, prob: float) -> pd.DataFrame:
    regression_of(record)
    part = find_columns([reference], record.table.parts, "reference")[0]
    coords = {dim: record.coords[dim] for dim in ("term", "part")}
    coef = xr.DataArray(draws["coef"], coords, ("draw", "term", "part"))
    return _with_sign((coef - coef.sel(part=part, drop=True)).drop_sel(part=[part]), prob)


def _with_sign(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    return intervals(draws, prob).assign(prob_positive=(draws > 0).mean("draw").to_numpy().ravel())
