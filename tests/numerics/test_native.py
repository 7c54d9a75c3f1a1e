import json
import os
import subprocess
import sys

import pytest

from pymc_simplex.numerics import native

pytestmark = pytest.mark.slow

ONE_KERNEL = """
import json, numpy as np
from pymc_simplex.numerics import native, ops
print(json.dumps([float(ops.log_rising(np.array(2.0), np.array(3.0))), native.compiled]))
"""


def start(cache, before=""):
    environment = os.environ | {native.CACHE_VARIABLE: str(cache)}
    command = [sys.executable, "-c", before + ONE_KERNEL]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)


def compilations(process):
    value, compiled = json.loads(process.communicate()[0])
    assert value == pytest.approx(3.1780538303479458)  # log(2 * 3 * 4)
    return len(compiled)


def test_the_cache_is_shared_keyed_and_mended(tmp_path):
    racing = [start(tmp_path) for _ in range(3)]
    assert sum(map(compilations, racing)) >= 1
    (stored,) = tmp_path.iterdir()
    assert compilations(start(tmp_path)) == 0
    stored.write_bytes(stored.read_bytes()[:-9] + bytes(9 * [7]))
    assert compilations(start(tmp_path)) == 1
    assert compilations(start(tmp_path)) == 0
    assert compilations(start(tmp_path, "import numba; numba.__version__ += '.1'")) == 1


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert compilations(start(tmp_path / "file" / "below")) == 1


def test_a_new_process_fits_with_no_compiler():
    code = """
import sys, numpy as np, pymc_simplex as pms
from pymc_simplex.numerics import native
table = pms.simulate("fd", dict(alpha=[9, 9], tau=20, p=[0.4, 0.6]), rows=99, random_seed=1)
fit = pms.fit(table, "fd", random_seed=1)
fit.idata, fit.predict(), fit.loo(), fit.membership()
print(len(native.compiled), "pytensor" in sys.modules)
"""
    runs = [subprocess.check_output([sys.executable, "-c", code], text=True) for _ in range(2)]
    assert runs[1].split() == ["0", "False"]
