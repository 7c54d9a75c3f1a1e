"""The table of ``Fit.changes`` as a figure."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._arguments import whole
from pymc_simplex._lock import in_turn
from pymc_simplex.plots import style

_RISE, _FALL = style.COLOURS[5], style.COLOURS[0]
MAX_CONTRASTS = 6
_MAX_LABEL = 40
_CAVEAT = "\nDiamonds: sizes are understated, so read the interval"


@in_turn
def changes(table: pd.DataFrame, *, named: int = 40, axes: Any = None) -> np.ndarray:
    """Each part's log fold change with its interval, and in colour where it was called.

    There is a column of panels for each contrast. With more than ``named`` parts, the upper panel
    shows them all in order of their change, and the lower names those with the smallest q-values.

    Parameters
    ----------
    table
        What ``Fit.changes`` returns, or some of its rows.
    """
    if not (isinstance(table, pd.DataFrame) and table.index.names == ["contrast", "part"]):
        raise TypeError("This figure takes the table that Fit.changes returns.")
    table, named = table.dropna(subset="log_fold_change"), whole("named", named)
    if "understated" not in table:
        table = table.assign(understated=False)
    contrasts = {key: rows.droplevel(0) for key, rows in table.groupby("contrast", sort=False)}
    if not 1 <= len(contrasts) <= MAX_CONTRASTS:
        raise ValueError(
            f"The figure shows 1 to {MAX_CONTRASTS} contrasts, not {len(contrasts)}. "
            "Name some in Fit.changes."
        )
    most = max(map(len, contrasts.values()))
    heights = [2.4] * (most > named) + [1.2 + 0.19 * min(most, named)]
    if axes is None:
        width = 4.4 + 0.07 * min(max(len(str(part)) for _, part in table.index), _MAX_LABEL)
        figure = style.new_figure((width * len(contrasts), sum(heights)))
        axes = figure.subplots(len(heights), len(contrasts), height_ratios=heights)
    grid = style.panels(axes, len(heights) * len(contrasts)).reshape(len(heights), -1)
    reference = str(table.columns.name or "natural").partition("; sizes")[0]
    label = f"Log fold change ({reference})"
    for column, (contrast, rows) in zip(grid.T, contrasts.items(), strict=True):
        rows = rows.sort_values("log_fold_change")
        if most > named:
            _all_parts(column[0], rows)
        shown = rows["q_value"].fillna(1).rank(method="first") <= named
        _named_parts(column[-1], rows[shown])
        caveat = _CAVEAT if rows["understated"].any() else ""
        column[-1].set_xlabel(style.plain(label) + caveat)
        called = f"{rows['changed'].sum()} of {len(rows)} parts changed"
        rate = (
            f", at a false discovery rate of {table.attrs['fdr']:.3g}"
            if "fdr" in table.attrs
            else ""
        )
        column[0].set_title(f"{style.plain(contrast)}\n{called}{rate}", fontsize="medium")
    return grid.ravel()


def _colours(rows: pd.DataFrame) -> np.ndarray:
    signs = np.where(rows["log_fold_change"] > 0, _RISE, _FALL)
    return np.where(rows["changed"], signs, "#aaaaaa")


def _all_parts(ax: Any, rows: pd.DataFrame) -> None:
    places, colours = np.arange(1, len(rows) + 1), _colours(rows)
    ax.axhline(0, color=style.DATA, linewidth=0.8)
    width = min(1.5, 260 / len(rows))
    # The calls are drawn last, and thick enough to be seen among hundreds.
    order, widths = (
        np.argsort(rows["changed"].to_numpy()),
        np.where(rows["changed"], max(width, 1), width),
    )
    ends = rows[["lower", "upper"]].to_numpy()[order].T
    ax.vlines(places[order], *ends, colors=colours[order], linewidths=widths[order])
    ax.plot(places, rows["log_fold_change"], color=style.DATA, linewidth=1)
    ax.set(xlabel="All parts, in order of their change", ylabel="Log fold change")


def _named_parts(ax: Any, rows: pd.DataFrame) -> None:
    places, colours = np.arange(len(rows)), _colours(rows)
    ax.axvline(0, color=style.DATA, linewidth=0.8)
    ax.hlines(places, rows["lower"], rows["upper"], colors=colours, linewidth=1.6)
    faces = np.where(rows["changed"], colours, "white")
    sizes, marked = rows["log_fold_change"].to_numpy(), rows["understated"].to_numpy()
    for at, marker in ((~marked, "o"), (marked, "D")):
        if at.any():
            look = {"c": faces[at], "edgecolors": colours[at], "marker": marker}
            ax.scatter(sizes[at], places[at], s=24, zorder=3, **look)
    # A lineage differs from the others at its end.
    names = [x if len(x) <= _MAX_LABEL else f"…{x[1 - _MAX_LABEL :]}" for x in map(str, rows.index)]
    ax.set_yticks(places, list(map(style.plain, names)), fontsize="small")
    ax.set_ylim(-0.7, len(rows) - 0.3)
