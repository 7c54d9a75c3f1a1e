import numpy as np
import pandas as pd
import preliz as pz
import pytensor.tensor as pt
import pytest
from model_checks import check_model, point_of, record_of
from scipy import integrate, optimize, stats
from shared_files import shared_table

import pymc_simplex as pms
from pymc_simplex.backend.evaluation import Function
from pymc_simplex.families.bicompositional.numerics import moments
from pymc_simplex.families.bicompositional.numerics.normaliser import least_gamma
from pymc_simplex.families.bicompositional.numerics.ridge import Ridge
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.priors.draws import draw_prior
from pymc_simplex.modelling.stated import variables_for

MODEL = "bicompositional"
RIDGE = {"alpha": [16.32, 14.41], "beta": [17.31, 43.2], "gamma": 57.41}
MILD = {"alpha": [2, 3, 1], "beta": [3, 1, 2], "gamma": -2}
GAMMA_PRIORS = {
    "normal": pz.Normal(-1, 4),
    "student": pz.StudentT(3, 1, 5),
    "cauchy": pz.Cauchy(0, 3),
    "laplace": pz.Laplace(-4, 3),
    "logistic": pz.Logistic(1, 3),
    "uniform": pz.Uniform(-5, 8),
    "negative": pz.TruncatedNormal(0, 5, -np.inf, 0),
    "above": pz.TruncatedNormal(0, 5, -4, np.inf),
    "positive": pz.Gamma(2, 0.5),
}


def simulated(truth, rows):
    return pms.simulate(MODEL, truth, rows=rows, random_seed=1)


def fitted(data, **arguments):
    return pms.fit(data, MODEL, random_seed=1, progressbar=False, **arguments)


def log_likelihood_of(record):
    model = record.at(record.table)
    function = model.function({"total": model.law.logp(record.table.values).sum()})
    return lambda values: float(function(values)["total"])


def sides_of(name):
    table = shared_table(name)
    return table.iloc[:, -6:-3], table.iloc[:, -3:]


@pytest.mark.parametrize("truth", [MILD, RIDGE], ids=["mild", "ridge"])
def test_the_fast_path_is_the_pymc_model(truth):
    record = record_of(MODEL, simulated(truth, 40))
    check_model(record, variables_for(record, truth))


@pytest.mark.parametrize("name", ["student", "laplace", "uniform", "above", "positive"])
def test_it_is_so_under_other_priors(name):
    priors = {"gamma": GAMMA_PRIORS[name], "alpha_total": pz.Gamma(6, 1)}
    check_model(record_of(MODEL, simulated(MILD, 20), priors), backends=False)


def test_the_ridge_coordinates_are_a_bijection_with_the_stated_jacobian():
    ridge = Ridge.of(np.stack(simulated(RIDGE, 50), 1))
    free = pt.tensor(shape=(5,))
    outputs = dict(zip([*RIDGE, "log_jacobian"], ridge.forward(free), strict=True))
    function = Function({"free": free}, outputs)
    centre = ridge.inverse(*(np.array(value) for value in RIDGE.values()))

    def forward(point):
        return list(function({"free": point}).values())

    def parameters(point):
        return np.hstack(forward(point)[:3])

    # The last coordinate runs from far down the ridge to beyond the cliff.
    for along in np.linspace(-10, 25, 15):
        point = centre + np.array([0.1, -0.1, 0.05, 0, along])
        *found, log_jacobian = forward(point)
        np.testing.assert_allclose(ridge.inverse(*found), point, atol=1e-5)
        slopes = [parameters(point + move) - parameters(point - move) for move in 1e-6 * np.eye(5)]
        assert np.linalg.slogdet(np.array(slopes) / 2e-6)[1] == pytest.approx(
            log_jacobian, abs=1e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", GAMMA_PRIORS)
@pytest.mark.usefixtures("no_compiler")
def test_the_prior_on_gamma_is_cut_and_normalised(name):
    stated = GAMMA_PRIORS[name]
    priors = {"gamma": stated, "alpha_total": pz.Gamma(4, 1), "beta_total": pz.Gamma(6, 1)}
    record = record_of(MODEL, simulated(MILD, 10), priors)
    draws = draw_prior(record, np.random.default_rng(0), 3000)
    least = least_gamma(draws["alpha"], draws["beta"])
    below = stated.cdf(least)
    assert np.all(draws["gamma"] > least)
    assert stats.kstest((stated.cdf(draws["gamma"]) - below) / (1 - below), "uniform").pvalue > 1e-3
    expected = stated.logpdf(draws["gamma"]) - np.log1p(-below)
    np.testing.assert_allclose(record.log_prior(draws)["gamma"], expected, atol=1e-7)
    first = {key: value[0] for key, value in draws.items()}
    target = Target(record)
    assert target.values_at(point_of(target, first))["gamma"] == pytest.approx(first["gamma"])


def test_a_prior_that_can_leave_no_gamma_is_refused():
    with pytest.raises(ValueError, match="ends below zero"):
        record_of(MODEL, simulated(MILD, 10), {"gamma": pz.Uniform(-5, -1)})


@pytest.mark.parametrize(
    ("name", "at_zero", "at_ten"),
    [("white_cells", 104.9, 136.7), ("educ_father_mother", 109.1, 132.4)],
)
def test_the_public_pairs(name, at_zero, at_ten):
    log_likelihood = log_likelihood_of(record_of(MODEL, sides_of(name)))

    def profile(gamma):
        def loss(logs):
            values = {"alpha": np.exp(logs[:3]), "beta": np.exp(logs[3:]), "gamma": np.array(gamma)}
            return -log_likelihood(values)

        return -optimize.minimize(loss, np.ones(6), method="L-BFGS-B", bounds=[(-3, 5)] * 6).fun

    assert [profile(0.0), profile(10.0)] == pytest.approx([at_zero, at_ten], abs=0.051)
    estimate = pms.mle(sides_of(name), MODEL)
    assert estimate.loglik == pytest.approx(profile(estimate.params["gamma"]), abs=1e-4)
    assert estimate.loglik >= profile(10.0)
    fit = fitted(sides_of(name))
    assert fit.diagnose().ok
    assert fit.summary().loc["gamma_positive", "mean"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [-4.0, 9.0])
@pytest.mark.parametrize("parts", [2, 3, 5])
def test_parameters_are_recovered(parts, gamma):
    truth = {
        "alpha": [3, 4, 2, 1.5, 2.5][:parts],
        "beta": [4, 3.5, 2.5, 1, 2][:parts],
        "gamma": gamma,
    }
    fit = fitted(simulated(truth, 300))
    assert fit.diagnose().ok
    summary = fit.summary([*truth, "rho2"])
    expected = np.hstack([*truth.values(), pms.joint_correlation(**truth)])
    assert np.all(abs(summary["mean"] - expected) < 3.5 * summary["sd"])
    assert summary.loc["gamma", "sd"] < 1
    assert fit.idata.posterior["gamma_positive"].mean() == (gamma > 0)


@pytest.mark.slow
def test_a_ridge_that_ends_at_a_cliff_is_sampled_in_full():
    """The posterior of gamma is held to Laplace's approximation over the shapes at each gamma."""
    pairs = simulated(RIDGE, 300)
    fit = fitted(pairs)
    assert fit.diagnose().ok
    means = moments.statistics(np.stack(pairs, 1)).mean(0)[:4]
    record, grid, logps = fit._record, np.linspace(0, 100, 101), []
    log_likelihood = log_likelihood_of(record)
    shapes = moments.dirichlet_with(means.reshape(2, 2)).ravel()
    for gamma in grid:
        for _ in range(12):
            moved = shapes + 1e-5 * np.vstack([np.zeros(4), np.eye(4)])
            found = moments.mean_statistics(moved[:, :2], moved[:, 2:], np.full(5, gamma))[:, :4]
            information = (found[1:] - found[0]) / 1e-5
            step = np.linalg.solve(information, means - found[0])
            shapes = shapes + step / max(1, 2 * abs(step).max())
        values = variables_for(record, {"alpha": shapes[:2], "beta": shapes[2:], "gamma": gamma})
        logps.append(log_likelihood(values) - np.linalg.slogdet(information)[1] / 2)
    cdf = integrate.cumulative_trapezoid(np.exp(logps - np.max(logps)), initial=0)
    levels = [0.05, 0.5, 0.95]
    found = np.interp(np.quantile(fit.idata.posterior["gamma"], levels), grid, cdf / cdf[-1])
    np.testing.assert_allclose(found, levels, atol=0.04)


def test_standard_errors_are_those_of_the_fisher_information():
    estimate = pms.mle(simulated(MILD, 400), MODEL)
    point = np.hstack([estimate.params[name] for name in MILD])
    pairs = simulated({name: estimate.params[name] for name in MILD}, 40_000)
    information = 400 * np.cov(moments.statistics(np.stack(pairs, 1)).T)
    errors = np.hstack([estimate.se[name] for name in MILD])
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(information))), rtol=0.05)
    assert np.all(abs(point - np.hstack(list(MILD.values()))) < 3.5 * errors)


def test_identical_rows_have_no_maximum():
    with pytest.raises(pms.DataError, match="no maximum"):
        pms.mle(np.tile([[0.2, 0.8], [0.4, 0.6]], (10, 1, 1)), MODEL)


def test_a_fit_is_labelled_saved_and_has_properties(tmp_path):
    fit = fitted(simulated({"alpha": [4, 3], "beta": [3, 4], "gamma": 14}, 60))
    assert fit.idata.observed_data["x"].dims == ("obs", "side", "part")
    assert list(fit.predict(draws=3, random_seed=1)["side"]) == ["x", "y"]
    fit.save(tmp_path / "pairs.nc")
    pd.testing.assert_frame_equal(pms.load(tmp_path / "pairs.nc").summary(), fit.summary())
    law, first = fit.properties(draws=4), {name: fit._draws[name][0] for name in MILD}
    alone, rows = pms.properties(MODEL, **first), [[0.3, 0.7], [0.6, 0.4], [0.9, 0.1]]
    for call in (
        lambda each: each.covariance(),
        lambda each: each.cross_covariance(),
        lambda each: each.mean_inner_product(),
        lambda each: each.conditional_mean(rows),
        lambda each: each.conditional_log_density(rows, rows[0]),
        lambda each: each.marginal_log_density(rows),
        lambda each: each.cdf(0.4, [0.2, 0.5]),
    ):
        assert call(law).dims == ("draw", *call(alone).dims)
        np.testing.assert_allclose(call(law)[0], call(alone))
    np.testing.assert_allclose(fit.predict(mean=True, draws=4)[:, 0], law.mean())


def test_sides_must_match():
    x, y = simulated(MILD, 10)
    with pytest.raises(pms.DataError, match="same shape"):
        pms.models.bicompositional((x, y.iloc[:9]))
    with pytest.raises(pms.DataError, match="different row labels"):
        pms.models.bicompositional((x, y.iloc[::-1]))
    with pytest.raises(pms.DataError, match="at most 50 parts"):
        pms.models.bicompositional(np.random.default_rng(0).dirichlet(np.ones(51), (60, 2)))
