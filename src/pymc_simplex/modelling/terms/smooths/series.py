"""The terms ``rw`` and ``ar``: an effect for each time, which follows from the one before.

They are Brownian motion and the Ornstein-Uhlenbeck process, so times may be uneven. Time is counted
in *steps*, of the median gap in a series. ``sd`` is the spread of what one step adds, and ``rho``
is the correlation across one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.spatial.distance import cdist

from pymc_simplex.formulas.smooths.stated import AUTOREGRESSION
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.terms.random_effects import Dims, padded
from pymc_simplex.modelling.terms.smooths.base import SmoothEffect, correlated_noise, factorised

_SAME_TIME = 1e-7  # In steps.


@dataclass(frozen=True)
class Times:
    """The distinct times of each series, in order. ``steps`` are those since the earliest."""

    series: np.ndarray
    values: np.ndarray
    step: float

    @classmethod
    def of(cls, series: np.ndarray, values: np.ndarray) -> "Times":
        series, values = np.unique(np.column_stack([series, values]), axis=0).T
        return cls(series.astype(int), values, np.median(np.diff(values)[np.diff(series) == 0]))

    @property
    def steps(self) -> np.ndarray:
        return self.in_steps(self.values)

    def in_steps(self, values: np.ndarray) -> np.ndarray:
        return (values - self.values.min()) / self.step

    def around(self, series: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the last time at or before each of these, and of the next one. Where a
        series has none, they are -1."""
        # Complex numbers sort by their real part first.
        keys = self.series + 1j * self.steps
        after = np.searchsorted(keys, series + 1j * (steps + _SAME_TIME))
        own = np.append(self.series, -1)
        return np.where(own[after - 1] == series, after - 1, -1), np.where(
            own[after] == series, after, -1
        )


@dataclass(frozen=True, eq=False)
class SeriesEffect(SmoothEffect):
    """The effects have a mean of zero, so that the intercept keeps its meaning. For a walk that
    holds in each series. An autoregression returns to ``rest``, which is therefore not zero."""

    @property
    def reverts(self) -> bool:
        return self.smooth.kind == AUTOREGRESSION

    @property
    def rho(self) -> str:
        return f"{self.key}_rho"

    @property
    def meanings(self) -> dict[str, str]:
        return {
            self.sd: "the standard deviation of what one step in time adds",
            self.rho: "the correlation across one step in time",
        }

    @property
    def rest(self) -> str:
        return f"{self.key}_rest"

    @property
    def first(self) -> str:
        """The offset of each series' first effect."""
        return f"{self.key}_first"

    @property
    def series_dim(self) -> str:
        return f"{self.key}_series"

    @property
    def offsets(self) -> dict[str, str]:
        return super().offsets | ({self.first: f"{self.first}_sd"} if self.reverts else {})

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.sd, self.rho, *self.offsets) if self.reverts else super().parameters

    def coords(self) -> dict[str, Sequence[Any]]:
        series = {self.series_dim: list(range(self.smooth.n_curves))} if self.reverts else {}
        return super().coords() | series

    @cached_property
    def times(self) -> Times:
        rows = self.design.covariates
        return Times.of(self.curves(rows), self.points(rows)[:, 0])

    @property
    def labels(self) -> list[Any]:
        if self.smooth.by is None:
            return self.times.values.tolist()
        series = self.smooth.by.labels[self.times.series]
        return [f"{a}:{b!r}" for a, b in zip(series, self.times.values.tolist(), strict=True)]

    @property
    def n_levels(self) -> int:
        return len(self.times.values)

    @property
    def scale(self) -> float:
        """A walk's lets it stray over the whole span about as far as groups differ."""
        return self.role.group_scale * (1 if self.reverts else 2 / np.sqrt(self.times.steps.max()))

    def variables(self, dims: Dims, log_spread: float) -> list[Variable]:
        found = super().variables(dims, log_spread)
        if not self.reverts:
            return found
        first = replace(found[-1], name=self.first, dims=(self.series_dim, *dims))
        return [*found, first, Variable(self.rho, Prior.of("Beta", 1, 1), "unit")]

    def start(self) -> Values:
        return super().start() | ({self.rho: np.array(0.7)} if self.reverts else {})

    @cached_property
    def _goes_on(self) -> np.ndarray:
        """Whether each time has an earlier one in its series."""
        return np.append(False, np.diff(self.times.series) == 0)

    @cached_property
    def _gaps(self) -> np.ndarray:
        return np.diff(self.times.steps, prepend=0) * self._goes_on

    def derived(self, values: Tensors, dims: Dims) -> dict[str, tuple[Tensor, Dims]]:
        if self.reverts:
            return self._autoregression(values, dims)
        series = self.times.series
        steps = values[self.offset] * values[self.sd]
        path = self._accumulated(
            steps * padded(np.sqrt(self._gaps), steps.ndim), 1.0 * self._goes_on
        )
        is_own = series == np.arange(self.smooth.n_curves)[:, None]
        means = pt.dot(is_own / is_own.sum(1, keepdims=True), path)
        return {self.effect: (path - means[series], (self.dim, *dims))}

    def _autoregression(self, values: Tensors, dims: Dims) -> dict[str, tuple[Tensor, Dims]]:
        sd = values[self.sd]
        rho = values[self.rho]
        n_axes = 1 + len(dims)
        gaps = np.where(self._goes_on, self._gaps, 1.0)
        carried = pt.exp(pt.log(rho) * gaps)
        added = pt.sqrt((1 - carried * carried) / (1 - rho * rho)) * self._goes_on
        stationary = sd / pt.sqrt(1 - rho * rho)
        firsts = (values[self.first] * stationary)[self.times.series]
        steps = values[self.offset] * sd * padded(added, n_axes)
        path = self._accumulated(
            steps + firsts * padded(~self._goes_on, n_axes), carried * self._goes_on
        )
        mean = path.sum(0) / self.n_levels
        # The intercept takes a lone series' level, so the data see only how fast it falls back.
        seen = stationary * (1 - rho) if self.smooth.n_curves == 1 else stationary
        return {
            self.effect: (path - mean, (self.dim, *dims)),
            self.rest: (-mean, dims),
            self.offsets[self.first]: (seen, dims[: seen.ndim]),
        }

    def _accumulated(self, steps: Tensor, carried: Any) -> Tensor:
        """``path[t] = carried[t] * path[t - 1] + steps[t]``. Each pass doubles the number of steps
        that an element holds, so the graph stays short."""
        path = steps
        for power in range(int(np.bincount(self.times.series).max() - 1).bit_length()):
            earlier = (np.arange(self.n_levels) - 2**power).clip(0)
            path = path + padded(carried, path.ndim) * path[earlier]
            carried = carried * carried[earlier]
        return path

    def _levels(self, covariates: pd.DataFrame) -> np.ndarray:
        """Each row's time among the fitted ones, or ``n_levels``."""
        steps = self.times.in_steps(self.points(covariates)[:, 0])
        before = self.times.around(self.curves(covariates), steps)[0]
        is_fitted = (before >= 0) & (steps - self.times.steps[before] <= _SAME_TIME)
        return np.where(is_fitted, before, self.n_levels)

    def data(self, covariates: pd.DataFrame | None) -> Values:
        return {
            self.index_name: np.zeros(1, int) if covariates is None else self._levels(covariates)
        }

    def at_rows(self, effects: np.ndarray, covariates: pd.DataFrame) -> np.ndarray:
        return effects[:, self._levels(covariates)]

    def unseen(self, covariates: pd.DataFrame) -> "_NewTimes | None":
        if self._levels(covariates).max() < self.n_levels:
            return None
        steps = self.times.in_steps(self.points(covariates)[:, 0])
        pairs = np.column_stack([self.curves(covariates), steps])
        distinct, of_rows = np.unique(pairs, axis=0, return_inverse=True)
        return _NewTimes(self, distinct[:, 0].astype(int), distinct[:, 1], of_rows.ravel())


@dataclass(frozen=True, eq=False)
class _NewTimes:
    """The rows' distinct times, in order. Each depends only on its two neighbours."""

    term: SeriesEffect
    series: np.ndarray
    steps: np.ndarray
    of_rows: np.ndarray

    @cached_property
    def _around(self) -> tuple[np.ndarray, np.ndarray]:
        return self.term.times.around(self.series, self.steps)

    @cached_property
    def _gaps(self) -> list[np.ndarray]:
        """To the fitted times before and after. They are infinite where there is none."""
        fitted = self.term.times.steps
        return [np.where(at >= 0, abs(self.steps - fitted[at]), np.inf) for at in self._around]

    @cached_property
    def _is_new_walk(self) -> np.ndarray:
        return (self.series >= self.term.smooth.n_curves) & (not self.term.reverts)

    def _transition(self, draws: Values, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share of an effect that outlasts each gap, and the precision of what is added."""
        gaps = gaps.clip(_SAME_TIME**2)[None]
        if not self.term.reverts:
            return np.ones(gaps.shape), 1 / gaps
        log_rho = np.log(draws[self.term.rho].clip(1e-300, 1 - 1e-12))[:, None]
        return np.exp(gaps * log_rho), np.expm1(2 * log_rho) / np.expm1(2 * gaps * log_rho)

    def _bridge(self, draws: Values, since: np.ndarray) -> tuple[np.ndarray, ...]:
        """The weights of the effect ``since`` steps before and of the next fitted one, and the
        variance given those two."""
        kept, precision = self._transition(draws, since)
        kept_after, precision_after = self._transition(draws, self._gaps[1])
        total = precision + kept_after**2 * precision_after
        variance = np.divide(1, total, np.zeros(total.shape), where=total > 0)
        return kept * precision * variance, kept_after * precision_after * variance, variance

    def means(self, draws: Values) -> np.ndarray:
        effects = draws[self.term.effect]
        rest = draws[self.term.rest][:, None] if self.term.reverts else 0.0
        weights = self._bridge(draws, self._gaps[0])
        pulls = (
            padded(weight, effects.ndim) * (effects[:, at] - rest)
            for weight, at in zip(weights, self._around, strict=False)
        )
        return (rest + sum(pulls, np.zeros(())))[:, self.of_rows]

    def spreads(self, draws: Values) -> np.ndarray:
        variances = self._bridge(draws, self._gaps[0])[2] + self._of_new_walks
        return np.sqrt(variances * (self._gaps[0] > _SAME_TIME))[:, self.of_rows]

    def noise(self, rng: np.random.Generator, draws: Values, shape: Sequence[int]) -> np.ndarray:
        size = (len(draws[self.term.sd]), *shape)
        since_last = np.diff(self.steps, prepend=0)
        follows = np.append(False, np.diff(self.series) == 0) & (since_last < self._gaps[0])
        follows &= ~self._is_new_walk
        carried, _, variances = self._bridge(draws, np.where(follows, since_last, self._gaps[0]))
        noise = rng.normal(size=(size[0], len(self.steps), *shape))
        noise *= padded(np.sqrt(variances * (self._gaps[0] > _SAME_TIME)), noise.ndim)
        for at in np.flatnonzero(follows):
            noise[:, at] += padded(carried[:, at], noise.ndim - 1) * noise[:, at - 1]
        if self._is_new_walk.any():
            root = factorised(self._walk_covariance, self.steps[:, None])
            noise += correlated_noise(rng, root, self._of_new_walks, self.series, size)
        return noise[:, self.of_rows]

    @cached_property
    def _typical_steps(self) -> np.ndarray:
        return np.quantile(self.term.times.steps, np.linspace(0.01, 0.99, 50))[:, None]

    def _walk_covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Of a walk less its mean over times like the fitted ones."""
        typical = self._typical_steps
        own, other = (cdist(each, typical).mean(1) for each in (first, second))
        return (own[:, None] + other - cdist(first, second) - cdist(typical, typical).mean()) / 2

    @cached_property
    def _of_new_walks(self) -> np.ndarray:
        typical = self._typical_steps
        variances = cdist(self.steps[:, None], typical).mean(1) - cdist(typical, typical).mean() / 2
        return variances * self._is_new_walk
