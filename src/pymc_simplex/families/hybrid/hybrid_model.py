"""The hybrid model for proportions and for counts: its likelihood, and the sampler's hints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.remedies import argument
from pymc_simplex._help.types import ByPart
from pymc_simplex.distributions.approximation import Approximation
from pymc_simplex.errors import DataError
from pymc_simplex.families.hybrid import choice, coordinates, distributions, options, starts
from pymc_simplex.families.hybrid.concave import PIVOT
from pymc_simplex.families.hybrid.likelihoods.anchored import AnchoredRule
from pymc_simplex.families.hybrid.likelihoods.conditional import ConditionalLikelihood
from pymc_simplex.families.hybrid.likelihoods.parameters import Parameters, natural_of
from pymc_simplex.families.hybrid.likelihoods.simulated import (
    SimulatedRule,
    suits_chains,
    unsettled,
)
from pymc_simplex.families.hybrid.mode import Mode, find_mode, regression_of
from pymc_simplex.families.hybrid.numerics.density import (
    MAX_PARTS,
    Density,
    require_few_parts,
)
from pymc_simplex.families.hybrid.variables import Variables
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Values
from pymc_simplex.modelling.pilots import group_variables
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.modelling.terms.terms import Terms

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
    beta: ByPart = None,
    b: ByPart = None,
    diagonal: bool = False,
    concave: bool | None = None,
    likelihood: choice.Likelihood = "auto",
) -> Tensor:
    spec = terms.spec
    choice.check(spec)
    fixed = options.fixed_parameters(spec.table.parts, beta, b, diagonal)
    options.check_table(spec, fixed)
    is_concave = bool(concave) and not choice.stated_entries(spec)
    variables = Variables(spec, fixed, is_concave, terms.variables)
    model = HybridModel(variables, likelihood == "conditional")
    terms.options |= {"diagonal": bool(diagonal), "concave": is_concave}
    terms.options |= {name: each.tolist() for name, each in variables.given.items()}
    # What is still open stays unsaid, as it is in a study's checkpoint of format 1.
    if concave is None:
        del terms.options["concave"]
    if likelihood == "auto":
        del terms.options["likelihood"]
    terms.add_coords(options.coords_of(spec.table.parts))
    parameters = variables.declare(terms)
    terms.hints = model.hints
    reported = ("A", "beta") if LOCATION in spec.predictors else ("A", "b", "beta")
    terms.reporting = Reporting(
        parameters=[name for name in reported if name not in variables.given],
        invert=variables.invert,
        no_maximum=model.no_maximum,
        measure=model.measure,
        no_density=_NO_DENSITY if spec.table.n_parts > MAX_PARTS else "",
    )
    if spec.table.kind == "counts":
        return distributions.HybridMultinomial.dist(terms.totals, *parameters)
    if model.is_conditional:
        return distributions.with_conditional_logp(model.conditional, *parameters)
    family = distributions.HybridWithoutPowers if model.drops_powers else distributions.Hybrid
    return family.dist(*parameters)


@dataclass(frozen=True, eq=False)
class HybridModel:
    variables: Variables
    is_conditional: bool

    @property
    def spec(self) -> Specification:
        return self.variables.spec

    @property
    def fixed(self) -> np.ndarray:
        return self.variables.fixed

    @property
    def drops_powers(self) -> bool:
        """Whether the likelihood leaves out ``prod(u ** beta)``. With beta fixed that factor is a
        constant, and a zero part makes it zero or infinite."""
        zeros = (self.spec.full_table.values == 0).any(0) | (self.spec.table.values == 0).any(0)
        beta = self.fixed[self.variables.places["beta"]]
        return self.spec.table.kind != "counts" and bool(beta[zeros].any())

    @property
    def measure(self) -> str | None:
        if not self.drops_powers:
            return None
        beta = ", ".join(f"{power:.10g}" for power in self.variables.given["beta"])
        return f"a density less the factor prod(u ** beta), with beta = ({beta})"

    @property
    def hints(self) -> Hints:
        return Hints(
            starts=self.starts,
            coordinates=self.coordinates,
            approximation=self.approximation,
            fixed_in_search=group_variables(self.spec),
            multimodal=False,
            cliffs="" if self.variables.is_concave else _CLIFFS,
        )

    @cached_property
    def _mode(self) -> Mode:
        table = self.spec.table
        own = self.variables
        if not self.is_conditional:
            require_few_parts(table.n_parts, DataError)
        if not (own.is_concave or self.is_conditional or self.spec.varying(LOCATION)):
            return Mode(*starts.near_mode(table, self.fixed, own.normal_prior()))
        slope = own.declared.get(LOCATION.slope)
        width = 1.0 if slope is None else slope.prior.parameters[-1].max()
        priors = own.normal_prior(), own.wishart, width
        return find_mode(table, own.covariates(table), self.fixed, *priors)

    @property
    def _parameters(self) -> Parameters:
        fixed = self.fixed.copy()
        if self.spec.varying(LOCATION):
            fixed[self.variables.places["b"]] = np.nan
        return Parameters(self.spec.table.n_parts, fixed, self.drops_powers)

    @cached_property
    def conditional(self) -> ConditionalLikelihood:
        table = self.spec.table
        regression = regression_of(table, self.variables.covariates(table), self.fixed)
        return ConditionalLikelihood(table, self._parameters, regression, self._at_mode)

    def _at_mode(self) -> np.ndarray:
        return self._mode.parameters

    def approximation(self, record: Record) -> Approximation:
        if self.is_conditional:
            return self.conditional
        is_concave = self.variables.is_concave
        n_free = len(self._parameters.free)
        if self.spec.varying(LOCATION) or (is_concave and suits_chains(record.table, n_free)):
            return SimulatedRule(record.table, self._parameters)
        precision = None if is_concave else self.variables.normal_prior()[1] ** -2.0
        return AnchoredRule(record.table, natural_of, self.fixed, precision, self.drops_powers)

    def starts(self, record: Record, rng: np.random.Generator, count: int) -> list[Values]:
        natural, slopes = np.split(self._mode.parameters, [len(self.fixed)])
        values = options.within_priors(record, self.variables.at(natural))
        if slopes.size:
            by_term = slopes.reshape(-1, record.table.n_parts - 1)
            values[LOCATION.slope] = coordinates.zero_sum(by_term)
        for each in self.spec.effects:
            values |= {name: np.zeros(record.declared[name].shape) for name in each.offsets}
        return [values]

    def coordinates(self, record: Record) -> list[Coordinates]:
        """The unbounded variables are whitened given the others. Counts fix A too loosely for one
        whitening to suit the whole posterior."""
        usable = [name for name, each in record.declared.items() if each.fills_domain]
        natural = self._mode.parameters[: len(self.fixed)]
        at_mode = self.variables.at(natural)
        positive = [name for name in (PIVOT, "alpha") if name in usable]
        hints = [coordinates.nearly_linear(name, at_mode[name] / 3) for name in positive]
        sizes = {name: np.isnan(self.fixed[at]).sum() for name, at in self.variables.places.items()}
        sizes[LOCATION.slope] = len(self._mode.parameters) - len(self.fixed)
        sizes = {name: int(size) for name, size in sizes.items() if size}
        if not set(sizes).intersection(usable):
            return hints
        n_parts = record.table.n_parts
        is_loose = record.table.kind == "counts" and not self.spec.varying(LOCATION)
        if is_loose and self.variables.is_concave:
            return [coordinates.by_mode(Density.of(natural, n_parts), record.table.n_rows), *hints]
        return [coordinates.whitened(self._mode, self.fixed, sizes, usable, n_parts), *hints]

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
        sizes = self.variables.natural(values) / starts.default_widths(*self.variables.scaled_by)
        unbounded = slice(-record.table.n_parts)
        if abs(sizes[unbounded][np.isnan(self.fixed[unbounded])]).max() > 100:
            return "It keeps rising as the density narrows, as it does with too few distinct rows."
        return unsettled(record.approximation)
