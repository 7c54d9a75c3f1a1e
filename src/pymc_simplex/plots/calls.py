"""The table of ``Fit.changes`` as a figure."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import whole
from pymc_simplex._help.public import public
from pymc_simplex.plots import style
from pymc_simplex.plots.style import Panels
from pymc_simplex.results.changes.calls import ODDS

_RISE, _FALL = style.COLOURS[5], style.COLOURS[0]
MAX_CONTRASTS = 6
_MAX_LABEL = 40
_CAVEAT = "\nDiamonds: sizes are understated, so read the interval"
_OPEN = "\nArrowheads: the interval has no end"
_NOT_CALLED = "#aaaaaa"
_MARKS = {
    "Fell": {"color": _FALL, "marker": "o"},
    "Not called": {"color": _NOT_CALLED, "marker": "o", "markerfacecolor": "white"},
    "Rose": {"color": _RISE, "marker": "o"},
}


@public
def changes(table: pd.DataFrame, *, named: int = 40, axes: Panels | None = None) -> np.ndarray:
    """Each part's log fold change with its interval, and in colour where it was called.

    There is a column of panels for each contrast. With more than ``named`` parts, the upper panel
    shows them all in order of their change, and the lower names those with the smallest q-values.

    Parameters
    ----------
    table : DataFrame
        What ``Fit.changes`` returns, or some of its rows.
    named : int, default 40
        The most parts that are shown by name.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> lake = pms.datasets.load("arctic_lake")
    >>> fit = pms.fit(lake, "lognormal", formula="~ depth", random_seed=1)
    >>> axes = pms.plots.changes(fit.changes(reference=["silt"]))
    """
    if not (isinstance(table, pd.DataFrame) and table.index.names == ["contrast", "part"]):
        raise TypeError("This figure takes the table that Fit.changes returns.")
    empty = table["log_fold_change"].isna().groupby("contrast", sort=False).sum()
    table = table.dropna(subset="log_fold_change")
    named = whole("named", named)
    table = _with_finite_ends(table)
    if "understated" not in table:
        table = table.assign(understated=False)
    contrasts = {key: rows.droplevel(0) for key, rows in table.groupby("contrast", sort=False)}
    if not 1 <= len(contrasts) <= MAX_CONTRASTS:
        raise ValueError(
            f"The figure shows 1 to {MAX_CONTRASTS} contrasts, not {len(contrasts)}. "
            "Name some in Fit.changes."
        )
    most = max(map(len, contrasts.values()))
    heights = [2.4] * (most > named) + [1.5 + 0.19 * min(most, named)]
    if axes is None:
        width = 4.4 + 0.07 * min(max(len(str(part)) for _, part in table.index), _MAX_LABEL)
        figure = style.new_figure((width * len(contrasts), sum(heights)))
        axes = figure.subplots(len(heights), len(contrasts), height_ratios=heights)
        style.explain(figure.axes[0], _MARKS)
    grid = style.panels(axes, len(heights) * len(contrasts)).reshape(len(heights), -1)
    reference = str(table.columns.name or "").partition("; sizes")[0]
    quantity = "Natural log odds ratio" if reference == ODDS else "Natural log fold change"
    detail = "of being there" if reference == ODDS else f"({reference})" if reference else ""
    label = f"{quantity} {detail}".strip()
    for column, (contrast, rows) in zip(grid.T, contrasts.items(), strict=True):
        rows = rows.sort_values("log_fold_change")
        if most > named:
            _all_parts(column[0], rows, quantity)
        shown = rows["q_value"].fillna(1).rank(method="first") <= named
        _named_parts(column[-1], rows[shown])
        caveat = _CAVEAT if rows["understated"].any() else ""
        caveat += _OPEN if rows[["open_lower", "open_upper"]].any(axis=None) else ""
        column[-1].set_xlabel(style.plain(label) + caveat + _left_out(rows, named, empty[contrast]))
        called = f"{rows['changed'].sum()} of {len(rows)} parts changed"
        rate = (
            f", at a false discovery rate of {table.attrs['fdr']:.3g}"
            if "fdr" in table.attrs
            else ""
        )
        column[0].set_title(f"{style.plain(contrast)}\n{called}{rate}", fontsize="medium")
    return grid.ravel()


def _with_finite_ends(table: pd.DataFrame) -> pd.DataFrame:
    """An open interval is drawn to beyond all the others, and ends in an arrowhead."""
    ends = table[["lower", "upper"]]
    finite = abs(table[["log_fold_change", "lower", "upper"]]).replace(np.inf, 0).to_numpy()
    reach = 1.1 * finite.max(initial=1.0)
    return table.assign(**ends.clip(-reach, reach), **np.isinf(ends).add_prefix("open_"))


def _left_out(rows: pd.DataFrame, named: int, empty: int) -> str:
    notes = [f"{len(rows) - named:,} with larger q-values"] if len(rows) > named else []
    notes += [f"{empty:,} with no estimate"] if empty else []
    return f"\nParts left out: {' and '.join(notes)}" if notes else ""


def _colours(rows: pd.DataFrame) -> np.ndarray:
    signs = np.where(rows["log_fold_change"] > 0, _RISE, _FALL)
    return np.where(rows["changed"], signs, _NOT_CALLED)


def _all_parts(ax: Any, rows: pd.DataFrame, quantity: str) -> None:
    places = np.arange(1, len(rows) + 1)
    colours = _colours(rows)
    ax.axhline(0, color=style.DATA, linewidth=0.8)
    width = min(1.5, 260 / len(rows))
    # The calls are drawn last, and thick enough to be seen among hundreds.
    order = np.argsort(rows["changed"].to_numpy())
    widths = np.where(rows["changed"], max(width, 1), width)
    ends = rows[["lower", "upper"]].to_numpy()[order].T
    ax.vlines(places[order], *ends, colors=colours[order], linewidths=widths[order])
    ax.plot(places, rows["log_fold_change"], color=style.DATA, linewidth=1)
    ax.set(xlabel="All parts, in order of their change", ylabel=quantity)


def _named_parts(ax: Any, rows: pd.DataFrame) -> None:
    places = np.arange(len(rows))
    colours = _colours(rows)
    ax.axvline(0, color=style.DATA, linewidth=0.8)
    ax.hlines(places, rows["lower"], rows["upper"], colors=colours, linewidth=1.6)
    for end, marker in (("lower", "<"), ("upper", ">")):
        if (at := rows[f"open_{end}"].to_numpy()).any():
            ax.scatter(rows[end][at], places[at], s=20, c=colours[at], marker=marker)
    faces = np.where(rows["changed"], colours, "white")
    sizes = rows["log_fold_change"].to_numpy()
    marked = rows["understated"].to_numpy()
    for at, marker in ((~marked, "o"), (marked, "D")):
        if at.any():
            look = {"c": faces[at], "edgecolors": colours[at], "marker": marker}
            ax.scatter(sizes[at], places[at], s=24, zorder=3, **look)
    # A lineage differs from the others at its end.
    names = [x if len(x) <= _MAX_LABEL else f"…{x[1 - _MAX_LABEL :]}" for x in map(str, rows.index)]
    ax.set_yticks(places, list(map(style.plain, names)), fontsize="small")
    ax.set_ylim(-0.7, len(rows) - 0.3)
