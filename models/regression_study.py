"""Every regression on tables from its own model, with one real covariate and one idle one: how
often the intervals cover, and how often the fit passes its checks."""

import numpy as np
import pandas as pd
from _study import assert_near, flags, running, show
from scipy import stats

import pymc_simplex as pms

FORMULA = "~ dose + noise"
COEF = [[-0.3, 0.1, 0.2], [0.04, 0, -0.04], [0, 0, 0]]
P = [0.25, 0.4, 0.35]
DOUBLE_P = [[0.15, 0.1, 0.05], [0.1, 0.2, 0.1], [0.05, 0.1, 0.15]]
FLEXIBLE = {"phi": 60, "w": 0.5}
EXTENDED = {"alpha_total": 45, "tau": [20, 25, 30]}
# This model of counts is meant for many parts.
WIDER = {"coef": np.pad(COEF, [(0, 0), (0, 9)]), "sigma": [0.2, 0.3, 0.45] * 4}
# Its coefficients move b, on a scale of their own.
HYBRID = {
    "A": [[-60, -30], [-30, -60]],
    "beta": [2, 3, 2],
    "coef": [[17, 21, -38], [0.4, 0, -0.4], [0, 0, 0]],
}
# Each is a model of proportions, the same for counts, and their parameters besides ``coef``.
FAMILIES = [
    ("dirichlet", "dm", {"phi": 30}),
    ("fd", "fdm", FLEXIBLE | {"p": P}),
    ("efd", "efdm", EXTENDED | {"p": P}),
    ("dfd", "dfdm", FLEXIBLE | {"phi": 150, "p": DOUBLE_P}),
    ("edfd", "edfdm", EXTENDED | {"p": DOUBLE_P}),
    ("scaled_dirichlet", "scaled_dm", {"alpha": [4, 10, 30], "precision_coef": [0, 0]}),
    ("logistic_normal", "logistic_normal_multinomial", {"cov": [[0.3, 0.1], [0.1, 0.2]]}),
    ("lognormal", None, {"sigma": [0.2, 0.3, 0.45]}),
    (None, "lognormal_multinomial", WIDER),
    ("logistic_t", None, {"cov": [[0.3, 0.1], [0.1, 0.2]], "nu": 5}),
    (None, "multinomial", {}),
    ("basis_independent", None, {"omega": [0.05, 0.1, 0.2]}),
    ("hybrid", "hybrid_multinomial", HYBRID),
]
DESIGNS = {
    model: {"params": {"coef": COEF, **params}, "totals": totals}
    for proportions, counts, params in FAMILIES
    for model, totals in ((proportions, None), (counts, 200))
    if model is not None
}


def covariates() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame({"dose": rng.uniform(0, 20, 100), "noise": rng.normal(500, 100, 100)})


def assert_most_pass(passed: int, count: int) -> None:
    """At least 95% pass, within Monte Carlo error."""
    assert stats.binom.cdf(passed, count, 0.95) > 0.005, f"{passed} of {count} passed"


def main() -> None:
    given, rows = flags(__doc__, 40, list(DESIGNS)), {}
    for model in given.only[:2] if given.quick else given.only:
        arguments = DESIGNS[model] | running(given, f"regression-{model}")
        study = pms.simulation_study(model, covariates=covariates(), formula=FORMULA, **arguments)
        table, count = (
            study.table.loc["bayes"].filter(like="coef[", axis=0),
            arguments["replicates"],
        )
        table = table[~table.index.str.startswith("precision")]
        rows[model] = {
            "coverage": table["coverage"].mean(),
            "false_effects": 1 - table.filter(like="noise", axis=0)["coverage"].mean(),
            "largest_bias_in_sd": (table["bias"] / table["sd"]).abs().max(),
            "passed": table["converged"].iloc[0],
        }
        show(model, pd.DataFrame([rows[model]]))
        assert_near(table["mean"], table["true"], table["mean_se"], count)
        assert_most_pass(round(count * rows[model]["passed"]), count)
    show("All models", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
