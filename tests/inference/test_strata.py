"""Posteriors with several modes, against brute force."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import pymc_simplex as pms

QUIET = {"progressbar": False}
WEIGHTS = np.array([0.6, 0.3, 0.1])
# The logs of Gamma variables, so that the modes are skewed, and differ in shape and width.
SHAPES = np.array([[1.0, 20, 3], [30, 1.5, 8], [2, 2, 60]])


def skewed_mixture(gap):
    """A density whose three components are centred about ``gap`` apart."""
    shifts = gap * np.array([[0, 0, 0], [1, 0, 0], [0, 1, -1]]) - special.digamma(SHAPES)
    with pm.Model() as model:
        logs = pm.Flat("z", shape=3, initval=np.array([gap, gap, -gap]) / 3) - shifts
        terms = (SHAPES * logs - pt.exp(logs) - special.gammaln(SHAPES)).sum(1)
        pm.Potential("density", pt.logsumexp(terms + np.log(WEIGHTS)))
    return model, shifts + special.digamma(SHAPES)


@pytest.mark.parametrize("seed", range(3))
def test_modes_that_no_chain_crosses_between_get_their_shares(seed):
    with pm.Model():
        z = pm.Normal("z", 0, 1.5, shape=4)
        centres = np.array([[-1.5, 0, 0, 0], [1.5, 0, 0, 0], [0, 1.5, 0, 0]])
        widths = np.array([0.05, 0.15, 0.1])[:, None]
        terms = pm.logp(pm.Normal.dist(centres, widths), z).sum(1)
        pm.Potential("density", pt.logsumexp(terms + np.log(WEIGHTS)))
        fit = pms.sample(random_seed=seed, starts=120, **QUIET)
    masses = WEIGHTS * stats.norm.pdf(centres, 0, np.hypot(widths, 1.5)).prod(1)
    shares, means = masses / masses.sum(), centres / (1 + (widths / 1.5) ** 2)
    verdict, table = fit.diagnose(), fit.summary()
    assert verdict.ok
    assert np.all(abs(verdict.modes["share"] - shares) < 4 * verdict.modes["share_error"])
    assert verdict.modes["share_error"].max() < 0.01
    assert np.all(abs(table["mean"] - shares @ means) < 4 * table["mcse_mean"])
    assert table["between_modes"].tolist() == [True, False, False, False]


@pytest.mark.parametrize("gap", [1.0, 2.0, 3.5])
def test_modes_that_overlap_are_not_counted_twice(gap):
    model, centres = skewed_mixture(gap)
    fit = pms.sample(model, random_seed=1, starts=120, **QUIET)
    table, verdict = fit.summary(), fit.diagnose()
    assert verdict.ok
    assert verdict.modes["share"].sum() == pytest.approx(1)
    error = np.hypot(table["mcse_mean"], gap * verdict.modes["share_error"].fillna(0).max())
    assert np.all(abs(table["mean"] - WEIGHTS @ centres) < 4 * error)
    variances = WEIGHTS @ (special.polygamma(1, SHAPES) + centres**2) - (WEIGHTS @ centres) ** 2
    np.testing.assert_allclose(table["sd"], np.sqrt(variances), rtol=0.1)


def test_loo_and_predictions_use_every_mode_and_a_stated_mode_stands_alone(tmp_path):
    y = np.random.default_rng(0).normal(4, 1, 25)
    with pm.Model():
        root = pm.Normal("root", 0.15, 1)
        pm.Normal("y", root**2 + 0.02 * root**3, 1, observed=y)
        fit = pms.sample(random_seed=1, **QUIET)
        with pytest.warns(pms.FitWarning, match="mode 1 holds"):
            alone = pms.sample(mode=0, random_seed=1, **QUIET)
    grid = np.linspace(-4, 4, 8001)
    terms = stats.norm.logpdf(y, (grid**2 + 0.02 * grid**3)[:, None])
    log_weights = special.log_softmax(terms.sum(1) + stats.norm.logpdf(grid, 0.15))
    positive = (fit.idata["posterior"]["root"] > 0).mean().item()
    assert (
        abs(positive - np.exp(log_weights[grid > 0]).sum())
        < 4 * fit.diagnose().modes["share_error"][0]
    )
    assert (alone.idata["posterior"]["root"] > 0).all()
    exact = -special.logsumexp(log_weights[:, None] - terms, 0).sum()
    assert fit.loo().elpd == pytest.approx(exact, abs=0.15)
    fit.save(tmp_path / "fit.nc")
    loaded = pms.load(tmp_path / "fit.nc")
    assert loaded.diagnose().modes.equals(fit.diagnose().modes)
    assert loaded.summary()["between_modes"].all()
