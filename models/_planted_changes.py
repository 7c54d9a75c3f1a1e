"""One replicate of the study of changes: a real table, random labels and planted changes."""

import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from skbio import DistanceMatrix
from skbio.stats.composition import ancombc
from skbio.stats.distance import permanova

import pymc_simplex as pms

OURS, LINEAR = "lognormal", "centred logs"
FDR = 0.05
SIZES = (0.7, 1.4, 2.3)
MOST_PARTS, MOST_ROWS, ROWS_A_SUBJECT = 80, 60, 3
COMMON = 0.2  # Changes are planted in parts that occur in this share of the rows, or more.
PLANTED = 1 / 6  # Of those parts.
SUBJECTS = {
    "dietswap": ("dietswap", "subject"),
    "plaque_genera": ("plaque", "subject_id"),
    "hmp2": ("hmp2", "subject"),
}


@dataclass(frozen=True)
class Design:
    """``sizes`` are planted, each up or down. ``rows`` are the fewest and the most."""

    sizes: tuple[float, ...] = ()
    rows: tuple[int, int] = (10, MOST_ROWS)
    by_subject: bool = False
    with_loads: bool = False


DESIGNS = {
    "by row": Design(),
    "by subject": Design(rows=(20, MOST_ROWS), by_subject=True),
    "planted": Design(SIZES, (30, MOST_ROWS)),
    "planted by subject": Design(SIZES, (40, 90), by_subject=True),
    "loads": Design(SIZES, (40, 106), with_loads=True),
    "weak": Design(SIZES[:1], (16, 40)),
}


def read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv", index_col=0)


@cache
def table_of(folder: Path | None, name: str) -> pd.DataFrame:
    if folder is None:
        return pms.datasets.load(name).iloc[:, 4:]
    table = read(folder, name).select_dtypes("number")
    if name == "crohn":
        return table[read(folder, "crohn_samples")["status"] != "CD"]
    return table


def some_parts(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A random sample of the parts that occur, rare ones among them, and the sum of the others."""
    table = table.loc[:, table.any()]
    if table.shape[1] <= MOST_PARTS:
        return table
    chances = (table > 0).mean()
    kept = rng.choice(table.columns, MOST_PARTS - 1, replace=False, p=chances / chances.sum())
    return table[kept].assign(rest=table.drop(columns=kept).sum(axis=1))


def labelled(
    folder: Path | None, name: str, design: Design, rng: np.random.Generator
) -> pd.DataFrame:
    """Some rows' subjects and arms."""
    rows = table_of(folder, name).index
    subjects = pd.Series(range(len(rows)), rows)
    if name in SUBJECTS and (design.by_subject or name == "hmp2"):
        file, column = SUBJECTS[name]
        subjects = read(folder, f"{file}_samples")[column].sample(frac=1, random_state=rng)
        subjects = subjects.groupby(subjects).head(ROWS_A_SUBJECT if design.by_subject else 1)
    sizes = subjects.value_counts().sort_index().sample(frac=1, random_state=rng)
    chosen = sizes.index[sizes.cumsum() <= rng.integers(*design.rows, endpoint=True)]
    subjects = subjects[subjects.isin(chosen)]
    return pd.DataFrame({"subject": subjects, "treated": subjects.isin(chosen[::2]) * 1})


def planted(
    table: pd.DataFrame, treated: np.ndarray, sizes: tuple[float, ...], rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """A fall thins the treated rows, and a rise thins the others."""
    truth = np.zeros(table.shape[1])
    common = rng.permutation(np.flatnonzero((table > 0).mean() >= COMMON))
    chosen = common[: max(round(PLANTED * len(common)), 1) if sizes else 0]
    truth[chosen] = rng.choice(sizes or [0], len(chosen)) * rng.choice([-1, 1], len(chosen))
    kept = np.exp(np.minimum(np.outer(2 * treated - 1, truth), 0))
    are_counts = (table.dtypes == np.int64).all()
    values = rng.binomial(table, kept) if are_counts else table * kept
    return pd.DataFrame(values, table.index, table.columns), truth


def by_linear_model(
    table: pd.DataFrame, labels: pd.DataFrame, loads: pd.Series | None
) -> pd.DataFrame:
    """On centred logs less their median change, or on the logs of the amounts. With a label for
    each subject, that on the subjects' means stands for the mixed model."""
    logs = np.log(table + table[table > 0].min().min() / 2)
    if loads is None:
        logs = logs.sub(logs.mean(axis=1), axis=0)
    else:
        logs = logs.add(np.log(loads / table.sum(axis=1)), axis=0)
    means = logs.groupby(labels["subject"]).mean()
    treated = labels.groupby("subject")["treated"].first() == 1
    changes = means[treated].mean() - means[~treated].mean()
    shift = changes.median() if loads is None else 0.0
    test = stats.ttest_ind(means[treated] - shift, means[~treated])
    lower, upper = test.confidence_interval()
    return _called(changes - shift, lower, upper, test.pvalue)


def by_ancombc(table: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    found = ancombc(table + table[table > 0].min().min(), labels[["treated"]] * 1.0, "treated")
    found = getattr(found, "res", getattr(found, "result", found))
    found = found.xs("treated", level=1).reindex(table.columns)
    # Earlier versions of scikit-bio give the logarithms to base two.
    name, unit = ("Log(FC)", 1.0) if "Log(FC)" in found else ("Log2(FC)", np.log(2))
    size, error = (found[each].to_numpy(float) * unit for each in (name, "SE"))
    return _called(size, size - 1.96 * error, size + 1.96 * error, found["pvalue"].to_numpy(float))


def _called(
    sizes: np.ndarray, lower: np.ndarray, upper: np.ndarray, p_values: np.ndarray
) -> pd.DataFrame:
    changed = stats.false_discovery_control(np.nan_to_num(p_values, nan=1.0)) <= FDR
    columns = {"log_fold_change": np.asarray(sizes), "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"changed": changed})


def by_permanova(table: pd.DataFrame, treated: np.ndarray, seed: int) -> dict[str, float]:
    logs = np.log(table + table[table > 0].min().min() / 2)
    distances = {
        "PERMANOVA, Bray-Curtis": pdist(table.div(table.sum(axis=1), axis=0), "braycurtis"),
        "PERMANOVA, Aitchison": pdist(logs.sub(logs.mean(axis=1), axis=0)),
    }
    return {
        name: permanova(DistanceMatrix(squareform(each)), treated, permutations=499, seed=seed)[
            "p-value"
        ]
        for name, each in distances.items()
    }


def replicate(
    folder: Path | None, name: str, kind: str, number: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each method and part, and a row for each overall test."""
    warnings.simplefilter("ignore")
    design = DESIGNS[kind]
    rng = np.random.default_rng([number, *f"{name} {kind}".encode()])
    labels = labelled(folder, name, design, rng)
    whole = some_parts(table_of(folder, name).loc[labels.index], rng)
    treated = labels["treated"].to_numpy()
    table, truth = planted(whole, treated, design.sizes, rng)
    loads = None
    if design.with_loads:
        loads = (
            read(folder, "crohn_samples")["load"][table.index]
            * table.sum(axis=1)
            / whole.sum(axis=1)
        )

    options = {"formula": "~ treated + (1 | subject)" if design.by_subject else "~ treated"}
    are_counts = (table.dtypes == np.int64).all()
    fit = pms.fit(
        table.join(labels),
        "lognormal_multinomial" if are_counts else "lognormal",
        parts=list(table),
        zeros=None if are_counts else "absent",
        method="laplace",
        random_seed=number,
        progressbar=False,
        **options,
    )
    found = {
        OURS: fit.changes(reference="typical" if loads is None else loads, fdr=FDR),
        LINEAR: by_linear_model(table, labels, loads),
    }
    overall = {}
    if loads is None:
        tests = fit.term_tests()
        found["term_tests"] = (tests["q_value"][1:] <= FDR).to_frame("changed")
        overall["term_tests"] = tests["p_value"].iloc[0]
    if loads is None and not design.by_subject:
        found["ANCOM-BC"] = by_ancombc(table, labels)
        overall |= by_permanova(table, treated, number)
    if not design.sizes:
        found["total"] = fit.changes(reference="total", fdr=FDR)
    if not design.sizes and not are_counts:
        found["presence"] = fit.changes(of="presence", fdr=FDR)
    key = {"design": kind, "table": name, "number": number}
    columns = ["log_fold_change", "lower", "upper", "changed"]
    known = {"truth": truth, "occurs": (table > 0).sum().to_numpy(), "passed": fit.diagnose().ok}
    parts = [
        each.reindex(columns=columns).reset_index(drop=True).assign(method=method, **known, **key)
        for method, each in found.items()
    ]
    return pd.concat(parts), pd.DataFrame(
        {"method": list(overall), "p_value": list(overall.values()), **key}
    )
