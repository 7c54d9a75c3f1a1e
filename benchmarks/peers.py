"""The product beside PyMC, nutpie and Stan, each in a new process."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from cases import cases

import pymc_simplex

HERE = Path(__file__).parent
PYMC_ROUTES = ("nutpie", "pymc")
CORES = 2


def write_cases(folder: Path) -> dict[str, Path]:
    paths = {}
    for i, (name, case) in enumerate(cases().items()):
        paths[name] = folder / f"case-{i}.json"
        paths[name].write_text(json.dumps(case.for_peers() | {"model": case.model}))
    return paths


def timed(
    route: str, case: Path, seed: int, draws: int = 1000, **variables: str
) -> dict[str, float]:
    command = [sys.executable, str(HERE / "route.py"), route, str(case), str(seed), str(draws)]
    began = time.perf_counter()
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{route} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1]) | {"process": time.perf_counter() - began}


def stan(case: Path, metric: str, seed: int) -> dict[str, float]:
    """Its chains run in turn, and their time is halved, as if two cores scaled perfectly."""
    out = case.with_suffix(".draws")
    given = [HERE / "stan.R", HERE / "mixture.stan", case.parent.resolve(), case, metric, seed, out]
    subprocess.run(["Rscript", *map(str, given)], check=True, capture_output=True)
    result = json.loads(out.read_text())
    draws = np.array(result["draws"])
    ess = array_stats.ess(draws, chain_axis=1, draw_axis=0, method="bulk").min()
    return {"sampling": result["seconds"] / CORES, "ess": ess, "mean_alpha": draws[..., 0].mean()}


def warm(folder: Path) -> None:
    """Fill every route's cache on disk. An installer would have compiled our bytecode."""
    compileall.compile_dir(pymc_simplex.__path__[0], quiet=1)
    for path in write_cases(folder).values():
        for route in ("product", *PYMC_ROUTES):
            timed(route, path, 0, 20)


def side_by_side(folder: Path, repeats: int, with_stan: bool) -> dict[str, pd.DataFrame]:
    rows: list[dict[str, Any]] = []
    for name, path in write_cases(folder).items():
        for seed in range(1, repeats + 1):
            runs = {route: timed(route, path, seed) for route in ("product", *PYMC_ROUTES)}
            # Stan takes longer than all the other routes together, so it gets one seed.
            if with_stan and seed == 1:
                runs |= {f"stan {m}": stan(path, f"{m}_e", seed) for m in ("diag", "dense")}
            rows += [{"case": name, "seed": seed, "route": key, **runs[key]} for key in runs]
            print(pd.DataFrame(rows[-len(runs) :]).round(2).to_string(), file=sys.stderr)
    return _tables(pd.DataFrame(rows).set_index(["case", "seed", "route"]))


def _tables(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    means = runs.groupby(["case", "route"], sort=False).mean()
    ratios = pd.DataFrame(
        {
            "call, over PyMC": _lead(means, "seconds", PYMC_ROUTES),
            "its worst seed": _lead(runs, "seconds", PYMC_ROUTES).groupby("case").min(),
            "process, over PyMC": _lead(means, "process", PYMC_ROUTES),
            "sampling, over Stan": _lead(means, "sampling", ("stan diag", "stan dense")),
        }
    )
    ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    return {"Each route": means, "Smallest bulk ESS per second, as ratios": ratios}


def _lead(runs: pd.DataFrame, clock: str, peers: tuple[str, ...]) -> pd.Series:
    rates = (runs["ess"] / runs[clock]).unstack("route")
    return rates["product"] / rates.reindex(columns=list(peers)).max(axis=1)


def cold(folder: Path) -> dict[str, pd.DataFrame]:
    path, seconds = next(iter(write_cases(folder).values())), {}
    for route in ("product", *PYMC_ROUTES):
        with tempfile.TemporaryDirectory() as empty:
            caches = dict.fromkeys(("PYMC_SIMPLEX_CACHE", "NUMBA_CACHE_DIR"), empty)
            flags = f"base_compiledir={empty}"
            seconds[route] = timed(route, path, 1, 1000, PYTENSOR_FLAGS=flags, **caches)["seconds"]
    return {"The very first fit (FD, 3 parts)": pd.Series(seconds).to_frame("seconds")}
