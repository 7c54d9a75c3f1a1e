"""Single parts and pairs of parts, observed and simulated."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from pymc_simplex._common.arguments import Seed
from pymc_simplex._help.public import public
from pymc_simplex.plots import style
from pymc_simplex.plots.shares import Replicated, replicated
from pymc_simplex.plots.style import Panels
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.fitted import Fitted

Scale = Literal["auto", "linear", "log"]

_TABLES = 400
_MAX_PARTS = 12
_SKEWED = 8  # A part whose top values are so many times its median is crowded near zero.
_MAX_DECADES = 3  # Simulated values further below the least observed one are not drawn.


@public
def density(
    fit: Fitted | xr.DataTree,
    part: str | None = None,
    *,
    prior: bool = False,
    scale: Scale = "auto",
    ax: Axes | None = None,
    random_seed: Seed = 0,
) -> Axes:
    """One part's histogram under the fitted density.

    With two parts, this is the whole distribution. The band holds 95% of simulated histograms.

    Parameters
    ----------
    fit : Fit or DataTree
        A fit, or the result of ``pms.prior_predictive``.
    part : str, optional
        By default, the first.
    scale : {"auto", "linear", "log"}, default "auto"
        ``"auto"`` takes a log scale for a part that is crowded near zero.

    Returns
    -------
    Axes
        Where it was drawn.

    Examples
    --------
    >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
    >>> ax = pms.plots.density(fit, "clay")
    """
    found = replicated(fit, _TABLES, prior, np.random.default_rng(random_seed))
    ax = style.one_axes(ax)
    _draw_part(ax, _of_parts(found, [found.labels[0] if part is None else part]), 0, scale)
    ax.legend(frameon=False)
    return ax


@public
def ppc_marginals(
    fit: Fitted | xr.DataTree,
    parts: Sequence[str] | None = None,
    *,
    prior: bool = False,
    scale: Scale = "auto",
    axes: Panels | None = None,
    random_seed: Seed = 0,
) -> np.ndarray:
    """Each part's histogram against those of simulated tables: their mean, and a 95% band.

    Parameters
    ----------
    fit : Fit or DataTree
        A fit, or the result of ``pms.prior_predictive``.
    parts : list of str, optional
        By default up to twelve, those with the largest means.
    scale : {"auto", "linear", "log"}
        ``"auto"`` takes a log scale for a part that is crowded near zero. A title then gives its
        share of zeros, observed and simulated.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
    >>> len(pms.plots.ppc_marginals(fit))
    3
    """
    every = replicated(fit, _TABLES, prior, np.random.default_rng(random_seed))
    found = _of_parts(every, parts)
    own_figure = axes is None
    axes = style.panels(axes, len(found.labels), (3.4, 2.7))
    for j, ax in enumerate(axes):
        _draw_part(ax, found, j, scale)
    if own_figure:
        entries = axes[0].get_legend_handles_labels()
        style.figure_legend(axes[0], entries, 3)
    if parts is None:
        style.say_left_out(axes[0], len(found.labels), len(every.labels))
    return axes


@public
def ppc_correlations(
    fit: Fitted | xr.DataTree,
    parts: Sequence[str] | None = None,
    *,
    prior: bool = False,
    ax: Axes | None = None,
    random_seed: Seed = 0,
) -> Axes:
    """Each pair's observed correlation against the interval that holds 95% of simulated ones.

    Parameters
    ----------
    fit : Fit or DataTree
        A fit, or the result of ``pms.prior_predictive``.
    parts : list of str, optional
        By default, those with the largest means.

    Returns
    -------
    Axes
        Where it was drawn.

    Examples
    --------
    >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
    >>> ax = pms.plots.ppc_correlations(fit)
    """
    every = replicated(fit, _TABLES, prior, np.random.default_rng(random_seed))
    found = _of_parts(every, parts)
    labels = found.labels
    pairs = np.triu_indices(len(labels), 1)
    with np.errstate(all="ignore"):
        seen = np.corrcoef(found.observed.T)[pairs]
        made = np.ma.masked_invalid([np.corrcoef(table.T)[pairs] for table in found.simulated])
    lower, upper = np.array(
        [np.quantile(c.compressed() if c.count() else np.nan, [0.025, 0.975]) for c in made.T]
    ).T
    ax = style.one_axes(ax, (6.4, 1.5 + 0.24 * len(seen)))
    places, outside = np.arange(len(seen)), (seen < lower) | (seen > upper)
    ax.hlines(
        places, lower, upper, color=style.MODEL, linewidth=4, alpha=0.5, label="95% of simulated"
    )
    ax.plot(seen[~outside], places[~outside], "o", color=style.DATA, markersize=4, label="Observed")
    ax.plot(seen[outside], places[outside], "X", color=style.COLOURS[5], label="Observed, outside")
    ax.axvline(0, color=style.GUIDE, linewidth=0.6)
    ax.set_yticks(
        places, [style.plain(f"{labels[i]}, {labels[j]}") for i, j in zip(*pairs, strict=True)]
    )
    ax.set(xlabel="Correlation", ylim=(len(seen) - 0.5, -0.5))
    style.legend_above(ax, 3)
    if parts is None:
        style.say_left_out(ax, len(labels), len(every.labels))
    return ax


def _of_parts(found: Replicated, parts: Any) -> Replicated:
    if parts is None:
        chosen = style.largest(found.observed, _MAX_PARTS)
    else:
        chosen = list(map(found.labels.index, find_columns(parts, found.labels, "parts")))
    return replace(
        found,
        labels=[found.labels[j] for j in chosen],
        observed=found.observed[:, chosen],
        simulated=found.simulated[..., chosen],
    )


def _draw_part(ax: Any, found: Replicated, part: int, scale: Scale) -> None:
    observed = found.observed[:, part]
    simulated = found.simulated[..., part]
    is_log = _is_log(observed, simulated, scale)
    edges = (_log_edges if is_log else _edges)(observed, simulated, found.total)
    forward, back = (np.log10, partial(np.power, 10.0)) if is_log else (np.array, np.array)
    places = forward(edges)
    middles = back((places[1:] + places[:-1]) / 2)
    unit = len(observed) * np.diff(places)
    made = np.array([np.histogram(table, edges)[0] for table in simulated]) / unit
    seen = np.histogram(observed, edges)[0] / unit
    ax.stairs(seen, edges, fill=True, color="0.8", label="Observed")
    band = np.quantile(made, [0.025, 0.975], axis=0)
    ax.fill_between(middles, *band, color=style.MODEL, alpha=0.25, linewidth=0, label="95% band")
    ax.plot(middles, made.mean(0), color=style.MODEL, label=f"{found.name} predictive")
    ax.set(xlabel=f"Share of {style.plain(found.labels[part])}", ylabel="Density")
    if not is_log:
        ax.locator_params(axis="x", nbins=4)
        return
    ax.set(xscale="log", ylabel="Density per factor of ten")
    ax.xaxis.set_minor_formatter(NullFormatter())
    lower, upper = np.quantile((simulated < edges[0]).mean(1), [0.025, 0.975])
    zeros = np.mean(observed == 0)
    if zeros or upper > 0.05:
        below = "Zeros" if found.total else "Zero or below"
        ax.set_title(f"{below}: {zeros:.0%}, simulated {lower:.0%} to {upper:.0%}", size="small")


def _is_log(observed: np.ndarray, simulated: np.ndarray, scale: Scale) -> bool:
    if scale not in get_args(Scale):
        raise ValueError(f'scale must be "auto", "linear" or "log", not {scale!r}.')
    positive = observed[observed > 0]
    if scale == "linear" or not len(positive) or observed.min() < 0:
        return False
    top = max(np.quantile(simulated, 0.998), observed.max())
    return scale == "log" or top > _SKEWED * max(np.median(observed), positive.min())


def _n_bins(observed: np.ndarray) -> int:
    return int(np.clip(1.3 * np.sqrt(len(observed)), 8, 40))


def _edges(observed: np.ndarray, simulated: np.ndarray, total: float | None) -> np.ndarray:
    low, high = np.quantile(simulated, [0.002, 0.998])
    low = min(low, observed.min())
    high = max(high, observed.max()) + 1e-12
    if total is None:
        return np.linspace(low, high, _n_bins(observed) + 1)
    # Bins a whole number of counts wide, or a histogram of small counts looks like a comb.
    width = np.ceil((high - low) / _n_bins(observed) * total) / total
    return np.arange(low - 0.5 / total, high + width, width)


def _log_edges(observed: np.ndarray, simulated: np.ndarray, total: float | None) -> np.ndarray:
    least = observed[observed > 0].min()
    positive = np.append(simulated[simulated > 0], least)
    low = np.clip(np.quantile(positive, 0.002), least / 10**_MAX_DECADES, least)
    high = max(np.quantile(positive, 0.998), observed.max()) * 1.001
    if total is None:
        return np.geomspace(low / 1.001, high, _n_bins(observed) + 1)
    counts = np.unique(np.geomspace(1, high * total + 1, _n_bins(observed) + 1).round())
    edges = (np.append(counts[:-1], counts[-1] + 1) - 0.5) / total
    return np.append(min(edges[0], positive.min() / 1.001), edges[1:])
