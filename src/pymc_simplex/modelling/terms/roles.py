"""What a formula may be for. Each role takes the same terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pymc_simplex._common.remedies import argument
from pymc_simplex.modelling.priors.prior import Prior

CLUSTER = "cluster"
"""The dimension that runs over a mixture's clusters."""


@dataclass(frozen=True, eq=False)
class Role:
    """One of a model's linear predictors.

    Attributes
    ----------
    option
        The argument that holds its formula.
    prefix
        It starts the names of the variables.
    is_softmax
        Whether only differences between the predictor's elements matter, so that effects add up to
        zero.
    slope_prior, group_scale
        The prior of a standardised slope, and the scale of that on the spread of group effects.
    """

    option: str
    prefix: str
    is_softmax: bool
    slope_prior: Prior
    group_scale: float

    @property
    def slope(self) -> str:
        return f"{self.prefix}slope"

    @property
    def coef(self) -> str:
        return f"{self.prefix}coef"

    @property
    def coef_dim(self) -> str:
        return f"{self.prefix}term"

    @property
    def slope_dim(self) -> str:
        """The location's coefficients have the intercept too, and so another dimension."""
        return self.coef_dim if self.prefix else "slope_term"

    def __reduce__(self) -> str:
        return _NAMES[self.option]


LOCATION = Role("formula", "", True, Prior.of("Normal", 0, 2), 1.0)
# The tail of a normal would hold back groups whose precisions are magnitudes apart.
PRECISION = Role("precision", "precision_", False, Prior.of("StudentT", 3, 0, 1), 1.0)
WEIGHTS = Role("weights", "weight_", True, Prior.of("Normal", 0, 2), 2.0)
# A part may be absent from just the rows of one level, and then only the prior bounds its slope.
# This one is for such separation (Ghosh, Li and Mitra, 2018).
PRESENCE = Role("presence", "presence_", False, Prior.of("StudentT", 7, 0, 2.5), 2.0)

ROLES = (LOCATION, PRECISION, WEIGHTS, PRESENCE)
FORMULAS = tuple(role.option for role in ROLES)
_NAMES = dict(zip(FORMULAS, ("LOCATION", "PRECISION", "WEIGHTS", "PRESENCE"), strict=True))


def formulas_in(arguments: Mapping[str, Any]) -> list[str]:
    if not isinstance(arguments.get("weights"), str | None):
        raise TypeError(
            argument(weights=...)
            + ' is a formula for the weights of the clusters, such as "~ diet". Rows cannot be '
            "weighted."
        )
    return [arguments[name] for name in FORMULAS if arguments.get(name) is not None]
