import json
import os
import subprocess
import sys

import pytest

from pymc_simplex.backend.kernels import native

pytestmark = pytest.mark.slow

ONE_KERNEL = """
import json, numpy as np
from pymc_simplex.backend.kernels import native
from pymc_simplex.backend import arrays as ops
print(json.dumps([float(ops.log_rising(np.array(2.0), np.array(3.0))), native.compiled]))
"""


def start(cache, before="", **settings):
    environment = os.environ | {native.CACHE_VARIABLE: str(cache)} | settings
    command = [sys.executable, "-c", before + ONE_KERNEL]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)


def compilations(process):
    value, compiled = json.loads(process.communicate()[0])
    assert value == pytest.approx(3.1780538303479458)  # log(2 * 3 * 4)
    return len(compiled)


def test_the_cache_is_shared_and_keyed(tmp_path):
    racing = [start(tmp_path) for _ in range(3)]
    assert sum(map(compilations, racing)) >= 1
    assert list(tmp_path.rglob("*.nbc"))
    assert compilations(start(tmp_path)) == 0
    assert compilations(start(tmp_path, "import numba; numba.__version__ += '.1'")) == 1


def test_unoptimised_code_does_not_reach_later_runs(tmp_path):
    assert compilations(start(tmp_path, NUMBA_OPT="0")) == 1
    assert compilations(start(tmp_path)) == 1
    assert compilations(start(tmp_path)) == 0


def cut_short(content):
    return content[: len(content) // 2]


def with_other_machine_code(content):
    """The file still unpickles, so only a checksum shows that it must not be run."""
    at = max(content.find(b"\x7fELF"), 0) + 100
    return content[:at] + bytes(200 * [7]) + content[at + 200 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.nbi", cut_short), ("*.nbc", cut_short), ("*.nbc", with_other_machine_code)],
)
def test_a_damaged_cache_is_mended(tmp_path, pattern, damage):
    assert compilations(start(tmp_path)) == 1
    (stored,) = tmp_path.rglob(pattern)
    stored.write_bytes(damage(stored.read_bytes()))
    assert compilations(start(tmp_path)) == 1
    assert compilations(start(tmp_path)) == 0


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert compilations(start(tmp_path / "file" / "below")) == 1


def test_a_new_process_fits_with_no_compiler():
    code = """
import pytensor, pymc_simplex as pms
from pymc_simplex.backend.kernels import native
pytensor.function = None
table = pms.simulate("fd", dict(alpha=[9, 9], tau=20, p=[0.4, 0.6]), rows=99, random_seed=1)
fit = pms.fit(table, "fd", random_seed=1)
fit.idata, fit.predict(), fit.loo(), fit.membership()
print(len(native.compiled))
"""
    runs = [subprocess.check_output([sys.executable, "-c", code], text=True) for _ in range(2)]
    assert runs[1].split() == ["0"]
