"""Which of the modes the chains reached, and how runs in several of them are joined."""

from dataclasses import replace

import numpy as np

from pymc_simplex.inference.convergence import measure
from pymc_simplex.inference.modes.search import MIN_MODE_MASS, Mode, visits_needed, was_visited
from pymc_simplex.inference.modes.strata import Strata
from pymc_simplex.inference.nuts import Chains, Settings
from pymc_simplex.inference.relabelling import Labels
from pymc_simplex.inference.report import ModeReport, pooled
from pymc_simplex.inference.sampler import Sampler
from pymc_simplex.modelling.hints import Values

MIN_CANDIDATE = 0.005  # Laplace's shares are rough, so a mode is sampled from well below 2%.
_TRIAL = Settings(draws=150, tune=250, chains=2, target_accept=0.8)
_APART = 1.5  # In some parameter's standard deviations.
_FAR_BELOW = 15.0  # In the mean log-density. Modes differ by far less in their volume.


def moves_freely(sampler: Sampler, chains: Chains, draws: Values, labels: Labels | None) -> bool:
    """Whether these chains agree, and reach every mode that might matter."""
    if not measure(sampler.target.record, draws).mixed:
        return False
    visited = _visited(sampler, chains, pooled(draws), labels, MIN_CANDIDATE)
    return all(
        v for v, m in zip(visited, sampler.search.modes, strict=True) if m.share >= MIN_CANDIDATE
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


def over_modes(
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


def mode_reports(
    sampler: Sampler, started_in: int, chains: Chains, draws: Values, labels: Labels | None
) -> tuple[ModeReport, ...]:
    modes = sampler.search.modes
    visited = [mode.share >= MIN_MODE_MASS for mode in modes]
    if started_in or any(visited[1:]):
        visited = _visited(sampler, chains, draws, labels, MIN_MODE_MASS)
    shares = np.array([mode.share for mode in modes])
    if sampler.target.record.spec and sampler.target.record.spec.effects and labels is None:
        for place, mode in enumerate(modes):
            is_missed = mode.share >= MIN_MODE_MASS and not visited[place]
            if place == started_in:
                visited[place] = True
            elif is_missed and not _stands_with_groups(sampler, mode, chains, draws):
                shares[place] = 0.0
    return tuple(
        ModeReport(mode.logp, float(share), mode.hits, bool(seen))
        for mode, share, seen in zip(modes, shares / shares.sum(), visited, strict=True)
    )


def _stands_with_groups(sampler: Sampler, mode: Mode, chains: Chains, draws: Values) -> bool:
    """The search holds group effects at zero, so it may find a mode that only mimics them. Chains
    from there must stay apart from the others, at a height that could matter."""
    record = sampler.target.record
    trial = replace(sampler, mode=mode, hierarchy=None).run(_TRIAL, False, False)
    values = sampler.target.values_at(trial.points)
    names = [name for name in record.variables if name not in record.latent]
    gaps = [abs(values[x].mean(1) - draws[x].mean(0)) / (draws[x].std(0) + 1e-300) for x in names]
    is_apart = np.max([gap.reshape(_TRIAL.chains, -1).max(1) for gap in gaps], 0) > _APART
    floor = sampler.density(chains.points[:, ::10]).mean() - _FAR_BELOW
    return bool((is_apart & (sampler.density(trial.points).mean(1) > floor)).any())
