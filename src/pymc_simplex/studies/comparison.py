"""Compare fits by how well each predicts rows that it has not seen."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex._common.arguments import Seed, recorded, whole
from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, quoted, rows_named
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Column, Workers
from pymc_simplex.checks.loo import elpd_data, unreliable
from pymc_simplex.errors import DataError, FitWarning, warn
from pymc_simplex.fitting.result import Fit
from pymc_simplex.fitting.sampling import fit_record
from pymc_simplex.inference.posterior import rough_draws
from pymc_simplex.inference.report import Run, pooled
from pymc_simplex.modelling.draws import n_draws
from pymc_simplex.modelling.record import Record, measure_of
from pymc_simplex.modelling.refits import on_rows_alone, without_rows
from pymc_simplex.results.held_out import scored
from pymc_simplex.studies.splits import Splits, splits_of
from pymc_simplex.studies.tasks import results_of, run_tasks, seed_for
from pymc_simplex.tables.table import Table

_LEAST_UNITS = 5


@public
def compare(
    fits: Mapping[str, Fit],
    *,
    method: Literal["auto", "loo", "kfold"] = "auto",
    folds: int = 10,
    groups: Column | None = None,
    after: Mapping[str, Any] | None = None,
    executor: Workers = None,
    random_seed: Seed = None,
    cores: int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Rank fits to the same table by their expected log predictive density (elpd).

    Parameters
    ----------
    fits : dict of Fit
        The fits, by name.
    method : {"auto", "loo", "kfold"}, default "auto"
        ``"loo"`` is ArviZ's PSIS leave-one-out. ``"auto"`` also takes the rows where that fails,
        by Pareto k, and predicts them from refits without them. ``"kfold"`` does so for all rows.
    folds : int, default 10
        Into how many sets, at most, such rows or the ``groups`` are split. Each set costs a refit.
    groups : str or array, optional
        A column, or a label for each row. Whole groups are then left out, and predicted as new
        ones. The standard errors are those between the groups.
    after : dict, optional
        ``{"date": "2007-01-01"}`` predicts the later rows from a fit to the others. With a list of
        times, each fit predicts up to the next one. The standard errors are those between up to
        ten stretches of time.

    Returns
    -------
    DataFrame
        ArviZ's table, best first, with three more columns: ``high_k``, the rows where PSIS
        failed; ``refitted``, the rows predicted by refits; and ``ok``, false where a fit or a
        refit failed its checks or a failed row was not refitted.

    Raises
    ------
    DataError
        If the fits have different data, or likelihoods that cannot be compared.

    Examples
    --------
    >>> oils = pms.datasets.load("olive_oil")[["stearic", "linoleic", "oleic"]]
    >>> fits = {name: pms.fit(oils, name, random_seed=1) for name in ("dirichlet", "efd")}
    >>> pms.compare(fits).index.tolist()
    ['efd', 'dirichlet']
    """
    if method not in ("auto", "loo", "kfold"):
        raise ValueError(f'method must be "auto", "loo" or "kfold", not {method!r}.')
    _check_comparable(fits)
    folds, seed = whole("folds", folds, 2), recorded(random_seed)
    if groups is not None or after is not None:
        if method != "auto":
            raise ValueError("groups and after say what to leave out. Leave out method.")
        splits = splits_of(next(iter(fits.values()))._record, groups, after, folds, seed)
        return _ranked_on(fits, splits, seed, executor, progressbar)
    failed = {name: unreliable(fit._quiet_loo(progressbar)) for name, fit in fits.items()}
    again = {name: (bad | (method == "kfold")) & (method != "loo") for name, bad in failed.items()}
    table, _, unsound = ranking_of(fits, again, folds, seed, executor, progressbar)
    _warn(fits, failed, method, unsound)
    return table


def ranking_of(
    fits: Mapping[str, Fit],
    again: Mapping[str, np.ndarray],
    folds: int,
    seed: int,
    executor: Any,
    progressbar: bool,
    roughly: bool = False,
) -> tuple[pd.DataFrame, dict[str, xr.DataArray], list[str]]:
    """The table, with the rows marked in ``again`` predicted by refits; the rows' scores; and the
    fits that failed their checks. ``roughly`` makes the refits short and unchecked."""
    loos = {name: fit._quiet_loo(progressbar) for name, fit in fits.items()}
    held_out, sound = _cross_validate(fits, again, folds, seed, executor, progressbar, roughly)
    terms = {name: loo.elpd_i.where(~again[name], held_out[name]) for name, loo in loos.items()}
    estimates = {}
    for name, loo in loos.items():
        penalty = loo.p + loo.elpd - float(terms[name].sum())
        k = loo.pareto_k.where(~again[name], 0.0)
        estimates[name] = elpd_data(terms[name], k, penalty, loo.n_samples)
    table = _by_arviz(estimates)
    table["high_k"] = pd.Series({name: unreliable(loo).sum() for name, loo in loos.items()})
    table["refitted"] = pd.Series({name: rows.sum() for name, rows in again.items()})
    unsound = [name for name, fit in fits.items() if not (fit.diagnose().ok and sound[name])]
    table["ok"] = ~table.index.isin(unsound) & (table["high_k"] <= table["refitted"])
    return table, terms, unsound


def _by_arviz(estimates: Mapping[str, Any]) -> pd.DataFrame:
    import arviz_stats

    best = np.max([each.elpd_i for each in estimates.values()], 0)
    for each in estimates.values():
        # Stacking exponentiates the terms, and only their differences between models matter.
        each.elpd_i = each.elpd_i - best
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Our own warnings say the same, and name the rows.
        rounds = "round_to" in inspect.signature(arviz_stats.compare).parameters
        return arviz_stats.compare(estimates, **({"round_to": "none"} if rounds else {}))


def _ranked_on(
    fits: Mapping[str, Fit], splits: Splits, seed: int, executor: Any, progressbar: bool
) -> pd.DataFrame:
    tasks = {}
    for name, fit in fits.items():
        record = fit._record
        for fold, (kept, left_out) in enumerate(splits.folds):
            refit = on_rows_alone(record, kept), record.table.take(left_out), fit._posterior.run
            tasks[f"{name!r}, fold {fold + 1}"] = (*refit, seed_for(seed, fold), False)
    outcomes = _refitted(tasks, executor, progressbar)
    rows = np.concatenate([left_out for _, left_out in splits.folds])
    estimates = {}
    unsound = []
    for name, fit in fits.items():
        own = [outcomes[f"{name!r}, fold {fold + 1}"] for fold in range(len(splits.folds))]
        scores = pd.Series(np.concatenate([values for values, _ in own]))
        terms = xr.DataArray(scores.groupby(splits.units[rows]).sum().to_numpy(), dims="obs")
        estimates[name] = elpd_data(terms, 0 * terms, np.nan, n_draws(fit._draws))
        if not (fit.diagnose().ok and all(ok for _, ok in own)):
            unsound.append(name)
    _warn(fits, {}, "kfold", unsound)
    if (count := len(np.unique(splits.units[rows]))) < _LEAST_UNITS:
        warn(
            f"The standard errors rest on only {count} groups or stretches of time, so they may "
            "be far too small. Do not quote them.",
            FitWarning,
        )
    table = _by_arviz(estimates)
    return table.assign(high_k=0, refitted=len(rows), ok=~table.index.isin(unsound))


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    if not isinstance(fits, Mapping) or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise TypeError('compare takes fits by name, as in {"fd": first, "efd": second}.')
    if len(fits) < 2:
        raise ValueError("compare needs at least two fits. For one, use Fit.loo.")
    for fit in fits.values():
        fit._record.require_density()
    (first_name, first), *others = ((name, fit._record) for name, fit in fits.items())
    for name, record in others:
        if measure_of(record) != measure_of(first):
            raise DataError(
                f"The likelihood of {first_name!r} is {measure_of(first)}, and that of {name!r} is "
                f"{measure_of(record)}, so their values cannot be compared. Compare like with like."
            )
        if not _same_data(first.table, record.table):
            raise DataError(
                f"{first_name!r} and {name!r} were fitted to different data. Fit both to the same "
                "rows and parts, with the same treatment of zeros."
            )


def _same_data(first: Table, second: Table) -> bool:
    if first.values.shape != second.values.shape:
        return False
    order: Any = slice(None)
    if set(first.parts) == set(second.parts):
        order = [second.parts.index(part) for part in first.parts]
    return all(
        np.allclose(getattr(first, name), getattr(second, name)[..., order], rtol=1e-9, atol=0)
        for name in ("values", "cells", "limits")
    )


def _cross_validate(
    fits: Mapping[str, Fit],
    chosen: Mapping[str, np.ndarray],
    folds: int,
    seed: int,
    executor: Any,
    progressbar: bool,
    roughly: bool,
) -> tuple[dict[str, np.ndarray], dict[str, bool]]:
    """The chosen rows' held-out log-densities, and whether each model's refits were sound."""
    tasks, owners = {}, {}
    for name, fit in fits.items():
        # Where models leave out the same rows, they get the same folds.
        rows = np.random.default_rng(seed).permutation(np.flatnonzero(chosen[name]))
        for fold in range(min(folds, len(rows))):
            key, run = f"{name!r}, fold {fold + 1}", fit._posterior.run
            held_out = rows[fold::folds]
            owners[key] = name, held_out
            tasks[key] = (
                without_rows(fit._record, held_out),
                fit._record.table.take(held_out),
                run,
                seed_for(seed, fold),
                roughly,
            )
    terms = {name: np.zeros(len(rows)) for name, rows in chosen.items()}
    sound = dict.fromkeys(fits, True)
    for key, (values, ok) in _refitted(tasks, executor, progressbar).items():
        name, rows = owners[key]
        terms[name][rows], sound[name] = values, sound[name] and ok
    return terms, sound


def _held_out(
    record: Record, rows: Table, run: Run, seed: int, roughly: bool
) -> tuple[np.ndarray, bool, list[str]]:
    """The rows' scores, whether the refit passed its checks, and any warnings."""
    rng = np.random.default_rng(seed)
    if roughly:
        record, draws, _ = rough_draws(record, rng, run.backend)
        return scored(record, pooled(draws), rows, rng)[0], True, []
    fit = fit_record(record, seed, run.for_refits, backend=run.backend, method=run.method)
    values, caveats = scored(fit._record, fit._draws, rows, rng)
    return values, fit.diagnose().ok, caveats


def _refitted(tasks: Mapping[str, Any], executor: Any, progressbar: bool) -> dict[str, Any]:
    outcomes = results_of(run_tasks(_held_out, tasks, executor, "Refitting", progressbar))
    for key, (_, _, caveats) in outcomes.items():
        for caveat in caveats:
            warn(f"In {key}: {caveat}", FitWarning)
    return {key: (values, ok) for key, (values, ok, _) in outcomes.items()}


def _warn(
    fits: Mapping[str, Fit], failed: Mapping[str, np.ndarray], method: str, unsound: list[str]
) -> None:
    for name, bad in failed.items():
        if bad.any() and method != "kfold":
            outcome = (
                (argument(method="auto") + " refits for") if method == "loo" else "Refits predicted"
            )
            warn(
                f"For {name!r}, Pareto k is too high in {counted(int(bad.sum()), 'row')}: "
                f"{rows_named(fits[name]._record.table.rows, bad)}. Such rows sway the fit, so "
                f"look at them. {outcome} them.",
                FitWarning,
            )
    if unsound:
        warn(
            f"A fit or refit of {quoted(unsound)} failed its checks, so its place in the table is "
            "uncertain. See Fit.diagnose.",
            FitWarning,
        )
