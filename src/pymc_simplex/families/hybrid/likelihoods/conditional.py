"""The conditional likelihood (Besag, 1975), calibrated to the exact one at the posterior's mode.

Each part trades with the largest while the others are held, which is a density of one number, and
a cell's normaliser is a short sum. Such terms are not independent, so their product is too sure of
itself. The parameters' moves from the mode are therefore mapped until its curvature is the exact
likelihood's (Ribatet, Cooley and Davison, 2012), and a linear term gives it the exact gradient.
Both of those come from Markov chains, and neither needs the normaliser.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.linalg import qr

from pymc_simplex._common.remedies import argument
from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.families.hybrid.likelihoods import fresh_chains
from pymc_simplex.families.hybrid.likelihoods.cells import Cells
from pymc_simplex.families.hybrid.likelihoods.parameters import Parameters, natural_of
from pymc_simplex.families.hybrid.numerics.density import (
    MAX_PARTS,
    entries,
    linear_places,
)
from pymc_simplex.families.hybrid.numerics.expectations import log_normalisers
from pymc_simplex.families.hybrid.regression import Moments, Regression
from pymc_simplex.tables.table import Table

# Of the cells times the parameters. A larger table has so narrow a posterior that the calibrated
# likelihood is all but its own second-order expansion, which is then taken.
_MAX_TERMS = 50_000
_MAX_STRETCH = 2.0  # Where the cells say too little, the expansion makes up the rest.
_CALIBRATION_ERROR = 0.06
_MAX_GAP = 2.0  # In standard errors of a statistic's mean over the rows.
_CHECKED_TABLES = 100


@dataclass(frozen=True, eq=False)
class Calibration:
    """``whitening`` takes a move of the free parameters to coordinates in which the exact curvature
    is the identity. ``for_cells`` takes those to the move at which the ``cells`` are read, and
    ``rest`` is the curvature that they leave."""

    moments: Moments
    whitening: np.ndarray
    rest: np.ndarray
    cells: Cells | None = None
    for_cells: np.ndarray | None = None

    @classmethod
    def of(cls, moments: Moments, cells: Cells | None) -> "Calibration":
        scale = np.sqrt(moments.information.diagonal())
        values, axes = np.linalg.eigh(moments.information / np.outer(scale, scale))
        root = np.sqrt(values.clip(1e-13))
        whitening = (axes * root).T * scale
        if cells is None:
            return cls(moments, whitening, np.ones(len(scale)))
        colouring = axes / root / scale[:, None]
        own, turn = np.linalg.eigh(cells.information(colouring))
        taken = own.clip(_MAX_STRETCH**-2)
        for_cells = colouring @ turn / np.sqrt(taken)
        return cls(moments, turn.T @ whitening, 1 - own / taken, cells, for_cells)

    def bend(self, move: Tensor) -> Tensor:
        """What the sum of the rows' log normalisers has beyond its tangent at the mode."""
        whitened = pt.dot(self.whitening, move)
        quadratic = functions.dot(whitened * self.rest, whitened) / 2
        if self.cells is None:
            return quadratic
        return quadratic + self.cells.bend(pt.dot(self.for_cells, whitened))

    def bend_gradient(self, moves: np.ndarray) -> np.ndarray:
        """On average over moves on a first axis."""
        whitened = moves @ self.whitening.T
        gradient = whitened.mean(0) * self.rest
        if self.cells is not None and self.for_cells is not None:
            gradient += self.cells.bend_gradient(whitened @ self.for_cells.T) @ self.for_cells
        return gradient @ self.whitening


@dataclass(frozen=True, eq=False)
class ConditionalLikelihood:
    """Also an ``Approximation``, which never adapts. ``find_mode`` is called when first needed."""

    table: Table
    parameters: Parameters
    regression: Regression
    find_mode: Callable[[], np.ndarray]
    needs_pilot = False
    most_draws = 400

    @cached_property
    def _mode(self) -> np.ndarray:
        return self.find_mode()

    @cached_property
    def _anchor(self) -> np.ndarray:
        """(rows or 1, natural parameters)."""
        covariates = self.regression.covariates
        return self.regression.by_row(self._mode, covariates if covariates.size else covariates[:1])

    @cached_property
    def _calibration(self) -> Calibration:
        regression, table = self.regression, self.table
        count = regression.draws_for(_CALIBRATION_ERROR)
        moments = regression.simulated(np.random.default_rng(1), self._mode, count)
        is_small = table.values.size * len(regression.free) <= _MAX_TERMS
        cells = Cells.of(table.values, regression, self._mode) if is_small else None
        return Calibration.of(moments, cells)

    def _as_regression(self, moves: Any) -> Any:
        """The free parameters' move, from the rows' of (rows or 1, natural parameters)."""
        covariates = self.regression.covariates
        if not covariates.size:
            return moves[0, self.regression.free]
        linear = linear_places(self.table.n_parts)
        design = np.column_stack([np.ones(len(covariates)), covariates])
        # Some rows are enough, since b is linear in the covariates.
        rows = _spanning_rows(design)
        coef = pt.dot(np.linalg.pinv(design[rows]), moves[rows][:, linear])
        pieces = moves[0, : linear.start], coef[0], moves[0, linear.stop :], coef[1:].ravel()
        return functions.concatenate(pieces)[self.regression.free]

    def terms(self, value: Any, natural: Tensor) -> Tensor:
        """Each row's. Beyond ``MAX_PARTS`` they lack a constant."""
        n_parts, free = self.table.n_parts, self.parameters.free
        moves = natural.reshape((-1, len(self.parameters.fixed))) - self._anchor
        statistics = _statistics(pt.as_tensor(value), n_parts, self.parameters.drops_powers)
        means = self._calibration.moments.means[: len(self._anchor)]
        tangent = self.parameters.times((statistics - means)[:, free], moves[:, free])
        at_mode = functions.dot(statistics, self._anchor) - self._log_normalisers
        bend = self._calibration.bend(self._as_regression(moves))
        return at_mode + tangent - bend / self.table.n_rows

    @cached_property
    def _log_normalisers(self) -> np.ndarray:
        if self.table.n_parts > MAX_PARTS:
            return np.zeros(1)
        return log_normalisers(self._anchor[None], self.table.n_parts)[0]

    def logp(self, table: Table, parameters: Sequence[Tensor]) -> Tensor:
        return self.terms(table.values, natural_of(table.n_parts, *parameters)[0])

    def pointwise(self, table: Table, parameters: Sequence[np.ndarray]) -> np.ndarray:
        return self.parameters.log_densities(table, self.parameters.natural(parameters))

    def at_mode(self, parameters: Any) -> "ConditionalLikelihood":
        return self

    over_draws = valid_for = at_mode

    def log_excess(self, parameters: Sequence[np.ndarray]) -> None:
        return None

    def findings(self, parameters: Sequence[np.ndarray]) -> list[Finding]:
        regression, calibration = self.regression, self._calibration
        natural = self.parameters.natural(parameters)
        natural = natural[fresh_chains.checked_draws(len(natural))]
        rng = np.random.default_rng(0)
        fitted = fresh_chains.fitted_statistics(rng, natural, self.table, _CHECKED_TABLES)
        moves = np.array([computed(self._as_regression, each) for each in natural - self._anchor])
        # The priors hold the fitted statistics away from the data's by just this gradient.
        expected = regression.score(calibration.moments.means) - calibration.bend_gradient(moves)
        errors = np.sqrt(calibration.moments.information.diagonal())
        gaps = abs(regression.score(fitted) - expected) / errors
        message = (
            "The likelihood is the conditional one. The fitted density's sufficient statistics lie "
            f"within {gaps.max():.1f} standard errors of the data's, once the priors' pull is "
            f"allowed for (limit {_MAX_GAP:g})."
        )
        remedy = "The rows are too few for it. Pool some parts, or estimate fewer parameters"
        if self.table.n_parts <= MAX_PARTS:
            remedy += ", or pass " + argument(likelihood="exact")
        return [Finding.of("conditional", message, remedy + ".", not gaps.max() <= _MAX_GAP)]


def _spanning_rows(design: np.ndarray) -> np.ndarray:
    return qr(design.T, mode="r", pivoting=True)[1][: design.shape[1]]


def _statistics(u: Tensor, n_parts: int, drops_powers: bool) -> Tensor:
    """As ``statistics_of``, for a graph."""
    rows, columns = entries(n_parts - 1)
    products = u[..., rows] * u[..., columns] * np.where(rows == columns, 1.0, 2.0)
    logs = pt.zeros_like(u) if drops_powers else pt.log(pt.switch(u > 0, u, 1.0))
    return pt.concatenate([products, u[..., :-1], logs], -1)
