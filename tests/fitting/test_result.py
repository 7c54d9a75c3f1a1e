import arviz_plots
import arviz_stats
import mixture_reference
import numpy as np
import pandas as pd
import preliz as pz
import pytest
from example_tables import simulated_grains
from scipy import stats

import pymc_simplex as pms
from pymc_simplex.fitting import inference_data


@pytest.fixture(scope="module")
def count_fit():
    truth = {"alpha": [5, 9, 7], "tau": 25, "p": [0.3, 0.3, 0.4]}
    table = pms.simulate("fdm", truth, totals=np.arange(20, 100), random_seed=1)
    return pms.fit(
        table, "fdm", priors={"phi": pz.Gamma(2, 0.01)}, random_seed=1, progressbar=False
    )


def one_draw(fit, chain=2, draw=7):
    posterior = fit.idata["posterior"]
    return {name: posterior[name].values[chain, draw] for name in ("alpha", "p", "tau")}


def test_the_groups_are_labelled(oil_fit):
    tree = oil_fit.idata
    assert set(tree.children) == {
        *("posterior", "sample_stats", "log_prior", "log_likelihood", "observed_data")
    }
    assert tree["posterior"]["alpha"].dims == ("chain", "draw", "part")
    assert list(tree["posterior"]["part"]) == ["stearic", "linoleic", "rest"]
    assert tree["log_likelihood"]["x"].shape == (4, 1000, 535)


def test_the_stored_densities_are_the_stated_ones(oil_fit, oils):
    tree = oil_fit.idata
    rows = pms.geometry.closure(oils).to_numpy()[:5]
    expected = [mixture_reference.logp(row, **one_draw(oil_fit)) for row in rows]
    np.testing.assert_allclose(tree["log_likelihood"]["x"][2, 7, :5], expected, atol=1e-8)
    expected = stats.halfcauchy.logpdf(tree["posterior"]["tau_total"], scale=1000)
    np.testing.assert_allclose(tree["log_prior"]["tau_total"], expected)
    np.testing.assert_allclose(tree["log_prior"]["p"], np.log(2))


def test_a_large_log_likelihood_is_worked_only_where_it_is_read(oil_fit, monkeypatch):
    monkeypatch.setattr(inference_data, "LAZY_FROM", 1000)
    record, sizes = oil_fit._record, []
    pointwise = record.pointwise
    whole = oil_fit.idata["log_likelihood"]["x"].compute()

    def counted(draws, table):
        sizes.append(len(draws["p"]) * table.n_rows)
        return pointwise(draws, table)

    monkeypatch.setattr(record, "pointwise", counted)
    lazy = inference_data.own_groups(record, oil_fit._posterior)["log_likelihood"]["x"]
    assert sizes == []
    where = {"chain": 1, "draw": slice(10, 20), "obs": [7, 3, 500]}
    np.testing.assert_allclose(lazy.isel(where), whole.isel(where))
    assert sizes == [30]


def test_arviz_takes_the_data_as_they_are(oil_fit):
    assert oil_fit.loo().elpd == pytest.approx(arviz_stats.loo(oil_fit.idata).elpd, abs=0.05)
    assert oil_fit.loo().elpd_i.shape == (535,)
    figure = arviz_plots.plot_trace_dist(oil_fit.idata, var_names=["p"], backend="matplotlib")
    assert figure.viz["figure"].item().axes


def test_the_summary_is_labelled_and_unrounded(oil_fit):
    table = oil_fit.summary()
    assert table.loc["alpha_share[stearic]", "mean"] == pytest.approx(
        oil_fit._draws["alpha_share"][:, 0].mean()
    )
    assert list(oil_fit.summary("p").index) == ["p[stearic]", "p[linoleic]", "p[rest]"]
    with pytest.raises(ValueError, match=r"no variable 'q'.*alpha"):
        oil_fit.summary("q")


def test_membership_is_bayes_rule(count_fit):
    row = count_fit.idata["observed_data"]["x"].values[3]
    shares = []
    for draw in range(0, 1000, 4):
        parts = mixture_reference.components(**one_draw(count_fit, 0, draw))
        each = np.array([w * stats.dirichlet_multinomial(a, row.sum()).pmf(row) for w, a in parts])
        shares.append(each / each.sum())
    np.testing.assert_allclose(count_fit.membership().iloc[3], np.mean(shares, 0), atol=0.01)
    np.testing.assert_allclose(count_fit.membership().sum(axis=1), 1)


def test_predictions_take_any_rows_and_totals(count_fit, oil_fit):
    np.testing.assert_array_equal(count_fit.predict().sum("part")[5], np.arange(20, 100))
    np.testing.assert_array_equal(count_fit.predict(totals=[0, 10**9]).sum("part")[5], [0, 10**9])
    assert (count_fit.predict(rows=3, totals=7).sum("part") == 7).all()
    drawn = oil_fit.predict(rows=200, random_seed=1)
    assert drawn.shape == (1000, 200, 3)
    assert drawn.equals(oil_fit.predict(rows=200, random_seed=1))
    expected = oil_fit.predict(rows=1, mean=True).mean(("draw", "obs"))
    np.testing.assert_allclose(drawn.mean(("draw", "obs")), expected, atol=3e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rows": 3, "totals": [1, 2]}, "rows has 3, totals has 2"),
        ({"totals": 2.5}, "whole numbers"),
        ({"rows": 10**6}, "fewer rows or draws"),
        ({"new_data": 12}, "pass rows="),
    ],
)
def test_impossible_predictions_are_refused(count_fit, arguments, message):
    with pytest.raises(pms.DataError, match=message):
        count_fit.predict(**arguments)


def test_latent_proportions_are_conjugate():
    counts = simulated_grains()
    fit = pms.fit(counts, "dm", random_seed=1, progressbar=False)
    shapes = fit._draws["alpha"][:, None] + counts.to_numpy()
    expected = (shapes / shapes.sum(-1, keepdims=True)).mean(0)
    drawn = fit.latent_proportions(draws=4000, random_seed=1)
    assert np.all(abs(drawn.mean("draw") - expected) < 5 * drawn.std("draw") / np.sqrt(4000))


def test_properties_come_with_intervals(count_fit):
    table = pms.intervals(count_fit.properties(n=50).mean())
    assert table["mean"].sum() == pytest.approx(50)
    assert (table["lower"] < table["upper"]).all()


def test_names_stay_text_in_html(oils):
    names = ["<b>x</b>", "$y$", "=A1"]
    fit = pms.fit(oils.set_axis(names, axis=1), "dirichlet", random_seed=1, progressbar=False)
    page = fit._repr_html_()
    assert "<b>x</b>" not in page
    assert "mu[&lt;b&gt;x&lt;/b&gt;]" in page
    assert "phi ~ Gamma(0.0001, 0.0001)" in page
    assert "checks passed" in repr(fit)


def test_the_vague_prior_on_phi_gives_corners_and_says_so(oils):
    with pytest.warns(pms.DataNotice, match="draws of 'phi' are below 1e-6.*corners"):
        tree = pms.prior_predictive(oils.head(20), "fd", random_seed=1)
    x = tree["prior_predictive"]["x"]
    np.testing.assert_allclose(x.sum("part"), 1)
    np.testing.assert_allclose(x.mean(("chain", "draw", "obs")), 1 / 3, atol=0.05)


def test_a_model_can_be_simulated_at_its_limit_on_parts():
    params = {"alpha": np.ones(31), "p": np.eye(31) / 31, "tau": 5}
    assert pms.simulate("dfd", params, rows=2, random_seed=1).shape == (2, 31)


def test_simulating_from_coefficients_is_one_call():
    covariates = pd.DataFrame({"z": np.tile([0.0, 2.0], 4000)})
    coef = np.array([[0.3, 0.0, -0.3], [0.5, -0.5, 0.0]])
    params = {"coef": coef, "phi": 30, "w": 0.5, "p": [0.2, 0.3, 0.5]}
    table = pms.simulate("fd", params, covariates=covariates, formula="~ z", random_seed=1)
    expected = pms.geometry.clr_inv(np.array([[1, 0], [1, 2]]) @ coef)
    np.testing.assert_allclose(table.groupby("z").mean(), expected, atol=0.008)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"alpha": [1, 2]}, r"missing. Give alpha \(part\), p \(part\), tau"),
        ({"alpha": [1, 2], "p": [0.5, 0.6], "tau": 1}, "add up to one"),
        ({"alpha": [-1, 5], "p": [0.5, 0.5], "tau": 1}, "describe no 'fd'"),
        ({"alpha": [1, 2], "p": [0.2, 0.3, 0.5], "tau": 1}, "shape"),
        ({"alpha": [1, 2], "q": [0.5, 0.5], "tau": 1}, "no parameter 'q'"),
    ],
)
def test_bad_parameters_are_explained(params, message):
    with pytest.raises(ValueError, match=message):
        pms.simulate("fd", params, rows=3)
