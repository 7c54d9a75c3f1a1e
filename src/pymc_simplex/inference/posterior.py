"""From a record to draws: find the best mode, sample it, and try harder where that falls short."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_simplex.inference.convergence import Convergence, measure
from pymc_simplex.inference.modes import MATTERS, Mode, was_visited
from pymc_simplex.inference.nuts import Settings
from pymc_simplex.inference.objective import values_at
from pymc_simplex.inference.retries import smaller_steps, try_harder
from pymc_simplex.inference.sampler import Sampler, search_modes
from pymc_simplex.inference.strays import without_strays
from pymc_simplex.models.record import Record, Values
from pymc_simplex.numerics.program import Program

AUTOMATIC = 0
"""As ``Settings.tune``: as many steps as the posterior needs."""

_TUNE = 500
_FRAMED_TUNE = 200  # Little but the step size is left to learn. Fewer cost effective draws.
_MOST_ADAPTATIONS = 4
_PILOT = Settings(draws=100, tune=150, chains=2, target_accept=0.7)


@dataclass(frozen=True)
class ModeReport:
    height: float
    share: float
    hits: int
    visited: bool

    @property
    def missed(self) -> bool:
        return self.share >= MATTERS and not self.visited


@dataclass(frozen=True)
class Run:
    """What the sampler did: all that a verdict needs, as plain values that a saved fit keeps."""

    settings: Settings
    attempts: int
    convergence: Convergence
    divergences: int
    modes: tuple[ModeReport, ...]
    started_in: int

    @property
    def for_refits(self) -> Settings:
        """Other rows or priors may give a posterior that needs the longer tuning."""
        brief = self.settings.tune == _FRAMED_TUNE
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
) -> Posterior:
    search = search_modes(record, rng, starts, progressbar)
    if not 0 <= mode < len(search.modes):
        raise ValueError(
            f"mode={mode}, but the modes found are numbered 0 to {len(search.modes) - 1}."
        )
    sampler = Sampler(record, search, search.modes[mode], rng)
    if record.needs_pilot:
        sampler.adapt(
            pooled(values_at(record, sampler.run(_PILOT, False, sampler.fits_frame).points))
        )
    attempts = adaptations = 0
    automatic = settings.tune == AUTOMATIC
    settings = replace(settings, tune=_TUNE) if automatic else settings
    while True:
        framed = attempts == 0 and sampler.fits_frame
        used = replace(settings, tune=_FRAMED_TUNE) if automatic and framed else settings
        chains = sampler.run(used, progressbar, framed)
        values = values_at(record, chains.points)
        if adaptations < _MOST_ADAPTATIONS and sampler.adapt(pooled(values)):
            adaptations += 1
            if retries:  # The chains run again in any case.
                settings = smaller_steps(settings, chains, sampler.program.cost)
            continue
        if (overrating := record.log_overrating(pooled(values))) is not None:
            chains = without_strays(chains, overrating, rng)
            values = values_at(record, chains.points)
        attempts += 1
        convergence = measure(record, values)
        reports = _reports(search.modes, mode, *sampler.as_searched(chains, pooled(values)))
        missed = sum(each.share for each in reports if each.missed)
        harder = try_harder(settings, chains, convergence, sampler.program.cost, missed)
        if attempts > retries or harder == settings:
            break
        settings = harder
    for name, value in record.report(pooled(values)).items():
        values[name] = value.reshape(settings.chains, settings.draws, *value.shape[1:])
    run = Run(used, attempts, convergence, chains.divergences, reports, mode)
    return Posterior(values, chains.statistics, run)


def _reports(
    modes: list[Mode], started_in: int, program: Program, points: np.ndarray
) -> tuple[ModeReport, ...]:
    alone = started_in == 0 and all(mode.share < MATTERS for mode in modes[1:])
    visited = (
        mode.share >= MATTERS and (alone or was_visited(program, mode, points)) for mode in modes
    )
    return tuple(
        ModeReport(mode.height, mode.share, mode.hits, bool(seen))
        for mode, seen in zip(modes, visited, strict=True)
    )
