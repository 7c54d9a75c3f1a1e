from concurrent.futures import ThreadPoolExecutor

import arviz_stats
import numpy as np
import preliz as pz
import pytest

import pymc_simplex as pms

QUIET = {"random_seed": 1, "progressbar": False}
HERE = QUIET | {"executor": ThreadPoolExecutor(1)}


@pytest.fixture(scope="module")
def fit(oils):
    return pms.fit(oils, "fd", **QUIET)


def test_reweighting_and_refitting_agree(fit):
    priors = {"phi": {"phi": pz.Gamma(2, 0.015)}, "p": {"p": pz.Dirichlet([1, 20, 3])}}
    weighted, refitted = (
        pms.prior_sensitivity(fit, priors, method=method, **HERE).drop("fitted")
        for method in ("auto", "refit")
    )
    assert set(weighted["method"]) == {"reweighted"}
    assert set(refitted["method"]) == {"refitted"}
    assert weighted["shift"].abs().max() > 0.4
    np.testing.assert_allclose(weighted["shift"], refitted["shift"], atol=0.12)
    np.testing.assert_allclose(weighted["sd"], refitted["sd"], rtol=0.12)


def test_what_weights_cannot_reach_is_refitted(fit):
    priors = {
        "far": {"phi": pz.Gamma(200, 1)},
        "bounded": {"phi": pz.Uniform(0, 900)},
        "other form": {"alpha": pz.Exponential(0.001), "tau": pz.Exponential(0.01)},
    }
    table = pms.prior_sensitivity(fit, priors, var_names="phi", **HERE).droplevel("quantity")
    assert table["method"].tolist() == ["sampled", "refitted", "refitted", "refitted"]
    assert table.loc["far", "pareto_k"] > 0.7
    assert table.loc["bounded", "upper"] < 900


def test_a_flat_prior_is_not_called_harmless(fit):
    table = pms.prior_sensitivity(fit, **HERE)
    assert tuple(table.loc["p[stearic]", ["diagnosis", "driven_by"]]) == (
        "sensitive to a flat prior",
        "p",
    )
    assert table.loc["phi", "diagnosis"] == "ok"


def test_a_conflict_is_named_with_arviz_figures(oils):
    fit = pms.fit(oils, "dirichlet", priors={"phi": pz.Gamma(100, 1)}, **QUIET)
    table = pms.prior_sensitivity(fit, **HERE)
    assert tuple(table.loc["phi", ["diagnosis", "driven_by"]]) == ("prior-data conflict", "phi")
    for group in ("prior", "likelihood"):
        expected = arviz_stats.psense(fit.idata, var_names=["phi"], group=group)["phi"].item()
        assert table.loc["phi", group] == pytest.approx(expected, rel=0.02)


def test_alternatives_need_labels(fit):
    with pytest.raises(ValueError, match="by label"):
        pms.prior_sensitivity(fit, {"phi": pz.Gamma(2, 1)})
