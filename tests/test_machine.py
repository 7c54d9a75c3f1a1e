"""A full disk, threads, Ctrl-C, logs, and limits on memory."""

import errno
import gc
import inspect
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pymc_simplex as pms
from pymc_simplex import progress
from pymc_simplex._common import lock
from pymc_simplex.backend.fused import Fused
from pymc_simplex.backend.kernels import native
from pymc_simplex.cli import main
from pymc_simplex.inference import address_space
from pymc_simplex.inference.coordinates.whitening import Whitened
from pymc_simplex.studies.tasks import run_tasks

ROWS = np.random.default_rng(0).dirichlet([4, 6, 10], 30)
QUIET = {"random_seed": 1, "progressbar": False}
BRIEF = QUIET | {"draws": 20, "tune": 50, "retries": 0}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and signals")

FULL_DISK = """
import resource, sys, numpy as np, pymc_simplex as pms
fit = pms.fit(np.random.default_rng(0).dirichlet([4, 6, 10], 30), "dirichlet", progressbar=False)
fit.save(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
try:
    fit.save(sys.argv[1])
except OSError as error:
    print(error.errno, len(fit.summary()) == len(pms.load(sys.argv[1]).summary()), error)
"""


@on_linux
@pytest.mark.slow
def test_a_full_disk_is_one_error_and_loses_nothing(tmp_path):
    command = [sys.executable, "-c", FULL_DISK, tmp_path / "fit.nc"]
    said = subprocess.check_output(command, text=True)
    assert said.startswith(f"{errno.EFBIG} True")
    assert "fit.nc" in said
    assert os.listdir(tmp_path) == ["fit.nc"]


LARGE_SYSTEMS = """
import numpy as np, pytensor.tensor as pt
from pymc_simplex.backend.compiled import CompiledDensity
from pymc_simplex.inference import nuts

class Solving(CompiledDensity):
    def value_and_gradient(self, point):
        return -(point @ point) / 2, -point * np.linalg.solve(np.eye(600), np.ones(600))[:1]

point = pt.vector(shape=(1,))
settings = nuts.Settings(5, 5, 2, 0.8)
print(nuts.run(Solving(point, point[0]), lambda _: np.ones(1), settings, 1, False).points.size)
"""


@pytest.mark.slow
def test_threaded_linear_algebra_in_a_density_does_not_crash_the_sampler():
    """The other tests keep to one thread of it."""
    given = {k: v for k, v in os.environ.items() if k != "RUST_MIN_STACK"}
    given["OPENBLAS_NUM_THREADS"] = "2"
    said = subprocess.check_output([sys.executable, "-c", LARGE_SYSTEMS], text=True, env=given)
    assert said == "10\n"


def test_chains_get_their_starts_from_a_thread_with_a_whole_stack(monkeypatch):
    """A mixture's start solves a large system, which can overrun one of nutpie's unseen."""
    threads = []
    inside = Whitened.inside

    def noted(whitening, point):
        threads.append(threading.current_thread().name)
        return inside(whitening, point)

    monkeypatch.setattr(Whitened, "inside", noted)
    pms.fit(ROWS, "dirichlet", **QUIET)
    assert set(threads) == {"pymc_simplex_0"}


def test_fits_in_threads_leave_the_warnings_as_they_were():
    def work(seed):
        fit = pms.fit(ROWS, "dirichlet", **BRIEF | {"random_seed": seed})
        return fit.ppc(draws=20, progressbar=False), fit.summary()

    interval = sys.getswitchinterval()
    with warnings.catch_warnings(record=True, action="always") as said:
        expected = work(0)[1]  # Whatever is imported on first use may add its own filters.
        before = list(warnings.filters)
        sys.setswitchinterval(1e-5)
        try:
            with ThreadPoolExecutor(4) as pool:
                results = list(pool.map(work, range(12)))
        finally:
            sys.setswitchinterval(interval)
        assert warnings.filters == before
    assert sum("Do not trust" in str(each.message) for each in said) == 13
    assert results[0][1].equals(expected)


def test_every_public_call_takes_its_turn():
    calls = [
        getattr(x, name) for x in (pms, pms.models, pms.plots, pms.datasets) for name in x.__all__
    ]
    calls += [each for name, each in vars(pms.Fit).items() if not name.startswith("_")]
    plain = [each for each in calls if inspect.isfunction(each)]
    lacking = [x.__name__ for x in plain if x.__code__.co_filename != lock.__file__]
    assert lacking == []


@on_linux
@pytest.mark.slow
def test_an_interrupt_stops_the_queued_tasks(tmp_path):
    def interrupt_once_started():
        while not list(tmp_path.glob("*.started")):
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGINT)

    def task(seconds, path):
        Path(f"{path}.started").touch()
        time.sleep(seconds)
        Path(path).touch()

    tasks = {str(i): (30, tmp_path / f"{i}.ended") for i in range(40)}
    threading.Thread(target=interrupt_once_started, daemon=True).start()
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_tasks(task, tasks, None, "", False)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert run_tasks(abs, {"next": (-1,)}, None, "", False) == {"next": {"result": 1}}
    assert not list(tmp_path.glob("*.ended"))


def test_a_log_gets_lines_with_an_estimate(monkeypatch, capsys):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0.002)
    pms.fit(ROWS, "dirichlet", draws=3000, random_seed=1)
    said = capsys.readouterr().err
    assert re.search(r"after \d+ s: Sampling, [\d,]+ of 12,800, about \d+ s left", said)
    assert re.search("Setting up the model|Reading the table|Fitting", said)
    assert "\r" not in said
    pms.fit(ROWS, "dirichlet", **QUIET)
    assert "Sampling" not in capsys.readouterr().err


@pytest.mark.parametrize("command", ["fit --model dirichlet", "explore", "compare --models fd,efd"])
def test_a_read_only_folder_is_refused_before_the_fit(command, tmp_path, monkeypatch, capsys):
    def refused(*_, **__):  # No permission stops the administrator, who may be running this.
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", refused)
    name, *flags = command.split()
    assert main([name, "never-read.csv", *flags, "--out", str(tmp_path)]) == 1
    assert re.search("Cannot write to .*Permission denied", capsys.readouterr().err)


@pytest.mark.filterwarnings("ignore:Do not trust:pymc_simplex.FitWarning")
@pytest.mark.parametrize("options", [{}, {"zeros": "absent"}, {"clusters": 2}])
def test_nothing_keeps_a_fit_that_was_dropped(options):
    rows = np.vstack([ROWS, [0, 0.4, 0.6]]) if "zeros" in options else ROWS
    fit = pms.fit(rows, "dirichlet", **options, **BRIEF)
    kept = [weakref.ref(each) for each in (fit._record.table, fit.model)]
    del fit
    gc.collect()
    assert [each() for each in kept] == [None, None]


@pytest.mark.filterwarnings("ignore:Do not trust:pymc_simplex.FitWarning")
@pytest.mark.slow
def test_what_fits_leave_behind_levels_off():
    def left_after(sizes):
        for seed, size in enumerate(sizes):
            pms.fit(np.random.default_rng(seed).dirichlet([4, 6, 10], size), "dirichlet", **BRIEF)
        gc.collect()
        objects = gc.get_objects()
        return len(objects), sum(type(each) is Fused for each in objects)

    operations = left_after(range(100, 117))[1]
    objects, later_operations = left_after(range(120, 125))
    assert later_operations == operations  # Each new shape of table makes some.
    assert left_after([124] * 5)[0] - objects < 50


@on_linux
def test_too_little_address_space_is_an_error_and_no_abort(monkeypatch):
    import resource

    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    monkeypatch.setattr(resource, "getrlimit", lambda _: (used + 100 * 2**20, -1))
    address_space._check_room_for_threads.cache_clear()
    with pytest.raises(MemoryError, match=r"ulimit -v.*ARROW_DEFAULT_MEMORY_POOL"):
        pms.fit(ROWS, "dirichlet", **QUIET)


def test_the_kernel_caches_paths_leave_room_on_windows():
    pms.fit(ROWS, "dirichlet", **QUIET)
    folders = [
        x for x in native.cache_directory().iterdir() if re.fullmatch("[0-9a-f]{16}", x.name)
    ]
    stored = [x.relative_to(folder.parent) for folder in folders for x in folder.rglob("*")]
    usual = r"C:\Users\a.name.of.twenty.one\AppData\Local\pymc-simplex\Cache\kernels"
    draft = ".tmp." + 16 * "0"  # Numba writes each file under this longer name first.
    assert max(len(f"{usual}/{path}{draft}") for path in stored) < 260


def test_the_bounds_exclude_a_pyarrow_that_cannot_read_nutpies_trace():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    assert "pyarrow>=16.1" in project["dependencies"]


def test_passing_each_default_is_the_same_as_leaving_it_out():
    for call, given, summary in (
        (pms.fit, QUIET, lambda fit: (fit.summary().to_dict(), fit._posterior.run)),
        (pms.mle, QUIET, lambda found: found.loglik),
    ):
        parameters = inspect.signature(call).parameters.values()
        shown = {x.name: eval(repr(x.default)) for x in parameters if x.kind is x.KEYWORD_ONLY}
        assert shown.get("mode") is None
        stated, left_out = (call(ROWS, "dirichlet", **each) for each in (shown | given, given))
        assert summary(stated) == summary(left_out)
