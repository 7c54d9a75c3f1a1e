"""A mixture's clusters: which rows they hold, and what sets them apart."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymc_simplex._help.public import public
from pymc_simplex.plots import style
from pymc_simplex.plots.shares import record_of
from pymc_simplex.plots.style import Panels
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.clusters import profiles
from pymc_simplex.results.clusters.membership import mean_membership
from pymc_simplex.results.fitted import Fitted

_MAX_SHOWN = 7
_MAX_PANELS, _MAX_PARTS = 8, 20


@public
def membership(fit: Fitted, *, ax: Axes | None = None) -> Axes:
    """Each row's cluster probabilities as a stacked bar, with the rows sorted by cluster.

    Beyond the seven largest clusters, the rest share one grey band.

    Returns
    -------
    Axes
        Where it was drawn.

    Examples
    --------
    >>> lake = pms.datasets.load("arctic_lake")
    >>> fit = pms.fit(lake, "dirichlet", clusters=2, random_seed=1)
    >>> ax = pms.plots.membership(fit)
    """
    table = mean_membership(record_of(fit), fit._draws)
    kept = np.sort(np.argsort(-table.mean().to_numpy())[:_MAX_SHOWN])
    probabilities = table.to_numpy()[:, kept]
    order = np.lexsort((-probabilities.max(1), probabilities.argmax(1)))
    ax = style.one_axes(ax, (7.5, 3.2))
    edges, floor = np.arange(len(table) + 1), np.zeros(len(table))
    for look, k in enumerate(kept):
        top, label = floor + probabilities[order, look], style.plain(table.columns[k])
        ax.stairs(top, edges, baseline=floor, fill=True, color=style.COLOURS[look], label=label)
        floor = top
    if len(kept) < table.shape[1]:
        ax.stairs(
            np.ones(len(table)), edges, baseline=floor, fill=True, color="0.7", label="others"
        )
    ax.set(
        xlabel="Rows, sorted by cluster", ylabel="Probability", xlim=(0, len(table)), ylim=(0, 1)
    )
    ax.legend(title="Cluster", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


@public
def cluster_profiles(
    fit: Fitted,
    parts: Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    axes: Panels | None = None,
) -> np.ndarray:
    """A panel for each cluster: the parts' mean shares in it over their shares elsewhere.

    The numbers are those of ``Fit.cluster_profiles``. A dot is filled where its interval excludes
    one. It shows at most the eight largest clusters.

    Parameters
    ----------
    parts : list of str, optional
        By default, the 20 that tell the clusters apart most.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> lake = pms.datasets.load("arctic_lake")
    >>> fit = pms.fit(lake, "dirichlet", clusters=2, random_seed=1)
    >>> len(pms.plots.cluster_profiles(fit))
    2
    """
    record = record_of(fit)
    table = profiles.cluster_profiles(record, fit._draws, prob)
    weights = table["weight"].groupby("cluster", sort=False).first()
    shown = weights.index[weights.rank(ascending=False, method="first") <= _MAX_PANELS]
    # A part's share of the Hellinger distances between the clusters.
    gaps = table["weight"] * (table["share"] ** 0.5 - table["elsewhere"] ** 0.5) ** 2
    names = list(gaps.groupby("part").sum().nlargest(_MAX_PARTS).index)
    names = names if parts is None else find_columns(parts, record.table.parts, "parts")
    own_figure = axes is None
    axes = style.panels(axes, len(shown), (2.9, 1.6 + 0.22 * len(names)))
    if own_figure:
        mark = {"color": style.DATA, "marker": "o"}
        unclear = mark | {"markerfacecolor": "white"}
        style.explain(axes[0], {f"The {prob:.0%} interval excludes 1": mark, "It holds 1": unclear})
    if parts is None:
        style.say_left_out(axes[0], len(names), record.table.n_parts, "most telling")
    places, ends = np.arange(len(names)), []
    for look, (ax, cluster) in enumerate(zip(axes, shown, strict=True)):
        rows, colour = table.loc[cluster].loc[names], style.COLOURS[look]
        ratio, lower, upper = (np.exp(rows[name]) for name in ("log_ratio", "lower", "upper"))
        ax.axvline(1, color=style.GUIDE, linewidth=0.8)
        ax.hlines(places, lower, upper, color=colour)
        faces = np.where(rows["distinct"], colour, "white")
        ax.scatter(ratio, places, s=24, c=faces, edgecolors=colour, zorder=3)
        first = ax.get_subplotspec() is None or ax.get_subplotspec().is_first_col()
        ax.set_yticks(places, [style.plain(name) * first for name in names], fontsize="small")
        ax.set(xscale="log", xlabel="Share here over elsewhere", ylim=(len(names) - 0.5, -0.5))
        ax.set_title(f"Cluster {style.plain(cluster)}: {weights[cluster]:.0%}", fontsize="medium")
        ends += [lower.min(), upper.max()]
    lowest, highest = min(*ends, 1) / 1.1, max(*ends, 1) * 1.1
    doublings = MaxNLocator(4, integer=highest / lowest > 4).tick_values(
        *np.log2([lowest, highest])
    )
    for ax in axes:
        ax.set_xticks(
            np.exp2(doublings), [f"{2**k:.3g}" if k >= 0 else f"1/{2**-k:.3g}" for k in doublings]
        )
        ax.set_xlim(lowest, highest)
        ax.minorticks_off()
    return axes
