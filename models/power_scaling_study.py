"""How often ``prior_sensitivity`` raises an alarm, by what a far longer run finds.

Only the scaled priors are judged: a flat prior's alternatives are in ``sensitivity_study.py``.
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import preliz as pz
from _study import flags, show

import pymc_simplex as pms

SEEDS, LONG = 3, 12_000
MAX_FALSE, MIN_FOUND = 0.02, 0.9
BANDS = {"below 0.025": 0.025, "0.025 to 0.05": 0.05, "0.05 to 0.1": 0.1, "above 0.1": np.inf}
VERDICTS = {
    "prior-data conflict": "alarm",
    "the prior drives it": "alarm",
    "within Monte Carlo error": "undecided",
}


def cases() -> Iterator[tuple[Any, str, dict[str, Any], list[str]]]:
    """Each is a table, a model, its arguments, and priors that are also scaled alone."""
    lake = pms.datasets.load("arctic_lake")
    oils = pms.datasets.load("olive_oil")
    oils = oils[["palmitic", "palmitoleic", "stearic", "oleic", "linoleic"]]
    rng = np.random.default_rng(0)
    far_apart = np.vstack(rng.normal(0, 1.5, (4, 1, 7)) + rng.normal(0, 0.1, (4, 100, 7)))
    of_clusters = ["omega", "bartlett_lower", "cluster_lower", "precision_factor"]
    narrow = {"coef": {"depth": pz.Normal(0, 0.012)}}
    yield lake, "dirichlet", {"formula": "~ depth", "priors": narrow}, ["coef"]
    yield lake[["sand", "silt", "clay"]], "fd", {}, ["phi"]
    yield oils.sample(40, random_state=0), "logistic_normal", {}, of_clusters[:2]
    yield oils, "logistic_normal", {"clusters": 3}, of_clusters
    yield pms.geometry.alr_inv(far_apart), "logistic_normal", {"clusters": 4}, of_clusters


def judged(
    table: Any, model: str, arguments: dict[str, Any], names: list[str]
) -> Iterator[pd.DataFrame]:
    def checked(seed: int, **more: int) -> pd.DataFrame:
        quiet = {"random_seed": seed, "progressbar": False}
        fit = pms.fit(table, model, **arguments, **more, **quiet)
        here = {"executor": ThreadPoolExecutor(1), **quiet}
        each = (pms.prior_sensitivity(fit, scaled=name, **here) for name in (None, *names))
        return pd.concat(each, keys=["default", *names])

    band = pd.cut(checked(SEEDS, draws=LONG)["prior"], [-1, *BANDS.values()], labels=list(BANDS))
    for seed in range(SEEDS):
        own = checked(seed)
        verdict = own["diagnosis"].map(VERDICTS).fillna("ok")
        yield pd.DataFrame({"long_run": band, "verdict": verdict}).dropna()


def main() -> None:
    given = flags(__doc__, None)
    for category in (pms.FitWarning, pms.DataWarning, pms.DataNotice):
        warnings.simplefilter("ignore", category)
    chosen = list(cases())[: 1 if given.quick else None]
    results = pd.concat((each for case in chosen for each in judged(*case)), ignore_index=True)
    counts = pd.crosstab(results["long_run"], results["verdict"])
    show("Verdicts, by the sensitivity in the long run", counts)
    alarms = counts["alarm"] / counts.sum(axis=1)
    assert alarms["below 0.025"] <= MAX_FALSE
    assert alarms["above 0.1"] >= MIN_FOUND


if __name__ == "__main__":
    main()
