"""The quantities whose sensitivity is studied, under a fit or under weights on its draws.

The library's own have a value for each draw, and so are weighted. Any other function is given a fit
whose draws were resampled by the weights.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Final, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pymc_simplex.checks.residuals.replicates import resampled
from pymc_simplex.fitting.display import chosen_names
from pymc_simplex.fitting.result import Fit
from pymc_simplex.inference.report import Posterior
from pymc_simplex.modelling.draws import n_draws
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.changes.calls import Question, changes
from pymc_simplex.results.fitted import as_columns
from pymc_simplex.results.intervals import interval_table, intervals
from pymc_simplex.results.reported import Reported, calls_changes, reported

Function = Callable[[Fit], Any]
Asked = Mapping[str, Function] | Literal["reported"] | None

REPORTED: Final = "reported"
SUMMARIES = ["mean", "sd", "lower", "upper"]
_ESTIMATES = ("mean", "log_fold_change", "log_ratio")


@dataclass(frozen=True)
class Quantities:
    """Those of one fit. ``functions`` come first, and the ``variables`` last."""

    fit: Fit
    functions: Mapping[str, Function]
    has_reported: bool
    variables: list[str]
    prob: float

    @classmethod
    def of(
        cls, fit: Fit, asked: Asked, var_names: str | Sequence[str] | None, prob: float
    ) -> "Quantities":
        is_default = asked is None and var_names is None
        has_reported = is_default or (isinstance(asked, str) and asked == REPORTED)
        functions = {} if asked is None or has_reported else _checked(asked)
        if has_reported and calls_changes(fit._record):
            functions = {"change": _Changes(prob)}
        variables = []
        if is_default or var_names is not None:
            variables = chosen_names(fit._record, fit._draws, var_names)
        found = cls(fit, functions, has_reported, variables, prob)
        if not (found.functions or found.drawn):
            return replace(found, variables=chosen_names(fit._record, fit._draws, None))
        return found

    @cached_property
    def drawn(self) -> list[Reported]:
        """Those that have a value for each draw."""
        record = self.fit._record
        draws = self.fit._draws
        found = reported(record, draws, self.variables) if self.has_reported else []
        if self.variables:
            columns, index = as_columns(record, draws, self.variables)
            found.append(Reported(columns, index, np.arange(n_draws(draws))))
        return found

    def table(self, weights: np.ndarray | None = None, other: Record | None = None) -> pd.DataFrame:
        """The ``SUMMARIES``, and any call of a change. The weights give ``other``'s posterior."""
        tables = [self.of_functions(weights, other)] if self.functions else []
        for each in self.drawn:
            own = None if weights is None else weights[each.positions]
            tables.append(interval_table(each.columns, each.index, self.prob, own))
        table = pd.concat(tables).rename_axis("quantity")
        if repeated := table.index[table.index.duplicated()].tolist():
            raise ValueError(f"Two quantities are called {repeated[0]!r}. Give yours another name.")
        return table

    def of_functions(
        self, weights: np.ndarray | None, other: Record | None = None, repeat: int = 0
    ) -> pd.DataFrame:
        """Each ``repeat`` has its own resample of the draws."""
        fit = self.fit if weights is None else _resampled(self.fit, weights, other, repeat)
        results = (_summarised(name, f(fit), self.prob) for name, f in self.functions.items())
        return pd.concat(results)


@dataclass(frozen=True)
class _Changes:
    """The default table of ``Fit.changes``, less its warning of a verdict that is given anyway."""

    prob: float

    def __call__(self, fit: Fit) -> pd.DataFrame:
        return changes(fit._evidence, Question.of(fit._record, prob=self.prob))


def _checked(asked: Any) -> dict[str, Function]:
    if not (isinstance(asked, Mapping) and asked and all(map(callable, asked.values()))):
        raise ValueError(
            'quantities is "reported", or maps names to functions of a Fit, as in '
            'quantities={"effect": lambda fit: fit.effects("depth")}.'
        )
    return dict(asked)


def _resampled(fit: Fit, weights: np.ndarray, other: Record | None, repeat: int) -> Fit:
    """The draws stay in their order, so that evenly spaced ones are a stratified sample. They
    start at a random one, so that a function that thins them takes others in each repeat."""
    whole = fit._posterior.whole
    shape = next(iter(whole.values())).shape[:2]
    rng = np.random.default_rng([fit.random_seed, repeat])
    picks = resampled(weights[:, None], len(weights), rng)
    picks = np.roll(picks, rng.integers(len(picks)))
    at = np.unravel_index(picks.reshape(shape), shape)
    posterior = Posterior(
        {name: each[at] for name, each in whole.items()},
        {name: each[at] for name, each in fit._posterior.statistics.items()},
        fit._posterior.run,
    )
    record = fit._record
    if other is not None:
        record = replace(other, approximation=record.approximation)
    found = Fit(replace(fit._contents, record=record, posterior=posterior))
    vars(found)["_diagnosis"] = fit.diagnose()
    return found


def _summarised(name: str, result: Any, prob: float) -> pd.DataFrame:
    """What has no spread of its own, such as a plain number, has only a ``mean``."""
    table = _as_table(name, result, prob)
    estimate = next((each for each in _ESTIMATES if each in table), None)
    if estimate is None:
        raise TypeError(
            f"The quantity {name!r} gives a table with none of the columns {', '.join(_ESTIMATES)}."
            " Return one of its columns."
        )
    bounds = [each for each in table if str(each).startswith("eti")]
    renamed = {estimate: "mean", "se": "sd"} | dict(zip(bounds, ("lower", "upper"), strict=False))
    table = table.rename(columns=renamed)
    found = table.reindex(columns=SUMMARIES).astype(float)
    half_width = special.ndtri((1 + prob) / 2)
    found["sd"] = found["sd"].fillna((found["upper"] - found["lower"]) / (2 * half_width))
    found["lower"] = found["lower"].fillna(found["mean"] - half_width * found["sd"])
    found["upper"] = found["upper"].fillna(found["mean"] + half_width * found["sd"])
    if "changed" in table:
        found["changed"] = table["changed"].astype("boolean")
    keys = (each if isinstance(each, tuple) else (each,) for each in table.index)
    labels = [name if key == (None,) else f"{name}[{', '.join(map(str, key))}]" for key in keys]
    return found.set_axis(labels)


def _as_table(name: str, result: Any, prob: float) -> pd.DataFrame:
    alone = pd.Index([None], dtype=object)
    if hasattr(result, "elpd") and hasattr(result, "se"):
        return pd.DataFrame({"mean": result.elpd, "sd": result.se}, alone)
    if isinstance(result, xr.DataArray) and "draw" in result.dims:
        table = intervals(result, prob)
        return table if set(result.dims) - {"chain", "draw"} else table.set_axis(alone)
    if isinstance(result, xr.DataArray) and result.ndim:
        result = result.to_series()
    if isinstance(result, pd.DataFrame):
        return result
    if isinstance(result, pd.Series):
        is_row = any(each in result.index for each in _ESTIMATES)
        return result.to_frame().T.set_axis(alone) if is_row else result.to_frame("mean")
    if np.ndim(result) or np.asarray(result).dtype.kind not in "biuf":
        raise TypeError(
            f"The quantity {name!r} gives a {type(result).__name__}. Return a number, a Series, a "
            "table such as Fit.effects gives, or a DataArray with a dimension 'draw'."
        )
    return pd.DataFrame({"mean": float(result)}, alone)
