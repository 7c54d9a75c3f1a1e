"""From a record to draws: find the best mode, sample it, and try harder where that falls short."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_simplex.inference import nuts
from pymc_simplex.inference.convergence import LEAST_ESS, MOST_DIVERGENT, Convergence, measure
from pymc_simplex.inference.modes import MATTERS, Mode, find_peaks, was_visited, weigh
from pymc_simplex.inference.nuts import Chains, Settings
from pymc_simplex.inference.objective import log_posterior, values_at
from pymc_simplex.inference.stretch import Stretch
from pymc_simplex.models.record import Record, Values
from pymc_simplex.numerics.program import Program

_MOST_ADAPTATIONS = 4
_PILOT = Settings(draws=100, tune=150, chains=2, target_accept=0.7)
_MOST_THINNING = 32
_ACCEPTANCE_LADDER = (0.9, 0.97, 0.995)
# Gradients times a program's cost, for one retry: about a minute on two cores. It counts work
# and not time, so that a seed gives the same draws on any machine.
_RETRY_BUDGET = 1.2e11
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
    searched = record.for_search()
    program, peaks = find_peaks(searched, log_posterior, rng, starts, progressbar)
    modes, search_program = weigh(program, peaks, rng), program
    if not 0 <= mode < len(modes):
        raise ValueError(f"mode={mode}, but the modes found are numbered 0 to {len(modes) - 1}.")
    others = {} if searched is record else record.starts(rng, 1)[0]
    program = program if searched is record else log_posterior(record)

    def start(seed: int) -> np.ndarray:
        if searched is record:
            return starting_point(program, modes[mode], seed)
        found = values_at(searched, starting_point(search_program, modes[mode], seed))
        jitter = 0.1 * np.random.default_rng(seed).standard_normal(record.n_free)
        return record.unconstrain(others | found) + jitter

    def sample(settings: Settings, shown: bool) -> Chains:
        seed, root = int(rng.integers(2**63)), modes[mode].root
        if record.low_rank or record.latent or root is None:
            return nuts.run(program, start, settings, seed, shown, record.low_rank)
        stretch = Stretch.of(root)
        rounder = log_posterior(record, stretch)
        chains = nuts.run(
            rounder, lambda s: stretch.inverse(start(s)), settings, seed, shown, False
        )
        return replace(chains, points=stretch(chains.points))

    if record.needs_pilot:
        pilot = sample(_PILOT, False)
        record.adapt(pooled(values_at(record, pilot.points)))
        program = log_posterior(record)
    attempts = adaptations = 0
    while True:
        chains = sample(settings, progressbar)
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
    if searched is not record:
        program, points = search_program, _projected(searched, pooled(values))
    reports = _reports(program, modes, mode, points)
    for name, value in record.report(pooled(values)).items():
        values[name] = value.reshape(settings.chains, settings.draws, *value.shape[1:])
    run = Run(settings, attempts, convergence, chains.divergences, reports, mode)
    return Posterior(values, chains.statistics, run)


def _projected(searched: Record, draws: Values) -> np.ndarray:
    count = len(next(iter(draws.values())))
    each = ({name: value[i] for name, value in draws.items()} for i in range(0, count, 4))
    return np.array([searched.unconstrain(values) for values in each])


def _reports(
    program: Program, modes: list[Mode], started_in: int, points: np.ndarray
) -> tuple[ModeReport, ...]:
    alone = started_in == 0 and all(mode.share < MATTERS for mode in modes[1:])
    visited = (
        mode.share >= MATTERS and (alone or was_visited(program, mode, points)) for mode in modes
    )
    return tuple(
        ModeReport(mode.height, mode.share, mode.hits, bool(seen))
        for mode, seen in zip(modes, visited, strict=True)
    )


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
