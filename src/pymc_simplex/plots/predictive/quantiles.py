"""Quantile-quantile plots of each part against a fitted model."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv

from pymc_simplex._common.arguments import Seed, probability
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Numbers
from pymc_simplex.checks.marginals import SIZE, observed_and_simulated
from pymc_simplex.families.hybrid.score_matching.estimate import ScoreMatch
from pymc_simplex.plots import style
from pymc_simplex.plots.style import Panels
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.fitted import Fitted

_MAX_POINTS = 500


@public
def quantiles(
    fitted: Fitted | ScoreMatch,
    *,
    parts: Sequence[str] | None = None,
    totals: Numbers | None = None,
    prob: float = 0.95,
    size: int = SIZE,
    random_seed: Seed = None,
    axes: Panels | None = None,
) -> np.ndarray:
    """A QQ plot for each part: the observed proportions against the model's quantiles.

    Parameters
    ----------
    fitted : Fit or ScoreMatch
        As in ``pms.marginal_ks``.
    parts : list of str, optional
        By default, those with the largest means.
    totals : int or array of int, optional
        As in ``pms.marginal_ks``.
    prob : float, default 0.95
        The chance that the band holds an order statistic of a sample from the model.
    size : int, default 100000
        About how many rows to simulate.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> counts = pms.datasets.load("microbiome")
    >>> found = pms.score_matching(counts, beta=[-0.8, -0.85, 0, -0.2, 0], b=0)
    >>> len(pms.plots.quantiles(found, parts=["TM7", "Actinobacteria"], random_seed=1))
    2
    """
    tail = (1 - probability("prob", prob)) / 2
    observed, simulated = observed_and_simulated(fitted, totals, size, random_seed)
    names = observed.columns.tolist()
    if parts is not None:
        names = find_columns(parts, names, "parts")
    count = len(observed)
    ranks = np.unique(np.linspace(1, count, _MAX_POINTS).round().astype(int))
    levels = betaincinv(ranks, count + 1 - ranks, np.array([[tail], [0.5], [1 - tail]]))
    axes = style.panels(axes, len(names), (3.0, 2.9))
    for ax, name in zip(axes, names, strict=True):
        lower, middle, upper = np.quantile(simulated[name], levels)
        band = f"{prob:.0%} band"
        ax.fill_between(middle, lower, upper, color=style.MODEL, alpha=0.2, lw=0, label=band)
        ax.plot(middle[[0, -1]], middle[[0, -1]], color=style.MODEL, lw=1, label="model")
        values = np.sort(observed[name])[ranks - 1]
        ax.scatter(middle, values, s=9, color=style.DATA, lw=0, zorder=3, label="data")
        ax.set(title=style.plain(name), xlabel="model quantile", ylabel="observed proportion")
        ax.locator_params(nbins=4)
    axes[0].legend(frameon=False, fontsize="small")
    return axes
