"""The installed ArviZ's and PyMC's own functions, on a fit."""

import arviz as az
import arviz_plots as azp
import arviz_stats as azs
import numpy as np
import preliz as pz
import pymc as pm
import pytest

import pymc_simplex as pms

pytestmark = pytest.mark.filterwarnings("ignore:::arviz", "ignore::FutureWarning")
QUIET = {"random_seed": 1, "progressbar": False}
TABLE = pms.simulate(
    "fd", {"alpha": [9, 9, 9], "tau": 20, "p": [0.3, 0.3, 0.4]}, rows=40, random_seed=1
)


@pytest.fixture(scope="module")
def fit():
    return pms.fit(TABLE, "fd", priors={"phi": pz.Gamma(2, 0.05)}, draws=500, **QUIET)


@pytest.fixture(scope="module")
def native(fit):
    return fit.to_arviz(random_seed=1)


def test_the_summary_and_the_verdict_are_arvizs(fit, native):
    table, verdict = az.summary(native, round_to=6), fit.diagnose()
    assert table.loc["phi", "mean"] == pytest.approx(fit.summary("phi")["mean"].item(), abs=1e-5)
    assert table["r_hat"].max() == pytest.approx(verdict.r_hat, abs=1e-4)
    assert table["ess_bulk"].min() == pytest.approx(verdict.ess_bulk, rel=1e-3)


def test_loo_is_arvizs(fit, native):
    ours, theirs = fit.loo(), az.loo(native, pointwise=True)
    elpd = theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo
    # ArviZ 0 has a PSIS of its own, which is not the code in arviz-stats that Fit.loo calls.
    tolerance = 1e-4 if hasattr(theirs, "elpd") else 1e-3
    assert (ours.elpd, ours.se) == pytest.approx((elpd, theirs.se), abs=tolerance)


@pytest.mark.parametrize(
    ("plot", "options"),
    [
        (azp.plot_trace, {"var_names": ["phi"]}),
        (azp.plot_ppc_dist, {"num_samples": 5}),
        (azp.plot_prior_posterior, {"var_names": ["phi"]}),
        (azp.plot_psense_dist, {"var_names": ["phi"]}),
    ],
)
def test_arvizs_figures_are_drawn(native, plot, options):
    figure = plot(native, backend="matplotlib", **options).viz["figure"].item()
    assert all(ax.lines for ax in figure.axes if ax.axison)


def test_power_scaling_is_arvizs(fit, native):
    theirs = azs.psense(native, var_names=["phi"], group="likelihood")["phi"].item()
    ours = pms.prior_sensitivity(fit, var_names="phi", **QUIET)["likelihood"].item()
    assert ours == pytest.approx(theirs, rel=0.02)


def test_only_a_deterministic_alpha_is_renamed(fit, native):
    assert "alpha_" in native.posterior
    assert "alpha" in fit.to_arviz(predictive=False, rename={}).posterior
    direct = pms.fit(TABLE, "dirichlet", priors={"alpha": pz.Exponential(0.1)}, **QUIET)
    assert "alpha" in direct.to_arviz(predictive=False).posterior


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_pymc_predicts_from_it(fit, native):
    theirs = pm.sample_posterior_predictive(native, fit.model, **QUIET).posterior_predictive["x"]
    ours = native.posterior_predictive["x"]
    assert ours.shape == theirs.shape
    for moment in ("mean", "std"):
        found = [getattr(each, moment)(("chain", "draw", "obs")) for each in (ours, theirs)]
        np.testing.assert_allclose(*found, atol=0.005)
