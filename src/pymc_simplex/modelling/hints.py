"""What a family may say about a model besides its graph. All of it is optional, and none of it
restates a density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions.approximation import Approximation, Finding

if TYPE_CHECKING:
    from pymc_simplex.modelling.record import Record
    from pymc_simplex.modelling.terms.spreads import PooledSpread

Values = dict[str, np.ndarray]
"""Numbers by the variables' names. Draws have one more axis, in front."""

Tensors = dict[str, Tensor]
"""The same, as PyTensor graphs."""


@dataclass(frozen=True)
class Coordinates:
    """A one-to-one map from ``size`` real numbers to the free variables in ``names``.

    ``forward`` takes those numbers and the model's other variables. It gives the named variables,
    any Deterministics that it knows more directly than the model does, and the log-determinant of
    the map up to a constant. ``inverse`` takes the values of all variables and Deterministics.
    ``by_cluster`` says that the numbers are a block for each of a mixture's free clusters.
    """

    names: tuple[str, ...]
    size: int
    forward: Callable[[Tensor, Tensors], tuple[Tensors, Tensor]]
    inverse: Callable[[Values], np.ndarray]
    by_cluster: bool = False


@dataclass(frozen=True)
class IndependentParts:
    """Given an offset for each row, every part is a regression of its own, with normal residuals.

    ``intercept`` names the variable that holds the parts' means at average covariates.
    """

    intercept: str
    residual: "PooledSpread"


@dataclass(frozen=True)
class Hints:
    """What makes inference quicker. Without any, the posterior is the same.

    Attributes
    ----------
    starts
        Up to so many values of some or all variables, from which to search for modes.
    for_partition
        With free clusters, a start from the memberships of the sampled rows. The weights and
        precision factors have one already.
    coordinates
        Better spaces to sample in than those of PyMC's transforms.
    approximation
        In place of the one that the distribution would offer.
    fixed_in_search
        Variables that stay at their starting values while modes are searched. The joint mode of a
        spread and the values that it governs lies far from the posterior's mass.
    is_whitened
        Whether ``coordinates`` take out the correlations, so that no Hessian is needed for that.
    cliffs
        What the verdict says if the posterior ends at cliffs and has no funnel, so that a
        transition which diverges has met a cliff, and is only a rejected step.
    rows_each
        The rows that a free cluster needs, on average, for one left out to make little difference.
    independent_parts
        What the nested Laplace approximation needs to know.
    """

    starts: "Callable[[Record, np.random.Generator, int], list[Values]] | None" = None
    for_partition: "Callable[[Record, np.ndarray], Values] | None" = None
    coordinates: "Callable[[Record], list[Coordinates]] | None" = None
    approximation: "Callable[[Record], Approximation] | None" = None
    fixed_in_search: Sequence[str] = ()
    multimodal: bool = True
    is_whitened: bool = False
    cliffs: str = ""
    rows_each: int = 8
    independent_parts: IndependentParts | None = None


@dataclass(frozen=True)
class Reporting:
    """How a family's parameters are stated, estimated and reported.

    Attributes
    ----------
    parameters
        The family's own values that its likelihood reads, if those are not its variables.
    invert
        The variables that give these parameters. Under a formula it is also given the logs of the
        location at average covariates.
    n_redundant
        How many of the variables' elements AIC and BIC do not count.
    no_maximum
        Why the point where a maximiser stopped is no estimate, if it is none.
    quantities
        Further numbers for the posterior, by name, each from draws of the distribution's
        parameters.
    findings
        The family's own checks of a posterior.
    measure
        What the likelihood is a density of, if not the usual for its kind of table.
    no_density
        Why a row's log-likelihood is known only up to a constant, if so. It can then weigh draws,
        and cannot score a model.
    """

    parameters: Sequence[str] | None = None
    invert: "Callable[[Record, Values, np.ndarray | None], Values] | None" = None
    n_redundant: int = 0
    no_maximum: "Callable[[Record, Values], str | None] | None" = None
    quantities: Sequence[tuple[str, Callable[..., np.ndarray]]] = ()
    findings: "Callable[[Record, Values], list[Finding]] | None" = None
    measure: str | None = None
    no_density: str = ""
