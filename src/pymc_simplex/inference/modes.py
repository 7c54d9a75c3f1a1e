"""Find the modes of a likelihood or a posterior, and weigh them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pymc_simplex.errors import DataError
from pymc_simplex.inference.objective import values_at
from pymc_simplex.models.record import Record, Values
from pymc_simplex.numerics.climb import climb
from pymc_simplex.numerics.program import Program, in_threads
from pymc_simplex.progress import progress

MATTERS = 0.02
"""The share of the posterior from which a mode must not be overlooked."""

_SEARCH_ROWS = 3000  # Larger tables are searched on a sample, and the best modes then polished.
_MOST_KEPT = 8
_MOST_ADAPTATIONS = 8
_WIDEST = 3.0  # The largest standard deviation that a flat direction is given.
_MOST_WEIGHED_DIM = 2500


@dataclass(frozen=True)
class Peak:
    height: float
    point: np.ndarray
    hits: int = 1


@dataclass(frozen=True)
class Mode(Peak):
    root: np.ndarray | None = None  # Maps standard normals to the Laplace approximation.
    share: float = 1.0


def find_peaks(
    record: Record,
    objective: Callable[[Record], Program],
    rng: np.random.Generator,
    n_starts: int,
    progressbar: bool = False,
    near: Values | None = None,
) -> tuple[Program, list[Peak]]:
    """The objective, and its highest distinct maxima, best first. ``near`` is one more start."""
    sample = record
    if record.multimodal and not record.latent and record.table.n_rows > _SEARCH_ROWS:
        rows = np.sort(rng.permutation(record.table.n_rows)[:_SEARCH_ROWS])
        sample = record.on(record.table.take(rows))
    proposed = sample.starts(rng, n_starts) + ([near] if near else [])
    starts = [sample.unconstrain(start) for start in proposed]
    program = objective(sample)
    with progress(len(starts) * (1 + record.multimodal), "Searching for modes", progressbar) as bar:

        def ascend(start: np.ndarray) -> Peak:
            bar.update()
            return Peak(*climb(program, start, 1e-4 if record.multimodal else 1e-7))

        peaks = _distinct(program, in_threads(ascend, starts))
        for batch in np.array_split(starts, 4) if record.multimodal else []:
            # Good modes share most of their coordinates, so graft parts of a start onto them.
            parents = [peaks[min(rng.geometric(0.4), len(peaks)) - 1].point for _ in batch]
            grafted = rng.random(batch.shape) < rng.uniform(0.1, 0.6, (len(batch), 1))
            children = in_threads(ascend, np.where(grafted, batch, parents)) if parents else []
            peaks = _distinct(program, peaks + children)
    program = program if sample is record else objective(record)
    peaks = _polished(program, peaks[:_MOST_KEPT])
    for _ in range(_MOST_ADAPTATIONS):
        if not record.adapt(values_at(record, peaks[0].point[None])):
            break
        program = objective(record)
        peaks = _polished(program, peaks)
    return program, peaks


def _polished(program: Program, peaks: Sequence[Peak]) -> list[Peak]:
    polished = in_threads(lambda peak: Peak(*climb(program, peak.point, 1e-9), peak.hits), peaks)
    return _distinct(program, polished)


def _distinct(program: Program, peaks: Sequence[Peak]) -> list[Peak]:
    kept: list[Peak] = []
    for peak in sorted((p for p in peaks if np.isfinite(p.height)), key=lambda p: -p.height):
        twin = next((i for i, other in enumerate(kept) if same_peak(program, peak, other)), None)
        if twin is None:
            kept.append(peak)
        else:
            kept[twin] = replace(kept[twin], hits=kept[twin].hits + peak.hits)
    if not kept:
        raise DataError(
            "The model gives these data no finite density at any starting point. Look for extreme "
            "values in the table, and for priors that exclude every plausible value."
        )
    return kept


def same_peak(program: Program, first: Peak, second: Peak) -> bool:
    """Of equal height, with no valley between."""
    if abs(first.height - second.height) > 0.05:
        return False
    if np.abs(first.point - second.point).max() < 0.1:
        return True
    return program.value_and_gradient((first.point + second.point) / 2)[0] > first.height - 1


def weigh(program: Program, peaks: Sequence[Peak], rng: np.random.Generator) -> list[Mode]:
    """The modes that could matter, by their share of the posterior mass, largest first."""
    if program.dim > _MOST_WEIGHED_DIM:
        return [Mode(peaks[0].height, peaks[0].point, peaks[0].hits)]
    modes, log_masses = [], []
    for peak in peaks:
        if peak.height < peaks[0].height - 20 - min(program.dim, 50):
            break
        curvatures, axes = np.linalg.eigh(-np.nan_to_num(program.hessian(peak.point)))
        widths = np.maximum(curvatures, _WIDEST**-2) ** -0.5
        modes.append(Mode(peak.height, peak.point, peak.hits, axes * widths))
        log_masses.append(peak.height + np.log(widths).sum())
    masses = np.array(log_masses)
    close = np.flatnonzero(masses > masses.max() - 10)
    if len(close) > 1 and program.dim <= 40:
        masses[close] += [_log_correction(program, modes[i], rng) for i in close]
    shares = special.softmax(masses)
    return [replace(modes[i], share=float(shares[i])) for i in np.argsort(-shares)]


def _log_correction(program: Program, mode: Mode, rng: np.random.Generator) -> float:
    """A mode's mass over Laplace's figure for it, by truncated importance sampling."""
    ratios = log_ratios(program, mode, rng, 500)
    ratios = np.minimum(ratios, np.sort(ratios)[-3])
    return float(special.logsumexp(ratios) - np.log(len(ratios)))


def log_ratios(program: Program, mode: Mode, rng: np.random.Generator, count: int) -> np.ndarray:
    """The log-density less the Laplace approximation's, at draws from the latter."""
    normals = rng.standard_normal((count, program.dim))
    heights = program(mode.point + normals @ np.asarray(mode.root).T)
    return np.nan_to_num(heights, nan=-np.inf) - mode.height + (normals**2).sum(1) / 2


def was_visited(program: Program, mode: Mode, points: np.ndarray) -> bool:
    """Whether the draws reach this mode about as often as its share demands."""
    # A bump within the cloud of draws, as a kink in the likelihood makes, has draws beyond it.
    centred, offset = points - points.mean(0), mode.point - points.mean(0)
    if len(points) > 10 * program.dim:
        outwards = np.linalg.lstsq(centred.T @ centred, offset)[0]
        if np.mean(centred @ outwards > offset @ outwards) >= max(MATTERS, mode.share / 4):
            return True
    distances = (np.linalg.solve(np.asarray(mode.root), (points - mode.point).T) ** 2).sum(0)
    needed = max(3, round(0.1 * mode.share * len(points)))
    nearest = np.argsort(distances)[:needed]
    if distances[nearest[-1]] < special.chdtri(program.dim, 0.1):
        return True
    tried = points[nearest[:: max(1, needed // 10)]]
    ends = in_threads(lambda point: Peak(*climb(program, point, 1e-5)), tried)
    return 2 * sum(same_peak(program, mode, end) for end in ends) >= len(ends)
