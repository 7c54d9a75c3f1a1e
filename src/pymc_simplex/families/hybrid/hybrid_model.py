"""The hybrid model's variables and priors, for proportions and for counts.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
A formula's ``coef`` is added to the exponent times ``u``, so that b moves by its differences from
the last part's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._remedies import argument
from pymc_simplex.distributions import functions
from pymc_simplex.distributions.approximation import Approximation
from pymc_simplex.errors import DataError
from pymc_simplex.families.hybrid import choice, coordinates, distributions, options, starts
from pymc_simplex.families.hybrid.concave import PIVOT, Wishart
from pymc_simplex.families.hybrid.likelihoods.anchored import AnchoredRule
from pymc_simplex.families.hybrid.likelihoods.conditional import ConditionalLikelihood
from pymc_simplex.families.hybrid.likelihoods.parameters import Parameters, natural_of
from pymc_simplex.families.hybrid.likelihoods.simulated import SimulatedRule, suits_chains
from pymc_simplex.families.hybrid.mode import Mode, find_mode, regression_of
from pymc_simplex.families.hybrid.numerics.density import (
    MAX_PARTS,
    Density,
    entries,
    linear_places,
    require_few_parts,
    symmetric,
)
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Tensors, Values
from pymc_simplex.modelling.pilots import group_variables, standardised_design
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.modelling.terms.terms import Terms
from pymc_simplex.tables.table import Table

# The Student's t on A's diagonal has this share of the normal's width, so data lie in its tail.
_CORE_SHARE = 1 / 32
_FEW_ROWS = 0.25  # What the prior on a concave A is worth, where it is to be all but flat.
_NO_DENSITY = (
    f"That needs the hybrid density's normaliser, which is known for up to {MAX_PARTS} parts. The "
    "conditional likelihood is no density, so it cannot stand in. Judge the fit by Fit.ppc and "
    "Fit.misfits, or pool some parts."
)
_CLIFFS = (
    "with " + argument(concave=False) + " the posterior ends at cliffs, where a distant mode of "
    "the density takes all its mass, and there a step is rejected and nothing is missed. "
    + argument(concave=True)
    + " has none."
)


def likelihood(
    terms: Terms,
    *,
    beta: Any = None,
    b: Any = None,
    diagonal: bool = False,
    concave: bool | None = None,
    likelihood: choice.Likelihood = "auto",
) -> Tensor:
    spec = terms.spec
    choice.check(spec)
    fixed = options.fixed_parameters(spec.table.parts, beta, b, diagonal)
    options.check_table(spec, fixed)
    is_concave = bool(concave) and not choice.stated_entries(spec)
    model = HybridModel(spec, fixed, is_concave, likelihood == "conditional", terms.variables)
    terms.options |= {"diagonal": bool(diagonal), "concave": is_concave}
    terms.options |= {name: each.tolist() for name, each in model.given.items()}
    for name in ("concave",) * (concave is None) + ("likelihood",) * (likelihood == "auto"):
        del terms.options[name]
    terms.add_coords(options.coords_of(spec.table.parts))
    parameters = model.declare(terms)
    terms.hints = model.hints
    reported = ("A", "beta") if LOCATION in spec.predictors else ("A", "b", "beta")
    terms.reporting = Reporting(
        parameters=[name for name in reported if name not in model.given],
        invert=model.invert,
        no_maximum=model.no_maximum,
        measure=model.measure,
        no_density=_NO_DENSITY if model.n_parts > MAX_PARTS else "",
    )
    if spec.table.kind == "counts":
        return distributions.HybridMultinomial.dist(terms.totals, *parameters)
    if model.is_conditional:
        return distributions.with_conditional_logp(model.conditional, *parameters)
    family = distributions.HybridWithoutPowers if model.drops_powers else distributions.Hybrid
    return family.dist(*parameters)


@dataclass(frozen=True, eq=False)
class HybridModel:
    """``fixed`` holds the natural parameters, with NaN for each that is estimated. ``declared``
    fills with the variables, under the priors that they are given."""

    spec: Specification
    fixed: np.ndarray
    is_concave: bool
    is_conditional: bool
    declared: dict[str, Variable]

    @property
    def n_parts(self) -> int:
        return self.spec.table.n_parts

    @property
    def places(self) -> dict[str, slice]:
        """Of each kind of natural parameter."""
        linear = linear_places(self.n_parts)
        return {
            "A_diagonal": slice(self.n_parts - 1),
            "A_pairs": slice(self.n_parts - 1, linear.start),
            "b": linear,
            "beta": slice(linear.stop, None),
        }

    @property
    def given(self) -> Values:
        """Those of b and beta that are not estimated."""
        own = {name: self.fixed[self.places[name]] for name in ("beta", "b")}
        return {name: each for name, each in own.items() if not np.isnan(each[0])}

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

    @property
    def hints(self) -> Hints:
        return Hints(
            starts=self.starts,
            coordinates=self.coordinates,
            approximation=self.approximation,
            held=group_variables(self.spec),
            multimodal=False,
            cliffs="" if self.is_concave else _CLIFFS,
        )

    def _covariates(self, table: Table) -> np.ndarray:
        return standardised_design(self.spec, table)[:, 1:]

    @cached_property
    def _scaled_by(self) -> tuple[Table, np.ndarray, np.ndarray]:
        """What sets the default priors."""
        return self.spec.origin, self.fixed, self._covariates(self.spec.origin)

    @cached_property
    def _wishart(self) -> Wishart:
        """With beta fixed, -A acts as a precision matrix, which a flat prior overrates by as many
        rows as there are parts. Otherwise A and beta share the curvature, and the prior must not
        say how."""
        is_plain = "beta" in self.given and self.spec.table.kind != "counts"
        n_rows = self.n_parts if is_plain and not self.spec.effects else _FEW_ROWS
        is_diagonal = not np.isnan(self.fixed[self.places["A_pairs"]]).any()
        return Wishart(starts.greatest_precision(*self._scaled_by), n_rows, is_diagonal)

    def _variables(self) -> list[Variable]:
        widths = starts.default_widths(*self._scaled_by)
        centres = starts.like_normal(*self._scaled_by)
        typical = symmetric(centres, self.n_parts - 1)
        variables = self._wishart.variables(typical) if self.is_concave else []
        for name in ("b",) if self.is_concave else ("A_diagonal", "A_pairs", "b"):
            if np.isnan(self.fixed[at := self.places[name]]).any():
                prior = self._default_prior(name, widths[at])
                weak = Prior.of("Normal", centres[at], widths[at] * starts.WEAK_SHARE)
                dim = "pair" if name == "A_pairs" else "free_part"
                variables.append(Variable(name, prior, dims=(dim,), weak=weak))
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

    def declare(self, terms: Terms) -> list[Any]:
        """Add the variables to the model, and give A, each row's b, and beta."""
        size = self.n_parts - 1
        values = {
            each.name: terms.variable(each, auxiliary=each.name not in (*self.places, "alpha"))
            for each in self._variables()
        }
        A = terms.derived("A", self._matrix(terms, values), ("free_part", "other_free_part"))
        if "alpha" in values:
            terms.derived("beta", values["alpha"] - 1, ("part",))
        b, beta = ((terms.values | self.given)[name] for name in ("b", "beta"))
        if LOCATION in self.spec.predictors:
            terms.declare_shared(self._slope_scale())
            by_part = terms.located(functions.concatenate([b, np.zeros(1)]))
            b = by_part[..., :size] - by_part[..., size:]
        return [A, b, beta]

    def _matrix(self, terms: Terms, values: Tensors) -> Tensor:
        size = self.n_parts - 1
        if self.is_concave:
            distinct = self._wishart.matrix(values)[entries(size)]
            values = {
                name: terms.derived(name, distinct[self.places[name]], (dim,))
                for name, dim in (("A_diagonal", "free_part"), ("A_pairs", "pair"))
                if np.isnan(self.fixed[self.places[name]]).any()
            }
        if "A_pairs" not in values:
            return values["A_diagonal"][..., None] * np.eye(size)
        return symmetric(functions.concatenate([values["A_diagonal"], values["A_pairs"]]), size)

    def _slope_scale(self) -> float:
        """A change of b that moves every part by a few standard deviations, or as the terms do."""
        table, _, covariates = self._scaled_by
        precision = starts.greatest_precision(*self._scaled_by)
        slopes = starts.regressed(table, covariates)[2] @ precision
        return 2 * max(np.sqrt(precision.diagonal().max()), abs(slopes).max(initial=0))

    def natural(self, values: Values) -> np.ndarray:
        """The natural parameters at average covariates."""
        found = Density(*((values | self.given)[name] for name in ("A", "b", "beta"))).natural
        return np.where(np.isnan(self.fixed), found, self.fixed)

    def invert(self, record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
        A = parameters["A"]
        if not np.allclose(A, A.swapaxes(-1, -2)):
            raise ValueError("A must be symmetric.")
        if self._wishart.is_diagonal and (A * (1 - np.eye(A.shape[-1]))).any():
            raise ValueError("With " + argument(diagonal=True) + ", A must be a diagonal matrix.")
        at_average = {} if logs is None else {"b": logs[:-1] - logs[-1]}
        return self._variables_at(self.natural(parameters | at_average))

    def _variables_at(self, natural: np.ndarray) -> Values:
        values = {name: natural[at] for name, at in self.places.items()}
        values["alpha"] = values["beta"] + 1
        if self.is_concave:
            values |= self._wishart.invert(symmetric(natural, self.n_parts - 1))
        return {name: each for name, each in values.items() if name in self.declared}

    def _normal_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The priors' means and widths, with log(alpha) for beta; the defaults' if not normal."""
        is_free = np.isnan(self.fixed)
        centres, widths = np.zeros((2, len(is_free)))
        centres[is_free], widths[is_free] = starts.default_normal_prior(*self._scaled_by)
        for name, at in self.places.items():
            variable = self.declared.get("alpha" if name == "beta" else name)
            if variable and variable.prior.family == ("LogNormal" if name == "beta" else "Normal"):
                centres[at], widths[at] = variable.prior.parameters
        return centres[is_free], widths[is_free]

    @cached_property
    def _mode(self) -> Mode:
        table = self.spec.table
        if not self.is_conditional:
            require_few_parts(self.n_parts, DataError)
        if not (self.is_concave or self.is_conditional or self.spec.varying(LOCATION)):
            return Mode(*starts.near_mode(table, self.fixed, self._normal_prior()))
        slope = self.declared.get(LOCATION.slope)
        width = 1.0 if slope is None else slope.prior.parameters[-1].max()
        covariates = self._covariates(table)
        return find_mode(table, covariates, self.fixed, self._normal_prior(), self._wishart, width)

    @property
    def _parameters(self) -> Parameters:
        fixed = self.fixed.copy()
        if self.spec.varying(LOCATION):
            fixed[self.places["b"]] = np.nan
        return Parameters(self.n_parts, fixed, self.drops_powers)

    @cached_property
    def conditional(self) -> ConditionalLikelihood:
        table = self.spec.table
        regression = regression_of(table, self._covariates(table), self.fixed)
        return ConditionalLikelihood(table, self._parameters, regression, self._at_mode)

    def _at_mode(self) -> np.ndarray:
        return self._mode.parameters

    def approximation(self, record: Record) -> Approximation:
        if self.is_conditional:
            return self.conditional
        if self.spec.varying(LOCATION) or (self.is_concave and suits_chains(record.table)):
            return SimulatedRule(record.table, self._parameters)
        precision = None if self.is_concave else self._normal_prior()[1] ** -2.0
        return AnchoredRule(record.table, natural_of, self.fixed, precision, self.drops_powers)

    def starts(self, record: Record, rng: np.random.Generator, count: int) -> list[Values]:
        natural, slopes = np.split(self._mode.parameters, [len(self.fixed)])
        values = options.within_priors(record, self._variables_at(natural))
        if slopes.size:
            values[LOCATION.slope] = coordinates.zero_sum(slopes.reshape(-1, self.n_parts - 1))
        for each in self.spec.effects:
            values |= {name: np.zeros(record.declared[name].shape) for name in each.offsets}
        return [values]

    def coordinates(self, record: Record) -> list[Coordinates]:
        """The unbounded variables are whitened given the others."""
        usable = [name for name, each in record.declared.items() if each.fills_domain]
        natural = self._mode.parameters[: len(self.fixed)]
        at_mode = self._variables_at(natural)
        positive = [name for name in (PIVOT, "alpha") if name in usable]
        hints = [coordinates.nearly_linear(name, at_mode[name] / 3) for name in positive]
        sizes = {name: np.isnan(self.fixed[at]).sum() for name, at in self.places.items()}
        sizes[LOCATION.slope] = len(self._mode.parameters) - len(self.fixed)
        sizes = {name: int(size) for name, size in sizes.items() if size}
        if not set(sizes).intersection(usable):
            return hints
        return [coordinates.whitened(self._mode, self.fixed, sizes, usable, self.n_parts), *hints]

    def no_maximum(self, record: Record, values: Values) -> str | None:
        if self.is_conditional:
            return (
                "The conditional likelihood is calibrated to a posterior, and its height means "
                "nothing. Leave it out, or use pms.score_matching."
            )
        if "alpha" in values and values["alpha"].min() < 1e-3:
            part = record.table.parts[values["alpha"].argmin()]
            return (
                f"It keeps rising as beta of {part!r} falls towards -1. Fix beta with "
                + argument(beta=...)
                + "."
            )
        sizes = np.abs(self.natural(values) / starts.default_widths(*self._scaled_by))
        if sizes[: -self.n_parts][np.isnan(self.fixed[: -self.n_parts])].max() > 100:
            return "It keeps rising as the density narrows, as it does with too few distinct rows."
        return None
