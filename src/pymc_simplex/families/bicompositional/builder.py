"""The bicompositional Dirichlet model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.table import SIDES, Table
from pymc_simplex.errors import DataError
from pymc_simplex.families.bicompositional import moments
from pymc_simplex.families.bicompositional.distribution import (
    BicompositionalDirichlet,
    properties_of,
)
from pymc_simplex.families.bicompositional.draws import draw_pairs
from pymc_simplex.families.bicompositional.normaliser import (
    MAX_GAMMA,
    checked_parameters,
    least_gamma,
)
from pymc_simplex.families.bicompositional.properties import BicompositionalProperties
from pymc_simplex.families.bicompositional.ridge import Ridge
from pymc_simplex.modelling import shares_and_totals
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.choices import doubled_until, weak_concentration
from pymc_simplex.modelling.hints import Coordinates, Finding, Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.record import Rows
from pymc_simplex.modelling.variable import Variable

MAX_PARTS = 50
_SHAPES = ("alpha", "beta")
_SCALE = 1000.0  # The default priors are nearly flat up to here, which covers all but tight data.
_MAX_WEAK_SCALE = 500.0  # It leaves under 1e-4 of the weak prior on gamma beyond MAX_GAMMA.


class Bicompositional(Builder):
    """The bicompositional Dirichlet model, for two compositions given as ``(x, y)``.

    Priors: ``alpha_share`` and ``beta_share`` ~ Dirichlet(1), ``alpha_total`` and ``beta_total``
    ~ Gamma(D, 0.001), with a smaller rate for tighter data, and ``gamma`` ~ Normal(0, 1000). Any
    prior on ``gamma`` is cut to where the density exists given ``alpha`` and ``beta``, and
    normalised there.

    A fit also holds ``rho2``, Kent's joint correlation, and ``gamma_positive``, whose mean is the
    probability that ``gamma`` is positive.
    """

    name = "bicompositional"
    kind = "pairs"
    parameters = ("alpha", "beta", "gamma")

    def __init__(
        self, table: Table, priors: Mapping[str, Any] | None = None, origin: Table | None = None
    ) -> None:
        if table.n_parts > MAX_PARTS:
            raise DataError(
                f"The model {self.name!r} takes at most {MAX_PARTS} parts a side, and these have "
                f"{table.n_parts}. Name the same few on each side, and pool the others with rest=."
            )
        super().__init__(table, priors, origin)
        self.derived_dims = {
            "alpha": ("part",),
            "beta": ("part",),
            "rho2": (),
            "gamma_positive": (),
        }
        if self.priors["gamma"].support[1] < 0:
            raise ValueError(
                f"The prior for 'gamma', {self.priors['gamma']}, ends below zero, so for small "
                "alpha and beta it leaves no gamma with a density. Let it reach zero."
            )
        if self._is_cut and not self.priors["gamma"].can_be_truncated():
            raise ValueError(
                f"The prior for 'gamma', {self.priors['gamma']}, must be cut to where the density "
                "exists, which PyMC cannot do for it. Choose another, such as a Normal."
            )

    @property
    def _is_cut(self) -> bool:
        """Whether the prior on gamma reaches below zero, and so perhaps to where no density is."""
        return bool(self.priors["gamma"].support[0] < 0)

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        return {"side": list(SIDES)}

    def declare(self) -> list[Variable]:
        # The shape D makes the prior flat in alpha and beta. A smaller one favours small totals,
        # and so a positive gamma, which can stand in for them.
        parts, sides = self.table.n_parts, []
        fitted = moments.independent_shapes(self.origin.values)
        for name, shapes in zip(_SHAPES, fitted, strict=True):
            total = Prior.of("Gamma", parts, 1 / doubled_until(_SCALE, shapes.max()))
            weak = weak_concentration(parts, shapes.sum())
            sides += shares_and_totals.declare(name, parts, total, weak)
        # A given correlation needs a gamma on the scale of the totals. A far larger one would put
        # x and y at the same vertex of the simplex.
        scale = min(doubled_until(1, fitted.sum(1).min() / 2), _MAX_WEAK_SCALE)
        weak = Prior.of("StudentT", 4, 0, scale)
        return [*sides, Variable("gamma", Prior.of("Normal", 0, _SCALE), weak=weak)]

    def derive(self, values: Tensors) -> Tensors:
        return shares_and_totals.joined(_SHAPES, values)

    def invert(self, parameters: Values) -> Values:
        return _with_shares(*checked_parameters(*self._own(parameters)))

    def _own(self, values: dict[str, Any]) -> tuple[Any, Any, Any]:
        return values["alpha"], values["beta"], values["gamma"]

    def _lowest_gamma(self, values: dict[str, Any]) -> Any:
        least = least_gamma(*shares_and_totals.joined(_SHAPES, values).values())
        lower = float(self.priors["gamma"].support[0])
        return least.clip(lower, np.inf) if np.isfinite(lower) else least

    def build_variables(self) -> Tensors:
        if not self._is_cut:
            return super().build_variables()
        values = {name: each.to_pymc() for name, each in self.variables.items() if name != "gamma"}
        prior = self.priors["gamma"]
        whole, upper = replace(prior, truncation=None).dist(), float(prior.support[1])
        lower = self._lowest_gamma(values)
        gamma = pm.Truncated("gamma", whole, lower, upper if np.isfinite(upper) else None)
        return values | {"gamma": gamma}

    def draw_variables(self, rng: np.random.Generator, count: int) -> Values:
        values, prior = super().draw_variables(rng, count), self.priors["gamma"]
        if self._is_cut:
            cut = replace(prior, truncation=(self._lowest_gamma(values), prior.support[1]))
            values["gamma"] = cut.draw(rng, (count,))
        return values

    def distribution(self, values: Tensors, table: Table) -> tuple[Any, list[Any]]:
        return BicompositionalDirichlet, list(self._own(values))

    def coordinates(self) -> list[Coordinates]:
        """Coordinates along the posterior's ridge, unless a prior has bounds of its own."""
        if not all(variable.fills_domain for variable in self.own_variables.values()):
            return []
        ridge, n_parts = Ridge.of(self.table.values), self.table.n_parts

        def forward(free: Tensor, _: Tensors) -> tuple[Tensors, Tensor]:
            *parameters, log_jacobian = ridge.forward(free)
            values = _with_shares(*parameters)
            return values, log_jacobian + shares_and_totals.log_jacobian(_SHAPES, n_parts, values)

        def inverse(values: Values) -> np.ndarray:
            return ridge.inverse(*self._own(values))

        return [Coordinates(tuple(self.own_variables), 2 * n_parts + 1, forward, inverse)]

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        """The likelihood is log-concave in the parameters, so one start is enough."""
        alpha, beta = moments.independent_shapes(self.table.values)
        lower, upper = self.priors["gamma"].support
        gamma = lower + min(1, (upper - lower) / 2) if lower >= 0 else 0.0
        gamma = -min(alpha.min(), beta.min(), -lower / 2) if upper == 0 else gamma
        return [self.invert({"alpha": alpha, "beta": beta, "gamma": np.array(gamma)})]

    def draw(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        size = (len(draws["gamma"]), rows.count)
        return draw_pairs(rng, size, *(value[:, None] for value in self._own(draws)))

    def mean(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        means = self.properties(draws).mean().to_numpy()
        return np.repeat(means[:, None], rows.count, axis=1)

    def report(self, draws: Values) -> Values:
        return {
            "rho2": moments.joint_correlation(*self._own(draws)),
            "gamma_positive": (draws["gamma"] > 0).astype(float),
        }

    def findings(self, draws: Values) -> list[Finding]:
        if np.abs(draws["gamma"]).max() < 0.95 * MAX_GAMMA:
            return []
        message = f"gamma reaches the limit of {MAX_GAMMA:,.0f}, which cuts off its posterior."
        return [Finding("gamma", message, "Give gamma a prior that stays inside the limit.")]

    def no_maximum(self, values: Values) -> str | None:
        if max(values["alpha_total"], values["beta_total"]) > 1e8:
            return "It grows without bound, as it does with too few distinct rows."
        if abs(values["gamma"]) > 0.95 * MAX_GAMMA:
            return f"It is still rising where gamma reaches the limit of {MAX_GAMMA:,.0f}."
        return None

    def properties(
        self, draws: Values, n: int | None = None, average: bool = False
    ) -> BicompositionalProperties:
        return properties_of(self.table.parts, n, *self._own(draws))


def _with_shares(alpha: Any, beta: Any, gamma: Any) -> dict[str, Any]:
    values = {"alpha": alpha, "beta": beta, "gamma": gamma}
    return values | shares_and_totals.split(_SHAPES, values)
