"""``cores`` bounds the threads and processes of a call, and of what is later asked of its fit."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import pymc_simplex as pms
from pymc_simplex._common.cores import limited_to, n_cores
from pymc_simplex.backend.kernels import threads
from pymc_simplex.studies.tasks import run_tasks

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture
def pool_sizes(monkeypatch):
    sizes = []

    def recorded(size, *arguments):
        sizes.append(size)
        return ThreadPoolExecutor(size, *arguments)

    monkeypatch.setattr(threads, "ThreadPoolExecutor", recorded)
    return sizes


def test_a_fit_keeps_to_its_cores_and_gives_the_same_draws(oils, oil_fit, pool_sizes):
    fit = pms.fit(oils, "efd", cores=3, **QUIET)
    np.testing.assert_array_equal(fit._draws["tau"], oil_fit._draws["tau"])
    assert set(pool_sizes) == {3}
    pool_sizes.clear()
    fit.loo(progressbar=False)
    assert set(pool_sizes) == {3}
    pool_sizes.clear()
    fit.log_predictive(oils, cores=1)
    assert set(pool_sizes) == {1}
    assert fit.refit("dirichlet", progressbar=False)._cores == 3


def test_the_limit_reaches_inner_threads_and_linear_algebra_and_then_ends():
    usual = n_cores()
    with threadpoolctl.threadpool_limits(2):
        with limited_to(1):
            assert threads.in_threads(lambda _: n_cores(), range(3)) == [1, 1, 1]
            assert {each["num_threads"] for each in threadpoolctl.threadpool_info()} == {1}
        assert 2 in {each["num_threads"] for each in threadpoolctl.threadpool_info()}
    assert n_cores() == usual


@pytest.mark.slow
def test_one_core_is_one_worker():
    with limited_to(1):
        outcomes = run_tasks(os.getpid, dict.fromkeys("abcdef", ()), None, "", False)
    assert len({each["result"] for each in outcomes.values()}) == 1


@pytest.mark.parametrize(("cores", "error"), [(0, ValueError), (1.5, TypeError)])
def test_other_values_are_refused(oils, cores, error):
    with pytest.raises(error, match="cores must be"):
        pms.fit(oils, "dirichlet", cores=cores)
