"""What a distribution may offer a sampler: starting points, and a cheaper form of its density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.tables.table import Table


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


class Approximation(Protocol):
    """A form of the observed variable's log-density that holds near the posterior.

    It never changes: a method that adapts it returns another, or else itself. ``parameters`` are
    those of the observed distribution, and their draws lie on a first axis.
    """

    @property
    def needs_pilot(self) -> bool:
        """Whether it must see a short run before the real one."""

    @property
    def most_draws(self) -> int | None:
        """How many evenly spaced draws are enough for it, unless it needs them all."""

    def logp(self, table: Table, parameters: Sequence[Tensor]) -> Tensor:
        """Each row's term."""

    def at_mode(self, parameters: Sequence[np.ndarray]) -> "Approximation":
        """Adapted to a single draw: a starting point, or the best point of a search."""

    def over_draws(self, parameters: Sequence[np.ndarray]) -> "Approximation":
        """Adapted to a posterior, one step further."""

    def valid_for(self, parameters: Callable[[], Sequence[np.ndarray]]) -> "Approximation":
        """Itself, unless the draws lie where it does not hold. They are worked only on demand."""

    def log_excess(self, parameters: Sequence[np.ndarray]) -> np.ndarray | None:
        """For each draw, by how much the sum over rows is known to be too high, if ever."""

    def findings(self, parameters: Sequence[np.ndarray]) -> list[Finding]:
        """How far it is from the true log-density over these draws."""


@runtime_checkable
class ScoresRows(Protocol):
    """An approximation whose ``logp`` serves only the sampler."""

    def pointwise(self, table: Table, parameters: Sequence[np.ndarray]) -> np.ndarray:
        """The true log-density of any rows: (draws, rows)."""
