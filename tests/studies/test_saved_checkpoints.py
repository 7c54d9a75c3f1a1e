"""Checkpoints that a release wrote must resume. Never rewrite the files in ``saved``."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import preliz as pz
import pytest

import pymc_simplex as pms

SAVED = Path(__file__).with_name("saved")


def simulation(**given):
    truth = {"alpha": [10, 10, 10], "tau": 17, "p": [0.2, 0.45, 0.35]}
    return pms.simulation_study("fdm", truth, rows=60, totals=80, **given).table


def calibration(**given):
    priors = {"mu": pz.Dirichlet([5, 5, 5]), "phi": pz.Gamma(10, 0.5)}
    return pms.calibrate("dirichlet", priors=priors, rows=20, **given).ranks


def resumed(study, path, replicates):
    pool = ThreadPoolExecutor(1)
    return study(replicates=replicates, checkpoint=path, executor=pool, progressbar=False)


@pytest.mark.parametrize("study", [simulation, calibration])
def test_a_checkpoint_of_format_1_gives_its_results_and_takes_more(study, tmp_path):
    stored = SAVED / f"format-1-{study.__name__}.jsonl"
    path = Path(shutil.copy(stored, tmp_path))
    expected = pd.DataFrame(json.loads(stored.with_suffix(".json").read_text()))
    table = resumed(study, path, 8).reset_index()
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, check_names=False)
    assert path.read_bytes() == stored.read_bytes()
    resumed(study, path, 9)
    assert path.read_bytes().startswith(stored.read_bytes())
    assert path.stat().st_size > stored.stat().st_size
