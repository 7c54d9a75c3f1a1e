"""``Fit.changes`` beside its peers, on real tables of counts with random labels.

With nothing changed it counts false calls. With some parts thinned in one group it measures power
and the false discovery rate. ``--data`` is a folder with the tables that
docs/validation/studies.md lists.
Without it, the public microbiome phyla stand in.
"""

import argparse
import json
import os
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _study import show
from scipy import stats
from skbio.stats.composition import ancombc
from tqdm import tqdm

import pymc_simplex as pms

TABLES = [
    "dietswap",
    "immune_cells",
    "plaque_genera",
    "plaque_otus",
    "spike_in",
    "twins",
    "vaginal",
]
SUBJECTS = {"dietswap": ("dietswap", "subject"), "plaque_genera": ("plaque", "subject_id")}
SHARES = {"random": 0, "subjects": 0, "a sixth": 1 / 6, "a third": 1 / 3}
PARTS, PARTS_WITH_SUBJECTS, KEPT, FDR = 40, 20, 0.3, 0.05
# One short chain gives a mean and a variance well enough, in a tenth of the time.
SAMPLER = {"chains": 1, "draws": 500, "tune": 120, "retries": 0, "progressbar": False}


@cache
def table_of(folder: Path | None, name: str, n_parts: int) -> pd.DataFrame:
    """The parts with the largest mean shares, and the sum of the others."""
    if folder is None:
        counts = pms.datasets.load("microbiome_phylum").iloc[:, 4:]
        n_parts = 6  # The other phyla are nearly always zero.
    else:
        counts = pd.read_csv(folder / f"{name}.csv", index_col=0).select_dtypes("number")
    if counts.shape[1] <= n_parts:
        return counts
    largest = counts.div(counts.sum(axis=1), axis=0).mean().nlargest(n_parts - 1).index
    return counts[largest].assign(rest=counts.drop(columns=largest).sum(axis=1))


def by_peers(counts: pd.DataFrame, treated: np.ndarray) -> dict[str, np.ndarray]:
    """Each peer's p-values. The two tests take centred logs, less their median difference."""
    logs = np.log(counts.to_numpy() + 0.5)
    logs -= logs.mean(1, keepdims=True)
    logs[treated] -= np.median(logs[treated].mean(0) - logs[~treated].mean(0))
    labels = pd.DataFrame({"treated": treated * 1.0}, counts.index)
    found = ancombc(counts + 1, labels, "treated")
    found = getattr(found, "res", getattr(found, "result", found))
    return {
        "t-test": stats.ttest_ind(logs[treated], logs[~treated]).pvalue,
        "Wilcoxon": stats.mannwhitneyu(logs[treated], logs[~treated]).pvalue,
        "ANCOM-BC": found.xs("treated", level=1)["pvalue"].reindex(counts.columns).to_numpy(float),
    }


def replicate(folder: Path | None, name: str, design: str, number: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([number, *f"{name} {design}".encode()])
    counts = table_of(folder, name, PARTS_WITH_SUBJECTS if design == "subjects" else PARTS)
    most = min(60, len(counts))
    n_rows = rng.integers(min(20, most) if SHARES[design] else 10, most + 1)
    subjects, formula = pd.Series(range(len(counts)), counts.index), "~ treated"
    if design == "subjects":
        file, column = SUBJECTS[name]
        subjects = pd.read_csv(folder / f"{file}_samples.csv", index_col=0)[column][counts.index]
        subjects, formula = subjects.groupby(subjects).head(3), "~ treated + (1 | subject)"
    sizes = subjects.value_counts().sort_index().sample(frac=1, random_state=rng)
    chosen = sizes.index[: max(4, (sizes.cumsum() <= n_rows).sum())]
    subjects = subjects[subjects.isin(chosen)]
    counts, treated = counts.loc[subjects.index], subjects.isin(chosen[::2]).to_numpy()
    planted = rng.permutation(counts.shape[1]) < round(SHARES[design] * counts.shape[1])
    counts = counts.mask(np.outer(treated, planted), rng.binomial(counts, KEPT))

    data = counts.assign(treated=treated * 1, subject=subjects)
    fit = pms.fit(
        data, "scaled_dm", parts=list(counts), formula=formula, random_seed=number, **SAMPLER
    )
    ours = fit.changes(fdr=FDR)
    found = {"scaled_dm": (ours["changed"], (ours["lower"] > 0) | (ours["upper"] < 0))}
    covered = (ours["lower"] <= np.log(KEPT)) & (np.log(KEPT) <= ours["upper"])
    for peer, p_values in by_peers(counts, treated).items():
        p_values = np.nan_to_num(p_values, nan=1.0)
        found[peer] = stats.false_discovery_control(p_values) <= FDR, p_values < 0.05
    return {
        "table": name,
        "design": design,
        "number": number,
        "planted": planted.tolist(),
        "sizes": ours["log_fold_change"][planted].dropna().tolist(),
        "covered": covered[planted].tolist(),
        "methods": {method: np.array(each).tolist() for method, each in found.items()},
    }


def scored(results: list[dict[str, Any]]) -> pd.DataFrame:
    rows = []
    for each in results:
        planted = np.array(each["planted"])
        for method, (calls, excludes) in each["methods"].items():
            right = np.sum(calls & planted)
            row = {"design": each["design"], "table": each["table"], "method": method}
            row |= {"any call": any(calls), "excludes": np.array(excludes)}
            row |= {"FDR": 1 - right / sum(calls) if any(calls) else 0.0}
            rows.append(row | {"power": right / max(planted.sum(), 1)})
    return pd.DataFrame(rows)


def report(scores: pd.DataFrame) -> None:
    for design, rows in scores.groupby("design", sort=False):
        by_table = rows.groupby(["table", "method"], sort=False)
        title = f"{design}, {by_table.size().min()} replicates a table"
        if not SHARES[design]:
            worst = by_table["excludes"].agg(lambda each: np.mean(list(each), 0).max())
            show(f"Labels: {title}. Share with any call", by_table["any call"].mean().unstack())
            show("The worst part's share of 95% intervals that exclude zero", worst.unstack())
            continue
        show(f"Thinned: {title}. Power", by_table["power"].mean().unstack())
        show("False discovery rate", by_table["FDR"].mean().unstack())
        overall = rows.groupby("method", sort=False)[["power", "FDR"]].agg(["mean", "sem"])
        show("Over all tables", overall)


def report_sizes(results: list[dict[str, Any]]) -> None:
    by_table = pd.DataFrame(results).query("design == 'a sixth'").groupby("table")
    means = by_table[["sizes", "covered"]].agg(lambda each: np.concatenate(list(each)).mean())
    show(f"A sixth thinned by {np.log(KEPT):.2f}: the mean estimate, and coverage", means)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--replicates", type=int, default=200, help="a tenth of them if thinned")
    parser.add_argument("--results", type=Path, default="results", help="where work is kept")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given = parser.parse_args()
    names, count = (
        TABLES if given.data else ["microbiome_phylum"],
        1 if given.quick else given.replicates,
    )
    thinned = range(0, (count + 1) // 2, 5)
    tasks = [
        (name, design, number)
        for number in range(count)
        for design, share in SHARES.items()
        for name in names
        if (design != "subjects" or name in SUBJECTS) and (not share or number in thinned)
    ]
    given.results.mkdir(exist_ok=True)
    kept = given.results / "changes.jsonl"
    kept.touch()
    done = {
        (x["table"], x["design"], x["number"]): x
        for x in map(json.loads, kept.read_text().splitlines())
    }
    waiting = [(given.data, *task) for task in tasks if task not in done]
    os.environ.update({} if given.quick else {"PYMC_SIMPLEX_THREADS": "1"})
    pool = ThreadPoolExecutor(1) if given.quick else ProcessPoolExecutor(given.workers)
    with pool, kept.open("a") as file:
        futures = [pool.submit(replicate, *task) for task in waiting]
        for task, future in zip(waiting, tqdm(futures, disable=None), strict=True):
            done[task[1:]] = future.result()
            print(json.dumps(done[task[1:]]), file=file, flush=True)
    scores = scored([done[task] for task in tasks])
    report(scores)
    report_sizes([done[task] for task in tasks])
    assert scores.query("method == 'scaled_dm' and design == 'a third'")["power"].mean() > 0


if __name__ == "__main__":
    main()
