"""Bergman's (2010) joint correlations, and his model on two public sets of paired compositions."""

import pandas as pd
from _study import flags, show

import pymc_simplex as pms

# alpha, beta, gamma and the printed rho squared: table 1 of paper IV, then its GDP example, whose
# printed estimates do not give its printed correlation.
PRINTED = [
    ([3, 2.3], [4, 2], 1.5, 0.038),
    ([9, 7], [4, 2], 4.5, 0.099),
    ([4, 3], [4, 2], 4.5, 0.174),
    ([4, 3], [3, 4], 4.5, 0.244),
    ([4, 3], [3, 4], 6.5, 0.418),
    ([4, 3], [3, 4], 9.5, 0.652),
    ([4, 3], [3, 4], 14.0, 0.867),
    ([16.32, 14.41], [17.31, 43.20], 57.41, 0.3027),
]
SIDES = {"white_cells": ("microscopic", "image"), "parents_education": ("father", "mother")}


def main() -> None:
    given = flags(__doc__, None)
    table = pd.DataFrame(PRINTED, columns=["alpha", "beta", "gamma", "printed"])
    table["rho2"] = [pms.joint_correlation(*row[:3]) for row in PRINTED]
    show("Kent's rho squared", table, 4)
    assert (table["rho2"] - table["printed"])[:-1].abs().max() < 0.001
    for name, sides in list(SIDES.items())[: 1 if given.quick else None]:
        data = pms.datasets.load(name)
        pairs = tuple(data.filter(like=side) for side in sides)
        print(f"\n{name}\n{pms.pair_independence_test(pairs)}")
        fit = pms.fit(pairs, "bicompositional", random_seed=1)
        names = ["alpha", "beta", "gamma", "rho2", "gamma_positive"]
        show("Posterior", fit.summary(names).iloc[:, :5])
        print(fit.diagnose())
        show("Predictive checks that fail", fit.ppc(random_seed=1).query("flagged"))


if __name__ == "__main__":
    main()
