"""The variables and the likelihood of the flexible models, for proportions and for counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex import registry
from pymc_simplex.backend.evaluation import computed, unpack
from pymc_simplex.distributions import functions
from pymc_simplex.errors import DataError
from pymc_simplex.families.flexible import clusters, forms
from pymc_simplex.families.flexible.distributions import distribution_of
from pymc_simplex.families.flexible.mixture import Variant, cluster_parts
from pymc_simplex.families.flexible.starts import propose
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Tensors, Values
from pymc_simplex.modelling.pilots import group_variables, shared_start
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import CLUSTER, LOCATION
from pymc_simplex.modelling.terms.terms import Terms
from pymc_simplex.tables.table import rough_proportions

MAX_CLUSTERS = 500
MAX_TERMS = 20_000_000  # This bounds rows times clusters.
# This bounds the same for rows that are evaluated one by one: counts, gaps or a formula.
MAX_ROWWISE_TERMS = 2_000_000
_PINNED = 1.15  # A prior whose quartiles are within this ratio all but fixes its variable.


def likelihood(variant: Variant, terms: Terms) -> Tensor:
    spec = terms.spec
    if spec.n_clusters:
        parameters = [clusters.concentrations(terms), 1.0, 1.0]
    else:
        _check_size(spec, variant)
        model = FlexibleModel(variant, spec.table.n_parts, terms.options.get("independent", False))
        parameters = model.parameters(terms)
    if spec.table.kind == "counts":
        return distribution_of(variant, counts=True).dist(terms.totals, *parameters)
    return distribution_of(variant, counts=False).dist(*parameters)


def double_likelihood(variant: Variant, terms: Terms, *, independent: bool = False) -> Tensor:
    """``independent`` gives the reduced form of Ascari's section 7.1.1."""
    terms.options["independent"] = bool(independent)
    return likelihood(variant, terms)


@dataclass(frozen=True)
class FlexibleModel:
    variant: Variant
    n_parts: int
    independent: bool

    @property
    def form(self) -> Any:
        kind = forms.SharesAndTotals if self.variant.extended else forms.MeanAndPrecision
        return kind(self.variant, self.n_parts)

    @property
    def direct(self) -> list[Variable]:
        return forms.Direct(self.variant, self.n_parts).declare()

    @property
    def weights(self) -> Variable:
        """The variable behind ``p``."""
        if self.variant.order == 2 and not self.independent:
            return Variable.shares("weights", CLUSTER, self.n_parts * (self.n_parts + 1) // 2)
        return Variable.shares("p_label" if self.independent else "p", "part", self.n_parts)

    def p_from(self, weights: Any) -> Any:
        if self.independent:
            return weights[..., None] * weights[..., None, :]
        if self.variant.order < 2:
            return weights
        first, second = cluster_parts(self.n_parts)
        cluster = np.zeros((self.n_parts,) * 2, int)
        cluster[first, second] = cluster[second, first] = np.arange(len(first))
        return weights[..., cluster] * (0.5 + 0.5 * np.eye(self.n_parts))

    def parameters(self, terms: Terms) -> list[Any]:
        """Declare the variables, and give the rows' alpha, p and tau."""
        spec = terms.spec
        form = self.form
        order = self.variant.order
        is_direct = self._states_direct(set(spec.priors))
        terms.declare(self.direct if is_direct else form.declare())
        if order == 2:
            labels = self.variant.cluster_labels(spec.table.parts)
            terms.add_coords({"other_part": list(spec.table.parts), CLUSTER: labels})
        weights = terms.variable(self.weights) if order else None
        terms.declare_shared(weights_dim=self.weights.dims[0])
        if order == 2:
            terms.derived("p", self.p_from(weights), ("part", "other_part"))
        dims = forms.FORM_DIMS | {"tau": ("part",) if self.variant.extended else ()}
        terms.derive((form.variables if is_direct else form.concentrations)(terms.values), dims)

        own = dict(terms.values)
        first, last = ("alpha", "tau")
        if LOCATION in spec.predictors:
            first, last = form.row_parameters
            location = functions.softmax(terms.located(pt.log(own[form.location])))
            own |= form.for_rows(own, location, terms.precision)
        if "weights" in spec.options:  # The clusters stay where the average weights put them.
            own["p"] = self.p_from(terms.weighted(weights))
        terms.reporting = Reporting((first, "p", last) if order else (first,), self.invert)
        terms.hints = Hints(
            starts=self.starts,
            coordinates=None if is_direct else self.coordinates,
            fixed_in_search=group_variables(spec),
            multimodal=order > 0,
        )
        return [own["alpha"], own.get("p", 1.0), own.get("tau", 1.0)]

    def _states_direct(self, stated: set[str]) -> bool:
        direct = {variable.name for variable in self.direct}
        usual = {variable.name for variable in self.form.declare()}
        if stated & direct and stated & usual:
            raise ValueError(
                f"Priors on {sorted(stated & direct)} and on {sorted(stated & usual)} describe the "
                f"same parameters in two ways. Choose among {sorted(direct)} or {sorted(usual)}."
            )
        return bool(stated & direct)

    def invert(self, record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
        values = dict(parameters)
        if logs is not None:
            values |= computed(self.form.for_rows, values, special.softmax(logs), 1.0)
        if self.variant.order == 2:
            own = (values[name] for name in ("alpha", "p", "tau"))
            values["weights"] = self.variant.mixture(self.n_parts, *own).weights
            values["p_label"] = values["p"].sum(-1)
        return values | computed(self.form.variables, values)

    def coordinates(self, record: Record) -> list[Coordinates]:
        """The sampler moves in log alpha and log tau, unless a prior has bounds of its own, or all
        but fixes tau's total: in log tau the posterior would then lie near a curved surface."""
        form = self.form
        names = tuple(variable.name for variable in form.declare())
        if not all(record.variables[name].fills_domain for name in names):
            return []
        if not isinstance(record.choices.get("tau_total", ""), str):
            totals = record.priors["tau_total"].draw(np.random.default_rng(0), (1000,))
            quartiles = np.quantile(totals, [0.25, 0.75])
            if quartiles[1] < _PINNED * quartiles[0]:
                return []
        shapes = {variable.name: variable.shape for variable in self.direct}

        def forward(logs: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            direct = unpack(pt.exp(logs), shapes)
            values = form.variables(others | direct)
            return direct | values, logs.sum() + form.log_jacobian(values)

        def inverse(values: Values) -> np.ndarray:
            return np.log(np.hstack([values[name] for name in shapes]).clip(1e-12))

        return [Coordinates(names, sum(each.n_free for each in self.direct), forward, inverse)]

    def starts(self, record: Record, rng: np.random.Generator, count: int) -> list[Values]:
        rows = rough_proportions(record.table)
        proposed = zip(*propose(rng, self.variant, rows, count), strict=True)
        alpha, weights, tau = map(np.array, proposed)
        if self.independent:
            raises = np.eye(self.n_parts)[np.array(cluster_parts(self.n_parts))].sum(0)
            weights = weights @ raises / 2
        values = {"alpha": alpha, "tau": tau if self.variant.extended else tau.mean(-1)}
        values |= {self.weights.name: weights, "p": self.p_from(weights)}
        values |= computed(self.form.variables, values)
        shared = shared_start(record, rows)
        return [shared | {k: v[i] for k, v in values.items()} for i in range(len(alpha))]


def _check_size(spec: Specification, variant: Variant) -> None:
    table = spec.table
    name = spec.family.name
    count = [1, table.n_parts, table.n_parts * (table.n_parts + 1) // 2][variant.order]
    if count > MAX_CLUSTERS:
        raise DataError(
            f"The model {name!r} would have {count} clusters for {table.n_parts} parts, and the "
            f"limit is {MAX_CLUSTERS}. Keep at most 31 parts (largest=30 pools the rest), or use a "
            f"model with one cluster a part, such as {registry.FLEXIBLE[table.kind]!r}."
        )
    is_summed = table.kind == "proportions" and not spec.predictors
    rowwise = (~table.complete).sum() if is_summed else table.n_rows
    width = max(count, table.n_parts)
    for rows, limit in ((table.n_rows, MAX_TERMS), (rowwise, MAX_ROWWISE_TERMS)):
        if rows * width > limit:
            raise DataError(
                f"{rows:,} such rows of {table.n_parts} parts are too many for the model "
                f"{name!r}: {limit // width:,} would fit. Sample the rows, or pool parts."
            )
