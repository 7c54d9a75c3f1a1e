"""What one gradient, a large table and an import cost."""

import json
import subprocess
import sys
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from cases import cases
from scipy import special

from pymc_simplex.backend.program import value_and_gradient
from pymc_simplex.inference.modes.starts import starting_points


def _microseconds(function: Callable[[], object]) -> float:
    return 1e6 * min(timeit.repeat(function, number=200, repeat=15)) / 200


def gradients() -> dict[str, pd.DataFrame]:
    """Both sides pay for one call from Python."""
    rows, rng = {}, np.random.default_rng(0)
    for name, case in cases().items():
        record = case.record()
        target, (point, *_) = starting_points(record, rng, 1)
        program, slopes, value = target.log_posterior(), np.empty_like(point), np.empty(1)
        addresses = [array.ctypes.data for array in (point, slopes, value, program.header)]
        ours = _microseconds(partial(value_and_gradient._callable, program.dim, *addresses))
        if record.kind == "counts":
            # Each distinct count of a part, plain and raised; each distinct total in each cluster.
            counts = record.table.values
            size = 2 * sum(len(np.unique(column)) for column in counts.T)
            z = rng.uniform(1, 2000, size + len(np.unique(counts.sum(1))) * counts.shape[1])
            floor = _microseconds(partial(special.gammaln, z, out=np.empty_like(z)))
        else:
            z = -rng.exponential(5, record.table.n_rows * len(record.clusters))
            floor = _microseconds(partial(np.exp, z, out=np.empty_like(z)))
        rows[name] = {"gradient": ours, "exp or gammaln": floor, "ratio": ours / floor}
    return {"One gradient, in microseconds": pd.DataFrame(rows).T}


def scaling() -> dict[str, pd.DataFrame]:
    script, rows = str(Path(__file__).with_name("large.py")), {}
    for given in (("fd", "10", "10000"), ("fd", "10", "100000"), ("efdm", "50", "300")):
        output = subprocess.check_output([sys.executable, script, *given], text=True)
        rows["{}, {} parts, {} rows".format(*given)] = json.loads(output)
    return {"Large tables": pd.DataFrame(rows).T}


def imports() -> dict[str, pd.DataFrame]:
    def inside(before: str, statement: str) -> float:
        code = f"import time; {before}; t = time.time(); {statement}; print(time.time() - t)"
        return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(3))

    command = [sys.executable, "-m", "pymc_simplex", "--help"]
    seconds = {
        "import pymc": inside("pass", "import pymc"),
        "then import pymc_simplex": inside("import pymc", "import pymc_simplex"),
        "pymc-simplex --help": min(
            timeit.repeat(partial(subprocess.check_output, command), number=1)
        ),
    }
    return {"Starting": pd.Series(seconds).to_frame("seconds")}
