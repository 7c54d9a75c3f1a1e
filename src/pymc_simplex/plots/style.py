"""What all figures share: colours, safe labels and grids of axes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
MODEL, DATA, GUIDE = COLOURS[0], "#222222", "#888888"
BAND = {"linewidth": 8, "solid_capstyle": "butt"}
DOT = {"linestyle": "", "marker": "."}
THRESHOLD = {"color": GUIDE, "linewidth": 0.8, "linestyle": "--"}
_MARKERS = "os^Dv<>P"
MAX_PANELS = 66

Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray


def plain(label: object) -> str:
    """A user's label, kept from being read as mathematics or hidden from a legend."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def look_of(group: int) -> dict[str, str]:
    """A colour and a marker, so that groups differ in print too."""
    marker = _MARKERS[(group + group // len(COLOURS)) % len(_MARKERS)]
    return {"color": COLOURS[group % len(COLOURS)], "marker": marker}


def new_figure(size: tuple[float, float]) -> Any:
    return plt.figure(figsize=size, layout="constrained")


def one_axes(ax: Any, size: tuple[float, float] = (6.0, 4.0), **kinds: Any) -> Any:
    return new_figure(size).add_subplot(**kinds) if ax is None else _of_kind(ax, **kinds)


def _of_kind(ax: Any, projection: str | None = None, **_: Any) -> Any:
    """Axes cannot change their projection, so empty ones give their place to new ones."""
    if projection in (None, ax.name):
        return ax
    if ax.has_data():
        raise ValueError(f"A {projection} diagram needs empty axes, and these hold a drawing.")
    figure = ax.figure
    title = ax.get_title()
    if (place := ax.get_subplotspec()) is None:
        new = figure.add_axes(ax.get_position(), projection=projection)
    else:
        new = figure.add_subplot(place, projection=projection)
    ax.remove()
    new.set_title(title)
    return new


def panels(
    axes: Any, count: int, size: tuple[float, float] = (3.2, 2.6), columns: int = 4, **kinds: Any
) -> np.ndarray:
    """``count`` axes in a flat array: the caller's own, or a new grid of panels of this size."""
    if axes is not None:
        if np.size(axes) < count:
            raise ValueError(f"This figure has {count} panels. Pass that many axes, or none.")
        return np.array([_of_kind(each, **kinds) for each in np.ravel(axes)[:count]])
    if count > MAX_PANELS:
        raise ValueError(f"{count} panels are too many to read ({MAX_PANELS}). Name fewer parts.")
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = new_figure((size[0] * columns, size[1] * rows))
    return np.array([figure.add_subplot(rows, columns, i + 1, **kinds) for i in range(count)])


def legend_above(ax: Any, columns: int) -> None:
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False)


def figure_legend(ax: Any, entries: Sequence[Any], columns: int, **look: Any) -> None:
    """Above all the panels. ``entries`` are the handles and the labels."""
    ax.figure.legend(*entries, loc="outside upper center", ncols=columns, frameon=False, **look)


def explain(ax: Any, marks: Mapping[str, Mapping[str, Any]]) -> None:
    """A legend above the whole figure, from each label's keywords for ``Axes.plot``."""
    handles = [Line2D([], [], **{"linestyle": "-", **look}) for look in marks.values()]
    figure_legend(ax, (handles, list(marks)), len(marks), fontsize="small")


def largest(shares: np.ndarray, count: int) -> list[int]:
    """The positions of the parts with the largest means, in their own order."""
    return sorted(np.argsort(-shares.reshape(-1, shares.shape[-1]).mean(0))[:count])


def say_left_out(
    ax: Any, shown: int, total: int, which: str = "largest", above: bool = False
) -> None:
    """A line on the figure, if it leaves out some parts."""
    if shown < total:
        write = ax.figure.suptitle if above else ax.figure.supxlabel
        text = f"The {shown} {which} of {total:,} parts. It leaves out {total - shown:,}."
        write(text, x=0.99, ha="right", fontsize="small", color="0.35")
