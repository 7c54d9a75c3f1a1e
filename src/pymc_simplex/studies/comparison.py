"""Compare fits by how well each predicts rows that it has not seen."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymc_simplex._arguments import Seed, recorded, whole
from pymc_simplex._lock import in_turn
from pymc_simplex.checks.loo import elpd_data, unreliable
from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import counted, quoted, rows_named
from pymc_simplex.errors import DataError, FitWarning, warn
from pymc_simplex.fitting.result import Fit
from pymc_simplex.fitting.sampling import fit_record
from pymc_simplex.inference.posterior import rough_draws
from pymc_simplex.inference.report import Run, pooled
from pymc_simplex.modelling.record import Record, measure_of
from pymc_simplex.modelling.refits import without_rows
from pymc_simplex.results.held_out import log_predictive
from pymc_simplex.studies.tasks import results_of, run_tasks, seed_for


@in_turn
def compare(
    fits: Mapping[str, Fit],
    *,
    method: Literal["auto", "loo", "kfold"] = "auto",
    folds: int = 10,
    executor: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Rank fits to the same table by their expected log predictive density (elpd).

    Parameters
    ----------
    fits
        The fits, by name.
    method
        ``"loo"`` is ArviZ's PSIS leave-one-out. ``"auto"`` also takes the rows where that fails,
        by Pareto k, and predicts them from refits without them. ``"kfold"`` does so for all rows.
    folds
        Into how many groups, at most, such rows are split. Each group costs a refit.
    executor
        Where refits run: a ``concurrent.futures.Executor`` or a Dask client. By default, local
        processes.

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
    failed = {name: unreliable(fit._quiet_loo(progressbar)) for name, fit in fits.items()}
    again = {name: (bad | (method == "kfold")) & (method != "loo") for name, bad in failed.items()}
    table, unsound = ranking_of(fits, again, folds, seed, executor, progressbar)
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
) -> tuple[pd.DataFrame, list[str]]:
    """The table, with the rows marked in ``again`` predicted by refits, and the fits that failed
    their checks. ``roughly`` makes the refits short and unchecked."""
    import arviz_stats

    loos = {name: fit._quiet_loo(progressbar) for name, fit in fits.items()}
    held_out, sound = _cross_validate(fits, again, folds, seed, executor, progressbar, roughly)
    terms = {name: loo.elpd_i.where(~again[name], held_out[name]) for name, loo in loos.items()}
    best = np.max(list(terms.values()), 0)
    estimates = {}
    for name, loo in loos.items():
        penalty = loo.p + loo.elpd - float(terms[name].sum())
        k = loo.pareto_k.where(~again[name], 0.0)
        estimates[name] = elpd_data(terms[name], k, penalty, loo.n_samples)
        # Stacking exponentiates the terms, and only their differences between models matter.
        estimates[name].elpd_i = terms[name] - best
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The warnings below say the same, and name the rows.
        rounds = "round_to" in inspect.signature(arviz_stats.compare).parameters
        table = arviz_stats.compare(estimates, **({"round_to": "none"} if rounds else {}))
    table["high_k"] = pd.Series({name: unreliable(loo).sum() for name, loo in loos.items()})
    table["refitted"] = pd.Series({name: rows.sum() for name, rows in again.items()})
    unsound = [name for name, fit in fits.items() if not (fit.diagnose().ok and sound[name])]
    table["ok"] = ~table.index.isin(unsound) & (table["high_k"] <= table["refitted"])
    return table, unsound


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    if not isinstance(fits, Mapping) or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise TypeError('compare takes fits by name, as in {"fd": first, "efd": second}.')
    if len(fits) < 2:
        raise ValueError("compare needs at least two fits. For one, use Fit.loo.")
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
    outcomes = run_tasks(_held_out, tasks, executor, "Refitting", progressbar)
    for key, (values, ok) in results_of(outcomes).items():
        name, rows = owners[key]
        terms[name][rows], sound[name] = values, sound[name] and ok
    return terms, sound


def _held_out(record: Record, rows: Table, run: Run, seed: int, roughly: bool) -> tuple[Any, bool]:
    rng = np.random.default_rng(seed)
    if roughly:
        record, draws, _ = rough_draws(record, rng, run.backend)
        return log_predictive(record, pooled(draws), rows, rng), True
    fit = fit_record(record, seed, run.for_refits, backend=run.backend, method=run.method)
    return log_predictive(fit._record, fit._draws, rows, rng), fit.diagnose().ok


def _warn(
    fits: Mapping[str, Fit], failed: Mapping[str, np.ndarray], method: str, unsound: list[str]
) -> None:
    for name, bad in failed.items():
        if bad.any() and method != "kfold":
            outcome = 'method="auto" refits for' if method == "loo" else "Refits predicted"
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
