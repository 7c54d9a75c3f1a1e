"""The workflow with free clusters, and rows that a fit has not seen."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from scipy import special, stats

import pymc_simplex as pms
from pymc_simplex.inference.relabelling import Labels
from pymc_simplex.inference.target import Target

pytestmark = pytest.mark.slow
QUIET = {"random_seed": 1, "progressbar": False}
SHORT = QUIET | {"draws": 150, "chains": 2, "retries": 0, "starts": 9}
short_runs = pytest.mark.filterwarnings("ignore::pymc_simplex.FitWarning")
ALPHA = np.array([[60.0, 20, 10, 10], [16, 60, 24, 10], [10, 20, 60, 10]])
PARTS = ["a", "b", "c", "d"]


def typed_rows(seed=0):
    """A treatment moves rows from the second type to the third."""
    kinds = np.repeat([0, 1, 2, 0, 1, 2], [30, 24, 6, 30, 12, 18])
    rng = np.random.default_rng(seed)
    table = pd.DataFrame([rng.dirichlet(ALPHA[k]) for k in kinds], columns=PARTS)
    return table.assign(arm=np.repeat(["control", "treated"], 60), kind=[f"t{k}" for k in kinds])


@pytest.fixture(scope="module")
def table():
    return typed_rows()


@pytest.fixture(scope="module")
def fit(table):
    return pms.fit(table, "dirichlet", clusters="auto", weights="~ arm", **QUIET)


def test_auto_finds_the_types_and_numbers_them_by_weight(fit, table):
    scores = fit.cluster_scores
    assert scores.index.tolist() == [1, 2, 3, 4, 5]
    assert scores["chosen"].tolist() == [False, False, True, False, False]
    assert scores["elpd"][3] == pytest.approx(fit._quiet_loo(False).elpd, abs=2)
    assert fit.diagnose().ok
    assert fit.membership().to_numpy().argmax(1).tolist() == table["kind"].str[1].map(int).tolist()
    summary = fit.summary("alpha")
    assert (abs(summary["mean"] - ALPHA.ravel()) < 3.5 * summary["sd"]).all()


def test_a_treatments_effect_on_the_types_is_that_in_the_table(fit):
    moved = fit.cluster_effects().loc["arm", "control to treated"]
    np.testing.assert_allclose(moved["mean"], [0, -0.2, 0.2], atol=0.02)
    assert moved["prob_positive"].round(1).tolist()[1:] == [0, 1]
    means = ALPHA / ALPHA.sum(1, keepdims=True)
    np.testing.assert_allclose(fit.effects()["mean"], 0.2 * (means[2] - means[1]), atol=0.012)
    assert set(fit.summary("weight_coef")["baseline"]) == {"control"}
    with pytest.raises(ValueError, match="cluster_effects"):
        fit.changes()


def test_profiles_agree_with_the_means_of_the_types(fit, table):
    profiles = fit.cluster_profiles()
    for label, kind in zip("123", ("t0", "t1", "t2"), strict=True):
        inside = table["kind"] == kind
        here, others = table[inside][PARTS].mean(), table[~inside][PARTS].mean()
        np.testing.assert_allclose(profiles.loc[label]["share"], here, atol=0.005)
        np.testing.assert_allclose(
            profiles.loc[label]["log_ratio"], np.log(here / others), atol=0.08
        )
    assert profiles["distinct"][[("1", "a"), ("2", "b"), ("3", "c")]].all()


def test_new_rows_get_memberships_and_scipys_density(fit):
    new = typed_rows(1).iloc[::10]
    assert fit.membership(new).idxmax(axis=1).tolist() == [str(int(k[1]) + 1) for k in new["kind"]]
    row, draws = new.iloc[-1], fit.idata["posterior"].dataset.stack(s=("chain", "draw"))
    alpha, x = draws["alpha"].transpose("s", ...).values, row[PARTS].to_numpy(float)
    weights = special.softmax(
        np.log(draws["weights"].T.values) + draws["weight_coef"][0].T.values / 2, 1
    )
    within = (
        special.gammaln(alpha.sum(-1)) - special.gammaln(alpha).sum(-1) + (alpha - 1) @ np.log(x)
    )
    assert within[0, 0] == pytest.approx(stats.dirichlet(alpha[0, 0]).logpdf(x))
    expected = np.log((weights * np.exp(within)).sum(1).mean())
    assert fit.log_predictive(new).iloc[-1] == pytest.approx(expected)
    assert fit.log_predictive(row).item() == pytest.approx(expected)
    assert fit.log_predictive(new[new.columns[::-1]].assign(e=3.0)).iloc[-1] == pytest.approx(
        expected
    )


def test_new_rows_may_have_gaps_and_must_have_the_columns(fit):
    row = pd.DataFrame({"a": [np.nan], "b": 20, "c": 60, "d": 10, "arm": "control"})
    assert fit.membership(row)["3"].item() > 0.99
    zero = row.assign(a=10, d=0)
    assert fit.membership(zero, zeros="censored", detection_limit=8)["3"].item() > 0.99
    for bad, options, message in [
        (row.drop(columns="b"), {}, "'b'"),
        (row.drop(columns="arm"), {}, "'arm'"),
        (zero, {}, "cannot take zeros"),
        (zero, {"zeros": "absent"}, "No fitted row had an absent part"),
    ]:
        with pytest.raises(pms.DataError, match=message):
            fit.log_predictive(bad, **options)


@short_runs
def test_new_rows_are_pooled_as_the_fitted_ones_were(table, tmp_path):
    pms.fit(table, "dirichlet", largest=2, **SHORT).save(tmp_path / "fit.nc")
    fit = pms.load(tmp_path / "fit.nc")
    raw = table.tail(5)  # Their own two largest parts are others.
    pooled = raw[["a", "b"]].assign(rest=raw["c"] + raw["d"])
    np.testing.assert_allclose(fit.log_predictive(raw), fit.log_predictive(pooled))
    np.testing.assert_allclose(fit.log_predictive(raw), fit.log_predictive(pooled.to_numpy()))


def test_it_is_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for again in (pms.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(again.cluster_scores, fit.cluster_scores)
        pd.testing.assert_frame_equal(again.membership(), fit.membership())
        pd.testing.assert_frame_equal(again.cluster_effects(), fit.cluster_effects())


def test_shuffled_labels_are_put_back(fit):
    target, rng = Target(fit._record), np.random.default_rng(0)
    points = target.points_of({name: x[::20] for name, x in fit._draws.items()})
    shuffled = target.permuted(points, np.array([rng.permutation(3) for _ in points]))
    density = target.log_posterior()
    np.testing.assert_allclose(density(shuffled), density(points))
    assert not np.allclose(shuffled, points)
    labels, settled = Labels.of(target, density, shuffled[0]).settled(shuffled)
    np.testing.assert_allclose(labels.by_weight(settled), points, atol=1e-8)


def test_the_figures_draw_the_rows_and_the_profiles(fit, table):
    ax = pms.plots.ternary(fit, ["a", "b"], color="arm")
    assert [len(each.get_offsets()) for each in ax.collections] == [60, 60]
    assert ax.get_legend().get_title().get_text() == "arm"
    ax = pms.plots.biplot(fit, color="kind")
    dots = np.concatenate([each.get_offsets() for each in ax.collections])
    clr = pms.geometry.clr(table[PARTS])
    np.testing.assert_allclose(dots.var(0, ddof=1), np.linalg.eigvalsh(clr.cov())[:-3:-1])
    assert {text.get_text() for text in ax.texts} == set(PARTS)
    rows, centre = pms.plots.biplot(fit).collections[:2]
    np.testing.assert_allclose(centre.get_offsets()[0], rows.get_offsets().mean(0))
    axes, profiles = pms.plots.cluster_profiles(fit, PARTS), fit.cluster_profiles()
    drawn = np.concatenate([ax.collections[1].get_offsets()[:, 0] for ax in axes])
    np.testing.assert_allclose(drawn, np.exp(profiles["log_ratio"]))


def test_one_cloud_gets_one_cluster():
    rows = np.random.default_rng(0).dirichlet([5, 8, 12], 60)
    with pytest.warns(pms.DataNotice, match="no 'typical_phi'"):
        fit = pms.fit(
            rows, "dirichlet", clusters="auto", priors={"typical_phi": pz.Gamma(2, 0.1)}, **QUIET
        )
    assert fit.cluster_scores["chosen"].tolist() == [True, False, False]
    assert fit.membership().columns.tolist() == ["all"]
    with pytest.raises(ValueError, match="no prior named 'fi'"):
        pms.fit(rows, "dirichlet", clusters="auto", priors={"fi": pz.Gamma(2, 0.1)})


def test_the_maximum_is_that_of_a_gaussian_mixture(table):
    """The types lie apart, so each cluster's estimate is its own rows' mean and covariance."""
    found = pms.mle(table, "logistic_normal", clusters=3, **QUIET)
    ratios = pms.geometry.alr(table[PARTS]).groupby(table["kind"])
    np.testing.assert_allclose(found.params["weights"], [0.5, 0.3, 0.2], atol=1e-3)
    np.testing.assert_allclose(found.params["mu"], ratios.mean(), atol=2e-3)
    np.testing.assert_allclose(found.params["cov"], [x.cov(ddof=0) for _, x in ratios], atol=2e-3)
    assert found.n_parameters == 2 + 3 * (3 + 6)


@short_runs
@pytest.mark.parametrize("name", ["dm", "logistic_normal"])
def test_the_workflow_with_a_formula_and_zeros(name, table):
    table = table.iloc[::3].copy()
    table[PARTS] = (100 * table[PARTS]).round()
    table.iloc[0, 1:4] = table.iloc[0, 1:4].sum(), 0, 0
    zeros = {} if name == "dm" else {"zeros": "censored", "detection_limit": 2}
    fit = pms.fit(table, name, parts=PARTS, clusters=2, formula="~ arm", **zeros, **SHORT)
    assert fit.ppc(draws=100, **QUIET).loc["mean"]["flagged"].sum() == 0
    np.testing.assert_allclose(fit.effects()["mean"].sum(), 0, atol=1e-9)
    assert fit.changes()["log_fold_change"].notna().all()
    np.testing.assert_allclose(fit.cluster_profiles()["share"].groupby("cluster").sum(), 1)
    np.testing.assert_allclose(fit.membership(table, **zeros), fit.membership(), atol=1e-3)
    assert np.isfinite(fit.loo().elpd)


@short_runs
def test_a_builder_with_clusters_can_be_extended(table):
    with pms.models.dirichlet(table, clusters=3) as model:
        pm.Deterministic("odds", model["weights"][0] / model["weights"][2])
        fit = pms.sample(**SHORT)
    assert fit.summary("odds")["mean"].item() == pytest.approx(62 / 25, abs=0.2)


@short_runs
def test_sizes_and_order_are_those_of_the_rows_whatever_the_covariates():
    """The smallest cluster is the likeliest one at the average dose."""
    rng, kinds = np.random.default_rng(0), np.repeat([0, 2, 1], [60, 20, 40])
    table = pd.DataFrame([rng.dirichlet(ALPHA[k]) for k in kinds], columns=PARTS)
    table["dose"] = rng.normal(np.array([-1, 1.5, 0])[kinds], 0.4)
    fit = pms.fit(table, "dirichlet", clusters=3, weights="~ dose", **SHORT)
    assert fit.summary("weights")["mean"].argmax() == 2
    sizes = fit.cluster_profiles()["weight"].groupby("cluster").first()
    np.testing.assert_allclose(sizes, [60 / 120, 40 / 120, 20 / 120], atol=0.02)


@short_runs
def test_absent_and_empty_cells_together(table):
    table = table[PARTS].iloc[::3].copy()
    table.iloc[::7, 3], table.iloc[3, 1] = 0, np.nan
    with pytest.warns(pms.DataWarning, match="add up"):
        fit = pms.fit(table, "dirichlet", clusters=2, zeros="absent", **SHORT)
    # In a cluster, the cell over the sum of the row's other parts has a beta prime distribution.
    draws, others = fit._draws, table.iloc[3].to_numpy()[[0, 2, 3]]
    own, theirs = draws["alpha"][..., 1], draws["alpha"][..., [0, 2, 3]]
    densities = np.apply_along_axis(partial(stats.dirichlet.pdf, others / others.sum()), -1, theirs)
    membership = pms.geometry.closure(draws["weights"] * densities)
    cell = fit.impute(prob=0.8, draws=4000, random_seed=1).iloc[0]
    for end, level in (("lower", 0.1), ("upper", 0.9)):
        above = membership * stats.betaprime.sf(cell[end] / others.sum(), own, theirs.sum(-1))
        chance = np.mean(draws["presence"][:, 1] * above.sum(1))
        assert 1 - chance == pytest.approx(level, abs=4 * np.sqrt(0.1 * 0.9 / 4000))


def test_a_study_matches_clusters_of_equal_weight_to_the_truth():
    truth = {"weights": [0.5, 0.5], "alpha": ALPHA[:2]}
    here = QUIET | {"executor": ThreadPoolExecutor(1), "estimators": "mle"}
    table = pms.simulation_study("dirichlet", truth, rows=60, replicates=5, **here).table
    assert table.filter(like="mu[", axis=0)["rmse"].max() < 0.02


def test_auto_says_when_it_had_no_choice(table):
    with pytest.warns(pms.DataNotice, match="Only one cluster was tried"):
        pms.fit(table.iloc[::10], "dirichlet", clusters="auto", **QUIET)
