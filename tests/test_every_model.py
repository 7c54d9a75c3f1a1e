"""The whole workflow, on every model."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from model_checks import check_backends_agree, first_start, record_of

import pymc_simplex as pms
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES

pytestmark = pytest.mark.slow
PARTS = ["=A1", "$x$", "Fe/Mg"]
QUIET = {"random_seed": 1, "progressbar": False}
SHORT = QUIET | {"draws": 100, "tune": 150, "chains": 2, "retries": 0, "starts": 8}


def table_for(name):
    kind = family_of(name).kind
    truth = {"alpha": [6, 8, 10], "tau": 12, "p": [0.3, 0.3, 0.4]}
    model, totals = ("fdm", 60) if kind == "counts" else ("fd", None)
    first, second = (
        pms.simulate(model, truth, rows=40, totals=totals, parts=PARTS, random_seed=seed)
        for seed in (1, 2)
    )
    return (first, second) if kind == "pairs" else first


@pytest.mark.parametrize("name", NAMES)
def test_the_workflow(name, tmp_path):
    data = table_for(name)
    fresh = pms.fit(data, name, **QUIET)
    assert fresh.diagnose().ok
    fresh.save(tmp_path / "fit.nc")
    fit = pms.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(fit.summary(), fresh.summary())
    loo = fit._quiet_loo(False)
    assert loo.elpd == pytest.approx(fresh._quiet_loo(False).elpd, abs=0.05)
    # An estimate of Pareto k is noisy, so a high one is settled by a longer run.
    assert not (pms.fit(data, name, draws=8000, **QUIET) if loo.warning else fit).loo().warning
    assert set(fit.idata["log_prior"]) == set(fit.priors)
    assert "=A1" in fit._repr_html_()
    np.testing.assert_allclose(fit.membership().sum(axis=1), 1)

    for prior in (False, True):
        new = fit.predict(rows=7, draws=20, prior=prior, random_seed=1)
        assert (new.sizes["obs"], list(new["part"])) == (7, PARTS)
        np.testing.assert_allclose(new.sum("part"), 60 if new.dtype.kind == "i" else 1)
    expected = fit.predict(rows=1, mean=True, draws=100).mean(("draw", "obs")).values.ravel()
    checks = fit.ppc(draws=100, **QUIET)
    np.testing.assert_allclose(checks.loc["mean", "mean"], expected, atol=0.015)
    assert not checks.loc["mean", "flagged"].any()
    pms.plots.ppc_marginals(fit)[0].figure.canvas.draw()


@pytest.mark.parametrize("name", NAMES)
def test_builders_and_refits(name):
    """The chains are too short to pass, so each call must say that, and only that."""
    data, here = table_for(name), QUIET | {"executor": ThreadPoolExecutor(1)}
    with pytest.warns(pms.FitWarning, match="too few effective draws"):
        fit = pms.fit(data, name, **SHORT)
    with pytest.warns(pms.FitWarning, match="too few effective draws"):
        sampled = pms.sample(getattr(pms.models, name)(data), **SHORT)
    xr.testing.assert_equal(sampled.idata["posterior"], fit.idata["posterior"])
    if name in ("efd", "dfd", "edfd", "fdm", "dfdm", "edfdm"):
        return  # They refit by the same code as fd and efdm, and take far longer.
    with pytest.warns(pms.FitWarning, match="failed"):
        ranking = pms.compare({"a": fit, "b": sampled}, method="kfold", folds=2, **here)
    # Training on half the rows moves the estimate on the scale of the effective parameters.
    loo = fit._quiet_loo(False)
    assert abs(ranking.loc["a", "elpd"] - loo.elpd) < 3 * loo.p
    with pytest.warns(pms.FitWarning, match="failed its checks"):
        assert np.isfinite(pms.prior_sensitivity(fit, **here)["likelihood"]).all()


def test_pytensor_compiles_the_same_density():
    """``check_model`` holds every model to the same, with PyTensor's graph left uncompiled."""
    target, start = first_start(record_of("hybrid", table_for("hybrid")))
    check_backends_agree(target, start + np.random.default_rng(0).normal(0, 0.05, (2, target.dim)))


@pytest.mark.parametrize("name", [name for name in NAMES if name != "logistic_normal_multinomial"])
def test_an_estimate_can_be_simulated_from(name):
    found = pms.mle(table_for(name), name, starts=24, **QUIET)
    record = record_of(name, table_for(name))
    params = {key: found.params[key] for key in record.parameters}
    totals = 60 if record.kind == "counts" else None
    rows = np.array(pms.simulate(name, params, rows=3000, totals=totals, random_seed=1))
    observed = np.array(table_for(name))
    np.testing.assert_allclose(rows.mean(-2), observed.mean(-2), atol=0.02 * (totals or 1))
