"""From a distribution's parameters to the natural ones, and to each row's true log-density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.tape import side_by_side
from pymc_simplex.distributions import functions
from pymc_simplex.families.hybrid.numerics.density import entries, linear_places, statistics_of
from pymc_simplex.families.hybrid.numerics.expectations import log_normalisers
from pymc_simplex.tables.table import Table

Natural = Callable[..., tuple[Tensor, list[Tensor]]]
"""From the number of parts and a distribution's parameters, to the natural parameters on a last
axis and the conditions that the parameters must meet."""


def conditions(A: Any, b: Any, beta: Any) -> list[Any]:
    symmetric = abs(A - A.mT) <= 1e-8 * (abs(A) + 1)
    return [symmetric, abs(b) < np.inf, (beta > -1) & (beta < np.inf)]


def natural_of(n_parts: int, *parameters: Any) -> tuple[Tensor, list[Tensor]]:
    """The ``Natural`` of parameters that end in A, b and beta."""
    A, b, beta = map(pt.as_tensor, parameters[-3:])
    rows, columns = entries(n_parts - 1)
    return functions.side_by_side([A[..., rows, columns], b, beta]), conditions(A, b, beta)


@dataclass(frozen=True, eq=False)
class Parameters:
    """``fixed`` holds the natural parameters, with NaN for each that may move.
    ``drops_powers`` leaves out ``prod(u ** beta)``, which is zero or infinite at a zero part.
    """

    n_parts: int
    fixed: np.ndarray
    drops_powers: bool = False

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.fixed))

    def natural(self, draws: Sequence[np.ndarray]) -> np.ndarray:
        """(draws, rows or 1, natural parameters)."""
        A, b, beta = draws[-3:]
        pieces = A[(..., *entries(self.n_parts - 1))], b, beta
        found = side_by_side([each.reshape(len(each), -1, each.shape[-1]) for each in pieces])
        return np.where(np.isnan(self.fixed), found, self.fixed)

    def times(self, statistics: Any, moves: Tensor) -> Tensor:
        """Each row's inner product, over the free parameters. Only b differs between the rows, so
        the sum of the rest needs only the statistics' totals."""
        linear = linear_places(self.n_parts)
        is_own = (linear.start <= self.free) & (self.free < linear.stop)
        own, shared = np.flatnonzero(is_own), np.flatnonzero(~is_own)
        terms = functions.dot(statistics[:, shared], moves[0, shared])
        return terms + functions.dot(statistics[:, own], moves[:, own]) if len(own) else terms

    def given_counts(self, table: Table, natural: np.ndarray) -> np.ndarray:
        """Those of each row's latent proportions."""
        return natural + np.pad(table.values, ((0, 0), (len(self.fixed) - self.n_parts, 0)))

    def exponents(self, values: np.ndarray, natural: np.ndarray) -> np.ndarray:
        """Each row's log-density before it is normalised."""
        statistics = statistics_of(values)
        if self.drops_powers:
            statistics[:, -self.n_parts :] = 0.0
        return np.einsum("...k,...k->...", natural, statistics)

    def log_densities(self, table: Table, natural: np.ndarray) -> np.ndarray:
        """(draws, rows). Beyond ``MAX_PARTS``, each row's lacks a constant."""
        shared = log_normalisers(natural, self.n_parts)
        if table.kind != "counts":
            return self.exponents(table.values, natural) - shared
        own = log_normalisers(self.given_counts(table, natural), self.n_parts)
        return (own - shared + functions.log_arrangements(table.values)) * table.informative
