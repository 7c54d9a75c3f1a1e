"""The hybrid model's variables and priors, for proportions and for counts.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._remedies import argument
from pymc_simplex._wording import by_part, rows_named
from pymc_simplex.backend.evaluation import computed, unpack
from pymc_simplex.distributions import functions
from pymc_simplex.errors import DataError
from pymc_simplex.families.hybrid import coordinates, distributions, options, starts
from pymc_simplex.families.hybrid.approximation import AnchoredRule
from pymc_simplex.families.hybrid.numerics.density import symmetric
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Tensors, Values
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.terms import Terms

MAX_COUNT_TERMS = 60_000  # This bounds the distinct rows of counts times the parameters.
# The Student's t on A's diagonal has this share of the normal's width, so data lie in its tail.
_CORE_SHARE = 1 / 32


def likelihood(terms: Terms, *, beta: Any = None, b: Any = None, diagonal: bool = False) -> Tensor:
    spec = terms.spec
    size = terms.spec.table.n_parts - 1
    model = HybridModel(spec, options.fixed_parameters(spec.table.parts, beta, b, diagonal))
    model.check_table()
    terms.options["diagonal"] = bool(diagonal)
    terms.options |= {name: each.tolist() for name, each in model.given.items()}
    terms.add_coords(options.coords_of(spec.table.parts))
    values = terms.declare(model.variables())
    if "A_pairs" in values:
        A = symmetric(functions.concatenate([values["A_diagonal"], values["A_pairs"]]), size)
    else:
        A = values["A_diagonal"][..., None] * np.eye(size)
    terms.derived("A", A, ("free_part", "other_free_part"))
    if "alpha" in values:
        terms.derived("beta", values["alpha"] - 1, ("part",))
    # Where A is not negative definite, a distant mode of the density can go from no mass to all of
    # it over a tiny change: a cliff.
    terms.hints = Hints(
        starts=model.starts,
        coordinates=model.coordinates,
        approximation=model.approximation,
        multimodal=False,
        has_cliffs=True,
    )
    terms.reporting = Reporting(
        parameters=[name for name in ("A", "b", "beta") if name not in model.given],
        invert=model.invert,
        no_maximum=model.no_maximum,
        measure=model.measure,
    )
    parameters = model.parameters(terms.values)
    if spec.table.kind == "counts":
        return distributions.HybridMultinomial.dist(terms.totals, *parameters)
    family = distributions.HybridWithoutPowers if model.drops_powers else distributions.Hybrid
    return family.dist(*parameters)


class HybridModel:
    """``fixed`` holds the natural parameters, with NaN for each that is estimated. ``given`` has
    those of b and beta that are not."""

    def __init__(self, spec: Specification, fixed: np.ndarray) -> None:
        self.spec = spec
        self.n_parts = n_parts = spec.table.n_parts
        self.fixed = fixed
        self.free = np.flatnonzero(np.isnan(fixed))
        own = {"beta": fixed[-n_parts:], "b": fixed[1 - 2 * n_parts : -n_parts]}
        self.given = {name: each for name, each in own.items() if not np.isnan(each[0])}
        self._near_modes: dict[Any, tuple[np.ndarray, np.ndarray]] = {}

    def check_table(self) -> None:
        table = self.spec.table
        if table.kind == "counts":
            most = MAX_COUNT_TERMS // len(self.free)
            if table.n_rows > most and len(np.unique(table.values, axis=0)) > most:
                raise DataError(
                    "Each distinct row of counts needs an integral of its own, and at most "
                    f"{most:,} fit with {table.n_parts} parts. Sample the rows, pool parts, or, if "
                    'the totals are large, use the model "hybrid" with a fixed beta.'
                )
        elif "beta" not in self.given and (zero := table.values == 0).any():
            raise DataError(
                "beta cannot be estimated from proportions with zeros, and there are "
                f"{by_part(zero, table.parts)}, in {rows_named(table.rows, zero.any(1))}. Fix "
                "it with "
                + argument(beta=...)
                + ', use "hybrid_multinomial" if the values are counts, or pass '
                + argument(zeros="replace")
                + "."
            )
        options.check_table(self.spec)

    @property
    def drops_powers(self) -> bool:
        """Whether the likelihood leaves out ``prod(u ** beta)``. With beta fixed that factor is a
        constant, and a zero part makes it zero or infinite."""
        zeros = (self.spec.origin.values == 0).any(0) | (self.spec.table.values == 0).any(0)
        return self.spec.table.kind != "counts" and bool(self.fixed[-self.n_parts :][zeros].any())

    @property
    def measure(self) -> str | None:
        if not self.drops_powers:
            return None
        beta = ", ".join(f"{power:.10g}" for power in self.given["beta"])
        return f"a density less the factor prod(u ** beta), with beta = ({beta})"

    @cached_property
    def _widths(self) -> np.ndarray:
        return starts.default_widths(self.spec.origin, self.fixed)

    def variables(self) -> list[Variable]:
        size = self.n_parts - 1
        places = {"A_diagonal": np.s_[:size], "A_pairs": np.s_[size : -2 * size - 1]}
        places["b"] = np.s_[-2 * size - 1 : -size - 1]
        centres = starts.like_normal(self.spec.origin, self.fixed)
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
        if "beta" not in self.given:
            # A and b mimic a large beta, and match the data's mean and covariance whatever it is.
            # So this light tail is part of the model, and is not checked against the data.
            prior = Prior.of("Gamma", starts.ALPHA_SHAPE, starts.ALPHA_RATE)
            variables.append(Variable("alpha", prior, "positive", ("part",)))
        return variables

    def _default_prior(self, name: str, widths: np.ndarray) -> Prior:
        """With beta fixed, -A acts as a precision matrix, which a flat prior overrates. So its
        diagonal gets the tail of Jeffreys's prior for one: the power -D / 2, for D parts."""
        if name != "A_diagonal" or "beta" not in self.given:
            return Prior.of("Normal", 0, widths)
        return Prior.of("StudentT", max(self.n_parts / 2 - 1, 1), 0, widths * _CORE_SHARE)

    def parameters(self, values: dict[str, Any]) -> list[Any]:
        return [(values | self.given)[name] for name in ("A", "b", "beta")]

    def natural(self, values: Values) -> np.ndarray:
        """The natural parameters, on a last axis."""

        def graph(*parameters: Tensor) -> Tensor:
            return distributions.natural_of(self.n_parts, *parameters)[0]

        return np.where(np.isnan(self.fixed), computed(graph, *self.parameters(values)), self.fixed)

    def invert(self, record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
        A = parameters["A"]
        if not np.allclose(A, A.swapaxes(-1, -2)):
            raise ValueError("A must be symmetric.")
        if "A_pairs" not in record.declared and (A * (1 - np.eye(A.shape[-1]))).any():
            raise ValueError("With " + argument(diagonal=True) + ", A must be a diagonal matrix.")
        return _variables(record, self.natural(parameters)[self.free])

    def _normal_prior(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """The priors' means and widths, with log(alpha) for beta; the defaults' if not normal."""
        centres, widths = starts.default_normal_prior(self.spec.origin, self.fixed)
        for name, at in _unpacked(record, np.arange(len(self.free))).items():
            prior = record.declared[name].prior
            if prior.family == ("LogNormal" if name == "alpha" else "Normal"):
                centres[at], widths[at] = prior.parameters
        return centres, widths

    def _near_mode(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """Natural parameters near the posterior's mode, and the free ones' curvature there."""
        if record.table not in self._near_modes:
            found = starts.near_mode(record.table, self.fixed, self._normal_prior(record))
            self._near_modes[record.table] = found
        return self._near_modes[record.table]

    def approximation(self, record: Record) -> AnchoredRule:
        precision = self._normal_prior(record)[1] ** -2.0
        natural = distributions.natural_of
        return AnchoredRule(record.table, natural, self.fixed, precision, self.drops_powers)

    def starts(self, record: Record, rng: np.random.Generator, count: int) -> list[Values]:
        estimated = self._near_mode(record)[0][self.free]
        return [options.within_priors(record, _variables(record, estimated))]

    def coordinates(self, record: Record) -> list[Coordinates]:
        """The unbounded variables are whitened given the others."""
        own = record.declared
        hints = []
        natural, curvature = self._near_mode(record)
        names = tuple(name for name, each in own.items() if name != "alpha" and each.fills_domain)
        if "alpha" in own and own["alpha"].fills_domain:
            hints.append(coordinates.for_alpha((natural[-self.n_parts :] + 1) / 3))
        if not names:
            return hints
        unbounded = np.concatenate([np.full(v.shape, name in names) for name, v in own.items()])
        whitening = coordinates.Whitening.of(natural[self.free], curvature, unbounded)

        def forward(z: Tensor, values: Tensors) -> tuple[Tensors, Tensor]:
            bounded = (
                values["beta" if name == "alpha" else name] for name in own if name not in names
            )
            others = pt.concatenate([np.zeros(0), *bounded])
            estimated = functions.in_row_order([whitening.forward(z, others), others], ~unbounded)
            pieces = _unpacked(record, estimated)
            return {name: pieces[name] for name in names}, pt.zeros(())

        def inverse(values: Values) -> np.ndarray:
            estimated = self.natural(values)[self.free]
            return whitening.backward(estimated[unbounded], estimated[~unbounded])

        return [Coordinates(names, int(unbounded.sum()), forward, inverse), *hints]

    def no_maximum(self, record: Record, values: Values) -> str | None:
        if "alpha" in values and values["alpha"].min() < 1e-3:
            part = record.table.parts[values["alpha"].argmin()]
            return (
                f"It keeps rising as beta of {part!r} falls towards -1. Fix beta with "
                + argument(beta=...)
                + "."
            )
        sizes = np.abs(self.natural(values) / self._widths)[self.free]
        if sizes[self.free < len(self.fixed) - self.n_parts].max() > 100:
            return "It keeps rising as the density narrows, as it does with too few distinct rows."
        return None


def _unpacked(record: Record, flat: Any) -> dict[str, Any]:
    return unpack(flat, {name: each.shape for name, each in record.declared.items()})


def _variables(record: Record, estimated: np.ndarray) -> Values:
    values = _unpacked(record, estimated)
    return values | ({"alpha": values["alpha"] + 1} if "alpha" in values else {})
