"""The posterior against score matching, on tables of 92 rows from Scealy and Wood's model 1."""

import warnings

import numpy as np
import pandas as pd
from _study import flags
from tqdm import tqdm

import pymc_simplex as pms

FIXED = {"beta": [-0.8, -0.85, 0, -0.2, 0], "b": 0}
UPPER = np.triu_indices(4)
# Score matching's standard deviation and its bias in those units, from the paper's table 4.
PRINTED_SD = np.array([74004, 13988, 1150.5, 952.19, 5523.1, 284.29, 270.09, 22.737, 16.068, 18.98])
PRINTED_BIAS = [-0.81, 0.34, 0.68, -0.035, -0.69, 0.066, 0.53, -0.71, 0.21, -0.65]
SAMPLER = {"chains": 2, "draws": 500, "tune": 300, "retries": 0, "progressbar": False}


def main(replicates: int) -> None:
    warnings.simplefilter("ignore", pms.DataNotice)
    model_1 = pms.score_matching(pms.datasets.load("microbiome"), cap=0.01, **FIXED).params
    truth, results, poor_rules = model_1["A"][UPPER], [], 0
    for seed in tqdm(range(replicates), disable=None):
        table = pms.simulate("hybrid", model_1, rows=92, random_seed=seed)
        with warnings.catch_warnings():
            # Chains this short often miss the limit on effective draws. Every table counts anyway.
            warnings.simplefilter("ignore", pms.FitWarning)
            fit = pms.fit(table, "hybrid", concave=False, random_seed=seed, **FIXED, **SAMPLER)
        poor_rules += any(each.topic == "normaliser" for each in fit.diagnose().problems)
        draws = fit.idata["posterior"]["A"].to_numpy()[..., UPPER[0], UPPER[1]].reshape(-1, 10)
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        matched = pms.score_matching(table, cap=0.01, **FIXED).params["A"][UPPER]
        results.append([(lower < truth) & (truth < upper), draws.mean(0) - truth, matched - truth])
    covered, of_posterior, of_matching = np.swapaxes(results, 0, 1)
    summary = pd.DataFrame(
        {
            "coverage": covered.mean(0),
            "posterior RMSE": np.sqrt((of_posterior**2).mean(0)),
            "score matching RMSE": np.sqrt((of_matching**2).mean(0)),
            "the paper's": PRINTED_SD * np.hypot(1, PRINTED_BIAS),
        },
        [f"a{i + 1}{j + 1}" for i, j in zip(*UPPER, strict=True)],
    )
    summary["ratio"] = summary["score matching RMSE"] / summary["posterior RMSE"]
    print(summary.to_string(float_format="{:.5g}".format))
    print(
        f"Over {replicates} tables, the 95% intervals cover {covered.mean():.1%}, and score "
        f"matching's RMSE is on average {summary['ratio'].mean():.2f} times the posterior mean's. "
        f"The normaliser failed its check in {poor_rules}."
    )
    assert summary["ratio"].median() > 1


if __name__ == "__main__":
    main(2 if flags(__doc__, None).quick else 200)
