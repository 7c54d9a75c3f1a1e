"""A regression's fitted composition against a covariate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_simplex._arguments import probability
from pymc_simplex._lock import in_turn
from pymc_simplex.checks.predictive import positions_of
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.plots import style
from pymc_simplex.plots.shares import observed_shares, record_of
from pymc_simplex.results.changes.comparable import gap_caveat
from pymc_simplex.results.covariates import Covariates
from pymc_simplex.results.effects import average_shares
from pymc_simplex.results.fitted import Fitted, at_most

_POINTS = 30


@in_turn
def effects(
    fit: Fitted,
    covariate: str | None = None,
    parts: Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    axes: Any = None,
) -> np.ndarray:
    """Each part's mean share against a covariate, by default the first, with a credible band.

    The mean is averaged over the other covariates as they are in the data. Dots are the rows.
    """
    record, tail = record_of(fit), (1 - probability("prob", prob)) / 2
    covariates, draws = Covariates.of(record), at_most(fit._draws, 400)
    name = covariates.named(covariate or next(iter(covariates.levels)))
    column = covariates.frame[name][record.table.values.sum(1) > 0]
    levels, rng = covariates.levels[name], np.random.default_rng(0)
    grid = np.linspace(column.min(), column.max(), _POINTS) if levels is None else levels
    curves = np.array([average_shares(record, draws, {name: value}) for value in grid])
    if caveat := gap_caveat(record):
        warn(caveat, FitWarning)
    mean, (lower, upper) = curves.mean(1), np.quantile(curves, [tail, 1 - tail], axis=1)
    observed, chosen = observed_shares(fit, rng), positions_of(record, parts)
    places = column.to_numpy()
    if levels is not None:
        places = np.array([levels.index(v) for v in column]) + rng.uniform(-0.3, -0.1, len(column))
    axes = style.panels(axes, len(chosen), (3.3, 2.9))
    for ax, j in zip(axes, chosen, strict=True):
        ax.scatter(places, observed[:, j], s=10, color=style.DATA, alpha=0.4, linewidths=0)
        if levels is None:
            ax.fill_between(
                grid, lower[:, j], upper[:, j], color=style.MODEL, alpha=0.25, linewidth=0
            )
            ax.plot(grid, mean[:, j], color=style.MODEL)
        else:
            at = np.arange(len(levels))
            ax.vlines(at, lower[:, j], upper[:, j], color=style.MODEL, linewidth=2)
            ax.plot(at, mean[:, j], "o", color=style.MODEL)
            slanted = {"rotation": 30, "ha": "right"} if len("".join(map(str, levels))) > 24 else {}
            ax.set_xticks(at, [style.plain(level) for level in levels], **slanted)
            ax.set_xlim(-0.6, len(levels) - 0.5)
        ax.set(xlabel=style.plain(name), ylabel=f"Share of {style.plain(record.table.parts[j])}")
    return axes
