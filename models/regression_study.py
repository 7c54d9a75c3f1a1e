"""Recovery of regression coefficients, for one covariate with an effect and one with none."""

import numpy as np
import pandas as pd
from _study import assert_near, flags, running, show

import pymc_simplex as pms

COEF = [[-0.3, 0.1, 0.2], [0.04, 0, -0.04], [0, 0, 0]]
P = [0.25, 0.4, 0.35]
DESIGNS = {
    "dirichlet": {"params": {"coef": COEF, "phi": 30}},
    "fd": {"params": {"coef": COEF, "phi": 60, "w": 0.5, "p": P}},
    "efdm": {
        "params": {"coef": COEF, "alpha_total": 45, "tau": [20, 25, 30], "p": P},
        "totals": 200,
    },
}


def main() -> None:
    given, rng = flags(__doc__, 100), np.random.default_rng(0)
    covariates = pd.DataFrame({"dose": rng.uniform(0, 20, 100), "noise": rng.normal(500, 100, 100)})
    for model, design in DESIGNS.items():
        arguments = design | running(given, f"regression-{model}")
        table = pms.simulation_study(
            model, covariates=covariates, formula="~ dose + noise", **arguments
        ).table
        table = table.loc["bayes"].filter(like="coef[", axis=0)
        table["bias_in_sd"] = table["bias"] / table["sd"]
        show(model, table[["true", "bias_in_sd", "coverage", "coverage_mcse", "converged"]])
        null = table.filter(like="noise", axis=0)["coverage"]
        print(f"Coverage {table['coverage'].mean():.1%}; false effects {1 - null.mean():.1%}")
        assert_near(table["mean"], table["true"], table["mean_se"], arguments["replicates"])


if __name__ == "__main__":
    main()
