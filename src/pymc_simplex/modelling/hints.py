"""What may be said about a model besides its graph. Each hint is optional, and none restates a
density: where to look for modes, a better space to sample in, and a cheaper form of a costly term.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.table import Table

Values = dict[str, np.ndarray]
"""Numbers by the variables' names. Draws have one more axis, in front."""

Tensors = dict[str, Tensor]
"""The same, as PyTensor graphs."""


@dataclass(frozen=True)
class Finding:
    """Something that a check found. It is a problem if it comes with a remedy."""

    topic: str
    message: str
    remedy: str = ""

    @classmethod
    def of(cls, topic: str, message: str, remedy: str, failed: bool) -> "Finding":
        return cls(topic, message, remedy if failed else "")


@dataclass(frozen=True)
class Proposals:
    """Starting points that a distribution proposes for its own parameters.

    ``features`` maps the parameters to a vector, on a scale where a difference of one is small.
    The model's variables are then moved until it is near each of the ``points``.
    """

    features: Callable[..., Tensor]
    points: np.ndarray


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


class Approximation(Protocol):
    """A form of the observed variable's log-density that holds near the posterior.

    It never changes: a method that adapts it returns another, or else itself. ``parameters`` are
    those of the observed distribution, and their draws lie on a first axis.
    """

    @property
    def needs_pilot(self) -> bool:
        """Whether it must see a short run before the real one."""

    def logp(self, table: Table, parameters: Sequence[Tensor]) -> Tensor:
        """Each row's term."""

    def at_mode(self, parameters: Sequence[np.ndarray]) -> "Approximation":
        """Adapted to a single draw: a starting point, or the best point of a search."""

    def over_draws(self, parameters: Sequence[np.ndarray]) -> "Approximation":
        """Adapted to a posterior, one step further."""

    def valid_for(self, parameters: Sequence[np.ndarray]) -> "Approximation":
        """Itself, unless these draws lie where it does not hold at all."""

    def log_excess(self, parameters: Sequence[np.ndarray]) -> np.ndarray | None:
        """For each draw, by how much the sum over rows is known to be too high, if ever."""

    def findings(self, parameters: Sequence[np.ndarray]) -> list[Finding]:
        """How far it is from the true log-density over these draws."""
