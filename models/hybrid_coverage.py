"""The hybrid posterior's coverage and error under each likelihood, with a slope on b.

Each replicate has parameters of its own: skewed parts, correlations of either sign, and a
treatment that shifts every part. Both likelihoods see the same tables.
"""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from _study import flags, show

import pymc_simplex as pms

# The parts, the rows, and the likelihoods that apply.
CASES = {"5": (5, 200, ("exact", "conditional")), "15": (15, 1000, ("conditional",))}
_VARIATION = 0.6  # Of each part, before the simplex cuts it.


def parameters(rng: np.random.Generator, n_parts: int) -> dict[str, np.ndarray]:
    centre = rng.dirichlet(np.full(n_parts, 8.0))
    loadings = rng.normal(0, 0.4, (n_parts, 2))
    spreads = _VARIATION * centre
    covariance = (np.eye(n_parts) + loadings @ loadings.T) * np.outer(spreads, spreads)
    along = np.vstack([np.eye(n_parts - 1), -np.ones(n_parts - 1)])
    precision = along.T @ np.linalg.solve(covariance, along)
    coef = [np.append(precision @ centre[:-1], 0), rng.normal(0, 0.5, n_parts) / spreads]
    return {
        "A": -(precision + precision.T) / 4,
        "coef": np.array(coef),
        "beta": rng.uniform(-0.5, 1.5, n_parts),
    }


def reported(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    b = values["coef"][..., :-1] - values["coef"][..., -1:]
    entries = values["A"][(..., *np.triu_indices(b.shape[-1]))]
    found = {"A": entries, "b": b[..., 0, :], "slopes": b[..., 1, :]}
    return found | ({"beta": values["beta"]} if "beta" in values else {})


def replicate(case: str, is_free: bool, seed: int) -> list[dict[str, Any]]:
    n_parts, n_rows, likelihoods = CASES[case]
    rng = np.random.default_rng([seed, n_parts])
    truth = parameters(rng, n_parts)
    covariates = pd.DataFrame({"treated": np.arange(n_rows) % 2})
    shared: dict[str, Any] = {"formula": "~ treated", "random_seed": seed}
    table = pms.simulate("hybrid", truth, covariates=covariates, **shared)
    shared |= {"beta": None if is_free else truth["beta"], "concave": True, "progressbar": False}
    rows = []
    for likelihood in likelihoods:
        with warnings.catch_warnings(action="ignore"):
            fit = pms.fit(table, "hybrid", likelihood=likelihood, **shared)
        posterior = fit.idata["posterior"]
        draws = reported({name: posterior[name].to_numpy() for name in truth if name in posterior})
        for name, each in draws.items():
            true = reported(truth)[name]
            lower, upper = np.quantile(each, [0.025, 0.975], axis=(0, 1))
            if likelihood == likelihoods[0]:
                shared_sd = {name: each.std((0, 1)) for name, each in draws.items()}
            errors = (each.mean((0, 1)) - true) / shared_sd[name]
            rows.append(
                {"parts": n_parts, "beta": "free" if is_free else "fixed", "likelihood": likelihood}
                | {"of": name, "covered": np.mean((lower < true) & (true < upper))}
                | {"squared": np.mean(errors**2), "passed": fit.diagnose().ok}
            )
    return rows


def main() -> None:
    given = flags(__doc__, 40, list(CASES))
    tasks = list(product(given.only, (False, True), range(given.replicates)))
    rows = [row for task in tasks[: 1 if given.quick else None] for row in replicate(*task)]
    groups = pd.DataFrame(rows).groupby(["parts", "beta", "likelihood", "of"])
    table = groups["covered"].agg(coverage="mean", error="sem")
    # It is in the posterior standard deviations of the first likelihood.
    table = table.assign(rmse=np.sqrt(groups["squared"].mean()), passed=groups["passed"].mean())
    show("95% intervals", table)
    assert table["coverage"].mean() > (0.6 if given.quick else 0.91)


if __name__ == "__main__":
    main()
