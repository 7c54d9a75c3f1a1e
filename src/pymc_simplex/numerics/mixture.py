"""The one mixture behind the flexible family: Dirichlets whose concentrations differ sparsely.

Component ``k`` has concentration ``alpha + sum_r shifts[r][k] * e[lifted[r][k]]``. A family is only
a map from its parameters to the weights and the shifts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pymc_simplex.numerics.gammas import dirichlet_draws
from pymc_simplex.numerics.tape import Array


@dataclass(frozen=True)
class Mixture:
    alpha: Array  # (..., parts)
    weights: Array  # (..., components)
    lifted: tuple[Array, ...] = ()  # Each (components,): the part that a shift raises.
    shifts: tuple[Array, ...] = ()  # Each (..., components). No two raise the same part.

    def concentrations(self) -> np.ndarray:
        """Every component's concentration in full: (..., components, parts)."""
        unit = np.eye(self.alpha.shape[-1])
        pairs = zip(self.lifted, self.shifts, strict=True)
        return self.alpha[..., None, :] + sum(shift[..., None] * unit[at] for at, shift in pairs)

    def shift_totals(self) -> Array:
        return sum(self.shifts) if self.shifts else np.zeros(1)


@dataclass(frozen=True)
class Family:
    """How many parts a cluster raises, and whether each part has a ``tau`` of its own."""

    order: Literal[0, 1, 2]
    extended: bool = False

    def mixture(self, xp: Any, n_parts: Any, alpha: Array, p: Array, tau: Array) -> Mixture:
        if self.order == 0:
            return Mixture(alpha, np.ones(1))
        each = (np if isinstance(n_parts, int) else xp).arange(n_parts)
        tau = tau if self.extended else tau[..., None][..., each * 0]
        if self.order == 1:
            return Mixture(alpha, p, (each,), (tau,))
        first, second = cluster_parts(xp, n_parts)
        apart = xp.minimum(second - first, 1)
        shifts = (tau[..., first] * (2 - apart), tau[..., second] * apart)
        return Mixture(alpha, p[..., first, second] * (1 + apart), (first, second), shifts)

    def cluster_labels(self, parts: Sequence[str]) -> list[str]:
        """A cluster is named for the parts that it raises."""
        if self.order < 2:
            return list(parts) if self.order else ["all"]
        pairs = zip(*cluster_parts(np, len(parts)), strict=True)
        return [f"{parts[i]} + {parts[j]}" for i, j in pairs]


def cluster_parts(xp: Any, n_parts: Any) -> tuple[Array, Array]:
    """The two parts of each double cluster: the diagonal first, then the upper triangle by rows."""
    xp = np if isinstance(n_parts, int) else xp
    each, (first, second) = xp.arange(n_parts), xp.triu_indices(n_parts, 1)
    return xp.concatenate([each, first]), xp.concatenate([each, second])


FAMILIES = {
    "dirichlet": Family(0),
    "fd": Family(1),
    "efd": Family(1, extended=True),
    "dfd": Family(2),
    "edfd": Family(2, extended=True),
}


def log_offsets(xp: Any, mixture: Mixture) -> tuple[Array, Array]:
    """The log-normaliser of Dirichlet(alpha), and how far each component's exceeds it."""
    alpha, total = mixture.alpha, mixture.alpha.sum(-1)
    offsets = xp.log_rising(total[..., None], mixture.shift_totals())
    for at, shift in zip(mixture.lifted, mixture.shifts, strict=True):
        offsets = offsets - xp.log_rising(alpha[..., at], shift)
    return xp.lgamma(total) - xp.lgamma(alpha).sum(-1), offsets


def density_terms(xp: Any, mixture: Mixture, log_x: Array) -> tuple[Array, Array]:
    """A row's log-density under each component, as a common part and each component's own."""
    normaliser, own = log_offsets(xp, mixture)
    for at, shift in zip(mixture.lifted, mixture.shifts, strict=True):
        own = own + shift * log_x[..., at]
    return normaliser + xp.dot(mixture.alpha - 1, log_x), own


def count_terms(xp: Any, mixture: Mixture, counts: Array) -> tuple[Array, Array]:
    """The same for counts, with the Dirichlet-multinomial in place of the Dirichlet."""
    alpha = mixture.alpha
    by_part = xp.log_multichoose(alpha, counts)
    totals = alpha.sum(-1)[..., None] + mixture.shift_totals()
    own = -xp.log_multichoose(totals, counts.sum(-1)[..., None])
    for at, shift in zip(mixture.lifted, mixture.shifts, strict=True):
        own = own + xp.log_multichoose(alpha[..., at] + shift, counts[..., at]) - by_part[..., at]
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
    for at, shift in zip(mixture.lifted, mixture.shifts, strict=True):
        amount = np.take_along_axis(np.broadcast_to(shift, (*size, len(at))), picked, -1)
        concentration += amount * (np.arange(concentration.shape[-1]) == at[picked])
    return concentration


def draw(rng: np.random.Generator, mixture: Mixture, size: tuple[int, ...]) -> np.ndarray:
    return dirichlet_draws(rng, draw_concentrations(rng, mixture, size))


def mean(xp: Any, mixture: Mixture) -> Array:
    alpha = mixture.alpha
    share = mixture.weights / (alpha.sum(-1)[..., None] + mixture.shift_totals())
    expected = alpha * share.sum(-1)[..., None]
    for at, shift in zip(mixture.lifted, mixture.shifts, strict=True):
        raises = 1 - xp.minimum(abs(at - xp.arange(alpha.shape[-1])[:, None]), 1)
        expected = expected + xp.dot((share * shift)[..., None, :], raises)
    return expected
