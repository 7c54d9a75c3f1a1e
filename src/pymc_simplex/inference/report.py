"""What the sampler did, as plain values."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from pymc_simplex.backend.evaluation import Backend
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.inference.convergence import Convergence
from pymc_simplex.inference.modes.search import MIN_MODE_MASS
from pymc_simplex.inference.nuts import Settings
from pymc_simplex.modelling.hints import Values

Method = Literal["auto", "nuts", "laplace"]

AUTOMATIC = 0
"""As ``Settings.tune``: as many steps as the posterior needs."""

WHITENED_TUNE = 200  # Whitening leaves little to tune. Fewer steps give fewer effective draws.


@dataclass(frozen=True)
class ModeReport:
    logp: float
    share: float
    hits: int
    visited: bool
    share_error: float | None = None  # Only a share that was worked from draws has one.

    @property
    def missed(self) -> bool:
        return self.share >= MIN_MODE_MASS and not self.visited


@dataclass(frozen=True)
class Run:
    """What the sampler did: all that a verdict needs, as plain values that a saved fit keeps."""

    settings: Settings
    attempts: int
    convergence: Convergence
    divergences: int
    modes: tuple[ModeReport, ...]
    started_in: int
    backend: Backend = "auto"
    compiled_for: tuple[str, ...] = ()  # The operations that made PyTensor compile the model.
    method: Method = "nuts"
    findings: tuple[Finding, ...] = ()  # Those of an approximation's own checks.

    @property
    def for_refits(self) -> Settings:
        """Other rows or priors may give a posterior that needs the longer tuning."""
        brief = self.settings.tune == WHITENED_TUNE
        return replace(self.settings, tune=AUTOMATIC) if brief else self.settings


@dataclass(frozen=True)
class Posterior:
    """Arrays of (chains, draws, ...). Where group effects are too many to keep for every draw,
    ``values`` lack them, and ``of_groups`` has those of each chain's first draws."""

    values: Values
    statistics: dict[str, np.ndarray]
    run: Run
    of_groups: Values = field(default_factory=dict)

    @property
    def whole(self) -> Values:
        """The draws that have every value."""
        count = min((each.shape[1] for each in self.of_groups.values()), default=None)
        return {name: each[:, :count] for name, each in self.values.items()} | self.of_groups


def pooled(values: Values) -> Values:
    """The chains joined into one axis of draws."""
    return {name: value.reshape(-1, *value.shape[2:]) for name, value in values.items()}
