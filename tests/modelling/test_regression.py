import warnings

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from example_tables import simulated_cells, simulated_lake
from shared_files import shared_table
from warning_checks import understated

import pymc_simplex as pms

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def lake():
    return simulated_lake()


@pytest.fixture(scope="module")
def lake_fit(lake):
    return pms.fit(lake, "dirichlet", formula="~ np.log(depth)", **QUIET)


@pytest.fixture(scope="module")
def cells():
    return simulated_cells()


def assert_alike(ours, theirs, effective=400):
    """Two samples, with draws on the first axis, have the same mean and spread."""
    assert np.all(abs(ours.mean(0) - theirs.mean(0)) < 4 * ours.std(0) / np.sqrt(effective))
    np.testing.assert_allclose(ours.std(0), theirs.std(0), rtol=0.15)


def test_coefficients_sum_to_zero_and_set_the_mean(lake_fit):
    coef = lake_fit.idata["posterior"]["coef"]
    assert lake_fit.parts == ("sand", "silt", "clay")
    assert list(coef["term"]) == ["Intercept", "np.log(depth)"]
    np.testing.assert_allclose(coef.sum("part"), 0, atol=1e-10)
    expected = pms.geometry.clr_inv(np.array([1, np.log(30)]) @ lake_fit._draws["coef"])
    np.testing.assert_allclose(
        lake_fit.predict({"depth": 30}, mean=True, draws=4000)[:, 0], expected
    )


def test_the_fits_that_dirichletreg_prints():
    lake = shared_table("arctic_lake")
    found = pms.mle(lake, "dirichlet", formula="~ depth")
    slopes = found.params["coef"][1]
    assert found.loglik == pytest.approx(77.739128, abs=1e-5)
    np.testing.assert_allclose(slopes[1:] - slopes[0], [0.039272, 0.056236], atol=2e-6)

    blood = shared_table("blood_samples").dropna()
    blood = {"data": blood, "parts": list(blood.columns[1:5]), "formula": "~ Disease"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pms.DataWarning)
        one, two = (pms.mle(model="dirichlet", precision=x, **blood) for x in (None, "~ Disease"))
    np.testing.assert_allclose([-2 * one.loglik, -2 * two.loglik], [-303.86, -304.61], atol=0.005)

    reading = shared_table("reading_skills").assign(errors=lambda rows: 1 - rows["accuracy"])
    found = pms.mle(reading, "dirichlet", formula="~ dyslexia * iq", precision="~ dyslexia + iq")
    assert -2 * found.loglik == pytest.approx(-131.80, abs=0.005)


def test_effects_and_contrasts(lake_fit):
    means = lake_fit.predict({"depth": [20, 60]}, mean=True).mean("draw")
    found = lake_fit.effects({"depth": (20, 60)})
    np.testing.assert_allclose(found["mean"], means[1] - means[0])
    assert found["prob_positive"].tolist()[::2] == [0, 1]
    slopes = lake_fit._draws["coef"][:, 1]
    found = lake_fit.contrasts("sand").loc["np.log(depth)", "mean"]
    np.testing.assert_allclose(found, (slopes[:, 1:] - slopes[:, :1]).mean(0))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["dirichlet", "fd", "logistic_normal"])
def test_neither_the_scale_nor_the_order_changes_a_prediction(model):
    z = pd.DataFrame({"z": np.linspace(1, 9, 80)})
    truth = {"coef": [[0, 0.4, -0.4], [0.1, -0.1, 0]], "phi": 60, "w": 0.5, "p": [0.3, 0.3, 0.4]}
    table = pms.simulate("fd", truth, covariates=z, formula="~ z", random_seed=1)
    changed = table[["x3", "z", "x1", "x2"]].assign(z=table["z"] * 1e6)
    first, second = (
        pms.fit(each, model, formula="~ z", precision="~ z", **QUIET)
        .predict({"z": [2 * scale, 8 * scale]}, mean=True, draws=4000, random_seed=1)
        .sel(part=["x1", "x2", "x3"])
        for each, scale in ((table, 1), (changed, 1e6))
    )
    assert_alike(first.values, second.values, 800)


def test_the_user_chooses_the_baseline_and_the_summary_names_it(cells):
    plain = pms.fit(cells, "dm", formula="~ condition", **QUIET)
    assert plain.diagnose().ok
    assert plain.summary().loc["coef[condition[Salm], Tuft]", "baseline"] == "Control"
    chosen = pms.fit(cells, "dm", formula="~ T(condition, 'Salm')", **QUIET)
    assert set(chosen.summary("coef")["baseline"]) == {"", "Salm"}
    order = pd.CategoricalDtype(["Salm", "Control", "H.poly.Day3", "H.poly.Day10"])
    ordered = pms.fit(cells.astype({"condition": order}), "dm", formula="~ condition", **QUIET)
    assert set(ordered.summary("coef")["baseline"]) == {"", "Salm"}
    np.testing.assert_allclose(
        ordered.effects()["mean"], chosen.effects()["mean"][ordered.effects().index], atol=0.01
    )
    forward = plain.effects().loc[("condition", "Control to Salm", "Enterocyte")]
    backward = chosen.effects().loc[("condition", "Salm to Control", "Enterocyte")]
    assert forward["lower"] > 0 > backward["upper"]


def test_group_intercepts_and_new_groups():
    covariates = pd.DataFrame({"id": np.repeat(np.arange(30), 5), "z": np.tile(np.arange(5.0), 30)})
    truth = {"coef": [[0, 0.5, -0.5], [0.2, 0, -0.2]], "phi": 80, "id_sd": 0.6}
    formula = "~ z + (1 | id)"
    table = pms.simulate("dirichlet", truth, covariates=covariates, formula=formula, random_seed=1)
    fit = pms.fit(table, "dirichlet", formula=formula, **QUIET)
    spread = fit.summary().loc["id_sd"]
    assert abs(spread["mean"] - 0.6) < 3 * spread["sd"]
    known = fit.predict({"z": 1.0, "ID": 3}, mean=True).std("draw")
    assert (fit.predict({"z": 1.0}, mean=True, random_seed=1).std("draw") > 2 * known).all()
    with pytest.warns(pms.DataNotice, match="new group.*99"):
        new = fit.predict({"z": 1.0, "id": 99}, mean=True, random_seed=1)
    assert (new.std("draw") > 2 * known).all()
    with pytest.raises(ValueError, match="latent value"):
        pms.mle(table, "dirichlet", formula=formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ height", "height"),
        ("~ depth + I(2 * depth)", "collinear"),
        ("~ np.log(depth - 20)", "not a finite number"),
        ("sand ~ depth", "left-hand side"),
        ("~ 0 + depth", "removes the intercept"),
        ("~ (1 | C(depth))", "not a group term"),
        ("~ eval(depth)", "which a formula may not"),
    ],
)
def test_bad_formulas_are_explained(lake, formula, message):
    with pytest.raises(pms.DataError, match=message):
        pms.fit(lake, "dirichlet", parts=["silt", "clay"], formula=formula)


def test_missing_covariates_and_unseen_levels_are_explained(lake, lake_fit, cells):
    with pytest.raises(pms.DataError, match="'depth' is empty or infinite in row 3"):
        pms.fit(lake.assign(depth=lake["depth"].mask(lake.index == 2)), "fd", formula="~ depth")
    with pytest.raises(pms.DataError, match="needs the column 'depth'"):
        lake_fit.predict({"height": [1.0]})
    with pytest.raises(pms.DataError, match="Virus"):
        pms.fit(cells, "dm", formula="~ condition", **QUIET).predict({"condition": ["Virus"]})


@pytest.mark.slow
def test_the_microbiome_converges_with_an_intercept_for_each_person():
    table = shared_table("microbiome_phylum").drop(columns="helminth")
    table = table[table["id"].isin(table["id"].unique()[::3])]
    formula = "~ C(treatment) * C(year) + (1 | id)"
    fit = pms.fit(table, "efdm", largest=5, formula=formula, **QUIET)
    assert fit.diagnose().ok
    with understated():
        assert len(fit.effects()) == 2 * 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_against_a_model_written_in_pymc(lake, lake_fit):
    z = np.log(lake["depth"].to_numpy())
    with pm.Model():
        mu, slope = pm.Dirichlet("mu", np.ones(3)), pm.ZeroSumNormal("slope", 2, shape=3)
        means = mu * pm.math.exp(((z - z.mean()) / z.std())[:, None] * slope)
        shapes = pm.Gamma("phi", 1e-4, 1e-4) * means / means.sum(1, keepdims=True)
        pm.Dirichlet("x", shapes, observed=pms.geometry.closure(lake.iloc[:, :3]).to_numpy())
        theirs = pm.sample(chains=2, cores=1, random_seed=1, progressbar=False).posterior
    assert_alike(lake_fit._draws["coef"][:, 1], theirs["slope"].values.reshape(-1, 3) / z.std())
    assert_alike(lake_fit._draws["phi"], theirs["phi"].values.ravel())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_multinomial_limit_against_bambi():
    import bambi

    truth = {"coef": [[0, 0.5, -0.5], [0.3, 0, -0.3]], "phi": 1e12}
    z = pd.DataFrame({"z": np.linspace(-2, 2, 60)})
    table = pms.simulate("dm", truth, covariates=z, totals=80, formula="~ z", random_seed=1)
    priors = {"phi": pz.LogNormal(np.log(1e9), 0.1)}
    coef = pms.fit(table, "dm", formula="~ z", priors=priors, **QUIET)._draws["coef"]
    wide = dict.fromkeys(("Intercept", "z"), bambi.Prior("Normal", mu=0, sigma=5))
    model = bambi.Model("c(x1, x2, x3) ~ z", table, family="multinomial", priors=wide)
    theirs = model.fit(chains=2, cores=1, random_seed=1, progressbar=False).posterior
    for term, name in enumerate(("Intercept", "z")):
        assert_alike(coef[:, term, 1:] - coef[:, term, :1], theirs[name].values.reshape(-1, 2))
