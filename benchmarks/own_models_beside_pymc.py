"""``pms.sample`` beside ``pm.sample`` on users' own models, each in a new process.

``pm.sample`` starts from the best draw of a fit, and takes its defaults but for four chains.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from own_models import ON_THE_TAPE
from plain_pymc import figures_of, in_process

import pymc_simplex as pms

LIMIT = 200


def side_by_side() -> dict[str, pd.DataFrame]:
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for case in ON_THE_TAPE:
            for route in ("pms", "pm"):
                rows[case, route] = in_process(__file__, route, case, folder, limit=LIMIT)
                print(case, route, rows[case, route], file=sys.stderr, flush=True)
    # A run that was stopped is credited with as many effective draws as it could have had.
    runs = pd.DataFrame({k: v or {"seconds": LIMIT, "bulk ESS": 4000} for k, v in rows.items()}).T
    rates = (runs["bulk ESS"] / runs["seconds"]).unstack()
    ratios = (rates["pms"] / rates["pm"]).to_frame("pms.sample over pm.sample")
    ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    return {"Own models": runs, "Smallest bulk ESS per second, as ratios": ratios}


def main(route: str, case: str, folder: str) -> None:
    model, starts = ON_THE_TAPE[case](), Path(folder) / "initvals.npz"
    began = time.perf_counter()
    if route == "pms":
        fit = pms.sample(model, random_seed=1, progressbar=False)
        seconds, posterior = time.perf_counter() - began, fit.idata["posterior"]
        np.savez(starts, **fit.initvals)
    else:
        initvals = dict(np.load(starts))
        trace = pm.sample(
            model=model, chains=4, initvals=initvals, random_seed=1, progressbar=False
        )
        seconds, posterior = time.perf_counter() - began, trace.posterior
    names = [variable.name for variable in model.free_RVs]
    print(json.dumps({"seconds": seconds} | figures_of(posterior, names)))


if __name__ == "__main__":
    main(*sys.argv[1:])
