"""``plain_pymc.py MODEL``: ``pm.sample(initvals=fit.initvals)`` on a builder and a small table."""

import json
import os
import signal
import subprocess
import sys
import time
from typing import Any

import pandas as pd
import pymc as pm

import pymc_simplex as pms
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES

LIMIT = 180
DENSE = ("hybrid", "hybrid_multinomial", "truncated_normal")
"""Their parameters are so correlated that they need a mass matrix that is not diagonal."""


def table_for(name: str) -> Any:
    kind = family_of(name).kind
    if kind == "counts":
        pollen = pms.datasets.load("pollen").select_dtypes("number").iloc[:20, -4:]
        return pollen.iloc[:, :2].assign(rest=pollen.iloc[:, 2:].sum(axis=1))
    if kind == "pairs":
        education = pms.datasets.load("parents_education").select_dtypes("number")
        return education.iloc[:, :3].to_numpy(), education.iloc[:, 3:6].to_numpy()
    return pms.datasets.load("arctic_lake")[["sand", "silt", "clay"]]


def figures_of(posterior: Any, names: list[str]) -> dict[str, float]:
    import arviz_stats

    table = arviz_stats.summary(posterior, var_names=names, kind="diagnostics", round_to="none")
    return {"R-hat": float(table["r_hat"].max()), "bulk ESS": float(table["ess_bulk"].min())}


def in_process(script: str, *arguments: str, limit: float) -> dict[str, float]:
    """A script's last line of output, or nothing if it is stopped at the limit."""
    command, pipe = [sys.executable, script, *arguments], subprocess.PIPE
    process = subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, start_new_session=True)
    try:
        output, errors = process.communicate(timeout=limit)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
        return {}
    if process.returncode:
        raise RuntimeError(f"{arguments} failed:\n{errors[-2000:]}")
    return json.loads(output.splitlines()[-1])


def every_builder(names: tuple[str, ...] = NAMES) -> dict[str, pd.DataFrame]:
    rows = {}
    for name in names:
        rows[name] = in_process(__file__, name, limit=LIMIT + 30)
        print(name, rows[name], file=sys.stderr, flush=True)
    return {"pm.sample on each builder": pd.DataFrame(rows).T}


def main(name: str) -> None:
    table = table_for(name)
    fit = pms.fit(table, name, random_seed=1, progressbar=False, retries=0)
    dense = {"nuts": {"adaptation": "low_rank"}} if name in DENSE else {}
    began = time.perf_counter()
    with getattr(pms.models, name)(table):
        trace = pm.sample(initvals=fit.initvals, random_seed=1, progressbar=False, **dense)
    figures = {"seconds": time.perf_counter() - began}
    figures["divergences"] = int(trace.sample_stats["diverging"].sum())
    print(json.dumps(figures | figures_of(trace.posterior, list(fit.initvals))))


if __name__ == "__main__":
    main(sys.argv[1])
