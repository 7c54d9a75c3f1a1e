"""The study of changes on the tables' own labels: known answers, both methods, and the times."""

import resource
import time
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _planted_changes import read
from _study import show

import pymc_simplex as pms

HMP2 = "~ T(dysbiosis_state, 'none') + antibiotics + np.log(reads) + (1 | subject)"
# From least squares with the loads as offsets, in genera that a fifth of the rows hold.
CROHN = {
    "Fusobacterium": 4.7,
    "Escherichia": 1.7,
    "Clostridium_XlVa": 0.8,
    "Faecalibacterium": -3.2,
}
SPIKES = ["AF323500XXXX", "AB247615XXXX", "AB076660XXXX"]
SHOWN = ["log_fold_change", "se", "q_value"]


def fitted(folder: Path, name: str, formula: str, query: str = "", **options: Any) -> pms.Fit:
    warnings.simplefilter("ignore")
    table = read(folder, name)
    parts = list(table.select_dtypes("number"))
    samples = f"{name.partition('_')[0] if name.startswith('plaque') else name}_samples"
    if (folder / f"{samples}.csv").exists():
        table = table.join(read(folder, samples))
    is_hmp2 = name == "hmp2"
    options = ({"zeros": "absent"} if is_hmp2 else {}) | options
    model = "lognormal" if is_hmp2 else "lognormal_multinomial"
    table = table.query(query) if query else table
    return pms.fit(
        table, model, parts=parts, formula=formula, random_seed=1, progressbar=False, **options
    )


def _crohn(folder: Path) -> pd.DataFrame:
    fit = fitted(folder, "crohn", "~ status", "cohort == 'Disease'", min_prevalence=0.2)
    found = fit.changes({"status": ("Healthy", "CD")}, reference="load").droplevel(0)
    return found.loc[[x for x in found.index if x.startswith(tuple(CROHN))], SHOWN]


def _cells(folder: Path, name: str, factor: str, levels: tuple[str, str]) -> pd.DataFrame:
    found = fitted(folder, name, f"~ {factor}").changes({factor: levels}).droplevel(0)
    return found.nsmallest(6, "q_value")[SHOWN]


def _immune_cells(folder: Path) -> pd.DataFrame:
    found = fitted(folder, "immune_cells", "~ type").changes().droplevel(0)
    return found.loc[["B1", "B2"], ["log_fold_change", "lower", "upper", "q_value"]]


def _hmp2(folder: Path) -> pd.DataFrame:
    found = fitted(folder, "hmp2", HMP2).changes(
        {"dysbiosis_state": ("none", "dysbiosis_CD")}, of="presence"
    )
    return found.droplevel(0).loc[["Faecalibacterium_prausnitzii"], SHOWN]


def _annotated(folder: Path, name: str, formula: str, contrast: Any) -> pd.DataFrame:
    """The calls up and down, by what biologists expect of each taxon."""
    found = fitted(folder, name, formula).changes(contrast).droplevel(0).query("changed")
    kinds = read(folder, f"{name}_taxa")["taxon_annotation"].reindex(found.index)
    return pd.crosstab(kinds, np.where(found["log_fold_change"] > 0, "up", "down"))


def _spikes(folder: Path) -> pd.DataFrame:
    """Against one spike-in, the others stand still."""
    found = fitted(folder, "spike_in", "~ study_condition").changes(reference=SPIKES[0])
    return found[found.index.isin(SPIKES[1:], "part")][
        ["log_fold_change", "lower", "upper", "q_value"]
    ]


def real_contrasts(pool: Executor, folder: Path) -> None:
    plaque = "~ body_subsite + (1 | subject_id)", "body_subsite"
    vaginosis = "~ study_condition", {"study_condition": ("healthy", "bacterial_vaginosis")}
    tasks = {
        "Faecalibacterium's presence in dysbiosis": (_hmp2,),
        "Crohn's disease, with loads": (_crohn,),
        "Lavages, severe against healthy": (_cells, "lavage_cells", "group", ("HC", "S")),
        "Hearts, adult against fetal": (_cells, "heart_cells", "stage", ("fetal", "adult")),
        "Immune cells, cancer against benign": (_immune_cells,),
        "Plaque genera, above the gum": (_annotated, "plaque_genera", *plaque),
        "Plaque OTUs, above the gum": (_annotated, "plaque_otus", *plaque),
        "Vaginosis": (_annotated, "vaginal", *vaginosis),
        "Spike-ins": (_spikes,),
    }
    futures = {title: pool.submit(work, folder, *rest) for title, (work, *rest) in tasks.items()}
    for title, future in futures.items():
        show(title, future.result())


def _both_methods(
    folder: Path, name: str, formula: str, query: str, options: dict[str, Any]
) -> pd.DataFrame:
    fits = [
        fitted(folder, name, formula, query, method="laplace", **options),
        fitted(folder, name, formula, query, method="nuts", **options),
    ]
    names = [x for x in ("coef", "presence_coef") if x in fits[0].idata["posterior"]]
    laplace, nuts = (each.summary(names) for each in fits)
    found = {
        "shift": (laplace["mean"] - nuts["mean"]).abs() / nuts["sd"],
        "ratio": (laplace["sd"] / nuts["sd"] - 1).abs(),
        "ess": nuts["ess_bulk"],
        "nuts passes": fits[1].diagnose().ok,
    }
    return pd.DataFrame(found).assign(table=f"{name}, {formula}")


def beside_nuts(pool: Executor, folder: Path) -> None:
    few = "subject < 'p025' and week_num < 12"
    tasks = [
        (
            "plaque_genera",
            "~ body_subsite + (1 | subject_id)",
            "subject_id < 763700000",
            {"largest": 15},
        ),
        ("immune_cells", "~ type", "", {}),
        ("hmp2", "~ age + (1 | subject)", few, {"largest": 20}),
        ("twins", "~ k4_cluster", "sample < 'TS110'", {"largest": 30}),
        ("lavage_cells", "~ group", "", {}),
        ("heart_cells", "~ stage", "", {}),
    ]
    found = pd.concat(
        [x.result() for x in [pool.submit(_both_methods, folder, *each) for each in tasks]]
    )
    found["within both"] = (found["shift"] < 0.2) & (found["ratio"] < 0.2)
    columns = {"shift": "max", "ratio": "max", "ess": "min", "nuts passes": "all"}
    columns["within both"] = ["size", "mean"]
    show("The Laplace approximation beside NUTS", found.groupby("table", sort=False).agg(columns))
    print(
        f"Of all {len(found)} coefficients, {found['within both'].mean():.1%} are within both "
        "limits."
    )


def _cohort(n_rows: int) -> pms.Fit:
    """Five visits of each subject, and 300 parts."""
    rng = np.random.default_rng(0)
    subject = np.arange(n_rows) // 5
    effects = rng.normal(0, rng.lognormal(0, 0.3, 300), (n_rows // 5, 300))[subject]
    logs = (
        rng.normal(0, 2.5, 300) + effects + rng.normal(0, rng.lognormal(0, 0.3, 300), effects.shape)
    )
    logs[:, :30] += 0.5 * (subject % 2)[:, None]
    table = pd.DataFrame(rng.multinomial(10_000, pms.geometry.closure(np.exp(logs)))).add_prefix(
        "t"
    )
    table = table.assign(subject=subject, arm=subject % 2)
    formula = "~ arm + (1 | subject)"
    return pms.fit(
        table, "lognormal_multinomial", formula=formula, random_seed=1, progressbar=False
    )


def _timed(work: Any, *arguments: Any) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    started = time.perf_counter()
    fit = work(*arguments)
    fit.changes()
    seconds = time.perf_counter() - started
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"seconds": seconds, "GB": memory, "method": fit.method, "passed": fit.diagnose().ok}


def speed(folder: Path) -> None:
    """Each in a process of its own, with its imports."""
    tasks = {
        "892 OTUs": (fitted, folder, "plaque_otus", "~ body_subsite"),
        "892 OTUs, with subjects": (
            fitted,
            folder,
            "plaque_otus",
            "~ body_subsite + (1 | subject_id)",
        ),
        "hmp2": (fitted, folder, "hmp2", HMP2),
        "1,250 rows of 300 parts": (_cohort, 1250),
        "5,000 rows of 300 parts": (_cohort, 5000),
    }
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        found = {name: pool.submit(_timed, *task).result() for name, task in tasks.items()}
    show("A checked fit and its changes", pd.DataFrame(found).T.infer_objects())
