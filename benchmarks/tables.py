"""``tables.py [FEATURES SAMPLES]``: the time and the peak memory of taking in large tables.

Each case runs in a process of its own, from the file or DataFrame to the checked table.
"""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_simplex as pms
from pymc_simplex.tables.prepare import prepare

LONG_ROWS = 1_000_000
OPTIONS = {"largest": {"largest": 30}, "rank": {"rank": "genus"}}
WIDE = ("DataFrame", "features.tsv", "features.tsv.gz", "samples.csv", "table.biom", "t.parquet")


def feature_table(n_features: int, n_samples: int) -> pd.DataFrame:
    """Sparse counts with a row for each sample, named by lineages in 400 genera."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(-4, 2, n_features), (n_samples, n_features))
    names = [f"k__Bacteria;p__P{j % 20};g__G{j % 400};s__S{j}" for j in range(n_features)]
    return pd.DataFrame(counts, [f"S{i}" for i in range(n_samples)], names, copy=False)


def long_table() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    donor, kind = rng.integers(200, size=LONG_ROWS), rng.integers(40, size=LONG_ROWS)
    cells = pd.DataFrame({"sample": donor, "cell_type": kind}).astype(str).radd("x")
    return cells.assign(age=20 + donor % 60, n_genes=rng.integers(500, 5000, LONG_ROWS))


def write(folder: Path, n_features: int, n_samples: int) -> None:
    import biom
    import h5py
    from scipy import sparse

    frame = feature_table(n_features, n_samples)
    ids, counts = [f"Otu{j}" for j in range(n_features)], frame.to_numpy()
    with open(folder / "samples.csv", "w") as file:
        print("sample", *frame.columns, sep=",", file=file)
        for name, row in zip(frame.index, counts, strict=True):
            print(name, ",".join(map(str, row.tolist())), sep=",", file=file)
    with open(folder / "features.tsv", "w") as file:
        print(
            "# Constructed from biom file\n#OTU ID", *frame.index, "taxonomy", sep="\t", file=file
        )
        for name, row, lineage in zip(ids, counts.T, frame.columns, strict=True):
            print(name, ".0\t".join(map(str, row.tolist())) + ".0", lineage, sep="\t", file=file)
    (folder / "features.tsv.gz").write_bytes(
        gzip.compress((folder / "features.tsv").read_bytes(), 1)
    )
    lineages = [{"taxonomy": name.split(";")} for name in frame.columns]
    table = biom.Table(sparse.csr_matrix(counts.T), ids, list(frame.index), lineages)
    with h5py.File(folder / "table.biom", "w") as file:
        table.to_hdf5(file, "benchmark")
    frame.to_parquet(folder / "t.parquet")
    long_table().to_csv(folder / "cells.csv", index=False)


def measure(folder: Path, source: str, option: str, n_features: int, n_samples: int) -> None:
    warnings.simplefilter("ignore", pms.DataNotice)
    data = folder / source
    if source == "DataFrame":
        data = long_table() if option == "tabulate" else feature_table(n_features, n_samples)
    began = time.perf_counter()
    if option == "tabulate":
        shape = pms.tabulate(data, sample="sample", part="cell_type").shape
    else:
        shape = prepare(data, "counts", **OPTIONS[option]).values.shape
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{source:16} {option:9} {seconds:5.1f} s {peak:5.2f} GB  to {shape}", flush=True)


def main(n_features: str = "50000", n_samples: str = "1000", *step: str) -> None:
    if step and step[1] == "write":
        write(Path(step[0]), int(n_features), int(n_samples))
    elif step:
        measure(Path(step[0]), step[1], step[2], int(n_features), int(n_samples))
    else:
        cases = [(source, option) for source in WIDE for option in OPTIONS]
        cases += [("DataFrame", "tabulate"), ("cells.csv", "tabulate")]
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, __file__, n_features, n_samples, folder]
            for case in [("write",), *cases]:
                subprocess.run([*command, *case], check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
