"""Shares over time, with a forecast."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import Seed, probability
from pymc_simplex._help.public import public
from pymc_simplex.checks.predictive import positions_of
from pymc_simplex.modelling.draws import at_most
from pymc_simplex.modelling.record import Record
from pymc_simplex.plots import style
from pymc_simplex.plots.covariates import warn_of_caveats
from pymc_simplex.plots.shares import observed_shares, record_of
from pymc_simplex.plots.style import Panels
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.covariates import Covariates
from pymc_simplex.results.curves import mean_along, rows_along
from pymc_simplex.results.extrapolation import warn_of_extrapolation, warn_of_new_groups
from pymc_simplex.results.fitted import Fitted

_POINTS = 100
_MAX_PARTS = 12
_DRAWS = 400


@public
def forecast(
    fit: Fitted,
    until: float | str | date | None = None,
    parts: Sequence[str] | None = None,
    *,
    time: str | None = None,
    at: Mapping[str, Any] | None = None,
    prob: float = 0.95,
    axes: Panels | None = None,
    random_seed: Seed = 0,
) -> np.ndarray:
    """Each part's share over time: the rows, the mean, and the range of a new row.

    Parameters
    ----------
    fit : Fit
        One whose formula has the time, as in ``"~ rw(date)"``.
    until : number or date, optional
        Where the forecast ends. By default it adds a fifth to the data's span.
    parts : list of str, optional
        By default up to twelve, those with the largest means.
    time : str, optional
        The covariate on the axis. By default that of the first smooth, or else the first number.
    at : dict, optional
        Values that other covariates are held at, such as ``{"site": "north"}``. Only the rows that
        have those levels are shown. Any others stay as they are in the data.
    prob : float
        What the bands hold.
    random_seed : int or Generator, default 0
        The bands are simulated.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> days = pd.DataFrame({"day": np.arange(40.0)})
    >>> truth = {"coef": [[0, 0], [0.02, -0.02]], "phi": 100}
    >>> rows = pms.simulate("dirichlet", truth, covariates=days, formula="~ day", random_seed=1)
    >>> fit = pms.fit(rows, "dirichlet", formula="~ rw(day)", random_seed=1)
    >>> len(pms.plots.forecast(fit, until=50))
    2
    """
    record = record_of(fit)
    tail = (1 - probability("prob", prob)) / 2
    if record.spec is None:
        raise ValueError("This figure needs a formula. For a model of your own, use plots.effects.")
    covariates = Covariates.of(record)
    name = _time(record, covariates, time)
    at = at or {}
    columns = find_columns(list(at), list(covariates.frame), "at")
    held = dict(zip(columns, at.values(), strict=True))
    frame = covariates.frame[record.table.values.any(1)]
    is_shown = np.ones(len(frame), bool)
    for column, value in held.items():
        if covariates.levels.get(column, ()) is not None:
            is_shown &= (frame[column] == value).to_numpy()
    times = frame[name]
    grid = _grid(times, until)
    warn_of_extrapolation(record, pd.DataFrame({name: grid, **held}))
    warn_of_new_groups(record, pd.DataFrame({name: grid, **held}))

    rng = np.random.default_rng(random_seed)
    draws = at_most(fit._draws, _DRAWS)
    warn_of_caveats(record, draws)
    observed = observed_shares(fit, rng)
    is_cut = parts is None and axes is None
    chosen = style.largest(observed, _MAX_PARTS) if is_cut else positions_of(record, parts)
    means = mean_along(record, draws, grid, held, rng)
    of_mean = np.quantile(means, [tail, 1 - tail], axis=0)
    of_row = np.quantile(rows_along(record, draws, grid, held, rng), [tail, 1 - tail], axis=0)
    axes = style.panels(axes, len(chosen), (4.6, 2.7), columns=2 if len(chosen) <= 6 else 3)
    band = {"color": style.MODEL, "linewidth": 0}
    for ax, j in zip(axes, chosen, strict=True):
        ax.fill_between(grid, *of_row[..., j], alpha=0.14, label=f"{prob:.0%} of new rows", **band)
        ax.fill_between(
            grid, *of_mean[..., j], alpha=0.35, label=f"{prob:.0%} for the mean", **band
        )
        ax.plot(grid, means[..., j].mean(0), color=style.MODEL, label="Mean")
        dots = times[is_shown], observed[is_shown, j]
        ax.scatter(*dots, s=8, color=style.DATA, alpha=0.5, linewidths=0, label="Rows")
        ax.axvline(
            times.max(), color=style.GUIDE, linestyle="--", linewidth=1, label="End of the data"
        )
        ax.set(xlabel=style.plain(name), ylabel=f"Share of {style.plain(record.table.parts[j])}")
        ax.margins(x=0)
        if times.dtype.kind == "M":
            ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    entries = axes[0].get_legend_handles_labels()
    style.figure_legend(axes[0], entries, 5)
    if is_cut:
        style.say_left_out(axes[0], len(chosen), record.table.n_parts)
    return axes


def _time(record: Record, covariates: Covariates, given: str | None) -> str:
    numbers = [name for name, levels in covariates.levels.items() if levels is None]
    smooths = (term for each in record.predictors.values() for term in each.smooths)
    known = [name for term in smooths for name in term.smooth.axes.needs if name in numbers]
    name = next(iter([*known, *numbers]), None) if given is None else covariates.named(given)
    if name not in numbers:
        raise ValueError('This figure needs a number or a date in the formula, as in "~ rw(date)".')
    return str(name)


def _grid(times: pd.Series, until: Any) -> pd.Series:
    first = times.min()
    last = times.max()
    if until is None:
        until = last + (last - first) / 5
    try:
        end = pd.Timestamp(until) if times.dtype.kind == "M" else until
        is_valid = bool(end > first)
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        kind = 'a date, such as "2030-01-01",' if times.dtype.kind == "M" else "a number"
        raise ValueError(f"until must be {kind} that comes after {first}, and not {until!r}.")
    return (first + pd.Series(np.linspace(0, 1, _POINTS)) * (end - first)).rename(times.name)
