"""What a distribution may register besides ``logp``, by dispatch on its operation as in PyMC.

A rule on *graphs* takes a ``Law``'s parameters. A rule on *draws* takes arrays of (draws, rows or
1, ...). A distribution that lacks a rule raises ``NotImplementedError``, unless there is a default.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np
from pymc import Multinomial
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.op import RandomVariable

from pymc_simplex.distributions.approximation import Approximation, Proposals
from pymc_simplex.distributions.base import ExactRV
from pymc_simplex.distributions.law import Law
from pymc_simplex.tables.table import Table

Size = tuple[int, ...]
Examples = Callable[[], list[np.ndarray]]
"""Gives the parameters at a few random points, which show the elements that a model holds fixed."""


@dataclass(frozen=True)
class Observed:
    """Rows as they were seen.

    Attributes
    ----------
    values
        Counts, or proportions that are closed over the measured parts and zero in the others.
    limits
        A censored cell's limit as a ratio to the sum of the measured ones, and zero elsewhere.
    typical
        Roughly, the mean and the standard deviation of each part's centred log.
    fineness
        It multiplies the points of any rule that integrates over several censored cells.
    """

    values: np.ndarray
    limits: np.ndarray
    typical: Any = (0.0, 1.0)
    fineness: int = 1

    @property
    def complete(self) -> np.ndarray:
        return (self.values > 0).all(1) | (self.values.dtype.kind == "i")

    def take(self, rows: np.ndarray) -> "Observed":
        return replace(self, values=self.values[rows], limits=self.limits[rows])


@dataclass(frozen=True)
class Cells:
    """Cells that are independent, given an offset for each row. The arrays are (rows, parts).

    Attributes
    ----------
    likelihood
        From ``data``, and the mean and the variance of a normal linear predictor: each cell's
        log-likelihood and its first three derivatives in that mean, on a first axis.
    guesses, precisions
        Roughly, what each cell says of its predictor. One that says nothing has no precision.
    nanoseconds
        Roughly what a cell's likelihood takes, with no doubt about its predictor.
    """

    likelihood: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    data: np.ndarray
    guesses: np.ndarray
    precisions: np.ndarray
    nanoseconds: float


# Rules on graphs.


@singledispatch
def log_marginal(op: Any, rows: Observed, *parameters: Tensor) -> Tensor:
    """For each row, the log-density of its measured parts' subcomposition, plus the log of the
    chance that its censored parts lie below their limits."""
    raise NotImplementedError


@singledispatch
def marginal_work(op: Any, rows: Observed) -> int | None:
    """Roughly, the multiplications in ``log_marginal``, if its accuracy follows the fineness."""
    return None


@singledispatch
def membership(op: Any, rows: Observed, *parameters: Tensor) -> Tensor:
    """Each row's probability of each cluster: (rows, clusters)."""
    raise NotImplementedError


@singledispatch
def natural_form(op: Any, value: Tensor, *parameters: Tensor) -> tuple[Tensor, ...] | None:
    """For an exponential family, and parameters of (clusters, ...): the rows' statistics, each
    cluster's coefficients of them, and the part of a row's log-density that is common to all. The
    first statistic is one."""
    return None


@singledispatch
def for_new_rows(op: Any, *parameters: Tensor) -> Law:
    """Without what belongs to the fitted rows alone: their limits, or their latent values."""
    return Law(op, parameters)


@singledispatch
def complete_logp(op: Any, value: Tensor, *parameters: Tensor) -> Tensor:
    """The part of the log-density of a row and of its latent values that its location enters."""
    return Law(op, parameters).logp(value)


# Rules on draws.


@singledispatch
def draw(
    op: Any,
    rng: np.random.Generator,
    size: Size,
    *parameters: np.ndarray,
    present: np.ndarray | None = None,
) -> np.ndarray:
    """Rows, or subcompositions of the ``present`` parts. The parameters broadcast to ``size``."""
    if present is not None or not isinstance(op, ExactRV | RandomVariable):
        raise NotImplementedError
    if isinstance(op, ExactRV):
        return op.sample(rng, size, *parameters)
    return op.rng_fn(rng, *parameters, size)


@singledispatch
def mean(op: Any, *parameters: np.ndarray, presence: np.ndarray | None = None) -> np.ndarray:
    """The expected proportions. ``presence`` is each part's chance of being there, if not one."""
    raise NotImplementedError


@singledispatch
def draw_unseen(
    op: Any,
    rng: np.random.Generator,
    rows: Observed,
    memberships: np.ndarray,
    *parameters: np.ndarray,
) -> np.ndarray:
    """What the rows hide, (draws, rows, parts). For counts, the latent proportions. For rows with
    gaps, each unmeasured part as a ratio to the sum of the measured ones."""
    raise NotImplementedError


@singledispatch
def pointwise(op: Any, values: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
    """The log-likelihood, (draws, rows), of a distribution for which that is no graph."""
    raise NotImplementedError


@singledispatch
def gamma_shapes(op: Any, *parameters: np.ndarray) -> np.ndarray:
    """Where the parts are Gamma amounts, their typical shapes."""
    raise NotImplementedError


@singledispatch
def cluster_weights(op: Any, *parameters: np.ndarray) -> np.ndarray:
    """Each cluster's probability before a row's parts are seen."""
    raise NotImplementedError


@singledispatch
def cluster_means(op: Any, *parameters: np.ndarray) -> np.ndarray:
    """Each cluster's expected proportions: (draws, rows or 1, clusters, parts)."""
    raise NotImplementedError


# Other rules.


@singledispatch
def cluster_labels(op: Any, parts: Sequence[str]) -> Sequence[str]:
    return ()


@singledispatch
def properties(op: Any, parts: Sequence[str], n: int | None, *parameters: np.ndarray) -> Any:
    """As ``pms.properties`` gives them. The parameters have no axis for rows."""
    raise NotImplementedError


@singledispatch
def mixture_properties(
    op: Any,
    parts: Sequence[str],
    n: int | None,
    weights: np.ndarray,
    components: dict[str, list[np.ndarray]],
) -> Any:
    """The same for a mixture of this distribution, from each cluster's parameters by its label."""
    raise NotImplementedError


@singledispatch
def proposals(
    op: Any, table: Table, rng: np.random.Generator, count: int, examples: Examples
) -> Proposals | None:
    """Parameters that suit the data, from which to search for modes."""
    return None


@singledispatch
def approximation(op: Any, table: Table, examples: Examples) -> Approximation | None:
    return None


@singledispatch
def independent_cells(op: Any, rows: Observed) -> Cells:
    raise NotImplementedError


def is_registered(rule: Any, op: Any) -> bool:
    return rule.dispatch(type(op)) is not rule.dispatch(object)


@mean.register(Multinomial.rv_type)
def _multinomial_mean(op: Any, n: np.ndarray, p: np.ndarray, presence: None = None) -> np.ndarray:
    return p


@draw.register(Multinomial.rv_type)
def _multinomial_draw(
    op: Any, rng: np.random.Generator, size: Size, n: Any, p: Any, present: None = None
) -> np.ndarray:
    return rng.multinomial(np.broadcast_to(n, size), p / p.sum(-1, keepdims=True))


@draw_unseen.register(Multinomial.rv_type)
def _multinomial_proportions(
    op: Any, rng: Any, rows: Observed, memberships: Any, n: np.ndarray, p: np.ndarray
) -> np.ndarray:
    return np.broadcast_to(p, (len(p), *rows.values.shape))
