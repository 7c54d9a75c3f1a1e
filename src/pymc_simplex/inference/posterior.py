"""From a model to draws: find the modes, sample those that matter, and retry where that fails."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_simplex.backend.evaluation import Backend
from pymc_simplex.inference.convergence import Convergence, measure
from pymc_simplex.inference.modes import (
    MIN_MODE_MASS,
    find_peaks,
    visits_needed,
    was_visited,
    weigh,
)
from pymc_simplex.inference.nuts import Chains, Settings
from pymc_simplex.inference.rejection import rejected_and_refilled
from pymc_simplex.inference.relabelling import Labels
from pymc_simplex.inference.retries import smaller_steps, try_harder
from pymc_simplex.inference.sampler import Sampler, Search, search_modes
from pymc_simplex.inference.strata import Strata
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

AUTOMATIC = 0
"""As ``Settings.tune``: as many steps as the posterior needs."""

_TUNE = 500
_WHITENED_TUNE = 200  # Whitening leaves little to tune. Fewer steps give fewer effective draws.
_MAX_ADAPTATIONS = 4
_MIN_CANDIDATE = 0.005  # Laplace's shares are rough, so a mode is sampled from well below 2%.
_MAX_BRIDGED_DIM = 150  # Beyond this, a few thousand draws cannot estimate a mode's share.
_MAX_R_HAT_TO_EXTEND = 1.05  # Chains that disagree by more may be stuck, and not only short.
_PILOT = Settings(draws=100, tune=150, chains=2, target_accept=0.7)
_ROUGH, _ROUGH_STARTS = replace(_PILOT, draws=250), 18


@dataclass(frozen=True)
class ModeReport:
    logp: float
    share: float
    hits: int
    visited: bool
    share_error: float | None = None  # Only a share that was worked from draws has one.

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
    mode: int | None = None,
    progressbar: bool = False,
    backend: Backend = "auto",
    patience: float = 1.0,
) -> tuple[Record, Posterior]:
    """Sample the given ``mode``, or else every mode that matters.

    The record comes back with any approximation of its likelihood adapted to the draws.
    """
    search = search_modes(record, rng, starts, progressbar, backend)
    first = mode or 0
    if not 0 <= first < len(search.modes):
        raise ValueError(
            f"mode={mode}, but the modes found are numbered 0 to {len(search.modes) - 1}."
        )
    sampler = Sampler.in_mode(search, search.modes[first], rng)
    can_weigh = not search.target.held and search.density.dim <= _MAX_BRIDGED_DIM
    rivals = [each for each in search.modes[1:] if each.share >= _MIN_CANDIDATE]
    rivals = rivals if mode is None and can_weigh else []
    near_normal = sampler.is_near_normal
    if record.approximation is not None and record.approximation.needs_pilot:
        pilot = sampler.run(_PILOT, False, near_normal)
        sampler = sampler.adapted(pooled(sampler.target.values_at(pilot.points)))
    attempts = adaptations = 0
    automatic = settings.tune == AUTOMATIC
    settings = replace(settings, tune=_TUNE) if automatic else settings
    runs: list[Chains] = []
    short: Settings | None = None  # The settings of the runs, if they are only to be made longer.
    while True:
        whitened = attempts == 0 and near_normal and not rivals
        is_brief = automatic and (whitened or (attempts == 0 and record.is_whitened))
        used = replace(settings, tune=_WHITENED_TUNE) if is_brief else settings
        if short is None:
            samplers = [sampler, *(replace(sampler, mode=each) for each in rivals[: len(runs[1:])])]
            runs = [each.run(used, progressbar, whitened) for each in samplers]
        else:
            pairs = zip([sampler.mode, *rivals], runs, strict=False)
            runs = [
                replace(sampler, mode=m).extended(run, short, used, progressbar) for m, run in pairs
            ]
        (labels, chains), short = sampler.relabelled(runs[0]), None
        values = sampler.target.values_at(chains.points)
        adapted = sampler.adapted(pooled(values)) if adaptations < _MAX_ADAPTATIONS else sampler
        if adapted is not sampler:
            sampler, adaptations = adapted, adaptations + 1
            if retries:  # The chains run again in any case.
                settings = smaller_steps(
                    settings, _without_cliff_divergences(record, chains), sampler.density.cost
                )
            continue
        attempts, record, first_run = attempts + 1, sampler.target.record, chains
        if not rivals:
            reports = _reports(sampler, first, chains, pooled(values), labels)
        else:
            if len(runs) == 1 and not _moves_freely(sampler, chains, values, labels):
                runs += [replace(sampler, mode=m).run(used, progressbar, False) for m in rivals]
            chains, reports = _over_modes(sampler, chains, runs[1:], labels)
        if labels:
            chains = replace(chains, points=labels.by_weight(chains.points))
        if chains is not first_run:
            values = sampler.target.values_at(chains.points)
        if (excess := record.log_excess(pooled(values))) is not None:
            chains = rejected_and_refilled(chains, excess, rng)
            values = sampler.target.values_at(chains.points)
        convergence = measure(record, values)
        missed = sum(each.share for each in reports if each.missed)
        share_error = max(each.share_error or 0.0 for each in reports)
        harder = try_harder(
            settings,
            _without_cliff_divergences(record, chains),
            convergence,
            sampler.density.cost,
            missed,
            share_error,
            patience,
        )
        if attempts > retries or harder == settings:
            break
        if harder.target_accept == used.target_accept and convergence.r_hat <= _MAX_R_HAT_TO_EXTEND:
            short = used
        settings = harder
    for name, value in record.report(pooled(values)).items():
        values[name] = value.reshape(settings.chains, settings.draws, *value.shape[1:])
    compiled_for = tuple(sorted(sampler.target.fallbacks))
    run = Run(
        used, attempts, convergence, chains.divergences, reports, first, backend, compiled_for
    )
    return record, Posterior(values, chains.statistics, run)


def rough_draws(
    record: Record, rng: np.random.Generator, backend: Backend
) -> tuple[Record, Values, Values]:
    """The record, one short and unchecked run in the highest mode, and that mode."""
    target, density, peaks = find_peaks(
        record, Target.log_posterior, rng, _ROUGH_STARTS, backend=backend
    )
    search = Search(target, density, weigh(density, peaks[:1], rng))
    sampler = Sampler.in_mode(search, search.modes[0], rng)
    chains = sampler.run(_ROUGH, False, False)
    if _without_cliff_divergences(record, chains).divergences > _ROUGH.draws // 10:
        chains = sampler.run(replace(_ROUGH, target_accept=0.95), False, False)
    return target.record, sampler.target.values_at(chains.points), target.values_at(peaks[0].point)


def _without_cliff_divergences(record: Record, chains: Chains) -> Chains:
    """The chains as a retry sees them. Divergences at a cliff do not count: they are only rejected
    steps, and no smaller step would prevent them."""
    return replace(chains, divergences=0) if record.has_cliffs else chains


def _moves_freely(sampler: Sampler, chains: Chains, draws: Values, labels: Labels | None) -> bool:
    """Whether these chains agree, and reach every mode that might matter."""
    if not measure(sampler.target.record, draws).mixed:
        return False
    visited = _visited(sampler, chains, pooled(draws), labels, _MIN_CANDIDATE)
    return all(
        v for v, m in zip(visited, sampler.search.modes, strict=True) if m.share >= _MIN_CANDIDATE
    )


def _visited(
    sampler: Sampler, chains: Chains, draws: Values, labels: Labels | None, least: float
) -> list[bool]:
    """Which modes of at least this share the chains reached."""
    modes = sampler.search.modes
    if labels is None:
        density, points = sampler.as_searched(chains, draws)
        return [mode.share >= least and was_visited(density, mode, points) for mode in modes]
    # Moving a row or two to another cluster makes another local maximum, so maximising from a draw
    # could end at any of hundreds. Draws are matched to modes by their memberships instead.
    places = [sampler.search.target.values_at(mode.point) for mode in modes]
    hits = np.bincount(labels.nearest(places, chains.points[:, ::2]), minlength=len(modes))
    return [
        int(n) >= visits_needed(mode, int(hits.sum())) for mode, n in zip(modes, hits, strict=True)
    ]


def _over_modes(
    sampler: Sampler, first: Chains, others: list[Chains], labels: Labels | None
) -> tuple[Chains, tuple[ModeReport, ...]]:
    density, modes = sampler.density, sampler.search.modes
    if labels:
        others = [replace(run, points=labels.aligned(run.points)) for run in others]
    if others:
        domain = labels.are_aligned if labels else None
        strata = Strata.bridged(density, modes, [first, *others], sampler.rng, domain)
    else:
        strata = Strata.counted(density, modes, first)
    reports = tuple(
        ModeReport(mode.logp, float(share), mode.hits, bool(share > 0), float(error))
        for mode, share, error in zip(modes, strata.shares, strata.errors, strict=True)
    )
    return strata.chains, reports


def _reports(
    sampler: Sampler, started_in: int, chains: Chains, draws: Values, labels: Labels | None
) -> tuple[ModeReport, ...]:
    modes = sampler.search.modes
    visited = [mode.share >= MIN_MODE_MASS for mode in modes]
    if started_in or any(visited[1:]):
        visited = _visited(sampler, chains, draws, labels, MIN_MODE_MASS)
    return tuple(
        ModeReport(mode.logp, mode.share, mode.hits, bool(seen))
        for mode, seen in zip(modes, visited, strict=True)
    )
