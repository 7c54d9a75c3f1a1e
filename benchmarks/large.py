"""``large.py MODEL PARTS ROWS``: the time and the peak memory of a fit and its LOO."""

import json
import resource
import sys
import time

import numpy as np

import pymc_simplex as pms


def main(model: str, parts: int, rows: int) -> None:
    rng, counts = np.random.default_rng(0), model == "efdm"
    truth = {
        "alpha": rng.uniform(2, 20, parts),
        "p": rng.dirichlet(np.full(parts, 5.0)),
        "tau": rng.uniform(20, 60, parts) if counts else 25.0,
    }
    table = pms.simulate(model, truth, rows=rows, totals=5000 if counts else None, random_seed=rng)
    began, cpu_before = time.perf_counter(), time.process_time()
    fit = pms.fit(table.to_numpy(), model, random_seed=1, progressbar=False)
    assert fit.idata["log_likelihood"]["x"].sizes["obs"] == rows
    fitted = time.perf_counter()
    fit.loo(progressbar=False)
    figures = {
        "fit seconds": fitted - began,
        "LOO seconds": time.perf_counter() - fitted,
        "CPU seconds": time.process_time() - cpu_before,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "R-hat": fit.diagnose().r_hat,
        "bulk ESS": fit.diagnose().ess_bulk,
        "ok": float(fit.diagnose().ok),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
