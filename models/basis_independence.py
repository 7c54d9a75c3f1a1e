"""Aitchison's (1981) tests of basis independence, with a Bayesian comparison beside each.

``elpd_gain`` is the LOO score of logistic_normal less that of basis_independent, so a gain of
several standard errors speaks against independent amounts.
"""

import pandas as pd
from _study import flags

import pymc_simplex as pms


def examples() -> dict[str, tuple[pd.DataFrame, float]]:
    """Each table, with the statistic that the paper prints."""
    sediments = {
        kind: rows.drop(columns="type")
        for kind, rows in pms.datasets.load("sediments").groupby("type")
    }
    pollen = (pms.datasets.load("pollen") / 100).replace(0, 0.005)
    pine, fir, oak, alder = pollen
    # He finds that these three parts follow the pattern of independent amounts exactly.
    three = pollen[[pine, oak]].assign(others=pollen[fir] + pollen[alder])
    return {
        "pollen": (pollen, 11.01),
        "pine, oak and the others": (three, 0.0),
        "offshore sediments": (sediments["offshore"], 1.10),
        "nearshore sediments": (sediments["nearshore"], 0.0),
        "Skye basalts": (pms.datasets.load("skye_basalts"), 329.0),
    }


def loo_gain(table: pd.DataFrame) -> dict[str, object]:
    models = ("logistic_normal", "basis_independent")
    fits = {model: pms.fit(table, model, random_seed=1) for model in models}
    ranking = pms.compare(fits, random_seed=1)
    return {
        "elpd_gain": ranking.elpd["logistic_normal"] - ranking.elpd["basis_independent"],
        "se": ranking.dse.max(),
        "refitted": ranking.refitted.sum(),
        "ok": ranking.ok.all(),
    }


def main(quick: bool) -> None:
    found = {}
    for name, (table, printed) in list(examples().items())[: 2 if quick else None]:
        test = pms.basis_independence_test(table, bootstrap=199 if quick else 1999, random_seed=1)
        found[name] = {
            "paper": printed,
            "statistic": test.statistic,
            "df": test.df,
            "p": test.pvalue,
            "bootstrap_p": test.bootstrap_pvalue,
            **loo_gain(table),
        }
    print(pd.DataFrame.from_dict(found, orient="index").round(4).to_string())
    for name in found.keys() - {"Skye basalts"}:  # The paper does not list its basalts.
        assert abs(found[name]["statistic"] - found[name]["paper"]) < 0.01, name


if __name__ == "__main__":
    main(flags(__doc__, None).quick)
