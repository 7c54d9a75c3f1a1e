"""A Dirichlet regression with group effects, beside brms on CmdStan.

The table is simulated: 200 rows of four parts from 20 sites. Each program keeps its own priors.
"""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import pymc_simplex as pms

FORMULA = "~ dose + (1 | site)"
TRUTH = {"coef": [[0.5, 0, -0.2, -0.3], [0.3, 0, -0.1, -0.2]], "phi": 40, "site_sd": 0.3}


def beside_brms(folder: Path) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    covariates = pd.DataFrame({"dose": rng.normal(size=200), "site": np.arange(200) % 20})
    table = pms.simulate(
        "dirichlet", TRUTH, covariates=covariates, formula=FORMULA, random_seed=rng
    )
    paths = folder / "sites.csv", folder / "brms.json"
    table.to_csv(paths[0], index=False)
    script = Path(__file__).with_suffix(".R")
    subprocess.run(["Rscript", script, *paths], check=True, capture_output=True)
    peer = json.loads(paths[1].read_text())
    began = time.perf_counter()
    fit = pms.fit(paths[0], "dirichlet", formula=FORMULA, random_seed=1, progressbar=False)
    seconds = time.perf_counter() - began
    slopes = fit.idata["posterior"]["coef"].sel(term="dose").to_numpy()
    theirs = np.swapaxes(peer["draws"], 0, 1)
    lines = {
        "pymc-simplex": _line(slopes[..., 1:] - slopes[..., :1], seconds),
        "brms": _line(theirs, peer["seconds"]),
        "brms, sampling alone": _line(theirs, peer["sampling"]),
    }
    return {"The slopes of the log-ratios to the first part": pd.DataFrame(lines).T}


def _line(draws: np.ndarray, seconds: float) -> dict[str, float]:
    ess = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk").min()
    means = {f"mean {j + 2}": mean for j, mean in enumerate(draws.mean((0, 1)))}
    return {"seconds": seconds, "ess": ess, "ess a second": ess / seconds, **means}
