"""A prior for one term's coefficients, in the covariate's own units."""

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from model_checks import check_model, record_of
from scipy import stats

import pymc_simplex as pms

QUIET = {"random_seed": 1, "progressbar": False}
FORMULA = "~ depth + soil"


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"depth": rng.uniform(0, 500, 60), "soil": list("pqr") * 20})
    amounts = rng.lognormal(np.outer(known["depth"], [0.002, 0, -0.002]), 0.4)
    return pd.DataFrame(pms.geometry.closure(amounts), columns=list("abc")).join(known)


def test_the_prior_is_the_stated_one_and_the_others_stay(table):
    priors = {
        "coef": {"depth": pz.Normal([0.01, 0, 0], 0.002), "soil": pz.Normal(0, 0.5)},
        "precision_coef": {"depth": pz.Normal(0.003, 0.001)},
    }
    options = {"formula": FORMULA, "precision": FORMULA}
    prior = pms.prior_predictive(
        table, "dirichlet", priors=priors, draws=2000, random_seed=1, **options
    )["prior"]
    ratios = (prior["coef"].sel(part="a") - prior["coef"].sel(part="b"))[0].to_numpy()
    precision = prior["precision_coef"][0].to_numpy()
    laws = [
        (ratios[:, 1], stats.norm(0.01, 0.002 * np.sqrt(2))),
        (ratios[:, 2:].ravel(), stats.norm(0, 0.5 * np.sqrt(2))),
        (precision[:, 0], stats.norm(0.003, 0.001)),
        (precision[:, 1] * np.sqrt(2 / 9), stats.t(3)),
    ]
    assert min(stats.kstest(draws, law.cdf).pvalue for draws, law in laws) > 1e-4
    check_model(record_of("dirichlet", table, priors=priors, **options), backends=False)


def test_the_posterior_is_the_precision_weighted_mean(table, tmp_path):
    mean = np.array([0.0008, 0, -0.0008])
    sd = 0.0003
    priors = {"coef": {"depth": pz.Normal(mean, sd)}}
    line = stats.linregress(table["depth"], np.log(table["a"] / table["c"]))
    fit = pms.fit(table, "logistic_normal", formula="~ depth", priors=priors, **QUIET)
    weights = np.array([line.stderr**-2, 1 / (2 * sd**2)])
    expected = np.average([line.slope, np.ptp(mean)], weights=weights)
    found = fit.contrasts("c").loc[("depth", "a")]
    assert abs(found["mean"] - line.slope) > 2 * found["sd"]
    assert found["mean"] == pytest.approx(expected, abs=found["sd"])
    fit.save(tmp_path / "fit.nc")
    loaded = pms.load(tmp_path / "fit.nc")
    assert loaded.priors == fit.priors
    assert "coef[depth]" in loaded.priors


def test_the_laplace_approximation_takes_it_too():
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"x": rng.normal(0, 10, 40), "z": rng.normal(0, 10, 40)})
    logs = np.outer(known["x"] + known["z"], rng.normal(0, 0.02, 12)) + rng.normal(0, 0.5, (40, 12))
    rows = pd.DataFrame(pms.geometry.closure(np.exp(logs))).add_prefix("p").join(known)
    options = {"formula": "~ x + z", "priors": {"coef": {"x": pz.Normal(0, 0.005)}}, **QUIET}
    ours, exact = (
        pms.fit(rows, "lognormal", method=each, **options).summary("coef")
        for each in ("laplace", "nuts")
    )
    assert ((ours["mean"] - exact["mean"]).abs() < 0.3 * exact["sd"]).all()
    assert ours.filter(like="[x,", axis=0)["sd"].max() < 0.005 < ours["sd"].iloc[-12:].min()


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"coef": {"dept": pz.Normal(0, 1)}}, "no term 'dept'.*'depth'"),
        ({"coef": {"depth": pz.Laplace(0, 1)}}, "takes a plain preliz.Normal"),
        ({"coef": {"depth": pz.Normal(1, 1)}}, "adds up to zero"),
        ({"coef": {"depth": pz.Normal([0, 1], 1)}}, "one for each of its 3"),
        ({"precision_coef": {"depth": pz.Normal(0, 1)}}, "no prior named"),
        ({"coef": pz.Normal(0, 1)}, r'\{"coef": \{term: prior'),
    ],
)
def test_what_cannot_be_meant_is_refused(table, priors, message):
    with pytest.raises(ValueError, match=message):
        pms.models.dirichlet(table, formula=FORMULA, priors=priors)
