"""The sampler's density is the PyMC model's, for every flexible model and each of its forms."""

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from distribution_checks import uncompiled
from model_checks import check_model, record_of

import pymc_simplex as pms

CONTINUOUS = ["dirichlet", "fd", "efd", "dfd", "edfd"]
COUNTS = ["multinomial", "dm", "fdm", "efdm", "dfdm", "edfdm"]
PARTS = ["a", "b", "c", "d"]


def table(name, rows=30):
    rng = np.random.default_rng(3)
    values = rng.dirichlet([4, 9, 6, 12], rows)
    if name in COUNTS:
        values = rng.multinomial(np.r_[0, rng.integers(5, 300, rows - 1)], values)
    covariates = {"z": rng.normal(50, 9, rows), "site": list("pqr") * (rows // 3)}
    return pd.DataFrame(values, columns=PARTS).assign(**covariates)


def with_gaps(frame):
    frame.loc[[0, 1, 2], "a"] = 0
    frame.loc[[2, 3], "b"] = 0
    frame.loc[[3, 4], "c"] = np.nan
    frame[PARTS] = frame[PARTS].div(frame[PARTS].sum(axis=1), axis=0)
    return frame


SLOW = ("dfd", "edfd", "fdm", "dfdm", "edfdm")


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=pytest.mark.slow) if x in SLOW else x for x in CONTINUOUS + COUNTS],
)
def test_default_priors(name):
    check_model(record_of(name, table(name), parts=PARTS))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "priors"),
    [
        ("fd", {"alpha": pz.Exponential(0.1), "tau": pz.Exponential(0.2)}),
        ("fd", {"phi": pz.Uniform(5, 90), "w": pz.Beta(2, 3), "p": pz.Dirichlet([1, 2, 3, 4])}),
        ("fd", {"phi": pz.Normal(30, 40), "w": pz.LogitNormal(0, 1)}),
        ("efdm", {"alpha_total": pz.Gamma(mu=45, sigma=1), "tau_total": pz.LogNormal(3, 1)}),
        ("efd", {"alpha": pz.HalfStudentT(3, 10), "tau": pz.InverseGamma([2, 3, 4, 5], 9)}),
        ("edfd", {"alpha": pz.Weibull(2, 10), "tau": pz.HalfCauchy(4)}),
    ],
)
def test_other_priors(name, priors):
    check_model(record_of(name, table(name), priors, parts=PARTS), backends=False)


@pytest.mark.slow
def test_independent_labels():
    record = record_of("dfd", table("dfd"), parts=PARTS, independent=True)
    assert record.n_free == 4 + 1 + 3
    check_model(record)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dirichlet", "fd", "edfd", "dm", "efdm", "dfdm"])
def test_regression(name):
    options = {"formula": "~ np.log(z) + (1 | site)", "precision": "~ z"}
    check_model(
        record_of(name, table(name), parts=PARTS, **options), backends=name in ("fd", "efdm")
    )


@pytest.mark.slow
@pytest.mark.parametrize("zeros", ["censored", "absent"])
@pytest.mark.parametrize(("name", "formula"), [("dirichlet", None), ("edfd", None), ("fd", "~ z")])
def test_gaps(name, formula, zeros):
    data = with_gaps(table(name, 12))
    record = record_of(name, data, parts=PARTS, zeros=zeros, formula=formula)
    check_model(record, tolerance=1e-5, backends=name == "dirichlet")


@pytest.mark.parametrize(
    ("name", "options"),
    [("fd", {}), ("efdm", {"formula": "~ z"}), ("fd", {"zeros": "absent"}), ("multinomial", {})],
)
def test_pymc_draws_from_the_prior_as_it_is(name, options):
    data = with_gaps(table(name)) if "zeros" in options else table(name)
    model = getattr(pms.models, name)(data, parts=PARTS, **options)
    with model, uncompiled():
        drawn = pm.sample_prior_predictive(20, random_seed=1)
    totals = data[PARTS].sum(axis=1) if name in COUNTS else np.ones(30)
    x = drawn.prior_predictive["x"]
    assert x.dims == ("chain", "draw", "obs", "part")
    np.testing.assert_allclose(x.sum("part")[0], np.tile(totals, (20, 1)))


@pytest.mark.parametrize(
    ("priors", "error", "message"),
    [
        ({"sigma": pz.Gamma(2, 1)}, ValueError, "Its priors are: mu, phi, w, p"),
        ({"alpha": pz.Gamma(2, 1), "phi": pz.Gamma(2, 1)}, ValueError, "in two ways"),
        ({"phi": 3}, TypeError, "Pass a PreliZ distribution"),
        ({"p": pz.Dirichlet([1, 1])}, ValueError, "4 shares"),
        ({"w": pz.Uniform(2, 3)}, ValueError, "no mass between 0 and 1"),
    ],
)
def test_bad_priors_are_explained(priors, error, message):
    with pytest.raises(error, match=message):
        pms.models.fd(table("fd"), parts=PARTS, priors=priors)
