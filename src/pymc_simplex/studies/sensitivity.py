"""How much a posterior owes to its priors."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymc_simplex._arguments import Seed, probability, recorded
from pymc_simplex._lock import in_turn
from pymc_simplex._wording import quoted
from pymc_simplex.checks import prior_conflict
from pymc_simplex.checks.loo import good_k
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.fitting.display import chosen_names
from pymc_simplex.fitting.result import Fit
from pymc_simplex.fitting.sampling import fit_record
from pymc_simplex.inference.convergence import MIN_ESS
from pymc_simplex.inference.report import Run
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.choices import WEAK, Priors, by_name, is_weak
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import with_priors
from pymc_simplex.results.fitted import as_columns, n_draws
from pymc_simplex.results.intervals import interval_table
from pymc_simplex.studies.power_scaling import Role, power_scaled
from pymc_simplex.studies.tasks import results_of, run_tasks, seed_for

FITTED = "fitted"
_SENSITIVE = 0.05  # Kallioinen and others' threshold for power-scaling.
_SHIFTED = 0.3  # In posterior standard deviations.
_RIVAL_SHARE = 1e-3  # Another prior could favour a rival with this share, so it takes a refit.


@in_turn
def prior_sensitivity(
    fit: Fit,
    priors: Mapping[str, Priors] | Literal["weak"] | None = None,
    *,
    var_names: str | Sequence[str] | None = None,
    method: Literal["auto", "refit"] = "auto",
    potentials: Mapping[str, Role] | None = None,
    prob: float = 0.95,
    executor: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Find what the priors drive, or show the posterior under other priors.

    Parameters
    ----------
    priors
        Alternatives by label, each a dict or ``"weak"``, like the ``priors`` of ``pms.fit``.
        ``"weak"`` alone is that one alternative. Without any, the fit's own priors are checked.
    var_names
        The variables to report, by default those of ``Fit.summary``.
    method
        ``"auto"`` reweights the draws where Pareto k allows, and refits otherwise.
    potentials
        For a model's ``pm.Potential``s by name, whether each is ``"prior"`` or ``"likelihood"``. By
        default one that holds data is likelihood, and a notice says how each was taken.
    executor
        Where refits run, as in ``pms.compare``.

    Returns
    -------
    DataFrame
        With alternatives: for each prior and quantity the ``mean``, ``sd``, ``lower`` and
        ``upper``, the mean's ``shift`` in standard deviations of the fit, the ``method`` used,
        ``pareto_k`` and ``ok``. ``pms.plots.sensitivity`` draws it.

        Without: for each quantity its power-scaling sensitivity to the ``prior`` and the
        ``likelihood``; ``flat_shift``, the largest shift under built-in alternatives to the flat
        priors, which no power changes; a ``diagnosis``; and the prior it is ``driven_by``.

    Examples
    --------
    >>> oils = pms.datasets.load("olive_oil")[["stearic", "linoleic", "oleic"]]
    >>> fit = pms.fit(oils, "dirichlet", random_seed=1)
    >>> table = pms.prior_sensitivity(fit, {"wide": {"phi": pz.Gamma(2, 0.01)}}, var_names="phi")
    >>> table["method"].tolist()
    ['sampled', 'reweighted']
    """
    if not isinstance(fit, Fit):
        raise TypeError("prior_sensitivity takes a Fit, from pms.fit, pms.sample or pms.load.")
    if method not in ("auto", "refit"):
        raise ValueError(f'method must be "auto" or "refit", not {method!r}.')
    names = chosen_names(fit._record, fit._draws, var_names)
    how = (method, probability("prob", prob), executor, recorded(random_seed), progressbar)
    if priors is not None:
        given = {WEAK: priors} if is_weak(priors) else by_name(priors)
        if FITTED in given or not all(isinstance(x, Mapping) or is_weak(x) for x in given.values()):
            raise ValueError(
                'Give alternatives by label, as in priors={"tight": {"phi": preliz.Gamma(20, 1)}}. '
                f"The label {FITTED!r} stands for the fit itself."
            )
        return _under_each(fit, {k: by_name(v) for k, v in given.items()}, names, *how)
    scaled = power_scaled(fit._record, fit._draws, names, potentials or {})
    alternatives = _flat_alternatives(fit._record)
    shifts = _under_each(fit, alternatives, names, *how)["shift"].abs()
    return _diagnosed(scaled, shifts, alternatives)


def _under_each(
    fit: Fit,
    alternatives: Mapping[str, Mapping[str, Any]],
    names: list[str],
    method: str,
    prob: float,
    executor: Any,
    seed: int,
    progressbar: bool,
) -> pd.DataFrame:
    record, run = fit._record, fit._posterior.run
    columns, index = as_columns(record, fit._draws, names)
    base = interval_table(columns, index, prob)
    tables = {FITTED: base.assign(method="sampled", pareto_k=np.nan, ok=fit.diagnose().ok)}
    reweigh = method == "auto" and all(mode.share < _RIVAL_SHARE for mode in run.modes[1:])
    # A conflict belongs to the fit's own prior, and not to one that takes its place.
    sound = all(each.topic == prior_conflict.TOPIC for each in fit.diagnose().problems)
    tasks, ks = {}, {}
    for place, (label, priors) in enumerate(alternatives.items()):
        other = with_priors(record, priors)
        weights, ks[label] = _weights(record, other, fit._draws) if reweigh else (None, np.nan)
        if weights is None:
            tasks[label] = other, names, prob, run, seed_for(seed, place)
        else:
            table = interval_table(columns, index, prob, weights)
            tables[label] = table.assign(method="reweighted", pareto_k=ks[label], ok=sound)
    outcomes = run_tasks(_refitted, tasks, executor, "Refitting", progressbar)
    for label, (values, ok) in results_of(outcomes).items():
        table = pd.DataFrame(values, index, base.columns)
        tables[label] = table.assign(method="refitted", pareto_k=ks[label], ok=ok)
    for table in tables.values():
        table.insert(4, "shift", (table["mean"] - base["mean"]) / base["sd"].where(base["sd"] > 0))
    if unsound := [label for label, table in tables.items() if not table["ok"].all()]:
        warn(f"The posterior under {quoted(unsound)} failed its checks.", FitWarning)
    return pd.concat({label: tables[label] for label in (FITTED, *alternatives)}, names=["prior"])


def _weights(record: Record, other: Record, draws: Values) -> tuple[np.ndarray | None, float]:
    """Smoothed importance weights, or None where they cannot be trusted; and Pareto k."""
    from arviz_stats.base import array_stats

    if set(other.variables) != set(record.variables):
        return None, np.nan
    for name, prior in other.priors.items():
        if not all(map(np.array_equal, prior.support, record.priors[name].support)):
            return None, np.nan
    log_ratios = sum(other.log_prior(draws).values()) - sum(record.log_prior(draws).values())
    count = n_draws(draws)
    if np.ptp(log_ratios) < 1e-9:
        return np.full(count, 1 / count), 0.0
    log_weights, k = array_stats.psislw(-log_ratios)
    weights = np.exp(log_weights)
    trusted = k <= good_k(count) and weights.sum() ** 2 / (weights**2).sum() >= MIN_ESS
    return weights if trusted else None, float(k)


def _refitted(record: Record, names: list[str], prob: float, run: Run, seed: int) -> Any:
    fit = fit_record(record, seed, run.for_refits, backend=run.backend, method=run.method)
    table = interval_table(*as_columns(fit._record, fit._draws, names), prob)
    return table.to_numpy(), fit.diagnose().ok


def _flat_alternatives(record: Record) -> dict[str, dict[str, Prior]]:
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


def _diagnosed(
    scaled: pd.DataFrame, shifts: pd.Series, alternatives: Mapping[str, Mapping[str, Prior]]
) -> pd.DataFrame:
    by_prior = pd.DataFrame(
        {label: shifts[label].to_numpy() for label in (FITTED, *alternatives)}, scaled.index
    ).fillna(0.0)
    flat_names = {label: next(iter(priors)) for label, priors in alternatives.items()}
    to_prior, to_data = scaled["prior"] >= _SENSITIVE, scaled["likelihood"] >= _SENSITIVE
    to_flat = by_prior.max(axis=1) >= _SHIFTED
    verdicts = ["prior-data conflict", "the prior drives it", "sensitive to a flat prior"]
    flat_driver = by_prior.idxmax(axis=1).map(flat_names)
    return scaled[["prior", "likelihood"]].assign(
        flat_shift=by_prior.max(axis=1),
        diagnosis=np.select([to_prior & to_data, to_prior, to_flat], verdicts, "ok"),
        driven_by=np.select([to_prior, to_flat], [scaled["driven_by"], flat_driver], ""),
    )
