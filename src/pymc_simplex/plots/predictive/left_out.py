"""Leave-one-out residuals: against fitted values, covariates and time, and against the normal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from scipy import special, stats

from pymc_simplex._common.arguments import Seed, probability
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Column
from pymc_simplex.checks.predictive import positions_of
from pymc_simplex.checks.residuals.tables import Residuals, residuals_of
from pymc_simplex.formulas.dates import as_dates
from pymc_simplex.modelling.record import Record
from pymc_simplex.plots import style
from pymc_simplex.plots.shares import record_of
from pymc_simplex.plots.style import Panels
from pymc_simplex.results.fitted import Fitted
from pymc_simplex.results.other_columns import column_for_rows
from pymc_simplex.tables.covariates import holds_numbers
from pymc_simplex.tables.table import covariates_of

FITTED = "fitted"
_MAX_PARTS = 4
_MAX_COLUMNS = 5
_MAX_CALIBRATED = 8
_MAX_NAMED_LEVELS = 12
_ROWS_PER_BIN = 12
_MAX_BINS = 12
_LEVELS = np.linspace(0, 1, 101)[1:-1]
_MARKS: dict[str, dict[str, Any]] = {
    "Residual": style.DOT | {"color": "0.55"},
    "Mean, with 2 standard errors": {"color": style.MODEL, "marker": "o", "markersize": 3.5},
    "95% should lie between": style.THRESHOLD,
}


@public
def residuals(
    fit: Fitted,
    against: Column | None = None,
    parts: Sequence[str] | None = None,
    *,
    axes: Panels | None = None,
    random_seed: Seed = None,
) -> np.ndarray:
    """The residuals of ``Fit.residuals``: a row of panels for each part.

    Under a right model they lie around zero, with 95% between the dashed lines. The markers are the
    means of bins or of levels, with two standard errors.

    Parameters
    ----------
    against : str, list of str or array, optional
        Columns of the data, ``"fitted"`` for the predicted share, or a value for each row. By
        default the fitted values, the formulas' covariates and any dates, or else the rows' order.
    parts : list of str, optional
        By default, the four with the largest means.
    random_seed : int or Generator, optional
        By default, the fit's own seed.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
    >>> pms.plots.residuals(fit, "depth")[0].get_ylabel()
    'sand'
    """
    record = record_of(fit)
    columns = _against(record, against)
    found, labels = _residuals(fit, parts, _MAX_PARTS, random_seed)
    shape = len(labels), len(columns)
    size = (3.2, 1.9) if len(columns) > 1 else (6.4, 1.9)
    own_figure = axes is None
    axes = style.panels(axes, len(labels) * len(columns), size, len(columns))
    if own_figure:
        style.explain(axes[0], _MARKS)
    for row, part in zip(axes.reshape(shape), labels, strict=True):
        for ax, (name, column) in zip(row, columns.items(), strict=True):
            values = found.fitted[part] if column is None else column
            _draw_residuals(ax, values, found.cells[part].to_numpy())
            ax.set_xlabel(style.plain(name) if part == labels[-1] else "")
        row[0].set_ylabel(style.plain(part))
    if parts is None:
        style.say_left_out(axes[0], len(labels), found.cells.shape[1])
    return axes


def _residuals(
    fit: Fitted, parts: Any, most: int, random_seed: Seed
) -> tuple[Residuals, list[str]]:
    record = record_of(fit)
    shares = record.table.values.reshape(record.table.n_rows, -1)
    chosen = style.largest(shares, most) if parts is None else positions_of(record, parts)
    found = fit._checked_by(residuals_of, random_seed, True)
    return found, found.cells.columns[chosen].tolist()


def _against(record: Record, given: Any) -> dict[str, pd.Series | None]:
    """None stands for each part's own fitted values."""
    table = record.table
    if given is None:
        used = dict(covariates_of(table).items())
        others = {} if table.others is None else dict(table.others.items())
        dated = {name: x for name, x in others.items() if as_dates(x) is not None}
        # With no covariates, a fitted value differs only by its own row being left out.
        columns: dict[Any, Any] = ({"Fitted share": None} if used else {}) | used | dated
        order = {"Row": pd.Series(np.arange(1, table.n_rows + 1))}
        return dict(list(columns.items())[:_MAX_COLUMNS]) or order
    are_names = isinstance(given, list | tuple) and len(given) != table.n_rows
    found: dict[str, pd.Series | None] = {}
    for each in given if are_names else [given]:
        if isinstance(each, str) and each == FITTED:
            found["Fitted share"] = None
        else:
            usage = f"against names columns or {FITTED!r}, or gives a value for each row"
            column = column_for_rows(table, each, usage)
            found[str(column.name or "")] = column
    return found


def _draw_residuals(ax: Any, column: pd.Series, scores: np.ndarray) -> None:
    is_known = column.notna().to_numpy()
    column = column[is_known].reset_index(drop=True)
    scores = scores[is_known]
    dates = None if holds_numbers(column) else as_dates(column)
    if dates is not None or (holds_numbers(column) and column.nunique() > 2):
        places = column.astype(float) if dates is None else dates
        count = int(np.clip(len(column) // _ROWS_PER_BIN, 1, _MAX_BINS))
        bins = (places.rank() - 1) * count // len(places)
        dots = places
        if dates is None:  # A rare part's shares have long labels.
            ax.locator_params(axis="x", nbins=4)
    else:
        codes, levels = pd.factorize(column, sort=True)
        places = bins = pd.Series(codes)
        dots = places + np.random.default_rng(0).uniform(-0.2, 0.2, len(places))
        names = list(map(style.plain, levels)) if len(levels) <= _MAX_NAMED_LEVELS else []
        slant = {"rotation": 30, "ha": "right"} if len(names) > 3 else {}
        ax.set_xticks(range(len(names)), names, size="small", **slant)
    ax.scatter(dots, scores, s=7, color="0.55", alpha=0.6, lw=0, rasterized=len(scores) > 5000)
    grouped = pd.Series(scores).groupby(bins)
    errors = 2 / np.sqrt(grouped.size())
    marks = {"fmt": "o", "markersize": 3.5, "color": style.MODEL, "linewidth": 1}
    ax.errorbar(places.groupby(bins).mean(), grouped.mean(), errors, **marks)
    for level, line in ((0, "-"), (-1.96, "--"), (1.96, "--")):
        ax.axhline(level, color=style.GUIDE, linewidth=0.7, linestyle=line)
    if dates is not None:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


@public
def calibration(
    fit: Fitted,
    parts: Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    axes: Panels | None = None,
    random_seed: Seed = None,
) -> np.ndarray:
    """How often a left-out row falls below each of its predicted quantiles, less the due share.

    This is the LOO-PIT, for each part. A curve that is high on the left and low on the right means
    that the predictions are too narrow, and the reverse that they are too wide.

    Parameters
    ----------
    parts : list of str, optional
        By default, the eight with the largest means.
    prob : float
        The chance that the whole curve of a right model stays within the band.
    random_seed : int or Generator, optional
        By default, the fit's own seed.

    Returns
    -------
    array of Axes
        One for each panel.

    Examples
    --------
    >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
    >>> len(pms.plots.calibration(fit))
    3
    """
    found, labels = _residuals(fit, parts, _MAX_CALIBRATED, random_seed)
    lower, upper = _band(len(found.cells), probability("prob", prob)) - _LEVELS
    own_figure = axes is None
    axes = style.panels(axes, len(labels), (3.0, 2.3))
    for ax, part in zip(axes, labels, strict=True):
        levels = special.ndtr(found.cells[part].to_numpy())
        ax.fill_between(_LEVELS, lower, upper, color="0.88", lw=0, label=f"{prob:.0%} band")
        gaps = (levels[:, None] <= _LEVELS).mean(0) - _LEVELS
        ax.plot(_LEVELS, gaps, color=style.MODEL, label="Observed less expected")
        ax.set(xlabel=f"Predicted quantile of {style.plain(part)}", xlim=(0, 1))
    axes[0].set_ylabel("Share of rows below")
    if own_figure:
        entries = axes[0].get_legend_handles_labels()
        style.figure_legend(axes[0], entries, 2)
    if parts is None:
        style.say_left_out(axes[0], len(labels), found.cells.shape[1])
    return axes


def _band(count: int, prob: float) -> np.ndarray:
    """Pointwise binomial limits, at the level that holds so many whole simulated curves."""
    cells = np.diff([0, *_LEVELS, 1])
    curves = np.random.default_rng(0).multinomial(count, cells, 1000).cumsum(1)[:, :-1]
    law = stats.binom(count, _LEVELS)
    tail = np.quantile(np.minimum(law.cdf(curves), law.sf(curves - 1)).min(1), 1 - prob)
    return law.ppf([[tail], [1 - tail]]) / count
