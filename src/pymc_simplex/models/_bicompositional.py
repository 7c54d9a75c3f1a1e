from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pymc_simplex.data.table import Table
from pymc_simplex.errors import DataError
from pymc_simplex.models.bicompositional_prior import CutPrior
from pymc_simplex.models.bicompositional_properties import SIDES, BicompositionalProperties
from pymc_simplex.models.bicompositional_ridge import Ridge, independent_shapes
from pymc_simplex.models.prior import Prior
from pymc_simplex.models.record import (
    Finding,
    Record,
    Rows,
    Values,
    constrain_each,
    unconstrain_each,
)
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import ops
from pymc_simplex.numerics import pair_moments as moments
from pymc_simplex.numerics.pair_draws import draw_pairs
from pymc_simplex.numerics.pair_normaliser import MOST_GAMMA, checked_parameters, least_gamma
from pymc_simplex.numerics.tape import Array

MOST_PARTS = 50
_SHAPES = ("alpha", "beta")


class Bicompositional(Record):
    """The bicompositional Dirichlet model, for two compositions given as ``(x, y)``.

    Priors: ``alpha_share`` and ``beta_share`` ~ Dirichlet(1), ``alpha_total`` and ``beta_total``
    ~ Gamma(D, 0.001), and ``gamma`` ~ Normal(0, 1000). Any prior on ``gamma`` is cut to where the
    density exists given ``alpha`` and ``beta``, and normalised there.

    A fit also holds ``rho2``, Kent's joint correlation, and ``gamma_positive``, whose mean is the
    probability that ``gamma`` is positive.
    """

    name = "bicompositional"
    kind = "pairs"
    parameters = ("alpha", "beta", "gamma")

    def __init__(self, table: Table, priors: Mapping[str, Any] | None = None) -> None:
        if table.n_parts > MOST_PARTS:
            raise DataError(
                f"The model {self.name!r} takes at most {MOST_PARTS} parts a side, and these have "
                f"{table.n_parts}. Name the same few on each side, and pool the others with rest=."
            )
        super().__init__(table, priors)
        self.derived_dims = {
            "alpha": ("part",),
            "beta": ("part",),
            "rho2": (),
            "gamma_positive": (),
        }
        *self._sides, self._gamma = self.variables.values()
        self._cut = CutPrior(self._gamma.prior) if self._gamma.prior.support[0] < 0 else None

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        return {"side": list(SIDES)}

    def declare(self) -> list[Variable]:
        # The shape D makes the prior flat in alpha and beta. A smaller one favours small totals,
        # and so a positive gamma, which can stand in for them.
        parts, variables = self.table.n_parts, []
        for name in _SHAPES:
            variables.append(Variable.shares(f"{name}_share", "part", parts))
            variables.append(Variable(f"{name}_total", Prior.of("Gamma", parts, 0.001), "positive"))
        return [*variables, Variable("gamma", Prior.of("Normal", 0, 1000))]

    def derive(self, values: Values, xp: Any) -> Values:
        return {n: values[f"{n}_share"] * values[f"{n}_total"][..., None] for n in _SHAPES}

    def invert(self, parameters: Values) -> Values:
        return _with_shares(*checked_parameters(*self._own(parameters)))

    def _own(self, values: Values) -> tuple[Array, Array, Array]:
        return values["alpha"], values["beta"], values["gamma"]

    def _least(self, values: Values, xp: Any = ops) -> Array:
        return least_gamma(xp, *self.derive(values, xp).values())

    @cached_property
    def _ridge(self) -> Ridge | None:
        """The sampler's coordinates, unless a prior's bounds forbid them."""
        unbounded = all(variable.fills_domain for variable in self.variables.values())
        return Ridge.of(self.table.values) if unbounded else None

    def constrain(self, free: Array) -> tuple[Values, Array]:
        if self._ridge:
            alpha, beta, gamma, log_jacobian = self._ridge.constrain(free)
            values = _with_shares(alpha, beta, gamma)
            totals = values["alpha_total"] * values["beta_total"]
            return values, log_jacobian + ops.log(totals) * (1 - self.table.n_parts)
        if self._cut is None:
            return super().constrain(free)
        values, log_jacobian = constrain_each(self._sides, free[:-1])
        gamma, log_slope = self._cut.constrain(free[-1], self._least(values))
        return values | {"gamma": gamma} | self.derive(values, ops), log_jacobian + log_slope

    def unconstrain(self, values: Values) -> np.ndarray:
        if self._ridge:
            return self._ridge.unconstrain(*self._own(values | self.derive(values, ops)))
        if self._cut is None:
            return super().unconstrain(values)
        sides = unconstrain_each(self._sides, values)
        least = self._least(constrain_each(self._sides, sides)[0])
        return np.append(sides, self._cut.unconstrain(values["gamma"], least))

    def log_prior(self, values: Values) -> Values:
        terms = super().log_prior(values)
        if self._cut:
            terms["gamma"] = self._cut.log_density(values["gamma"], self._least(values))
        return terms

    def draw_prior(self, rng: np.random.Generator, count: int) -> Values:
        values = super().draw_prior(rng, count)
        return values | ({"gamma": self._cut.draw(rng, self._least(values))} if self._cut else {})

    def build_variables(self) -> Values:
        from pymc_simplex.distributions import symbolic

        values = {variable.name: variable.to_pymc() for variable in self._sides}
        if self._cut is None:
            return values | {"gamma": self._gamma.to_pymc()}
        return values | {"gamma": self._cut.to_pymc(self._least(values, symbolic))}

    def _log_density(self, values: Values, statistics: np.ndarray) -> Array:
        alpha, beta, gamma = self._own(values)
        exponents = ops.concatenate([alpha - 1, beta - 1, gamma[..., None]])
        return ops.dot(exponents, statistics) - moments.log_normaliser(alpha, beta, gamma)

    def log_likelihood(self, values: Values, table: Table) -> Array:
        return self._log_density(values, moments.statistics(table.values))

    def total_log_likelihood(self, values: Values) -> Array:
        means = moments.statistics(self.table.values).mean(0)
        return self._log_density(values, means) * float(self.table.n_rows)

    def observe(self, values: Values) -> None:
        from pymc_simplex.distributions.bicompositional import BicompositionalDirichlet

        observed, dims = self.table.values, self.observed_dims
        BicompositionalDirichlet("x", *self._own(values), observed=observed, dims=dims)

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        """The likelihood is log-concave in the parameters, so one start is enough."""
        alpha, beta = independent_shapes(self.table.values)
        lower, upper = self._gamma.prior.support
        gamma = lower + min(1, (upper - lower) / 2) if lower >= 0 else 0.0
        gamma = -min(alpha.min(), beta.min(), -lower / 2) if upper == 0 else gamma
        return [self.invert({"alpha": alpha, "beta": beta, "gamma": gamma})]

    def draw(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        size = (len(draws["gamma"]), rows.count)
        return draw_pairs(rng, size, *(value[:, None] for value in self._own(draws)))

    def mean(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        means = self.properties(draws, self.table.parts).mean().to_numpy()
        return np.repeat(means[:, None], rows.count, axis=1)

    def report(self, draws: Values) -> Values:
        return {
            "rho2": moments.joint_correlation(*self._own(draws)),
            "gamma_positive": (draws["gamma"] > 0).astype(float),
        }

    def findings(self, draws: Values) -> list[Finding]:
        if np.abs(draws["gamma"]).max() < 0.95 * MOST_GAMMA:
            return []
        message = f"gamma reaches the limit of {MOST_GAMMA:,.0f}, which cuts off its posterior."
        return [Finding("gamma", message, "Give gamma a prior that stays inside the limit.")]

    def no_maximum(self, values: Values) -> str | None:
        if max(values["alpha_total"], values["beta_total"]) > 1e8:
            return "It grows without bound, as it does with too few distinct rows."
        if abs(values["gamma"]) > 0.95 * MOST_GAMMA:
            return f"It is still rising where gamma reaches the limit of {MOST_GAMMA:,.0f}."
        return None

    @property
    def measure(self) -> str:
        return "a density of pairs"

    @classmethod
    def properties(cls, parameters: Values, parts: Sequence[str]) -> BicompositionalProperties:
        if "n" in parameters:
            raise ValueError(f"n is the total of counts, and the model {cls.name!r} has none.")
        alpha, beta, gamma = checked_parameters(*(parameters[name] for name in cls.parameters))
        return BicompositionalProperties(np.stack([alpha, beta], -2), gamma, tuple(parts))


def _with_shares(alpha: Array, beta: Array, gamma: Array) -> Values:
    values = {"alpha": alpha, "beta": beta, "gamma": gamma}
    for name in _SHAPES:
        total = values[name].sum(-1)
        values |= {f"{name}_share": values[name] / total[..., None], f"{name}_total": total}
    return values
