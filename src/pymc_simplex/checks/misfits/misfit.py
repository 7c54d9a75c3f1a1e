"""One way in which a model misses its table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymc_simplex.modelling.terms.roles import Role


@dataclass(frozen=True)
class Mend:
    """A change to the model: a ``term`` for a role's formula, other options, or another family."""

    role: Role | None = None
    term: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    model: str | None = None


@dataclass(frozen=True)
class Misfit:
    """
    Attributes
    ----------
    size
        Roughly, what mending it would add to the log score of a new row.
    p_value
        Of the one test that found it.
    mends
        The changes that would mend it, the least first.
    remainder
        Gives the residuals with this misfit taken out, where it lies in the residuals.
    n_parameters
        How many its mend would add, where a simpler one may compete with it.
    """

    kind: str
    finding: str
    size: float
    p_value: float
    mends: tuple[Mend, ...]
    remainder: Callable[[], np.ndarray] | None = None
    n_parameters: int = 0
