"""Figures of a posterior's sensitivity to its priors."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import NullLocator

from pymc_simplex._help.public import public
from pymc_simplex.plots import style
from pymc_simplex.plots.studies.tables import chosen, require
from pymc_simplex.plots.style import Panels

_MOST_MOVED, _MOST_ROWS = 12, 40
_THRESHOLDS = 0.05, 0.3


@public
def sensitivity(
    table: pd.DataFrame, quantities: Sequence[str] | None = None, *, axes: Panels | None = None
) -> np.ndarray:
    """The table of ``pms.prior_sensitivity``.

    With alternative priors, a forest plot for each quantity; open markers were reweighted.
    Without, each quantity's sensitivity to the prior, the likelihood and the flat priors.
    Of more than 66 quantities, the forest plots show the 12 that move most. The other figure
    shows the 40 most sensitive.

    Parameters
    ----------
    table : DataFrame
        What ``pms.prior_sensitivity`` returns.
    quantities : list of str, optional
        By default, all.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
    >>> axes = pms.plots.sensitivity(pms.prior_sensitivity(fit))
    """
    known = isinstance(table, pd.DataFrame) and "quantity" in table.index.names
    require(known, "pms.prior_sensitivity")
    if "likelihood" in table:
        shown = table.loc[chosen(table.index, quantities)]
        if quantities is None:
            excess = np.fmax(shown["prior"] / _THRESHOLDS[0], shown["flat_shift"] / _THRESHOLDS[1])
            shown = shown[excess.fillna(0).rank(method="first", ascending=False) <= _MOST_ROWS]
        axes = _power_scaling(shown, axes)
        _say_left_out(axes[0], list(shown.index), table, quantities)
        return axes
    names = _shown(table, quantities, axes)
    n_priors = table.index.get_level_values("prior").nunique()
    axes = style.panels(axes, len(names), (3.3, 0.9 + 0.32 * n_priors))
    for ax, name in zip(axes, names, strict=True):
        rows = table.xs(name, level="quantity")
        ax.axvspan(rows["lower"].iloc[0], rows["upper"].iloc[0], color="0.93")
        for place, (_, row) in enumerate(rows.iterrows()):
            colour = style.MODEL if place else style.DATA
            face = "white" if row["method"] == "reweighted" else colour
            ax.hlines(place, row["lower"], row["upper"], color=colour)
            ax.plot(row["mean"], place, "o", color=colour, markerfacecolor=face)
        first = ax.get_subplotspec() is None or ax.get_subplotspec().is_first_col()
        ax.set_yticks(range(len(rows)), [style.plain(label) * first for label in rows.index])
        ax.set(xlabel=_wrapped(name), ylim=(len(rows) - 0.5, -0.5))
        ax.locator_params(axis="x", nbins=4)
    _say_left_out(axes[0], names, table, quantities)
    return axes


def _power_scaling(table: pd.DataFrame, axes: Any) -> np.ndarray:
    axes = style.panels(axes, 2, (4.0, 1.3 + 0.25 * len(table)))
    places = np.arange(len(table))
    for look, column in enumerate(("prior", "likelihood")):
        axes[0].plot(table[column], places, linestyle="", label=column, **style.look_of(look))
    axes[1].plot(table["flat_shift"], places, linestyle="", **style.look_of(2))
    titles = "Power-scaling sensitivity", "Shift under other flat priors (SDs)"
    for ax, title, threshold in zip(axes, titles, _THRESHOLDS, strict=True):
        ax.axvline(threshold, label="threshold", **style.THRESHOLD)
        ax.set_yticks(places, [style.plain(name) * (ax is axes[0]) for name in table.index])
        ax.set(xlabel=title, ylim=(len(table) - 0.5, -0.5), xlim=(0, None))
        ax.grid(axis="y", color="0.93")
    style.legend_above(axes[0], 3)
    return axes


@public
def sweep(
    table: pd.DataFrame, quantities: Sequence[str] | None = None, *, axes: Panels | None = None
) -> np.ndarray:
    """The table of ``pms.prior_sweep``: each quantity and its interval against the prior's scale.

    Parameters
    ----------
    table : DataFrame
        What ``pms.prior_sweep`` returns.
    quantities : list of str, optional
        By default all, or of more than twelve, the twelve that move most.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> lake = pms.datasets.load("arctic_lake")
    >>> fit = pms.fit(lake, "dirichlet", formula="~ depth", random_seed=1)
    >>> len(pms.plots.sweep(pms.prior_sweep(fit, "slope", [0.7, 1, 5]), ["effect"]))
    3
    """
    require(isinstance(table, pd.DataFrame) and "scale" in table.index.names, "pms.prior_sweep")
    names = _shown(table, quantities, axes, _MOST_MOVED)
    own_figure = axes is None
    axes = style.panels(axes, len(names), (3.2, 2.6), 3)
    for ax, name in zip(axes, names, strict=True):
        rows = table.xs(name, level="quantity")
        look = {"color": style.MODEL, "linewidth": 0}
        ax.fill_between(
            rows.index, rows["lower"], rows["upper"], alpha=0.2, label="Interval", **look
        )
        ax.plot(rows.index, rows["mean"], color=style.MODEL, label="Mean")
        for method, face in (("reweighted", "white"), ("refitted", style.MODEL)):
            own = rows[(rows["method"] == method) & rows["ok"]]
            if len(own):
                ax.plot(own["mean"], marker="o", mfc=face, label=method.capitalize(), **look)
        if not rows["ok"].all():
            ax.plot(rows["mean"][~rows["ok"]], "X", color=style.COLOURS[5], label="Failed a check")
        if rows["lower"].min() < 0 < rows["upper"].max():
            ax.axhline(0, color=style.GUIDE, linewidth=0.7)
        what = "Factor on the scale" if table.attrs.get("is_factor") else "Scale"
        ax.set(xscale="log", xlabel=f"{what} of {style.plain(table.attrs.get('name', 'a prior'))}")
        ax.set_xticks(rows.index[:: -(-len(rows) // 7)], minor=False)
        ax.xaxis.set(major_formatter="{x:.3g}", minor_locator=NullLocator())
        ax.set_title(_wrapped(name), fontsize="small")
    if own_figure:
        entries = axes[0].get_legend_handles_labels()
        style.figure_legend(axes[0], entries, 5)
    _say_left_out(axes[0], names, table, quantities)
    return axes


def _shown(
    table: pd.DataFrame, wanted: Sequence[str] | None, axes: Any, most: int = style.MAX_PANELS
) -> list[str]:
    names = chosen(table.index.get_level_values("quantity"), wanted)
    if wanted is not None or len(names) <= (most if axes is None else np.size(axes)):
        return names
    moves = table["shift"].abs().fillna(0).groupby("quantity", sort=False).max()
    kept = moves.nlargest(_MOST_MOVED if axes is None else np.size(axes)).index
    return [name for name in names if name in kept]


def _say_left_out(ax: Any, names: list[str], table: pd.DataFrame, wanted: Any) -> None:
    count = table.index.get_level_values("quantity").nunique()
    if wanted is None and len(names) < count:
        text = f"The {len(names)} of {count:,} quantities that move most."
        ax.figure.supxlabel(text, x=0.99, ha="right", fontsize="small", color="0.35")


def _wrapped(name: str) -> str:
    return style.plain(textwrap.fill(name, 36))
