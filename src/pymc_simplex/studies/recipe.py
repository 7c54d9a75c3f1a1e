"""A builder as plain data, which can be sent to another process."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_simplex.data.table import Table
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.record import Rows
from pymc_simplex.models.registry import builder_named


@dataclass(frozen=True)
class Recipe:
    model: str
    table: Table
    priors: dict[str, Prior | str]
    options: dict[str, Any]

    @classmethod
    def of(cls, record: Builder) -> "Recipe":
        return cls(record.name, record.table, record.choices, record.options)

    def record(self) -> Builder:
        return builder_named(self.model).of(self.table, self.priors, **self.options)

    def with_values(self, values: np.ndarray) -> "Recipe":
        """For a simulated table with the same parts and covariates."""
        table = Table.of(self.table.kind, values, self.table.parts)
        return replace(self, table=replace(table, covariates=self.table.covariates))

    def design(self, rows: Rows) -> dict[str, Any]:
        """What a checkpoint must share with a study that simulates such rows."""
        covariates = None if rows.covariates is None else rows.covariates.to_csv()
        return {
            "model": self.model,
            "parts": self.table.parts,
            "priors": {k: v if isinstance(v, str) else v.to_json() for k, v in self.priors.items()},
            "options": self.options,
            "rows": [rows.count, rows.totals, covariates],
        }


def seed_for(seed: int, *place: int) -> int:
    """A task's own seed, which depends on neither the executor nor the number of tasks."""
    return int(np.random.SeedSequence(seed, spawn_key=place).generate_state(1, np.uint64)[0] >> 1)
