"""Multinomial counts of logistic normal proportions, with a latent row for each."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions, rules
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.errors import DataError
from pymc_simplex.families.logistic_normal import location
from pymc_simplex.families.logistic_normal.count_distribution import LatentCountsRV
from pymc_simplex.families.logistic_normal.covariance import BARTLETT, FreeCovariance
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.families.logistic_normal.numerics.latent_rows import LatentRows
from pymc_simplex.families.logistic_normal.numerics.quadrature import closed
from pymc_simplex.families.logistic_normal.pilot import residuals_of
from pymc_simplex.modelling.draws import n_draws, some
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Tensors, Values
from pymc_simplex.modelling.pilots import shared_start
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.stated import with_derived
from pymc_simplex.modelling.terms.roles import LOCATION, PRECISION
from pymc_simplex.modelling.terms.terms import Terms

# This bounds rows times log-ratios, since the posterior keeps each for every draw.
MAX_LATENT = 10_000
_PILOT_ROUNDS = 30
# The rule's error is measured on this many draws, since the finer rule is costly.
_CHECKED_DRAWS = 8
# This bounds the error in the sum over rows. LOO's differences matter from about 4 on.
_MAX_ERROR = 1.0


def likelihood(terms: Terms) -> Tensor:
    spec = terms.spec
    if "row_offset" in spec.priors:
        raise ValueError("row_offset is standard normal by definition. Set a prior on omega.")
    location.start_model(terms)
    model = LatentModel(spec)
    terms.variable(location.omega(spec.full_table), auxiliary=True)
    logs = location.declare_mean(terms)
    cov = model.covariance.declare(terms)
    mu = location.row_means(terms, logs)
    offsets = terms.variable(Variable("row_offset", Prior.of("Normal", 0, 1), dims=("obs", "axis")))
    root = algebra.lower_inverse(model.covariance.whitener(terms.values), model.size)
    noise = pt.matmul(offsets, root.T) / pt.sqrt(terms.precision)[..., None]
    ratios = algebra.log_ratios(algebra.with_reference(mu)[..., model.order]) + noise
    proportions = terms.derived("proportions", model.proportions(ratios), ("obs", "part"))
    # With many zeros, the joint mode has a variance near zero, in the neck of a funnel. So the
    # covariance is held, unless a prior with bounds may rule out the pilot's value.
    own = (terms.variables[name] for name in ("omega", *BARTLETT[: model.size]))
    terms.hints = Hints(
        starts=model.starts,
        coordinates=model.coordinates,
        fixed_in_search=[each.name for each in own if each.fills_domain],
        multimodal=False,
        is_whitened=LOCATION not in spec.predictors,
    )
    terms.reporting = Reporting(
        location.parameters_with(terms, "cov"), model.invert, findings=_findings
    )
    return LatentCountsRV.rv_op(terms.totals, proportions, model.order, mu, cov, terms.precision)


def _findings(record: Record, draws: Values) -> list[Finding]:
    at = np.linspace(0, n_draws(draws) - 1, _CHECKED_DRAWS).astype(int)
    op, parameters = record.at(record.table).parameters(some(draws, at))
    usual, finer = (
        rules.pointwise(each, record.table.values, *parameters)
        for each in (op, replace(op, n_points=16 * op.n_points))
    )
    error = float(abs((usual - finer).sum(1).mean()))
    if error <= _MAX_ERROR:
        return []
    message = (
        f"The pointwise log-likelihood is off by about {error:.1f} in all, against a finer rule. "
        "The posterior does not depend on it, but read LOO with that margin."
    )
    return [Finding("log-likelihood", message)]


class LatentModel:
    """In its ``order`` the commonest part is the reference. The others go from common to rare."""

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.table = spec.table
        self.size = spec.table.n_parts - 1
        self.order = np.roll(np.argsort(-spec.full_table.values.sum(0), kind="stable"), -1)
        self.covariance = FreeCovariance(self.order)

    def proportions(self, ratios: Tensor) -> Tensor:
        return functions.softmax(algebra.with_reference(ratios))[..., self.order.argsort()]

    def invert(self, record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
        offsets = {"row_offset": np.zeros((self.table.n_rows, self.size))}
        return self.covariance.invert(record, parameters, logs) | offsets

    def _means_and_scales(self, values: Tensors) -> tuple[Tensor, Tensor]:
        """Each row's mean log-ratios, and the factor on their standard deviations."""
        spec = self.spec
        data = self.spec.data_for(Rows.like(self.table))
        if LOCATION in spec.predictors:
            logs = spec.predictors[LOCATION].linear(values, data, values["coef"])
        else:
            logs = algebra.with_reference(values["mu"])[None]
        precision = spec.varying(PRECISION)
        log_factor = pt.zeros((), "float64")
        if precision is not None:
            log_factor = precision.around(values, data, log_factor)
        return algebra.log_ratios(logs[:, self.order]), pt.exp(log_factor / -2)

    @cached_property
    def pilot(self) -> tuple[np.ndarray, np.ndarray]:
        """Expectation-maximisation, with Laplace's approximation of each latent row."""
        counts = self.table.values[:, self.order]
        size = self.size
        rows = LatentRows(counts, 1)
        ridge = 0.1 * (np.eye(size) + 1)
        scatter = len(counts) * ridge
        for _ in range(_PILOT_ROUNDS):
            residuals = residuals_of(self.spec, rows.modes)
            cov = (residuals.T @ residuals + scatter + ridge) / (len(counts) + 1)
            precision = np.linalg.inv(cov)
            rows.log_mass(rows.modes - residuals, precision, 1.0)
            shares = closed(algebra.with_reference(rows.modes))[:, :-1, None]
            information = counts.sum(1)[:, None, None] * shares * (np.eye(size) - shares.mT)
            scatter = np.linalg.inv(precision + information).sum(0)
        back = self.order.argsort()
        return algebra.with_reference(rows.modes)[:, back], algebra.reordered(cov, back)

    @cached_property
    def _evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """A multinomial is a chain of binomials, of each part against the sum of the earlier ones.
        For each cell, its binomial as a normal in the log-odds: its precision, and its precision
        times its mean."""
        first_the_reference = np.roll(self.order, 1)
        counts = self.table.values[:, first_the_reference]
        logs = self.pilot[0][:, first_the_reference]
        odds = logs[:, 1:] - np.logaddexp.accumulate(logs, 1)[:, :-1]
        expected = counts.cumsum(1)[:, 1:] * special.expit(odds)
        precision = expected * special.expit(-odds)
        return precision, precision * odds + counts[:, 1:] - expected

    @cached_property
    def _reliability(self) -> np.ndarray:
        """For each cell, the share of its variance that is not multinomial noise."""
        signal = self._evidence[0] / np.diag(self.covariance.whitener_of(self.pilot[1])) ** 2
        return signal / (1 + signal)

    def informed_axes(self) -> np.ndarray:
        # A row's information on a variance is proportional to the square of its reliability.
        return (self._reliability**2).sum(0) > self.size + 2

    def _place_rows(
        self, values: Tensors, offset_of: Callable[[int, Tensor, Tensor], Tensor]
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Go through the log-ratios in order. Each one's prior, given the earlier ones, and its
        counts give its offset a rough posterior: ``offset_of(j, mean, precision)`` places it.

        Returns the offsets, the log-ratios and those precisions.
        """
        whitener = self.covariance.whitener(values)
        means, scale = self._means_and_scales(values)
        offsets = []
        ratios = []
        precisions = []
        residuals: list[Tensor] = []
        log_sum = pt.zeros(())
        for j, (weight, linear) in enumerate(
            zip(*(each.T for each in self._evidence), strict=True)
        ):
            width = scale / whitener[j, j]
            shift = (
                functions.dot(whitener[j, :j] / -whitener[j, j], functions.stack(residuals))
                if j
                else 0.0
            )
            expected = means[:, j] + shift
            precisions.append(width * width * weight + 1.0)
            mean = (linear - (expected - log_sum) * weight) * width / precisions[j]
            offsets.append(offset_of(j, mean, precisions[j]))
            residuals.append(offsets[j] * width + shift)
            ratios.append(residuals[j] + means[:, j])
            log_sum = functions.logsumexp(functions.stack([ratios[j], log_sum]))
        return functions.stack(offsets), functions.stack(ratios), functions.stack(precisions)

    def coordinates(self, record: Record) -> list[Coordinates]:
        """The sampler sees each offset standardised by its rough posterior. That is the centred
        parametrisation for a cell with a large count, the non-centred one for a cell with none,
        and in between a blend that moves with the parameters."""
        shape = self.table.n_rows, self.size

        def forward(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            standard = free.reshape(shape)
            offsets, ratios, precisions = self._place_rows(
                others, lambda j, mean, precision: standard[:, j] / pt.sqrt(precision) + mean
            )
            values = {"row_offset": offsets, "proportions": self.proportions(ratios)}
            return values, -pt.log(precisions).sum() / 2

        def standardised(values: Tensors) -> Tensor:
            columns = []

            def keep(j: int, mean: Tensor, precision: Tensor) -> Tensor:
                columns.append((values["row_offset"][:, j] - mean) * pt.sqrt(precision))
                return values["row_offset"][:, j]

            self._place_rows(values, keep)
            return functions.stack(columns).ravel()

        rows = Coordinates(
            ("row_offset",), shape[0] * shape[1], forward, partial(computed, standardised)
        )
        of_covariance = self.covariance.coordinates(record, self.pilot[1], self.informed_axes())
        return [*of_covariance, *self._mean_coordinates(record), rows]

    def _mean_coordinates(self, record: Record) -> list[Coordinates]:
        """The mean's errors are correlated as the rows are, and grow with their spread. So the
        sampler sees them whitened: by the current covariance, on the axes that the data inform."""
        mean = record.variables.get("clr_mean")
        if LOCATION in self.spec.predictors or mean is None or not mean.fills_domain:
            return []
        centre = algebra.log_ratios(self.pilot[0].mean(0)[self.order])
        root_rows = np.sqrt(self._reliability.sum(0) + 1)[:, None]

        def whitener(values: Tensors) -> Tensor:
            informed = self.informed_axes()[:, None]
            pilot = self.covariance.whitener_of(self.pilot[1])
            return pt.where(informed, self.covariance.whitener(values), pilot) * root_rows

        def forward(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            root = algebra.lower_inverse(whitener(others), self.size)
            logs = algebra.with_reference(pt.dot(root, free) + centre)[self.order.argsort()]
            return {"clr_mean": logs - logs.mean()}, pt.log(algebra.diagonal(root, self.size)).sum()

        def inverse(values: Values) -> np.ndarray:
            error = algebra.log_ratios(values["clr_mean"][self.order]) - centre
            return computed(whitener, values) @ error

        return [Coordinates(("clr_mean",), self.size, forward, inverse)]

    def starts(self, record: Record, rng: np.random.Generator, count: int) -> list[Values]:
        if self.table.n_rows * self.size > MAX_LATENT:
            raise DataError(
                f"The model {record.name!r} samples latent proportions for every row, and takes at "
                f"most {MAX_LATENT // self.size:,} rows of {self.table.n_parts} parts. Sample the "
                "rows, pool parts, or use 'dm' or 'efdm', which need none."
            )
        logs, cov = self.pilot
        start = shared_start(record, closed(logs)) | location.variables_of(logs.mean(0))
        start |= self.covariance.variables_of(cov)
        if not record.is_intact:
            return [start]
        place = partial(self._place_rows, offset_of=lambda j, mean, _: mean)
        offsets = computed(place, with_derived(record, record.graph.initial_values | start))[0]
        return [start | {"row_offset": offsets}]
