"""What the logistic normal models share: a location, a covariance, and draws from the two.

``omega`` holds the variances of the log-amounts of an independent basis.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.data.table import Table
from pymc_simplex.errors import DataError
from pymc_simplex.families.logistic_normal import algebra
from pymc_simplex.families.logistic_normal.coordinates import OmegaCoordinates
from pymc_simplex.families.logistic_normal.distribution import properties_of
from pymc_simplex.families.logistic_normal.properties import LogisticNormalProperties
from pymc_simplex.families.logistic_normal.quadrature import closed, draw_logs, mean_proportions
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.choices import doubled_until
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.record import Rows
from pymc_simplex.modelling.rowwise import RowwiseBuilder, rough_proportions
from pymc_simplex.modelling.variable import Variable

# The least scales of the priors on the logs' means and standard deviations. The defaults cover
# trace elements and rare taxa. The weak ones keep most simulated rows inside the simplex.
_MEAN_SCALE, _WEAK_MEAN_SCALE = 5.0, 1.0
_SD_SCALE, _WEAK_SD_SCALE = 2.0, 1.0
_DIMS = {
    "mu": ("ratio",),
    "cov": ("ratio", "other_ratio"),
    "centre": ("part",),
    "clr_mean": ("part",),
}


class LogisticBuilder(RowwiseBuilder):
    """``spread`` names the parameter that sets the covariance."""

    has_spread_per_part = True
    spread: str
    max_parts: int

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        formula: str | None = None,
        precision: str | None = None,
    ) -> None:
        if table.n_parts > self.max_parts:
            raise DataError(
                f"The model {self.name!r} takes at most {self.max_parts} parts, not "
                f"{table.n_parts}. Pool the small ones with largest={self.max_parts - 1}."
            )
        self._states_mu = "mu" in (priors or ())
        if self._states_mu and "clr_mean" in (priors or ()):
            raise ValueError("Priors on 'mu' and 'clr_mean' describe the same thing. Choose one.")
        super().__init__(table, priors, origin, formula=formula, precision=precision)
        location = () if self.regression else ("mu",)
        self.parameters = (*location, self.spread, *self.parameters)
        self.derived_dims = {**self.derived_dims, **_DIMS}

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        numerators = list(self.table.parts[:-1])
        return super().extra_coords() | {"ratio": numerators, "other_ratio": numerators}

    def declare(self) -> list[Variable]:
        """Each scale is doubled until it covers the table's logs, which have no natural bound."""
        # The square root of each omega is half-normal.
        default, weak = (
            Prior.of("Gamma", 0.5, 0.5 / doubled_until(scale, self.log_spread) ** 2)
            for scale in (_SD_SCALE, _WEAK_SD_SCALE)
        )
        omega = Variable("omega", default, "positive", ("part",), weak=weak)
        reach = np.abs(self._centred_logs.mean(0)).max()
        default, weak = (
            Prior.of("Normal", 0, doubled_until(scale, reach))
            for scale in (_MEAN_SCALE, _WEAK_MEAN_SCALE)
        )
        if self._states_mu:
            location = Variable("mu", default, "real", ("ratio",), weak=weak)
        else:
            location = Variable("clr_mean", default, "zero_sum", ("part",), weak=weak)
        return [omega, location, *super().declare()]

    @property
    def _centred_logs(self) -> np.ndarray:
        logs = np.log(rough_proportions(self.origin))
        return logs - logs.mean(1, keepdims=True)

    @property
    def log_spread(self) -> float:
        return float(self._centred_logs.std(0).max())

    @abstractmethod
    def covariance(self, values: Tensors) -> Tensor:
        """``cov``, from the variables."""

    @abstractmethod
    def variables_of(self, cov: np.ndarray) -> Values:
        """Variables that give this covariance, or come near it."""

    def derive(self, values: Tensors) -> Tensors:
        if self._states_mu:
            logs = algebra.with_reference(values["mu"])
            derived = {"clr_mean": logs - logs.sum(-1)[..., None] / self.table.n_parts}
        else:
            logs = values["clr_mean"]
            derived = {"mu": algebra.log_ratios(logs)}
        derived |= {"cov": self.covariance(values), "centre": functions.softmax(logs)}
        return derived | (self.regression.derive(values, logs) if self.regression else {})

    def invert(self, parameters: Values) -> Values:
        values = dict(parameters)
        if self.regression:
            variables, logs = self.regression.invert(parameters)
            values |= variables
        else:
            logs = algebra.with_reference(parameters["mu"])
        return values | _location(logs)

    def properties(
        self, draws: Values, n: int | None = None, average: bool = False
    ) -> LogisticNormalProperties:
        return properties_of(self.table.parts, n, draws["mu"], draws["cov"])

    def row_logs(
        self, values: Tensors, rows: Rows | Table, rng: np.random.Generator | None = None
    ) -> Tensor:
        """The logs of each row's centre, up to a constant: (..., rows or 1, parts)."""
        if self.regression:
            return self.regression.predictor(values, self.covariates_for(rows), rng)
        return algebra.with_reference(values["mu"])[..., None, :]

    def row_factors(self, values: Tensors, rows: Rows | Table) -> Tensor | None:
        """What each row's covariance is divided by, (..., rows, 1), or None if they agree."""
        if not (self.regression and self.regression.precision.terms):
            return None
        return self.regression.precision_factor(values, self.covariates_for(rows))

    def draw_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, present: np.ndarray | None
    ) -> np.ndarray:
        root, factors = algebra.any_root(draws["cov"]), computed(self.row_factors, draws, rows=rows)
        noise = draw_logs(rng, np.zeros(root.shape[-1]), root[:, None], (len(root), rows.count))
        noise = noise if factors is None else noise / np.sqrt(factors)
        return closed(computed(self.row_logs, draws, rows=rows, rng=rng) + noise, present)

    def mean_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, presence: np.ndarray | None
    ) -> np.ndarray:
        means = algebra.log_ratios(computed(self.row_logs, draws, rows=rows, rng=rng))
        factors = computed(self.row_factors, draws, rows=rows)
        spreads = [None] * len(means) if factors is None else factors**-0.5
        chances = [None] * len(means) if presence is None else presence
        return np.stack(list(map(mean_proportions, means, draws["cov"], spreads, chances)))

    @cached_property
    def design(self) -> np.ndarray:
        """The intercept and the standardised fixed terms of the record's own rows."""
        if not self.regression:
            return np.ones((self.table.n_rows, 1))
        return self.regression.standardised_design(self.covariates_for(self.table))

    def residuals_of(self, logs: np.ndarray) -> np.ndarray:
        """What least squares on the ``design`` leaves of the rows' logs."""
        return logs - self.design @ np.linalg.lstsq(self.design, logs)[0]

    @cached_property
    def pilot(self) -> tuple[np.ndarray, np.ndarray]:
        """Rough logs of each row, and a rough covariance. They steer the sampler, and leave the
        posterior as it is."""
        logs = np.log(rough_proportions(self.table))
        ratios = algebra.log_ratios(self.residuals_of(logs))
        n_rows, size = ratios.shape
        floor = 1e-12 if n_rows > self.design.shape[1] + 1 else 0.1
        cov = ratios.T @ ratios / n_rows + floor * (np.eye(size) + 1)
        ridge = algebra.basis_cov(algebra.variation_of(cov).mean(0), size + 1)
        return logs, cov + ridge * (1e-8 if n_rows > 2 * size else 0.1 / n_rows)

    def coordinates(self) -> list[Coordinates]:
        if not self.variables["omega"].fills_domain:
            return []
        omega = OmegaCoordinates.suited_to(algebra.variation_of(self.pilot[1]))
        return [Coordinates(("omega",), self.table.n_parts, omega.forward, omega.inverse)]

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        logs, cov = self.pilot
        start = self.shared_start(closed(logs)) | _location(logs.mean(0))
        return [start | self.variables_of(cov)]


def _location(logs: np.ndarray) -> Values:
    return {"clr_mean": logs - logs.mean(), "mu": algebra.log_ratios(logs)}
