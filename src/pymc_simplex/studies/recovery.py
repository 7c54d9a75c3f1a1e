"""Simulation studies: how well estimators recover known parameters."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from pymc_simplex._common.arguments import Seed, probability, whole
from pymc_simplex._help.options import ModelOptions
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Numbers, Workers
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.fitting.display import chosen_names
from pymc_simplex.fitting.result import Fit
from pymc_simplex.fitting.sampling import fit_record
from pymc_simplex.fitting.simulation import as_frames, one_table, stated_rows
from pymc_simplex.inference.likelihood import MLE, maximise
from pymc_simplex.inference.posterior import reported_quantities
from pymc_simplex.modelling.assembly import record_for
from pymc_simplex.modelling.clusters.labels import permuted
from pymc_simplex.modelling.family import Family
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.choices import Priors, by_name
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import simulated_table, with_only_priors
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.stated import stated
from pymc_simplex.models.lookup import family_of
from pymc_simplex.results.fitted import as_columns
from pymc_simplex.results.intervals import interval_table
from pymc_simplex.studies.checkpoint import Checkpoint, design_of
from pymc_simplex.studies.tasks import Outcome, run_tasks, seed_for

Estimator = str | Callable[..., Any]

_COLUMNS = ["estimate", "se", "lower", "upper"]
_MLE_STARTS = 48  # A study maximises many tables, so it cannot afford pms.mle's 400.


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of ``pms.simulation_study``.

    Attributes
    ----------
    table : DataFrame
        For each estimator and quantity: the ``true`` value; the estimates' ``mean``, ``bias``,
        ``sd`` and ``rmse``; ``mean_se``, the mean of the standard errors or posterior standard
        deviations; the intervals' ``coverage``; Monte Carlo errors, ending in ``_mcse``; the share
        ``converged``; and how many ``replicates`` gave an estimate and how many ``failed``.
    replicates : DataFrame
        Every estimate, a row for each replicate, estimator and quantity.
    failures : DataFrame
        Every replicate in which an estimator raised an error, with its message.
    prob : float
        The intervals' probability.
    random_seed : int
        The seed that repeats the study.

    Examples
    --------
    >>> truth = {"alpha": [2, 3]}
    >>> study = pms.simulation_study("dirichlet", truth, rows=50, replicates=4, random_seed=1)
    >>> len(study.failures)
    0
    """

    table: pd.DataFrame
    replicates: pd.DataFrame
    failures: pd.DataFrame
    prob: float
    random_seed: int

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table.to_html(max_rows=60, border=0, classes="tex2jax_ignore mathjax_ignore")


@public
def simulation_study(
    model: str | Family,
    params: Mapping[str, Any],
    *,
    rows: int | None = None,
    replicates: int = 200,
    estimators: Estimator | Sequence[Estimator] | Mapping[str, Estimator] = "bayes",
    priors: Priors = None,
    totals: Numbers | None = None,
    covariates: pd.DataFrame | None = None,
    parts: Sequence[str] | None = None,
    prob: float = 0.95,
    executor: Workers = None,
    checkpoint: str | os.PathLike[str] | None = None,
    random_seed: Seed = None,
    cores: int | None = None,
    progressbar: bool = True,
    **options: Unpack[ModelOptions],
) -> Study:
    """Simulate many tables from given parameters, and see how well each estimator recovers them.

    Parameters
    ----------
    params : dict
        The truth, as in ``pms.simulate``.
    replicates : int, default 200
        How many tables to simulate.
    estimators : str, callable, list or dict, default "bayes"
        ``"bayes"`` (the posterior mean under ``priors``), ``"mle"``, or a function
        ``(data, random_seed=)`` that returns a ``Fit``, an object with ``params`` and ``se``, or a
        dict of estimates. Give several as a list or by name. All see the same tables.
    parts : list of str, optional
        Names for the parts.
    prob : float, default 0.95
        The intervals' probability. Classical intervals are normal ones, from the standard errors;
        an estimate that has none counts as not covering.

    Returns
    -------
    Study
        Each estimator's bias, error and coverage. ``pms.plots.study`` draws them.

    Examples
    --------
    >>> study = pms.simulation_study("dirichlet", {"alpha": [2, 3]}, rows=50, replicates=4)
    >>> float(study.table.loc[("bayes", "phi"), "true"])
    5.0
    """
    named = _named(estimators)
    prob = probability("prob", prob)
    # Group effects that are not given are drawn once, so that all replicates share one truth.
    fixed = np.random.default_rng(0)
    record, truth = stated(family_of(model), params, parts, covariates, options, fixed)
    wanted = stated_rows(record, rows, totals, covariates)
    fitted = with_only_priors(record, by_name(priors))
    kinds = {name: getattr(each, "__qualname__", name) for name, each in named.items()}
    design = design_of(fitted, wanted) | {"truth": truth, "estimators": kinds, "prob": prob}
    store = Checkpoint(checkpoint, design, random_seed)
    tasks = {
        f"{i} {name}": (
            record,
            fitted.choices,
            truth,
            wanted,
            estimator,
            prob,
            seed_for(store.seed, i),
        )
        for i in range(whole("replicates", replicates))
        for name, estimator in named.items()
    }
    outcomes = run_tasks(_replicate, tasks, executor, "Replicates", progressbar, store)
    reported = reported_quantities(
        record, {name: np.asarray(value)[None] for name, value in truth.items()}
    )
    true_values = _by_label(record, truth | {name: value[0] for name, value in reported.items()})
    return _collected(outcomes, true_values, prob, store.seed)


def _named(estimators: Any) -> dict[str, Estimator]:
    if isinstance(estimators, str) or callable(estimators):
        estimators = [estimators]
    if not isinstance(estimators, Mapping):
        names = [
            getattr(each, "__name__", each if isinstance(each, str) else "own")
            for each in estimators
        ]
        if len(set(names)) < len(names):
            raise ValueError("Two estimators have the same name. Give them in a dict, by name.")
        estimators = dict(zip(names, estimators, strict=True))
    for each in estimators.values() or [None]:
        if not callable(each) and each not in ("bayes", "mle"):
            raise ValueError(f'An estimator is "bayes", "mle" or a function, not {each!r}.')
    return dict(estimators)


def _by_label(record: Record, values: Mapping[str, Any]) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, value in values.items():
        known = name in record.variables or name in record.derived_dims
        if known and np.shape(value) == record.shape_of(record.dims_of(name)):
            labels = record.element_labels(name)
        else:
            labels = [f"{name}{list(at) or ''}" for at in np.ndindex(np.shape(value))]
        found |= dict(zip(labels, np.ravel(value).astype(float).tolist(), strict=True))
    return found


def _replicate(
    source: Record,
    priors: Mapping[str, Any],
    truth: Values,
    rows: Rows,
    estimator: Estimator,
    prob: float,
    seed: int,
) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    values = one_table(source, truth, rows, rng)
    own_seed = int(rng.integers(2**63))
    if callable(estimator):
        result: Any = estimator(as_frames(source, values, rows), random_seed=own_seed)
    elif estimator == "bayes":
        spec = _for_values(source, priors, values).for_posterior()
        result = fit_record(record_for(spec), own_seed)
    else:
        result = maximise(record_for(_for_values(source, priors, values)), rng, _MLE_STARTS)
    if isinstance(result, Fit):
        record = result._record
        draws = result._draws
        if record.has_free_clusters and record.clusters == source.clusters:
            order = _order_like(truth, draws["mu"].mean(0))
            draws = permuted(record, draws, np.tile(order, (len(draws["mu"]), 1)))
        columns, labels = as_columns(record, draws, chosen_names(record, draws, None))
        table = interval_table(columns, labels, prob)
        return {"labels": list(labels), "values": table.to_numpy(), "ok": result.diagnose().ok}
    found = [getattr(result, "params", result), getattr(result, "se", {})]
    locations = np.asarray(result.params.get("mu", ())) if isinstance(result, MLE) else None
    if locations is not None and source.has_free_clusters and locations.shape == truth["mu"].shape:
        order = _order_like(truth, locations)[None]
        stacked = ({k: np.asarray(v)[None] for k, v in each.items()} for each in found)
        found = [{k: v[0] for k, v in permuted(source, x, order).items()} for x in stacked]
    estimates, errors = (_by_label(source, each) for each in found)
    centre, se = np.array([[v, errors.get(k, np.nan)] for k, v in estimates.items()]).T
    reach = ndtri((1 + prob) / 2) * se
    table = np.column_stack([centre, se, centre - reach, centre + reach])
    return {"labels": list(estimates), "values": table, "ok": not getattr(result, "boundary", ())}


def _for_values(source: Record, priors: Mapping[str, Any], values: np.ndarray) -> Specification:
    """The model as a user would make it for a simulated table, whose own rows set the defaults."""
    spec = source.specification
    table = simulated_table(source, values)
    return Specification.of(spec.family, table, priors, spec.options)


def _order_like(truth: Values, locations: np.ndarray) -> np.ndarray:
    """Estimated clusters in the order of the true ones that they lie nearest to. Their order by
    weight would be chance where the true weights are alike."""
    return linear_sum_assignment(cdist(truth["mu"], locations, "sqeuclidean"))[1]


def _collected(
    outcomes: Mapping[str, Outcome], truth: Mapping[str, float], prob: float, seed: int
) -> Study:
    estimates = []
    errors = []
    for key, outcome in outcomes.items():
        replicate, name = key.split(" ", 1)
        if "error" in outcome:
            errors.append((int(replicate), name, outcome["error"]))
            continue
        result = outcome["result"]
        for label, values in zip(result["labels"], result["values"], strict=True):
            true = truth.get(label, np.nan)
            estimates.append((int(replicate), name, label, true, *values, result["ok"]))
    failures = pd.DataFrame(errors, columns=["replicate", "estimator", "error"])
    report_failures(failures, len(outcomes))
    heads = ["replicate", "estimator", "quantity", "true", *_COLUMNS, "converged"]
    every = pd.DataFrame(estimates, columns=heads)
    groups = every.groupby(["estimator", "quantity"], sort=False)
    table = pd.DataFrame({key: _performance(group) for key, group in groups}).T
    table = table.rename_axis(["estimator", "quantity"]).astype({"replicates": int})
    failed = failures["estimator"].value_counts()
    table["failed"] = [failed.get(name, 0) for name, _ in table.index]
    return Study(table, every, failures, prob, seed)


def report_failures(failures: pd.DataFrame, count: int) -> None:
    if len(failures):
        message = f"{len(failures)} of {count} fits failed, the first with {failures['error'][0]}"
        if len(failures) == count:
            raise RuntimeError(message)
        warn(f"{message}\nThe table rests on the others; .failures lists them all.", FitWarning)


def _performance(group: pd.DataFrame) -> dict[str, float]:
    """Monte Carlo errors follow Morris, White and Crowther (2019)."""
    true = group["true"].iloc[0]
    count = len(group)
    squares = (group["estimate"] - true) ** 2
    rmse = np.sqrt(squares.mean())
    sd = group["estimate"].std()
    covered = ((group["lower"] <= true) & (true <= group["upper"])).mean()
    coverage = covered if np.isfinite(true) and group["lower"].notna().any() else np.nan
    return {
        "true": true,
        "mean": group["estimate"].mean(),
        "bias": group["estimate"].mean() - true,
        "bias_mcse": sd / np.sqrt(count),
        "sd": sd,
        "mean_se": group["se"].mean(),
        "rmse": rmse,
        "rmse_mcse": squares.std() / np.sqrt(count) / (2 * rmse) if rmse else 0.0,
        "coverage": coverage,
        "coverage_mcse": np.sqrt(coverage * (1 - coverage) / count),
        "converged": group["converged"].mean(),
        "replicates": count,
    }
