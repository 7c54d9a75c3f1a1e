"""The model of a normal distribution cut to the simplex."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.remedies import argument
from pymc_simplex.distributions import functions, triangular
from pymc_simplex.errors import DataError
from pymc_simplex.families.hybrid import options
from pymc_simplex.families.hybrid.distributions import Hybrid
from pymc_simplex.families.hybrid.hybrid_model import HybridModel
from pymc_simplex.families.hybrid.likelihoods.anchored import AnchoredRule
from pymc_simplex.families.hybrid.likelihoods.parameters import natural_of
from pymc_simplex.families.hybrid.likelihoods.simulated import unsettled
from pymc_simplex.families.hybrid.numerics.density import (
    Density,
    entries,
    require_few_parts,
    symmetric,
)
from pymc_simplex.families.hybrid.numerics.likelihood import row_statistics
from pymc_simplex.families.hybrid.numerics.normaliser import integrate
from pymc_simplex.families.hybrid.numerics.rule import solve_scaled
from pymc_simplex.families.hybrid.starts import (
    WEAK_SHARE,
    information_at,
    moments_of,
)
from pymc_simplex.families.hybrid.variables import Variables
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Tensors, Values
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.terms import Terms
from pymc_simplex.tables.table import Table

_VECTOR, _MATRIX = ("free_part",), ("free_part", "other_free_part")
_OF_REGRESSIONS = {"scale", "slope", "mu"}
_FEW_PARTS = 5
_WIDTH = 2.0  # The priors are this wide, in the data's own scales.


def likelihood(terms: Terms, *, diagonal: bool = False) -> Tensor:
    spec = terms.spec
    if {"mu", "b"} <= set(spec.priors):
        raise ValueError("Priors on 'mu' and on 'b' both set the location. Give only one.")
    model = NormalModel(spec, diagonal)
    require_few_parts(spec.table.n_parts, DataError)
    options.check_table(spec, model.fixed)
    terms.options["diagonal"] = bool(diagonal)
    terms.add_coords(options.coords_of(spec.table.parts))
    if spec.table.n_parts > _FEW_PARTS and not (diagonal or spec.priors.keys() & _OF_REGRESSIONS):
        return _under_wishart(terms, model)
    derived = model.derive(terms.declare(model.variables(spec.full_table)))
    terms.derive(derived, {"mu": _VECTOR, "b": _VECTOR, "cov": _MATRIX})
    terms.hints = Hints(
        starts=model.starts,
        coordinates=model.coordinates,
        approximation=model.approximation,
        multimodal=False,
    )
    terms.reporting = Reporting(("mu", "cov"), model.invert, no_maximum=model.no_maximum)
    # It is SimplexTruncatedNormal, less an inversion of cov that would lose too many digits.
    A = model.precision(terms.values) / -2
    return Hybrid.dist((A + A.T) / 2, terms.values["b"], np.zeros(spec.table.n_parts))


def _under_wishart(terms: Terms, model: "NormalModel") -> Tensor:
    """With many parts, the room for slopes would favour huge scales, and so a covariance that is
    all but singular. The hybrid model's prior has no such leaning."""
    hybrid = Variables(terms.spec, model.fixed, is_concave=True, declared=terms.variables)
    A, b, beta = hybrid.declare(terms)
    dims = {"mu": _VECTOR, "cov": _MATRIX, "scale": _VECTOR, "slope": ("pair",)}
    terms.derive(model.from_precision(-2 * A, b), dims)
    terms.auxiliary += ["A", "A_diagonal", "A_pairs"]
    terms.hints = HybridModel(hybrid, is_conditional=False).hints

    def invert(record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
        values = model.invert(record, parameters, logs)
        return hybrid.invert(record, values | {"A": model.precision(values) / -2}, logs)

    terms.reporting = Reporting(("mu", "cov"), invert, no_maximum=model.no_maximum)
    return Hybrid.dist(A, b, beta)


class NormalModel:
    """Before the cut, each part is a regression on the earlier ones."""

    def __init__(self, spec: Specification, diagonal: bool) -> None:
        self.fixed = options.fixed_parameters(spec.table.parts, 0, None, diagonal)
        self._location = "mu" if "mu" in spec.priors else "b"
        self._size = size = spec.table.n_parts - 1
        self._coupled = size > 1 and not diagonal
        self._earlier, self._later = (at[size:] for at in entries(size))

    def approximation(self, record: Record) -> AnchoredRule:
        return AnchoredRule(record.table, natural_of, self.fixed, None, False)

    def _moments(self, table: Table) -> Values:
        mean, covariance = moments_of(table)
        return {"mu": mean, "cov": covariance if self._coupled else np.diag(covariance.diagonal())}

    def variables(self, full_table: Table) -> list[Variable]:
        moments = self._moments(full_table)
        centres = self._variables_of(moments)
        spread, scale = np.sqrt(moments["cov"].diagonal()), centres["scale"]
        # No slope can exceed its part's spread over its regressor's, given the other regressors.
        precisions = np.cumsum(np.linalg.inv(np.linalg.cholesky(moments["cov"])) ** 2, axis=0)
        slopes = _WIDTH * spread[self._later] * np.sqrt(precisions[self._later - 1, self._earlier])
        root = np.sqrt(solve_scaled(moments["cov"], np.eye(self._size)).diagonal())
        width = 2 * _WIDTH * root * (root @ np.hypot(moments["mu"], spread))
        if self._location == "mu":
            width = 2 * _WIDTH * spread

        def normal(name: str, widths: np.ndarray, dim: str) -> Variable:
            weak = Prior.of("Normal", centres[name], widths * WEAK_SHARE)
            return Variable(name, Prior.of("Normal", 0, widths), dims=(dim,), weak=weak)

        of_scale = Prior.of("LogNormal", np.log(scale), 1)
        variables = [
            normal(self._location, width, "free_part"),
            Variable("scale", of_scale, "positive", ("free_part",), weak=of_scale),
        ]
        return [*variables, normal("slope", slopes, "pair")] if self._coupled else variables

    def _slopes(self, values: dict[str, Any]) -> Any:
        """Each part's coefficients on the earlier ones, as a strictly lower triangle."""
        if not self._coupled:
            return np.zeros((self._size, self._size))
        position = np.zeros((self._size, self._size), int)
        position[self._later, self._earlier] = np.arange(len(self._later))
        return values["slope"][..., position] * np.tri(self._size, k=-1)

    def derive(self, values: Tensors) -> Tensors:
        # The slopes are nilpotent, so this product is the inverse of the identity less them.
        power, identity = self._slopes(values), np.eye(self._size)
        inverse = power + identity
        for _ in range((self._size - 1).bit_length() - 1):
            power = pt.matmul(power, power)
            inverse = pt.matmul(inverse, power + identity)
        root = values["scale"][..., None, :] * inverse
        cov = pt.matmul(root, root.swapaxes(-1, -2))
        if self._location == "mu":
            return {
                "cov": cov,
                "b": functions.dot(self.precision(values), values["mu"][..., None, :]),
            }
        return {"cov": cov, "mu": functions.dot(cov, values["b"][..., None, :])}

    def from_precision(self, precision: Tensor, b: Tensor) -> Tensors:
        # In reverse order, Cholesky's factor holds each part's regression on the earlier ones.
        factor = triangular.cholesky(precision[::-1, ::-1])[::-1, ::-1].T
        scale = 1 / factor.diagonal()
        values = {"scale": scale, "slope": -(scale[:, None] * factor)[self._later, self._earlier]}
        return values | self.derive(values | {"b": b})

    def invert(self, record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
        return self._variables_of(parameters)

    def _variables_of(self, parameters: Values) -> Values:
        cov = parameters["cov"]
        if not np.allclose(cov, cov.swapaxes(-1, -2)) or np.linalg.eigvalsh(cov).min() <= 0:
            raise ValueError("cov must be symmetric and positive definite.")
        if not self._coupled and (cov * (1 - np.eye(self._size))).any():
            raise ValueError("With " + argument(diagonal=True) + ", cov must be a diagonal matrix.")
        root = np.linalg.cholesky(cov)
        scale = np.einsum("...ii->...i", root)
        slope = -np.linalg.inv(root / scale[..., None, :])[..., self._later, self._earlier]
        values = {"mu": parameters["mu"], "scale": scale, "slope": slope}
        values["b"] = np.vecdot(self.precision(values), values["mu"][..., None, :])
        return {name: value for name, value in values.items() if self._coupled or name != "slope"}

    def precision(self, values: dict[str, Any]) -> Any:
        root = (np.eye(self._size) - self._slopes(values)) / values["scale"][..., None]
        return root.swapaxes(-1, -2) @ root

    def starts(self, record: Record, rng: np.random.Generator, count: int) -> list[Values]:
        return [options.within_priors(record, self._variables_of(self._moments(record.table)))]

    def coordinates(self, record: Record) -> list[Coordinates]:
        """For a part cut off at zero, the data leave ``scale`` free to grow, and ``slope`` and
        ``mu`` with it. So the sampler moves in what stays put: the precision's Cholesky factor, and
        the log-density's gradient at the data's mean. Both are for the parts made independent."""
        moments = self._moments(record.table)
        mean, root = moments["mu"], np.linalg.cholesky(moments["cov"])
        centre = self._variables_of(moments).get("slope")
        same_part = self._later[:, None] == self._later
        colouring = np.linalg.inv(root).T[np.ix_(self._earlier, self._earlier)] * same_part

        def slope(z: Tensor, values: Tensors) -> tuple[Tensors, Tensor]:
            scales = values["scale"][self._later]
            return {"slope": centre + scales * pt.dot(colouring, z)}, pt.log(scales).sum()

        def of_slope(values: Values) -> np.ndarray:
            moves = (values["slope"] - centre) / values["scale"][self._later]
            return np.linalg.solve(colouring, moves)

        def b(z: Tensor, values: Tensors) -> tuple[Tensors, Tensor]:
            gradient = pt.dot(np.linalg.inv(root).T, z)
            return {"b": gradient + pt.dot(self.precision(values), mean)}, pt.zeros(())

        def mu(z: Tensor, _: Tensors) -> tuple[Tensors, Tensor]:
            return {"mu": pt.dot(root, z) + mean}, pt.zeros(())

        maps = {
            "slope": (slope, of_slope),
            "b": (b, lambda v: root.T @ (v["b"] - self.precision(v) @ mean)),
            "mu": (mu, lambda v: np.linalg.solve(root, v["mu"] - mean)),
        }
        return [
            Coordinates((name,), record.declared[name].n_free, *pair)
            for name, pair in maps.items()
            if name in record.declared and record.declared[name].fills_domain
        ]

    def no_maximum(self, record: Record, values: Values) -> str | None:
        """The likelihood is concave in A and b, so at a true maximum Newton's step is nil."""
        if record.table.n_rows <= self._size and self._coupled:
            return "It keeps rising as the density narrows, as it does with too few distinct rows."
        n_parts, free = record.table.n_parts, np.flatnonzero(np.isnan(self.fixed))
        natural = Density(self.precision(values) / -2, values["b"], np.zeros(n_parts)).natural
        curvature = information_at(natural, n_parts)[2][np.ix_(free, free)]
        slope = row_statistics(record.table).mean(1) - integrate(Density.of(natural, n_parts)).mean
        natural[free] += solve_scaled(curvature, slope[free])
        spread = np.sqrt(moments_of(record.table)[1].diagonal())
        if np.linalg.eigvalsh(symmetric(natural, self._size) * np.outer(spread, spread))[-1] < 0:
            return unsettled(record.approximation)
        return (
            "It keeps rising as mu leaves the simplex and cov grows, because the data have heavier "
            'tails than any truncated normal. The model "hybrid" allows for that.'
        )
