"""From a model to draws: find the best mode, sample it, and try harder where that falls short."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_simplex.backend.evaluation import Backend
from pymc_simplex.inference.convergence import Convergence, measure
from pymc_simplex.inference.modes import MIN_MODE_MASS, was_visited
from pymc_simplex.inference.nuts import Chains, Settings
from pymc_simplex.inference.rejection import rejected_and_refilled
from pymc_simplex.inference.retries import smaller_steps, try_harder
from pymc_simplex.inference.sampler import Sampler, search_modes
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

AUTOMATIC = 0
"""As ``Settings.tune``: as many steps as the posterior needs."""

_TUNE = 500
_WHITENED_TUNE = 200  # Little but the step size is left to learn. Fewer cost effective draws.
_MAX_ADAPTATIONS = 4
_PILOT = Settings(draws=100, tune=150, chains=2, target_accept=0.7)


@dataclass(frozen=True)
class ModeReport:
    logp: float
    share: float
    hits: int
    visited: bool

    @property
    def missed(self) -> bool:
        return self.share >= MIN_MODE_MASS and not self.visited


@dataclass(frozen=True)
class Run:
    """What the sampler did: all that a verdict needs, as plain values that a saved fit keeps."""

    settings: Settings
    attempts: int
    convergence: Convergence
    divergences: int
    modes: tuple[ModeReport, ...]
    started_in: int
    backend: Backend = "auto"
    compiled_for: tuple[str, ...] = ()  # The operations that made PyTensor compile the model.

    @property
    def for_refits(self) -> Settings:
        """Other rows or priors may give a posterior that needs the longer tuning."""
        brief = self.settings.tune == _WHITENED_TUNE
        return replace(self.settings, tune=AUTOMATIC) if brief else self.settings


@dataclass(frozen=True)
class Posterior:
    values: Values  # Each (chains, draws, ...).
    statistics: dict[str, np.ndarray]
    run: Run


def pooled(values: Values) -> Values:
    """The chains joined into one axis of draws."""
    return {name: value.reshape(-1, *value.shape[2:]) for name, value in values.items()}


def sample_posterior(
    record: Record,
    settings: Settings,
    rng: np.random.Generator,
    *,
    starts: int,
    retries: int,
    mode: int = 0,
    progressbar: bool = False,
    backend: Backend = "auto",
) -> tuple[Record, Posterior]:
    """The record comes back with any approximation of its likelihood adapted to the draws."""
    search = search_modes(record, rng, starts, progressbar, backend)
    if not 0 <= mode < len(search.modes):
        raise ValueError(
            f"mode={mode}, but the modes found are numbered 0 to {len(search.modes) - 1}."
        )
    sampler = Sampler.in_mode(search, search.modes[mode], rng)
    near_normal = sampler.is_near_normal
    if record.approximation is not None and record.approximation.needs_pilot:
        pilot = sampler.run(_PILOT, False, near_normal)
        sampler = sampler.adapted(pooled(sampler.target.values_at(pilot.points)))
    attempts = adaptations = 0
    automatic = settings.tune == AUTOMATIC
    settings = replace(settings, tune=_TUNE) if automatic else settings
    while True:
        whitened = attempts == 0 and near_normal
        used = replace(settings, tune=_WHITENED_TUNE) if automatic and whitened else settings
        chains = sampler.run(used, progressbar, whitened)
        values = sampler.target.values_at(chains.points)
        adapted = sampler.adapted(pooled(values)) if adaptations < _MAX_ADAPTATIONS else sampler
        if adapted is not sampler:
            sampler, adaptations = adapted, adaptations + 1
            if retries:  # The chains run again in any case.
                settings = smaller_steps(settings, chains, sampler.density.cost)
            continue
        record = sampler.target.record
        if (excess := record.log_excess(pooled(values))) is not None:
            chains = rejected_and_refilled(chains, excess, rng)
            values = sampler.target.values_at(chains.points)
        attempts += 1
        convergence = measure(record, values)
        reports = _reports(sampler, mode, chains, pooled(values))
        missed = sum(each.share for each in reports if each.missed)
        harder = try_harder(settings, chains, convergence, sampler.density.cost, missed)
        if attempts > retries or harder == settings:
            break
        settings = harder
    for name, value in record.report(pooled(values)).items():
        values[name] = value.reshape(settings.chains, settings.draws, *value.shape[1:])
    compiled_for = tuple(sorted(sampler.target.fallbacks))
    run = Run(used, attempts, convergence, chains.divergences, reports, mode, backend, compiled_for)
    return record, Posterior(values, chains.statistics, run)


def _reports(
    sampler: Sampler, started_in: int, chains: Chains, draws: Values
) -> tuple[ModeReport, ...]:
    modes = sampler.search.modes
    visited = [mode.share >= MIN_MODE_MASS for mode in modes]
    if started_in or any(visited[1:]):
        density, points = sampler.as_searched(chains, draws)
        visited = [m.share >= MIN_MODE_MASS and was_visited(density, m, points) for m in modes]
    return tuple(
        ModeReport(mode.logp, mode.share, mode.hits, bool(seen))
        for mode, seen in zip(modes, visited, strict=True)
    )
