from concurrent.futures import ThreadPoolExecutor

import arviz_stats
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest

import pymc_simplex as pms
from pymc_simplex.studies.sensitivity import power_scaling

UNDECIDED = "within Monte Carlo error"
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


def test_what_depends_on_the_pooling_of_covariances_is_named(monkeypatch):
    """Against a refit in which the clusters' correlations are pooled twice as strongly."""
    rng = np.random.default_rng(0)
    sizes = {(0, 0, 0.9): 200, (6, 0, 0.9): 200, (0, 6, -0.9): 15}
    ratios = [rng.multivariate_normal(x[:2], [[1, x[2]], [x[2], 1]], n) for x, n in sizes.items()]
    rows = pms.geometry.alr_inv(np.vstack(ratios) / 5)
    fit = pms.fit(rows, "logistic_normal", clusters=3, **QUIET)
    asked = {"var_names": ["weights", "cov"], **HERE}
    table = pms.prior_sensitivity(fit, **asked)
    tight = {"tight": {"cluster_lower": pz.Normal(0, 0.5**0.5)}}
    moved = pms.prior_sensitivity(fit, tight, method="refit", **asked).loc["tight", "shift"].abs()
    assert set(moved.index[moved > 0.3]) == {"cov[3, x1, x2]", "cov[3, x2, x1]"}
    found = table.loc["cov[3, x1, x2]", ["diagnosis", "driven_by"]].tolist()
    assert found == ["sensitive to pooling", "cluster_lower"]
    assert "sensitive to pooling" not in set(table.filter(like="weights", axis=0)["diagnosis"])
    monkeypatch.setattr(power_scaling, "_CLEAR", np.inf)
    unclear = pms.prior_sensitivity(fit, **asked)["diagnosis"]
    assert set(unclear[table["diagnosis"] == "sensitive to pooling"]) == {UNDECIDED}


def test_more_draws_lessen_what_reported_quantities_owe_to_chance():
    """So many rows fix the mean shares, whatever the priors' power."""
    rows = np.random.default_rng(0).dirichlet([20, 20, 20], 300)

    def sensitivity(draws):
        fit = pms.fit(rows, "logistic_normal", draws=draws, **QUIET)
        table = pms.prior_sensitivity(fit, quantities="reported", **HERE)
        return table["prior"].mean()

    assert sensitivity(16_000) < sensitivity(1000) / 2


def test_a_prior_of_many_terms_raises_no_alarm_by_chance():
    """The clusters lie far apart, so their rows fix the mean shares under any prior."""
    rng = np.random.default_rng(0)
    ratios = rng.normal(0, 1.5, (4, 1, 7)) + rng.normal(0, 0.1, (4, 100, 7))
    fit = pms.fit(pms.geometry.alr_inv(np.vstack(ratios)), "logistic_normal", clusters=4, **QUIET)
    table = pms.prior_sensitivity(fit, quantities="reported", **HERE)
    shares = table.filter(like="mean_share", axis=0)
    assert set(shares["diagnosis"]) <= {"ok", UNDECIDED}
    assert len(shares) == 8


@pytest.mark.parametrize("options", [{}, {"weights": "~ z"}, {"formula": "~ z"}])
def test_clusters_that_change_places_in_a_refit_have_not_moved(options):
    """Under priors that tell them apart, a refit's clusters take both orders."""
    rng = np.random.default_rng(0)
    rows = np.vstack([rng.dirichlet(alpha, 60) for alpha in ([60, 20, 20], [20, 20, 60])])
    table = pd.DataFrame(rows, columns=list("abc")).assign(z=rng.normal(size=120))
    fit = pms.fit(table, "dirichlet", parts=list("abc"), clusters=2, **options, **QUIET)
    priors = {"uneven": {"weights": pz.Dirichlet([2, 2.1])}}
    found = pms.prior_sensitivity(fit, priors, method="refit", **HERE)
    assert found["shift"].abs().max() < 0.2


def test_alternatives_need_labels(fit):
    with pytest.raises(ValueError, match="by label"):
        pms.prior_sensitivity(fit, {"phi": pz.Gamma(2, 1)})


@pytest.fixture(scope="module")
def regression():
    """A third of the parts rise a little with the dose, so that a narrow prior matters."""
    rng = np.random.default_rng(0)
    dose = np.arange(40) % 2
    logs = rng.normal(np.outer(dose, [0.6, 0.45, 0, 0, 0, 0]), 0.4)
    table = pd.DataFrame(pms.geometry.closure(np.exp(logs)), columns=list("abcdef"))
    return pms.fit(table.assign(dose=dose), "lognormal", formula="~ dose", **QUIET)


def test_the_default_is_what_is_reported_and_then_the_variables(fit, regression):
    names = pms.prior_sensitivity(regression, **HERE).index
    kinds = names.str.partition("[").get_level_values(0).unique()
    assert list(kinds[:3]) == ["change", "effect", "mean_share"]
    assert set(regression.summary().index) < set(names)
    # In the FD these only repeat mu and p.
    assert set(pms.prior_sensitivity(fit, **HERE).index) == set(fit.summary().index)
    table = pms.prior_sensitivity(regression, {"same": {}}, quantities="reported", **HERE)
    effects = table.loc["fitted"].filter(like="effect", axis=0)
    np.testing.assert_allclose(effects["mean"], regression.effects()["mean"])


def test_functions_of_a_fit_are_reweighted_as_refits_give_them(regression):
    quantities = {
        "effect": lambda fit: fit.effects().iloc[0],
        "treated": lambda fit: fit.predict({"dose": 1}, mean=True).sel(part="a").squeeze(),
        "elpd": lambda fit: fit._quiet_loo(False),
        "number": lambda fit: fit.effects()["mean"].iloc[0],
    }
    priors = {"narrow": {"coef": {"dose": pz.Normal(0, 0.25)}}}
    weighted, refitted = (
        pms.prior_sensitivity(regression, priors, quantities=quantities, method=each, **HERE)
        for each in ("auto", "refit")
    )
    weighted, refitted = weighted.loc["narrow"], refitted.loc["narrow"]
    assert list(weighted.index) == list(quantities)
    assert set(weighted["method"]) == {"reweighted"}
    assert weighted.loc["effect", "shift"] < -0.4
    np.testing.assert_allclose(weighted["shift"], refitted["shift"], atol=0.17)
    assert weighted.loc["number", "mean"] == weighted.loc["effect", "mean"]


def test_a_function_has_the_sensitivity_of_its_draws(oils):
    fit = pms.fit(oils, "dirichlet", priors={"phi": pz.Gamma(100, 1)}, **QUIET)
    quantities = {"own": lambda each: each.summary("phi").iloc[0]}
    table = pms.prior_sensitivity(fit, quantities=quantities, var_names="phi", **HERE)
    columns = ["prior", "likelihood", "per_doubling"]
    np.testing.assert_allclose(*table[columns].to_numpy(), rtol=0.2)
    assert set(pms.prior_sensitivity(fit, scaled="mu", **HERE)["prior"]) == {0}
    with pytest.raises(ValueError, match="no prior 'psi'"):
        pms.prior_sensitivity(fit, scaled="psi")


def test_a_function_that_thins_its_draws_raises_an_alarm_only_where_they_all_do():
    """A prior of many terms moves the mean of 100 draws by chance. That on ``b`` truly matters."""
    with pm.Model() as model:
        pm.Normal("unrelated", 0, 1, shape=60)
        a, b = pm.Normal("a", 0, 100), pm.Normal("b", 0, 0.2)
        pm.Normal("y", pm.math.stack([a, b]), 1, observed=np.ones((20, 2)))
    fit = pms.sample(model, draws=2000, **QUIET)

    def thinned(name, start):
        return lambda each: each.idata["posterior"][name].isel(draw=slice(start, None, 80))

    quantities = {f"{name} {i}": thinned(name, i) for name in "ab" for i in range(0, 80, 10)}
    table = pms.prior_sensitivity(fit, quantities=quantities, **HERE)
    assert set(table["diagnosis"].filter(like="a ")) <= {"ok", UNDECIDED}
    assert set(table["diagnosis"].filter(like="b ")) == {"prior-data conflict"}


def test_a_sweep_lists_the_calls_that_flip():
    rng = np.random.default_rng(0)
    dose = np.arange(40) % 2
    amounts = rng.gamma(10 * np.exp(np.outer(dose, [0.6, 0, 0, 0, 0])))
    table = pd.DataFrame(pms.geometry.closure(amounts), columns=list("abcde")).assign(dose=dose)
    fit = pms.fit(table, "lognormal", formula="~ dose", **QUIET)
    found = pms.prior_sweep(fit, "slope", [0.002, 1, 3], **HERE)
    assert found["prior"].unique().tolist() == ["Normal(0, 0.004)", "Normal(0, 2)", "Normal(0, 6)"]
    assert found["method"].unique().tolist() == ["refitted", "reweighted"]
    narrow = fit.refit(priors={"slope": pz.Normal(0, 0.004)}, progressbar=False)
    flips = (narrow.changes()["changed"] != fit.changes()["changed"]).tolist()
    assert found.loc[0.002, "flipped"].tolist()[:5] == flips
    assert not found.loc[3.0, "flipped"].any()
    name = "effect[dose: 0 to 1, a]"
    (ax,) = pms.plots.sweep(found, [name])
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), found.xs(name, level="quantity")["mean"])
    ax.figure.canvas.draw()
