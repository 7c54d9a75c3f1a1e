"""Cluster membership."""

from typing import Any

import numpy as np

from pymc_simplex.checks.fitted import Fitted
from pymc_simplex.checks.membership import mean_membership
from pymc_simplex.plots import style
from pymc_simplex.plots.shares import record_of

_MAX_SHOWN = 7


def membership(fit: Fitted, *, ax: Any = None) -> Any:
    """Each row's cluster probabilities as a stacked bar, with the rows sorted by cluster.

    Beyond the seven largest clusters, the rest share one grey band.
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
