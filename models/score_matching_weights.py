"""Score matching's four weights, compared as in Scealy and Wood's tables 4 and 7."""

import argparse

import numpy as np
import pandas as pd

import pymc_simplex as pms

BETA, DIRICHLET = [-0.8, -0.85, 0, -0.2, 0], np.array([-0.5, 0.7, 540])
# Table 4, model 1 with 1,000 rows: each weight's cap, and the standard deviations of A's diagonal.
HYBRID_PRINTED = {
    ("capped_min", 0.01): [16120, 1080.4, 4.4494, 3.9948],
    ("capped_product", 0.0001): [17774, 1131.1, 5.3238, 4.5579],
    ("product", None): [45000, 2701.2, 15.099, 13.03],
    ("min", None): [28408, 1716.4, 8.8881, 7.5784],
}
# Table 7, model 7 with 92 rows: the RMSE of beta. No weight stands for the moment estimator.
DIRICHLET_PRINTED = {
    ("capped_min", 0.01): [0.0820, 0.308, 92.1],
    ("capped_product", 0.001): [0.0902, 0.289, 82.8],
    ("product", None): [0.112, 0.392, 132],
    ("min", None): [0.0909, 0.293, 106],
    (None, None): [0.131, 0.562, 173],
}


def show(title: str, columns: list[str], ours: dict, printed: dict) -> None:
    rows = {}
    for key, figures in ours.items():
        name = key[0] or "moments"
        if key in printed:
            rows[name, "paper"] = printed[key]
        rows[name, "ours" if key in printed else "ours, default cap"] = figures
    table = pd.DataFrame(rows, columns).T
    print(title, table.to_string(float_format="{:.5g}".format), "", sep="\n")


def main(replicates: int) -> None:
    model_1 = pms.score_matching(pms.datasets.load("microbiome"), beta=BETA, b=0, cap=0.01).params
    rows = pms.simulate("hybrid", model_1, rows=replicates * 1000, random_seed=1).to_numpy()
    ours = {}
    for weight, cap in [("capped_min", None), *HYBRID_PRINTED]:
        estimates = [
            pms.score_matching(table, beta=BETA, b=0, weight=weight, cap=cap).params["A"].diagonal()
            for table in rows.reshape(replicates, 1000, 5)
        ]
        ours[weight, cap] = np.std(estimates, 0, ddof=1)
    show("Model 1, standard deviations", ["a11", "a22", "a33", "a44"], ours, HYBRID_PRINTED)

    tables, ours = np.random.default_rng(1).dirichlet(DIRICHLET + 1, (replicates, 92)), {}
    for weight, cap in [("capped_min", None), *DIRICHLET_PRINTED]:
        options = {"weight": weight, "cap": cap}
        options["estimator"] = "dirichlet" if weight else "dirichlet_moments"
        errors = [pms.score_matching(t, **options).params["beta"] - DIRICHLET for t in tables]
        ours[weight, cap] = np.sqrt(np.mean(np.square(errors), 0))
    show("Model 7, RMSE", ["beta1", "beta2", "beta3"], ours, DIRICHLET_PRINTED)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 tables in place of 1,000")
    main(20 if parser.parse_args().quick else 1000)
