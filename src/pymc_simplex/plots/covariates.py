"""A regression's fitted composition against a covariate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import probability
from pymc_simplex._help.public import public
from pymc_simplex.checks.mean_shares import mean_share_caveat
from pymc_simplex.checks.predictive import positions_of
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.modelling.draws import at_most
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.plots import style
from pymc_simplex.plots.shares import observed_shares, record_of
from pymc_simplex.plots.style import Panels
from pymc_simplex.results.changes.comparable import gap_caveat
from pymc_simplex.results.changes.understatement import (
    OF_EFFECTS,
    UNDERSTATED_BELOW,
    shares_taken_up,
    understatement_caveat,
)
from pymc_simplex.results.covariates import Covariates
from pymc_simplex.results.effects import average_shares
from pymc_simplex.results.fitted import Fitted

_POINTS = 30
_MAX_PARTS = 12
_QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class _Group:
    """One curve: the values that it holds some covariates at, and the rows that it stands for."""

    label: str | None
    held: dict[str, Any]
    rows: np.ndarray


@public
def effects(
    fit: Fitted,
    covariate: str | None = None,
    parts: Sequence[str] | None = None,
    *,
    by: str | None = None,
    prob: float = 0.95,
    axes: Panels | None = None,
) -> np.ndarray:
    """Each part's mean share against a covariate, with a credible band.

    The mean is averaged over the other covariates as they are in the data. Dots are the rows.

    Parameters
    ----------
    covariate : str, optional
        By default, the formula's first.
    parts : list of str, optional
        By default up to twelve, those with the largest means.
    by : str, optional
        Another covariate: there is a curve for each of its levels, or for each of a number's
        quartiles.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> lake = pms.datasets.load("arctic_lake")
    >>> fit = pms.fit(lake, "dirichlet", formula="~ depth", random_seed=1)
    >>> len(pms.plots.effects(fit, "depth"))
    3
    """
    record = record_of(fit)
    tail = (1 - probability("prob", prob)) / 2
    covariates = Covariates.of(record)
    draws = at_most(fit._draws, 400)
    others = [name for name in covariates.levels if by is None or name != covariates.named(by)]
    name = covariates.named(covariate or next(iter(others), by))
    if name not in others:
        raise ValueError(f"by= takes another covariate than {name!r}, which is on the axis.")
    frame = covariates.frame[record.table.values.sum(1) > 0]
    levels = covariates.levels[name]
    groups = _groups(covariates, frame, by)
    rng = np.random.default_rng(0)
    observed = observed_shares(fit, rng)
    is_cut = parts is None and axes is None
    chosen = style.largest(observed, _MAX_PARTS) if is_cut else positions_of(record, parts)
    own_figure = axes is None
    axes = style.panels(axes, len(chosen), (3.3, 2.9))
    shares = warn_of_caveats(record, draws)
    for place, group in enumerate(groups):
        column = frame[name][group.rows]
        grid: Any = _grid(record, column) if levels is None else levels
        curves = np.array(
            [average_shares(record, draws, group.held | {name: x})[:, chosen] for x in grid]
        )
        bands = np.array([curves.mean(1), *np.quantile(curves, [tail, 1 - tail], axis=1)])
        places = column.to_numpy()
        if levels is not None:
            width = 0.8 / len(groups)
            grid = np.arange(len(levels)) + width * (place - (len(groups) - 1) / 2)
            places = grid[[levels.index(x) for x in column]] - width * rng.uniform(
                0.12, 0.38, len(column)
            )
        colour = style.COLOURS[place]
        for ax, j, band in zip(axes, chosen, bands.transpose(2, 0, 1), strict=True):
            dots = style.DATA if by is None else colour
            ax.scatter(places, observed[group.rows, j], s=10, color=dots, alpha=0.4, linewidths=0)
            _draw_mean(ax, np.asarray(grid), band, levels is None, color=colour, label=group.label)
    for ax, j in zip(axes, chosen, strict=True):
        _label(ax, name, levels, record.table.parts[j])
        if shares[j] < UNDERSTATED_BELOW:
            ax.set_title("The model understates its changes", fontsize="small")
    if by is not None:
        entries = axes[0].get_legend_handles_labels()
        style.figure_legend(axes[0], entries, 4, title=style.plain(covariates.named(by)))
    elif own_figure:
        style.explain(axes[0], _marks(prob, levels is None))
    if is_cut:
        style.say_left_out(axes[0], len(chosen), record.table.n_parts)
    return axes


def _marks(prob: float, is_curve: bool) -> dict[str, dict[str, Any]]:
    mean: dict[str, Any] = {} if is_curve else {"linestyle": "", "marker": "o"}
    interval = style.BAND | {"alpha": 0.25} if is_curve else {}
    return {
        "Rows": style.DOT | {"color": style.GUIDE},
        "Mean": {"color": style.MODEL, **mean},
        f"{prob:.0%} interval": {"color": style.MODEL, **interval},
    }


def warn_of_caveats(record: Record, draws: Values) -> np.ndarray:
    """Of a figure of mean shares. It gives how much of each part's change the model shows."""
    shares = shares_taken_up(record, draws)
    caveats = [
        gap_caveat(record),
        mean_share_caveat(record, draws, 0),
        understatement_caveat(record.table, shares, OF_EFFECTS),
    ]
    for caveat in filter(None, caveats):
        warn(caveat, FitWarning)
    return shares


def _grid(record: Record, column: pd.Series) -> list[Any]:
    """A smooth may turn often."""
    count = 2 * _POINTS if record.spec is not None and record.spec.has_smooths else _POINTS
    if column.dtype.kind in "Mm":
        return list(
            column.min() + pd.Series(np.linspace(0, 1, count)) * (column.max() - column.min())
        )
    return list(np.linspace(column.min(), column.max(), count))


def _groups(covariates: Covariates, frame: pd.DataFrame, by: str | None) -> list[_Group]:
    if by is None:
        return [_Group(None, {}, np.ones(len(frame), bool))]
    name = covariates.named(by)
    column = frame[name]
    values = covariates.levels[name]
    if values is None:
        values = column.quantile(_QUARTILES, interpolation="nearest").unique().tolist()
        is_time = column.dtype.kind in "Mm"
        nearest = np.argmin(
            [abs((column if is_time else column.astype(float)) - x) for x in values], 0
        )
        labels = [str(each)[:10] if is_time else f"{each:.4g}" for each in values]
    else:
        nearest = np.array([values.index(each) for each in column])
        labels = list(map(style.plain, values))
    if len(values) > len(style.COLOURS):
        raise ValueError(
            f"{name!r} has {len(values)} levels, and {len(style.COLOURS)} curves can be told "
            "apart. Join some levels, or put it on the axis."
        )
    return [_Group(labels[k], {name: values[k]}, nearest == k) for k in np.unique(nearest)]


def _draw_mean(ax: Any, grid: np.ndarray, band: np.ndarray, is_curve: bool, **look: Any) -> None:
    mean, lower, upper = band
    if is_curve:
        ax.fill_between(grid, lower, upper, color=look["color"], alpha=0.25, linewidth=0)
        ax.plot(grid, mean, **look)
    else:
        ax.vlines(grid, lower, upper, color=look["color"], linewidth=2)
        ax.plot(grid, mean, "o", **look)


def _label(ax: Any, name: str, levels: list[Any] | None, part: str) -> None:
    ax.set(xlabel=style.plain(name), ylabel=f"Share of {style.plain(part)}")
    if levels is not None:
        slanted = {"rotation": 30, "ha": "right"} if len("".join(map(str, levels))) > 24 else {}
        ax.set_xticks(range(len(levels)), [style.plain(level) for level in levels], **slanted)
        ax.set_xlim(-0.6, len(levels) - 0.5)
