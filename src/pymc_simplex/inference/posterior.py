"""From a model to draws: find the modes, sample those that matter, and retry where that fails.

An attempt is three steps, each a function from one frozen state to the next: ``_sampled`` runs the
chains, ``_judged`` joins and measures them, and ``_next_plan`` says what to try next, if anything.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymc_simplex._common.remedies import argument
from pymc_simplex.backend.evaluation import Backend
from pymc_simplex.inference.convergence import MAX_DIVERGENT, MIN_ESS, Convergence, measure
from pymc_simplex.inference.modes import coverage
from pymc_simplex.inference.modes.search import Mode, find_peaks, weigh
from pymc_simplex.inference.nuts import Chains, Settings
from pymc_simplex.inference.rejection import rejected_and_refilled
from pymc_simplex.inference.relabelling import Labels
from pymc_simplex.inference.report import (
    AUTOMATIC,
    WHITENED_TUNE,
    ModeReport,
    Posterior,
    Run,
    pooled,
)
from pymc_simplex.inference.retries import smaller_steps, try_harder
from pymc_simplex.inference.sampler import Sampler, Search, search_modes
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

_TUNE = 500
_PLAIN_TUNE = 1000  # As in pm.sample.
_MAX_ADAPTATIONS = 4
_MAX_BRIDGED_DIM = 150  # Beyond this, a few thousand draws cannot estimate a mode's share.
_MAX_R_HAT_TO_EXTEND = 1.05  # Chains that disagree by more may be stuck, and not only short.
_PILOT = Settings(draws=100, tune=150, chains=2, target_accept=0.7)
_ROUGH = replace(_PILOT, draws=250)
_ROUGH_STARTS = 18
_NO_PILOTS = 100  # For so few draws, learning the centring would take longer than the run.


@dataclass(frozen=True)
class _Task:
    """What stays the same over all attempts. ``other_modes`` are those that may need chains."""

    started_in: int
    other_modes: tuple[Mode, ...]
    retries: int
    budget: float
    progressbar: bool


@dataclass(frozen=True)
class _Plan:
    """How to run the chains of one attempt.

    Attributes
    ----------
    whitened
        Whether to rely on all the curvature at the mode.
    brief
        Whether ``WHITENED_TUNE`` steps of tuning take the place of those in the settings.
    earlier
        The last attempt's runs, one for each mode that had its own.
    extends
        The settings of those runs, if they are only to be made longer.
    """

    sampler: Sampler
    settings: Settings
    whitened: bool = False
    brief: bool = False
    attempt: int = 1
    adaptations: int = 0
    earlier: tuple[Chains, ...] = ()
    extends: Settings | None = None

    @property
    def used(self) -> Settings:
        return replace(self.settings, tune=WHITENED_TUNE) if self.brief else self.settings


@dataclass(frozen=True)
class _Sampled:
    """``chains`` is the first run under settled ``labels``, and has these ``values``."""

    plan: _Plan
    runs: tuple[Chains, ...]
    labels: Labels | None
    chains: Chains
    values: Values


@dataclass(frozen=True)
class _Attempt:
    """``chains`` are all the ``runs`` joined in proportion to their modes' mass."""

    plan: _Plan
    runs: tuple[Chains, ...]
    chains: Chains
    values: Values
    convergence: Convergence
    modes: tuple[ModeReport, ...]

    @property
    def record(self) -> Record:
        return self.plan.sampler.target.record

    @property
    def divergent_share(self) -> float:
        used = self.plan.used
        count = _without_cliff_divergences(self.record, self.chains).divergences
        return count / (used.chains * used.draws * used.thin)

    def shortcomings(self) -> tuple[bool, bool, float]:
        """A key that sorts the better attempt first."""
        return any(each.missed for each in self.modes), not self.passed, self.convergence.r_hat

    @property
    def passed(self) -> bool:
        return self.convergence.mixed and self.divergent_share <= MAX_DIVERGENT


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
    budget: float = 1.0,
) -> tuple[Record, Posterior]:
    """Sample the given ``mode``, or else every mode that matters.

    The record comes back with any approximation of its likelihood adapted to the draws.
    """
    search = search_modes(record, rng, starts, progressbar, backend)
    started_in = mode or 0
    if not 0 <= started_in < len(search.modes):
        raise ValueError(
            argument(mode=mode)
            + f", but the modes found are numbered 0 to {len(search.modes) - 1}."
        )
    other_modes = _other_modes(search) if mode is None else ()
    task = _Task(started_in, other_modes, retries, budget, progressbar)
    sampler = Sampler.in_mode(search, search.modes[started_in], rng)
    attempt = _with_retries(task, _first_plan(task, sampler, settings))
    if retries and not attempt.passed and _plain_may_help(attempt):
        plain = _with_retries(task, _plain_plan(attempt, settings))
        attempt = min(attempt, plain, key=_Attempt.shortcomings)
    return attempt.record, _posterior(task, attempt, backend)


def _other_modes(search: Search) -> tuple[Mode, ...]:
    if search.target.fixed or search.density.dim > _MAX_BRIDGED_DIM:
        return ()
    return tuple(each for each in search.modes[1:] if each.share >= coverage.MIN_CANDIDATE)


def _first_plan(task: _Task, sampler: Sampler, settings: Settings) -> _Plan:
    record, near_normal = sampler.target.record, sampler.is_near_normal
    if record.approximation is not None and record.approximation.needs_pilot:
        pilot = sampler.run(_PILOT, False, near_normal)
        sampler = sampler.adapted(pooled(sampler.target.values_at(pilot.points)))
    if not task.other_modes and settings.chains * settings.draws > _NO_PILOTS:
        sampler = sampler.with_groups_centred()
    whitened = near_normal and not task.other_modes
    if settings.tune != AUTOMATIC:
        return _Plan(sampler, settings, whitened)
    is_learnt = sampler.hierarchy is not None and not record.hints.multimodal
    brief = whitened or is_learnt or record.hints.is_whitened
    return _Plan(sampler, replace(settings, tune=_TUNE), whitened, brief)


def _plain_may_help(failed: _Attempt) -> bool:
    """A user's model may defeat our ways of taking out correlations, which ours need."""
    used = failed.plan.used
    can_pass = used.draws * used.chains >= 2 * MIN_ESS
    return failed.record.has_own_density and failed.record.approximation is None and can_pass


def _plain_plan(failed: _Attempt, settings: Settings) -> _Plan:
    """What ``pm.sample`` would do, from our starting points."""
    tune = _PLAIN_TUNE if settings.tune == AUTOMATIC else settings.tune
    return _Plan(replace(failed.plan.sampler, is_plain=True), replace(settings, tune=tune))


def _with_retries(task: _Task, plan: _Plan) -> _Attempt:
    attempt = _judged(task, _sampled(task, plan))
    while (harder := _next_plan(task, attempt)) is not None:
        attempt = _judged(task, _sampled(task, harder))
    return attempt


def _sampled(task: _Task, plan: _Plan) -> _Sampled:
    """Chains for whose draws any approximation of the likelihood holds."""
    sampler, runs = plan.sampler, _runs(task, plan)
    labels, chains = sampler.relabelled(runs[0])
    values = sampler.target.values_at(chains.points)
    adapted = sampler.adapted(pooled(values)) if plan.adaptations < _MAX_ADAPTATIONS else sampler
    if adapted is sampler:
        return _Sampled(plan, runs, labels, chains, values)
    settings = plan.settings
    if task.retries:  # The chains run again in any case.
        counted = _without_cliff_divergences(sampler.target.record, chains)
        settings = smaller_steps(settings, counted, adapted.density.cost)
    again = replace(plan, sampler=adapted, settings=settings, earlier=runs, extends=None)
    return _sampled(task, replace(again, adaptations=plan.adaptations + 1))


def _runs(task: _Task, plan: _Plan) -> tuple[Chains, ...]:
    """A run in the first mode, and in each other one that had its own before."""
    other_modes = task.other_modes[: len(plan.earlier[1:])]
    samplers = [plan.sampler, *(replace(plan.sampler, mode=each) for each in other_modes)]
    if plan.extends is None:
        return tuple(each.run(plan.used, task.progressbar, plan.whitened) for each in samplers)
    return tuple(
        each.extended(run, plan.extends, plan.used, task.progressbar)
        for each, run in zip(samplers, plan.earlier, strict=True)
    )


def _judged(task: _Task, sampled: _Sampled) -> _Attempt:
    sampler, labels = sampled.plan.sampler, sampled.labels
    target = sampler.target
    runs, chains, modes = _over_all_modes(task, sampled)
    if labels:
        chains = replace(chains, points=labels.by_weight(chains.points))
    values = sampled.values if chains is sampled.chains else target.values_at(chains.points)
    if (excess := _log_excess(target.record, pooled(values))) is not None:
        chains = rejected_and_refilled(chains, excess, sampler.rng)
        values = target.values_at(chains.points)
    return _Attempt(sampled.plan, runs, chains, values, measure(target.record, values), modes)


def _log_excess(record: Record, draws: Values) -> np.ndarray | None:
    """For each draw, by how much the approximate log-likelihood is known to be too high."""
    if record.approximation is None:
        return None
    return record.approximation.log_excess(record.for_approximation(draws))


def reported_quantities(record: Record, draws: Values) -> Values:
    """What a family adds to its posterior, from the distribution's parameters."""
    quantities = record.reporting.quantities
    parameters = record.graph.parameter_draws(draws) if quantities else []
    return {name: function(*parameters) for name, function in quantities}


def _over_all_modes(
    task: _Task, sampled: _Sampled
) -> tuple[tuple[Chains, ...], Chains, tuple[ModeReport, ...]]:
    """The runs, with more where the first misses other modes; their join; and the modes."""
    plan, runs, labels, chains = sampled.plan, sampled.runs, sampled.labels, sampled.chains
    if not task.other_modes:
        draws = pooled(sampled.values)
        return (
            runs,
            chains,
            coverage.mode_reports(plan.sampler, task.started_in, chains, draws, labels),
        )
    if len(runs) == 1 and not coverage.moves_freely(plan.sampler, chains, sampled.values, labels):
        others = (replace(plan.sampler, mode=each) for each in task.other_modes)
        runs += tuple(each.run(plan.used, task.progressbar, False) for each in others)
    return runs, *coverage.over_modes(plan.sampler, chains, list(runs[1:]), labels)


def _next_plan(task: _Task, attempt: _Attempt) -> _Plan | None:
    plan = attempt.plan
    harder = try_harder(
        plan.settings,
        _without_cliff_divergences(attempt.record, attempt.chains),
        attempt.convergence,
        plan.sampler.density.cost,
        missed=sum(each.share for each in attempt.modes if each.missed),
        share_error=max(each.share_error or 0.0 for each in attempt.modes),
        budget=task.budget,
    )
    if plan.attempt > task.retries or harder == plan.settings:
        return None
    same_steps = harder.target_accept == plan.settings.target_accept
    only_short = same_steps and attempt.convergence.r_hat <= _MAX_R_HAT_TO_EXTEND
    return _Plan(
        plan.sampler,
        harder,
        attempt=plan.attempt + 1,
        adaptations=plan.adaptations,
        earlier=attempt.runs,
        extends=plan.used if only_short else None,
    )


def _posterior(task: _Task, attempt: _Attempt, backend: Backend) -> Posterior:
    plan, values = attempt.plan, dict(attempt.values)
    for name, value in reported_quantities(attempt.record, pooled(values)).items():
        values[name] = value.reshape(plan.settings.chains, plan.settings.draws, *value.shape[1:])
    run = Run(
        plan.used,
        plan.attempt,
        attempt.convergence,
        attempt.chains.divergences,
        attempt.modes,
        task.started_in,
        backend,
        compiled_for=tuple(sorted(plan.sampler.target.fallbacks)),
    )
    return Posterior(values, attempt.chains.statistics, run)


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
    return replace(chains, divergences=0) if record.hints.cliffs else chains
