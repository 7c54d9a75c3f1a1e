"""``fit`` and ``sample``: a table or a PyMC model in, a checked posterior out."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Unpack, get_args

import numpy as np
import pymc as pm

from pymc_simplex._common.arguments import Seed, probability, recorded, whole
from pymc_simplex._common.remedies import argument, joined
from pymc_simplex._help.options import DEFAULTS, FitOptions
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Data
from pymc_simplex.backend.evaluation import Backend
from pymc_simplex.checks import empty_clusters
from pymc_simplex.errors import DataNotice, FitWarning, warn
from pymc_simplex.fitting.cluster_choice import (
    best_passing,
    choice_notices,
    is_automatic,
    try_clusters,
)
from pymc_simplex.fitting.inference_data import constant_groups
from pymc_simplex.fitting.result import Fit
from pymc_simplex.fitting.storage import Contents
from pymc_simplex.inference.laplace import posterior as laplace
from pymc_simplex.inference.nuts import Settings
from pymc_simplex.inference.posterior import sample_posterior
from pymc_simplex.inference.report import AUTOMATIC, Method, Posterior
from pymc_simplex.modelling.family import Family
from pymc_simplex.modelling.priors.choices import Priors, by_name
from pymc_simplex.modelling.recognition import record_of
from pymc_simplex.modelling.record import Record
from pymc_simplex.models.arguments import bind
from pymc_simplex.progress import Stage, progress, reported

USUAL = Settings(DEFAULTS["draws"], AUTOMATIC, DEFAULTS["chains"], DEFAULTS["target_accept"])
STARTS: int = DEFAULTS["starts"]
RETRIES: int = DEFAULTS["retries"]
_DEFAULTS: dict[str, Any] = {
    **{name: getattr(USUAL, name) for name in ("draws", "tune", "chains", "target_accept")},
    **{"starts": STARTS, "retries": RETRIES, "mode": None, "backend": "auto", "method": "auto"},
}
_MAX_STORED = 200_000_000
_LEAST_DRAWS = 100
# NUTS is taken if it should need no more seconds than the first. Up to the second, it takes the
# place of an approximation that fails its checks.
_HASTE = 0.05
_QUICK, _BEARABLE = 30, 600


@public
def fit(
    data: Data,
    model: str | Family,
    *,
    priors: Priors = None,
    draws: int = USUAL.draws,
    tune: int | None = None,
    chains: int = USUAL.chains,
    random_seed: Seed = None,
    cores: int | None = None,
    progressbar: bool = True,
    target_accept: float = USUAL.target_accept,
    starts: int = STARTS,
    retries: int = RETRIES,
    mode: int | None = None,
    backend: Backend = "auto",
    method: Method = "auto",
    **options: Unpack[FitOptions],
) -> Fit:
    """Fit a model: search for modes, sample them with NUTS, and check the result.

    ``pms.explore`` chooses a model for you. For fold changes, take ``"lognormal_multinomial"`` for
    counts and ``"lognormal"`` for proportions. ``help(pms.models)`` lists them all.

    Parameters
    ----------
    random_seed : int or Generator, optional
        The same seed gives the same draws. Without one, ``Fit.random_seed`` holds the one used.
    method : {"auto", "nuts", "laplace"}, default "auto"
        ``"nuts"`` samples. ``"laplace"`` draws from a nested Laplace approximation, which the
        models of lognormal amounts have, and checks that by importance sampling. ``"auto"`` takes
        it only where NUTS would need more than about half a minute. ``Fit.method`` says which.

    Returns
    -------
    Fit
        Start with its ``summary``, ``diagnose`` and ``misfits``, or write them all with ``report``.

    Raises
    ------
    DataError
        Before any work, if the model cannot take the data.

    Warns
    -----
    FitWarning
        If the posterior fails a check.

    Examples
    --------
    >>> oils = pms.datasets.load("olive_oil")
    >>> fit = pms.fit(oils, "fd", parts=["stearic", "linoleic"], rest=True, random_seed=1)
    >>> fit.diagnose().ok
    True
    >>> fit.summary("mu")["mean"].round(2).to_dict()
    {'mu[stearic]': 0.02, 'mu[linoleic]': 0.1, 'mu[rest]': 0.88}
    """
    run = runner(
        draws, tune, chains, random_seed, progressbar, target_accept, starts, retries, mode, backend
    ).by(method)
    with progress(None, "Fitting", progressbar):
        if not is_automatic(options):
            return warned_of(run.on(bind(model, data, priors, options)))
        with_two = bind(model, data, None, {**options, "clusters": 2})
        fitted = run.choosing_clusters(with_two, by_name(priors))
        choice_notices(fitted, options, by_name(priors))
        return warned_of(fitted)


@public
def sample(
    model: pm.Model | None = None,
    *,
    observed: str | None = None,
    draws: int = USUAL.draws,
    tune: int | None = None,
    chains: int = USUAL.chains,
    random_seed: Seed = None,
    cores: int | None = None,
    progressbar: bool = True,
    target_accept: float = USUAL.target_accept,
    starts: int = STARTS,
    retries: int = RETRIES,
    mode: int | None = None,
    backend: Backend = "auto",
) -> Fit:
    """Fit any PyMC model as ``pms.fit`` does: search for modes, sample them, and check the result.

    ``pms.sample(pms.models.efd(table))`` gives the same draws as ``pms.fit(table, "efd")``.

    Parameters
    ----------
    model : pymc.Model, optional
        A model whose free variables are continuous. By default, the one in context.

    Returns
    -------
    Fit
        As from ``pms.fit``.

    Warns
    -----
    FitWarning
        If the posterior fails a check.

    Examples
    --------
    >>> counts = np.array([[9, 3, 8], [12, 1, 7], [7, 6, 7], [10, 2, 8]])
    >>> with pm.Model(coords={"part": ["a", "b", "c"]}):
    ...     share = pm.Dirichlet("share", np.ones(3), dims="part")
    ...     x = pm.Multinomial("x", 20, share, observed=counts)
    ...     fit = pms.sample(random_seed=1)
    >>> fit.summary()["mean"].round(1).to_dict()
    {'share[a]': 0.5, 'share[b]': 0.2, 'share[c]': 0.4}
    """
    if model is not None and not isinstance(model, pm.Model):
        raise TypeError(
            f"pms.sample takes a pm.Model, not {type(model).__name__}. Give the number of draws as "
            "draws=. For a table, use pms.fit."
        )
    run = runner(
        draws, tune, chains, random_seed, progressbar, target_accept, starts, retries, mode, backend
    )
    with progress(None, "Fitting", progressbar):
        return warned_of(run.on(record_of(pm.modelcontext(model), observed)))


def warned_of(fitted: Fit) -> Fit:
    with reported(Stage("Checking the fit")):
        verdict = fitted.diagnose()
    for each in verdict.findings:
        if each.topic == empty_clusters.TOPIC:
            warn(each.message, DataNotice)
    if not verdict.ok:
        problems = (each.message + " " + each.remedy for each in verdict.problems)
        warn(joined("\n", ["Do not trust this fit yet.", *problems]), FitWarning)
    return fitted


@dataclass(frozen=True)
class Runner:
    """The sampler's checked arguments. ``keywords`` are those of ``fit_record``."""

    seed: int
    settings: Settings
    keywords: dict[str, Any]

    def by(self, method: Method) -> "Runner":
        if method not in get_args(Method):
            raise ValueError(f'method must be "auto", "nuts" or "laplace", not {method!r}.')
        return replace(self, keywords=self.keywords | {"method": method})

    def on(self, record: Record) -> Fit:
        return fit_record(record, self.seed, self.settings, **self.keywords)

    def in_haste(self) -> "Runner":
        """For one fit among several, whose retries get a small share of the usual work."""
        return replace(self, keywords=self.keywords | {"budget": _HASTE})

    def choosing_clusters(self, with_two: Record, priors: Mapping[str, Any]) -> Fit:
        rng = np.random.default_rng([self.seed, 1])  # Apart from the fit's own random numbers.
        how = self.keywords["progressbar"], self.keywords["backend"]
        records, estimates = try_clusters(with_two, priors, rng, *how)

        def fit_with(count: int, in_full: bool) -> Fit:
            return (self if in_full else self.in_haste()).on(records[count])

        return best_passing(estimates, fit_with)


def runner(
    draws: int = USUAL.draws,
    tune: int | None = None,
    chains: int = USUAL.chains,
    random_seed: Seed = None,
    progressbar: bool = True,
    target_accept: float = USUAL.target_accept,
    starts: int = STARTS,
    retries: int = RETRIES,
    mode: int | None = None,
    backend: Backend = "auto",
) -> Runner:
    """Check the sampler's arguments at once, before any work on the data."""
    settings = Settings(
        whole("draws", draws, 4),
        AUTOMATIC if tune is None else whole("tune", tune, 10),
        whole("chains", chains, 1, 64),
        probability("target_accept", target_accept),
    )
    keywords = {"starts": whole("starts", starts), "retries": whole("retries", retries, 0)}
    seed = recorded(random_seed)
    only = None if mode is None else whole("mode", mode, 0)
    if backend not in get_args(Backend):
        raise ValueError(f'backend must be "auto" or "pytensor", not {backend!r}.')
    rest = {"mode": only, "progressbar": progressbar, "backend": backend}
    return Runner(seed, settings, keywords | rest)


def fit_record(
    record: Record,
    seed: int,
    settings: Settings = USUAL,
    *,
    starts: int = STARTS,
    retries: int = RETRIES,
    mode: int | None = None,
    progressbar: bool = False,
    backend: Backend = "auto",
    budget: float = 1.0,
    method: Method = "auto",
) -> Fit:
    rng = np.random.default_rng(seed)
    given = asdict(settings) | {"starts": starts, "retries": retries, "mode": mode}
    given |= {"backend": backend, "method": method}
    sampling = {name: given[name] for name, usual in _DEFAULTS.items() if given[name] != usual}
    posterior = _approximate_posterior(record, settings, rng, method, backend, retries)
    if posterior is not None:
        return Fit(
            Contents(record, posterior, seed, added=constant_groups(record), sampling=sampling)
        )
    most = _MAX_STORED // (record.n_free * settings.chains)
    if settings.draws > most:
        raise ValueError(
            f"The model has {record.n_free:,} parameters, so "
            + argument(draws=settings.draws)
            + f" would not fit in memory. Ask for at most {most:,}."
        )
    keywords: dict[str, Any] = {
        "starts": starts,
        "retries": retries,
        "mode": mode,
        "budget": budget,
    }
    record, posterior = sample_posterior(
        record, settings, rng, progressbar=progressbar, backend=backend, **keywords
    )
    return Fit(Contents(record, posterior, seed, added=constant_groups(record), sampling=sampling))


def _approximate_posterior(
    record: Record,
    settings: Settings,
    rng: np.random.Generator,
    method: Method,
    backend: Backend,
    retries: int,
) -> Posterior | None:
    """The Laplace approximation's, or None where NUTS is to be used."""
    obstacle = laplace.obstacle(record)
    if method == "laplace" and obstacle:
        raise ValueError(
            argument(method="laplace")
            + " is not for this model. "
            + obstacle
            + " Leave out method."
        )
    if method == "laplace":
        return laplace.laplace_posterior(record, _affordable(record, settings), rng)
    if method == "nuts" or obstacle or backend != "auto":
        return None
    seconds = laplace.nuts_seconds(record, settings)
    if seconds <= _QUICK:
        return None
    posterior = laplace.laplace_posterior(record, _affordable(record, settings), rng)
    has_failed = any(each.remedy for each in posterior.run.findings)
    return None if has_failed and retries and seconds < _BEARABLE else posterior


def _affordable(record: Record, settings: Settings) -> Settings:
    """An approximation's draws are independent, so fewer will do where all would not fit."""
    names = {*record.variables, *record.derived_dims} - {*record.latent}
    size = sum(math.prod(record.shape_of(record.dims_of(name))) for name in names)
    most = max(_MAX_STORED // 2 // (size * settings.chains), _LEAST_DRAWS)
    if settings.draws > most:
        warn(f"A draw holds {size:,} values, so each chain keeps {most:,} draws.", DataNotice)
    return replace(settings, draws=min(settings.draws, most))
