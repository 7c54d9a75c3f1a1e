"""Free clusters: their densities against SciPy, and their labels."""

import warnings

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from model_checks import check_model, draws_of, record_of
from scipy import integrate, special, stats

import pymc_simplex as pms
from pymc_simplex.inference.sampler import search_modes
from pymc_simplex.modelling.clusters.labels import are_told_apart
from pymc_simplex.modelling.priors.draws import draw_prior

WEIGHTS = [0.5, 0.3, 0.2]
ALPHA = np.array([[30.0, 10, 10], [8, 40, 12], [10, 10, 60]])
MU = np.array([[1.0, 0], [-0.5, 1.2], [-1.8, -1.8]])
COV = np.array([[[0.1, 0.05], [0.05, 0.2]], [[0.2, -0.05], [-0.05, 0.1]], np.eye(2) / 8])
TRUTH = {
    "dirichlet": {"weights": WEIGHTS, "alpha": ALPHA},
    "dm": {"weights": WEIGHTS, "alpha": ALPHA},
    "logistic_normal": {"weights": WEIGHTS, "mu": MU, "cov": COV},
}
FIVE_ACIDS = ["palmitic", "palmitoleic", "stearic", "oleic", "linoleic"]
each_model = pytest.mark.parametrize("name", TRUTH)


def table_of(name, rows=30, seed=0):
    totals = 80 if name == "dm" else None
    return pms.simulate(name, TRUTH[name], rows=rows, totals=totals, random_seed=seed)


def within_clusters(name, x):
    """SciPy's log-density of each row in each cluster."""
    x = np.atleast_2d(x)
    if name == "dm":
        each = [stats.dirichlet_multinomial(a, x.sum(1)).logpmf(x) for a in ALPHA]
    elif name == "dirichlet":
        each = [stats.dirichlet(a).logpdf(x.T) for a in ALPHA]
    else:
        ratios, jacobian = np.log(x[:, :-1] / x[:, -1:]), np.log(x).sum(1)
        laws = map(stats.multivariate_normal, MU, COV)
        each = [law.logpdf(ratios) - jacobian for law in laws]
    return np.column_stack(each)


@each_model
def test_the_density_and_the_memberships_are_scipys(name):
    table = table_of(name)
    record = record_of(name, table, clusters=3)
    draws, joint = draws_of(record, [TRUTH[name]]), within_clusters(name, table) + np.log(WEIGHTS)
    found = record.pointwise(draws, record.table)[0]
    np.testing.assert_allclose(found, special.logsumexp(joint, 1), rtol=1e-8)
    found = record.at(record.table).membership(draws)[0]
    np.testing.assert_allclose(found, special.softmax(joint, 1), atol=1e-9)


@each_model
def test_covariates_move_the_weights_as_a_multinomial_logit(name):
    table, dose = table_of(name), np.linspace(0, 3, 30)
    record = record_of(name, table.assign(dose=dose), clusters=3, weights="~ dose")
    slopes = np.array([[1.0, -0.2, -0.8]])
    draws = draws_of(record, [TRUTH[name] | {"weight_coef": slopes}])
    weights = special.softmax(np.log(WEIGHTS) + (dose - 1.5)[:, None] * slopes, 1)
    expected = special.logsumexp(within_clusters(name, table), 1, weights)
    np.testing.assert_allclose(record.pointwise(draws, record.table)[0], expected, rtol=1e-8)


def test_covariates_move_the_weights_of_a_flexible_mixture():
    alpha, tau, slopes = np.array([6.0, 8, 10]), 12.0, np.array([[1.0, -0.2, -0.8]])
    table, dose = table_of("dirichlet"), np.linspace(0, 3, 30)
    record = record_of("fd", table.assign(dose=dose), weights="~ dose")
    draws = draws_of(record, [{"alpha": alpha, "tau": tau, "p": WEIGHTS, "weight_coef": slopes}])
    weights = special.softmax(np.log(WEIGHTS) + (dose - 1.5)[:, None] * slopes, 1)
    each = [stats.dirichlet(alpha + tau * raised).logpdf(table.T) for raised in np.eye(3)]
    expected = special.logsumexp(np.column_stack(each), 1, weights)
    np.testing.assert_allclose(record.pointwise(draws, record.table)[0], expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["dirichlet", "logistic_normal"])
def test_a_censored_or_missing_cell_is_integrated_out(name):
    table = 100 * table_of(name).query("x1 > 0.15")
    table.iloc[0], table.iloc[1] = [0, 30, 70], [np.nan, 30, 70]
    record = record_of(name, table, clusters=3, zeros="censored", detection_limit=15)
    found = record.pointwise(draws_of(record, [TRUTH[name]]), record.table)[0]

    def density(u):  # Of the first part's share u, and the second's share of the others.
        row = [u, 0.3 * (1 - u), 0.7 * (1 - u)]
        return np.exp(within_clusters(name, row)[0]) @ WEIGHTS * (1 - u)

    expected = [integrate.quad(density, 0, end, epsabs=0)[0] for end in (0.15, 1)]
    np.testing.assert_allclose(found[:2], np.log(expected), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_simplex.DataWarning")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("dirichlet", {"weights": "~ dose"}),
        ("dm", {"formula": "~ dose"}),
        ("dm", {"weights": "~ dose"}),
        ("dm", {}),
        ("logistic_normal", {}),
    ],
)
def test_the_sampler_sees_the_pymc_model(name, options):
    table = table_of(name, 20).assign(dose=np.arange(20) % 3)
    if name == "dm":
        table.iloc[0, :3], table.iloc[1, :3] = [0, 0, 0], [0, 7, 90]
    check_model(
        record_of(name, table, parts=["x1", "x2", "x3"], clusters=2, **options), backends=False
    )


@each_model
def test_simulated_rows_have_the_mixtures_mean(name):
    rows = pms.geometry.closure(table_of(name, 20_000))
    law = pms.properties(name, **TRUTH[name])
    np.testing.assert_allclose(rows.mean(), law.mean(), atol=0.006)
    if name != "logistic_normal":
        np.testing.assert_allclose(law.mean(), WEIGHTS @ (ALPHA / ALPHA.sum(1, keepdims=True)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "count", "highest"), [("dirichlet", 4, 7993.9), ("logistic_normal", 3, 8185.7)]
)
def test_the_search_finds_a_small_and_tight_cluster(name, count, highest, seed):
    """Most oils of Umbria are far more alike than any others. Ten times the starts find no higher
    mode, and those that k-means leads to are 12 to 30 lower."""
    oils = pms.datasets.load("olive_oil")
    record = record_of(name, oils[FIVE_ACIDS], clusters=count)
    search = search_modes(record, np.random.default_rng(seed), 48, False)
    assert search.modes[0].logp == pytest.approx(highest, abs=0.1)
    mode = search.target.values_at(search.modes[0].point[None])
    labels = record.at(record.table).membership(mode)[0].argmax(1)
    assert (oils["region"][labels == mode["weights"].argmin()] == "Umbria").mean() > 0.9


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("name", "count"), [("dirichlet", 4), ("logistic_normal", 3)])
def test_maximum_likelihood_is_no_lower_than_at_the_posterior_s_mode(name, count, seed):
    oils = pms.datasets.load("olive_oil")[FIVE_ACIDS]
    found = pms.mle(oils, name, clusters=count, random_seed=seed, progressbar=False)
    assert found.loglik >= {"dirichlet": 8016.0, "logistic_normal": 8355.7}[name]
    assert 35 < found.params["weights"].min() * len(oils) < 51  # Umbria has 51 oils.


@pytest.mark.parametrize("seed", range(2))
def test_priors_that_tell_clusters_apart_get_the_same_search_and_the_best_order(seed):
    oils = pms.datasets.load("olive_oil")[FIVE_ACIDS]
    priors = {"weights": pz.Dirichlet([3, 2, 4])}
    record = record_of("logistic_normal", oils, priors, clusters=3)
    search = search_modes(record, np.random.default_rng(seed), 48, False)
    modes = search.target.values_at(np.array([each.point for each in search.modes[:6]]))
    np.testing.assert_allclose(modes["weights"][0] * len(oils), [229, 41, 303], atol=3)
    assert len(np.unique(modes["weights"].argsort(), axis=0)) == 6


@pytest.mark.slow
def test_more_orders_of_the_clusters_than_are_sampled_fail_the_verdict(tmp_path):
    rng = np.random.default_rng(0)
    rows = np.vstack([rng.dirichlet(10 + 80 * each, 25) for each in np.eye(4)])
    with pms.models.dirichlet(rows, clusters=4) as model:
        pm.Potential("first", 0.1 * model["weights"][0])
    with pytest.warns(pms.FitWarning, match="apart only weakly"):
        fit = pms.sample(model, draws=250, retries=0, random_seed=1, progressbar=False)
    fit.save(tmp_path / "fit.nc")
    assert "orders" in [each.topic for each in pms.load(tmp_path / "fit.nc").diagnose().problems]
    for alpha, expected in ([2.1, 2, 2, 2], True), ([2, 2, 2, 2], False):
        record = record_of("dirichlet", rows, {"weights": pz.Dirichlet(alpha)}, clusters=4)
        assert are_told_apart(record, draw_prior(record, rng, 2)) == expected


@pytest.mark.parametrize("name", ["dirichlet", "lognormal"])
def test_a_cluster_that_is_rare_only_at_the_average_covariate_is_not_small(name):
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, 300)
    is_second = rng.random(300) < special.expit(12 * (z - 0.5))
    amounts = rng.standard_gamma(np.where(is_second[:, None], [30, 10, 10], [10, 10, 30]))
    table = pd.DataFrame(amounts, columns=list("abc")).assign(z=z)
    options = {"clusters": 2, "weights": "~ z", "random_seed": 1, "progressbar": False}
    found = pms.mle(table, name, parts=list("abc"), **options)  # A warning would fail the test.
    assert 300 * found.params["weights"].min() < 2 < 80 < is_second.sum()


def test_a_family_may_have_a_precision_factor_of_its_own():
    def likelihood(terms):
        factor = terms.prior("precision_factor", pz.LogNormal(0, 1), dims="part")
        return pm.Dirichlet.dist(20 * factor * terms.shares)

    rows = np.random.default_rng(0).dirichlet([5, 5, 5], 30)
    record = record_of(pms.Family("mine", likelihood, kind="proportions"), rows, clusters=2)
    assert np.isfinite(search_modes(record, np.random.default_rng(0), 6, False).modes[0].logp)


def test_maximum_likelihood_seldom_takes_a_few_rows_for_a_cluster_and_then_warns():
    """Two equal clusters overlap. Small ones have a higher likelihood in most such tables."""
    spurious = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        rows = pms.geometry.ilr_inv(rng.normal([[0, 0], [0.5, 0]] * 40, 0.2))
        with warnings.catch_warnings(record=True, action="always") as said:
            found = pms.mle(rows, "logistic_normal", clusters=2, random_seed=1, progressbar=False)
        is_small = 80 * found.params["weights"].min() < 8
        assert any("may be spurious" in str(each.message) for each in said) == is_small
        spurious += is_small
    assert spurious <= 2
    apart = pms.geometry.ilr_inv(rng.normal([[0, 0]] * 60 + [[3, 0]] * 5, 0.2))
    with pytest.warns(pms.FitWarning, match=r"only 5\.0 rows"):
        pms.mle(apart, "logistic_normal", clusters=2, random_seed=1, progressbar=False)


def test_the_prior_of_a_rare_part_is_centred_on_it():
    """Under a prior that is flat on the simplex, every cluster of a sparse table costs too much."""
    alpha = np.array([20, 10, 0.02, 0.01])
    counts = pms.simulate("dm", {"alpha": alpha}, rows=400, totals=2000, random_seed=0)
    draws = draw_prior(record_of("dm", counts, clusters=2), np.random.default_rng(0), 2000)
    medians = np.median(draws["mu"][:, 0], 0)
    np.testing.assert_allclose(np.log(medians), np.log(alpha / alpha.sum()), atol=0.7)


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        ("dirichlet", {"clusters": 0}, ValueError, "clusters"),
        ("dirichlet", {"clusters": 21}, ValueError, "20"),
        ("dirichlet", {"clusters": "best"}, ValueError, 'clusters="auto"'),
        ("dirichlet", {"clusters": 16}, pms.DataError, "32 distinct rows"),
        ("dirichlet", {"weights": "~ dose"}, ValueError, "clusters=2"),
        ("dirichlet", {"clusters": 2, "weights": [1] * 30}, TypeError, "cannot be weighted"),
        ("fd", {"clusters": 2}, TypeError, "no argument 'clusters'"),
        ("fd", {"clusters": "auto"}, TypeError, "no argument 'clusters'"),
    ],
)
def test_bad_options_are_refused(model, options, error, message):
    table = pd.DataFrame(table_of("dirichlet")).assign(dose=np.arange(30) % 5)
    with pytest.raises(error, match=message):
        pms.fit(table, model, parts=["x1", "x2", "x3"], **options)
