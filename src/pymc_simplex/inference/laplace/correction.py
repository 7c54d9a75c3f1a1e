"""Importance resampling in place of the approximation, for the parts that need it.

Expectation propagation is too sure where many cells set the same one-sided bound, as the zeros of
one group or one level do.
"""

from dataclasses import replace

import numpy as np

from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.inference.laplace.comparison import compared
from pymc_simplex.inference.laplace.importance import ENOUGH_ESS, nanoseconds_a_part, sampled
from pymc_simplex.inference.laplace.nested import Nested, Sample
from pymc_simplex.progress import Stage

_NANOSECONDS_AT_FIRST = 3e10
_SUSPECT = 0.25  # A part is suspect if its cells' skewness adds up to more than this.
_FEW_ROWS = 4
_BATCH = 8
_MAX_SDS = 3.5  # How far above what a cell says its predictor may lie.


def suspects(nested: Nested) -> list[int]:
    """The parts that have no correction and may need one, the most skewed first."""
    skewness = _summed_skewness(nested)
    ranked = np.argsort(-skewness, kind="stable")[: (skewness > _SUSPECT).sum()]
    return [part for part in ranked.tolist() if part not in nested.samples]


def corrected(nested: Nested, rng: np.random.Generator, stage: Stage) -> Nested:
    """It takes every part that occurs in few rows, and the suspects for a fixed amount of work.
    Then it goes on for as long as a correction still matters."""
    sparse = np.flatnonzero((nested.model.cells.data > 0).sum(0) < _FEW_ROWS).tolist()
    left = [part for part in suspects(nested) if part not in sparse]
    affordable = int(_NANOSECONDS_AT_FIRST / nanoseconds_a_part(nested))
    n_first = max(affordable - len(sparse) - _BATCH, 0)
    samples = _sampled(nested, [*sparse, *left[:n_first]], rng, stage)
    for start in range(n_first, len(left), _BATCH):
        batch = _sampled(nested, left[start : start + _BATCH], rng, stage)
        samples |= batch
        if not any(compared(nested, *each, rng).is_near_a_limit for each in batch.items()):
            break
    # A noisy sample still beats an approximation that it shows to be off.
    kept = {
        part: sample
        for part, sample in samples.items()
        if sample.ess > ENOUGH_ESS or compared(nested, part, sample, rng).is_near_a_limit
    }
    return replace(nested, samples=kept)


def _sampled(
    nested: Nested, parts: list[int], rng: np.random.Generator, stage: Stage
) -> dict[int, Sample]:
    def sample_of(task: tuple[int, np.random.Generator]) -> Sample:
        stage.update()
        return sampled(nested, *task)

    samples = in_threads(sample_of, zip(parts, rng.spawn(len(parts)), strict=True))
    return dict(zip(parts, samples, strict=True))


def below_bounds(
    nested: Nested, part: int, log_sds: np.ndarray, dense: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    """A part's draws of the eliminated effects, lowered where its cells rule them out.

    Zeros bound a level's effect from above, and a normal tail would reach past that.
    """
    model = nested.model
    design = model.design
    precisions = model.cells.precisions[:, part]
    rows = np.flatnonzero((precisions > 0) & np.isfinite(precisions))
    if not (model.residual and len(rows) and (design.multipliers[:, :1] == 1).all()):
        return effects
    rows = rows[np.argsort(design.codes[rows], kind="stable")]
    fitted = dense @ design.dense[rows].T + nested.centre.sites.offsets[rows]
    fitted += (effects[:, design.codes[rows]] * design.multipliers[rows]).sum(-1)
    room = _MAX_SDS * np.sqrt(np.exp(2 * log_sds[:, -1:]) + np.minimum(1 / precisions[rows], 0.5))
    levels, firsts = np.unique(design.codes[rows], return_index=True)
    excess = np.maximum.reduceat(fitted - model.cells.guesses[rows, part] - room, firsts, 1)
    lowered = effects.copy()
    lowered[:, levels, 0] -= 2 * excess.clip(0)  # Mirrored, so that no draws pile up at the bound.
    return lowered


def _summed_skewness(nested: Nested) -> np.ndarray:
    """For each part, the squared sums of its cells' skewness: within each level of the largest
    factor, and along the fixed coefficients. The first error of expectation propagation is of that
    size (Opper, Paquet and Winther, 2013)."""
    last = nested.centre
    design = nested.model.design
    total = np.zeros(nested.model.n_parts)
    if nested.skewness is not None:
        total += (nested.skewness**2).sum((1, 2, 3))
    if design.eliminated:
        cells = last.thirds * (last.cavity[1] / np.sqrt(last.solution.fitted_var)) ** 3
        total += (((cells @ design.levels) ** 2).sum(1) - (cells**2).sum(1)) / design.n_levels
    return total
