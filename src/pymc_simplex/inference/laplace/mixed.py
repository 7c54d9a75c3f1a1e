"""The posterior of a linear mixed model, for many parts at once. Parts lie on the first axis.

The effects of the factor with most levels are independent given all other coefficients, so they are
eliminated level by level. Those others are called dense: the fixed ones, then the other factors'.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class GroupColumns:
    """One group term: each row's level, and what the row multiplies that level's effect by."""

    factor: str
    codes: np.ndarray
    multipliers: np.ndarray
    n_levels: int

    @cached_property
    def matrix(self) -> sparse.csr_array:
        places = np.arange(len(self.codes)), self.codes
        return sparse.csr_array((self.multipliers, places), (len(self.codes), self.n_levels))


@dataclass(frozen=True)
class Solution:
    """
    Attributes
    ----------
    dense, dense_cov
        The mean and the covariance of the dense coefficients.
    effects, effect_cov, gain
        The eliminated effects' mean, (parts, levels, terms), and their covariance given the dense
        coefficients. They fall by ``gain`` times any rise in those.
    effect_var
        Their variances, not given anything.
    fitted, fitted_var
        The mean and the variance of each row's linear predictor.
    """

    dense: np.ndarray
    dense_cov: np.ndarray
    effects: np.ndarray
    effect_cov: np.ndarray
    gain: np.ndarray
    effect_var: np.ndarray
    fitted: np.ndarray
    fitted_var: np.ndarray


class MixedDesign:
    """``eliminated`` holds the positions of those ``terms`` that are not dense, and ``places`` the
    other terms' columns among the dense ones."""

    def __init__(self, fixed: np.ndarray, terms: Sequence[GroupColumns]) -> None:
        self.fixed = fixed
        self.terms = terms
        self.n_rows, self.n_fixed = fixed.shape
        largest = max(terms, key=lambda each: each.n_levels, default=None)
        self.eliminated = [
            k for k, each in enumerate(terms) if largest and each.factor == largest.factor
        ]
        self.n_levels = largest.n_levels if largest else 0
        self.codes = largest.codes if largest else np.zeros(self.n_rows, int)
        self.multipliers = np.zeros((self.n_rows, len(self.eliminated)))
        self.places: dict[int, slice] = {}
        self.n_dense = self.n_fixed
        for k, term in enumerate(terms):
            if k in self.eliminated:
                self.multipliers[:, self.eliminated.index(k)] = term.multipliers
            else:
                self.places[k] = slice(self.n_dense, self.n_dense + term.n_levels)
                self.n_dense += term.n_levels

    @cached_property
    def dense(self) -> sparse.csr_array:
        others = (self.terms[k].matrix for k in self.places)
        return sparse.hstack([sparse.csr_array(self.fixed), *others], format="csr")

    @cached_property
    def levels(self) -> sparse.csr_array:
        """Marks each row's level of the eliminated factor. With no factor, it has no column."""
        return sparse.eye_array(self.n_levels + 1, self.n_levels, format="csr")[self.codes]

    @cached_property
    def _by_level(self) -> sparse.csr_array:
        """The eliminated terms' columns, level by level."""
        return _row_products(self.levels, sparse.csr_array(self.multipliers))

    @cached_property
    def _products(self) -> list[sparse.csr_array]:
        """Each row's products of two columns: within a level, across the two kinds, and dense."""
        pairs = [
            (self._by_level, sparse.csr_array(self.multipliers)),
            (self._by_level, self.dense),
            (self.dense, self.dense),
        ]
        return [_row_products(*pair) for pair in pairs]

    def solve(
        self,
        weights: np.ndarray,
        shifts: np.ndarray,
        prior: tuple[np.ndarray, np.ndarray],
        variances: np.ndarray,
    ) -> Solution:
        """``weights`` are the rows' precisions, and ``shifts`` those times their responses.
        ``prior`` has the same two for the fixed coefficients. ``variances`` are (parts, terms)."""
        count = len(weights)
        n_dense = self.n_dense
        shape = count, self.n_levels, len(self.eliminated)
        within, across, dense = (weights @ each for each in self._products)
        within = within.reshape(*shape, shape[2])
        across = across.reshape(*shape, n_dense)
        own = np.eye(shape[2]) / variances[:, None, None, self.eliminated]
        effect_cov = 1 / (within + own) if shape[2] == 1 else np.linalg.inv(within + own)
        gain = np.einsum("jgab,jgbr->jgar", effect_cov, across)
        potentials = (shifts @ self._by_level).reshape(shape)

        diagonal = np.zeros((count, n_dense))
        potential = shifts @ self.dense
        diagonal[:, : self.n_fixed] = prior[0]
        potential[:, : self.n_fixed] += prior[1]
        for k, place in self.places.items():
            diagonal[:, place] = 1 / variances[:, k, None]
        flat_gain = gain.reshape(count, -1, n_dense)
        precision = dense.reshape(count, n_dense, n_dense) + diagonal[..., None] * np.eye(n_dense)
        cov = np.linalg.inv(precision - across.reshape(flat_gain.shape).mT @ flat_gain)
        mean = np.einsum("jrs,js->jr", cov, potential - np.einsum("jgar,jga->jr", gain, potentials))

        effects = np.einsum("jgab,jgb->jga", effect_cov, potentials)
        effects -= np.einsum("jgar,jr->jga", gain, mean)
        with_dense = -(flat_gain @ cov).reshape(gain.shape)
        whole = effect_cov - np.einsum("jgar,jgbr->jgab", with_dense, gain)
        pairs = zip((whole, 2 * with_dense, cov), self._products, strict=True)
        fitted_var = np.sum([each.reshape(count, -1) @ products.T for each, products in pairs], 0)
        fitted = mean @ self.dense.T + effects.reshape(count, -1) @ self._by_level.T
        effect_var = np.diagonal(whole, axis1=2, axis2=3)
        return Solution(mean, cov, effects, effect_cov, gain, effect_var, fitted, fitted_var)

    def of_term(self, k: int, dense: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """One group term's levels, from values for the dense and the eliminated coefficients."""
        if k in self.places:
            return dense[..., self.places[k]]
        return effects[..., self.eliminated.index(k)]

    def covariances(self, solution: Solution) -> np.ndarray:
        """Of each row's linear predictor with the fixed coefficients: (parts, rows, fixed)."""
        with_fixed = solution.dense_cov[..., : self.n_fixed]
        gain = solution.gain.reshape(len(with_fixed), -1, self.n_dense)
        of_effects = gain @ with_fixed
        return np.stack(
            [
                self.dense @ a - self._by_level @ b
                for a, b in zip(with_fixed, of_effects, strict=True)
            ]
        )


def _row_products(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """The Kronecker product of each row of the one with the same row of the other."""
    if not (first.shape[1] and second.shape[1]):
        return sparse.csr_array((first.shape[0], 0))
    entries = first.tocoo()
    pairs = second[entries.row].tocoo()
    columns = entries.col[pairs.row].astype(np.int64) * second.shape[1] + pairs.col
    values = entries.data[pairs.row] * pairs.data
    shape = first.shape[0], first.shape[1] * second.shape[1]
    return sparse.csr_array((values, (entries.row[pairs.row], columns)), shape)
