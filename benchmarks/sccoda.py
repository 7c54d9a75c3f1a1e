"""``sccoda.py FOLDER``: pertpy's scCODA beside ours, from the call to the changes.

It needs pertpy, and a folder with ``haber_cell_counts.csv`` and ``counts/immune_cells.csv``. Each
route runs in a process of its own, with its defaults, and is timed once its imports are done.
"""

import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd


def table_of(folder: Path, case: str) -> pd.DataFrame:
    """The counts, and the column ``condition``."""
    if case == "immune":
        table = pd.read_csv(folder / "counts/immune_cells.csv", index_col=0)
        return table.rename(columns={"type": "condition"})
    table = pd.read_csv(folder / "haber_cell_counts.csv", index_col=0)
    table["condition"] = table.index.str.rpartition("_").get_level_values(0)
    return table[table["condition"].isin(["Control", "Salm"])]


def ours(table: pd.DataFrame) -> tuple[float, list[str]]:
    import pymc  # noqa: F401

    import pymc_simplex as pms

    began = time.perf_counter()
    fit = pms.fit(
        table, "lognormal_multinomial", formula="~ condition", random_seed=1, progressbar=False
    )
    called = fit.changes()["changed"]
    return time.perf_counter() - began, called[called].index.get_level_values(-1).tolist()


def theirs(table: pd.DataFrame) -> tuple[float, list[str]]:
    import anndata
    import pertpy

    began, model = time.perf_counter(), pertpy.tl.Sccoda()
    table = table.rename_axis(None)
    counts = anndata.AnnData(table.drop(columns="condition"), obs=table[["condition"]])
    data = model.prepare(model.load(counts, type="sample_level"), formula="condition")
    model.run_nuts(data, rng_key=1)
    called = model.credible_effects(data)
    return time.perf_counter() - began, called[called].index.get_level_values(-1).tolist()


if __name__ == "__main__":
    if len(sys.argv) == 4:
        warnings.simplefilter("ignore")
        route = {"ours": ours, "theirs": theirs}[sys.argv[3]]
        seconds, calls = route(table_of(Path(sys.argv[1]), sys.argv[2]))
        print(f"{sys.argv[2]}, {sys.argv[3]}: {seconds:.1f} s, {calls}")
    else:
        for case in ("haber", "immune"):
            for name in ("ours", "theirs"):
                subprocess.run([sys.executable, __file__, sys.argv[1], case, name], check=True)
