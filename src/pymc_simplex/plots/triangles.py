"""Ternary diagrams of data, fits and simulated tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import mpltern  # noqa: F401  (It registers the projection "ternary".)
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymc_simplex._common.arguments import Seed, whole
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Column, Data
from pymc_simplex.plots import style
from pymc_simplex.plots.contours import contours
from pymc_simplex.plots.dots import draw_rows, draw_scale, legend_beside
from pymc_simplex.plots.shares import Shares, replicated, shares_of
from pymc_simplex.plots.style import Panels
from pymc_simplex.results.fitted import Fitted

_MATRIX_PARTS = 5


@dataclass(frozen=True)
class _View:
    """Three parts, or two and the sum of the others, perhaps moved so the data are central."""

    chosen: Sequence[int]
    labels: Sequence[str]
    divisor: Any = 1.0

    @classmethod
    def of(cls, shares: Shares, parts: Any, centred: bool) -> "_View":
        chosen = shares.positions(parts)
        if len(shares.labels) < 3 or len(chosen) not in (2, 3):
            raise ValueError(
                "A ternary diagram shows three parts, or two and the sum of the others: name them "
                "in parts. See also plots.ternary_matrix for many parts, and plots.density for two."
            )
        others = [name for j, name in enumerate(shares.labels) if j not in chosen]
        third = others if len(others) == 1 else ["all others"]
        view = cls(chosen, [*(shares.labels[j] for j in chosen), *third][:3])
        return replace(view, divisor=view(shares.observed).mean(0) + 1e-12) if centred else view

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        three = rows[:, self.chosen]
        if len(self.chosen) == 2:
            three = np.column_stack([three, np.delete(rows, self.chosen, 1).sum(1)])
        three = three / self.divisor
        totals = three.sum(1, keepdims=True)
        return np.divide(three, totals, out=np.full(three.shape, np.nan), where=totals > 0)


@public
def ternary(
    source: Fitted | Data,
    parts: Sequence[str] | None = None,
    *,
    zoom: bool = True,
    centred: bool = False,
    ax: Axes | None = None,
    random_seed: Seed = 0,
    color: Column | None = None,
    outliers: bool = True,
) -> Axes:
    """A ternary diagram of the rows, under a fit's density and coloured by its clusters.

    The contours hold 50, 80 and 95% of the posterior predictive distribution, and large markers
    show the means of the clusters that hold a row.

    Parameters
    ----------
    source : Fit, DataFrame, array or path
        A fit, or a table.
    parts : list of str, optional
        Three parts for their subcomposition, or two to show against the sum of the others.
    ax : Axes, optional
        Where to draw. Plain axes are replaced by ternary ones in the same place.

    Returns
    -------
    Axes
        The ternary ones, from mpltern.

    Examples
    --------
    >>> oils = pms.datasets.load("olive_oil")
    >>> fit = pms.fit(oils, "efd", parts=["stearic", "linoleic"], rest=True, random_seed=1)
    >>> pms.plots.ternary(fit).get_tlabel()
    'stearic'
    """
    shares = shares_of(source, np.random.default_rng(random_seed), color, outliers=outliers)
    view = _View.of(shares, parts, centred)
    ax = style.one_axes(ax, (6.4, 5.4), projection="ternary")
    _draw(ax, shares, view, zoom, 14)
    legend_beside(ax, shares, loc="upper left", bbox_to_anchor=(0.8, 1.1))
    return ax


@public
def ternary_matrix(
    source: Fitted | Data,
    parts: Sequence[str] | None = None,
    *,
    zoom: bool = True,
    centred: bool = False,
    axes: Panels | None = None,
    random_seed: Seed = 0,
    color: Column | None = None,
    outliers: bool = True,
) -> np.ndarray:
    """A ternary diagram, as in ``ternary``, for each two parts against the sum of the others.

    Parameters
    ----------
    source : Fit, DataFrame, array or path
        A fit, or a table.
    parts : list of str, optional
        By default, the five with the largest means.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> oils = pms.datasets.load("olive_oil")
    >>> len(pms.plots.ternary_matrix(oils, ["palmitic", "oleic", "linoleic"], color="macro_area"))
    3
    """
    shares = shares_of(source, np.random.default_rng(random_seed), color, outliers=outliers)
    is_named = parts is not None
    if parts is None:
        parts = [shares.labels[j] for j in style.largest(shares.observed, _MATRIX_PARTS)]
    views = [_View.of(shares, list(pair), centred) for pair in combinations(parts, 2)]
    if not views:
        raise ValueError("Name at least two parts.")
    own_figure = axes is None
    axes = style.panels(axes, len(views), (3.9, 3.4), 3 + (len(views) > 6), projection="ternary")
    for ax, view in zip(axes, views, strict=True):
        _draw(ax, shares, view, zoom, 6)
    handles, labels = axes[0].get_legend_handles_labels()
    title = draw_scale(axes, shares)
    if own_figure and handles:
        place: dict[str, Any] = {"loc": "outside lower center", "ncols": 5, "frameon": False}
        place["markerscale"] = 1 if shares.column is None else 2.5
        axes[0].figure.legend(handles, labels, title=title, **place)
    if not is_named:
        style.say_left_out(axes[0], len(parts), len(shares.labels), above=True)
    return axes


@public
def ppc_ternary(
    fit: Fitted | xr.DataTree,
    parts: Sequence[str] | None = None,
    *,
    replicates: int = 5,
    prior: bool = False,
    zoom: bool = True,
    centred: bool = False,
    axes: Panels | None = None,
    random_seed: Seed = 0,
) -> np.ndarray:
    """The observed table beside tables simulated from the posterior, or the prior, on one scale.

    Parameters
    ----------
    fit : Fit or DataTree
        A fit, or the result of ``pms.prior_predictive``.
    parts : list of str, optional
        As in ``ternary``.
    replicates : int, default 5
        How many tables to simulate.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
    >>> len(pms.plots.ppc_ternary(fit, replicates=2))
    3
    """
    rng = np.random.default_rng(random_seed)
    found = replicated(fit, whole("replicates", replicates), prior, rng)
    view = _View.of(Shares(found.labels, found.observed), parts, centred)
    tables = [view(table) for table in (found.observed, *found.simulated)]
    axes = style.panels(axes, len(tables), (3.9, 3.5), 3, projection="ternary")
    for i, (ax, table) in enumerate(zip(axes, tables, strict=True)):
        _frame(ax, view, np.concatenate(tables) if zoom else None)
        ax.scatter(*table.T, s=7, color=style.MODEL if i else style.DATA, alpha=0.6, linewidths=0)
        title = f"{found.name}\nreplicate {i}" if i else "Observed"
        ax.text(0.0, 0.95, title, transform=ax.transAxes, va="top", fontweight="bold")
    return axes


def _draw(ax: Any, shares: Shares, view: _View, zoom: bool, size: float) -> None:
    rows = view(shares.observed)
    curves = [] if shares.cloud is None else contours(view(shares.cloud))
    shown = [rows, *(line for level in curves for line in level)]
    _frame(ax, view, np.concatenate(shown) if zoom else None)
    draw_rows(ax, shares, view, curves, size)


def _frame(ax: Any, view: _View, shown: np.ndarray | None) -> None:
    if shown is not None:
        least = np.nanmin(shown, 0)
        ax.set_ternary_min(*np.maximum(least - 0.03 * (1 - least.sum()) - 1e-9, 0))
    centred = " (centred)" * bool(np.ndim(view.divisor))
    for axis, label in zip((ax.taxis, ax.laxis, ax.raxis), view.labels, strict=True):
        axis.set_label_text(style.plain(label) + centred)
        axis.set_label_position("tick1")
        axis.labelpad = 8
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.tick_params(labelsize="small")
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
