"""The scaled Dirichlet's models: each part has a dispersion of its own, pooled by a prior."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import sparse

from pymc_simplex._blocks import blocks
from pymc_simplex.backend.evaluation import computed
from pymc_simplex.data.formula import parse
from pymc_simplex.data.table import Cell, Table
from pymc_simplex.errors import DataError
from pymc_simplex.families.scaled import density, distributions
from pymc_simplex.families.scaled.coordinates import ScaledCoordinates
from pymc_simplex.families.scaled.pilot import Pilot
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.censored_gammas import draw_hidden, log_below
from pymc_simplex.modelling.choices import doubled_until, weak_concentration
from pymc_simplex.modelling.gammas import dirichlet_draws
from pymc_simplex.modelling.group_effects import GroupEffect
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.presence import mean_of_gammas
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.record import Rows
from pymc_simplex.modelling.rowwise import RowwiseBuilder, rough_proportions
from pymc_simplex.modelling.variable import Variable

MAX_CELLS = 2_000_000
_MEAN_SCALE, _WEAK_MEAN_SCALE = 5.0, 1.0  # The least widths of the prior on the log mean amounts.


class ScaledBuilder(RowwiseBuilder):
    auxiliary = ("log_mean", "typical_alpha", "alpha_trend", "alpha_spread", "alpha_offset")
    is_whitened = True
    has_spread_per_part = True
    multiplies_shapes = True

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        formula: str | None = None,
        precision: str | None = None,
    ) -> None:
        if table.values.size > MAX_CELLS:
            raise DataError(
                f"{table.n_rows:,} rows of {table.n_parts} parts are too many for the model "
                f"{self.name!r}: {MAX_CELLS // table.n_parts:,} would fit. Sample the rows, or "
                "pool parts."
            )
        if precision is None and formula is not None and parse(formula).fixed_columns:
            precision = parse(formula).fixed
        super().__init__(table, priors, origin, formula=formula, precision=precision)
        self.parameters = ("alpha", *(() if self.regression else ("scale",)), *self.parameters)
        self.derived_dims = {
            **self.derived_dims,
            **dict.fromkeys(("alpha", "scale", "mu"), ("part",)),
        }

    @cached_property
    def _abundance(self) -> np.ndarray:
        """The centred logs of the table's mean shares. With ``log_mean`` in their place, a rare
        part could pass for a huge amount with a tiny shape."""
        logs = np.log(rough_proportions(self.origin).mean(0))
        return logs - logs.mean()

    def declare(self) -> list[Variable]:
        default, weak = (
            Prior.of("Normal", 0, doubled_until(scale, np.abs(self._abundance).max()))
            for scale in (_MEAN_SCALE, _WEAK_MEAN_SCALE)
        )
        typical, trend = weak_concentration(1), Prior.of("Normal", 0.5, 1)
        spreads = Prior.of("HalfNormal", 2), Prior.of("HalfStudentT", 3, 1)
        return [
            Variable("log_mean", default, "zero_sum", ("part",), weak=weak),
            Variable("typical_alpha", typical, "positive", weak=typical),
            Variable("alpha_trend", trend, "real", weak=Prior.of("StudentT", 3, 0.5, 0.5)),
            Variable("alpha_spread", spreads[0], "positive", weak=spreads[1]),
            Variable("alpha_offset", Prior.of("Normal", 0, 1), "real", ("part",)),
            *super().declare(),
        ]

    @property
    def n_estimated(self) -> int:
        return self.n_free - 3  # The three hyperparameters of the shapes are redundant.

    def derive(self, values: Tensors) -> Tensors:
        log_mean = values["log_mean"]
        log_alpha = (
            pt.log(values["typical_alpha"])[..., None]
            + values["alpha_trend"][..., None] * self._abundance
            + values["alpha_spread"][..., None] * values["alpha_offset"]
        )
        derived = {"alpha": pt.exp(log_alpha), "scale": pt.exp(log_mean - log_alpha)}
        derived["mu"] = functions.softmax(log_mean)
        return derived | (self.regression.derive(values, log_mean) if self.regression else {})

    def invert(self, parameters: Values) -> Values:
        if self.regression:
            values, log_mean = self.regression.invert(parameters)
        else:
            values, log_mean = {}, np.log(parameters["alpha"] * parameters["scale"])
        return parameters | values | self._variables(np.log(parameters["alpha"]), log_mean)

    @property
    def _shares_terms(self) -> bool:
        """Whether the precision has the terms of the location, as it does by default."""
        if not (self.regression and self.regression.location.terms):
            return False
        return self.regression.location.terms == self.regression.precision.terms

    def row_values(
        self, values: Tensors, rows: Rows | Table, rng: np.random.Generator | None = None
    ) -> tuple[Tensor, Tensor]:
        """The shapes, (..., rows or 1, parts), and the scales, which all rows share."""
        regression = self.regression
        if not regression:
            return values["alpha"][..., None, :], values["scale"]
        covariates, log_alpha = self.covariates_for(rows), pt.log(values["alpha"])
        slopes, centre = values["coef"][..., 1:, :], regression.location.centre
        scale = pt.exp(values["coef"][..., 0, :] + (slopes * centre[:, None]).sum(-2) - log_alpha)
        # What all rows share goes into the coefficients, so that a cell costs one exponential.
        if self._shares_terms:
            slopes = slopes + values["precision_coef"][..., None]
        first = log_alpha - (slopes * centre[:, None]).sum(-2)
        coef = functions.concatenate([first[..., None, :], slopes], -2)
        alpha = pt.exp(regression.predictor(values | {"coef": coef}, covariates, rng))
        return alpha if self._shares_terms else alpha * regression.precision_factor(
            values, covariates
        ), scale

    def distribution(self, values: Tensors, table: Table) -> tuple[Any, list[Any]]:
        own = (
            self.row_values(values, table)
            if self.regression
            else (values["alpha"], values["scale"])
        )
        if self.kind == "counts":
            return distributions.ScaledDirichletMultinomial, [table.values.sum(-1), *own]
        return distributions.ScaledDirichlet, list(own)

    @cached_property
    def _designs(self) -> tuple[np.ndarray, dict[GroupEffect, sparse.csr_array]]:
        covariates = self.covariates_for(self.table)
        if not self.regression:
            return np.ones((len(covariates), 1)), {}
        varying = {each: each.columns(covariates) for each in self.regression.groups}
        return self.regression.standardised_design(covariates), varying

    @cached_property
    def _pilot(self) -> Pilot:
        return Pilot.of(self.table, self._designs[0], list(self._designs[1].values()))

    def coordinates(self) -> list[Coordinates]:
        sd = self.priors["slope" if "slope" in self.variables else "log_mean"].parameters[1]
        hint = ScaledCoordinates.of(
            self._pilot, self._abundance, *self._designs, float(sd), self._shares_terms
        ).hint()
        return [hint] if all(self.variables[name].fills_domain for name in hint.names) else []

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        start = self.shared_start(rough_proportions(self.table))
        if "slope" in start:
            start["slope"] = start["slope"] - start["slope"].mean(-1, keepdims=True)
        return [start | self._variables(self._pilot.log_alpha, self._pilot.log_mean)]

    def draw_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, present: np.ndarray | None
    ) -> np.ndarray:
        alpha, scale = self._row_arrays(draws, rows, rng)
        shapes = np.broadcast_to(alpha, (len(alpha), rows.count, self.table.n_parts))
        return dirichlet_draws(rng, shapes, present, scale[:, None])

    def mean_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, presence: np.ndarray | None
    ) -> np.ndarray:
        alpha, scale = self._row_arrays(draws, rows, rng)
        if presence is not None:
            return np.stack(list(map(mean_of_gammas, alpha, scale, presence)))
        pieces = blocks(len(alpha), len(density.STEPS) * max(alpha.shape[1:]))
        return np.concatenate([density.mean_proportions(alpha[at], scale[at]) for at in pieces])

    def gamma_shapes(self, draws: Values, rows: Rows) -> np.ndarray:
        return self._row_arrays(draws, rows)[0]

    def _row_arrays(
        self, draws: Values, rows: Rows | Table, rng: np.random.Generator | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        return computed(self.row_values, {k: draws[k] for k in self.parameters}, rows=rows, rng=rng)

    def _variables(self, log_alpha: np.ndarray, log_mean: np.ndarray) -> Values:
        """Variables that give these shapes and mean amounts, with the trend by least squares."""
        abundance, level = self._abundance, log_alpha.mean()
        trend = (abundance @ (log_alpha - level) + 0.5) / (abundance @ abundance + 1)
        residuals = log_alpha - level - trend * abundance
        spread = np.hypot(residuals.std(), 0.3)
        found = {"typical_alpha": np.exp(level), "alpha_trend": trend, "alpha_spread": spread}
        found |= {"log_mean": log_mean - log_mean.mean(), "alpha_offset": residuals / spread}
        return {name: np.asarray(value) for name, value in found.items()}


class ScaledDirichlet(ScaledBuilder):
    """The scaled Dirichlet model, for proportions: each part has a dispersion of its own.

    Priors: the centred logs of the mean amounts, ``log_mean`` ~ zero-sum Normal(0, 5). The shapes
    have ``log(alpha) = log(typical_alpha) + alpha_trend * abundance + alpha_spread *
    alpha_offset``, where ``abundance`` holds the centred logs of the table's mean shares, and
    ``typical_alpha`` ~ HalfCauchy(10), ``alpha_trend`` ~ Normal(0.5, 1), ``alpha_spread`` ~
    HalfNormal(2) and ``alpha_offset`` ~ Normal(0, 1).

    ``formula`` adds covariates, which multiply the shapes. ``precision`` gives the terms that
    multiply all shapes alike: by default, those of ``formula``.
    """

    name = "scaled_dirichlet"
    kind = "proportions"
    takes_gaps = True

    def log_density_with_gaps(self, values: Tensors, table: Table) -> Tensor:
        """Given the measured parts' shares, their total amount is Gamma with a known rate."""
        alpha, scale = self.row_values(values, table)
        alpha, measured = alpha + np.zeros(table.values.shape), table.cells == Cell.MEASURED
        terms = density.log_density(table.values, alpha, scale, measured.astype(float))
        rate, total = functions.dot(1 / scale, table.values), functions.dot(alpha, measured * 1.0)
        n_censored = (table.limits > 0).sum(1)
        pieces = [terms[np.flatnonzero(n_censored == 0)]]
        for count in np.unique(n_censored[n_censored > 0]):
            rows = np.flatnonzero(n_censored == count)
            parts = np.nonzero(table.limits[rows])[1].reshape(len(rows), count)
            ratios = table.limits[rows[:, None], parts] / (scale[parts] * rate[rows, None])
            pieces.append(terms[rows] + log_below(total[rows], alpha[rows[:, None], parts], ratios))
        return functions.in_row_order(pieces, n_censored)

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        alpha, scale = self._row_arrays(draws, table)
        alpha, drawn = np.broadcast_to(alpha, (len(alpha), *table.values.shape)), []
        for i, (values, cells) in enumerate(zip(table.values, table.cells, strict=True)):
            units = scale * (values / scale).sum(1, keepdims=True)
            limits = table.limits[i] / units
            drawn.append(units * draw_hidden(rng, alpha[:, i], cells == Cell.MEASURED, limits))
        return np.stack(drawn, 1)


class ScaledDM(ScaledBuilder):
    """The scaled Dirichlet-multinomial model, for counts: each part has a dispersion of its own.

    It is the model for asking which parts changed, with ``Fit.changes``. The priors are those of
    ``scaled_dirichlet``: ``log_mean``, ``typical_alpha``, ``alpha_trend``, ``alpha_spread`` and
    ``alpha_offset``.

    ``formula`` adds covariates, which multiply the shapes. ``precision`` gives the terms that
    multiply all shapes alike: by default, those of ``formula``.
    """

    name = "scaled_dm"
    kind = "counts"
    takes_many_parts = True

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        """Given a row's latent total, its amounts are independent Gammas."""
        alpha, scale = self._row_arrays(draws, table)
        counts, drawn = table.values, []
        counted = counts.any(1)[:, None]
        for at in blocks(len(alpha), counts.size * len(density.STEPS)):
            # A randomly shifted rule makes the pick among its nodes a continuous draw.
            steps = density.STEPS + rng.uniform(-0.5, 0.5, (len(alpha[at]), len(counts), 1))
            given = counts + ~counted, alpha[at], scale[at, None]
            nodes, terms = computed(density.log_integrand, *given, steps=steps)
            picked = np.argmax(terms + rng.gumbel(size=terms.shape), -1)[..., None]
            totals = np.exp(np.take_along_axis(nodes, picked, -1).clip(max=600)) * counted
            scales = 1 / (1 / scale[at, None] + totals)
            drawn.append(dirichlet_draws(rng, alpha[at] + counts, scale=scales))
        return np.concatenate(drawn)
