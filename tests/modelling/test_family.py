"""A family from outside the package gets all that the library's get."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from example_family import MINE, PHI
from model_checks import record_of
from scipy import stats

import pymc_simplex as pms
from pymc_simplex.modelling.priors.draws import draw_prior

QUIET = {"random_seed": 1, "progressbar": False}
HERE = QUIET | {"executor": ThreadPoolExecutor(1)}
PARTS = ["sand", "silt", "clay"]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"depth": rng.normal(size=80), "site": np.repeat(list("abcdefgh"), 10)})
    truth = {"coef": [[0.6, 0.6, -1.2], [0.4, 0, -0.4]], "phi": [60, 90], "site_sd": 0.2}
    truth |= {"weights": [0.6, 0.4], "cluster_offset": [[0.8, -0.8, 0], [-0.8, 0.8, 0]]}
    formula = "~ depth + (1 | site)"
    table = pms.simulate(
        "dirichlet", truth, covariates=rows, formula=formula, parts=PARTS, random_seed=1
    )
    return table.assign(clay=table["clay"].where(table["clay"] > 0.02, 0.0))


CENSORED = {"zeros": "censored", "detection_limit": 0.02, "parts": PARTS}
EVERYTHING = CENSORED | {"formula": "~ depth + (1 | site)", "clusters": 2}


@pytest.mark.parametrize(
    "options",
    [
        CENSORED,
        CENSORED | {"formula": "~ depth + (depth | site)", "precision": "~ depth + (1 | site)"},
        {"zeros": "absent", "parts": PARTS, "formula": "~ depth"},
        CENSORED | {"clusters": 3, "weights": "~ depth + (1 | site)"},
        EVERYTHING,
    ],
)
def test_it_has_the_density_of_the_dirichlet_under_the_same_priors(table, options):
    mine = record_of(MINE, table, **options)
    theirs = record_of("dirichlet", table, {"phi": PHI}, **options)
    assert {k: str(v) for k, v in mine.priors.items()} == {
        k: str(v) for k, v in theirs.priors.items()
    }
    draws = draw_prior(theirs, np.random.default_rng(0), 5)
    for name, value in mine.log_prior(draws).items():
        np.testing.assert_allclose(value, theirs.log_prior(draws)[name])
    found, expected = (each.pointwise(draws, each.table) for each in (mine, theirs))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def loo_of(fit):
    """One row's Pareto k is 0.63 in long runs, and a usual run puts it on either side of 0.7."""
    with warnings.catch_warnings(record=True, action="always", category=pms.FitWarning) as caught:
        estimate = fit.loo()
    assert len(caught) == (estimate.pareto_k > 0.7).any()
    return estimate


@pytest.mark.slow
def test_it_has_the_same_posterior_and_results(table, tmp_path):
    mine = pms.fit(table, MINE, **EVERYTHING, **QUIET)
    theirs = pms.fit(table, "dirichlet", priors={"phi": PHI}, **EVERYTHING, **QUIET)
    for result in (
        lambda fit: fit.summary(["weights", "phi", "coef", "site_sd"]),
        lambda fit: fit.effects(),
        lambda fit: fit.impute(random_seed=1),
    ):
        found, expected = result(mine), result(theirs)
        assert (abs(found["mean"] - expected["mean"]) < 0.2 * expected["sd"]).all()
    np.testing.assert_allclose(mine.membership(), theirs.membership(), atol=0.02)
    assert loo_of(mine).elpd == pytest.approx(loo_of(theirs).elpd, abs=1)

    mine.save(tmp_path / "fit.nc")
    alone = pms.load(tmp_path / "fit.nc")
    assert loo_of(alone).elpd == pytest.approx(loo_of(mine).elpd)
    with pytest.raises(ValueError, match="model=model"):
        alone.predict()
    expected = mine.predict(draws=5, random_seed=1)
    for model in (MINE, mine.model):
        loaded = pms.load(tmp_path / "fit.nc", model=model)
        np.testing.assert_array_equal(loaded.predict(draws=5, random_seed=1), expected)
    sent = pickle.loads(pickle.dumps(mine))
    np.testing.assert_array_equal(sent.predict(draws=5, random_seed=1), expected)
    other = pms.Family("mine", lambda terms: MINE.likelihood(terms).owner.inputs[-1], kind="counts")
    with pytest.raises((TypeError, ValueError)):
        pms.load(tmp_path / "fit.nc", model=other)


def test_it_is_simulated_and_estimated():
    truth = {"mu": [0.2, 0.3, 0.5], "phi": 40}
    rows = pms.simulate(MINE, truth, rows=500, random_seed=1)
    assert stats.kstest(rows["x1"], stats.beta(8, 32).cdf).pvalue > 0.01
    mine, theirs = (pms.mle(rows, model, starts=8, **QUIET) for model in (MINE, "dirichlet"))
    assert (mine.loglik, mine.n_parameters) == (pytest.approx(theirs.loglik), 3)
    assert mine.se["phi"] == pytest.approx(theirs.se["phi"], rel=1e-3)
    priors = {"phi": pz.Uniform(5, 6)}
    drawn = pms.prior_predictive(rows[:4], MINE, priors=priors, draws=50, random_seed=1)
    assert 5 < drawn["prior"]["phi"].min() < drawn["prior"]["phi"].max() < 6


@pytest.mark.slow
def test_the_studies_take_it_and_so_do_workers():
    def likelihood(terms):  # A local function cannot be pickled by its name.
        phi = terms.prior("phi", pz.Gamma(10, 0.5))
        return pm.DirichletMultinomial.dist(terms.totals, phi[..., None] * terms.shares)

    family = pms.Family("counted", likelihood, kind="counts")
    truth, size = {"mu": [0.2, 0.3, 0.5], "phi": 20}, {"rows": 60, "totals": 50}
    study = pms.simulation_study(family, truth, replicates=4, **size, **QUIET)
    assert abs(study.table.loc[("bayes", "phi"), "bias"]) < 5
    assert pms.calibrate(family, replicates=3, **size, **HERE).failures.empty
    rows = pms.simulate(family, truth, random_seed=1, **size)
    assert pms.explore(rows, [family, "multinomial"], **HERE).chosen == "counted"


def test_another_distribution_gets_gaps_and_a_spread_for_each_row(table):
    def likelihood(terms):
        logs = pm.math.log(terms.shares)
        variance = terms.prior("variance", pz.HalfNormal(1)) / terms.precision
        cov = variance[..., None, None] * (np.eye(2) + 1)
        return pms.LogisticNormal.dist(logs[..., :-1] - logs[..., -1:], cov)

    options = CENSORED | {"formula": "~ depth", "precision": "~ depth"}
    mine = record_of(pms.Family("round", likelihood, kind="proportions"), table, **options)
    draws = draw_prior(mine, np.random.default_rng(0), 3)
    draws["omega"] = np.repeat(draws["variance"][:, None], 3, 1)
    theirs = record_of("basis_independent", table, **options)
    found, expected = (each.pointwise(draws, each.table) for each in (mine, theirs))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_a_keyword_of_the_likelihood_is_an_option(table):
    def likelihood(terms, *, phi=10.0):
        return pm.Dirichlet.dist(phi * terms.shares)

    family, rows = pms.Family("known", likelihood, kind="proportions"), table[PARTS][:5] + 0.1
    found = pms.mle(rows, family, phi=50.0, starts=4, **QUIET)
    closed = pms.geometry.closure(rows).to_numpy()
    expected = stats.dirichlet.logpdf(closed.T, 50 * found.params["mu"]).sum()
    assert found.loglik == pytest.approx(expected)


def with_no_marginals(terms):
    return pms.Hybrid.dist(np.zeros((2, 2)), np.zeros(2), 5 * terms.shares)


@pytest.mark.parametrize(
    ("likelihood", "options", "message"),
    [
        (lambda terms: terms.shares, {}, "distribution of a whole row"),
        (lambda terms: pm.Dirichlet("y", terms.shares), {}, "distribution of a whole row"),
        (lambda terms: pm.Multinomial.dist(9, terms.shares), {}, "Correct its kind"),
        (lambda terms: pm.Multinomial.dist(terms.totals, terms.shares), {}, 'kind="counts"'),
        (lambda terms: pm.Dirichlet.dist(terms.shares), {"precision": "~ depth"}, "would do noth"),
        (lambda terms: pm.Dirichlet.dist(np.ones(3)), {"formula": "~ depth"}, "would do nothing"),
        (lambda terms: pm.Dirichlet.dist(np.ones(3)), {"clusters": 2}, "would do nothing"),
        (lambda terms: pm.Dirichlet.dist(terms.shares[..., :2]), {}, "2 parts, and the table"),
        (lambda terms: pm.Dirichlet.dist(terms.shares * terms.prior("mu", PHI)), {}, "two variab"),
        (lambda terms: pm.Dirichlet.dist(terms.shares * pm.HalfNormal("a")), {}, "terms.prior"),
        (with_no_marginals, {"zeros": "censored"}, "no density for a part of a row"),
    ],
)
def test_a_mistake_is_explained(table, likelihood, options, message):
    family = pms.Family("wrong", likelihood, kind="proportions")
    with pytest.raises((TypeError, ValueError), match=message):
        record_of(family, table, **({"zeros": "replace", "parts": PARTS} | options))
