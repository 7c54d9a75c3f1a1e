"""What splines, random walks and autoregressions share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_simplex.errors import DataError
from pymc_simplex.formulas.smooths.learnt import Smooth
from pymc_simplex.formulas.smooths.thin_plate import spread_out
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.terms.random_effects import RandomEffect, padded

_MAX_INDUCING = 500


@dataclass(frozen=True, eq=False)
class SmoothEffect(RandomEffect):
    smooth: Smooth

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.sd, self.offset

    def _spread_prior(self, scale: float) -> Prior:
        """A curve that turns quickly needs many times the spread of a slow one."""
        return Prior.of("HalfStudentT", 3, scale)

    def invert(self, parameters: Values) -> Values:
        return self.spread_variables(parameters[self.sd])

    def points(self, covariates: pd.DataFrame) -> np.ndarray:
        """Where the rows lie: (rows, axes)."""
        return self.design.columns_of(self.smooth.axes, covariates)

    def curves(self, covariates: pd.DataFrame) -> np.ndarray:
        """Each row's level of ``by``. Those from ``n_curves`` on are new."""
        if self.smooth.by is None:
            return np.zeros(len(covariates), int)
        return self.design.codes(self.smooth.by, covariates)

    def at_rows(self, effects: np.ndarray, covariates: pd.DataFrame) -> np.ndarray:
        """Draws of the effects, as (draws, rows, ...) for rows that are like the fitted ones."""
        raise NotImplementedError

    def drawn(
        self, draws: Values, covariates: pd.DataFrame, rng: np.random.Generator
    ) -> np.ndarray:
        """The same for any rows."""
        if self.effect not in draws:
            raise DataError(f"{self.effect!r} was set by hand, so it has no draws.")
        unseen = self.unseen(covariates)
        if unseen is None:
            return self.at_rows(draws[self.effect], covariates)
        noise = unseen.noise(rng, draws, draws[self.effect].shape[2:])
        return unseen.means(draws) + self.scaled(noise, draws[self.sd])


def factorised(
    covariance: Callable[[np.ndarray, np.ndarray], np.ndarray], points: np.ndarray
) -> np.ndarray:
    """A root of the covariance between the points, through at most 500 of them (Nystrom's)."""
    inducing = points[spread_out(points, _MAX_INDUCING)]
    values, axes = np.linalg.eigh(covariance(inducing, inducing))
    kept = values > 1e-9 * abs(values).max()
    return covariance(points, inducing) @ (axes[:, kept] / np.sqrt(values[kept]))


def correlated_noise(
    rng: np.random.Generator,
    root: np.ndarray,
    variances: np.ndarray,
    curves: np.ndarray,
    size: Sequence[int],
) -> np.ndarray:
    """(draws, rows, ...), with these variances. The rows of one curve have the covariance ``root @
    root.T``, and what that lacks of their variance is independent."""
    count, *shape = size
    left = (variances - (root**2).sum(1)).clip(0)
    noise = rng.normal(size=(count, len(root), *shape))
    noise *= padded(np.sqrt(left * (left > 1e-6 * variances))[None], noise.ndim)
    for curve in np.unique(curves[variances > 0]):
        rows = (curves == curve) & (variances > 0)
        shared = rng.normal(size=(count, root.shape[1], *shape))
        noise[:, rows] += np.einsum("rk,dk...->dr...", root[rows], shared, optimize=True)
    return noise
