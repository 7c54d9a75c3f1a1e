"""Choosing a model by AIC and BIC: tables 4.7 to 4.12 of Ascari (2019).

Table 4.8 prints nearly the same figures for all nine configurations, as if each had been run on
one of them, so ours cannot agree with it. Table 4.12 is headed 500 rows, but its BICs are those
of 400, which we take.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from _configurations import DFD
from _study import MODELS, flags, running, show

import pymc_simplex as pms

# The printed mean AICs, in the order of MODELS. A BIC is its AIC plus a constant.
DFD_150 = [
    [-382.322, -392.230, -393.002, -389.306, -414.572],
    [-206.711, -236.967, -215.968, -220.995, -665.674],
    [-364.447, -371.644, -442.615, -490.375, -607.278],
    [-463.938, -541.371, -553.536, -604.246, -746.003],
    [-295.221, -396.091, -400.039, -473.547, -862.729],
    [-887.023, -889.846, -916.720, -918.477, -908.828],
    [-720.475, -707.645, -718.769, -715.057, -801.165],
    [-1032.602, -1023.258, -1027.488, -1030.226, -1013.702],
    [-621.435, -715.025, -747.292, -790.366, -905.478],
]
DFD_500 = [
    [-742.961, -825.490, -793.643, -790.542, -1978.257],
    [-740.776, -820.231, -781.488, -779.348, -2021.253],
    [-727.551, -820.167, -785.455, -783.864, -1998.404],
    [-734.673, -819.060, -783.541, -780.214, -2002.786],
    [-745.689, -828.971, -788.784, -787.272, -2071.198],
    [-734.744, -821.813, -784.915, -781.759, -2052.858],
    [-735.851, -827.519, -792.128, -791.333, -2059.012],
    [-741.654, -821.791, -786.221, -782.484, -2031.823],
    [-728.757, -823.881, -790.891, -789.905, -1956.915],
]
# mu, then the two variances and the covariance.
NORMAL = [
    ([0, 0], [1.3, 1.3, 0.65], [-892.941, -919.299, -908.689, -908.160, -902.692]),
    ([0, 0], [0.21, 0.21, 0.11], [-2259.928, -2263.117, -2260.895, -2259.757, -2254.908]),
    ([1, 1.22], [7.27, 6.83, 4.93], [-1114.436, -1216.120, -1161.433, -1169.229, -1155.437]),
    ([-1.89, 0], [2.73, 0.79, 0.39], [-1445.646, -1538.721, -1479.798, -1502.585, -1473.805]),
]
EFD = [
    ([10, 10, 10], [30, 2, 20], [0.3, 0.2, 0.5], [-884.1, -1208.4, -1317.3, -1584.5, -1450.3]),
    ([10, 5, 30], [5, 8, 32], [0.25, 0.4, 0.35], [-1734.9, -1817.2, -1864.7, -1990.1, -1858.7]),
    ([5, 13, 5], [15, 15, 5], [0.25, 0.4, 0.35], [-1077.6, -1180.3, -1271.1, -1400.6, -1265.1]),
    ([20, 20, 3], [10, 10, 2], [1 / 3] * 3, [-2136.5, -2141.5, -2155.7, -2172.7, -2149.7]),
]


def designs() -> Iterator[tuple[str, int, int, dict[str, Any], list[float]]]:
    for rows, tables in ((150, DFD_150), (500, DFD_500)):
        for number, printed in enumerate(tables, 1):
            yield "dfd", number, rows, DFD[number], printed
    for number, (mu, (first, second, both), printed) in enumerate(NORMAL, 1):
        truth = {"mu": mu, "cov": [[first, both], [both, second]]}
        yield "logistic_normal", number, 500, truth, printed
    for number, (alpha, tau, p, printed) in enumerate(EFD, 1):
        yield "efd", number, 400, {"alpha": alpha, "tau": tau, "p": p}, printed


def criteria(data: pd.DataFrame, random_seed: int) -> dict[str, float]:
    arguments = {"starts": 18, "random_seed": random_seed, "progressbar": False}
    fits = {name: pms.mle(data.to_numpy(), name, **arguments) for name in MODELS}
    return {
        f"{kind} {name}": getattr(fits[name], kind) for kind in ("aic", "bic") for name in MODELS
    }


def main() -> None:
    given = flags(__doc__, 50)
    for model, number, rows, truth, printed in list(designs())[:: 20 if given.quick else 1]:
        arguments = running(given, f"choice-{model}-{number}-{rows}")
        table = pms.simulation_study(
            model, truth, rows=rows, estimators=criteria, **arguments
        ).table
        (aic, bic), errors = table["mean"].to_numpy().reshape(2, -1), table["bias_mcse"][:5]
        lines = {"AIC": aic, "printed AIC": printed, "our error": errors.to_numpy(), "BIC": bic}
        lines["printed BIC"] = np.add(printed, bic - aic)
        show(f"Data from {model} {number}, {rows} rows", pd.DataFrame(lines, MODELS).T, 1)
        assert model != "dfd" or MODELS[aic.argmin()] == "dfd"


if __name__ == "__main__":
    main()
