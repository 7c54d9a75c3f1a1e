"""The posterior under other priors: by reweighting where that is safe, and otherwise by refits."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import Seed, recorded
from pymc_simplex._common.wording import quoted
from pymc_simplex.checks import prior_conflict
from pymc_simplex.checks.loo import good_k, smoothed_weights
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.fitting.result import Fit
from pymc_simplex.fitting.sampling import fit_record
from pymc_simplex.inference.convergence import MIN_ESS
from pymc_simplex.inference.report import Posterior, Run
from pymc_simplex.modelling.clusters.labels import numbered_like
from pymc_simplex.modelling.draws import n_draws
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import with_priors
from pymc_simplex.studies.sensitivity.quantities import Quantities
from pymc_simplex.studies.tasks import results_of, run_tasks, seed_for

FITTED = "fitted"
_LEAST_MODE_SHARE = 1e-3  # Another prior could favour such a mode, so it takes a refit.


@dataclass(frozen=True)
class RefitPolicy:
    """Without ``refits``, an alternative that would need one is left out."""

    reweights: bool
    refits: bool
    executor: Any
    seed: int
    progressbar: bool

    @classmethod
    def of(cls, method: str, executor: Any, random_seed: Seed, progressbar: bool) -> "RefitPolicy":
        if method not in ("auto", "refit"):
            raise ValueError(f'method must be "auto" or "refit", not {method!r}.')
        return cls(method == "auto", True, executor, recorded(random_seed), progressbar)


def under_each(
    quantities: Quantities, alternatives: Mapping[Any, Mapping[str, Any]], policy: RefitPolicy
) -> dict[Hashable, pd.DataFrame]:
    """A table for the fit itself, and then one for each alternative."""
    fit = quantities.fit
    record = fit._record
    run = fit._posterior.run
    base = quantities.table()
    tables: dict[Hashable, pd.DataFrame] = {}
    tables[FITTED] = base.assign(method="sampled", pareto_k=np.nan, ok=fit.diagnose().ok)
    reweights = policy.reweights and all(mode.share < _LEAST_MODE_SHARE for mode in run.modes[1:])
    # A conflict belongs to the fit's own prior, and not to one that takes its place.
    sound = all(each.topic == prior_conflict.TOPIC for each in fit.diagnose().problems)
    tasks = {}
    ks = {}
    for place, (label, priors) in enumerate(alternatives.items()):
        other = with_priors(record, priors)
        weights, ks[label] = _weights(record, other, fit._draws) if reweights else (None, np.nan)
        if weights is not None:
            table = quantities.table(weights, other)
            tables[label] = table.assign(method="reweighted", pareto_k=ks[label], ok=sound)
        elif policy.refits:
            tasks[label] = other, run, seed_for(policy.seed, place)
    outcomes = run_tasks(
        _refitted, tasks, policy.executor, "Refitting", policy.progressbar, as_json=False
    )
    for label, (refit, diagnosis) in results_of(outcomes).items():
        refit = _numbered_like(refit, fit)
        vars(refit)["_diagnosis"] = diagnosis
        table = replace(quantities, fit=refit).table()
        tables[label] = table.assign(method="refitted", pareto_k=ks[label], ok=diagnosis.ok)
    if unsound := [label for label, table in tables.items() if not table["ok"].all()]:
        warn(f"The posterior under {quoted(unsound)} failed its checks.", FitWarning)
    labels = [label for label in (FITTED, *alternatives) if label in tables]
    return {label: _against(tables[label], base) for label in labels}


def _numbered_like(refit: Fit, fit: Fit) -> Fit:
    """Free clusters are numbered by size, so those of like sizes may have changed places."""
    if not refit._record.has_free_clusters:
        return refit
    draws = numbered_like(refit._record, refit._draws, fit._draws)
    posterior = refit._posterior
    values = {name: draws[name].reshape(each.shape) for name, each in posterior.whole.items()}
    length = n_draws(draws) // posterior.run.settings.chains
    statistics = {name: each[:, :length] for name, each in posterior.statistics.items()}
    return Fit(replace(refit._contents, posterior=Posterior(values, statistics, posterior.run)))


def _against(table: pd.DataFrame, base: pd.DataFrame) -> pd.DataFrame:
    table = table.reindex(base.index)
    table.insert(4, "shift", (table["mean"] - base["mean"]) / base["sd"].where(base["sd"] > 0))
    if "changed" in table:
        table["changed"] = table.pop("changed")
        table["flipped"] = (table["changed"] != base["changed"]).fillna(False).astype(bool)
    return table


def _weights(record: Record, other: Record, draws: Values) -> tuple[np.ndarray | None, float]:
    """Smoothed importance weights, or None where they cannot be trusted; and Pareto k."""
    if set(other.variables) != set(record.variables):
        return None, np.nan
    for name, prior in other.priors.items():
        if not all(map(np.array_equal, prior.support, record.priors[name].support)):
            return None, np.nan
    log_ratios = sum(other.log_prior(draws).values()) - sum(record.log_prior(draws).values())
    count = n_draws(draws)
    weights, k = smoothed_weights(np.asarray(log_ratios))
    trusted = k <= good_k(count) and 1 / (weights**2).sum() >= MIN_ESS
    return weights if trusted else None, k


def _refitted(record: Record, run: Run, seed: int) -> tuple[Fit, Any]:
    """A pickled fit loses its verdict, so that is returned beside it."""
    fit = fit_record(record, seed, run.for_refits, backend=run.backend, method=run.method)
    return fit, fit.diagnose()


def flat_alternatives(record: Record) -> dict[str, dict[str, Prior]]:
    """For each flat prior, one that leans to the edges and one that leans to the middle."""
    alternatives: dict[str, dict[str, Prior]] = {}
    for name, variable in record.variables.items():
        prior = variable.prior
        if not prior.is_flat:
            continue
        lower, upper = prior.support
        if prior.family == "Dirichlet":
            others = [Prior.of("Dirichlet", prior.parameters[0] * shape) for shape in (0.5, 2)]
        elif np.all(lower == 0) and np.all(upper == 1):
            others = [Prior.of("Beta", shape, shape) for shape in (0.5, 2)]
        else:
            bounds = np.min(lower), np.max(upper)
            spread = np.subtract(upper, lower) / 2
            others = [Prior.of("Normal", end, spread, truncation=bounds) for end in (lower, upper)]
        alternatives |= {f"{name} ~ {other}": {name: other} for other in others}
    return alternatives
