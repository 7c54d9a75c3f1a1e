"""From a record to draws: find the best mode, sample it, and try harder where that falls short."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pymc_simplex.inference import nuts
from pymc_simplex.inference.convergence import LEAST_ESS, MOST_DIVERGENT, Convergence, measure
from pymc_simplex.inference.modes import MATTERS, Mode, find_peaks, was_visited, weigh
from pymc_simplex.inference.nuts import Chains, Settings
from pymc_simplex.inference.objective import log_posterior, values_at
from pymc_simplex.models.record import Record, Values
from pymc_simplex.numerics.program import Program

_MOST_ADAPTATIONS = 4
_PILOT = Settings(draws=100, tune=150, chains=2, target_accept=0.7)
_MOST_THINNING = 32
_ACCEPTANCE_LADDER = (0.9, 0.97, 0.995)
# Gradients times a program's cost, for one retry: half a minute on two cores. It counts work
# and not time, so that a seed gives the same draws on any machine.
_RETRY_BUDGET = 6e10
_CHEAP = 2e9  # Below this, even one divergence is worth another try.


@dataclass(frozen=True)
class ModeReport:
    height: float
    share: float
    hits: int
    visited: bool


@dataclass(frozen=True)
class Run:
    """What the sampler did: all that a verdict needs, as plain values that a saved fit keeps."""

    settings: Settings
    attempts: int
    convergence: Convergence
    divergences: int
    modes: tuple[ModeReport, ...]
    started_in: int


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
    program, peaks = find_peaks(record, log_posterior, rng, starts, progressbar)
    modes = weigh(program, peaks, rng)
    if not 0 <= mode < len(modes):
        raise ValueError(f"mode={mode}, but the modes found are numbered 0 to {len(modes) - 1}.")
    if record.needs_pilot:
        start = partial(starting_point, program, modes[mode])
        pilot = nuts.run(program, start, _PILOT, int(rng.integers(2**63)), False, record.low_rank)
        record.adapt(pooled(values_at(record, pilot.points)))
        program = log_posterior(record)
    attempts = adaptations = 0
    while True:
        initial_point = partial(starting_point, program, modes[mode])
        seed = int(rng.integers(2**63))
        chains = nuts.run(program, initial_point, settings, seed, progressbar, record.low_rank)
        values = values_at(record, chains.points)
        if adaptations < _MOST_ADAPTATIONS and record.adapt(pooled(values)):
            program, adaptations = log_posterior(record), adaptations + 1
            continue
        attempts += 1
        convergence = measure(record, values)
        harder = _harder(settings, chains, convergence, program.cost)
        if attempts > retries or harder == settings:
            break
        settings = harder
    points = chains.points.reshape(-1, program.dim)
    reports = [
        ModeReport(
            each.height,
            each.share,
            each.hits,
            len(modes) == 1 or (each.share >= MATTERS and was_visited(program, each, points)),
        )
        for each in modes
    ]
    for name, value in record.report(pooled(values)).items():
        values[name] = value.reshape(settings.chains, settings.draws, *value.shape[1:])
    run = Run(settings, attempts, convergence, chains.divergences, tuple(reports), mode)
    return Posterior(values, chains.statistics, run)


def starting_point(program: Program, mode: Mode, seed: int) -> np.ndarray:
    """A draw from the Laplace approximation, pulled in until it is typical of the mode."""
    normals = np.random.default_rng(seed).standard_normal(program.dim)
    step = 0.1 * normals if mode.root is None else mode.root @ normals
    for _ in range(20):
        if program.value_and_gradient(mode.point + step)[0] > mode.height - program.dim - 2:
            break
        step /= 2
    return mode.point + step


def _harder(settings: Settings, chains: Chains, convergence: Convergence, cost: float) -> Settings:
    """Smaller steps against divergences, and longer, thinned chains against slow mixing."""
    harder, work = settings, chains.gradients * cost
    transitions = settings.chains * settings.draws * settings.thin
    tolerated = 0 if work < _CHEAP and settings.thin == 1 else MOST_DIVERGENT * transitions
    if chains.divergences > tolerated:
        higher = [rate for rate in _ACCEPTANCE_LADDER if rate > settings.target_accept]
        # Many divergences will not yield to a slightly smaller step.
        higher = higher[1:] if chains.divergences > 20 and len(higher) > 1 else higher
        if higher and 2 * work < _RETRY_BUDGET:
            harder, work = replace(harder, target_accept=higher[0]), 2 * work
    if not convergence.mixed and settings.draws * settings.chains >= 2 * LEAST_ESS:
        shortfall = 2 * LEAST_ESS / max(min(convergence.ess_bulk, convergence.ess_tail), 1)
        # Smaller steps mend much of the mixing by themselves.
        most = 6 if harder == settings else 3
        factor = min(max(2, round(shortfall)), most, _MOST_THINNING // settings.thin)
        factor = min(factor, int(_RETRY_BUDGET // work))
        if factor > 1:
            tune = max(settings.tune, min(2 * settings.tune, 2000))
            harder = replace(harder, thin=settings.thin * factor, tune=tune)
    return harder
