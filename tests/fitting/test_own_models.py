"""``pms.sample`` on models that users write or extend."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats
from warning_checks import understated

import pymc_simplex as pms

QUIET = {"random_seed": 1, "progressbar": False}
HERE = QUIET | {"executor": ThreadPoolExecutor(1)}
# Each of six rows sways the posterior, so Pareto k is near its limit. LOO is held to exact values.
pytestmark = pytest.mark.filterwarnings("ignore:LOO is unreliable")
COUNTS = np.array([[9, 3, 8], [12, 1, 9], [7, 6, 4], [10, 2, 13], [4, 4, 2], [20, 5, 5]])
WEIGHTS = np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])
AREA = np.repeat([0, 1], 60)
ROWS = np.vstack(
    [
        pms.simulate(
            "efd", {"alpha": [20, 30, 40], "tau": [40, 60, 50], "p": p}, rows=60, random_seed=i
        )
        for i, p in enumerate(WEIGHTS)
    ]
)


def assert_means(fit, name, expected, error=0.0):
    table = fit.summary(name)
    assert fit.diagnose().ok
    assert np.all(abs(table["mean"] - np.ravel(expected)) < 4 * np.hypot(table["mcse_mean"], error))


def conjugate(prior=1.0, counts=COUNTS):
    with pm.Model(coords={"part": list("abc"), "site": list("uvwxyz")}) as model:
        share = pm.Dirichlet("share", np.full(3, prior), dims="part")
        pm.Multinomial("y", counts.sum(1), share, observed=counts, dims=("site", "part"))
    return model


def by_area():
    with pm.Model(coords={"part": list("abc"), "area": ["north", "south"]}) as model:
        alpha = pm.Exponential("alpha", 0.001, dims="part")
        tau = pm.Exponential("tau", 0.001, dims="part")
        p = pm.Dirichlet("p", [1, 1, 1], dims=("area", "part"))
        pms.EFD("x", alpha=alpha, p=p[AREA], tau=tau, observed=ROWS)
    return model


def extended():
    with pms.models.multinomial(COUNTS) as model:
        pm.Potential("more", (np.array([30, 0, 10]) * pt.log(model["mu"])).sum())
        pm.Normal("echo", model["mu"][0], 0.1)
    return model


@pytest.fixture(scope="module")
def conjugate_fit():
    with conjugate():
        return pms.sample(**QUIET)


@pytest.fixture(scope="module")
def area_fit():
    return pms.sample(by_area(), **QUIET)


@pytest.fixture(scope="module")
def extended_fit():
    return pms.sample(extended(), **QUIET)


def exact_loo(prior=1.0):
    others = prior + COUNTS.sum(0) - COUNTS
    return stats.dirichlet_multinomial.logpmf(COUNTS, others, COUNTS.sum(1))


def assert_exact_loo(fit):
    weights = np.exp(-fit.idata["log_likelihood"]["y"].values)
    error = weights.std((0, 1)) / weights.mean((0, 1)) / np.sqrt(fit.diagnose().ess_tail)
    assert np.all(abs(fit.loo().elpd_i - exact_loo()) < 4 * error)


def test_a_conjugate_model_has_its_exact_posterior_and_loo(conjugate_fit):
    exact = stats.dirichlet(1 + COUNTS.sum(0))
    assert_means(conjugate_fit, "share", exact.mean())
    np.testing.assert_allclose(conjugate_fit.summary()["sd"], exact.var() ** 0.5, rtol=0.06)
    found = conjugate_fit.loo().elpd_i
    assert list(found["obs"]) == list("uvwxyz")
    assert_exact_loo(conjugate_fit)


def test_refits_leave_rows_out_and_compare_with_a_builder(conjugate_fit):
    fits = {"own": conjugate_fit, "built": pms.fit(COUNTS, "multinomial", **QUIET)}
    table = pms.compare(fits, method="kfold", folds=6, **HERE)
    np.testing.assert_allclose(table["elpd"], exact_loo().sum(), atol=0.1)


@pytest.mark.parametrize("method", ["auto", "refit"])
def test_another_prior_gives_its_own_exact_posterior(conjugate_fit, method):
    other = {"skewed": {"share": pz.Dirichlet([1, 4, 2])}}
    table = pms.prior_sensitivity(conjugate_fit, other, method=method, **HERE).loc["skewed"]
    assert set(table["method"]) == {"reweighted" if method == "auto" else "refitted"}
    exact = stats.dirichlet(np.add([1, 4, 2], COUNTS.sum(0)))
    np.testing.assert_allclose(table["mean"], exact.mean(), atol=0.004)


def test_predictions_follow_the_rows_that_they_resemble(conjugate_fit):
    new = conjugate_fit.predict(draws=400, random_seed=1)
    np.testing.assert_array_equal(new.sum("part"), np.tile(COUNTS.sum(1), (400, 1)))
    expected = stats.dirichlet(1 + COUNTS.sum(0)).mean()
    means = conjugate_fit.predict(mean=True).mean(("draw", "obs"))
    np.testing.assert_allclose(means, expected, atol=0.005)
    many = conjugate_fit.predict(rows=40, draws=3, random_seed=1)
    assert len(np.unique(many[0], axis=0)) > 20
    prior = conjugate_fit.predict(prior=True, mean=True, draws=600, random_seed=1)
    np.testing.assert_allclose(prior.std("draw"), stats.beta(1, 2).std(), rtol=0.1)
    assert not conjugate_fit.ppc(draws=200, **QUIET).loc["mean", "flagged"].any()


def test_a_mixture_with_weights_by_area_needs_no_starting_points(area_fit):
    assert area_fit.diagnose().ok
    table = area_fit.summary("p")
    assert np.all(abs(table["mean"] - WEIGHTS.ravel()) < 3 * table["sd"])
    draws = {
        name: area_fit.idata["posterior"][name].values[0, ::50] for name in ("alpha", "tau", "p")
    }
    shapes = draws["alpha"][:, None] + draws["tau"][:, None] * np.eye(3)
    densities = np.array([[stats.dirichlet.pdf(ROWS.T, a) for a in each] for each in shapes])
    joint = densities.swapaxes(1, 2) * draws["p"][:, AREA]
    terms = area_fit.idata["log_likelihood"]["x"].values[0, ::50]
    np.testing.assert_allclose(terms, np.log(joint.sum(-1)), rtol=1e-9)
    expected = (joint / joint.sum(-1, keepdims=True)).mean(0)
    np.testing.assert_allclose(area_fit.membership(), expected, atol=0.08)
    means = area_fit.predict(mean=True).mean("draw")
    np.testing.assert_allclose(means[[0, -1]], ROWS.reshape(2, 60, 3).mean(1), atol=0.02)
    pms.plots.ternary(area_fit).figure.canvas.draw()


def test_a_potential_and_a_new_variable_reach_the_posterior(extended_fit):
    exact = stats.dirichlet(1 + COUNTS.sum(0) + [30, 0, 10])
    assert_means(extended_fit, "mu", exact.mean())
    assert_means(extended_fit, "echo", exact.mean()[0])
    assert "extended" in repr(extended_fit)
    assert set(extended_fit.idata["log_prior"]) == {"mu", "echo", "more"}
    with pytest.warns(pms.DataNotice, match="ignore the Potentials 'more'"):
        assert extended_fit.predict(rows=2, totals=9, prior=True, draws=5).shape == (5, 2, 3)
    # The refits keep the Potential, which no builder knows of.
    table = pms.compare({"a": extended_fit, "b": extended_fit}, method="kfold", folds=6, **HERE)
    np.testing.assert_allclose(table["elpd"], exact_loo(np.array([31, 1, 11])).sum(), atol=0.1)


def test_an_extended_regression_keeps_its_formula():
    table = pd.DataFrame(ROWS, columns=list("abc")).assign(area=np.array(["n", "s"])[AREA])
    with pms.models.dirichlet(table, formula="~ area") as model:
        pm.Deterministic("gap", model["coef"][1, 0] - model["coef"][1, 2])
        fit = pms.sample(**QUIET)
    with understated():  # One Dirichlet for three clusters.
        contrast = fit.contrasts("c").loc[("area[s]", "a"), "mean"]
    assert fit.summary("gap")["mean"].item() == pytest.approx(contrast)
    with understated():
        assert fit.effects()["mean"].iloc[0] < -0.1


def test_a_fit_is_not_changed_by_what_happens_to_its_model_later():
    with pm.Model() as model:
        counts = pm.Data("counts", COUNTS)
        pm.Multinomial("y", counts.sum(1), pm.Dirichlet("share", np.ones(3)), observed=counts)
        fit = pms.sample(**QUIET)
        pm.set_data({"counts": COUNTS[:, ::-1]})
        pm.Normal("later")
    assert_exact_loo(fit)
    assert_means(
        pms.sample(model, **QUIET), "share", stats.dirichlet(1 + COUNTS.sum(0)[::-1]).mean()
    )


def test_rows_that_are_no_compositions():
    y = np.random.default_rng(0).normal(5000, 100, 30)
    with pm.Model():
        pm.Normal("y", pm.Normal("level", 0, 1e4), 100, observed=y)
        fit = pms.sample(**QUIET)
    assert_means(fit, "level", y.sum() / 1e4 / (30 / 1e4 + 1e-8))
    assert fit.loo().n_data_points == 30
    assert not fit.ppc(draws=200, **QUIET).loc["mean", "flagged"].any()


def test_cells_with_a_likelihood_each_give_one_term_a_row_and_do_not_compare(conjugate_fit):
    with pm.Model():
        pm.Poisson("y", pm.Gamma("rate", 2, 0.1, shape=3), observed=COUNTS)
        fit = pms.sample(**QUIET)
    assert_means(fit, "rate", (2 + COUNTS.sum(0)) / 6.1)
    rate = fit.idata["posterior"]["rate"].values[0, 0]
    terms = fit.idata["log_likelihood"]["y"].values[0, 0]
    np.testing.assert_allclose(terms, stats.poisson.logpmf(COUNTS, rate).sum(1))
    with pytest.raises(pms.DataError, match="cannot be compared"):
        pms.compare({"a": fit, "b": conjugate_fit})


def test_a_centred_hierarchy_is_not_sampled_in_its_funnel():
    y, noise = np.array([2.8, -0.4, 4.1, -3.0, 0.9, 6.2, -1.7, 1.5]), 0.7
    with pm.Model():
        effects = pm.Normal("effects", 0, pm.HalfNormal("spread", 5), shape=8)
        pm.Normal("y", effects, noise, observed=y)
        fit = pms.sample(**QUIET)
    grid = np.linspace(0.01, 30, 6000)
    logs = stats.norm.logpdf(y, 0, np.hypot(grid, noise)[:, None]).sum(1) - grid**2 / 50
    assert_means(fit, "spread", special.softmax(logs) @ grid)


def test_a_model_with_no_data_is_sampled_and_saved(tmp_path):
    with pm.Model():
        pm.Potential("tilt", 2 * pm.Normal("z"))
        fit = pms.sample(**QUIET)
    fit.save(tmp_path / "fit.nc")
    assert_means(pms.load(tmp_path / "fit.nc"), "z", 2)
    for method in (fit.loo, fit.ppc, fit.predict):
        with pytest.raises(ValueError, match="no observed variable"):
            method()


def test_the_composition_is_found_among_several_observed_variables():
    with conjugate() as model:
        pm.Binomial("extra", 40, model["share"][0], observed=[30])
        fit = pms.sample(**QUIET)
        assert pms.sample(observed="extra", **QUIET).idata["log_likelihood"]["extra"].shape[2] == 1
        pm.Multinomial("again", COUNTS[:2].sum(1), model["share"], observed=COUNTS[:2])
        with pytest.raises(ValueError, match="as in observed='y'"):
            pms.sample()
        with pytest.raises(ValueError, match="names no observed variable"):
            pms.sample(observed="share")
    first, total = 1 + COUNTS[:, 0].sum() + 30, 3 + COUNTS.sum() + 40
    assert fit.summary()["mean"].iloc[0] == pytest.approx(first / total, abs=0.003)
    assert fit.loo().n_data_points == 6


def test_what_a_model_cannot_support_is_explained(conjugate_fit, area_fit):
    assert (conjugate_fit.predict(totals=7, draws=5).sum("part") == 7).all()
    refused = {
        "needs a covariate": conjugate_fit.effects,
        "of the flexible family": conjugate_fit.membership,
        "takes no new_data": lambda: conjugate_fit.predict({"z": [1.0]}),
        "a distribution of its own": area_fit.properties,
    }
    for message, call in refused.items():
        with pytest.raises(ValueError, match=message):
            call()
    with pm.Model():
        with pytest.raises(ValueError, match="no free variable"):
            pms.sample()
        pm.Normal(
            "y", pm.Normal("z"), observed=pm.Minibatch(np.arange(9.0), batch_size=2), total_size=9
        )
        with pytest.raises(ValueError, match=r"is random, as with pm\.Minibatch"):
            pms.sample()
        pm.Poisson("k", 3)
        with pytest.raises(ValueError, match="continuous free variables, unlike 'k'"):
            pms.sample()
        with pytest.raises(TypeError, match="draws="):
            pms.sample(500)


@pytest.mark.parametrize("name", ["conjugate", "area", "extended"])
def test_a_saved_fit_works_in_part_without_its_model_and_whole_with_it(name, request, tmp_path):
    fit, path = request.getfixturevalue(f"{name}_fit"), tmp_path / "fit.nc"
    make = {"conjugate": conjugate, "area": by_area, "extended": extended}[name]
    fit.save(path)
    pms.load(path).save(path)
    bare = pms.load(path)
    assert (repr(bare), bare.priors) == (repr(fit), fit.priors)
    assert bare.idata.equals(fit.idata)
    pd.testing.assert_frame_equal(bare.summary(), fit.summary())
    assert bare.loo().elpd == pytest.approx(fit.loo().elpd)
    with pytest.raises(ValueError, match=r"pms\.load\(path, model=model\)"):
        bare.predict()
    expected = fit.predict(draws=5, random_seed=1)
    assert pms.load(path, model=make()).predict(draws=5, random_seed=1).equals(expected)
    assert pickle.loads(pickle.dumps(fit)).predict(draws=5, random_seed=1).equals(expected)


def test_a_saved_fit_refuses_another_model(conjugate_fit, tmp_path):
    conjugate_fit.save(tmp_path / "fit.nc")
    others = {
        "another density": conjugate(prior=2.0),
        "other data": conjugate(counts=COUNTS + 1),
        "names no observed variable": by_area(),
    }
    for message, model in others.items():
        with pytest.raises(ValueError, match=message):
            pms.load(tmp_path / "fit.nc", model=model)


def test_a_builders_fit_pickles_after_its_model_was_read():
    fit = pms.fit(ROWS, "dirichlet", **QUIET)
    assert "x" in fit.model.named_vars
    fit.idata["predictions"] = fit.predict(rows=2, draws=3).to_dataset()
    assert pickle.loads(pickle.dumps(fit)).idata.equals(fit.idata)


def test_a_fit_inside_another_models_context_leaves_it_alone():
    with pm.Model() as outer:
        pms.fit(COUNTS, "multinomial", **QUIET)
    assert not outer.named_vars


@pytest.mark.slow
def test_refits_of_an_own_model_run_in_other_processes(conjugate_fit):
    table = pms.compare({"a": conjugate_fit, "b": conjugate_fit}, method="kfold", folds=6, **QUIET)
    np.testing.assert_allclose(table["elpd"], exact_loo().sum(), atol=0.1)


@pytest.mark.slow
def test_a_scan_is_compiled_by_pytensor_and_said_so_once():
    y = np.random.default_rng(0).normal(size=6)
    with pm.Model():
        steps = pm.Normal("steps", shape=6)
        path = pytensor.scan(
            lambda step, last: last / 2 + step, steps, pt.zeros((), "float64"), return_updates=False
        )
        pm.Normal("y", path, 1, observed=y)
        with pytest.warns(pms.DataNotice, match="no rule for Scan") as said:
            fit = pms.sample(draws=400, tune=200, **QUIET)
    assert sum("no rule" in str(each.message) for each in said) == 1
    assert "Scan" in fit.notes[-1]
    spread = np.tril(0.5 ** np.subtract.outer(range(6), range(6)).astype(float))
    assert_means(fit, "steps", np.linalg.solve(spread.T @ spread + np.eye(6), spread.T @ y))
    assert np.isfinite(fit.idata["log_likelihood"]["y"]).all()


@pytest.mark.slow
def test_a_hybrid_under_own_priors_agrees_with_quadrature():
    x = pms.simulate(
        "hybrid", {"A": [[-20.0]], "b": [8.0], "beta": [-0.5, 0]}, rows=60, random_seed=1
    )
    with pm.Model():
        A, b = pm.Normal("A", -10, 10), pm.Normal("b", 0, 10)
        pms.Hybrid("x", A[None, None], b[None], [-0.5, 0], observed=x.to_numpy())
        fit = pms.sample(**QUIET)
    As, bs = np.meshgrid(np.linspace(-45, 0, 150), np.linspace(-2, 20, 150))
    u, v = (np.arange(400) / 400 + 1 / 800) ** 2, x.to_numpy()[:, 0]  # u = t^2 absorbs u^-0.5.
    log_c = special.logsumexp(As[..., None] * u**2 + bs[..., None] * u, -1)
    logs = As * (v @ v) + bs * v.sum() - 60 * log_c - ((As + 10) ** 2 + bs**2) / 200
    weights = special.softmax(logs)
    assert_means(fit, ["A", "b"], [(weights * As).sum(), (weights * bs).sum()])
    assert "normaliser" in [each.topic for each in fit.diagnose().findings]
    assert not fit.ppc(draws=100, **QUIET).loc["mean", "flagged"].any()


@pytest.mark.slow
def test_a_bicompositional_under_own_priors_agrees_with_the_builder():
    truth = {"alpha": [4, 3], "beta": [3, 5], "gamma": 5}
    pair = pms.simulate("bicompositional", truth, rows=80, random_seed=1)
    with pm.Model():  # Independent Gammas are Dirichlet shares of a Gamma total.
        alpha, beta = (pm.Gamma(name, 1, 0.1, shape=2) for name in ("alpha", "beta"))
        gamma = pm.HalfNormal("gamma", 10)
        pms.BicompositionalDirichlet("x", alpha, beta, gamma, observed=np.stack(pair, 1))
        fit = pms.sample(**QUIET)
    priors = dict.fromkeys(("alpha_total", "beta_total"), pz.Gamma(2, 0.1))
    built = pms.fit(pair, "bicompositional", priors=priors | {"gamma": pz.HalfNormal(10)}, **QUIET)
    expected = built.summary(["alpha", "beta", "gamma"])
    assert_means(fit, ["alpha", "beta", "gamma"], expected["mean"], expected["mcse_mean"].values)
    assert fit.predict(rows=2, draws=3, mean=True).shape == (3, 2, 2, 2)
