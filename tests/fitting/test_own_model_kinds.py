"""``pms.sample`` does no worse than PyMC on the kinds of model that users bring."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytensor
import pytensor.sparse
import pytensor.tensor as pt
import pytest
from distribution_checks import draw, uncompiled
from pytensor.ifelse import ifelse
from scipy import sparse, special, stats

import pymc_simplex as pms
from pymc_simplex.inference.sampler import Sampler
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.graph import ModelGraph
from pymc_simplex.modelling.handwritten.roles import non_centred
from pymc_simplex.modelling.recognition import record_of

QUIET = {"random_seed": 1, "progressbar": False}
HERE = QUIET | {"executor": ThreadPoolExecutor(1)}
BRIEF = QUIET | {"draws": 100, "tune": 100, "chains": 2, "retries": 0}
too_brief = pytest.mark.filterwarnings("ignore:Do not trust:pymc_simplex.FitWarning")


def normals(*shape):
    return np.random.default_rng(0).normal(size=shape)


def assert_mean(fit, name, expected):
    table = fit.summary(name)
    assert np.all(abs(table["mean"] - expected) < 4 * table["mcse_mean"])


@pytest.mark.slow
def test_a_non_centred_random_walk_converges():
    noise = normals(2, 145)
    y = np.cumsum(0.05 * noise[0]) + 0.3 * noise[1]
    with pm.Model():
        walk = pm.HalfNormal("step", 0.5) * pm.Normal("z", shape=145).cumsum()
        pm.Normal("y", walk, 0.3, observed=y)
        fit = pms.sample(**QUIET)
    shared, grid = np.minimum.outer(*[np.arange(1, 146)] * 2), np.linspace(0.002, 0.2, 100)
    logs = [
        stats.multivariate_normal.logpdf(y, cov=s**2 * shared + 0.09 * np.eye(145)) for s in grid
    ]
    assert_mean(fit, "step", special.softmax(logs - 2 * grid**2) @ grid)


def test_plain_nuts_is_tried_before_a_fit_fails(monkeypatch):
    run = Sampler.run

    def stuck_unless_plain(sampler, *arguments):
        chains = run(sampler, *arguments)
        apart = 0 if sampler.is_plain else np.arange(4)[:, None, None]
        return replace(chains, points=chains.points + apart)

    monkeypatch.setattr(Sampler, "run", stuck_unless_plain)
    with pm.Model():
        pm.Normal("y", pm.Normal("level"), observed=[1.0, 2.0, 3.0])
        assert_mean(pms.sample(retries=1, **QUIET), "level", 1.5)


@too_brief
def test_pymc_predicts_from_the_posterior_after_set_data(tmp_path):
    z, group = np.linspace(-1, 1, 20, dtype="float32"), np.arange(20, dtype="int32") % 2
    with pm.Model(coords={"g": ["u", "v"]}) as model:
        centre = pm.Data("centre", [0.0, 1.0], dims="g")
        level = pm.Normal("level", centre, 10, dims="g")
        mean = level[pm.Data("group", group)] + pm.Data("z", z)
        pm.Normal("y", mean, 0.1, observed=5 + z, shape=mean.shape)
        pms.sample(**BRIEF).save(tmp_path / "fit.nc")
    for fit in (pms.load(tmp_path / "fit.nc"), pms.load(tmp_path / "fit.nc", model=model)):
        for name, each in fit.idata["constant_data"].items():
            assert each.dtype == model[name].dtype
    with model, uncompiled():
        pm.set_data({"z": np.float32([2, 3]), "group": np.int32([0, 1])})
        drawn = pm.sample_posterior_predictive(fit.to_arviz(predictive=False), **QUIET)
    np.testing.assert_allclose(
        drawn.posterior_predictive["y"].mean(("chain", "draw")), [7, 8], atol=0.1
    )


@pytest.mark.parametrize("other", [pz.Normal(0, 1), pz.StudentT(1000, 0, 1), pz.LogNormal(0, 0.5)])
def test_a_refit_keeps_an_ordering(other):
    with pm.Model():
        ordered = {"transform": pm.distributions.transforms.ordered, "initval": [0.5, 1.5]}
        cuts = pm.Normal("cuts", shape=2, **ordered)
        pm.Normal("y", cuts.sum(), 100, observed=[0.0])
        fit = pms.sample(**QUIET)
    table = pms.prior_sensitivity(fit, {"other": {"cuts": other}}, method="refit", **HERE)
    expected = np.sort(other.rvs((20_000, 2), random_state=np.random.default_rng(0)), 1).mean(0)
    np.testing.assert_allclose(table.loc["other", "mean"], expected, atol=0.1)


@pytest.mark.parametrize("form", ["two observed", "potential", "stated potential"])
def test_power_scaling_takes_every_part_of_the_likelihood(form):
    y, options = 5 + normals(20), {}
    with pm.Model():
        level = pm.Normal("level", 0, 0.3)
        pm.Normal("other", pm.Normal("apart"), observed=y - 5)
        if form == "two observed":
            pm.Normal("y", level, observed=y)
        elif form == "potential":
            pm.Potential("y", pm.logp(pm.Normal.dist(level), y))
        else:
            pm.Potential("y", -10 * (level - y.mean()) ** 2)
            options = {"potentials": {"y": "likelihood"}}
        fit = pms.sample(observed="other", **QUIET)
    assert (
        pms.prior_sensitivity(fit, **options, **HERE).loc["level", "diagnosis"]
        == "prior-data conflict"
    )
    if form == "potential":
        stated = pms.prior_sensitivity(fit, potentials={"y": "prior"}, **HERE)
        assert stated.loc["level", "likelihood"] < 0.05
        with pytest.raises(ValueError, match="The model has: 'y'"):
            pms.prior_sensitivity(fit, potentials={"z": "prior"})


@pytest.mark.parametrize("scaled", ["before", "after", "by a log"])
def test_power_scaling_leaves_non_centred_effects_alone(scaled):
    group = np.arange(240) % 40
    y = normals(280)[group + 240] + normals(240)
    with pm.Model():
        z = pm.Normal("z", shape=40)
        sd = pt.exp(pm.Normal("log_sd", 0, 2)) if scaled == "by a log" else pm.HalfNormal("sd", 3)
        effects = (z * sd)[group] if scaled == "before" else sd * z[group]
        pm.Normal("y", pm.Normal("level", 0, 10) + effects, 1, observed=y)
        fit = pms.sample(**QUIET)
    assert set(pms.prior_sensitivity(fit, **HERE)["diagnosis"]) == {"ok"}


def test_every_prediction_conditions_on_an_imputed_covariate():
    z = normals(20)
    y, z[3] = 2 * z + 0.1 * normals(40)[20:], np.nan
    with pm.Model():
        with pytest.warns(pm.exceptions.ImputationWarning):
            covariate = pm.Normal("z", observed=z)
        pm.Normal("y", pm.Normal("slope", 0, 3) * covariate, 0.1, observed=y)
        fit = pms.sample(**QUIET)
    drawn, means = (fit.predict(mean=mean, draws=300, random_seed=1) for mean in (False, True))
    np.testing.assert_allclose(drawn.mean("draw"), means.mean("draw"), atol=0.03)
    np.testing.assert_allclose(drawn.mean("draw")[:, 0], y, atol=0.35)
    assert fit.idata["log_likelihood"]["y"].shape[2] == 20


@too_brief
def test_imputed_cells_of_a_multivariate_normal_get_no_loo():
    y = normals(12, 3)
    y[2, 1] = np.nan
    with pm.Model():
        with pytest.warns(pm.exceptions.ImputationWarning):
            pm.MvNormal("y", pm.Normal("mu", shape=3), np.eye(3), observed=y)
        fit = pms.sample(**BRIEF)
    with pytest.raises(ValueError, match=r"single term.*observe only the complete rows"):
        fit.loo()


@too_brief
def test_any_name_will_do(tmp_path):
    with pm.Model():
        total = sum(pm.Normal(name) for name in ("1|g_sigma", "long", "half", "int", "point"))
        pm.Normal("float", total, observed=[1.0, 2.0])
        pms.sample(**BRIEF).save(tmp_path / "fit.nc")
    assert "1|g_sigma" in pms.load(tmp_path / "fit.nc").summary().index


@pytest.mark.slow
def test_a_bambi_model_with_groups():
    import bambi

    group = np.arange(120) % 12
    table = pd.DataFrame(
        {"g": group.astype(str), "y": 3 + normals(132)[group + 120] + normals(120)}
    )
    model = bambi.Model("y ~ 1 + (1 | g)", table)
    model.build()
    fit = pms.sample(model.backend.model, **QUIET)
    spread = fit.summary("1|g_sigma").iloc[0]
    assert abs(spread["mean"] - table.groupby("g")["y"].mean().std()) < spread["sd"]
    assert fit.loo().n_data_points == 120


NEIGHBOURS = np.eye(4, k=1) + np.eye(4, k=-1)
UNUSUAL = {
    "CAR": lambda: pm.CAR("u", np.zeros(4), NEIGHBOURS, 0.5, pm.Gamma("tau", 2, 1)),
    "sparse CAR": lambda: pm.CAR("u", np.zeros(4), sparse.csr_matrix(NEIGHBOURS), 0.5, 2.0),
    "sparse dot": lambda: pytensor.sparse.dot(
        pytensor.sparse.as_sparse_variable(sparse.csr_matrix(NEIGHBOURS)),
        pm.Normal("u", shape=(4, 1)),
    )[:, 0],
    "ifelse": lambda: ifelse(pm.Data("on", 1.0) > 0, (u := pm.Normal("u", shape=4)), 2 * u),
}


@too_brief
@pytest.mark.parametrize("name", UNUSUAL)
def test_what_the_tape_cannot_lower_goes_to_pytensor(name):
    # PyMC's density of a CAR does not run until it is rewritten.
    with uncompiled(), pytensor.config.change_flags(mode="FAST_COMPILE"), pm.Model() as model:
        pm.Normal("y", pm.Deterministic("mean", UNUSUAL[name]()), observed=normals(4))
        density = Target(record_of(model, None)).log_posterior()
        expected = model.compile_logp()(model.initial_point())
        start = np.concatenate([np.ravel(each) for each in model.initial_point().values()])
        assert density.value_and_gradient(start)[0] == pytest.approx(expected)
        fit = pms.sample(**BRIEF | {"draws": 10, "tune": 20, "chains": 1, "starts": 1})
        assert np.isfinite(fit.idata["log_likelihood"]["y"]).all()


@too_brief
@pytest.mark.slow
def test_a_hybrid_whose_b_differs_between_groups():
    group, A, beta = np.arange(80) % 2, np.array([[-10.0]]), np.zeros(2)
    x = draw(pms.Hybrid.dist(A, np.array([[4.0], [16.0]])[group], beta))
    with pm.Model():
        pms.Hybrid("x", A, pm.Normal("b", 10, 10, shape=(2, 1))[group], beta, observed=x)
        table = pms.sample(**BRIEF | {"chains": 1, "tune": 60, "draws": 60, "starts": 1}).summary()
    assert np.all(abs(table["mean"] - [4, 16]) < 4 * table["sd"])
    assert table["sd"].max() < 1.5


@too_brief
def test_the_mean_of_a_mixture_and_the_lack_of_one_for_categories():
    with pm.Model():
        weights, centres = pm.Dirichlet("w", [1, 1]), pm.Normal("centres", [-2, 2], 0.3)
        pm.Mixture("y", weights, pm.Normal.dist(centres), observed=2 * normals(20))
        pm.Mixture(
            "z",
            weights,
            [pm.Normal.dist(centres[0]), pm.Laplace.dist(centres[1], 1)],
            observed=[1.0, 2],
        )
        pm.Categorical("k", weights, observed=[0, 1, 1])
        pm.Cauchy("c", centres[0], 1, observed=[-2.0])
        fits = {name: pms.sample(observed=name, **BRIEF) for name in "yzkc"}
    for name in "yz":
        posterior = fits[name].idata["posterior"]
        expected = (posterior["w"].values * posterior["centres"].values).sum(-1).ravel()
        np.testing.assert_allclose(fits[name].predict(mean=True, draws=200)[:, 0, 0], expected)
    for name, family in (("k", "Categorical"), ("c", "Cauchy")):
        with pytest.raises(ValueError, match=f"{family} distribution is undefined"):
            fits[name].predict(mean=True)


def test_a_prior_with_no_density_is_named():
    with pm.Model():
        spread = pm.CustomDist("spread", 1.0, logp=lambda x, a: pt.log(-a - x**2))
        pm.Normal("y", spread + pm.Normal("level"), observed=[1.0])
        with pytest.raises(
            ValueError, match=r"log-density of 'spread' is nan .* whatever the data"
        ):
            pms.sample(**QUIET)
    with pm.Model():
        pm.HalfNormal("y", pm.HalfNormal("spread"), observed=[-1.0])
        with pytest.raises(pms.DataError, match="the data of 'y' no finite density"):
            pms.sample(**QUIET)


X = normals(30, 3)
STRUCTURES = {
    "walk": (lambda z, s: pt.concatenate([[0.0], z]).cumsum() * s, True),
    "sum": (lambda z, s: (z + pm.ZeroSumNormal("w", shape=3)) * s, True),
    "basis": (lambda z, s: pt.dot(X, z) * s, True),
    "regression": (lambda z, s: pt.dot(X, z) + s, False),
    "mean and precision": (lambda z, s: pt.sigmoid(pt.dot(X, z)) * s, False),
    "residuals": (lambda z, s: pm.logp(pm.Normal.dist(pt.dot(X, z), s), X[:, 0]), False),
    "shares": (lambda z, s: pm.Dirichlet("w", [9, 9, 9]) * s + z, False),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_only_standardised_effects_are_taken_as_non_centred(name):
    make, is_non_centred = STRUCTURES[name]
    with pm.Model() as model:
        pm.Potential("y", make(pm.Normal("z", shape=3), pm.HalfNormal("s")))
    expected = [each for each in ("z", "w") if is_non_centred and each in model.named_vars]
    assert sorted(non_centred(ModelGraph(model, None)), reverse=True) == expected


def test_a_refit_keeps_a_transform_that_took_the_place_of_the_default():
    with pm.Model():
        ordered = pm.distributions.transforms.Ordered(positive=True)
        cuts = pm.HalfNormal("cuts", shape=2, default_transform=ordered, initval=[0.5, 1.5])
        pm.Normal("y", cuts.sum(), 100, observed=[0.0])
        fit = pms.sample(**QUIET)
    same = pms.prior_sensitivity(fit, {"same": {"cuts": pz.HalfNormal(1)}}, method="refit", **HERE)
    assert same["shift"].abs().max() < 0.2
