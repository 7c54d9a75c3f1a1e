"""What the scripts share: their flags, and how they print our figures beside printed ones."""

import argparse
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_simplex as pms

MODELS = ["dirichlet", "logistic_normal", "fd", "efd", "dfd"]


def flags(
    description: str | None, replicates: int | None = 200, cases: Sequence[str] = ()
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    if cases:
        parser.add_argument("--only", nargs="+", choices=cases, default=cases)
    if replicates:
        parser.add_argument("--replicates", type=int, default=replicates)
        parser.add_argument("--results", type=Path, default="results", help="where work is kept")
    return parser.parse_args()


def running(given: argparse.Namespace, name: str) -> dict[str, Any]:
    """A study's arguments. Its name fixes its seed, and a full run resumes from its own file."""
    seed = int.from_bytes(name.encode(), "little") % (2**61 - 1)
    if given.quick:
        return {"replicates": 2, "random_seed": seed, "executor": ThreadPoolExecutor(1)}
    checkpoint = given.results / f"{name}.jsonl"
    return {"replicates": given.replicates, "random_seed": seed, "checkpoint": checkpoint}


def beside(study: pms.Study, estimator: str, printed: dict[str, float], size: int) -> pd.DataFrame:
    """Our rows beside the printed means, which come from ``size`` replicates.

    ``z`` is their difference over its Monte Carlo error, which counts both studies' noise.
    """
    ours = study.table.loc[estimator].loc[list(printed)]
    error = ours["sd"] * np.sqrt(1 / ours["replicates"] + 1 / size)
    table = ours[["true", "mean"]].assign(printed=list(printed.values()))
    table["z"] = (table["mean"] - table["printed"]) / error
    return table.join(ours[["mean_se", "rmse", "coverage", "converged", "failed"]])


def aics(table: pd.DataFrame, parts: Sequence[str]) -> list[float]:
    """The AIC of each of ``MODELS`` for these parts and the sum of the others."""
    others = [name for name in table if name not in parts]
    arguments = {"parts": list(parts), "rest": others, "random_seed": 1, "progressbar": False}
    return [pms.mle(table, name, **arguments).aic for name in MODELS]


def aics_beside(table: pd.DataFrame, parts: Sequence[str], printed: list[float]) -> pd.DataFrame:
    return pd.DataFrame([aics(table, parts), printed], ["ours", "printed"], MODELS)


def assert_near(ours: Any, expected: Any, sd: Any, replicates: int) -> None:
    """Means of so many replicates, each with this standard deviation, lie within four errors."""
    z = (np.asarray(ours) - expected) / np.asarray(sd) * np.sqrt(replicates)
    assert (abs(z) < 4).all(), f"z = {z}"


def elements(**lengths: int) -> list[str]:
    """Labels such as ``alpha[x1]``, or the bare name for a length of zero."""
    each = ([f"{name}[x{j + 1}]" for j in range(n)] or [name] for name, n in lengths.items())
    return [label for labels in each for label in labels]


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)
