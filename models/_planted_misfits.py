"""Tables of 150 rows and four parts, each with one thing that its model lacks.

Every table has columns that matter to no other kind, so that a wrong finding has room.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special

N_ROWS = 150
PARTS = ["a", "b", "c", "d"]
CENTRE = np.log([0.4, 0.3, 0.2, 0.1])
DIRECTION = np.array([1.0, -1.0, 0.5, -0.5])
SD = 0.3
Generator = np.random.Generator


def covariates(rng: Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "x": rng.uniform(-1, 1, N_ROWS),
            "arm": rng.choice(["control", "drug"], N_ROWS),
            "site": rng.permutation([f"s{i % 25}" for i in range(N_ROWS)]),
            "day": np.cumsum(rng.integers(1, 4, N_ROWS)),
            "noise": rng.normal(size=N_ROWS),
        }
    )


def dirichlet(rng: Generator, shifts: Any, precision: Any = 60.0) -> np.ndarray:
    means = special.softmax(CENTRE + shifts + np.zeros((N_ROWS, 1)), 1)
    return rng.gamma(np.reshape(precision, (-1, 1)) * means)


def lognormal(rng: Generator, shifts: Any, sd: Any = SD) -> np.ndarray:
    return np.exp(CENTRE + shifts + sd * rng.normal(size=(N_ROWS, 4)))


def _along(values: Any) -> np.ndarray:
    return np.outer(values, DIRECTION)


def _covariate(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    return dirichlet(rng, _along(0.15 * known["noise"]))


def _curve(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    return dirichlet(rng, _along(0.5 * known["x"] ** 2))


def _interaction(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    return dirichlet(rng, _along(0.5 * known["x"] * (known["arm"] == "drug")))


def _spread(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    return dirichlet(rng, 0, 60 * np.exp(known["x"].to_numpy()))


def _zeros(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    amounts = dirichlet(rng, 0)
    amounts[:, 3] *= rng.random(N_ROWS) < special.expit(0.8 + 2.2 * known["x"])
    return amounts


def _groups(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    return dirichlet(rng, rng.normal(0, 0.2, (25, 4))[pd.factorize(known["site"])[0]])


def _autocorrelation(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    daily = signal.lfilter([0.3], [1, -0.95], rng.normal(size=(known["day"].max() + 51, 4)), 0)
    return lognormal(rng, SD * daily[50 + known["day"]], 0.8 * SD)


def _heavy_tails(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    return lognormal(rng, 0, SD / np.sqrt(rng.chisquare(4, (N_ROWS, 1)) / 4))


def _clusters(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    return dirichlet(rng, _along(rng.random(N_ROWS) < 0.4))


def _empty_clusters(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    """The flexible Dirichlet has a cluster for each part, and only two are used."""
    return rng.gamma(60 * np.exp(CENTRE) + 30 * np.eye(4)[rng.integers(2, size=N_ROWS)])


def _correlations(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    return lognormal(rng, np.outer(rng.normal(0, SD, N_ROWS), [1, 0, 1, 0]) * 1.5)


def _weights(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    return dirichlet(rng, _along(rng.random(N_ROWS) < special.expit(2.5 * known["x"])))


def _dispersion(rng: Generator, known: pd.DataFrame) -> np.ndarray:
    amounts = dirichlet(rng, 0)
    return rng.multinomial(100, amounts / amounts.sum(1, keepdims=True))


@dataclass(frozen=True)
class Planted:
    amounts: Callable[[Generator, pd.DataFrame], np.ndarray]
    model: str
    arguments: dict[str, Any] = field(default_factory=dict)

    def table(self, rng: Generator) -> pd.DataFrame:
        known = covariates(rng)
        amounts = self.amounts(rng, known)
        if amounts.dtype.kind == "f":
            amounts = amounts / amounts.sum(1, keepdims=True)
        return pd.DataFrame(amounts, columns=PARTS).join(known)


LINEAR = {"formula": "~ x + arm"}
PLANTED = {
    "covariate": Planted(_covariate, "dirichlet", LINEAR),
    "curve": Planted(_curve, "dirichlet", LINEAR),
    "interaction": Planted(_interaction, "dirichlet", LINEAR),
    "spread": Planted(_spread, "dirichlet", LINEAR),
    "zeros": Planted(_zeros, "dirichlet", LINEAR | {"zeros": "absent", "presence": "~ 1"}),
    "groups": Planted(_groups, "dirichlet", LINEAR),
    "autocorrelation": Planted(_autocorrelation, "logistic_normal", {"formula": "~ day"}),
    "heavy tails": Planted(_heavy_tails, "logistic_normal", LINEAR),
    "clusters": Planted(_clusters, "dirichlet"),
    "empty clusters": Planted(_empty_clusters, "fd"),
    "correlations": Planted(_correlations, "dirichlet", LINEAR),
    "weights": Planted(_weights, "dirichlet", {"clusters": 2}),
    "dispersion": Planted(_dispersion, "multinomial"),
}
