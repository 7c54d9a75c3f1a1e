"""Two compositions against each other, under the fitted model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb
from scipy import ndimage

from pymc_simplex._common.arguments import Seed
from pymc_simplex._help.public import public
from pymc_simplex.plots import style
from pymc_simplex.plots.shares import is_prior_predictive, record_of
from pymc_simplex.plots.style import Panels
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.fitted import Fitted
from pymc_simplex.tables.table import Table

_MASSES, _SHADES = (0.95, 0.8, 0.5), (0.15, 0.3, 0.5)
_DRAWS, _ROWS = 200, 500
_BINS, _SMOOTHING = 80, 1.5
_MAX_PARTS = 11


@public
def ppc_pairs(
    fit: Fitted | xr.DataTree,
    parts: Sequence[str] | None = None,
    *,
    axes: Panels | None = None,
    random_seed: Seed = 0,
) -> np.ndarray:
    """For each part of a pair of compositions, y's share against x's.

    The regions hold 50, 80 and 95% of the posterior predictive distribution, and the last panel is
    the posterior of rho squared.

    Parameters
    ----------
    fit : Fit or DataTree
        A fit. The result of ``pms.prior_predictive`` gives the same under the prior, less the last
        panel.
    parts : list of str, optional
        By default up to eleven, those with the largest means.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> truth = {"alpha": [4, 3], "beta": [3, 4], "gamma": 4.5}
    >>> pairs = pms.simulate("bicompositional", truth, rows=100, random_seed=1)
    >>> axes = pms.plots.ppc_pairs(pms.fit(pairs, "bicompositional", random_seed=1))
    """
    is_prior = is_prior_predictive(fit)
    table = _table_of(fit) if is_prior else record_of(fit).table
    if table.kind != "pairs":
        raise ValueError("This figure is for a fit to pairs of compositions.")
    if parts is None:
        chosen = style.largest(table.values, _MAX_PARTS)
        chosen = chosen[:1] if table.n_parts == 2 else chosen
    else:
        chosen = [table.parts.index(name) for name in find_columns(parts, table.parts, "parts")]
    own_figure = axes is None
    axes = style.panels(axes, len(chosen) + (not is_prior), (3.2, 3.3))
    if isinstance(fit, xr.DataTree):
        simulated = fit["prior_predictive"]["x"].to_numpy()
    else:
        simulated = fit.predict(rows=_ROWS, draws=_DRAWS, random_seed=random_seed).to_numpy()
        _draw_correlation(axes[-1], fit._draws["rho2"], fit._draws["gamma_positive"].mean())
    names = table.sides or (table.parts, table.parts)
    for j, ax in zip(chosen, axes, strict=False):
        _draw_part(ax, table.values[..., j], simulated[..., j].reshape(-1, 2))
        x, y = (style.plain(side[j]) for side in names)
        ax.set(xlabel=f"{x} in x" if x == y else x, ylabel=f"{y} in y" if x == y else y)
    if parts is None and table.n_parts > 2:
        style.say_left_out(axes[0], len(chosen), table.n_parts)
    if own_figure:
        entries = axes[0].get_legend_handles_labels()
        style.figure_legend(axes[0], entries, 4)
    return axes


def _table_of(tree: Any) -> Table:
    seen = tree["observed_data"]["x"]
    kind: Any = "pairs" if "side" in seen.dims else "values"
    return Table.of(kind, seen.to_numpy(), tuple(map(str, seen["part"].to_numpy())))


def _draw_part(ax: Any, observed: np.ndarray, simulated: np.ndarray) -> None:
    ends = np.vstack([observed, np.quantile(simulated, [0.002, 0.998], axis=0)])
    margin = 0.05 * np.ptp(ends, axis=0) + 1e-12
    limits = np.column_stack([ends.min(0) - margin, ends.max(0) + margin]).clip(0, 1)
    counts, *edges = np.histogram2d(simulated[:, 0], simulated[:, 1], _BINS, limits)
    mass = ndimage.gaussian_filter(counts / len(simulated), _SMOOTHING)
    ordered = np.sort(mass, axis=None)[::-1]
    levels = ordered[np.searchsorted(ordered.cumsum(), _MASSES).clip(max=ordered.size - 1)]
    # The outer bins are repeated on the axes' edges, so that a region can reach them.
    grid = [np.r_[each[0], (each[1:] + each[:-1]) / 2, each[-1]] for each in edges]
    for level, held, shade in zip(levels, _MASSES, _SHADES, strict=True):
        colour = [1 - shade + shade * channel for channel in to_rgb(style.MODEL)]
        ax.contourf(*grid, np.pad(mass, 1, "edge").T, [level, 2], colors=[colour])
        ax.fill([], [], color=colour, label=f"{held:.0%}")
    ax.axline((0, 0), slope=1, color=style.GUIDE, linewidth=0.8, linestyle=":")
    size = 14 if len(observed) < 300 else 3
    ax.scatter(*observed.T, s=size, color=style.DATA, linewidths=0, label="Observed", zorder=3)
    ax.set(xlim=limits[0], ylim=limits[1])
    ax.locator_params(nbins=5)


def _draw_correlation(ax: Any, draws: np.ndarray, positive: float) -> None:
    ax.hist(draws, 40, density=True, histtype="stepfilled", color=style.MODEL)
    chance = (
        "> 0.999" if positive > 0.999 else "< 0.001" if positive < 0.001 else f"= {positive:.3f}"
    )
    ax.set(xlim=(0, 1), xlabel=r"Joint correlation $\rho^2$", ylabel="Posterior density")
    ax.set_title(rf"P($\gamma$ > 0) {chance}", fontsize="medium")
