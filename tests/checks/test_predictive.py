import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from example_tables import simulated_microbiome

import pymc_simplex as pms

QUIET = {"random_seed": 1, "progressbar": False}


def test_the_observed_column_holds_the_tables_own_statistics(oil_fit, oils):
    x = pms.geometry.closure(oils)
    found = oil_fit.ppc({"top": lambda table: table["linoleic"].max()}, **QUIET)["observed"]
    assert found["sd", "rest"] == pytest.approx(x["rest"].std(ddof=0))
    assert found["correlation", "stearic, rest"] == pytest.approx(x["stearic"].corr(x["rest"]))
    ratios = np.log(x["stearic"] / x["linoleic"])
    assert found["log_ratio_variance", "stearic, linoleic"] == pytest.approx(ratios.var(ddof=0))
    assert found["top", ""] == pytest.approx(x["linoleic"].max())


def test_the_misfit_of_the_dirichlet_is_flagged(oils):
    table = pms.fit(oils, "dirichlet", **QUIET).ppc(**QUIET)
    assert table.loc["sd", "flagged"].all()
    assert table.loc["log_ratio_variance", "flagged"].sum() >= 2


def test_little_is_flagged_where_the_model_is_right(oil_fit):
    tables = oil_fit.predict(draws=6, random_seed=1).values
    flagged = [pms.fit(t, "efd", **QUIET).ppc(draws=400, **QUIET)["flagged"].mean() for t in tables]
    assert np.mean(flagged) < 0.05


def test_too_few_zeros_are_flagged_in_counts():
    table = pms.fit(simulated_microbiome(), "multinomial", **QUIET).ppc(**QUIET)
    assert table.loc[("zeros", "TM7"), "p_value"] < 0.01


def test_a_prior_far_from_the_data_is_flagged_before_the_posterior_is(oils):
    fit = pms.fit(
        oils, "dirichlet", priors={"mu": pz.Dirichlet([9, 9, 1]), "phi": pz.Gamma(2, 0.01)}, **QUIET
    )
    assert fit.ppc(prior=True, **QUIET).loc[("mean", "rest"), "flagged"]
    assert not fit.ppc(**QUIET).loc[("mean", "rest"), "flagged"]


def test_checks_by_a_column_are_those_of_its_rows():
    rng = np.random.default_rng(0)
    site = np.repeat(["loose", "tight"], 80)
    rows = rng.gamma(np.where(site == "tight", 200, 10)[:, None] * np.ones(3))
    table = pd.DataFrame(pms.geometry.closure(rows), columns=list("abc")).assign(site=site)
    table.index = pd.MultiIndex.from_arrays([np.arange(160) % 2, np.arange(160)])
    fit = pms.fit(table, "dirichlet", random_seed=1, progressbar=False)
    checks = fit.ppc(by=table["site"], draws=200, random_seed=1).xs("sd", level="statistic")
    expected = table.groupby("site").std(ddof=0).stack()
    np.testing.assert_allclose(checks["observed"], expected)
    assert checks.index.names == ["site", "parts"]
    assert checks["flagged"].all()
    assert not fit.ppc(draws=200, random_seed=1).loc["sd", "flagged"].any()
    assert len(fit.ppc(by=np.arange(160.0), draws=20).index.unique("by")) == 4


def test_by_keeps_the_zeros_of_a_model_of_one_s_own():
    counts = np.random.default_rng(0).poisson(1, 80)
    with pm.Model():
        pm.Poisson("y", pm.Exponential("rate", 1), observed=counts)
        fit = pms.sample(random_seed=1, progressbar=False)
    found = fit.ppc(by=np.arange(80) % 2, draws=20).xs("mean", level="statistic")
    np.testing.assert_allclose(found["observed"], counts.reshape(-1, 2).mean(0))
