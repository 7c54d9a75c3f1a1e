"""The hybrid model's variables and priors, for proportions and for counts."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import by_part, rows_named
from pymc_simplex.errors import DataError
from pymc_simplex.models import hybrid_coordinates as coordinates
from pymc_simplex.models.hybrid_likelihood import Likelihood, row_statistics
from pymc_simplex.models.hybrid_options import fixed_parameters
from pymc_simplex.models.hybrid_record import NormalisedRecord, moments_of, typical_rows
from pymc_simplex.models.prior import Prior
from pymc_simplex.models.record import Values, constrain_each, unpack
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.hybrid_density import entries, symmetric
from pymc_simplex.numerics.hybrid_rule import solve_scaled
from pymc_simplex.numerics.tape import Array

MOST_COUNT_TERMS = 60_000  # Distinct rows of counts times parameters.
_PRIOR_WIDTH = 2.0  # Of A's entries, in units of the data's precision.
_ALPHA_SHAPE, _ALPHA_RATE = 2.0, 0.5
_LOG_ALPHA_WIDTH = 1.2  # Of the normal that stands in for that prior while a start is sought.


class HybridRecord(NormalisedRecord):
    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        beta: Any = None,
        b: Any = None,
        diagonal: bool = False,
    ) -> None:
        self.fixed = fixed_parameters(table.parts, beta, b, diagonal)
        n_parts = table.n_parts
        self._b, self._beta = self.fixed[1 - 2 * n_parts : -n_parts], self.fixed[-n_parts:]
        self._check(table, beta is None)
        self.parameters = ("A", *["b"] * (b is None), *["beta"] * (beta is None))
        dims: dict[str, tuple[str, ...]] = {"A": ("free_part", "other_free_part")}
        self.derived_dims = dims | ({"beta": ("part",)} if beta is None else {})
        beta, b = (None if np.isnan(x[0]) else x.tolist() for x in (self._beta, self._b))
        super().__init__(table, priors, origin, beta=beta, b=b, diagonal=bool(diagonal))
        self._walled: tuple[Likelihood, coordinates.Wall | None] | None = None

    def _check(self, table: Table, estimates_beta: bool) -> None:
        if self.kind == "counts":
            most = MOST_COUNT_TERMS // np.isnan(self.fixed).sum()
            if table.n_rows > most and len(np.unique(table.values, axis=0)) > most:
                raise DataError(
                    "Each distinct row of counts needs an integral of its own, and at most "
                    f"{most:,} fit with {table.n_parts} parts. Sample the rows, pool parts, or, if "
                    'the totals are large, use the model "hybrid" with a fixed beta.'
                )
        elif estimates_beta and (zero := table.values == 0).any():
            raise DataError(
                f"beta cannot be estimated from proportions with zeros, and there are "
                f"{by_part(zero, table.parts)}, in {rows_named(table.rows, zero.any(1))}. Fix it "
                'with beta=, use "hybrid_multinomial" if the values are counts, or pass '
                'zeros="replace".'
            )

    @cached_property
    def _widths(self) -> np.ndarray:
        """The default priors' standard deviations, in the order of the natural parameters."""
        mean, covariance = moments_of(self.origin)
        precision = solve_scaled(covariance, np.eye(len(mean))).diagonal()
        # A fixed power bends the density too, and A must be free to undo that.
        bends = np.abs(np.nan_to_num(self._beta)) / (typical_rows(self.origin) ** 2).mean(0)
        root = np.sqrt(precision + bends[:-1] + bends[-1])
        of_A = _PRIOR_WIDTH * np.outer(root, root)
        of_b = 2 * of_A @ np.sqrt(mean**2 + covariance.diagonal())
        return np.concatenate([of_A[entries(len(mean))], of_b, [_LOG_ALPHA_WIDTH] * len(bends)])

    def declare(self) -> list[Variable]:
        size = self.table.n_parts - 1
        places = {"A_diagonal": np.s_[:size], "A_pairs": np.s_[size : -2 * size - 1]}
        places["b"] = np.s_[-2 * size - 1 : -size - 1]
        variables = [
            Variable(
                name,
                Prior.of("Normal", 0, self._widths[at]),
                dims=("pair" if name == "A_pairs" else "free_part",),
            )
            for name, at in places.items()
            if np.isnan(self.fixed[at]).any()
        ]
        alpha = Variable(
            "alpha", Prior.of("Gamma", _ALPHA_SHAPE, _ALPHA_RATE), "positive", ("part",)
        )
        return variables + [alpha] * ("beta" in self.parameters)

    def derive(self, values: Values, xp: Any) -> Values:
        diagonal, size = values["A_diagonal"], self.table.n_parts - 1
        if "A_pairs" in self.variables:
            derived = {"A": symmetric(xp.concatenate([diagonal, values["A_pairs"]]), size)}
        else:
            derived = {"A": diagonal[..., None] * np.eye(size)}
        return derived | ({"beta": values["alpha"] - 1} if "alpha" in self.variables else {})

    def invert(self, parameters: Values) -> Values:
        A = parameters["A"]
        if not np.allclose(A, A.swapaxes(-1, -2)):
            raise ValueError("A must be symmetric.")
        if "A_pairs" not in self.variables and (A * (1 - np.eye(A.shape[-1]))).any():
            raise ValueError("With diagonal=True, A must be a diagonal matrix.")
        return self._variables(self.moving(parameters))

    def moving(self, values: Values) -> Array:
        size = self.table.n_parts - 1
        rows, columns = (at if "A_pairs" in self.variables else at[:size] for at in entries(size))
        others = [values[name] for name in self.parameters[1:]]
        return ops.concatenate([values["A"][..., rows, columns], *others])

    def _variables(self, moving: Array) -> Values:
        values = self._unpacked(moving)
        return values | ({"alpha": values["alpha"] + 1} if "alpha" in values else {})

    @cached_property
    def _rough(self) -> tuple[np.ndarray, np.ndarray]:
        """Natural parameters near the posterior's mode, and the free ones' curvature there."""
        table, free, rows = self.table, self.free, typical_rows(self.table)
        mean, _ = moments = moments_of(table)
        start = np.nan_to_num(self.fixed)
        beta, size, centred = start[-table.n_parts :], len(mean), "b" in self.parameters
        # A normal density, with a slope that cancels the powers'.
        normal = coordinates.outward(moments, centred, "A_pairs" not in self.variables) / -2
        normal[-size:] -= beta[:-1] / np.maximum(mean, 1e-9) - beta[-1] / max(1 - mean.sum(), 1e-9)
        start[free] = np.append(normal, beta)[free]
        means = row_statistics(Table.of("proportions", rows)).mean(1)
        return coordinates.rough_mode(
            means, table.n_rows, table.n_parts, start, free, self._normal_prior
        )

    @cached_property
    def _normal_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The priors' means and widths, with log(alpha) for beta; the defaults' if not normal."""
        centres = np.log(_ALPHA_SHAPE / _ALPHA_RATE) * (
            self.free >= len(self.fixed) - self.table.n_parts
        )
        widths = self._widths[self.free]
        for name, at in self._unpacked(np.arange(len(self.free))).items():
            prior = self.variables[name].prior
            if prior.family == ("LogNormal" if name == "alpha" else "Normal"):
                centres[at], widths[at] = prior.parameters
        return centres, widths

    @property
    def prior_precision(self) -> np.ndarray:
        return self._normal_prior[1] ** -2.0

    def _unpacked(self, flat: Array) -> Values:
        return unpack(flat, {name: each.shape for name, each in self.variables.items()})

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        return self.start_at(self._variables(self._rough[0][self.free]))

    @cached_property
    def _bounded(self) -> list[Variable]:
        return [v for v in self.variables.values() if v.name == "alpha" or not v.fills_domain]

    @cached_property
    def _unbounded(self) -> np.ndarray:
        bounded = [variable.name for variable in self._bounded]
        flags = [np.full(v.shape, name not in bounded) for name, v in self.variables.items()]
        return np.concatenate(flags)

    @cached_property
    def _alpha_unit(self) -> np.ndarray | None:
        if "alpha" not in self.variables or not self.variables["alpha"].fills_domain:
            return None
        return (self._rough[0][-self.table.n_parts :] + 1) / 3

    @cached_property
    def _whitening(self) -> coordinates.Whitening:
        natural, curvature = self._rough
        return coordinates.Whitening.of(natural[self.free], curvature, self._unbounded)

    @property
    def _wall(self) -> coordinates.Wall | None:
        rule = self.rule
        if self._walled is None or self._walled[0] is not rule:
            covariance = solve_scaled(self._rough[1], np.eye(len(self.free)))
            if self._seen is not None:
                covariance = np.cov(self._seen[:, self.free].T) + 0.1 * covariance
            self._walled = (rule, coordinates.Wall.of(rule, covariance, self._unbounded))
        return self._walled[1]

    def constrain(self, free: Array) -> tuple[Values, Array]:
        count = self._unbounded.sum()
        bounded, log_jacobian = constrain_each(self._bounded, free[count:])
        if self._alpha_unit is not None:
            own = free[-self.table.n_parts :]
            size, log_slope = coordinates.nearly_linear(own)
            bounded["alpha"] = size * self._alpha_unit
            log_jacobian = log_jacobian + (log_slope - own).sum()
        pieces = [value - 1 if name == "alpha" else value for name, value in bounded.items()]
        others = ops.concatenate([np.zeros(0), *pieces])
        joined = ops.concatenate([self._whitening.forward(free[:count], others), others])
        moving = joined[np.argsort(np.argsort(~self._unbounded, kind="stable"))]
        if self._wall:
            moving, log_squeeze = self._wall.forward(moving)
            log_jacobian = log_squeeze + log_jacobian
        values = self._variables(moving) | bounded
        return values | self.derive(values, ops), log_jacobian

    def unconstrain(self, values: Values) -> np.ndarray:
        moving = self.moving(values | self.derive(values, ops))
        moving = self._wall.backward(moving) if self._wall else moving
        z = self._whitening.backward(moving[self._unbounded], moving[~self._unbounded])
        free = np.concatenate([z, *(each.unconstrain(values[each.name]) for each in self._bounded)])
        if self._alpha_unit is not None:
            size = values["alpha"] / self._alpha_unit
            free[-len(size) :] = coordinates.nearly_linear_inverse(size)
        return free

    def total_log_likelihood(self, values: Values) -> Array:
        """Far below the posterior's lowest heights the fall is eased, from linear to logarithmic,
        so that a step which lands on a cliff is turned back and does not diverge."""
        total = super().total_log_likelihood(values)
        if self._seen is None or self._wall is None:
            return total
        seen = self._variables(self._seen[:: 1 + len(self._seen) // 200, self.free])
        heights = self.pointwise(seen | self.derive(seen, ops), self.table).sum(1)
        low, high = np.quantile(heights + sum(self.log_prior(seen).values()), [0.1, 0.9])
        floor, width = low - max(10.0, 1.5 * (high - low)), max(20.0, len(self.free) + 1.0)
        depth = -ops.minimum(total + sum(self.log_prior(values).values()) - floor, 0.0)
        return total + depth - ops.log1p(depth / width) * width

    def no_maximum(self, values: Values) -> str | None:
        if "alpha" in values and values["alpha"].min() < 1e-3:
            part = self.table.parts[values["alpha"].argmin()]
            return f"It keeps rising as beta of {part!r} falls towards -1. Fix beta with beta=."
        sizes = np.abs(self.natural(values) / self._widths)[self.free]
        if sizes[self.free < len(self.fixed) - self.table.n_parts].max() > 100:
            return "It keeps rising as the density narrows, as it does with too few distinct rows."
        return None

    def observe(self, values: Values) -> None:
        from pymc_simplex.distributions import hybrid

        given = values["A"], values.get("b", self._b), values.get("beta", self._beta)
        counts, where = self.table.values, {"dims": self.observed_dims}
        if self.kind == "counts":
            hybrid.HybridMultinomial("x", counts.sum(1), *given, observed=counts, **where)
        else:
            distribution = hybrid.HybridWithoutPowers if self.drops_powers else hybrid.Hybrid
            distribution("x", *given, observed=self.table.values, **where)
