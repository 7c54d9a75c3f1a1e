"""The rows as dots under a fit's contours, on the triangle or in a plane."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.plots import style
from pymc_simplex.plots.contours import MASSES
from pymc_simplex.plots.shares import Shares

_WIDTHS = (1.5, 1.0, 0.6)
_MAX_CATEGORIES = 16
_LABEL_LENGTH = 20
_MAX_NUMBERS = 8  # A numeric column with more values than this gets a colour scale.


def draw_rows(
    ax: Any,
    shares: Shares,
    view: Callable[[np.ndarray], np.ndarray],
    curves: list[list[np.ndarray]],
    size: float,
) -> None:
    """``view`` gives the coordinates of rows of proportions, and ``curves`` are in those."""
    rows = view(shares.observed)
    dots = {"s": size, "alpha": 0.65, "linewidths": 0, "rasterized": len(rows) > 5000}
    if shares.column is not None:
        _by_column(ax, rows, shares.column, dots)
    elif shares.assigned is None or shares.cluster_means is None:
        ax.scatter(*rows.T, color=style.MODEL, **dots)
    else:
        for look, k in enumerate(np.unique(shares.assigned)):
            marks = style.look_of(look)
            ax.scatter(*rows[shares.assigned == k].T, **marks, **dots)
            centre, label = view(shares.cluster_means[[k]]).T, style.plain(shares.clusters[k])
            ax.scatter(*centre, **marks, s=5 * size, edgecolors="black", zorder=4, label=label)
    _draw_outliers(ax, rows, shares.outliers, size)
    for level, mass, width in zip(curves, MASSES, _WIDTHS, strict=False):
        for i, line in enumerate(level):
            ax.plot(
                *line.T,
                color=style.DATA,
                linewidth=width,
                label=None if i else f"{mass:.0%} of the fit",
            )


def _draw_outliers(ax: Any, rows: np.ndarray, labels: Mapping[int, str], size: float) -> None:
    shown = [i for i in labels if np.isfinite(rows[i]).all()]
    if not shown:
        return
    colour = style.COLOURS[5]
    ring = {"facecolors": "none", "edgecolors": colour, "zorder": 4}
    ax.scatter(*rows[shown].T, s=4 * size, label="outlier", **ring)
    for i in shown:
        text = "  " + style.plain(labels[i][:_LABEL_LENGTH])
        ax.text(*rows[i], text, color=colour, fontsize="small", va="bottom", zorder=6)


def _is_scale(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and column.nunique() > _MAX_NUMBERS


def _by_column(ax: Any, rows: np.ndarray, column: pd.Series, dots: dict[str, Any]) -> None:
    empty = column.isna().to_numpy()
    if _is_scale(column):
        ax.scatter(*rows[~empty].T, c=column[~empty].to_numpy(float), **dots)
    else:
        codes, levels = pd.factorize(column, sort=True)
        if len(levels) > _MAX_CATEGORIES:
            raise ValueError(
                f"color has {len(levels)} different values, and {_MAX_CATEGORIES} can be told "
                "apart. Group them, or give numbers."
            )
        for look, level in enumerate(levels):
            ax.scatter(
                *rows[codes == look].T, **style.look_of(look), label=style.plain(level), **dots
            )
    if empty.any():
        ax.scatter(*rows[empty].T, color="0.75", label="no value", **dots)


def legend_beside(ax: Any, shares: Shares, **place: Any) -> None:
    title = draw_scale([ax], shares)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(title=title, frameon=False, fontsize="small", **place)


def draw_scale(axes: Any, shares: Shares) -> str | None:
    """Add a colour bar where the rows need one. Otherwise, give the legend's title."""
    if shares.column is None:
        return None if shares.assigned is None else "Clusters"
    name = None if shares.column.name is None else style.plain(shares.column.name)
    if not _is_scale(shares.column):
        return name
    dots = next(each for each in axes[0].collections if each.get_array() is not None)
    axes[0].figure.colorbar(
        dots, ax=list(axes), label=name, shrink=0.5, location="bottom", pad=0.15
    )
    return None
