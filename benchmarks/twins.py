"""``twins.py FILE``: four Dirichlet-multinomial clusters, beside R's DirichletMultinomial.

The file is a CSV of the 278 by 130 twins table, with the samples' names first. R needs Debian's
``r-bioc-dirichletmultinomial``, and its time is that of one start.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import pymc_simplex as pms

CLUSTERS, SEEDS = 4, range(5)
R_CODE = f"""
suppressMessages(library(DirichletMultinomial))
counts <- as.matrix(read.csv(commandArgs(TRUE)[1], row.names = 1))
seconds <- system.time(fit <- dmn(counts, {CLUSTERS}, seed = 1))[["elapsed"]]
cat(seconds, mixturewt(fit)$pi, fitted(fit))
"""


def log_likelihood(counts: np.ndarray, weights: np.ndarray, alpha: np.ndarray) -> float:
    alpha = alpha.clip(1e-300)  # It is zero for a genus that a cluster never holds.
    each = [stats.dirichlet_multinomial(a, counts.sum(1)).logpmf(counts) for a in alpha]
    return float(special.logsumexp(np.column_stack(each), 1, weights).sum())


def main(path: str) -> None:
    warnings.simplefilter("ignore")
    table = pd.read_csv(path, index_col=0)
    output = subprocess.check_output(["Rscript", "-e", R_CODE, path], text=True)
    seconds, weights, alpha = np.split(np.array(output.split(), float), [1, 1 + CLUSTERS])
    found = {"R": (seconds[0], log_likelihood(table.values, weights, alpha.reshape(CLUSTERS, -1)))}
    pms.mle(table.iloc[:30, :5] + 1, "dm", clusters=2, progressbar=False)  # It loads the kernels.
    for seed in SEEDS:
        began = time.perf_counter()
        own = pms.mle(table, "dm", clusters=CLUSTERS, random_seed=seed, progressbar=False).params
        taken = time.perf_counter() - began
        found[f"seed {seed}"] = taken, log_likelihood(table.values, own["weights"], own["alpha"])
    lines = pd.DataFrame(found, ["seconds", "log-likelihood"]).T
    print(lines.assign(ratio=seconds[0] / lines["seconds"]).round(2), flush=True)
    began = time.perf_counter()
    fit = pms.fit(table, "dm", clusters=CLUSTERS, random_seed=1, progressbar=False)
    print(f"The posterior took {time.perf_counter() - began:.0f} s. {fit.diagnose()}")
    print(fit.summary(["weights", "phi"])["mean"].round(2).to_string())


if __name__ == "__main__":
    main(sys.argv[1])
