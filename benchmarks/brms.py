"""Dirichlet regressions with group effects and with a spline, beside brms on CmdStan.

The tables are simulated: 200 rows of four parts. Each program keeps its own priors.
"""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import pymc_simplex as pms

COMMON = {"coef": [[0.5, 0, -0.2, -0.3], [0.3, 0, -0.1, -0.2]], "phi": 40}
CASES = {
    "~ dose + (1 | site)": COMMON | {"site_sd": 0.3},
    "~ dose + s(depth, k=20)": COMMON | {"coef": [*COMMON["coef"], [0] * 4], "s_depth_sd": 1.0},
}


def beside_brms(folder: Path) -> dict[str, pd.DataFrame]:
    title = "The slopes of the log-ratios to the first part"
    return {f"{title}: {formula}": _case(folder, formula) for formula in CASES}


def _case(folder: Path, formula: str) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    covariates = pd.DataFrame({"dose": rng.normal(size=200), "site": np.arange(200) % 20})
    covariates["depth"] = np.linspace(0, 1, 200)
    table = pms.simulate(
        "dirichlet", CASES[formula], covariates=covariates, formula=formula, random_seed=rng
    )
    paths = folder / "sites.csv", folder / "brms.json"
    table.to_csv(paths[0], index=False)
    script = Path(__file__).with_suffix(".R")
    subprocess.run(["Rscript", script, *paths, formula], check=True, capture_output=True)
    peer = json.loads(paths[1].read_text())
    began = time.perf_counter()
    parts = ["x1", "x2", "x3", "x4"]
    fit = pms.fit(
        paths[0], "dirichlet", parts=parts, formula=formula, random_seed=1, progressbar=False
    )
    seconds = time.perf_counter() - began
    slopes = fit.idata["posterior"]["coef"].sel(term="dose").to_numpy()
    theirs = np.swapaxes(peer["draws"], 0, 1)
    lines = {
        "pymc-simplex": _line(slopes[..., 1:] - slopes[..., :1], seconds),
        "brms": _line(theirs, peer["seconds"]),
        "brms, sampling alone": _line(theirs, peer["sampling"]),
    }
    return pd.DataFrame(lines).T


def _line(draws: np.ndarray, seconds: float) -> dict[str, float]:
    ess = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk").min()
    means = {f"mean {j + 2}": mean for j, mean in enumerate(draws.mean((0, 1)))}
    return {"seconds": seconds, "ess": ess, "ess a second": ess / seconds, **means}
