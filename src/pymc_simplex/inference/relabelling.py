"""Labels for free clusters, whose posterior has a copy of each mode for every order of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from pymc_simplex._common.blocks import blocks
from pymc_simplex.backend.density import Density
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.clusters.labels import (
    cluster_sizes,
    is_symmetric,
    nearest_orders,
    sampled_memberships,
)
from pymc_simplex.modelling.hints import Values

_MAX_ROUNDS = 20
_DRAWS_WEIGHED = 1000


@dataclass(frozen=True)
class Labels:
    """Relabels points by their memberships. ``reference``, (rows, clusters), is what they are
    matched to. Points lie on the last axis."""

    target: Target
    memberships_of: Callable[[Values], np.ndarray]
    reference: np.ndarray

    @classmethod
    def of(cls, target: Target, density: Density, point: np.ndarray) -> "Labels | None":
        """With this point's labels. None unless the density treats all clusters alike, which a
        user's prior or Potential may not."""
        if not target.record.has_free_clusters:
            return None
        near = point + 1e-3 * np.random.default_rng(0).standard_normal(len(point))

        def log_density(orders: np.ndarray) -> np.ndarray:
            return density(target.permuted(np.tile(near, (len(orders), 1)), orders))

        if not is_symmetric(target.record, log_density):
            return None
        memberships_of = sampled_memberships(target.record)
        return cls(target, memberships_of, memberships_of(target.values_at(point)))

    def memberships(self, points: np.ndarray) -> np.ndarray:
        """(points, rows, clusters), for a sample of the rows."""
        flat = points.reshape(-1, self.target.dim)
        pieces = (flat[at] for at in blocks(len(flat), self.reference.size))
        found = (self.memberships_of(self.target.values_at(each)) for each in pieces)
        return np.nan_to_num(np.concatenate([each.astype(np.float32) for each in found]))

    def like(self, point: np.ndarray) -> "Labels":
        return replace(self, reference=self.memberships(point)[0])

    def orders(self, memberships: np.ndarray) -> np.ndarray:
        return nearest_orders(self.reference, memberships)

    def aligned(self, points: np.ndarray) -> np.ndarray:
        return self.target.permuted(points, self.orders(self.memberships(points)))

    def are_aligned(self, points: np.ndarray) -> np.ndarray:
        """Which points lie in the one copy of the space that ``aligned`` maps all others to."""
        orders = self.orders(self.memberships(points))
        return (orders == np.arange(orders.shape[1])).all(1)

    def canonical(self, points: np.ndarray) -> np.ndarray:
        """In an order that all copies of a mode share. The weights alone could tie."""
        row_scores = np.random.default_rng(0).random(len(self.reference))
        return self.target.permuted(points, np.argsort(row_scores @ self.memberships(points)))

    def settled(self, points: np.ndarray) -> tuple["Labels", np.ndarray]:
        """Stephens's (2000) algorithm: match the draws to the reference, take their mean as the
        next one, and repeat until nothing moves. It gives the final labels, and the draws."""
        memberships = self.memberships(points)
        labels = self
        orders = labels.orders(memberships)
        for _ in range(_MAX_ROUNDS):
            mean = np.take_along_axis(memberships, orders[:, None, :], -1).mean(0)
            labels = replace(labels, reference=mean)
            before = orders
            orders = labels.orders(memberships)
            if np.array_equal(before, orders):
                break
        return labels, self.target.permuted(points, orders)

    def nearest(self, modes: Sequence[Values], points: np.ndarray) -> np.ndarray:
        """For each aligned point, the index of the mode whose memberships are nearest its own."""
        of_modes = np.array([self.memberships_of(values) for values in modes], np.float32)
        of_modes = np.take_along_axis(of_modes, self.orders(of_modes)[:, None, :], -1)
        own = self.memberships(points)
        return cdist(own.reshape(len(own), -1), of_modes.reshape(len(modes), -1)).argmin(1)

    def by_weight(self, points: np.ndarray) -> np.ndarray:
        """With the clusters in order of their mean weight, largest first."""
        flat = points.reshape(-1, self.target.dim)
        some = self.target.values_at(flat[:: -(-len(flat) // _DRAWS_WEIGHED)])
        order = np.argsort(-cluster_sizes(self.target.record, some).mean(0), kind="stable")
        return self.target.permuted(points, np.tile(order, (len(flat), 1)))
