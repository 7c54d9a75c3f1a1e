"""Coverage of the intervals for Kent's rho squared: Bergman (2010), paper IV, table 1.

Bergman has 500 tables for each row. The 95% posterior interval, which costs ten times as much
as the other two, is worked on one table in eight, from a single chain under the default priors.
"""

import numpy as np
import pandas as pd
from _study import flags, show
from tqdm import tqdm

import pymc_simplex as pms

ROWS = (50, 100, 250)
# alpha, beta, gamma; then the printed coverage of the "large" and the "small" interval, by rows.
PRINTED = [
    ([3, 2.3], [4, 2], 1.5, [0.932, 0.946, 0.980], [0.970, 0.964, 0.958]),
    ([9, 7], [4, 2], 4.5, [0.964, 0.972, 0.988], [0.950, 0.882, 0.948]),
    ([4, 3], [4, 2], 4.5, [0.968, 0.980, 1.000], [0.954, 0.910, 0.946]),
    ([4, 3], [3, 4], 4.5, [0.992, 0.994, 0.998], [0.954, 0.962, 0.954]),
    ([4, 3], [3, 4], 6.5, [0.996, 1.000, 1.000], [0.968, 0.982, 0.968]),
    ([4, 3], [3, 4], 9.5, [1.000, 1.000, 1.000], [0.992, 0.996, 0.984]),
    ([4, 3], [3, 4], 14.0, [0.998, 1.000, 1.000], [0.996, 0.994, 0.994]),
]
KINDS = ("large", "small", "bayes")


def one_table(pairs: np.ndarray, rho2: float, rng: np.random.Generator, bayes: bool) -> dict:
    result = pms.pair_independence_test(pairs)
    found = {"bias": result.rho2 - rho2, "bias_corrected": result.rho2_corrected - rho2}
    intervals = {"large": result.large_interval, "small": result.small_interval}
    if bayes:
        settings = {"chains": 1, "tune": 250, "progressbar": False}
        fit = pms.fit(pairs, "bicompositional", random_seed=rng, **settings)
        intervals["bayes"] = np.quantile(fit.idata.posterior["rho2"], [0.025, 0.975])
        found["converged"] = float(fit.diagnose().ok)
    for kind, (lower, upper) in intervals.items():
        found |= {kind: float(lower <= rho2 <= upper), f"{kind}_width": upper - lower}
    return found


def main() -> None:
    given, rng, cells = flags(__doc__, replicates=300), np.random.default_rng(2010), {}
    replicates, models = (2, PRINTED[-1:]) if given.quick else (given.replicates, PRINTED)
    for alpha, beta, gamma, *printed in tqdm(models, disable=None):
        truth = {"alpha": alpha, "beta": beta, "gamma": gamma}
        rho2 = pms.joint_correlation(**truth)
        for rows, large, small in zip(ROWS, *printed, strict=True):
            sides = pms.simulate("bicompositional", truth, rows=rows * replicates, random_seed=rng)
            tables = np.split(np.stack(sides, 1), replicates)
            found = [one_table(each, rho2, rng, i % 8 == 0) for i, each in enumerate(tables)]
            means = pd.DataFrame(found).mean().to_dict()
            cells[round(rho2, 3), rows] = means | {"large_printed": large, "small_printed": small}
    table = pd.DataFrame(cells).T.rename_axis(["rho2", "rows"])
    table.loc[("all", ""), :] = table.mean()
    size = f"{replicates} tables a row, and {len(range(0, replicates, 8))} for the posterior"
    columns = ["large", "large_printed", "small", "small_printed", "bayes", "converged"]
    show(f"Coverage of 95% intervals ({size})", table[columns])
    columns = [*(f"{kind}_width" for kind in KINDS), "bias", "bias_corrected"]
    show("Mean widths, and the bias of the two estimates", table[columns])
    assert table.loc[("all", ""), "small"] > 0.8


if __name__ == "__main__":
    main()
