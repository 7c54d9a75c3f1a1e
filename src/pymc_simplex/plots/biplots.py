"""A log-ratio biplot (Aitchison and Greenacre, 2002) of the rows, under a fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_simplex._common.arguments import Seed, whole
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Column, Data
from pymc_simplex.plots import style
from pymc_simplex.plots.contours import plane_contours
from pymc_simplex.plots.dots import draw_rows, legend_beside
from pymc_simplex.plots.shares import shares_of
from pymc_simplex.results.fitted import Fitted

_REPLACEMENT = 0.5  # A zero is drawn at this share of the part's least observed value.
_LABEL_SIZE = np.array([0.25, 0.06])  # Width and height, over the rows' largest coordinate.


@public
def biplot(
    source: Fitted | Data,
    parts: Sequence[str] | None = None,
    *,
    color: Column | None = None,
    rays: int = 10,
    ax: Axes | None = None,
    random_seed: Seed = 0,
    outliers: bool = True,
) -> Axes:
    """The rows on the first two principal components of their centred log-ratios.

    A ray shows how a part's centred log grows across the plane, so the link between two tips
    stands for their log-ratio. A fit's contours hold 50, 80 and 95% of its predictive distribution
    on the same axes. A zero, observed or simulated, is drawn at half the part's least value.
    A cluster's large marker is the centre of its rows.

    Parameters
    ----------
    source : Fit, DataFrame, array or path
        A fit, or a table.
    parts : list of str, optional
        Show the subcomposition of these.
    rays : int, default 10
        For how many parts, at most, to draw one. The longest are taken.

    Returns
    -------
    Axes
        Where it was drawn.

    Examples
    --------
    >>> ax = pms.plots.biplot(pms.datasets.load("olive_oil"), color="macro_area")
    """
    shares = shares_of(source, np.random.default_rng(random_seed), color, parts, outliers)
    chosen = shares.positions(parts)
    observed, labels = shares.observed[:, chosen], [shares.labels[j] for j in chosen]
    if min(observed.shape) < 3:
        raise ValueError("A biplot needs three rows and three parts. For two, see plots.density.")
    floors = _REPLACEMENT * np.where(shares.observed > 0, shares.observed, 1.0).min(0)

    def centred_logs(rows: np.ndarray) -> np.ndarray:
        logs = np.log(np.where(rows > 0, rows, floors[chosen]))
        return logs - logs.mean(1, keepdims=True)

    centre = centred_logs(observed).mean(0)
    _, sizes, axes = np.linalg.svd(centred_logs(observed) - centre, full_matrices=False)
    # The sign of an axis is arbitrary, so its largest loading is made positive.
    loadings = (axes[:2] * np.sign([each[np.abs(each).argmax()] for each in axes[:2]])[:, None]).T

    def view(rows: np.ndarray) -> np.ndarray:
        return (centred_logs(rows[:, chosen]) - centre) @ loadings

    ax = style.one_axes(ax, (7.4, 5.6))
    curves = [] if shares.cloud is None else plane_contours(view(shares.cloud))
    if shares.assigned is not None:  # A mean share lies far from its rows on a log scale.
        logs = pd.DataFrame(np.log(np.where(shares.observed > 0, shares.observed, floors)))
        centres = logs.groupby(shares.assigned).mean().reindex(range(len(shares.clusters)))
        shares = replace(shares, cluster_means=np.exp(centres.to_numpy()))
    draw_rows(ax, shares, view, curves, 14)
    longest = np.argsort(-np.hypot(*loadings.T))[: whole("rays", rays, 0)]
    reach = np.abs(view(shares.observed)).max(0) + 1e-12
    _draw_rays(ax, loadings[longest], [labels[j] for j in longest], reach)
    explained = sizes**2 / max((sizes**2).sum(), 1e-300)
    ax.set_xlabel(f"First component ({explained[0]:.0%} of the log-ratio variance)")
    ax.set_ylabel(f"Second component ({explained[1]:.0%})")
    ax.set_aspect("equal", "datalim")
    ax.margins(0.1)
    legend_beside(ax, shares, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _draw_rays(ax: Any, loadings: np.ndarray, labels: list[str], reach: np.ndarray) -> None:
    tips = loadings * reach.max() / np.abs(loadings).max(initial=1e-12) * 0.65
    taken: list[np.ndarray] = []
    for tip, label in zip(tips, labels, strict=True):
        (x, y), place = tip, tip.copy()
        while any((abs(place - other) < _LABEL_SIZE * reach.max()).all() for other in taken):
            place[1] += np.copysign(_LABEL_SIZE[1], y) * reach.max() / 2
        taken.append(place)
        ax.plot([0, x], [0, y], color=style.GUIDE, linewidth=0.9, zorder=3)
        ax.annotate(
            style.plain(label),
            place,
            ha="left" if x >= 0 else "right",
            va="bottom" if y >= 0 else "top",
            fontsize="small",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
            zorder=5,
        )
