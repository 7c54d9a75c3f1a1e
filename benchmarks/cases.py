"""The benchmark's tables, and the starting points that every route is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import pymc_simplex as pms
from pymc_simplex.inference.sampler import search_modes, starting_point
from pymc_simplex.modelling.record import Record
from pymc_simplex.models.arguments import bind
from pymc_simplex.models.lookup import family_of

CHAINS = 4


@dataclass(frozen=True)
class Case:
    model: str
    table: pd.DataFrame

    def record(self) -> Record:
        return bind(family_of(self.model), self.table, None, {"parts": list(self.table)})

    def for_peers(self) -> dict[str, Any]:
        """The data, each cluster's shift as a multiple of tau, and a start for each chain."""
        record, rng = self.record(), np.random.default_rng(0)
        search = search_modes(record, rng, 48, False)
        points = [starting_point(search.density, search.modes[0], seed) for seed in range(CHAINS)]
        values, unit = search.target.values_at(np.array(points)), np.eye(record.table.n_parts)
        pairs = [
            *unit * 2,
            *(unit[i] + unit[j] for i, j in np.transpose(np.triu_indices(len(unit), 1))),
        ]
        return {
            "x": record.table.values.tolist(),
            "counts": record.kind == "counts",
            "extended": self.model.startswith("e"),
            "raises": (np.array(pairs) if "weights" in values else unit).tolist(),
            "alpha": values["alpha"].tolist(),
            "tau": values["tau"].reshape(CHAINS, -1).tolist(),
            "weights": values.get("weights", values["p"]).tolist(),
        }


def cases() -> dict[str, Case]:
    acids = pms.datasets.load("olive_oil").select_dtypes("number")
    acids = pms.geometry.closure(acids[(acids > 0).all(axis=1)])
    three = acids[["stearic", "linoleic"]]
    three = three.assign(rest=1 - three.sum(axis=1))
    return {
        "FD, 3 parts": Case("fd", three),
        "FD, 3 parts, 200 rows": Case("fd", three.sample(200, random_state=0)),
        "FD, 8 parts": Case("fd", acids),
        "EFD, 3 parts": Case("efd", three),
        "EFD, 8 parts": Case("efd", acids),
        "DFD, 3 parts": Case("dfd", three),
        "EFDM, microbiome": Case("efdm", pms.datasets.load("microbiome")),
    }
