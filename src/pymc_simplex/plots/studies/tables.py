"""Figures of what the studies return."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from pymc_simplex._help.public import public
from pymc_simplex.plots import style
from pymc_simplex.plots.style import Panels

if TYPE_CHECKING:
    from pymc_simplex.studies.calibration import Calibration
    from pymc_simplex.studies.recovery import Study

_RANK_BINS = 10


@public
def compare(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each model's elpd below the best, with two standard errors.

    Parameters
    ----------
    table : DataFrame
        What ``pms.compare`` returns.

    Returns
    -------
    Axes
        Where it was drawn.

    Examples
    --------
    >>> lake = pms.datasets.load("arctic_lake")
    >>> fits = {name: pms.fit(lake, name, random_seed=1) for name in ("dirichlet", "lognormal")}
    >>> ax = pms.plots.compare(pms.compare(fits))
    """
    require(isinstance(table, pd.DataFrame) and "dse" in table, "pms.compare")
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


@public
def study(
    result: "Study", quantities: Sequence[str] | None = None, *, axes: Panels | None = None
) -> np.ndarray:
    """Each estimator's bias and coverage, with two Monte Carlo errors.

    Parameters
    ----------
    result : Study
        What ``pms.simulation_study`` returns.
    quantities : list of str, optional
        By default, all.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> truth = {"alpha": [2, 3]}
    >>> study = pms.simulation_study("dirichlet", truth, rows=50, replicates=4, random_seed=1)
    >>> axes = pms.plots.study(study)
    """
    require(hasattr(result, "replicates"), "pms.simulation_study")
    table = result.table[result.table["true"].notna() & (result.table["sd"] > 0)]
    names = chosen(table.index.get_level_values("quantity"), quantities)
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


@public
def ranks(
    result: "Calibration", quantities: Sequence[str] | None = None, *, axes: Panels | None = None
) -> np.ndarray:
    """Rank histograms, with the band that holds 99% of bars.

    Parameters
    ----------
    result : Calibration
        What ``pms.calibrate`` returns.
    quantities : list of str, optional
        By default, all.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> found = pms.calibrate("dirichlet", priors="weak", rows=20, replicates=8, random_seed=1)
    >>> len(pms.plots.ranks(found, ["phi"]))
    1
    """
    require(hasattr(result, "ranks"), "pms.calibrate")
    names = chosen(result.ranks.columns, quantities)
    edges = np.linspace(0, result.draws + 1, _RANK_BINS + 1)
    band = stats.binom.interval(0.99, len(result.ranks), 1 / _RANK_BINS)
    own_figure = axes is None
    axes = style.panels(axes, len(names), (2.7, 2.2))
    if own_figure:
        style.explain(axes[0], {"Where 99% of bars should end": style.BAND | {"color": "0.9"}})
    for ax, name in zip(axes, names, strict=True):
        flagged = result.table.loc[name, "flagged"]
        ax.axhspan(*band, color="0.9")
        colour = style.COLOURS[5] if flagged else style.MODEL
        ax.hist(result.ranks[name], edges, color=colour, alpha=0.8, rwidth=0.9)
        ax.set_title(style.plain(name) + " (flagged)" * bool(flagged), fontsize="medium")
        ax.set(xlabel="Rank of the truth", yticks=[])
    return axes


def require(suits: bool, source: str) -> None:
    if not suits:
        raise TypeError(f"This figure draws what {source} returns. Call that first.")


def chosen(labels: pd.Index, wanted: Sequence[str] | None) -> list[str]:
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
