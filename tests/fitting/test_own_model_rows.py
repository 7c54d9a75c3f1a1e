"""A hand-written model gets estimates, and new rows through the names of its ``pm.Data``."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import pymc_simplex as pms

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = QUIET | {"draws": 400}
PARTS = ["a", "b", "c"]
RNG = np.random.default_rng(0)
Z, ARM = RNG.normal(size=60), np.arange(60) % 2
LOGS = np.outer(Z, [0.5, 0, -0.5]) + np.outer(ARM, [0, 0.6, -0.6])
SHARES = np.array([RNG.dirichlet(30 * each) for each in special.softmax(LOGS, 1)])
COUNTS = RNG.multinomial(40 + np.arange(60), SHARES)
NEW = pd.DataFrame({"z": [-1.0, 0.5, 2.0], "arm": [0, 1, 1]}, list("uvw"))


def regression(observe, covariate=lambda z: z):
    with pm.Model(coords={"part": PARTS}) as model:
        z, arm = covariate(pm.Data("z", Z)), pm.Data("arm", ARM)
        level = pm.Normal("level", 2, 2, shape=(2, 3))
        slope = pm.ZeroSumNormal("slope", dims="part")
        observe(pm.math.exp(level[arm] + z[:, None] * slope))
    return model


def dirichlet(alpha):
    pm.Dirichlet("x", alpha, observed=SHARES)


def alphas(fit, rows):
    draws = fit.idata["posterior"].to_dataset().stack(sample=("chain", "draw"))
    level, slope = (draws[name].transpose("sample", ...).values for name in ("level", "slope"))
    return np.exp(level[:, rows["arm"]] + rows[["z"]].to_numpy() * slope[:, None])


@pytest.fixture(scope="module")
def fit():
    return pms.sample(regression(dirichlet), **SHORT)


def test_predictions_scores_and_effects_are_those_written_out(fit):
    alpha = alphas(fit, NEW)
    shares = alpha / alpha.sum(-1, keepdims=True)
    np.testing.assert_allclose(fit.predict(NEW, mean=True, draws=1600), shares)
    drawn = fit.predict(NEW, draws=1600, random_seed=1)
    assert list(drawn["obs"]) == list("uvw")
    np.testing.assert_allclose(drawn.mean("draw"), shares.mean(0), atol=0.01)

    rows = NEW.join(pd.DataFrame(SHARES[:3], NEW.index, PARTS))
    terms = [[stats.dirichlet.logpdf(SHARES[i], a) for a in alpha[:, i]] for i in range(3)]
    expected = special.logsumexp(terms, 1) - np.log(len(alpha))
    np.testing.assert_allclose(fit.log_predictive(rows), expected)
    np.testing.assert_allclose(
        fit.log_predictive({**NEW.to_dict("list"), "x": SHARES[:3]}), expected
    )

    before, after = (alphas(fit, pd.DataFrame({"z": Z, "arm": arm})) for arm in (0, 1))
    moved = (after / after.sum(-1, keepdims=True) - before / before.sum(-1, keepdims=True)).mean(1)
    np.testing.assert_allclose(fit.effects("arm")["mean"], moved.mean(0), atol=1e-3)
    assert list(fit.effects().index.unique("covariate")) == ["z", "arm"]
    assert len(pms.plots.effects(fit, "z")) == 3


def test_the_estimate_is_that_of_the_same_likelihood_from_a_formula():
    table = pd.DataFrame(SHARES, columns=PARTS).assign(z=Z)
    with pm.Model() as model:
        coef = pm.ZeroSumNormal("coef", 0.01, shape=(2, 3))  # A prior that an estimate must ignore.
        logs = pm.Data("design", np.column_stack([np.ones(60), Z])) @ coef
        alpha = pm.HalfNormal("phi", 0.1) * pm.math.softmax(logs, axis=-1)
        pm.Dirichlet("x", alpha, observed=SHARES)
    found = pms.mle(model, starts=8, **QUIET)
    expected = pms.mle(table, "dirichlet", formula="~ z", **QUIET)
    assert found.aic == pytest.approx(expected.aic)
    np.testing.assert_allclose(found.params["coef"], expected.params["coef"], atol=1e-4)
    np.testing.assert_allclose(found.se["coef"], expected.se["coef"], rtol=1e-3)
    with model:
        pm.Potential("extra", -(coef.sum() ** 2))
    with pytest.raises(ValueError, match="prior or likelihood"):
        pms.mle(model)


def test_group_effects_have_no_estimate():
    with pm.Model() as model:
        effects = pm.Normal("effects", 0, pm.HalfNormal("sd"), shape=(2, 3))
        pm.Dirichlet("x", pm.math.exp(effects[ARM]), observed=SHARES)
    with pytest.raises(ValueError, match="latent value for each row or group"):
        pms.mle(model)


@pytest.mark.parametrize(
    "observe",
    [
        lambda a: pm.DirichletMultinomial("x", COUNTS.sum(1), a, observed=COUNTS),
        lambda a: pm.DirichletMultinomial("x", pm.Data("n", COUNTS.sum(1)), a, observed=COUNTS),
        lambda a: pms.ScaledDirichletMultinomial(
            "x", COUNTS.sum(1), a, np.ones(3), observed=COUNTS
        ),
    ],
)
def test_new_counts_have_their_own_totals(observe):
    fit = pms.sample(regression(observe), **SHORT)
    drawn = fit.predict(NEW, totals=[5, 70, 900], draws=20, random_seed=1)
    np.testing.assert_array_equal(drawn.sum("part"), np.tile([5, 70, 900], (20, 1)))
    counts = drawn[0].to_pandas()
    terms = stats.dirichlet_multinomial.logpmf(counts, alphas(fit, NEW), counts.sum(axis=1))
    expected = special.logsumexp(terms, 0) - np.log(len(terms))
    np.testing.assert_allclose(fit.log_predictive(NEW.join(counts)), expected, atol=1e-5)


def test_a_response_that_is_no_composition_and_a_matrix_of_covariates():
    design = np.column_stack([np.ones(60), Z])
    with pm.Model():
        mean = pm.Data("design", design) @ pm.Normal("beta", 0, 5, shape=2)
        pm.Normal("y", mean, 0.5, observed=1 + 2 * Z)
        fit = pms.sample(**SHORT)
    new = {"design": [[1, 0.0], [1, 3.0]]}
    np.testing.assert_allclose(fit.predict(new, mean=True).mean("draw")[:, 0], [1, 7], atol=0.03)
    np.testing.assert_allclose(fit.predict(new, random_seed=1).std("draw"), 0.52, rtol=0.1)
    found = fit.log_predictive(new | {"y": [1.0, 7.0]})
    np.testing.assert_allclose(found, stats.norm.logpdf(0, 0, [0.504, 0.54]), atol=0.03)


@pytest.mark.parametrize(
    ("covariate", "has_effects"), [(lambda z: z - z.mean(), False), (lambda z: z + Z**2, True)]
)
def test_a_row_that_depends_on_more_than_its_data_is_refused(covariate, has_effects):
    fit = pms.sample(regression(dirichlet, covariate), **SHORT)
    same_length = {"z": Z + 1, "arm": ARM}
    with pytest.raises(pms.DataError, match="depends on more than"):
        fit.predict(same_length)
    if has_effects:
        assert len(fit.effects("z")) == 3
    else:
        with pytest.raises(pms.DataError, match="depends on more than"):
            fit.effects("z")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"z": [1.0]}, "'arm' needs a value"),
        ({"z": ["high"], "arm": [0]}, "holds numbers"),
        ({"z": [1.0], "arm": [0.5]}, "whole numbers"),
        ({"z": [1.0], "arm": [-1]}, "no element"),
        ({"z": [1.0], "arm": [2]}, "no element"),
    ],
)
def test_bad_new_rows_are_explained(fit, rows, message):
    with pytest.raises(pms.DataError, match=message):
        fit.predict(rows, mean=True)
