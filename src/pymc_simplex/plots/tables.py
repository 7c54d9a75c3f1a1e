"""Figures of what the studies return."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pymc_simplex._lock import in_turn
from pymc_simplex.plots import style

_RANK_BINS = 10


@in_turn
def compare(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """The table of ``pms.compare``: each model's elpd below the best, with two standard errors."""
    _require(isinstance(table, pd.DataFrame) and "dse" in table, "pms.compare")
    width = 5.0 + 0.1 * max(len(str(name)) for name in table.index)
    ax = style.one_axes(ax, (width, 1.3 + 0.4 * len(table)))
    places, behind = np.arange(len(table)), table["elpd"] - table["elpd"].max()
    ax.axvline(0, color=style.GUIDE, linewidth=0.8, linestyle="--")
    ax.errorbar(behind, places, xerr=2 * table["dse"], fmt="o", color=style.MODEL, capsize=3)
    labels = [
        style.plain(name) + " (failed a check)" * (not ok) for name, ok in table["ok"].items()
    ]
    ax.set_yticks(places, labels)
    ax.set(xlabel="elpd less the best model's, ± 2 standard errors", ylim=(len(table) - 0.5, -0.5))
    return ax


@in_turn
def sensitivity(
    table: pd.DataFrame, quantities: Sequence[str] | None = None, *, axes: Any = None
) -> np.ndarray:
    """The table of ``pms.prior_sensitivity``.

    With alternative priors, a forest plot for each quantity; open markers were reweighted.
    Without, each quantity's sensitivity to the prior, the likelihood and the flat priors.
    """
    known = isinstance(table, pd.DataFrame) and "quantity" in table.index.names
    _require(known, "pms.prior_sensitivity")
    names = _chosen(table.index.get_level_values("quantity"), quantities)
    if "likelihood" in table:
        return _power_scaling(table.loc[names], axes)
    n_priors = table.index.get_level_values("prior").nunique()
    axes = style.panels(axes, len(names), (3.3, 0.9 + 0.32 * n_priors))
    for ax, name in zip(axes, names, strict=True):
        rows = table.xs(name, level="quantity")
        ax.axvspan(rows["lower"].iloc[0], rows["upper"].iloc[0], color="0.93")
        for place, (_, row) in enumerate(rows.iterrows()):
            colour = style.MODEL if place else style.DATA
            face = "white" if row["method"] == "reweighted" else colour
            ax.hlines(place, row["lower"], row["upper"], color=colour)
            ax.plot(row["mean"], place, "o", color=colour, markerfacecolor=face)
        first = ax.get_subplotspec() is None or ax.get_subplotspec().is_first_col()
        ax.set_yticks(range(len(rows)), [style.plain(label) * first for label in rows.index])
        ax.set(xlabel=style.plain(name), ylim=(len(rows) - 0.5, -0.5))
        ax.locator_params(axis="x", nbins=4)
    return axes


def _power_scaling(table: pd.DataFrame, axes: Any) -> np.ndarray:
    axes = style.panels(axes, 2, (4.0, 1.3 + 0.25 * len(table)))
    places = np.arange(len(table))
    for look, column in enumerate(("prior", "likelihood")):
        axes[0].plot(table[column], places, linestyle="", label=column, **style.look_of(look))
    axes[1].plot(table["flat_shift"], places, linestyle="", **style.look_of(2))
    titles = "Power-scaling sensitivity", "Shift under other flat priors (SDs)"
    for ax, title, threshold in zip(axes, titles, (0.05, 0.3), strict=True):
        ax.axvline(threshold, color=style.GUIDE, linewidth=0.8, linestyle="--")
        ax.set_yticks(places, [style.plain(name) * (ax is axes[0]) for name in table.index])
        ax.set(xlabel=title, ylim=(len(table) - 0.5, -0.5), xlim=(0, None))
        ax.grid(axis="y", color="0.93")
    style.legend_above(axes[0], 2)
    return axes


@in_turn
def study(result: Any, quantities: Sequence[str] | None = None, *, axes: Any = None) -> np.ndarray:
    """The result of ``pms.simulation_study``: bias and coverage, with two Monte Carlo errors."""
    _require(hasattr(result, "replicates"), "pms.simulation_study")
    table = result.table[result.table["true"].notna() & (result.table["sd"] > 0)]
    names = _chosen(table.index.get_level_values("quantity"), quantities)
    estimators = table.index.get_level_values("estimator").unique()
    axes = style.panels(axes, 2, (4.0, 1.3 + (0.16 + 0.1 * len(estimators)) * len(names)))
    for look, estimator in enumerate(estimators):
        rows = table.xs(estimator).reindex(names)
        places = np.arange(len(names)) + 0.6 * ((look + 0.5) / len(estimators) - 0.5)
        marks = {"linestyle": "", "markersize": 4, **style.look_of(look)}
        bias, error = rows["bias"] / rows["sd"], 2 * rows["bias_mcse"] / rows["sd"]
        axes[0].errorbar(bias, places, xerr=error, label=style.plain(estimator), **marks)
        axes[1].errorbar(rows["coverage"], places, xerr=2 * rows["coverage_mcse"], **marks)
    titles = "Bias, in SDs of the estimates", f"Coverage of {result.prob:.0%} intervals"
    for ax, title, aim in zip(axes, titles, (0, result.prob), strict=True):
        ax.axvline(aim, color=style.GUIDE, linewidth=0.8, linestyle="--")
        ax.set_yticks(range(len(names)), [style.plain(name) * (ax is axes[0]) for name in names])
        ax.set(xlabel=title, ylim=(len(names) - 0.5, -0.5))
    style.legend_above(axes[0], 3)
    return axes


@in_turn
def ranks(result: Any, quantities: Sequence[str] | None = None, *, axes: Any = None) -> np.ndarray:
    """The result of ``pms.calibrate``: rank histograms, with the band that holds 99% of bars."""
    _require(hasattr(result, "ranks"), "pms.calibrate")
    names = _chosen(result.ranks.columns, quantities)
    edges = np.linspace(0, result.draws + 1, _RANK_BINS + 1)
    band = stats.binom.interval(0.99, len(result.ranks), 1 / _RANK_BINS)
    axes = style.panels(axes, len(names), (2.7, 2.0))
    for ax, name in zip(axes, names, strict=True):
        flagged = result.table.loc[name, "flagged"]
        ax.axhspan(*band, color="0.9")
        colour = style.COLOURS[5] if flagged else style.MODEL
        ax.hist(result.ranks[name], edges, color=colour, alpha=0.8, rwidth=0.9)
        ax.set_title(style.plain(name) + " (flagged)" * bool(flagged), fontsize="medium")
        ax.set(xlabel="Rank of the truth", yticks=[])
    return axes


def _require(suits: bool, source: str) -> None:
    if not suits:
        raise TypeError(f"This figure draws what {source} returns. Call that first.")


def _chosen(labels: pd.Index, wanted: Sequence[str] | None) -> list[str]:
    """A variable's name stands for all its elements."""
    every = list(labels.unique())
    if wanted is None:
        return every
    found = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        matches = [label for label in every if name in (label, label.partition("[")[0])]
        if not matches:
            raise ValueError(f"There is no quantity {name!r}. Choose from: {', '.join(every)}.")
        found += matches
    return found
