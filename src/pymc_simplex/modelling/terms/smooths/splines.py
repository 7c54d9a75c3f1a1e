"""The term ``s``: a basis whose coefficients have a normal prior with an estimated scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.formulas.smooths.thin_plate import ThinPlate
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.terms.smooths.base import SmoothEffect, correlated_noise, factorised

_WIDER = 2.5  # Than the prior on the spread of groups.


@dataclass(frozen=True, eq=False)
class SplineEffect(SmoothEffect):
    """Its effects are the coefficients. Its spread is the root mean square of a curve that is drawn
    from the prior, over the fitted rows."""

    @property
    def spline(self) -> ThinPlate:
        assert self.smooth.spline is not None
        return self.smooth.spline

    @property
    def meanings(self) -> dict[str, str]:
        return {self.sd: "how far the smooth may bend from a straight line"}

    @property
    def index_name(self) -> str:
        return f"x_{self.key}_basis"

    @property
    def n_functions(self) -> int:
        """Of one curve."""
        return self.spline.size + self.smooth.has_own_trends * len(self.smooth.axes.columns)

    @property
    def labels(self) -> list[int]:
        return list(range(self.smooth.n_curves * self.n_functions))

    @property
    def scale(self) -> float:
        return _WIDER * self.role.group_scale

    @cached_property
    def _fitted_points(self) -> np.ndarray:
        return self.points(self.design.covariates)

    def functions(self, points: np.ndarray) -> np.ndarray:
        """Of one curve, from the slowest."""
        basis = self.spline.basis(points)
        if not self.smooth.has_own_trends:
            return basis
        fitted = self._fitted_points
        return np.hstack([(points - fitted.mean(0)) / fitted.std(0), basis])

    def columns(self, covariates: pd.DataFrame) -> np.ndarray:
        """Each curve's functions, with zeros in the rows of the other curves."""
        is_own = self.curves(covariates)[:, None] == np.arange(self.smooth.n_curves)
        functions = self.functions(self.points(covariates))
        return (is_own[:, :, None] * functions[:, None]).reshape(len(covariates), -1)

    def data(self, covariates: pd.DataFrame | None) -> Values:
        if covariates is None:
            return {self.index_name: np.zeros((1, self.n_levels))}
        return {self.index_name: self.columns(covariates)}

    def by_row(self, effect: Tensor, data: Mapping[str, Any]) -> Tensor:
        return pt.dot(data[self.index_name], effect)

    def at_rows(self, effects: np.ndarray, covariates: pd.DataFrame) -> np.ndarray:
        return np.einsum("rk,dk...->dr...", self.columns(covariates), effects, optimize=True)

    def unseen(self, covariates: pd.DataFrame) -> "_OffTheData | None":
        found = _OffTheData(self, covariates)
        return found if found.variances.any() else None


@dataclass(frozen=True, eq=False)
class _OffTheData:
    """Rows away from the knots, or of a new curve."""

    term: SplineEffect
    covariates: pd.DataFrame

    @cached_property
    def _points(self) -> np.ndarray:
        return self.term.points(self.covariates)

    @cached_property
    def _curves(self) -> np.ndarray:
        return self.term.curves(self.covariates)

    @cached_property
    def _of_new_curves(self) -> np.ndarray:
        is_new = self._curves >= self.term.smooth.n_curves
        return self.term.functions(self._points) * is_new[:, None]

    @cached_property
    def _remainders(self) -> np.ndarray:
        return self.term.spline.remainders(self._points)

    @cached_property
    def variances(self) -> np.ndarray:
        return self._remainders + (self._of_new_curves**2).sum(1)

    @cached_property
    def _root(self) -> np.ndarray:
        is_off = self._remainders > 0
        if not is_off.any():
            return self._of_new_curves
        own = factorised(self.term.spline.remainder, self._points[is_off])
        root = np.zeros((len(is_off), own.shape[1]))
        root[is_off] = own
        return np.hstack([self._of_new_curves, root])

    def means(self, draws: Values) -> np.ndarray:
        return self.term.at_rows(draws[self.term.effect], self.covariates)

    def spreads(self, draws: Values) -> np.ndarray:
        return np.sqrt(self.variances)[None]

    def noise(self, rng: np.random.Generator, draws: Values, shape: Sequence[int]) -> np.ndarray:
        size = (len(draws[self.term.sd]), *shape)
        return correlated_noise(rng, self._root, self.variances, self._curves, size)
