"""A builder's model under PyMC's own ways of changing one."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_simplex as pms

QUIET = {"random_seed": 1, "progressbar": False}
ROWS = np.random.default_rng(0).dirichlet([4, 6, 10], 30)


@pytest.mark.parametrize("symbolic", [False, True])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("dirichlet", {"zeros": "censored", "detection_limit": 0.01}),
        ("logistic_normal", {"zeros": "absent"}),
        ("dirichlet", {"zeros": "absent", "clusters": 2}),
    ],
)
def test_other_rows_cannot_be_observed_in_a_model_with_gaps(model, options, symbolic):
    table = ROWS.copy()
    table[0] = [0, 0.4, 0.6]
    with getattr(pms.models, model)(table, **options) as built:
        new = pm.Data("new", ROWS[:, ::-1]) if symbolic else ROWS[:, ::-1]
    with pytest.raises(pms.DataError, match="call the builder with them"):
        pms.sample(pm.observe(built, {"x": new}), **QUIET)


def test_other_rows_give_their_own_posterior_in_a_model_with_none():
    fit = pms.sample(pm.observe(pms.models.dirichlet(ROWS), {"x": ROWS[:, ::-1]}), **QUIET)
    np.testing.assert_allclose(fit.summary("mu")["mean"], ROWS.mean(0)[::-1], atol=0.01)


def test_a_deterministic_changes_nothing_else(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).dirichlet([9] * 6, 3), columns=list("abcdef"))
    short = QUIET | {"draws": 100, "tune": 100, "chains": 2, "retries": 0}
    with pytest.warns(pms.FitWarning, match="the priors decide"):
        plain = pms.fit(table, "logistic_normal", **short)
    with pms.models.logistic_normal(table) as model:
        pm.Deterministic("gap", model["mu"][0] - model["mu"][1])
        pm.Deterministic("by_row", model["mu"][0] + np.arange(3), dims="obs")
        with pytest.warns(pms.FitWarning, match="the priors decide"):
            added = pms.sample(**short)
    xr.testing.assert_equal(added.idata["posterior"]["cov"], plain.idata["posterior"]["cov"])
    pd.testing.assert_series_equal(added.log_predictive(table), plain.log_predictive(table))
    added.save(tmp_path / "fit.nc")
    for fit in (added, pms.load(tmp_path / "fit.nc")):
        topics = ([each.topic for each in x.diagnose().problems] for x in (fit, plain))
        assert next(topics) == next(topics)
