"""How often the verdict blames a default prior on real tables, and whether it is then right.

An alarm is false if its remedy, pasted as it stands, moves no posterior mean of a blamed variable
by half a standard deviation. Each table is cut to 40 rows, since priors weigh most on few.
"""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import preliz as pz
from _study import flags, show

import pymc_simplex as pms

ROWS, MOVED, MAX_FALSE = 40, 0.5, 0.05
PROPORTIONS = ["dirichlet", "fd", "efd", "dfd", "logistic_normal", "basis_independent"]
COUNTS = ["dm", "fdm", "efdm", "logistic_normal_multinomial"]
# The check needs only rough moments of the posterior, so the chains are short.
SAMPLING = {"draws": 400, "chains": 2, "retries": 0, "random_seed": 1, "progressbar": False}
# These tables are not distributed, and are used where they lie beside the checkout.
SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
REPLACE = {"zeros": "replace"}
CASES: list[tuple[str, slice, list[str], dict[str, Any]]] = [
    ("arctic_lake", np.s_[:3], PROPORTIONS, {}),
    ("arctic_lake", np.s_[:3], PROPORTIONS[::2], {"formula": "~ depth", "precision": "~ depth"}),
    ("olive_oil", np.s_[2:], PROPORTIONS, REPLACE),
    ("olive_oil", np.s_[2:], PROPORTIONS[::4], REPLACE | {"formula": "~ macro_area"}),
    ("sediments", np.s_[:3], [*PROPORTIONS, "truncated_normal", "hybrid"], {}),
    ("skye_basalts", np.s_[:], PROPORTIONS, {}),
    ("election", np.s_[1:8], PROPORTIONS, {}),
    ("white_cells", np.s_[:3], [*PROPORTIONS, "truncated_normal", "hybrid"], {}),
    ("parents_education", np.s_[1:4], [*PROPORTIONS, "truncated_normal"], {}),
    ("microbiome", np.s_[:], COUNTS, {}),
    ("microbiome_phylum", np.s_[4:], COUNTS, {"largest": 9}),
    ("pollen", np.s_[:], COUNTS, {}),
    ("election_counts", np.s_[:], COUNTS, {}),
    ("white_cells", np.s_[:], ["bicompositional"], {}),
    ("parents_education", np.s_[1:], ["bicompositional"], {}),
    ("blood23.csv", np.s_[:], PROPORTIONS, REPLACE),
    ("blood_samples.csv", np.s_[1:5], PROPORTIONS, {}),
    ("glacial_tills.csv", np.s_[:4], [*PROPORTIONS, "truncated_normal"], REPLACE),
    ("skye_afm.csv", np.s_[:], [*PROPORTIONS, "truncated_normal"], {}),
    ("haber_cell_counts.csv", np.s_[1:], COUNTS, {}),
]


def fits(quick: bool) -> Iterator[tuple[str, str, Any, dict[str, Any]]]:
    for name, columns, models, options in CASES[: 1 if quick else None]:
        if name.endswith(".csv") and not (SHARED / name).exists():
            continue
        table = pd.read_csv(SHARED / name) if name.endswith(".csv") else pms.datasets.load(name)
        table = table.sample(min(ROWS, len(table)), random_state=0)
        names = list(table.columns[columns])
        for model in models[: 1 if quick else None]:
            parts = (names[:3], names[3:]) if model == "bicompositional" else names
            yield name, model, table, {"parts": parts, **options, **SAMPLING}


def judged(table: pd.DataFrame, model: str, arguments: dict[str, Any]) -> dict[str, Any]:
    fit = pms.fit(table, model, **arguments)
    alarm = next((each for each in fit.diagnose().problems if each.topic == "prior"), None)
    if alarm is None:
        return {"blamed": "", "moved": np.nan}
    blamed = re.findall(r"The prior (\w+) ~", alarm.message)
    pasted = eval(f"dict({alarm.remedy.splitlines()[-1]})", {"pz": pz})
    before, after = (
        fit.summary(blamed),
        pms.fit(table, model, **pasted, **arguments).summary(blamed),
    )
    moved = ((after["mean"] - before["mean"]) / before["sd"]).abs().max()
    return {"blamed": " ".join(blamed), "moved": moved}


def main() -> None:
    given = flags(__doc__, None)
    for category in (pms.FitWarning, pms.DataWarning, pms.DataNotice):
        warnings.simplefilter("ignore", category)
    results = pd.DataFrame(
        {"table": name, "model": model, **judged(table, model, arguments)}
        for name, model, table, arguments in fits(given.quick)
    )
    alarms = results[results["blamed"] != ""]
    false = (alarms["moved"] < MOVED).sum() / len(results)
    if len(alarms):
        show("Alarms, and how far the remedy moves the posterior, in SDs", alarms, 1)
    print(f"Fits: {len(results)}. Alarms: {len(alarms)}. False alarms: {false:.1%} of the fits.")
    assert false < MAX_FALSE


if __name__ == "__main__":
    main()
