"""``Fit.changes`` and ``Fit.term_tests`` beside their peers, on real tables.

Random labels give the rate of false calls. Changes that are planted by thinning give the sizes,
the coverage and the power. Then come the real contrasts, the Laplace approximation beside NUTS, and
the times. ``--data`` is a folder with the tables that docs/validation/studies.md lists. Without it,
the public microbiome phyla stand in for the first part.
"""

import argparse
import os
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import _real_changes
import numpy as np
import pandas as pd
from _planted_changes import DESIGNS, OURS, SUBJECTS, replicate
from _study import show
from tqdm import tqdm

TABLES = [
    *("crohn", "dietswap", "hmp2", "immune_cells", "plaque_genera"),
    *("plaque_otus", "spike_in", "twins", "vaginal"),
]
# Replicates a table, as a share of --replicates.
SHARES = {
    "by row": 1,
    "by subject": 1,
    "planted": 0.4,
    "planted by subject": 0.3,
    "loads": 0.6,
    "weak": 0.3,
}
STEPS = ("planted", "real", "nuts", "speed")


def tasks_for(names: list[str], replicates: int) -> list[tuple[str, str, int]]:
    return [
        (name, kind, number)
        for kind, design in DESIGNS.items()
        for name in names
        if (name in SUBJECTS or not design.by_subject)
        and (name == "crohn" or not design.with_loads)
        for number in range(max(round(replicates * SHARES[kind]), 1))
    ]


def by_table(title: str, values: pd.Series) -> pd.DataFrame:
    """Show the means by table and method, and over all tables."""
    means = values.groupby(["table", "method"], sort=False).mean().unstack()
    means.loc["all"] = values.groupby("method").mean()
    means.loc["its error"] = values.groupby("method").sem()
    show(title, means)
    return means


def report(kind: str, parts: pd.DataFrame, overall: pd.DataFrame) -> None:
    parts = parts.set_index(["table", "method", "number"])
    runs = parts.index.names
    changed = parts["changed"].astype(bool)
    passed = parts["passed"].groupby(["table", "number"]).first()
    print(f"\n== {kind}: {len(passed)} replicates, of which {passed.sum()} passed their checks")
    rejected = overall.set_index(["table", "method"])["p_value"] <= 0.05
    if not DESIGNS[kind].sizes:
        by_table("Share with any call", changed.groupby(runs).any())
        by_table("Share that the overall test rejects", rejected)
        return
    if kind == "weak":
        by_table("The overall test's power", rejected)
        return
    is_planted = parts["truth"] != 0
    sized = parts[is_planted & parts["log_fold_change"].notna()]
    by_table("The estimate over the truth", sized["log_fold_change"] / sized["truth"])
    by_table("Coverage", sized["truth"].between(sized["lower"], sized["upper"]))
    ours = sized.xs(OURS, level="method")
    show("Our mean estimate", ours.groupby("truth")["log_fold_change"].agg(["mean", "sem"]).T)
    by_table("Power", changed[is_planted])
    false = (changed & ~is_planted).groupby(runs).sum()
    by_table("False discovery rate", false / changed.groupby(runs).sum().clip(lower=1))
    wrong = sized["changed"].astype(bool) & (
        np.sign(sized["log_fold_change"]) != np.sign(sized["truth"])
    )
    show("Calls with the wrong sign", wrong.groupby("method").sum().to_frame().T)


def planted(pool: Executor, folder: Path | None, replicates: int) -> None:
    tasks = tasks_for(TABLES if folder else ["microbiome_phylum"], replicates)
    futures = [pool.submit(replicate, folder, *task) for task in tasks]
    results = [each.result() for each in tqdm(futures, disable=None)]
    parts, overall = map(pd.concat, zip(*results, strict=True))
    for kind, rows in parts.groupby("design", sort=False):
        report(str(kind), rows, overall[overall["design"] == kind])
    assert parts.query("method == @OURS and truth != 0")["log_fold_change"].notna().any()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--replicates", type=int, default=100, help="a table, with random labels")
    parser.add_argument("--only", nargs="+", choices=STEPS, default=STEPS)
    given = parser.parse_args()
    steps = given.only if given.data else ["planted"]
    if "speed" in steps:
        _real_changes.speed(given.data)
    if given.quick:
        pool: Executor = ThreadPoolExecutor(1)
    else:
        os.environ["PYMC_SIMPLEX_THREADS"] = "1"
        pool = ProcessPoolExecutor(mp_context=get_context("spawn"))
    try:
        if "planted" in steps:
            planted(pool, given.data, 1 if given.quick else given.replicates)
        if "real" in steps:
            _real_changes.real_contrasts(pool, given.data)
        if "nuts" in steps:
            _real_changes.beside_nuts(pool, given.data)
    finally:
        pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
