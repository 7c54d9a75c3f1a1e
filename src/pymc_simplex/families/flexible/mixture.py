"""The one mixture behind the flexible family: Dirichlets whose concentrations differ sparsely.

Component ``k`` has concentration ``alpha + sum_r shifts[r][k] * e[raised_parts[r][k]]``. A variant
is only a map from its parameters to the weights and the shifts. That map moves and scales elements,
so it serves NumPy arrays as it serves tensors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.blocks import blocks
from pymc_simplex.distributions import functions
from pymc_simplex.distributions.presence import MAX_LISTED_PARTS, mean_of_gammas, patterns_of


@dataclass(frozen=True)
class Mixture:
    alpha: Any  # (..., parts)
    weights: Any  # (..., components)
    raised_parts: tuple[Any, ...] = ()  # Each (components,): the part that a shift raises.
    shifts: tuple[Any, ...] = ()  # Each (..., components). No two raise the same part.

    def concentrations(self) -> np.ndarray:
        """Every component's concentration in full: (..., components, parts)."""
        unit = np.eye(self.alpha.shape[-1])
        pairs = zip(self.raised_parts, self.shifts, strict=True)
        return self.alpha[..., None, :] + sum(shift[..., None] * unit[at] for at, shift in pairs)

    def typical_concentration(self) -> np.ndarray:
        """The weighted geometric mean of the components' concentrations: (..., parts)."""
        alpha = self.alpha + 1e-100
        logs = np.log(alpha)
        for at, shift in zip(self.raised_parts, self.shifts, strict=True):
            rises = self.weights * np.log1p(shift / alpha[..., at])
            logs = logs + rises @ np.eye(alpha.shape[-1])[at]
        return np.exp(logs)

    def shift_totals(self) -> Any:
        return sum(self.shifts) if self.shifts else np.zeros(1)


@dataclass(frozen=True)
class Variant:
    """How many parts a cluster raises, and whether each part has a ``tau`` of its own."""

    order: Literal[0, 1, 2]
    extended: bool = False

    def mixture(self, n_parts: Any, alpha: Any, p: Any, tau: Any) -> Mixture:
        if self.order == 0:
            return Mixture(alpha, np.ones(1))
        each = np.arange(n_parts) if isinstance(n_parts, int) else pt.arange(n_parts)
        tau = tau if self.extended else tau[..., None][..., each * 0]
        if self.order == 1:
            return Mixture(alpha, p, (each,), (tau,))
        first, second = cluster_parts(n_parts)
        apart = (second > first).astype("int64")
        shifts = (tau[..., first] * (2 - apart), tau[..., second] * apart)
        return Mixture(alpha, p[..., first, second] * (1 + apart), (first, second), shifts)

    def cluster_labels(self, parts: Sequence[str]) -> list[str]:
        """A cluster is named for the parts that it raises."""
        if self.order < 2:
            return list(parts) if self.order else ["all"]
        pairs = zip(*cluster_parts(len(parts)), strict=True)
        return [f"{parts[i]} + {parts[j]}" for i, j in pairs]


def cluster_parts(n_parts: Any) -> tuple[Any, Any]:
    """The two parts of each double cluster: the diagonal first, then the upper triangle by rows."""
    if isinstance(n_parts, int):
        first, second = np.triu_indices(n_parts, 1)
        return np.r_[:n_parts, first], np.r_[:n_parts, second]
    each = pt.arange(n_parts)
    first, second = pt.nonzero(each[:, None] < each)
    return pt.concatenate([each, first]), pt.concatenate([each, second])


DIRICHLET = Variant(0)
FLEXIBLE = Variant(1)
EXTENDED = Variant(1, extended=True)
DOUBLE = Variant(2)
EXTENDED_DOUBLE = Variant(2, extended=True)


def log_offsets(mixture: Mixture) -> tuple[Tensor, Tensor]:
    """The log-normaliser of Dirichlet(alpha), and how far each component's exceeds it."""
    alpha, total = mixture.alpha, mixture.alpha.sum(-1)
    offsets = functions.log_rising(total[..., None], mixture.shift_totals())
    for at, shift in zip(mixture.raised_parts, mixture.shifts, strict=True):
        offsets = offsets - functions.log_rising(alpha[..., at], shift)
    return pt.gammaln(total) - pt.gammaln(alpha).sum(-1), offsets


def density_terms(mixture: Mixture, log_x: Tensor) -> tuple[Tensor, Tensor]:
    """A row's log-density under each component, as a common part and each component's own."""
    normaliser, own = log_offsets(mixture)
    for at, shift in zip(mixture.raised_parts, mixture.shifts, strict=True):
        own = own + shift * log_x[..., at]
    return normaliser + functions.dot(mixture.alpha - 1, log_x), own


def count_terms(mixture: Mixture, counts: Tensor) -> tuple[Tensor, Tensor]:
    """The same for counts, with the Dirichlet-multinomial in place of the Dirichlet."""
    alpha = mixture.alpha
    by_part = functions.log_multichoose(alpha, counts)
    totals = alpha.sum(-1)[..., None] + mixture.shift_totals()
    own = -functions.log_multichoose(totals, counts.sum(-1)[..., None])
    for at, shift in zip(mixture.raised_parts, mixture.shifts, strict=True):
        own = (
            own
            + functions.log_multichoose(alpha[..., at] + shift, counts[..., at])
            - by_part[..., at]
        )
    return by_part.sum(-1), own


def draw_concentrations(
    rng: np.random.Generator, mixture: Mixture, size: tuple[int, ...]
) -> np.ndarray:
    """The concentration of a component picked by its weight, for each element of ``size``."""
    concentration = np.array(
        np.broadcast_to(mixture.alpha, (*size, mixture.alpha.shape[-1])), float
    )
    edges = np.cumsum(mixture.weights, axis=-1)
    picked = (rng.random((*size, 1)) * edges[..., -1:] >= edges[..., :-1]).sum(-1, keepdims=True)
    for at, shift in zip(mixture.raised_parts, mixture.shifts, strict=True):
        amount = np.take_along_axis(np.broadcast_to(shift, (*size, len(at))), picked, -1)
        concentration += amount * (np.arange(concentration.shape[-1]) == at[picked])
    return concentration


def mean(mixture: Mixture) -> Tensor:
    alpha = pt.as_tensor(mixture.alpha)
    share = mixture.weights / (alpha.sum(-1)[..., None] + mixture.shift_totals())
    expected = alpha * share.sum(-1)[..., None]
    for at, shift in zip(mixture.raised_parts, mixture.shifts, strict=True):
        raises = pt.eq(at, pt.arange(alpha.shape[-1])[:, None]).astype("float64")
        expected = expected + functions.dot((share * shift)[..., None, :], raises)
    return expected


def mean_with_absent(mixture: Mixture, presence: np.ndarray) -> np.ndarray:
    """The mean of the present parts' subcomposition, for parameters of (draws, rows or 1, ...)."""
    arrays = [mixture.alpha, mixture.weights, *mixture.shifts]
    batch = np.broadcast_shapes(*(each.shape[:-1] for each in (*arrays, presence)))
    alpha, weights, *shifts = (np.broadcast_to(x, (*batch, x.shape[-1])) for x in arrays)
    mean = _mean_over_patterns if alpha.shape[-1] <= MAX_LISTED_PARTS else _mean_by_integrals
    means = np.empty(alpha.shape)
    for draw, chances in enumerate(presence):
        for rows in blocks(batch[1], 2**MAX_LISTED_PARTS * weights.shape[-1]):
            at = draw, rows
            own = Mixture(
                alpha[at], weights[at], mixture.raised_parts, tuple(x[at] for x in shifts)
            )
            means[at] = mean(own, chances[rows] if len(chances) > 1 else chances)
    return means


def _mean_by_integrals(mixture: Mixture, presence: np.ndarray) -> np.ndarray:
    shapes = mixture.concentrations()
    n_parts = shapes.shape[-1]
    chances = np.broadcast_to(presence[:, None], shapes.shape).reshape(-1, n_parts)
    means = mean_of_gammas(shapes.reshape(-1, n_parts), np.ones(n_parts), chances)
    return np.einsum("rc,rcj->rj", mixture.weights, means.reshape(shapes.shape))


def _mean_over_patterns(mixture: Mixture, presence: np.ndarray) -> np.ndarray:
    """Given a component and a pattern, a part's mean is its share of the present concentration."""
    patterns, probabilities = patterns_of(presence)
    raised = list(zip(mixture.raised_parts, mixture.shifts, strict=True))
    totals = (mixture.alpha @ patterns.T)[:, None, :]  # (rows, components, patterns)
    for at, shift in raised:
        totals = totals + shift[..., None] * patterns.T[at]
    shares = probabilities[:, None, :] / totals
    shares *= mixture.weights[..., None]
    means = mixture.alpha * (shares.sum(1) @ patterns)
    for at, shift in raised:
        own = shift * np.einsum("rcp,cp->rc", shares, patterns.T[at])
        means += own @ np.eye(patterns.shape[1])[at]
    return means
