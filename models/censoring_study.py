"""Censoring, replacement and dropping rows, with the lowest 30% of one part below its limit."""

from typing import Any

import pandas as pd
from _study import elements, flags, running, show

import pymc_simplex as pms

TRUTH = {"alpha": [2, 10, 14], "tau": 12, "p": [0.2, 0.45, 0.35]}
LIMIT = float(pms.simulate("fd", TRUTH, rows=200_000, random_seed=0)["x1"].quantile(0.3))


def fitted(data: pd.DataFrame, random_seed: int, **zeros: Any) -> pms.Fit:
    return pms.fit(data.to_numpy(), "fd", random_seed=random_seed, progressbar=False, **zeros)


def as_measured(data: pd.DataFrame) -> pd.DataFrame:
    return data.assign(x1=data["x1"].where(data["x1"] >= LIMIT, 0.0))


def censored(data: pd.DataFrame, random_seed: int) -> pms.Fit:
    return fitted(as_measured(data), random_seed, zeros="censored", detection_limit=LIMIT)


def replaced(data: pd.DataFrame, random_seed: int) -> pms.Fit:
    return fitted(as_measured(data), random_seed, zeros="replace", detection_limit=LIMIT)


def dropped(data: pd.DataFrame, random_seed: int) -> pms.Fit:
    return fitted(data[data["x1"] >= LIMIT], random_seed)


def main() -> None:
    arguments = running(flags(__doc__), "censoring")
    study = pms.simulation_study(
        "fd", TRUTH, rows=150, estimators=[censored, replaced, dropped], **arguments
    )
    columns = ["true", "bias", "bias_mcse", "rmse", "coverage", "coverage_mcse", "converged"]
    table = study.table.loc[(slice(None), elements(alpha=3, tau=0, p=3, mu=1)), columns]
    show(f"The limit is {LIMIT:.4f}", table, 4)
    bias = table["bias"].xs("mu[x1]", level="quantity").abs()
    assert bias["censored"] < bias["dropped"] / 2


if __name__ == "__main__":
    main()
