"""Draws that cover several modes, each in proportion to its mass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from pymc_simplex.backend.density import Density
from pymc_simplex.inference.modes.basins import Basins
from pymc_simplex.inference.modes.bridge import log_mass
from pymc_simplex.inference.modes.search import Mode
from pymc_simplex.inference.nuts import Chains

MODE = "mode"
"""The sampler's statistic that gives each draw's mode. A posterior with one mode lacks it."""

_MIN_BRIDGED = 16  # Draws. Fewer than this tell nothing of a region's shape.
_MAX_ERROR = 10.0  # The cap on a log-mass's standard error, which may be infinite.


@dataclass(frozen=True)
class Strata:
    """``shares`` and their standard ``errors`` have an element for each mode."""

    chains: Chains
    shares: np.ndarray
    errors: np.ndarray

    @classmethod
    def counted(cls, density: Density, modes: Sequence[Mode], chains: Chains) -> "Strata":
        """For chains that move freely between the modes, whose counts then give the shares."""
        from arviz_stats.base import array_stats

        labels = Basins.of(density, modes, [chains.points]).mode_of(chains.points)
        inside = (labels == np.arange(len(modes))[:, None, None]).astype(float)
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(array_stats.mcse(inside, method="mean"))
        labelled = replace(chains, statistics=chains.statistics | {MODE: labels})
        return cls(labelled, inside.mean((1, 2)), errors)

    @classmethod
    def bridged(
        cls,
        density: Density,
        modes: Sequence[Mode],
        runs: Sequence[Chains],
        rng: np.random.Generator,
        domain: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> "Strata":
        """For runs that were started in different modes, whether or not they stayed there.

        The draws in a region follow the posterior within it, whichever run they came from.
        With free clusters, ``domain`` marks the points that have the draws' order of labels.
        """
        points = np.concatenate([run.points for run in runs], axis=1)
        basins = Basins.of(density, modes, [run.points for run in runs])
        labels = basins.mode_of(points)
        log_masses, errors = np.full(len(modes), -np.inf), np.zeros(len(modes))

        def inside(mode: int, proposed: np.ndarray) -> np.ndarray:
            return basins.holds(mode, proposed) & (domain is None or domain(proposed))

        for mode in basins.modes:
            if (labels == mode).sum() >= _MIN_BRIDGED:
                log_masses[mode], errors[mode] = log_mass(
                    density, points[labels == mode], partial(inside, mode), rng
                )
        if not np.isfinite(log_masses).any():
            log_masses[labels.flat[0]] = 0.0
        shares = special.softmax(log_masses)
        slopes = np.diag(shares) - np.outer(shares, shares)
        share_errors = np.sqrt(slopes**2 @ np.minimum(errors, _MAX_ERROR) ** 2)
        return cls(_in_proportion(runs, labels, shares, rng), shares, share_errors)


def _in_proportion(
    runs: Sequence[Chains], labels: np.ndarray, shares: np.ndarray, rng: np.random.Generator
) -> Chains:
    """Chains as long as one run's. Each takes a mode's draws from the same chain of the runs, and
    in order, so that R-hat and the effective draws still show how well they mixed there."""
    n_chains, n_draws = runs[0].points.shape[:2]
    taken = np.empty((n_chains, n_draws), int)
    for chain, places in enumerate(taken):
        spaced = (np.arange(n_draws) + rng.random()) / n_draws
        wanted = rng.permutation(np.searchsorted(np.cumsum(shares), spaced * shares.sum()))
        for mode in np.unique(wanted):
            pool = np.flatnonzero(labels[chain] == mode) + chain * labels.shape[1]
            pool = pool if len(pool) else np.flatnonzero(labels == mode)
            count = (wanted == mode).sum()
            places[wanted == mode] = pool[np.arange(count) * len(pool) // count]

    def picked(arrays: Sequence[np.ndarray]) -> np.ndarray:
        joined = np.concatenate(arrays, axis=1)
        return joined.reshape(-1, *joined.shape[2:])[taken]

    statistics = {
        name: picked([run.statistics[name] for run in runs]) for name in runs[0].statistics
    }
    statistics[MODE] = labels.ravel()[taken]
    used = np.bincount(taken.ravel() % labels.shape[1] // n_draws, minlength=len(runs)) / taken.size
    divergences = round(float(used @ [run.divergences for run in runs]))
    gradients = sum(run.gradients for run in runs)
    return Chains(picked([run.points for run in runs]), statistics, divergences, gradients)
