"""Single parts and pairs of parts, observed and simulated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from pymc_simplex._arguments import Seed
from pymc_simplex._lock import in_turn
from pymc_simplex.checks.predictive import column_labels, positions_of
from pymc_simplex.plots import style
from pymc_simplex.plots.shares import observed_shares, record_of, replicated_shares
from pymc_simplex.results.fitted import Fitted

_MAX_VALUES = 20_000_000
_MAX_PARTS = 12


@in_turn
def density(
    fit: Fitted,
    part: str | None = None,
    *,
    prior: bool = False,
    ax: Any = None,
    random_seed: Seed = 0,
) -> Any:
    """One part's histogram under the fitted density, by default the first part's.

    With two parts, this is the whole distribution. The band holds 95% of simulated histograms.
    """
    name = column_labels(record_of(fit))[0] if part is None else part
    axes = [style.one_axes(ax)]
    ax = ppc_marginals(fit, [name], prior=prior, axes=axes, random_seed=random_seed)[0]
    ax.legend(frameon=False)
    return ax


@in_turn
def ppc_marginals(
    fit: Fitted,
    parts: Sequence[str] | None = None,
    *,
    prior: bool = False,
    axes: Any = None,
    random_seed: Seed = 0,
) -> np.ndarray:
    """Each part's histogram against those of simulated tables: their mean, and a 95% band.

    By default it takes up to twelve parts, those with the largest means.
    """
    observed, simulated, labels = _tables(fit, parts, prior, random_seed)
    own_figure = axes is None
    axes = style.panels(axes, len(labels), (3.4, 2.7))
    for j, ax in enumerate(axes):
        edges = _edges(observed[:, j], simulated[..., j], fit._record.table)
        middles, scale = (edges[1:] + edges[:-1]) / 2, len(observed) * np.diff(edges)
        seen = np.histogram(observed[:, j], edges)[0] / scale
        made = np.array([np.histogram(table[:, j], edges)[0] for table in simulated]) / scale
        ax.stairs(seen, edges, fill=True, color="0.8", label="Observed")
        band = np.quantile(made, [0.025, 0.975], axis=0)
        ax.fill_between(
            middles, *band, color=style.MODEL, alpha=0.25, linewidth=0, label="95% band"
        )
        name = "Prior predictive" if prior else "Posterior predictive"
        ax.plot(*_curve(simulated[..., j], edges, fit._record.kind), color=style.MODEL, label=name)
        ax.set(xlabel=f"Share of {style.plain(labels[j])}", ylabel="Density")
        ax.locator_params(axis="x", nbins=4)
    if own_figure:
        entries = axes[0].get_legend_handles_labels()
        axes[0].figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)
    if parts is None:
        style.say_left_out(axes[0], len(labels), len(column_labels(fit._record)))
    return axes


@in_turn
def ppc_correlations(
    fit: Fitted,
    parts: Sequence[str] | None = None,
    *,
    prior: bool = False,
    ax: Any = None,
    random_seed: Seed = 0,
) -> Any:
    """Each pair's observed correlation against the interval that holds 95% of simulated ones."""
    observed, simulated, labels = _tables(fit, parts, prior, random_seed)
    pairs = np.triu_indices(len(labels), 1)
    with np.errstate(all="ignore"):
        seen = np.corrcoef(observed.T)[pairs]
        made = np.ma.masked_invalid([np.corrcoef(table.T)[pairs] for table in simulated])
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
        style.say_left_out(ax, len(labels), len(column_labels(fit._record)))
    return ax


def _tables(
    fit: Fitted, parts: Any, prior: bool, random_seed: Seed
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    record, rng = record_of(fit), np.random.default_rng(random_seed)
    observed, chosen = observed_shares(fit, rng), positions_of(record, parts)
    if parts is None:
        chosen = style.largest(observed, _MAX_PARTS)
    count = int(np.clip(_MAX_VALUES // observed.size, 20, 400))
    simulated = replicated_shares(fit, count, prior, rng)[..., chosen]
    return observed[:, chosen], simulated, [column_labels(record)[j] for j in chosen]


def _curve(simulated: np.ndarray, edges: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The density of all simulated rows. That of counts keeps the histogram's whole bins."""
    fine = edges if kind == "counts" else np.linspace(edges[0], edges[-1], 161)
    heights = np.histogram(simulated, fine)[0] / simulated.size / np.diff(fine)
    smooth = heights if kind == "counts" else ndimage.gaussian_filter1d(heights, 2.5)
    return (fine[1:] + fine[:-1]) / 2, smooth


def _edges(observed: np.ndarray, simulated: np.ndarray, table: Any) -> np.ndarray:
    low, high = np.quantile(simulated, [0.002, 0.998])
    low, high = min(low, observed.min()), max(high, observed.max()) + 1e-12
    count = int(np.clip(1.3 * np.sqrt(len(observed)), 8, 40))
    if table.kind != "counts":
        return np.linspace(low, high, count + 1)
    # Bins a whole number of counts wide, or a histogram of small counts looks like a comb.
    unit = 1 / max(np.median(table.values.sum(1)), 1)
    width = unit * np.ceil((high - low) / count / unit)
    return np.arange(low - unit / 2, high + width, width)
