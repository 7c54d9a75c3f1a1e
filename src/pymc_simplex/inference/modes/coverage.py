"""Which of the modes the chains reached, and how runs in several of them are joined."""

from dataclasses import replace

import numpy as np

from pymc_simplex.inference.convergence import measure
from pymc_simplex.inference.modes.search import MIN_MODE_MASS, visits_needed, was_visited
from pymc_simplex.inference.modes.strata import Strata
from pymc_simplex.inference.nuts import Chains
from pymc_simplex.inference.relabelling import Labels
from pymc_simplex.inference.report import ModeReport, pooled
from pymc_simplex.inference.sampler import Sampler
from pymc_simplex.modelling.hints import Values

MIN_CANDIDATE = 0.005  # Laplace's shares are rough, so a mode is sampled from well below 2%.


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
    return tuple(
        ModeReport(mode.logp, mode.share, mode.hits, bool(seen))
        for mode, seen in zip(modes, visited, strict=True)
    )
