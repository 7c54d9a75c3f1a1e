"""The cases behind the files in ``fitting/saved/regressions``, and the script that writes them.

    python tests/saved_regressions.py NAME...

writes the named cases in the format of the installed release, under the name of its PyMC stack.
Run it under both stacks when a format is new. Never write a released format's files again.
"""

import datetime
import json
import sys
import warnings
from decimal import Decimal
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_simplex as pms
from pymc_simplex.fitting.storage import FORMAT_VERSION

FOLDER = Path(__file__).parent / "fitting" / "saved" / "regressions"
PARTS = ["x1", "x2", "x3"]
CASES = {
    "transforms": {
        "formula": "~ site + bs(z, df=3):site + poly(a, 2) + S(k)",
        "precision": "~ scale(a)",
    },
    "levels": {
        "formula": "~ C(dose) + C(band) + C(day) + C(clock) + C(month) + (1 | lot)",
        "precision": "~ T(dose, 10)",
    },
    # In format 1 this one was written under formulae 0.9, which centres its splines.
    "spline": {"formula": "~ bs(z, df=4) + site"},
    # Format 1 misread each of these terms, and never reached the last.
    "misread": {
        "formula": "~ np.exp(-z**2 / 4) + I(depth**2) + I(a*(z+1)) + I(a*z+1) + place site",
        "precision": "~ Treatment",
    },
}


def invented(count, seed):
    rng = np.random.default_rng(seed)

    def each_of(levels):
        return [levels[i] for i in rng.permutation(count) % len(levels)]

    covariates = {
        "z": rng.uniform(-2, 2, count),
        "a": rng.uniform(1, 3, count),
        "k": each_of([1, 2, 3]),
        "depth": rng.integers(1, 251, count).astype(np.int16),
        "site": each_of(["n", "s", "w"]),
        "place": each_of(["bay 1", "bay\u00a01", "cape"]),
        "Treatment": each_of(["drug", "none"]),
        "dose": each_of([Decimal(5), Decimal(10), Decimal(20)]),
        "lot": each_of([Decimal(2), Decimal(10), Decimal(30), Decimal(100)]),
        "band": each_of([pd.Interval(0, 5), pd.Interval(5, 10), pd.Interval(10, 15)]),
        "day": each_of([datetime.date(2020, 1, 1), datetime.date(2020, 2, 1)]),
        "clock": each_of([datetime.time(9), datetime.time(17, 30)]),
        "month": each_of([pd.Period("2020-01"), pd.Period("2020-02")]),
    }
    return pd.DataFrame(rng.dirichlet([8, 12, 20], count), columns=PARTS).assign(**covariates)


def fitted_rows():
    return invented(48, 0)


def new_rows():
    return invented(6, 1).drop(columns=PARTS)


def outcome(fit):
    """What a fit must give again once it is loaded."""
    return {
        "terms": fit.idata["posterior"]["term"].values.tolist(),
        "baselines": fit.summary("coef")["baseline"].tolist(),
        "log_likelihood": fit.idata["log_likelihood"]["x"].mean(("chain", "draw")).values.tolist(),
        "means": fit.predict(new_rows(), mean=True, draws=10).mean("draw").values.tolist(),
    }


def write(name):
    path = FOLDER / f"format-{FORMAT_VERSION}-pymc{metadata.version('pymc')[0]}-{name}.nc"
    brief = {"draws": 10, "chains": 1, "tune": 100, "retries": 0, "progressbar": False}
    with warnings.catch_warnings(action="ignore"):
        fit = pms.fit(
            fitted_rows(), "dirichlet", parts=PARTS, random_seed=1, **CASES[name], **brief
        )
        fit.save(path)
        path.with_suffix(".json").write_text(json.dumps(outcome(fit)) + "\n")


if __name__ == "__main__":
    for case in sys.argv[1:]:
        write(case)
