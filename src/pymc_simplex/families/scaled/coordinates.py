"""Coordinates in which the scaled Dirichlet's posterior is close to independent normals.

They would be exactly that in a linear model of log-amounts with the pilot's variances. Four things
are taken out: the unequal precision of the parts, under a constraint that ties them together; the
overlap of the terms with each other and with the group effects; and the dependence of the shapes,
and of the group effects, on the spreads of their priors.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import sparse

from pymc_simplex.backend.evaluation import computed, unpack
from pymc_simplex.distributions import functions
from pymc_simplex.families.scaled.pilot import Pilot
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.terms.groups import GroupEffect

_TYPICAL_SD = 0.5  # The group effects' standard deviation, where a fixed value is needed.
# A pattern of group effects gets its own scale if the formula's terms explain this much of it.
_OVERLAP = 0.5
_MAX_WHITENED_TERMS = 20  # Whitening the terms costs the square of their number for each part.


@dataclass(frozen=True)
class _Balanced:
    """Vectors over the parts whose precision-weighted mean is zero, from one number fewer.

    The data say little of a shift that all parts share. With the plain mean held at zero, the noise
    of the rare parts would move all the precise ones together.
    """

    normal: np.ndarray  # The unit vector to which the unscaled vectors are orthogonal.

    @classmethod
    def of(cls, precisions: np.ndarray) -> "_Balanced":
        return cls(np.sqrt(precisions / precisions.sum()))

    def embedded(self, free: Tensor) -> Tensor:
        """By Householder's reflection."""
        along = functions.dot(free, self.normal[:-1])[..., None]
        return pt.concatenate(
            [free - along * (self.normal[:-1] / (1 + self.normal[-1])), -along], -1
        )

    def free(self, embedded: np.ndarray) -> np.ndarray:
        return embedded[..., :-1] - embedded[..., -1:] * self.normal[:-1] / (1 + self.normal[-1])

    def unscaled(self, centred: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The embedded vectors that, scaled and then centred, give these."""
        shift = (centred / scales) @ self.normal / ((1 / scales) @ self.normal)
        return (centred - shift[..., None]) / scales

    def log_jacobian(self, scales: Tensor) -> Tensor:
        return pt.log(scales).sum(-1) + pt.log(functions.dot(1 / scales, self.normal))


@dataclass(frozen=True)
class _Group:
    """``patterns`` are orthonormal vectors over the levels that the fixed terms nearly explain.

    ``sizes`` are the rows' worth of information on any other pattern, and then on each of those.
    ``overlap`` takes the effects to the coefficients that would stand in for them.
    """

    effect: GroupEffect
    patterns: np.ndarray
    sizes: np.ndarray
    overlap: np.ndarray
    information: np.ndarray
    balanced: _Balanced

    @classmethod
    def of(
        cls, effect: GroupEffect, columns: sparse.csr_array, fixed: np.ndarray, pilot: Pilot
    ) -> "_Group":
        sizes = (columns * columns).sum(0) + 1e-9
        explained = columns.T @ np.linalg.qr(fixed)[0]
        axes, correlations, _ = np.linalg.svd(explained / np.sqrt(sizes)[:, None], False)
        patterns = np.linalg.qr(axes[:, correlations**2 > _OVERLAP] / np.sqrt(sizes)[:, None])[0].T
        left = (patterns**2 @ sizes - ((patterns @ explained) ** 2).sum(1)).clip(0)
        overlap = np.linalg.pinv(fixed) @ columns
        overlap[abs(overlap) < 1e-3 * abs(overlap).max()] = 0.0
        balanced = _Balanced.of(sizes.mean() * pilot.information + _TYPICAL_SD**-2)
        sizes = np.append(sizes.mean(), left)
        return cls(effect, patterns, sizes, overlap, pilot.information, balanced)

    def scales(self, sd: Any) -> Any:
        return 1 / pt.sqrt(np.outer(self.sizes, self.information) + 1 / (sd * sd))

    def forward(self, free: Tensor, sd: Tensor) -> tuple[Tensor, Tensor]:
        """The effects, and the log-determinant of the map to the effects over ``sd``."""
        scales = self.scales(sd)
        embedded = self.balanced.embedded(free)
        effects = embedded * scales[0]
        if len(self.patterns):
            along = pt.dot(self.patterns, embedded) * (scales[1:] - scales[0])
            effects = effects + pt.dot(self.patterns.T, along)
        n_levels, n_free = free.type.shape
        repeats = np.append(n_levels - len(self.patterns), np.ones(len(self.patterns)))
        log_jacobian = functions.dot(self.balanced.log_jacobian(scales), repeats)
        return _centred(effects), log_jacobian - n_levels * n_free * pt.log(sd)

    def inverse(self, effects: np.ndarray, sd: np.ndarray) -> np.ndarray:
        scales = computed(self.scales, sd)
        along = self.patterns @ effects
        others = self.balanced.unscaled(effects - self.patterns.T @ along, scales[0])
        return self.balanced.free(
            others + self.patterns.T @ self.balanced.unscaled(along, scales[1:])
        )


@dataclass(frozen=True)
class ScaledCoordinates:
    """``root`` whitens the formula's terms. ``moves_precision``: the precision has them too."""

    pilot: Pilot
    abundance: np.ndarray
    root: np.ndarray
    scales: np.ndarray
    balanced: _Balanced
    groups: tuple[_Group, ...]
    moves_precision: bool

    @classmethod
    def of(
        cls,
        pilot: Pilot,
        abundance: np.ndarray,
        fixed: np.ndarray,
        varying: dict[GroupEffect, sparse.csr_array],
        prior_sd: float,
        moves_precision: bool,
    ) -> "ScaledCoordinates":
        n_rows, n_terms = fixed.shape
        root = np.eye(fixed.shape[1])
        if n_terms <= _MAX_WHITENED_TERMS:
            gram = (fixed.T @ fixed + np.eye(n_terms) / 2) / n_rows
            root = np.linalg.inv(np.linalg.cholesky(gram)).T
            root[abs(root) < 1e-9] = 0.0
        precisions = n_rows * pilot.information + prior_sd**-2
        groups = tuple(_Group.of(each, columns, fixed, pilot) for each, columns in varying.items())
        return cls(
            pilot,
            abundance,
            root,
            precisions**-0.5,
            _Balanced.of(precisions),
            groups,
            moves_precision,
        )

    @property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        n_terms = len(self.root)
        n_parts = len(self.scales)
        shapes = {"coef": (n_terms, n_parts - 1), "alpha": (n_parts,)}
        shapes |= {"common": (n_terms - 1,)} if self.moves_precision else {}
        return shapes | {g.effect.offset: (g.effect.n_levels, n_parts - 1) for g in self.groups}

    def hint(self) -> Coordinates:
        names = ["log_mean", "alpha_offset", *(each.effect.offset for each in self.groups)]
        names += ["slope"] if len(self.root) > 1 else []
        names += ["precision_slope"] if self.moves_precision else []
        size = sum(int(np.prod(shape)) for shape in self._shapes.values())
        return Coordinates(tuple(names), size, self.forward, self.inverse)

    def forward(self, flat: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
        free = unpack(flat, self._shapes)
        values: Tensors = {}
        uncentred = pt.dot(self.root, self.balanced.embedded(free["coef"]) * self.scales)
        moved = pt.zeros((len(self.root), len(self.scales)))
        log_jacobian = pt.zeros(())
        for group in self.groups:
            names = group.effect
            sd = others[group.effect.sd]
            effects, own = group.forward(free[names.offset], sd)
            values |= {names.effect: effects, names.offset: effects * (1 / sd)}
            moved = moved + pt.dot(group.overlap, effects)
            log_jacobian = log_jacobian + own
        coef = _centred(uncentred) - moved
        values["log_mean"] = coef[0] + self.pilot.log_mean
        if len(self.root) > 1:
            values["slope"] = coef[1:]
        if self.moves_precision:
            values["precision_slope"] = free["common"] * self._common_scale + uncentred[1:].mean(-1)
        centre, width = _shape_posterior(others, moved[0], self.pilot, self.abundance)
        values["alpha_offset"] = (centre + width * free["alpha"]) / others["alpha_spread"]
        return values, log_jacobian + pt.log(width / others["alpha_spread"]).sum()

    @property
    def _common_scale(self) -> float:
        return float((1 + (1 / self.pilot.variance).sum()) ** -0.5)

    def inverse(self, values: Values) -> np.ndarray:
        free = {}
        moved = np.zeros((len(self.root), len(self.scales)))
        for group in self.groups:
            effects = values[group.effect.effect]
            free[group.effect.offset] = group.inverse(effects, values[group.effect.sd])
            moved = moved + group.overlap @ effects
        slopes = [values["slope"]] if len(self.root) > 1 else []
        coef = np.vstack([values["log_mean"] - self.pilot.log_mean, *slopes]) + moved
        embedded = self.balanced.unscaled(np.linalg.solve(self.root, coef), self.scales)
        free["coef"] = self.balanced.free(embedded)
        if self.moves_precision:
            shifts = (self.root @ (embedded * self.scales))[1:].mean(-1)
            free["common"] = (values["precision_slope"] - shifts) / self._common_scale
        centre, width = computed(
            _shape_posterior, values, moved[0], pilot=self.pilot, abundance=self.abundance
        )
        free["alpha"] = (values["alpha_offset"] * values["alpha_spread"] - centre) / width
        return np.concatenate([free[name].ravel() for name in self._shapes])


def _shape_posterior(
    values: Tensors, moved: Any, pilot: Pilot, abundance: np.ndarray
) -> tuple[Tensor, Tensor]:
    """The centre and the width of the log-shapes' posterior, from their prior mean."""
    prior = pt.log(values["typical_alpha"]) + values["alpha_trend"] * abundance
    variance = values["alpha_spread"] * values["alpha_spread"]
    weight = variance / (variance + pilot.variance)
    return weight * (pilot.log_alpha - moved - prior), pt.sqrt(weight * pilot.variance)


def shape_coordinates(pilot: Pilot, abundance: np.ndarray, n_clusters: int) -> list[Coordinates]:
    """For free clusters. The data fix the products of the shapes and the clusters' factors, so the
    shapes are taken given the mean factor."""

    def posterior(values: Tensors) -> tuple[Tensor, Tensor]:
        moved = pt.log(values["precision_factor"]).sum() / n_clusters
        return _shape_posterior(values, moved, pilot, abundance)

    def forward(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
        centre, width = posterior(others)
        spread = others["alpha_spread"]
        return {"alpha_offset": (centre + width * free) / spread}, pt.log(width / spread).sum()

    def inverse(values: Values) -> np.ndarray:
        centre, width = computed(posterior, values)
        return (values["alpha_offset"] * values["alpha_spread"] - centre) / width

    return [Coordinates(("alpha_offset",), len(abundance), forward, inverse)]


def _centred(vectors: Tensor) -> Tensor:
    return vectors - vectors.mean(-1, keepdims=True)
