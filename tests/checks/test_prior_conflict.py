import shlex

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from scipy import stats

import pymc_simplex as pms
from pymc_simplex.checks.prior_conflict import conflict_of
from pymc_simplex.cli import main
from pymc_simplex.families.flexible import forms
from pymc_simplex.modelling.priors.prior import Prior

pytestmark = pytest.mark.filterwarnings("ignore::pymc_simplex.FitWarning")

MEAN = np.array([0.70, 0.18, 0.08, 0.04])
SHORT = {"draws": 300, "chains": 2, "retries": 0, "random_seed": 1, "progressbar": False}


def rows(precision):
    return np.random.default_rng(0).dirichlet(precision * MEAN, 25).clip(1e-300)


def blame(fit):
    return next((each for each in fit.diagnose().problems if each.topic == "prior"), None)


def pasted(fit):
    """The remedy's line as the verdict prints it, read as Python's arguments."""
    (line,) = (each for each in repr(fit).splitlines() if "priors=" in each)
    return eval(f"dict({line})", {"pz": pz})


def spread_ratio(fit, table):
    """Over the table's own, which takes out the luck of 25 rows."""
    predicted = fit.predict(draws=200, random_seed=1).to_numpy().reshape(-1, len(MEAN))
    normal_iqr = 2 * stats.norm.ppf(0.75) * table.std(0, ddof=1)
    return np.exp(np.log(stats.iqr(predicted, axis=0) / normal_iqr).mean())


@pytest.fixture(scope="module")
def overruled():
    return pms.fit(rows(2e6), "dirichlet", **SHORT)


def test_the_pull_is_the_shift_of_a_conjugate_normal():
    # With a Normal(0, 1) prior, an estimate y with variance v gives this posterior.
    y, v = 10.0, 0.04
    mean, sd = y / (1 + v), np.sqrt(v / (1 + v))
    draws = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, mean, sd)
    found = conflict_of(Prior.of("Normal", 0, 1), np.column_stack([draws - mean, draws]))
    assert found.position == 1
    assert found.shift == pytest.approx((y - mean) / sd, rel=0.05)


@pytest.mark.parametrize("variance", [0.01, 0.3, 1, 10, 1000])
def test_data_drawn_from_the_prior_seldom_conflict_with_it(variance):
    rng, prior = np.random.default_rng(0), Prior.of("Normal", 0, 1)
    means = rng.normal(0, np.sqrt(1 + variance), 400) / (1 + variance)
    sd = np.sqrt(variance / (1 + variance))
    alarms = sum(conflict_of(prior, rng.normal(mean, sd, 500)) is not None for mean in means)
    assert alarms <= stats.binom.ppf(0.999, 400, 0.01)


@pytest.mark.parametrize(
    "prior", [Prior.of("Gamma", 0.5, 2), Prior.of("Exponential", 3), Prior.of("HalfNormal", 2)]
)
def test_a_posterior_that_is_the_prior_is_no_conflict(prior):
    draws = prior.draw(np.random.default_rng(0), (1000, 20))
    assert conflict_of(prior, draws) is None
    far = draws.mean() * np.random.default_rng(0).lognormal(np.log(40), 0.2, 1000)
    assert conflict_of(prior, far) is not None


def test_the_verdict_names_the_prior_and_its_remedy_works(overruled):
    table = rows(2e6)
    assert spread_ratio(overruled, table) > 2
    assert not overruled.diagnose().ok
    assert "phi ~ Gamma(0.0001, 0.0001)" in blame(overruled).message
    assert pasted(overruled) == {"priors": "weak"}
    mended = pms.fit(table, "dirichlet", **pasted(overruled), random_seed=1, progressbar=False)
    assert mended.diagnose().ok
    assert spread_ratio(mended, table) == pytest.approx(1, abs=0.25)


def test_three_repeated_analyses_are_enough_to_show_it():
    assert blame(pms.fit(rows(2e6)[:3], "dirichlet", **SHORT))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "priors"),
    [
        ("efd", None),
        ("edfd", None),
        ("efd", {"tau": pz.Exponential(0.1)}),
        ("fd", "weak"),
        ("logistic_normal", None),
        ("basis_independent", "weak"),
    ],
)
def test_our_own_priors_yield_to_tight_data(model, priors):
    fit = pms.fit(rows(1e8), model, priors=priors, **SHORT)
    assert blame(fit) is None
    assert spread_ratio(fit, rows(1e8)) == pytest.approx(1, abs=0.25)


def test_the_logistic_normal_yields_to_wide_data():
    logs = np.log(rows(0.1))
    fit = pms.fit(rows(0.1), "logistic_normal", **SHORT)
    ratios = logs[:, :-1] - logs[:, -1:]
    errors = (fit.summary("mu")["mean"] - ratios.mean(0)) / stats.sem(ratios)
    assert blame(fit) is None
    assert errors.abs().max() < 1


@pytest.mark.slow
def test_the_totals_of_tight_pairs_have_room():
    pairs = rows(1e8), rows(1e8)[::-1]
    drawn = pms.prior_predictive(pairs, "bicompositional", draws=20, random_seed=1)["prior"]
    assert 1e7 < drawn["alpha_total"].median() < 1e9


def test_a_stated_prior_is_not_blamed():
    assert not blame(pms.fit(rows(2e6), "dirichlet", priors={"phi": pz.Gamma(2, 0.01)}, **SHORT))


def test_the_remedy_keeps_the_stated_priors():
    priors = {"mu": pz.Dirichlet([7, 2, 1, 1]), "w": pz.Truncated(pz.Beta(1, 2), upper=0.9)}
    fit = pms.fit(rows(2e6), "fd", priors=priors, **SHORT)
    mended = pms.fit(rows(2e6), "fd", **pasted(fit), **SHORT)
    assert mended.priors == fit.priors | {"phi": "HalfCauchy(40)"}
    assert blame(mended) is None


@pytest.mark.filterwarnings("ignore::pymc_simplex.DataNotice")
def test_where_the_weak_prior_is_too_narrow_the_remedy_is_a_wider_one():
    # The covariates are so alike that their opposite effects are huge on the standardised scale.
    rng = np.random.default_rng(0)
    u, gap = rng.normal(size=(2, 40))
    first = rng.beta(*(30 * stats.logistic.cdf([gap, -gap])))
    table = pd.DataFrame({"a": first, "b": 1 - first, "u": u, "v": u + gap / 30})
    given = {"parts": ["a", "b"], "formula": "~ u + v", **SHORT}
    fit = pms.fit(table, "dirichlet", priors="weak", **given)
    mended = pms.fit(table, "dirichlet", **pasted(fit), **given)
    assert mended.priors["phi"] == fit.priors["phi"]
    assert blame(mended) is None
    slope = mended.summary("coef").loc["coef[v, a]"]
    assert abs(slope["mean"] - 15) < 3 * slope["sd"]


@pytest.mark.parametrize("stated", [[], ["--prior", "mu=Dirichlet([7, 2, 1, 1])"]])
def test_the_remedy_can_be_pasted_into_a_shell(stated, tmp_path, capsys):
    pd.DataFrame(rows(2e6), columns=list("abcd")).to_csv(tmp_path / "alloy.csv", index=False)
    command = ["fit", str(tmp_path / "alloy.csv"), "--model", "dirichlet", "--seed", "1"]
    assert main([*command, *stated]) == 3
    (line,) = (each for each in capsys.readouterr().out.splitlines() if "--prior" in each)
    assert ("mu=Dirichlet" in line) == bool(stated)
    assert main([*command, *shlex.split(line)]) == 0


def test_a_former_default_is_still_blamed(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(forms, "_CONCENTRATION", Prior.of("Gamma", 1, 0.001))
        pms.fit(rows(2e6), "efd", **SHORT).save(tmp_path / "fit.nc")
    for _ in range(2):
        loaded = pms.load(tmp_path / "fit.nc")
        assert "alpha_total ~ Gamma(1, 0.001)" in blame(loaded).message
        assert pasted(loaded) == {"priors": "weak"}
        loaded.save(tmp_path / "fit.nc")


@pytest.mark.slow
def test_an_extended_builder_answers_for_its_own_defaults_only(tmp_path):
    with pms.models.dirichlet(rows(2e6)) as model:
        offset = pm.Normal("offset", 0, 1)
        pm.Potential("far", pm.logp(pm.Normal.dist(20, 0.5), offset))
        fit = pms.sample(**SHORT)
    assert "phi" in blame(fit).message
    assert "offset" not in blame(fit).message
    fit.save(tmp_path / "fit.nc")
    assert blame(pms.load(tmp_path / "fit.nc")) == blame(fit)
    assert blame(pms.load(tmp_path / "fit.nc", model)) == blame(fit)
    table = pms.prior_sensitivity(fit, "weak", var_names="phi", random_seed=1, progressbar=False)
    assert table.loc[("weak", "phi"), "mean"] > 1e6


@pytest.mark.slow
def test_sensitivity_shows_what_the_weak_priors_change(overruled):
    table = pms.prior_sensitivity(overruled, {"other": "weak"}, var_names="phi", random_seed=1)
    assert table["mean"].iloc[1] == pytest.approx(2e6, rel=0.5)
