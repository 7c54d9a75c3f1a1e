"""Find the modes of a likelihood or a posterior, and estimate each one's share of the mass.

A ``Peak`` is a local maximum. ``weigh`` makes it a ``Mode``, with a Laplace approximation and a
share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import numpy as np
from scipy import special

from pymc_simplex._common.wording import listing, quoted
from pymc_simplex.backend.density import Density
from pymc_simplex.backend.evaluation import Backend
from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.errors import DataError
from pymc_simplex.inference.lbfgs import lbfgs
from pymc_simplex.inference.modes.starts import stacked, starting_points
from pymc_simplex.inference.relabelling import Labels
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.clusters import partitions, search
from pymc_simplex.modelling.clusters.labels import sampled_memberships
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import without_rows
from pymc_simplex.progress import progress

MIN_MODE_MASS = 0.02
"""The share of the posterior from which a mode must not be overlooked."""

MAX_SHARE_ERROR = 0.05
"""The largest standard error of a mode's share with which a fit passes."""

MAX_KEPT = 8
"""How many modes a search keeps."""

_SEARCH_ROWS = 3000  # Larger tables are searched on a sample, and the best modes then polished.
_ROUNDS = 4  # Of further starts, each of which is made from the best modes so far.
# With free clusters, rounds go on until the best mode has this many hits for each first start.
_HITS_A_START = 2
_LEAST_CLUSTER_ROUNDS = 8
_MOST_CLUSTER_ROUNDS = 64
_MOST_REORDERED = 2 * MAX_KEPT
_MAX_ADAPTATIONS = 8
_ROUGH_ADAPTATIONS = 1
_WIDEST = 3.0  # The largest standard deviation that a flat direction is given.
_MAX_WEIGHED_DIM = 2500


@dataclass(frozen=True)
class Peak:
    logp: float
    point: np.ndarray
    hits: int = 1


@dataclass(frozen=True)
class Mode(Peak):
    root: np.ndarray | None = None  # Maps standard normals to the Laplace approximation.
    share: float = 1.0


def find_peaks(
    record: Record,
    objective: Callable[[Target], Density],
    rng: np.random.Generator,
    n_starts: int,
    progressbar: bool = False,
    near: Values | None = None,
    backend: Backend = "auto",
    roughly: bool = False,
    admits: Callable[[Values], bool] | None = None,
) -> tuple[Target, Density, list[Peak]]:
    """The objective, and its highest distinct maxima, best first. ``near`` is one more start.

    ``roughly`` adapts an approximation of the likelihood only once. ``admits`` says whether a
    maximum counts. If none does, they are all kept. Where some may be spurious, the search for
    clusters is brief and seeks no small ones, which only ``near`` can bring.
    """
    sample = record
    n_rows = record.table.n_rows
    can_subsample = not (record.has_latent_variables or record.is_custom)
    if record.hints.multimodal and can_subsample and n_rows > _SEARCH_ROWS:
        sample = without_rows(record, rng.permutation(n_rows)[_SEARCH_ROWS:])
    target, starts = starting_points(sample, rng, n_starts, backend, True, near)
    density = objective(target)
    labels = Labels.of(target, density, starts[0])
    moves = partitions.BROAD_MOVES if admits else partitions.EVERY_MOVE
    n_rounds = _most_rounds(record, admits is not None)
    size = -(-len(starts) // _ROUNDS)
    with progress(len(starts) + n_rounds * size, "Searching for modes", progressbar) as bar:

        def maximise(start: np.ndarray) -> Peak:
            bar.update()
            return Peak(*lbfgs(density, start, 1e-4 if record.hints.multimodal else 1e-7))

        def with_ends(peaks: list[Peak], points: np.ndarray) -> list[Peak]:
            ends = in_threads(maximise, points)
            _require_finite(target, [*peaks, *ends])
            ends = _moved(ends, labels.canonical) if labels else ends
            return _admitted(target, _distinct(density, peaks + ends), admits)

        peaks = with_ends([], starts)
        if record.has_free_clusters:
            memberships_of = sampled_memberships(target.record)
            for done in range(n_rounds):
                if done >= _LEAST_CLUSTER_ROUNDS and peaks[0].hits >= _HITS_A_START * len(starts):
                    break
                parents = target.values_at(_parents_among(rng, peaks, size))
                memberships = np.nan_to_num(memberships_of(parents).astype(np.float32))
                restarts = search.restarts(sample, rng, memberships, moves)
                peaks = with_ends(peaks, target.points_of(stacked(sample, restarts)))
            peaks = peaks if labels else _in_best_orders(target, peaks, with_ends)
        elif n_rounds:
            for batch in np.array_split(starts, n_rounds):
                if len(batch):
                    peaks = with_ends(peaks, _crossed(rng, peaks, batch))
    peaks = peaks[:MAX_KEPT]
    if labels:
        peaks = _moved(peaks, labels.like(peaks[0].point).aligned)
    if sample is not record:
        whole = target.for_record(record)
        if record.has_free_clusters:  # Their coordinates depend on the rows.
            peaks = _moved(peaks, lambda points: whole.points_of(target.values_at(points)))
        target = whole
        density = objective(whole)
    peaks = _admitted(target, _polished(target, density, peaks), admits)
    n_adaptations = _ROUGH_ADAPTATIONS if roughly else _MAX_ADAPTATIONS
    return _adapted(target, objective, density, peaks, n_adaptations)


def _most_rounds(record: Record, may_be_spurious: bool) -> int:
    if not record.hints.multimodal:
        return 0
    if not record.has_free_clusters:
        return _ROUNDS
    return _LEAST_CLUSTER_ROUNDS if may_be_spurious else _MOST_CLUSTER_ROUNDS


def _in_best_orders(
    target: Target, peaks: list[Peak], with_ends: Callable[[list[Peak], np.ndarray], list[Peak]]
) -> list[Peak]:
    """Where priors tell free clusters apart, each order of them is a mode of its own height. Two
    clusters of each high mode are exchanged, until that finds no new one."""
    places = np.arange(len(target.record.clusters))
    orders = np.tile(places, (comb(len(places), 2), 1))
    for order, (first, second) in zip(orders, combinations(places, 2), strict=True):
        order[[first, second]] = second, first
    tried: set[bytes] = set()
    for _ in range(_MOST_REORDERED):
        points = [each.point for each in peaks[:MAX_KEPT] if each.point.tobytes() not in tried]
        if not points:
            break
        tried.add(points[0].tobytes())
        peaks = with_ends(peaks, target.permuted(np.tile(points[0], (len(orders), 1)), orders))
    return peaks


def _crossed(rng: np.random.Generator, peaks: list[Peak], starts: np.ndarray) -> np.ndarray:
    """Good modes share most coordinates, so a new start is a good mode with some of them taken
    from an earlier start, as in a genetic algorithm's crossover."""
    parents = _parents_among(rng, peaks, len(starts))
    grafted = rng.random(starts.shape) < rng.uniform(0.1, 0.6, (len(starts), 1))
    return np.where(grafted, starts, parents)


def _parents_among(rng: np.random.Generator, peaks: list[Peak], count: int) -> np.ndarray:
    """Points of the peaks, at random, with the higher ones more often."""
    places = [min(rng.geometric(0.4), len(peaks)) - 1 for _ in range(count)]
    return np.array([peaks[place].point for place in places])


def _adapted(
    target: Target,
    objective: Callable[[Target], Density],
    density: Density,
    peaks: list[Peak],
    most: int,
) -> tuple[Target, Density, list[Peak]]:
    """Adapt an approximate likelihood to the best peak, and find the peaks again, in turn."""
    for _ in range(most):
        adapted = target.record.adapted(target.values_at(peaks[0].point[None]))
        if adapted is target.record:
            break
        target = target.for_record(adapted)
        density = objective(target)
        peaks = _polished(target, density, peaks)
    return target, density, peaks


def _require_finite(target: Target, peaks: Sequence[Peak]) -> None:
    if any(np.isfinite(peak.logp) for peak in peaks):
        return
    graph = target.record.graph
    faults = graph.not_finite_at(target.values_at(peaks[0].point))
    if of_priors := {name: x for name, x in faults.items() if name not in graph.observed_rvs}:
        raise ValueError(
            f"The log-density of {quoted(of_priors)} is {listing(of_priors.values())} at the "
            "starting point, whatever the data. Check its parameters. Write whole numbers as "
            "floats, such as sigma=50.0, since PyTensor may let small integers overflow."
        )
    whose = f"the data of {quoted(faults)}" if faults and target.record.is_custom else "these data"
    raise DataError(
        f"The model gives {whose} no finite density at any starting point. Look for extreme "
        "values in the table, and for priors that exclude every plausible value."
    )


def _moved(peaks: Sequence[Peak], move: Callable[[np.ndarray], np.ndarray]) -> list[Peak]:
    points = move(np.array([peak.point for peak in peaks]))
    return [replace(peak, point=point) for peak, point in zip(peaks, points, strict=True)]


def _admitted(
    target: Target, peaks: list[Peak], admits: Callable[[Values], bool] | None
) -> list[Peak]:
    if admits is None:
        return peaks
    return [peak for peak in peaks if admits(target.values_at(peak.point))] or peaks


def _polished(target: Target, density: Density, peaks: Sequence[Peak]) -> list[Peak]:
    polished = in_threads(lambda peak: Peak(*lbfgs(density, peak.point, 1e-9), peak.hits), peaks)
    _require_finite(target, polished)
    return _distinct(density, polished)


def _distinct(density: Density, peaks: Sequence[Peak]) -> list[Peak]:
    kept: list[Peak] = []
    for peak in sorted((p for p in peaks if np.isfinite(p.logp)), key=lambda p: -p.logp):
        twin = next((i for i, other in enumerate(kept) if same_peak(density, peak, other)), None)
        if twin is None:
            kept.append(peak)
        else:
            kept[twin] = replace(kept[twin], hits=kept[twin].hits + peak.hits)
    return kept


def same_peak(density: Density, first: Peak, second: Peak) -> bool:
    """Of equal log-density, with no valley between."""
    if abs(first.logp - second.logp) > 0.05:
        return False
    if np.abs(first.point - second.point).max() < 0.1:
        return True
    return density.value_and_gradient((first.point + second.point) / 2)[0] > first.logp - 1


def weigh(density: Density, peaks: Sequence[Peak], rng: np.random.Generator) -> list[Mode]:
    """The modes that could matter, by their share of the posterior mass, largest first."""
    if density.dim > _MAX_WEIGHED_DIM:
        return [Mode(peaks[0].logp, peaks[0].point, peaks[0].hits)]
    modes = []
    log_masses = []
    for peak in peaks:
        if peak.logp < peaks[0].logp - 20 - min(density.dim, 50):
            break
        curvatures, axes = np.linalg.eigh(-np.nan_to_num(density.hessian(peak.point)))
        widths = np.maximum(curvatures, _WIDEST**-2) ** -0.5
        modes.append(Mode(peak.logp, peak.point, peak.hits, axes * widths))
        log_masses.append(peak.logp + np.log(widths).sum())
    masses = np.array(log_masses)
    close = np.flatnonzero(masses > masses.max() - 10)
    if len(close) > 1 and density.dim <= 40:
        masses[close] += [_log_correction(density, modes[i], rng) for i in close]
    shares = special.softmax(masses)
    return [replace(modes[i], share=float(shares[i])) for i in np.argsort(-shares)]


def _log_correction(density: Density, mode: Mode, rng: np.random.Generator) -> float:
    """A mode's mass over Laplace's figure for it, by truncated importance sampling."""
    ratios = log_ratios(density, mode, rng, 500)
    ratios = np.minimum(ratios, np.sort(ratios)[-3])
    return float(special.logsumexp(ratios) - np.log(len(ratios)))


def log_ratios(density: Density, mode: Mode, rng: np.random.Generator, count: int) -> np.ndarray:
    """The log-density less the Laplace approximation's, at draws from the latter."""
    normals = rng.standard_normal((count, density.dim))
    logps = density(mode.point + normals @ np.asarray(mode.root).T)
    return np.nan_to_num(logps, nan=-np.inf) - mode.logp + (normals**2).sum(1) / 2


def visits_needed(mode: Mode, n_draws: int) -> int:
    return max(3, round(0.1 * mode.share * n_draws))


def was_visited(density: Density, mode: Mode, points: np.ndarray) -> bool:
    """Whether the draws reach this mode about as often as its share demands."""
    # A bump within the cloud of draws, as a kink in the likelihood makes, has draws beyond it.
    centre = points.mean(0)
    centred = points - centre
    offset = mode.point - centre
    if len(points) > 10 * density.dim:
        outwards = np.linalg.lstsq(centred.T @ centred, offset)[0]
        if np.mean(centred @ outwards > offset @ outwards) >= max(MIN_MODE_MASS, mode.share / 4):
            return True
    distances = (np.linalg.solve(np.asarray(mode.root), (points - mode.point).T) ** 2).sum(0)
    needed = visits_needed(mode, len(points))
    nearest = np.argsort(distances)[:needed]
    if distances[nearest[-1]] < special.chdtri(density.dim, 0.1):
        return True
    tried = points[nearest[:: max(1, needed // 10)]]
    ends = in_threads(lambda point: Peak(*lbfgs(density, point, 1e-5)), tried)
    return 2 * sum(same_peak(density, mode, end) for end in ends) >= len(ends)
