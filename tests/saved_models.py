"""The cases behind the files in ``fitting/saved/models``, and the script that writes them.

    python tests/saved_models.py [NAME...]

writes the named cases, or those that are new in the installed release's format, under the name of
its PyMC stack. Run it under both stacks when a format is new. It never replaces a file.
"""

import json
import sys
import warnings
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
from example_family import MINE
from warning_checks import summary_of

import pymc_simplex as pms
from pymc_simplex.fitting.storage import FORMAT_VERSION
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES

FOLDER = Path(__file__).parent / "fitting" / "saved" / "models"
PARTS = ["x1", "x2", "x3"]
N_ROWS = 36
BRIEF = {"draws": 10, "chains": 2, "tune": 150, "retries": 0, "progressbar": False}

CENSORED = {"zeros": "censored", "detection_limit": 0.12}
ABSENT = {"zeros": "absent"}
SLOPES = {"formula": "~ z + site", "precision": "~ z"}
INTERCEPTS = {"formula": "~ z + (1 | lot)"}

# By name: the model, the kind of table, and the arguments.
PLAIN = [
    name for name in NAMES if not name.startswith(("lognormal", "logistic_t"))
]  # Those of format 2.
CASES = {name: (name, family_of(name).kind, {}) for name in PLAIN} | {
    "dirichlet-formula": ("dirichlet", "proportions", SLOPES),
    "fd-formula": ("fd", "proportions", SLOPES),
    "edfdm-formula": ("edfdm", "counts", SLOPES),
    "scaled_dm-formula": ("scaled_dm", "counts", SLOPES),
    "logistic_normal-formula": ("logistic_normal", "proportions", SLOPES),
    "dm-boolean": ("dm", "counts", {"formula": "~ treated * z", "precision": "~ treated"}),
    "dirichlet-nested-boolean": ("dirichlet", "proportions", {"formula": "~ treated / z"}),
    "dm-group-slopes": ("dm", "counts", {"formula": "~ z + (z | lot)"}),
    "efd-groups": ("efd", "proportions", INTERCEPTS),
    "scaled_dirichlet-groups": ("scaled_dirichlet", "proportions", INTERCEPTS),
    "basis_independent-groups": ("basis_independent", "proportions", INTERCEPTS),
    "logistic_normal_multinomial-groups": ("logistic_normal_multinomial", "counts", INTERCEPTS),
    "fd-censored": ("fd", "gaps", CENSORED),
    "scaled_dirichlet-censored": ("scaled_dirichlet", "gaps", CENSORED | SLOPES),
    "logistic_normal-censored": ("logistic_normal", "gaps", CENSORED | SLOPES),
    "dirichlet-absent": ("dirichlet", "gaps", ABSENT | SLOPES),
    "efd-absent": ("efd", "gaps", ABSENT),
    "logistic_normal-absent": ("logistic_normal", "gaps", ABSENT | INTERCEPTS),
    "dirichlet-clusters": ("dirichlet", "gaps", CENSORED | {"clusters": 2}),
    "dm-clusters": ("dm", "counts", {"clusters": 2, "formula": "~ z"}),
    "logistic_normal-clusters": ("logistic_normal", "proportions", {"clusters": 2}),
    "dm-auto-clusters": ("dm", "counts", {"clusters": "auto"}),
    "dirichlet-weights": ("dirichlet", "proportions", {"clusters": 2, "weights": "~ treated"}),
    "fdm-weights": ("fdm", "counts", {"weights": "~ z + site"}),
    "efd-weak-priors": ("efd", "proportions", {"priors": "weak"}),
    "fd-given-priors": ("fd", "proportions", {"priors": {"phi": pz.Gamma(2, 0.05)}}),
}

GROUPED = "~ z + (1 | lot)"
FORMAT_3_CASES = {
    "dirichlet-presence": ("dirichlet", "gaps", ABSENT | INTERCEPTS),
    "logistic_normal-presence": ("logistic_normal", "gaps", ABSENT | {"presence": "~ z"}),
    "dm-precision-groups": ("dm", "counts", {"precision": GROUPED}),
    "fd-weight-groups": ("fd", "proportions", {"weights": GROUPED}),
    "multinomial-formula": ("multinomial", "counts", INTERCEPTS),
    "scaled_dm-clusters": ("scaled_dm", "counts", {"clusters": 2, "formula": "~ z"}),
    "basis_independent-clusters": ("basis_independent", "proportions", {"clusters": 2}),
    "logistic_t": ("logistic_t", "gaps", CENSORED | {"formula": "~ s(z, k=5) + (1 | lot)"}),
    "dm-series": ("dm", "counts", {"formula": "~ ar(z, by=site)", "precision": "~ rw(z)"}),
    "lognormal": ("lognormal", "gaps", ABSENT | INTERCEPTS),
    "lognormal_multinomial": (
        "lognormal_multinomial",
        "counts",
        INTERCEPTS | {"method": "laplace"},
    ),
    "family": (MINE, "gaps", CENSORED | SLOPES),
}


def covariates(count):
    place = np.arange(count)
    return pd.DataFrame(
        {
            "z": np.round(np.sin(1.7 * place), 3),
            "site": np.array(["n", "s", "w"])[place % 3],
            "treated": place // 3 % 2 == 1,
            "lot": np.array(list("abcde"))[place % 5],
        }
    )


def table_of(kind):
    """Two clouds of rows that follow ``z``. NumPy's legacy generator never changes its draws."""
    rng = np.random.RandomState(0)
    known = covariates(N_ROWS)
    clouds = np.where(rng.rand(N_ROWS, 1) < 0.4, [16.0, 6, 8], [5.0, 9, 16])
    amounts = rng.standard_gamma(clouds * np.exp(np.outer(known["z"], [0.3, 0, -0.3])))
    values = amounts / amounts.sum(1, keepdims=True)
    if kind == "pairs":
        other = rng.standard_gamma(amounts)
        return tuple(
            pd.DataFrame(side / side.sum(1, keepdims=True), columns=PARTS)
            for side in (amounts, other)
        )
    if kind == "counts":
        values = np.array([rng.multinomial(40 + row, values[row]) for row in range(N_ROWS)])
    if kind == "gaps":
        values = np.where(values < 0.12, 0.0, values)
        values[3] = [0, 0, 0.9]
        values[7, 1] = np.nan
    return pd.DataFrame(values, columns=PARTS).join(known)


def own_model():
    table = table_of("proportions")
    with pm.Model(coords={"part": PARTS, "obs": range(N_ROWS)}) as model:
        z = pm.Data("z", table["z"].to_numpy(), dims="obs")
        level = pm.Normal("level", 2, 1, dims="part")
        slope = pm.ZeroSumNormal("slope", dims="part")
        alpha = pm.Deterministic("alpha", pm.math.exp(level + z[:, None] * slope))
        tau = pm.LogNormal("tau", 2, 1)
        p = pm.Dirichlet("p", np.ones(3), dims="part")
        pms.FD("x", alpha, p, tau, observed=table[PARTS].to_numpy(), dims=("obs", "part"))
    return model


def extended_model():
    with pms.models.dm(table_of("counts"), parts=PARTS, formula="~ z") as model:
        pm.Deterministic("ratio", model["mu"][0] / model["mu"][1])
        pm.Potential("known", pm.logp(pm.Normal.dist(20, 10), model["phi"]))
    return model


OWN_MODELS = {"own": own_model, "extended": extended_model}
NEW_IN_FORMAT = {2: [*CASES, *OWN_MODELS], 3: list(FORMAT_3_CASES)}


def model_of(case):
    """What ``pms.load`` needs besides the file."""
    if case in OWN_MODELS:
        return OWN_MODELS[case]()
    return MINE if case == "family" else None


def fitted(case):
    if case in OWN_MODELS:
        return pms.sample(OWN_MODELS[case](), random_seed=1, **BRIEF)
    model, kind, arguments = (CASES | FORMAT_3_CASES)[case]
    parts = None if kind == "pairs" else PARTS
    return pms.fit(table_of(kind), model, parts=parts, random_seed=1, **arguments, **BRIEF)


def outcome(fit, draws=20):
    """What a fit must give again once it is loaded. ``draws`` beyond its own 20 repeat them."""
    summary = summary_of(fit).iloc[:, :4]
    log_likelihood = fit.idata["log_likelihood"]["x"].values
    means = fit.predict(mean=True, draws=draws, random_seed=1).mean("draw").values
    return {
        "priors": fit.priors,
        "summary": dict(zip(summary.index, summary.to_numpy().tolist(), strict=True)),
        "log_likelihood": log_likelihood.round(8).tolist(),
        "means": means.round(8).tolist(),
    }


def write(case):
    path = FOLDER / f"format-{FORMAT_VERSION}-pymc{metadata.version('pymc')[0]}-{case}.nc"
    if path.exists():
        return
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(case)
        # Where a release simulates the mean, the repeats average its noise away.
        reference = outcome(fit, 4000 if case.endswith("absent") else 20)
        fit.save(path)
    path.with_suffix(".json").write_text(json.dumps(reference) + "\n")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in sys.argv[1:] or NEW_IN_FORMAT[FORMAT_VERSION]:
        print(name, flush=True)
        write(name)
