"""Whether results under another prior are the same by reweighting as by a refit."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import preliz as pz
from _study import flags, show

import pymc_simplex as pms

QUIET: dict[str, Any] = {"random_seed": 1, "progressbar": False}
SEDIMENTS = {"parts": ["sand", "silt", "clay"]}
load = pms.datasets.load
_EFDM = {"alpha": [10, 10, 10], "tau": [25, 15, 35], "p": [0.5, 0.3, 0.2]}
# Each is a table, a model, its arguments, and a prior that moves something.
CASES: dict[str, tuple[pd.DataFrame, str, dict[str, Any], dict[str, Any]]] = {
    "regression": (
        load("arctic_lake"),
        "dirichlet",
        SEDIMENTS | {"formula": "~ depth"},
        {"coef": {"depth": pz.Normal(0, 0.012)}},
    ),
    "fd": (load("arctic_lake"), "fd", SEDIMENTS, {"p": pz.Dirichlet([4, 2, 2])}),
    "dfd": (
        load("olive_oil"),
        "dfd",
        {"parts": ["stearic", "linoleic"], "rest": True},
        {"phi": pz.Gamma(mu=1150, sigma=130)},
    ),
    "efdm": (
        pms.simulate("efdm", _EFDM, rows=80, totals=300, random_seed=1),
        "efdm",
        {},
        {"p": pz.Dirichlet([1, 1, 4])},
    ),
    "hybrid": (load("arctic_lake"), "hybrid", SEDIMENTS, {"b": pz.Normal(0, 80)}),
}
# Of a difference of two means, in posterior SDs, with 400 effective draws and with 1,000.
_ERROR = np.sqrt(1 / 400 + 1 / 1000)


def compared(case: str) -> dict[str, Any]:
    table, model, arguments, priors = CASES[case]
    fit = pms.fit(table, model, **arguments, **QUIET)
    options = {"executor": ThreadPoolExecutor(1), **QUIET}
    weighted, refitted = (
        pms.prior_sensitivity(fit, {"other": priors}, method=each, **options)
        for each in ("auto", "refit")
    )
    weighted, refitted = weighted.loc["other"], refitted.loc["other"]
    return {
        "method": weighted["method"].iloc[0],
        "quantities": len(weighted),
        "largest_shift": refitted["shift"].abs().max(),
        "largest_difference": (weighted["shift"] - refitted["shift"]).abs().max(),
        "largest_sd_ratio": np.exp(np.log(weighted["sd"] / refitted["sd"]).abs().max()),
    }


def main() -> None:
    given = flags(__doc__, None, list(CASES))
    cases = given.only[:1] if given.quick else given.only
    table = pd.DataFrame([compared(each) for each in cases], cases)
    show("Reweighted against refitted", table)
    assert (table["method"] == "reweighted").all()
    assert (table["largest_shift"] > 7 * _ERROR).all()  # Else ignoring the prior would pass.
    assert (table["largest_difference"] < 3.5 * _ERROR).all()


if __name__ == "__main__":
    main()
