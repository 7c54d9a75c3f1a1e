"""A standard deviation for each part, pooled around a trend in the parts' abundance."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.tables.table import Table, rough_proportions

_LEAST_SPREAD = 0.3


def abundance_of(full_table: Table) -> np.ndarray:
    """The centred logs of the table's mean shares."""
    logs = np.log(rough_proportions(full_table).mean(0))
    return logs - logs.mean()


@dataclass(frozen=True, eq=False)
class PooledSpread:
    """``log(name) = log(typical) + trend * abundance + spread * offset``.

    ``scale`` is that of the prior on the typical value.
    """

    name: str
    scale: float
    abundance: np.ndarray

    N_HYPERPARAMETERS: ClassVar[int] = 3  # A likelihood cannot tell them from the offsets.

    @property
    def typical(self) -> str:
        return f"typical_{self.name}"

    @property
    def trend(self) -> str:
        return f"{self.name}_trend"

    @property
    def spread(self) -> str:
        return f"{self.name}_spread"

    @property
    def offset(self) -> str:
        return f"{self.name}_offset"

    def variables(self) -> list[Variable]:
        typical = Prior.of("HalfStudentT", 3, self.scale)
        weak_trend = Prior.of("StudentT", 3, 0, 0.1)
        weak_spread = Prior.of("HalfStudentT", 3, 0.4)
        return [
            Variable(self.typical, typical, "positive", weak=typical),
            Variable(self.trend, Prior.of("StudentT", 3, 0, 0.2), "real", weak=weak_trend),
            Variable(self.spread, Prior.of("HalfNormal", 0.7), "positive", weak=weak_spread),
            Variable(self.offset, Prior.of("Normal", 0, 1), "real", ("part",)),
        ]

    def value(self, values: Tensors) -> Tensor:
        moves = values[self.trend] * self.abundance + values[self.spread] * values[self.offset]
        return pt.exp(pt.log(values[self.typical]) + moves)

    def coordinates(self, guesses: np.ndarray, information: np.ndarray) -> Coordinates:
        """Offsets that are centred as far as the data fix them, from a rough likelihood of each
        log (Papaspiliopoulos, Roberts and Skold, 2007)."""

        def placed(values: Any, log: Any) -> tuple[Any, Any]:
            spread = values[self.spread]
            gaps = guesses - log(values[self.typical]) - values[self.trend] * self.abundance
            variances = 1 / (1 + information * spread**2)
            return variances * information * spread * gaps, variances**0.5

        def forward(free: Tensor, values: Tensors) -> tuple[Tensors, Tensor]:
            means, sds = placed(values, pt.log)
            return {self.offset: means + sds * free}, pt.log(sds).sum()

        def inverse(values: Values) -> np.ndarray:
            means, sds = placed(values, np.log)
            return (values[self.offset] - means) / sds

        return Coordinates((self.offset,), len(guesses), forward, inverse)

    def invert(self, sds: np.ndarray) -> Values:
        """Variables that give these standard deviations, with the trend by ridge regression."""
        logs = np.log(sds) + np.zeros_like(self.abundance)
        trend = self.abundance @ logs / (self.abundance @ self.abundance + 1)
        residuals = logs - logs.mean() - trend * self.abundance
        spread = np.hypot(residuals.std(), _LEAST_SPREAD)
        return {
            self.typical: np.asarray(np.exp(logs.mean())),
            self.trend: np.asarray(trend),
            self.spread: np.asarray(spread),
            self.offset: residuals / spread,
        }
