import ctypes
import gc
import multiprocessing
import platform
import sys
import threading
import warnings

import matplotlib as mpl
import pytensor
import pytest
from distribution_checks import EAGER, uncompiled
from example_tables import oils_535
from pytensor.tensor.elemwise import DimShuffle

import pymc_simplex as pms
from pymc_simplex.backend.kernels import native

mpl.use("Agg")


def pytest_collection_finish():
    """The imported libraries hold millions of objects, which every full collection would walk."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def _read_dimshuffles_source_once():
    """PyTensor 2 reads and parses a C file for each broadcast, a third of its time on a graph."""
    first = vars(DimShuffle(input_ndim=0, new_order=[]))
    with pytest.MonkeyPatch.context() as patch:
        if "code_sections" in first:
            source = {name: first[name] for name in ("func_codes", "code_sections")}
            patch.setattr(DimShuffle, "load_c_code", lambda op, _: vars(op).update(source))
        yield


@pytest.fixture
def no_compiler(monkeypatch):
    """For a test whose graphs run for less time than compiling them would take."""
    monkeypatch.setitem(pytensor.compile.mode.predefined_modes, "NUMBA", EAGER)  # For PreliZ.
    with uncompiled():
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def _no_warning_filters_in_our_threads(monkeypatch):
    """The race itself shows only now and then, as a warning that never comes."""
    enter = warnings.catch_warnings.__enter__

    def checked(context):
        if threading.current_thread().name.startswith("pymc_simplex"):
            assert native._lock._is_owned(), "Only the compiler may, since it runs under a lock."
        return enter(context)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", checked)


@pytest.fixture(scope="session")
def oils():
    """Stearic acid, linoleic acid and the rest, in the 535 oils with no zeros."""
    acids = oils_535().iloc[:, 2:]
    named = acids[["stearic", "linoleic"]]
    return named.assign(rest=acids.sum(axis=1) - named.sum(axis=1))


@pytest.fixture(scope="session")
def oil_fit(oils):
    return pms.fit(oils, "efd", random_seed=1, progressbar=False)


@pytest.fixture(autouse=True, scope="module")
def _stop_workers():
    """Idle workers would wait a minute for more work, with half a gigabyte each."""
    yield
    if "loky" in sys.modules and multiprocessing.active_children():
        sys.modules["loky"].get_reusable_executor(reuse=True).shutdown(kill_workers=True)


@pytest.fixture(autouse=True, scope="module")
def _free_memory():
    """GNU's C library keeps what was freed unless it is asked to hand that back."""
    yield
    gc.collect()
    gc.freeze()  # What outlives a module, such as a lazy import, need not be walked again.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
