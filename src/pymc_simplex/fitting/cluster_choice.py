"""``clusters="auto"``: the number of free clusters, chosen by how well each predicts."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex.backend.evaluation import Backend
from pymc_simplex.checks.loo import difference_error, loo, unreliable
from pymc_simplex.errors import DataError, DataNotice, warn
from pymc_simplex.fitting.display import passed_over
from pymc_simplex.fitting.result import Fit
from pymc_simplex.inference.posterior import rough_draws
from pymc_simplex.modelling.assembly import record_for
from pymc_simplex.modelling.clusters.labels import sampled_memberships
from pymc_simplex.modelling.priors.choices import EVERY
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import with_priors
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.progress import progress

AUTO = "auto"
MAX_TRIED = 8
_LOOKAHEAD = 2  # The scan ends once so many further numbers have not changed the choice.
# The standard error of a difference is itself unreliable between models that predict almost alike
# (Sivula and others, 2020), so a difference up to this counts as none.
LEAST_ERROR = 4.0


def is_automatic(options: Mapping[str, Any]) -> bool:
    return isinstance(options.get("clusters"), str) and options["clusters"] == AUTO


def try_clusters(
    with_two: Record,
    priors: Mapping[str, Any],
    rng: np.random.Generator,
    progressbar: bool = False,
    backend: Backend = "auto",
) -> tuple[dict[int, Record], dict[int, Any]]:
    """For each number of clusters, its record and its LOO. ``with_two`` is the record with two.
    Each number gets a short run that starts from the clusters of the one before."""
    with_count = _records(with_two, priors)
    records = {1: with_count(1)}
    estimates = {}
    distinct = len(np.unique(records[1].table.values, axis=0))
    # The clusters were found with every row, and LOO does not search again without each. So it
    # flatters small clusters, the more so the more there are, and their number is capped.
    most = min(MAX_TRIED, max(distinct // with_two.hints.rows_each, 1))
    partition = None
    with progress(most, "Trying numbers of clusters", progressbar) as bar:
        for count in range(1, most + 1):
            try:
                records[count] = record = with_count(count, partition)
            except DataError:  # The table is too large for so many.
                break
            fitted, draws, mode = rough_draws(record, rng, backend)
            estimates[count] = loo(fitted, draws, False, roughly=True)
            if fitted.has_free_clusters:
                partition = sampled_memberships(fitted)(mode).argmax(1)
                records[count] = replace(
                    record, spec=replace(record.specification, known_partition=partition)
                )
            bar.update()
            if _scores(estimates)["chosen"].idxmax() <= count - _LOOKAHEAD:
                break
    return records, estimates


def best_passing(estimates: Mapping[int, Any], fit_with: Callable[[int, bool], Fit]) -> Fit:
    """The fit with the fewest clusters that predict within a standard error of the best. Where it
    fails its checks the choice is made again among fewer, and if all fail the first one stands.
    ``fit_with`` takes a number, and whether its retries may take their full time."""
    scores = _scores(estimates)
    fits: dict[int, Fit] = {}
    while left := {k: x for k, x in estimates.items() if k < min(fits, default=np.inf)}:
        count = cast(int, _scores(left)["chosen"].idxmax())
        fits[count] = fit_with(count, not fits)
        if fits[count].diagnose().ok:
            break
    # Those between were cut short. Fewer clusters mix better, so they get their time in that order.
    for count in sorted(fits)[:-1]:
        if not fits[count].diagnose().ok:
            fits[count] = fit_with(count, True)
            if not fits[count].diagnose().ok:
                break
    failed = [count for count, fit in fits.items() if not fit.diagnose().ok]
    count = max(fits.keys() - failed or fits)
    fit = fits[count]
    scores = scores.assign(chosen=scores.index == count, failed=scores.index.isin(failed))
    chosen = Fit(replace(fit._contents, cluster_scores=scores))
    vars(chosen)["_diagnosis"] = fit.diagnose()
    return chosen


def _records(with_two: Record, priors: Mapping[str, Any]) -> Callable[..., Record]:
    """One cluster has other variables than several, so each takes the priors that it knows."""
    if "weights" in priors:
        raise ValueError(
            "A prior on 'weights' fixes their number. Give that number as "
            + argument(clusters=...)
            + "."
        )
    spec = with_two.specification

    def specified(count: int, chosen: Mapping[str, Any]) -> Specification:
        options = {**spec.options, "clusters": count} | ({} if count > 1 else {"weights": None})
        return Specification.of(spec.family, spec.table, chosen, options)

    single = record_for(specified(1, {}))
    for name in priors.keys() - {EVERY, *single.variables}:
        with_priors(with_two, {name: priors[name]})  # It says what is wrong with an unknown name.

    def with_count(count: int, partition: np.ndarray | None = None) -> Record:
        known = (with_two if count > 1 else single).variables
        own = {name: each for name, each in priors.items() if name == EVERY or name in known}
        return record_for(replace(specified(count, own), known_partition=partition))

    with_count(2)
    return with_count


def _scores(estimates: Mapping[int, Any]) -> pd.DataFrame:
    best = max(estimates.values(), key=lambda each: each.elpd)
    rows = {
        count: {
            "elpd": each.elpd,
            "se": each.se,
            "p": each.p,
            "elpd_diff": best.elpd - each.elpd,
            "dse": difference_error(best.elpd_i, each.elpd_i),
            "high_k": int(unreliable(each).sum()),
        }
        for count, each in estimates.items()
    }
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="clusters"))
    is_near = table["elpd_diff"] <= table["dse"].clip(lower=LEAST_ERROR)
    return table.assign(chosen=table.index == is_near.idxmax())


def choice_notices(fit: Fit, options: Mapping[str, Any], priors: Iterable[str] = ()) -> None:
    if fit.cluster_scores is None:
        return
    record = fit._record
    count = fit.cluster_scores["chosen"].idxmax()
    for notice in passed_over(fit.cluster_scores):
        warn(notice, DataNotice)
    if count == 1 and options.get("weights"):
        warn("One cluster was chosen, so the formula for the weights is not used.", DataNotice)
    if len(fit.cluster_scores) == 1:
        warn(
            (
                "Only one cluster was tried, since the table has too few rows to choose among "
                "more, or is too large for them. To fit more, give a number as "
                + argument(clusters=...)
                + "."
            ),
            DataNotice,
        )
    elif count == len(fit.cluster_scores):
        warn(
            (
                f"{count} clusters predict best, and no more were tried. The rows may vary "
                "smoothly, with no true number of clusters. To try more, give a number as "
                + argument(clusters=...)
                + "."
            ),
            DataNotice,
        )
    for name in set(priors) - {EVERY, *record.variables}:
        warn(
            (
                "With "
                + argument(clusters=count)
                + f" there is no {name!r}, so its prior is not used."
            ),
            DataNotice,
        )
