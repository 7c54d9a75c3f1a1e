"""How often ``clusters="auto"`` finds the true number of well-separated clusters.

Each table has 200 rows of five parts. A cluster has its own random mean, spread and weight, and the
means lie at least six standard deviations apart.
"""

import warnings
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from _study import flags, show
from scipy import special, stats

import pymc_simplex as pms

MODELS = ["dirichlet", "dm", "logistic_normal"]
ROWS, PARTS, TOTAL = 200, 5, 1000
SEPARATION = 6.0


def truth(model: str, count: int, rng: np.random.Generator) -> dict[str, Any]:
    phi = rng.uniform(100, 300, count)
    while True:
        mu = special.softmax(rng.normal(0, 0.8, (count, PARTS)), 1)
        # The square root of a part has a standard deviation of about 1 / sqrt(4 phi).
        gaps = [np.linalg.norm(a - b) for a, b in combinations(np.sqrt(mu), 2)]
        if min(gaps, default=np.inf) * np.sqrt(4 * phi.min()) >= SEPARATION:
            break
    found = {"alpha": mu * phi[:, None]}
    if model == "logistic_normal":
        like = (np.diag(1 / a[:-1]) + 1 / a[-1] for a in found["alpha"])
        cov = [stats.wishart(12, each / 12).rvs(random_state=rng) for each in like]
        found = {"mu": pms.geometry.alr(mu), "cov": np.array(cov)}
    if count == 1:
        return {name: value[0] for name, value in found.items()}
    return found | {"weights": rng.dirichlet(np.full(count, 10.0))}


def chosen(model: str, count: int, replicate: int) -> int:
    rng = np.random.default_rng([MODELS.index(model), count, replicate])
    totals = TOTAL if model == "dm" else None
    table = pms.simulate(model, truth(model, count, rng), rows=ROWS, totals=totals, random_seed=rng)
    # The choice is made before these draws, so they are kept few.
    few = {"draws": 50, "chains": 1, "retries": 0, "starts": 3, "mode": 0}
    fit = pms.fit(table, model, clusters="auto", random_seed=replicate, progressbar=False, **few)
    return int(fit.cluster_scores["chosen"].idxmax())


def main() -> None:
    given = flags(__doc__, 10, MODELS)
    warnings.simplefilter("ignore")
    counts, replicates = ([2], 1) if given.quick else (range(1, 6), given.replicates)
    right = {}
    for model in given.only[: 1 if given.quick else None]:
        found = {k: [chosen(model, k, i) for i in range(replicates)] for k in counts}
        print(model, found, flush=True)
        right[model] = {k: np.mean(np.equal(each, k)) for k, each in found.items()}
    table = pd.DataFrame(right).rename_axis("clusters")
    show("The share of tables in which the true number was chosen", table, 2)
    assert table.mean().min() >= 0.9


if __name__ == "__main__":
    main()
