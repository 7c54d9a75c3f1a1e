import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import preliz as pz
import pytest

import pymc_simplex as pms

DESIGN = {"model": "dirichlet", "params": {"alpha": [3, 5, 7]}, "rows": 40, "progressbar": False}
DESIGN |= {"replicates": 24, "random_seed": 1}


def study(**changes):
    return pms.simulation_study(**(DESIGN | {"executor": ThreadPoolExecutor(1)} | changes))


@pytest.fixture(scope="module")
def undisturbed():
    return study()


def finished(path):
    return path.read_text().count('"outcome"') if path.exists() else 0


def wait_for(count, path):
    deadline = time.time() + 200
    while finished(path) < count and time.time() < deadline:
        time.sleep(0.02)


def test_the_figures_of_an_estimator_whose_behaviour_is_known():
    def sample_mean(data, random_seed):
        from types import SimpleNamespace

        return SimpleNamespace(params={"mu": data.mean() + 0.002}, se={"mu": data.sem()})

    row = study(estimators=sample_mean, replicates=600).table.loc[("sample_mean", "mu[x1]")]
    sd = np.sqrt(0.2 * 0.8 / 16 / 40)
    assert row["true"] == pytest.approx(0.2)
    assert abs(row["bias"] - 0.002) < 4 * row["bias_mcse"]
    assert row["bias_mcse"] == pytest.approx(sd / np.sqrt(600), rel=0.12)
    assert abs(row["rmse"] - np.hypot(sd, 0.002)) < 4 * row["rmse_mcse"]
    assert abs(row["coverage"] - 0.94) < 4 * row["coverage_mcse"]


def test_estimators_meet_the_same_tables(undisturbed):
    classical = study(estimators="mle").replicates.query("quantity == 'phi'")["estimate"]
    bayes = undisturbed.replicates.query("quantity == 'phi'")["estimate"]
    assert np.corrcoef(classical, bayes)[0, 1] > 0.99


def test_failed_replicates_are_reported():
    def fussy(data, random_seed):
        if data.iloc[0, 0] < 0.15:
            raise ArithmeticError("too small")
        return {"first": data.iloc[0, 0]}

    with pytest.warns(pms.FitWarning, match="of 24 fits failed.*ArithmeticError: too small"):
        result = study(estimators=fussy)
    row = result.table.iloc[0]
    assert row["failed"] == len(result.failures) == 24 - row["replicates"] > 0


def test_a_checkpoint_serves_only_its_own_study(tmp_path):
    path = tmp_path / "study.jsonl"
    first = study(estimators="mle", replicates=3, random_seed=None, checkpoint=path)
    longer = study(estimators="mle", replicates=5, random_seed=None, checkpoint=path)
    assert (longer.random_seed, finished(path)) == (first.random_seed, 5)
    for change in ({"rows": 41}, {"random_seed": 2}, {"priors": {"phi": pz.Gamma(2, 1)}}):
        with pytest.raises(ValueError, match="another design or seed"):
            study(**({"estimators": "mle", "random_seed": None, "checkpoint": path} | change))
    path.write_text("my notes")
    with pytest.raises(ValueError, match="no study's checkpoint"):
        study(checkpoint=path)
    assert path.read_text() == "my notes"


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_table(undisturbed, tmp_path):
    path = tmp_path / "study.jsonl"
    code = f"import pymc_simplex as pms; pms.simulation_study(**{DESIGN}, checkpoint={str(path)!r})"
    process = subprocess.Popen([sys.executable, "-c", code], start_new_session=True)
    wait_for(8, path)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert 8 <= finished(path) < 24
    path.write_bytes(path.read_bytes()[:-20])
    resumed = study(checkpoint=path)
    pd.testing.assert_frame_equal(resumed.table, undisturbed.table, check_exact=True)
    assert finished(path) == 25


@pytest.mark.slow
def test_a_replicate_that_kills_its_process_takes_no_other_with_it():
    def fatal(data, random_seed):
        import os

        return os._exit(1) if data.iloc[0, 0] == doomed else {"first": data.iloc[0, 0]}

    doomed = None
    doomed = study(estimators=fatal, replicates=3).replicates["estimate"][1]
    with pytest.warns(pms.FitWarning, match="1 of 3 fits failed"):
        result = study(estimators=fatal, replicates=3, executor=None)
    assert result.failures["replicate"].tolist() == [1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_losing_a_dask_worker_changes_nothing(undisturbed, tmp_path):
    from distributed import Client, LocalCluster

    path = tmp_path / "study.jsonl"
    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with LocalCluster(**local) as cluster, Client(cluster) as client:
        victim, progress = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for(6, path)
            os.kill(victim, signal.SIGKILL)
            progress.append(finished(path))

        killer = threading.Thread(target=kill)
        killer.start()
        result = study(executor=client, checkpoint=path)
        killer.join()
    assert progress[0] < 24
    pd.testing.assert_frame_equal(result.table, undisturbed.table, check_exact=True)


@pytest.mark.slow
def test_calibration_passes_for_the_right_likelihood_and_fails_for_a_wrong_one():
    def simulator(spread):
        def draw(truth, rng):
            raised = np.eye(3)[rng.choice(3, 30, p=truth["p"])]
            amounts = rng.gamma((truth["alpha"] + truth["tau"] * raised) / spread)
            return amounts / amounts.sum(1, keepdims=True)

        return draw

    priors = {"mu": pz.Dirichlet([8, 8, 8]), "phi": pz.Gamma(10, 0.2), "w": pz.Beta(6, 4)}
    shared = {"priors": priors, "rows": 30, "random_seed": 1, "executor": ThreadPoolExecutor(1)}
    shared |= {"replicates": 50, "progressbar": False}
    assert pms.calibrate("fd", simulator=simulator(1.0), **shared).ok
    wrong = pms.calibrate("fd", simulator=simulator(2.0), **shared | {"replicates": 16})
    assert not wrong.ok
    assert wrong.table.loc["phi", "flagged"]
    assert pms.plots.ranks(wrong, "phi")[0].get_title() == "phi (flagged)"
