"""Whether Fit.misfits names a planted misfit first and its remedy removes it; and whether it, the
residuals and the outliers stay quiet on tables from the right model."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from _planted_misfits import N_ROWS, PARTS, PLANTED, covariates
from _study import flags, show
from regression_study import DESIGNS
from scipy import stats

import pymc_simplex as pms

QUIET: dict[str, Any] = {"progressbar": False}
_HYBRID = {"A": [[-30.0, 5.0], [5.0, -20.0]], "b": [15.0, 10.0], "beta": [0.5, 0.5, 0.0]}
_NORMAL = {"mu": [0.3, 0.4], "cov": [[0.02, -0.005], [-0.005, 0.015]]}
_PAIRS = {"alpha": [3.0, 4.0, 5.0], "beta": [4.0, 3.0, 6.0], "gamma": 4.0}
_WIDE = {"coef": [np.linspace(-4, 4, 80), np.zeros(80)], "sigma": np.linspace(1.5, 0.5, 80)}
_FOR_WIDE = "lognormal_multinomial"
_GROUPED = {"coef": [[0.3, 0.0, -0.3]], "phi": 60, "site_sd": 0.3}

# Each is a model, what pms.simulate takes, and what pms.fit takes.
RIGHT: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    **{name: (name, each, {"formula": "~ dose + noise"}) for name, each in DESIGNS.items()},
    # It is the model for wide tables, so it gets one.
    _FOR_WIDE: (_FOR_WIDE, {"params": _WIDE, "totals": 2000}, {"formula": "~ arm"}),
    "hybrid": ("hybrid", {"params": _HYBRID}, {}),
    "hybrid_multinomial": ("hybrid_multinomial", {"params": _HYBRID, "totals": 200}, {}),
    "truncated_normal": ("truncated_normal", {"params": _NORMAL}, {}),
    "bicompositional": ("bicompositional", {"params": _PAIRS}, {}),
    "grouped": ("dirichlet", {"params": _GROUPED}, {"formula": "~ 1 + (1 | site)"}),
    "censored": ("dirichlet", {"params": {"alpha": [2, 8, 10]}}, {"zeros": "censored"}),
    "absent": ("dirichlet", {"params": {"alpha": [2, 8, 10]}}, {"zeros": "absent"}),
}
_LIMIT = 0.05


def planted(kind: str, seed: int) -> dict[str, Any]:
    case = PLANTED[kind]
    table = case.table(np.random.default_rng([seed, *kind.encode()]))
    fit = pms.fit(table, case.model, parts=PARTS, random_seed=seed, **case.arguments, **QUIET)
    found = fit.misfits(**QUIET)
    result = {
        "first": list(found.index[:1]) == [kind],
        "others": len(found.drop(kind, errors="ignore")),
    }
    if not result["first"]:
        return result
    mended = eval(found["remedy"].iloc[0], {"fit": fit})
    return result | {"removed": kind not in mended.misfits(**QUIET).index}


def right(case: str, seed: int) -> dict[str, Any]:
    model, design, options = RIGHT[case]
    rng = np.random.default_rng([seed, *case.encode()])
    known = covariates(rng).assign(dose=rng.uniform(0, 20, N_ROWS))
    formula = {"formula": options["formula"]} if "formula" in options else {}
    table = pms.simulate(model, **design, covariates=known, **formula, random_seed=rng)
    parts = [f"x{j + 1}" for j in range(80 if case == _FOR_WIDE else 3)]
    if isinstance(table, tuple):
        table = table[0].join(known), table[1]
    elif case == "censored":
        table["x1"] = table["x1"].where(table["x1"] > _LIMIT, 0.0)
        options = options | {"detection_limit": {"x1": _LIMIT}}
    elif case == "absent":
        table["x1"] *= rng.random(N_ROWS) < 0.7
        table[parts] = pms.geometry.closure(table[parts])
    fit = pms.fit(table, model, parts=parts, random_seed=seed, **options, **QUIET)
    residuals = fit.residuals(**QUIET)
    return {
        "any_finding": len(fit.misfits(**QUIET)) > 0,
        "any_outlier": len(fit.outliers(**QUIET)) > 0,
        "not_normal": np.mean(stats.shapiro(residuals, axis=0).pvalue < 0.05),
        "sd": residuals.std().mean(),
    }


def _quietly(task: tuple[str, str, int]) -> dict[str, Any]:
    study, case, seed = task
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {"case": case} | {"planted": planted, "right": right}[study](case, seed)


def _rates(study: str, cases: list[str], replicates: int, quick: bool) -> pd.DataFrame:
    tasks = list(product([study], cases, range(replicates)))
    if quick:
        rows = list(map(_quietly, tasks[:1]))
    else:
        with ProcessPoolExecutor(2) as executor:
            rows = list(executor.map(_quietly, tasks))
    return pd.DataFrame(rows).set_index("case").astype(float).groupby("case", sort=False).mean()


def main() -> None:
    given = flags(__doc__, 10, list(dict.fromkeys([*PLANTED, *RIGHT])))
    count = given.replicates
    passed = []
    if kinds := [each for each in given.only if each in PLANTED]:
        table = _rates("planted", kinds, count, given.quick)
        show("Planted misfits", table)
        passed.append((table[["first", "removed"]] >= 0.8).all(axis=None))
    if cases := [each for each in given.only if each in RIGHT]:
        table = _rates("right", cases, count, given.quick)
        show("Right models", pd.concat([table, table.mean().to_frame("all").T]))
        # One in ten, within Monte Carlo error.
        passed.append((stats.binom.sf(count * table["any_finding"] - 1, count, 0.1) > 0.01).all())
    assert all(passed)


if __name__ == "__main__":
    main()
