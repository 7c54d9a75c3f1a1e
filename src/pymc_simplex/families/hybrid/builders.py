"""The hybrid model's variables and priors, for proportions and for counts.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import unpack
from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import by_part, rows_named
from pymc_simplex.errors import DataError
from pymc_simplex.families.hybrid import coordinates, distributions, starts
from pymc_simplex.families.hybrid.base import NormalisedBuilder
from pymc_simplex.families.hybrid.density import symmetric
from pymc_simplex.families.hybrid.options import fixed_parameters
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.variable import Variable

MAX_COUNT_TERMS = 60_000  # This bounds the distinct rows of counts times the parameters.
# The Student's t on A's diagonal has this share of the normal's width, so data lie in its tail.
_CORE_SHARE = 1 / 32


class HybridBuilder(NormalisedBuilder):
    to_natural = staticmethod(distributions.natural_of)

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
        self.parameters = ("A", *(name for name, x in {"b": b, "beta": beta}.items() if x is None))
        dims: dict[str, tuple[str, ...]] = {"A": ("free_part", "other_free_part")}
        self.derived_dims = dims | ({"beta": ("part",)} if beta is None else {})
        beta, b = (None if np.isnan(x[0]) else x.tolist() for x in (self._beta, self._b))
        super().__init__(table, priors, origin, beta=beta, b=b, diagonal=bool(diagonal))

    def _check(self, table: Table, estimates_beta: bool) -> None:
        if self.kind == "counts":
            most = MAX_COUNT_TERMS // np.isnan(self.fixed).sum()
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
        return starts.default_widths(self.origin, self.fixed)

    def declare(self) -> list[Variable]:
        size = self.table.n_parts - 1
        places = {"A_diagonal": np.s_[:size], "A_pairs": np.s_[size : -2 * size - 1]}
        places["b"] = np.s_[-2 * size - 1 : -size - 1]
        centres = starts.like_normal(self.origin, self.fixed)
        variables = [
            Variable(
                name,
                self._default_prior(name, self._widths[at]),
                dims=("pair" if name == "A_pairs" else "free_part",),
                weak=Prior.of("Normal", centres[at], self._widths[at] * starts.WEAK_SHARE),
            )
            for name, at in places.items()
            if np.isnan(self.fixed[at]).any()
        ]
        if "beta" in self.parameters:
            # A and b mimic a large beta, and match the data's mean and covariance whatever it is.
            # So this light tail is part of the model, and is not checked against the data.
            prior = Prior.of("Gamma", starts.ALPHA_SHAPE, starts.ALPHA_RATE)
            variables.append(Variable("alpha", prior, "positive", ("part",)))
        return variables

    def _default_prior(self, name: str, widths: np.ndarray) -> Prior:
        """With beta fixed, -A acts as a precision matrix, which a flat prior overrates. So its
        diagonal gets the tail of Jeffreys's prior for one: the power -D / 2, for D parts."""
        if name != "A_diagonal" or "beta" in self.parameters:
            return Prior.of("Normal", 0, widths)
        nu = max(self.table.n_parts / 2 - 1, 1)
        return Prior.of("StudentT", nu, 0, widths * _CORE_SHARE)

    def derive(self, values: Tensors) -> Tensors:
        diagonal, size = values["A_diagonal"], self.table.n_parts - 1
        if "A_pairs" in self.variables:
            derived = {"A": symmetric(functions.concatenate([diagonal, values["A_pairs"]]), size)}
        else:
            derived = {"A": diagonal[..., None] * np.eye(size)}
        return derived | ({"beta": values["alpha"] - 1} if "beta" in self.parameters else {})

    def invert(self, parameters: Values) -> Values:
        A = parameters["A"]
        if not np.allclose(A, A.swapaxes(-1, -2)):
            raise ValueError("A must be symmetric.")
        if "A_pairs" not in self.variables and (A * (1 - np.eye(A.shape[-1]))).any():
            raise ValueError("With diagonal=True, A must be a diagonal matrix.")
        return self._variables(self.natural(parameters)[self.free])

    def _variables(self, estimated: Any) -> dict[str, Any]:
        values = self._unpacked(estimated)
        return values | ({"alpha": values["alpha"] + 1} if "alpha" in values else {})

    @cached_property
    def _rough(self) -> tuple[np.ndarray, np.ndarray]:
        """Natural parameters near the posterior's mode, and the free ones' curvature there."""
        return starts.near_mode(self.table, self.fixed, self._normal_prior)

    @cached_property
    def _normal_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The priors' means and widths, with log(alpha) for beta; the defaults' if not normal."""
        centres, widths = starts.default_normal_prior(self.origin, self.fixed)
        for name, at in self._unpacked(np.arange(len(self.free))).items():
            prior = self.variables[name].prior
            if prior.family == ("LogNormal" if name == "alpha" else "Normal"):
                centres[at], widths[at] = prior.parameters
        return centres, widths

    @property
    def prior_precision(self) -> np.ndarray:
        return self._normal_prior[1] ** -2.0

    def _unpacked(self, flat: Any) -> dict[str, Any]:
        return unpack(flat, {name: each.shape for name, each in self.own_variables.items()})

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        return self.start_at(self._variables(self._rough[0][self.free]))

    def coordinates(self) -> list[Coordinates]:
        """The unbounded variables are whitened given the others."""
        own, hints = self.own_variables, []
        names = tuple(name for name, each in own.items() if name != "alpha" and each.fills_domain)
        if "alpha" in own and own["alpha"].fills_domain:
            unit = (self._rough[0][-self.table.n_parts :] + 1) / 3
            hints.append(coordinates.for_alpha(unit))
        if not names:
            return hints
        unbounded = np.concatenate([np.full(v.shape, name in names) for name, v in own.items()])
        natural, curvature = self._rough
        whitening = coordinates.Whitening.of(natural[self.free], curvature, unbounded)

        def forward(z: Tensor, values: Tensors) -> tuple[Tensors, Tensor]:
            bounded = (
                values["beta" if name == "alpha" else name] for name in own if name not in names
            )
            others = pt.concatenate([np.zeros(0), *bounded])
            estimated = functions.in_row_order([whitening.forward(z, others), others], ~unbounded)
            pieces = self._unpacked(estimated)
            return {name: pieces[name] for name in names}, pt.zeros(())

        def inverse(values: Values) -> np.ndarray:
            estimated = self.natural(values)[self.free]
            return whitening.backward(estimated[unbounded], estimated[~unbounded])

        return [Coordinates(names, int(unbounded.sum()), forward, inverse), *hints]

    @property
    def has_cliffs(self) -> bool:  # type: ignore[override]
        """Where A is not negative definite, a distant mode of the density can go from no mass to
        all of it over a tiny change. A prior that the user wrote could have a funnel as well, whose
        divergences must count."""
        return not self.has_own_density

    def no_maximum(self, values: Values) -> str | None:
        if "alpha" in values and values["alpha"].min() < 1e-3:
            part = self.table.parts[values["alpha"].argmin()]
            return f"It keeps rising as beta of {part!r} falls towards -1. Fix beta with beta=."
        sizes = np.abs(self.natural(values) / self._widths)[self.free]
        if sizes[self.free < len(self.fixed) - self.table.n_parts].max() > 100:
            return "It keeps rising as the density narrows, as it does with too few distinct rows."
        return None

    def distribution(self, values: Tensors, table: Table) -> tuple[Any, list[Any]]:
        given = [values["A"], values.get("b", self._b), values.get("beta", self._beta)]
        if self.kind == "counts":
            return distributions.HybridMultinomial, [table.values.sum(1), *given]
        return (
            distributions.HybridWithoutPowers if self.drops_powers else distributions.Hybrid,
            given,
        )


class Hybrid(HybridBuilder):
    """The hybrid model of Scealy and Wood (2023), for skewed proportions of up to 12 parts.

    Priors: ``A_diagonal``, ``A_pairs`` and ``b`` ~ Normal(0, a width set by the parts' spreads),
    and ``alpha`` = beta + 1 ~ Gamma(2, 0.5). With ``beta`` fixed, ``A_diagonal`` has a Student's t.
    The weak priors on A and b are narrower normals, centred on the data's normal.

    ``beta`` and ``b`` fix those parameters, at one number or one for each part; zeros in the data
    need a fixed ``beta``. ``diagonal`` makes A a diagonal matrix.
    """

    name = "hybrid"
    kind = "proportions"


class HybridMultinomial(HybridBuilder):
    """Counts of up to 12 parts whose latent proportions follow the hybrid model.

    Priors: ``A_diagonal``, ``A_pairs`` and ``b`` ~ Normal(0, a width set by the parts' spreads),
    and ``alpha`` = beta + 1 ~ Gamma(2, 0.5). With ``beta`` fixed, ``A_diagonal`` has a Student's t.
    The weak priors on A and b are narrower normals, centred on the data's normal.

    ``beta`` and ``b`` fix those parameters, at one number or one for each part. ``diagonal`` makes
    A a diagonal matrix.
    """

    name = "hybrid_multinomial"
    kind = "counts"
