"""Whether what is reported under another prior is the same by reweighting as by a refit."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import preliz as pz
from _study import flags, show

import pymc_simplex as pms

QUIET: dict[str, Any] = {"random_seed": 1, "progressbar": False}
SEDIMENTS = {"parts": ["sand", "silt", "clay"]}
# Each is a table, a model, its arguments, and a prior that moves something.
CASES: dict[str, tuple[str, str, dict[str, Any], dict[str, Any]]] = {
    "regression": (
        "arctic_lake",
        "dirichlet",
        SEDIMENTS | {"formula": "~ depth"},
        {"coef": {"depth": pz.Normal(0, 0.012)}},
    ),
    "fd": ("arctic_lake", "fd", SEDIMENTS, {"p": pz.Dirichlet([4, 2, 2])}),
    "dfd": (
        "olive_oil",
        "dfd",
        {"parts": ["stearic", "linoleic"], "rest": True},
        {"phi": pz.Gamma(2, 0.012)},
    ),
    "efdm": ("pollen", "efdm", {}, {"p": pz.Dirichlet([3, 1.5, 1.5, 1.5])}),
    "hybrid": ("arctic_lake", "hybrid", SEDIMENTS, {"alpha": pz.Gamma(3, 1.5)}),
}
# Of a difference of two means, in posterior SDs, with 400 effective draws and with 1,000.
_ERROR = np.sqrt(1 / 400 + 1 / 1000)


def compared(case: str) -> dict[str, Any]:
    name, model, arguments, priors = CASES[case]
    fit = pms.fit(pms.datasets.load(name), model, **arguments, **QUIET)
    options = {"executor": ThreadPoolExecutor(1), **QUIET}
    weighted, refitted = (
        pms.prior_sensitivity(fit, {"other": priors}, quantities="reported", method=each, **options)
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
    assert (table["largest_difference"] < 3.5 * _ERROR).all()


if __name__ == "__main__":
    main()
