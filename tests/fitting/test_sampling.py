import numpy as np
import pymc as pm
import pytest
from example_tables import BEST_MAXIMA, oils_535, simulated_grains
from scipy import special, stats
from shared_files import shared_table

import pymc_simplex as pms
from pymc_simplex.backend.kernels import native

PAIRS = [
    "palmitic+palmitoleic",
    "stearic+oleic",
    "stearic+linoleic",
    "oleic+linoleic",
    "linolenic+eicosenoic",
]


def fit_oils(model, parts, seed=1):
    chosen = {} if parts == "all" else {"parts": parts.split("+"), "rest": True}
    return pms.fit(oils_535(), model, random_seed=seed, progressbar=False, **chosen)


def assert_converged(fit):
    verdict, run = fit.diagnose(), fit._posterior.run
    assert verdict.ok
    table = fit.summary()
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert verdict.divergences <= 0.001 * 4000 * run.settings.thin


def assert_in_best_mode(fit, model, parts):
    """Half of a chi-squared separates a draw from its maximum; another mode lies lower still."""
    best = BEST_MAXIMA.loc[parts]
    reached = fit.idata["log_likelihood"]["x"].sum("obs").max("draw").min("chain")
    floor = best[model] if model in best else max(best["efd"], best["dfd"])
    assert reached > floor - fit._record.n_free / 2 - 2


@pytest.mark.parametrize("parts", ["stearic+linoleic", pytest.param("all", marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(5))
def test_the_fd_finds_the_best_mode_of_the_oils(parts, seed):
    fit = fit_oils("fd", parts, seed)
    assert_converged(fit)
    assert fit.diagnose().divergences == 0
    assert_in_best_mode(fit, "fd", parts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "parts"),
    [*((m, p) for m in ("efd", "dfd", "edfd") for p in PAIRS), ("efd", "all"), ("dfd", "all")],
)
def test_the_larger_models_converge_on_the_oils(model, parts):
    fit = fit_oils(model, parts)
    assert_converged(fit)
    assert_in_best_mode(fit, model, parts)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["microbiome_92x5", "pollen", "election_2018_counts"])
def test_the_efdm_converges_on_real_counts(name):
    assert_converged(pms.fit(shared_table(name), "efdm", random_seed=1, progressbar=False))


EMPTY = np.array([[0, 0.2, 0], [0.2, 0.16, 0.09], [0, 0.09, 0.26]])
CORRELATED = {"alpha": [4, 6, 19], "tau": [5, 1, 42], "p": [0.23, 0.12, 0.65]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "truth", "totals"),
    [
        ("fd", {"alpha": [14, 18, 21], "tau": 5.5, "p": [1 / 3] * 3}, None),
        ("dfd", {"alpha": [40, 20, 30], "tau": 25, "p": EMPTY}, None),
        ("efdm", CORRELATED, 50),
        ("efdm", CORRELATED, 250),
    ],
)
def test_the_hard_cases_of_the_thesis_converge(model, truth, totals):
    table = pms.simulate(model, truth, rows=150, totals=totals, random_seed=1)
    assert_converged(pms.fit(table, model, random_seed=1, progressbar=False))


def test_a_small_posterior_is_that_of_the_thesis_written_out():
    x = np.array([[6, 2, 2], [7, 1, 2], [2, 6, 2], [1, 7, 2], [2, 3, 5], [5, 3, 2]]) / 10
    rng, size = np.random.default_rng(0), 1_500_000
    mu, p = rng.dirichlet(np.ones(3), (2, size))
    w, phi = rng.random(size), np.exp(rng.uniform(np.log(0.2), np.log(1500), size))
    w_tilde = w * np.minimum(1, (mu / p).min(1))
    alpha, tau = phi[:, None] * (mu - w_tilde[:, None] * p), phi * w_tilde
    density = 0.0
    for i in range(3):
        shape = alpha + tau[:, None] * np.eye(3)[i]
        constant = special.gammaln(shape.sum(1)) - special.gammaln(shape).sum(1)
        density = density + p[:, [i]] * np.exp(constant[:, None] + (shape - 1) @ np.log(x).T)
    weights = density.prod(1) * stats.gamma.pdf(phi, 1e-4, scale=1e4) * phi
    weights /= weights.sum()
    literal = np.column_stack([mu, p, w, np.log(phi)])

    fit = pms.fit(x, "fd", draws=5000, target_accept=0.95, random_seed=1, progressbar=False)
    draws = fit._draws
    ours = np.column_stack([draws["mu"], draws["p"], draws["w"], np.log(draws["phi"])])
    for power in (1, 2):
        expected = weights @ literal**power
        variance = weights**2 @ (literal**power - expected) ** 2
        variance += (ours**power).var(0) / fit.diagnose().ess_bulk
        assert np.all(abs((ours**power).mean(0) - expected) < 4 * np.sqrt(variance))
        assert np.all(np.sqrt(variance) < 0.05 * (ours**power).std(0))


@pytest.mark.parametrize("model", ["efd", "dfd"])
def test_reordering_the_columns_reorders_the_results(oils, model):
    first, second = (
        pms.fit(table, model, random_seed=2, progressbar=False).summary(["alpha", "p", "tau"])
        for table in (oils, oils[["rest", "stearic", "linoleic"]])
    )
    second = second.loc[first.index]
    error = np.hypot(first["mcse_mean"], second["mcse_mean"])
    assert (abs(first["mean"] - second["mean"]) < 4 * error).all()


def test_a_seed_gives_the_same_draws_on_any_number_of_threads(oils, oil_fit, monkeypatch):
    monkeypatch.setenv("PYMC_SIMPLEX_THREADS", "1")
    again = pms.fit(oils, "efd", random_seed=1, progressbar=False)
    np.testing.assert_array_equal(again._draws["tau"], oil_fit._draws["tau"])


def test_a_fit_with_no_seed_keeps_the_one_that_it_used(oils):
    first, other = (pms.fit(oils, "dirichlet", progressbar=False) for _ in range(2))
    again = pms.fit(oils, "dirichlet", random_seed=first.random_seed, progressbar=False)
    np.testing.assert_array_equal(again._draws["phi"], first._draws["phi"])
    assert not np.array_equal(other._draws["phi"], first._draws["phi"])


def test_a_second_fit_compiles_nothing(oils, monkeypatch):
    import preliz as pz
    import pytensor

    def work(table, rate):
        fit = pms.fit(
            table, "fd", priors={"phi": pz.Gamma(2, rate)}, random_seed=1, progressbar=False
        )
        return fit.idata, fit.predict(), fit.membership()

    work(oils, 0.01)
    loaded = []
    monkeypatch.setattr(native.Kernel, "_load", lambda kernel: loaded.append(kernel))
    monkeypatch.setattr(pytensor, "function", lambda *a, **k: loaded.append(a))
    work(oils_535().iloc[:99, 2:7], 0.002)
    assert loaded == []


def test_short_chains_are_not_trusted(oils):
    with pytest.warns(pms.FitWarning, match="too few effective draws.*more draws"):
        fit = pms.fit(oils, "fd", draws=20, random_seed=1, progressbar=False)
    assert not fit.diagnose().ok
    assert "ess" in [problem.topic for problem in fit.diagnose().problems]


def test_fewer_values_than_parameters_are_not_trusted(oils):
    with pytest.warns(pms.FitWarning, match="2 free values for 3 parameters"):
        pms.fit(oils.head(1), "dirichlet", retries=0, random_seed=1, progressbar=False)


def test_divergences_are_reported():
    table = pms.simulate("dirichlet", {"alpha": [14, 18, 21]}, rows=150, random_seed=1)
    with pytest.warns(pms.FitWarning, match="transitions diverged.*target_accept"):
        pms.fit(table, "efd", target_accept=0.3, retries=0, random_seed=1, progressbar=False)


def test_chains_that_agree_do_not_hide_a_second_mode():
    # An FD is also a DFD with one row of clusters, for each part whose alpha exceeds tau.
    truth = {"alpha": [300, 300, 300], "tau": 150, "p": [1 / 3] * 3}
    table = pms.simulate("fd", truth, rows=150, random_seed=1)
    with pytest.warns(pms.FitWarning, match="several modes.*mode=1"):
        fit = pms.fit(table, "dfd", mode=0, random_seed=1, progressbar=False)
    verdict = fit.diagnose()
    assert verdict.r_hat <= 1.01
    assert [problem.topic for problem in verdict.problems] == ["modes"]
    with pytest.warns(pms.FitWarning, match="mode 0 holds"):
        other = pms.fit(table, "dfd", mode=1, random_seed=1, progressbar=False)
    assert abs(other._draws["alpha"].mean(0) - fit._draws["alpha"].mean(0)).max() > 80


def test_rounded_rows_are_closed_and_a_total_of_zero_adds_nothing():
    rows = [[0.33, 0.33, 0.33], [0.2, 0.3, 0.5], [0.1, 0.6, 0.3], [0.4, 0.4, 0.2], [0.3, 0.2, 0.5]]
    fit = pms.fit(np.array(rows), "dirichlet", random_seed=1, progressbar=False)
    np.testing.assert_allclose(fit.idata["observed_data"]["x"].sum("part"), 1)
    counts = np.vstack([[0, 0, 0], simulated_grains().iloc[:, 1:]])
    fit = pms.fit(counts, "dm", random_seed=1, progressbar=False)
    np.testing.assert_allclose(fit.idata["log_likelihood"]["x"][..., 0], 0, atol=1e-10)
    assert fit.loo().n_data_points == 74


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"model": "gaussian"}, ValueError, "The models are: dirichlet, fd"),
        ({"draws": 0}, ValueError, "draws must be at least 4"),
        ({"draws": 10**9}, ValueError, "Ask for at most"),
        ({"chains": 2.0}, TypeError, "whole number"),
        ({"target_accept": 95}, ValueError, "between 0 and 1"),
        ({"mode": 40}, ValueError, "modes found are numbered"),
        ({"beta": 0}, TypeError, "takes no argument 'beta'"),
        ({"model": "fdm"}, pms.DataError, "whole"),
    ],
)
def test_bad_arguments_are_explained(oils, arguments, error, message):
    with pytest.raises(error, match=message):
        pms.fit(oils, **({"model": "fd", "progressbar": False} | arguments))


def test_too_many_clusters_are_refused_at_once():
    with pytest.raises(pms.DataError, match=r"820 clusters.*at most 31 parts"):
        pms.fit(np.random.default_rng(0).dirichlet(np.ones(40), 50), "dfd")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_pymc_samples_the_builders_model_as_it_is():
    truth = {"alpha": [10, 10, 10], "tau": 17, "p": [0.2, 0.45, 0.35]}
    table = pms.simulate("fd", truth, rows=80, random_seed=1)
    fit = pms.fit(table, "fd", random_seed=1, progressbar=False)
    with pms.models.fd(table):
        trace = pm.sample(500, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(trace, progressbar=False)
        predicted = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    assert trace.log_likelihood["x"].shape == (2, 500, 80)
    for name in ("alpha", "p", "tau"):
        theirs, ours = trace.posterior[name].mean(("chain", "draw")), fit._draws[name]
        assert np.all(abs(theirs - ours.mean(0)) < 4 * ours.std(0) / np.sqrt(150))
    means = predicted.posterior_predictive["x"].mean(("chain", "draw", "obs"))
    np.testing.assert_allclose(means, fit.predict(mean=True).mean(("draw", "obs")), atol=0.005)
    assert set(fit.initvals) == {variable.name for variable in fit.model.free_RVs}
