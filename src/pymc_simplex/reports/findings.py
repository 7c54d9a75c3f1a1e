"""What a fit shows: its results, its misfits and its sensitivity."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from pymc_simplex import plots
from pymc_simplex._common.wording import counted, listing
from pymc_simplex.checks.misfits.search import MIN_ROWS, has_enough_rows
from pymc_simplex.fitting.result import Fit
from pymc_simplex.modelling.terms.roles import WEIGHTS
from pymc_simplex.reports import page
from pymc_simplex.results.covariates import Covariates
from pymc_simplex.results.intervals import interval_table
from pymc_simplex.results.reported import (
    calls_changes,
    has_effects,
    has_mean_shares,
    mean_shares_of,
)
from pymc_simplex.studies.sensitivity.alternatives import RefitPolicy
from pymc_simplex.studies.sensitivity.quantities import REPORTED, Quantities
from pymc_simplex.studies.sensitivity.study import BY_CHANCE, diagnosed

Piece = tuple[str, Callable[[], str]]
"""A title, which may be empty, and what makes the content."""

# Limits on the work, in cells of the table or in values of the posterior. They read no clock, so
# that a fit always gives the same report.
MAX_CHECKED = 200_000
MAX_FOR_SENSITIVITY = 50_000
_MAX_REFITTED = 2000
_MAX_SUMMARISED = 500
_MAX_FOR_CONTOURS = 100
_MAX_DRAWN_COVARIATES = 3
_MAX_DRAWN_PARTS = 8
_MAX_CONTRASTS = 3


def results(fit: Fit, changes: pd.DataFrame | None) -> Iterator[Piece]:
    record = fit._record
    if changes is not None or calls_changes(record):
        yield "Which parts changed", partial(_changes, fit, changes)
    if has_effects(record):
        yield "Effects", partial(_effects, fit)
    if len(record.clusters) > 1:
        yield "Clusters", partial(_clusters, fit)
    if record.spec is not None:
        yield "Mean shares", partial(_mean_shares, fit)
    if record.table.n_rows and record.kind != "values":
        yield "", partial(_rows, fit)
    yield "", partial(_summary, fit)


def _changes(fit: Fit, asked: pd.DataFrame | None) -> str:
    found = fit.changes() if asked is None else asked
    how = ", at a false discovery rate of 5%" if asked is None else " under the command's settings"
    words = f"{found['changed'].sum():,} of {len(found):,} changes are called{how}"
    words += f" ({found.columns.name})."
    shown = found.sort_values("p_value", kind="stable").rename_axis(columns=None)
    columns = ["log_fold_change", "lower", "upper", "q_value", "changed"]
    first = found.index.get_level_values("contrast").unique()[:_MAX_CONTRASTS]
    if len(first) == 1:
        words += f" The contrast is {first[0]}."
        shown = shown.droplevel("contrast")
    figure = page.figure(
        plots.changes(found.loc[first], named=20), "The changes, with their intervals."
    )
    return page.paragraph(words) + page.table(shown[columns], "Fit.changes", 20) + figure


def _effects(fit: Fit) -> str:
    record = fit._record
    words = "The change in each part's mean share when a covariate changes, averaged over the rows."
    pieces = [page.paragraph(words), page.table(fit.effects(), "Fit.effects")]
    if WEIGHTS in record.predictors:
        pieces.append(page.table(fit.cluster_effects(), "Fit.cluster_effects"))
    for name in list(Covariates.of(record).levels)[:_MAX_DRAWN_COVARIATES]:
        axes = plots.effects(fit, name, _largest(fit))
        pieces.append(page.figure(axes, f"Mean shares against {name}, with 95% intervals."))
    return "".join(pieces)


def _largest(fit: Fit) -> list[str] | None:
    """The parts to draw, unless all can be."""
    table = fit._record.table
    if table.values[0].size <= _MAX_DRAWN_PARTS or table.kind == "pairs":
        return None
    return [table.parts[j] for j in np.argsort(-table.values.sum(0))[:_MAX_DRAWN_PARTS]]


def _clusters(fit: Fit) -> str:
    members = fit.membership()
    profiles = fit.cluster_profiles()
    higher = profiles[profiles["distinct"] & (profiles["log_ratio"] > 0)]
    higher = higher.sort_values("log_ratio", ascending=False).reset_index("part")
    table = pd.DataFrame({"weight": profiles["weight"].groupby("cluster", sort=False).first()})
    table["rows"] = members.idxmax(axis=1).value_counts().reindex(table.index, fill_value=0)
    table["richer in"] = [listing(higher["part"][higher.index == k], 4) for k in table.index]
    caption = "Each part's mean share in a cluster, over that in the others, with 95% intervals."
    return page.table(table, "Fit.membership") + page.figure(plots.cluster_profiles(fit), caption)


def _mean_shares(fit: Fit) -> str:
    if not has_mean_shares(fit._record):
        return left_out("This table", "fit.predict(mean=True)")
    columns, labels = mean_shares_of(fit._record, fit._draws)
    table = interval_table(columns, pd.Index(labels, name="part"), 0.95)
    if len(table) > page.MAX_ROWS:
        table = table.sort_values("mean", ascending=False)
    fit._warn_of_gaps()
    fit._warn_of_mean_shares()
    return page.table(table, "Fit.predict(mean=True)", 15 if len(table) > page.MAX_ROWS else 30)


def _rows(fit: Fit) -> str:
    count = len(fit.parts)
    if fit._record.kind == "pairs":
        return page.figure(plots.ppc_pairs(fit), "The pairs, over what the model predicts.")
    if count == 2:
        return ""
    if count > _MAX_FOR_CONTOURS:
        return left_out("The figure of the rows", "pms.plots.biplot(fit)")
    draw = plots.ternary if count == 3 else plots.biplot
    caption = "The rows, under contours that hold 50, 80 and 95% of what the model predicts."
    return page.figure(draw(fit, outliers=is_checked(fit)), caption)


def _summary(fit: Fit) -> str:
    record = fit._record
    sizes = (x[0].size for name, x in fit._draws.items() if name not in record.latent)
    if sum(sizes) > _MAX_SUMMARISED:
        return left_out("The summary of every parameter", "fit.summary()")
    table = fit.summary()
    table = table.drop(columns=[name for name in table if name.startswith("mcse")])
    return page.folded("Every parameter", page.table(table, most=_MAX_SUMMARISED))


def is_checked(fit: Fit) -> bool:
    return 0 < fit._record.table.values.size <= MAX_CHECKED


def left_out(what: str, call: str) -> str:
    return page.paragraph(f"{what} is left out, as it would take too long. Call {call}.", "aside")


def misfits(fit: Fit) -> Iterator[Piece]:
    if not fit._record.table.n_rows:
        yield "", lambda: page.paragraph("The model has no rows to check.")
    elif not is_checked(fit):
        yield "", partial(left_out, "The search for misfits and outliers", "fit.misfits()")
    else:
        yield "", partial(_misfits, fit)
        yield "Outliers", partial(_outliers, fit)
        yield "Residuals and simulated tables", partial(_residuals, fit)


def _misfits(fit: Fit) -> str:
    if not has_enough_rows(fit._record):
        return page.paragraph(f"A search for misfits needs {MIN_ROWS} rows.")
    found = fit.misfits()
    pieces = [page.paragraph("No misfit was found.")]
    if len(found):
        words = (
            "The largest comes first. A size is roughly what mending it would add to the log score "
            "of a new row: 0.1 makes that row about 10% more probable."
        )
        pieces = [page.paragraph(words, "aside")]
    for finding, size, remedy in found.itertuples(index=False):
        pieces += [page.paragraph(f"{finding} Size {size:.2f}."), page.code([remedy])]
    if skipped := found.attrs["not_examined"]:
        reasons = listing(f"{name} ({why})" for name, why in skipped.items())
        pieces.append(page.paragraph(f"Columns that were not examined: {reasons}.", "aside"))
    return "".join(pieces)


def _outliers(fit: Fit) -> str:
    found = fit.outliers()
    if found.empty:
        return page.paragraph("No row is an outlier, at a false discovery rate of 5%.")
    words = (
        f"The model does not expect {counted(len(found), 'row')}, at a false discovery rate of 5%."
    )
    table = found[["q_value", "parts"]].rename_axis("row")
    return page.paragraph(words) + page.table(table, "Fit.outliers", 10)


def _residuals(fit: Fit) -> str:
    parts = _largest(fit)
    drawn = {
        "Residuals with each row left out. Under a right model the means of bins lie near zero, "
        "and 95% of the rows between the dashed lines.": partial(plots.residuals, fit),
        "Calibration of the predictions for left-out rows. Under a right model a curve stays "
        "within its band.": partial(plots.calibration, fit, parts),
        "Each part's histogram against those of simulated tables.": partial(
            plots.ppc_marginals, fit, parts
        ),
    }
    return "".join(page.figure(draw(), caption) for caption, draw in drawn.items())


def has_sensitivity(fit: Fit) -> bool:
    return fit._record.table.values.size <= MAX_FOR_SENSITIVITY


def sensitivity(fit: Fit) -> Iterator[Piece]:
    if has_sensitivity(fit):
        yield "", partial(_sensitivity, fit)
    else:
        yield "", partial(left_out, "The sensitivity to the priors", "pms.prior_sensitivity(fit)")


def _sensitivity(fit: Fit) -> str:
    record = fit._record
    is_quick = record.table.values.size <= _MAX_REFITTED and record.approximation is None
    with ThreadPoolExecutor(1) as here:  # Starting other processes would take longer.
        policy = RefitPolicy(True, is_quick and record.stored is None, here, fit.random_seed, False)
        table = diagnosed(Quantities.of(fit, REPORTED, None, 0.95), None, {}, policy)
    flagged = ~table["diagnosis"].isin(["ok", BY_CHANCE])
    words = f"None of the {len(table):,} reported quantities is found sensitive to the priors."
    if flagged.any():
        words = f"The priors matter to {flagged.sum():,} of the {len(table):,} reported quantities."
    if unclear := (table["diagnosis"] == BY_CHANCE).sum():
        words += f" For {unclear:,}, the Monte Carlo error is too large to tell: take more draws."
    about = (
        "The columns prior and likelihood say how much a quantity's posterior changes when those "
        "are raised to a power; from 0.05 on it is sensitive, unless Monte Carlo error explains "
        "that. flat_shift is its largest shift, in standard deviations, when a flat prior is "
        "replaced; the limit is 0.3."
    )
    shown = table.sort_values("prior", ascending=False, kind="stable").drop(columns="per_doubling")
    shown = pd.concat([shown[flagged.loc[shown.index]], shown[~flagged.loc[shown.index]]]).round(3)
    pieces = [page.paragraph(words), page.table(shown, "pms.prior_sensitivity", 12)]
    pieces.append(page.paragraph(about, "aside"))
    if untried := table.attrs["untried"]:
        what = f"Refitting under other priors for {listing(untried)}"
        pieces.append(left_out(what, "pms.prior_sensitivity(fit)"))
    return "".join(pieces)
