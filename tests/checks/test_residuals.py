"""Residuals and outliers, against closed forms and planted rows."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import pymc_simplex as pms
from pymc_simplex.checks.residuals.scores import normal_scores

QUIET = {"random_seed": 1, "progressbar": False}
PARTS = list("abcd")


def test_they_are_those_of_the_exact_left_out_distribution():
    """A normal mean with a nearly flat prior. With eight rows, leaving one out matters."""
    y = np.array([-1.9, -0.8, -0.3, 0.1, 0.2, 0.9, 1.4, 2.2])
    with pm.Model():
        pm.Normal("y", pm.Normal("mean", 0, 100), 1, observed=y)
        fit = pms.sample(**QUIET)
    exact = (y - (y.sum() - y) / 7) / np.sqrt(1 + 1 / 7)
    in_sample = (y - y.mean()) / np.sqrt(1 + 1 / 8)
    found = np.mean([fit.residuals(random_seed=seed).squeeze() for seed in range(8)], 0)
    np.testing.assert_allclose(found, exact, atol=0.1)
    assert abs(in_sample - exact).max() > 0.25


def test_a_score_is_normal_among_few_draws_with_ties_and_in_the_far_tail():
    rng = np.random.default_rng(0)
    weights = np.full((30, 100_000), 1 / 30)
    for draw in (lambda size: rng.poisson(0.7, size).astype(float), rng.standard_exponential):
        scores = normal_scores(draw((100_000, 1)), draw((30, 100_000, 1)), weights, rng).ravel()
        assert stats.kstest(scores, "norm").pvalue > 0.001
    assert stats.binomtest(int((scores > 3).sum()), len(scores), stats.norm.sf(3)).pvalue > 0.001


def test_rows_that_each_have_an_effect_of_their_own_are_left_out_or_named():
    rng = np.random.default_rng(0)
    pairs = np.arange(120) // 2
    logs = rng.normal(0, 1, (60, 3))[pairs] + rng.normal(0, 0.3, (120, 3))
    table = pd.DataFrame(special.softmax(logs, 1), columns=PARTS[:3]).assign(pair=pairs)
    fit = pms.fit(table, "lognormal", formula="~ (1 | pair)", method="laplace", **QUIET)
    with pytest.warns(pms.DataNotice, match="could only partly leave out"):
        residuals = fit.residuals()
    assert 0.85 < residuals.std().mean() < 1.15  # With each row in, it is 0.6.
    assert fit.to_arviz(random_seed=1).posterior_predictive["x"].shape[2:] == (120, 3)


@pytest.mark.parametrize("zeros", ["censored", "absent"])
def test_zeros_are_randomised(zeros):
    rng = np.random.default_rng(0)
    rows = rng.dirichlet([2, 8, 10], 300)
    is_zero = rows[:, 0] < 0.07 if zeros == "censored" else rng.random(300) < 0.4
    rows[is_zero, 0] = 0
    rows = pms.geometry.closure(rows) if zeros == "absent" else rows
    limit = {"detection_limit": 0.07} if zeros == "censored" else {}
    fit = pms.fit(rows, "dirichlet", parts=PARTS[:3], zeros=zeros, **limit, **QUIET)
    residuals = fit.residuals()["a"]
    assert residuals[is_zero].nunique() == is_zero.sum() > 80
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert fit.outliers().empty


@pytest.fixture(scope="module")
def planted():
    """Row r3 has too much of c. In r8 no part is odd by itself, but a and b usually move as one."""
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 0.05, (150, 4)) + np.outer(rng.normal(0, 0.6, 150), [1, 1, 0, 0])
    logs[:, 2] += rng.normal(0, 0.3, 150)
    logs[3] = [0, 0, 2.4, 0]
    logs[8] = [0.3, -0.3, 0, 0]
    table = pd.DataFrame(special.softmax(logs, 1), [f"r{i}" for i in range(150)], PARTS)
    return pms.fit(table.assign(day=pd.date_range("2024", periods=150)), "logistic_normal", **QUIET)


def test_planted_rows_are_the_outliers(planted):
    found = planted.outliers()
    assert set(found.index) == {"r3", "r8"}
    assert found.loc["r3", "parts"] == "c high"
    assert found.loc["r8", "parts"].split(", ")[0] in ("a high", "b low")
    assert abs(planted.residuals().loc["r8"]).max() < 2
    assert planted.outliers(fdr=1)["p_value"].is_monotonic_increasing


def test_the_figures_label_them(planted):
    for ax in (pms.plots.biplot(planted), pms.plots.ternary(planted, ["a", "c"])):
        assert {"r3", "r8"} <= {text.get_text().strip() for text in ax.texts}
    unlabelled = pms.plots.ternary(planted, ["a", "c"], outliers=False)
    assert not unlabelled.texts


def test_the_figures_draw_the_residuals(planted):
    axes = pms.plots.residuals(planted, ["day", "fitted"], ["c"])
    assert [ax.get_xlabel() for ax in axes] == ["day", "Fitted share"]
    np.testing.assert_array_equal(
        axes[0].collections[0].get_offsets()[:, 1], planted.residuals()["c"]
    )
    axes[0].figure.canvas.draw()
    levels, gaps = pms.plots.calibration(planted, ["c"])[0].lines[0].get_data()
    below = stats.ecdf(special.ndtr(planted.residuals()["c"])).cdf.evaluate(levels)
    np.testing.assert_allclose(gaps, below - levels)


@pytest.mark.filterwarnings("ignore::UserWarning:arviz")  # The outliers have a high Pareto k.
def test_arviz_draws_the_loo_pit_of_one_part(planted):
    trace = planted.to_arviz(part="d", random_seed=1)
    levels = special.ndtr(planted.residuals()["d"])
    if az.__version__.startswith("0."):
        az.plot_loo_pit(trace, y="x")
        theirs = az.loo_pit(trace, y="x")
    else:
        az.plot_loo_pit(trace)
        theirs = az.loo_pit(trace)["x"]
    assert abs(theirs - levels.to_numpy()).mean() < 0.02


def test_a_cell_that_was_not_measured_is_never_at_fault():
    rows = np.random.default_rng(0).dirichlet([50] * 4, 80)
    rows[0] = [np.nan, 0.8, 0.1, 0.1]
    fit = pms.fit(rows, "dirichlet", parts=PARTS, **QUIET)
    assert fit.outliers()["parts"].to_dict() == {0: "b high"}
