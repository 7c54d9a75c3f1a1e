"""``changes.py FOLDER [CASE ...]``: the time from a table of counts to its checked changes.

The folder holds the tables that docs/validation/studies.md lists. Each case runs in a process of
its own.
Where a table's parts have an expected direction, the calls are counted against it, beside those of
a t-test on centred logs.
"""

import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc  # noqa: F401  (The import is not timed.)
from scipy import stats

import pymc_simplex as pms

SPIKES = ["AF323500XXXX", "AB247615XXXX", "AB076660XXXX"]
SIGNS = {"aerobic": 1, "anaerobic": -1, "bv-associated": 1, "hv-associated": -1}
CONTRASTS = {
    "plaque_otus": {"body_subsite": ("subgingival_plaque", "supragingival_plaque")},
    "vaginal": {"study_condition": ("healthy", "bacterial_vaginosis")},
    "spike_in": {"study_condition": None},
    "immune_cells": {"type": None},
}
CASES = ("40 by 40", *CONTRASTS, "dietswap")


def arguments_of(folder: Path, case: str) -> dict[str, Any]:
    if case == "40 by 40":
        rows = pd.read_csv(folder / "dietswap.csv", index_col=0).sample(40, random_state=0).copy()
        return {"data": rows.assign(arm=["a", "b"] * 20), "formula": "~ arm", "largest": 39}
    samples = folder / f"{case.removesuffix('_otus')}_samples.csv"
    formula = (
        f"~ {next(iter(CONTRASTS[case]))}"
        if case in CONTRASTS
        else "~ timepoint + (timepoint | subject)"
    )
    return {
        "data": folder / f"{case}.csv",
        "formula": formula,
        "metadata": samples if samples.exists() else None,
    }


def against_biology(folder: Path, case: str, found: pd.DataFrame) -> str:
    ((column, levels),) = CONTRASTS[case].items()
    expected = pd.read_csv(folder / f"{case}_taxa.csv", index_col=0)["taxon_annotation"].map(SIGNS)
    logs = np.log(pd.read_csv(folder / f"{case}.csv", index_col=0) + 0.5)
    labels = pd.read_csv(arguments_of(folder, case)["metadata"], index_col=0)[column][logs.index]
    before, after = (logs.sub(logs.mean(axis=1), axis=0)[labels == level] for level in levels)
    test = stats.ttest_ind(after - (after.mean() - before.mean()).median(), before)
    called = stats.false_discovery_control(np.nan_to_num(test.pvalue, nan=1)) <= 0.05
    signs = {
        "ours": np.sign(found["log_fold_change"]) * found["changed"],
        "t-test": pd.Series(np.sign(test.statistic) * called, logs.columns),
    }
    agree = {name: each * expected for name, each in signs.items()}
    return "; ".join(f"{k} {(x > 0).sum()} right, {(x < 0).sum()} wrong" for k, x in agree.items())


def measure(folder: Path, case: str) -> None:
    warnings.simplefilter("ignore")
    pms.fit(np.array([[3, 4, 5], [9, 2, 4]]), "scaled_dm", draws=10, retries=0, progressbar=False)
    began = time.perf_counter()
    fit = pms.fit(model="scaled_dm", random_seed=1, progressbar=False, **arguments_of(folder, case))
    reference = SPIKES[:1] if case == "spike_in" else "typical"
    found = fit.changes(CONTRASTS.get(case), reference=reference).droplevel(0)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    problems = [each.topic for each in fit.diagnose().problems] or "passed"
    print(
        f"{case}: {seconds:.1f} s, {peak / 1e6:.2f} GB, {problems}, {found['changed'].sum()} calls"
    )
    if case == "spike_in":
        print(found.loc[found.index.isin(SPIKES)].round(2))
    if (folder / f"{case}_taxa.csv").exists():
        print(against_biology(folder, case, found))


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(Path(sys.argv[1]), sys.argv[2])
    else:
        for each in sys.argv[2:] or CASES:
            subprocess.run([sys.executable, __file__, sys.argv[1], each], check=True)
