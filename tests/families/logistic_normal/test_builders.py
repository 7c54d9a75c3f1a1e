from dataclasses import replace

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from example_tables import all_oils, oils_535
from model_checks import check_model, first_start, point_of, record_of
from scipy import linalg, special, stats
from shared_files import shared_table

import pymc_simplex as pms
from pymc_simplex.distributions import censoring
from pymc_simplex.inference.sampler import search_modes
from pymc_simplex.modelling.priors.draws import draw_prior
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.results.properties import properties_of

COUNTS = "logistic_normal_multinomial"
CONTINUOUS = ("logistic_normal", "basis_independent")
PARTS = list("abcde")
MU = np.array([0.5, -1.0, 0.2, -0.4])
COV = 0.3 * np.array([[3, 1, -1, 1], [1, 4, 1, 2], [-1, 1, 2, 0], [1, 2, 0, 3.0]])


def fit(data, model, **options):
    return pms.fit(data, model, random_seed=1, progressbar=False, **options)


def simulated(model="logistic_normal", rows=12, **options):
    frame = pms.simulate(
        model, {"mu": MU, "cov": COV}, rows=rows, parts=PARTS, random_seed=0, **options
    )
    return frame.assign(dose=np.linspace(0, 50, rows), site=np.arange(rows) % 3)


def with_gaps():
    frame = simulated().astype(dict.fromkeys(PARTS, object))
    for row, cells in enumerate(
        [
            {"a": "<0.1"},
            {"e": np.nan},
            {"b": "<0.05", "e": "<0.2"},
            {"a": "<0.3", "b": "<0.02", "d": "<0.1", "c": np.nan},
            {"c": 0.0, "d": "<0.05"},
            dict.fromkeys("abcd", "<0.1"),
        ]
    ):
        for part, cell in cells.items():
            frame.loc[row, part] = cell
    return frame


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "table", "options"),
    [
        ("logistic_normal", simulated, {}),
        ("logistic_normal", simulated, {"parts": ["a", "b"], "formula": "~ dose"}),
        ("logistic_normal", lambda: with_gaps().drop(index=[0, 1, 3, 5]), {"zeros": "absent"}),
        ("basis_independent", simulated, {"formula": "~ (1 | site)", "precision": "~ dose"}),
        (
            "basis_independent",
            simulated,
            {"priors": {"omega": pz.Uniform(0, 9), "mu": pz.Normal(1, 2)}},
        ),
        (COUNTS, lambda: simulated(COUNTS, totals=[0, 5, *range(1000, 3000, 200)]), {}),
        (COUNTS, lambda: simulated(COUNTS, totals=9), {"formula": "~ dose", "precision": "~ dose"}),
    ],
)
def test_the_fast_path_is_the_pymc_model(model, table, options):
    record = record_of(model, table(), **({"parts": PARTS} | options))
    check_model(record)
    point = np.random.default_rng(0).normal(0, 0.5, record.n_free)
    target = first_start(record)[0]
    np.testing.assert_allclose(point_of(target, target.values_at(point)), point, atol=1e-7)


def conditional(table, row):
    """The hidden log-ratios given the measured ones, by the usual formulas for a normal."""
    measured, censored = np.flatnonzero(table.values[row]), np.flatnonzero(table.limits[row])
    contrast = np.eye(5)[[*measured[1:], *censored]] - np.eye(5)[measured[0]]
    mean, cov = contrast[:, :4] @ MU, contrast[:, :4] @ COV @ contrast[:, :4].T
    known = contrast @ np.log(table.values[row] + table.limits[row] + 1e-300)
    k = len(measured) - 1
    log_density = -np.log(table.values[row, measured]).sum()
    log_density += stats.multivariate_normal(mean[:k], cov[:k, :k]).logpdf(known[:k]) if k else 0
    gain = cov[k:, :k] @ np.linalg.inv(cov[:k, :k])
    centre = mean[k:] + gain @ (known - mean)[:k]
    return log_density, centre - known[k:], cov[k:, k:] - gain @ cov[:k, k:]


def test_hidden_cells_are_integrated_out():
    record = record_of("logistic_normal", with_gaps().replace({"c": {0.0: np.nan}}), parts=PARTS)
    draw = {"mu": MU[None], "cov": COV[None]}
    found, finer = (
        replace(record, approximation=replace(record.approximation, fineness=k)).pointwise(
            draw, record.table
        )[0]
        for k in (1, 16)
    )
    for row in range(8):
        expected, mean, cov = conditional(record.table, row)
        if len(mean):
            expected += stats.multivariate_normal(mean, cov, seed=0).logcdf(0 * mean)
        assert found[row] == pytest.approx(
            expected, abs=[1e-10, 1e-10, 1e-4, 2e-3, 2e-2][len(mean)]
        )
        assert finer[row] == pytest.approx(expected, abs=1e-3)


def test_a_coarse_rule_is_refined_and_a_poor_one_reported(monkeypatch):
    record = record_of("logistic_normal", with_gaps(), parts=PARTS, zeros="censored")
    rng = np.random.default_rng(0)
    target, start = first_start(record)
    draws = target.values_at(start + rng.normal(0, 0.2, (5, record.n_free)))
    assert record.adapted(draws) is record
    parameters = record.for_approximation(draws)
    assert not record.approximation.findings(parameters)[0].remedy
    coarse = record.approximation.error(parameters)
    monkeypatch.setattr(censoring, "_MAX_ERROR", 1e-12)
    finer = record.adapted(draws)
    assert finer is not record
    assert finer.adapted(draws) is finer
    assert finer.approximation.error(parameters) < coarse / 3
    assert "Pool" in finer.approximation.findings(parameters)[0].remedy


def test_hidden_cells_are_drawn_from_their_conditional_law():
    record = record_of("logistic_normal", with_gaps(), parts=PARTS, zeros="absent")
    rng, table, count = np.random.default_rng(0), record.table.take(slice(4)), 5000
    draws = {"mu": MU, "cov": COV, "presence": np.full(5, 0.9)}
    draws = {name: np.repeat(value[None], count, 0) for name, value in draws.items()}
    ratios = record.at(table).draw_unseen(draws, rng)
    for row in (0, 2, 3):
        _, mean, cov = conditional(table, row)
        normals = rng.multivariate_normal(mean, cov, 400_000)
        censored = table.limits[row] > 0
        found = np.log(ratios[:, row, censored] / table.limits[row, censored])
        assert found.max() < 0
        assert stats.ks_2samp(found, normals[(normals < 0).all(1)]).pvalue.min() > 0.001
    precision, seen = np.linalg.inv(COV), np.log(table.values[1, :4])
    total = precision.sum()
    law = stats.norm(precision.sum(0) @ (seen - MU) / total, total**-0.5)
    is_there = ratios[:, 1, 4] > 0  # A cell that was not measured may be absent too.
    assert stats.binomtest(is_there.sum(), count, 0.9).pvalue > 0.001
    assert stats.kstest(np.log(ratios[is_there, 1, 4]), law.cdf).pvalue > 0.001


@pytest.mark.parametrize("model", ["logistic_normal", COUNTS])
def test_the_prior_is_the_stated_wishart_for_every_pair_of_parts(model):
    omega = np.array([0.2, 1.0, 3.0, 0.5, 2.0])
    priors = {"omega": pz.Gamma(1e10, 1e10 / omega)}
    record = record_of(model, simulated(COUNTS, totals=10**4), priors, parts=PARTS)
    draws = draw_prior(record, np.random.default_rng(0), 4000)
    variation = properties_of(record, draws, None).variation().to_numpy()
    first, second = np.triu_indices(5, 1)
    pivots = 6 * (omega[first] + omega[second]) / variation[:, first, second]
    assert stats.kstest(pivots, stats.chi2(3).cdf).pvalue.min() > 0.001
    assert np.isfinite(
        record.at(Rows.like(record.table)).draw(draws, np.random.default_rng(0))
    ).all()


def test_the_posterior_is_conjugate_when_omega_is_fixed():
    frame, omega = simulated(rows=9)[PARTS], np.array([0.2, 1.0, 3.0, 0.5, 2.0])
    priors = {"omega": pz.Gamma(1e6, 1e6 / omega), "clr_mean": pz.Normal(0, 1000)}
    cov = fit(frame, "logistic_normal", priors=priors).idata["posterior"]["cov"].to_numpy()
    scale = 6 * (np.diag(omega[:-1]) + omega[-1]) + 8 * np.cov(pms.geometry.alr(frame).T)
    precisions = np.linalg.inv(cov.reshape(-1, 4, 4))
    errors = precisions.mean(0) - (6 + 8) * np.linalg.inv(scale)
    assert (abs(errors) < 4 * precisions.std(0) / np.sqrt(2000)).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", [*CONTINUOUS, COUNTS])
def test_the_posterior_does_not_depend_on_which_part_comes_last(model):
    # With so few rows the prior counts for much.
    frame = (simulated(COUNTS, 10, totals=30) if model == COUNTS else simulated(rows=10))[PARTS]
    means, variances = [], []
    for parts in (PARTS, list("ceadb")):
        law = fit(frame[parts], model).properties(draws=4000)
        variation = law.variation().sel(part=PARTS, other_part=PARTS).to_numpy()
        logs = np.log(
            np.hstack([law.centre().sel(part=PARTS), variation[:, *np.triu_indices(5, 1)]])
        )
        means.append(logs.mean(0))
        variances.append(logs.var(0) / 1000)
    assert (abs(means[0] - means[1]) < 4 * np.sqrt(sum(variances))).all()


def test_maximum_likelihood_gives_the_thesis_aic_and_the_sample_moments():
    oils = oils_535()
    estimate = pms.mle(oils, "logistic_normal", parts=["stearic", "linoleic"], rest=True)
    assert estimate.aic == pytest.approx(-6982.7, abs=0.05)
    frame = simulated(rows=40)[PARTS]
    estimate, ratios = pms.mle(frame, "logistic_normal"), pms.geometry.alr(frame).to_numpy()
    cov = np.cov(ratios.T, bias=True)
    np.testing.assert_allclose(estimate.params["mu"], ratios.mean(0), atol=1e-5)
    np.testing.assert_allclose(estimate.params["cov"], cov, atol=1e-5)
    np.testing.assert_allclose(estimate.se["mu"], np.sqrt(np.diag(cov) / 40), rtol=1e-3)
    expected = np.sqrt((cov**2 + np.outer(np.diag(cov), np.diag(cov))) / 40)
    np.testing.assert_allclose(estimate.se["cov"], expected, rtol=1e-3)
    assert not estimate.boundary
    assert pms.mle(frame, "logistic_normal", bootstrap=3, random_seed=0).se["mu"].min() > 0


@pytest.mark.parametrize("acids", [8, 3])
def test_the_two_maxima_give_the_test_statistic(acids):
    table = oils_535().iloc[::17, 2 : 2 + acids]
    table = pms.geometry.closure(table)
    full, independent = (pms.mle(table, model) for model in CONTINUOUS)
    test = pms.basis_independence_test(table)
    assert 2 * (full.loglik - independent.loglik) == pytest.approx(test.statistic, abs=1e-4)
    np.testing.assert_allclose(independent.params["omega"], test.omega, rtol=1e-3, atol=1e-6)
    at_zero = [f"omega[{part}]" for part in test.omega.index[test.omega == 0]]
    assert list(independent.boundary) == at_zero


def test_tables_without_a_posterior_or_a_maximum_are_refused():
    frame = simulated()[PARTS]
    with pytest.raises(pms.DataError, match="at least 5 rows"):
        pms.mle(frame[:4], "logistic_normal")
    for model in CONTINUOUS:
        with pytest.raises(pms.DataError, match=r"'b'.*'e' has no variance left"):
            fit(frame.assign(e=3 * frame.b), model)
    with pytest.raises(pms.DataError, match=r"'a'.*'b'.*'e' has no variance left"):
        fit(frame.assign(e=np.sqrt(frame.a * frame.b)), "logistic_normal")
    with pytest.raises(pms.DataError, match="at most 50 parts"):
        fit(np.random.default_rng(0).lognormal(size=(9, 51)), "logistic_normal")
    with pytest.raises(pms.DataError, match="at most 2,500 rows"):
        fit(simulated(COUNTS, 2501, totals=9)[PARTS], COUNTS)
    with pytest.raises(ValueError, match="positive definite"):
        pms.simulate("logistic_normal", {"mu": MU, "cov": -COV}, rows=3)


@pytest.mark.slow
def test_the_count_model_is_the_posterior_of_its_integrated_likelihood():
    # Importance sampling from the prior, with the latent rows integrated out, needs no sampler.
    counts = np.array([[5, 1, 0], [2, 2, 9], [0, 3, 4], [30, 14, 6], [0, 0, 0]])
    priors = {"omega": pz.Gamma(4, 8), "clr_mean": pz.Normal(0, 0.7)}
    result = fit(counts, COUNTS, priors=priors)
    record = result._record
    prior = draw_prior(record, np.random.default_rng(0), 20_000)
    weights = special.softmax(record.pointwise(prior, record.table).sum(1))

    def features(draws):
        return np.column_stack([draws["mu"], np.log(np.linalg.eigvalsh(draws["cov"]))])

    found = features(result._draws)
    error = found.std(0) * np.sqrt(1 / 1500 + (weights**2).sum())
    assert (abs(found.mean(0) - weights @ features(prior)) < 4 * error).all()
    latent = result.latent_proportions().mean("draw")
    np.testing.assert_allclose(latent[3], counts[3] / 50, atol=0.03)


def test_a_censored_regression_recovers_its_coefficients():
    dose = pd.DataFrame({"dose": np.linspace(0, 1000, 300)})
    coef = np.array([[0.5, -1.5, 0.2, 0.0, 0.8], [1e-3, -1e-3, 0, 5e-4, -5e-4]])
    frame = pms.simulate(
        "logistic_normal",
        {"coef": coef, "cov": COV},
        covariates=dose,
        formula="~ dose",
        parts=PARTS,
        random_seed=0,
    )
    limits = frame[["b", "c"]].quantile(0.3)
    hidden = frame.assign(**frame[["b", "c"]].mask(frame[["b", "c"]] < limits, 0.0))
    options = {"formula": "~ dose", "zeros": "censored", "detection_limit": limits.to_dict()}
    result = fit(hidden, "logistic_normal", **options)
    assert result.diagnose().ok
    for name, truth in (("coef", coef), ("cov", COV)):
        draws = result._draws[name]
        assert (abs(draws.mean(0) - truth) < 3.5 * draws.std(0)).all()
    cells = result.impute(draws=400, random_seed=0)
    truth = frame.stack().loc[cells.index].to_numpy()
    assert 0.88 < ((cells.lower < truth) & (truth < cells.upper)).mean() < 0.995


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "options"),
    [
        ("pollen", COUNTS, {}),
        *(("pollen", model, {"zeros": "censored"}) for model in CONTINUOUS),
        *(("skye_basalts_32", model, {}) for model in CONTINUOUS),
        *(("olive_oil", model, {"zeros": "censored"}) for model in CONTINUOUS),
        ("arctic_lake", "logistic_normal", {"formula": "~ np.log(depth)"}),
    ],
)
def test_defaults_converge_on_the_published_data(name, model, options):
    diagnosis = fit(
        all_oils() if name == "olive_oil" else shared_table(name), model, **options
    ).diagnose()
    assert diagnosis.ok, str(diagnosis)


@pytest.mark.parametrize("model", ["logistic_normal", COUNTS])
def test_a_regression_predicts_and_survives_saving(model, tmp_path):
    frame = simulated(COUNTS, 20, totals=200) if model == COUNTS else simulated(rows=20)
    result = fit(frame, model, parts=PARTS, formula="~ dose + (1 | site)", precision="~ dose")
    new = pd.DataFrame({"dose": [10.0], "site": [1]})
    totals = {"totals": 1000} if model == COUNTS else {}
    mean = result.predict(new, mean=True, draws=4000).mean("draw")
    draws = result.predict(new, draws=4000, random_seed=0, **totals)
    np.testing.assert_allclose((draws / draws.sum("part")).mean("draw"), mean, atol=0.012)
    assert not result.summary().index.str.contains("bartlett|omega|row_offset").any()
    result.save(tmp_path / "fit.nc")
    loaded = pms.load(tmp_path / "fit.nc")
    terms = [each.idata["log_likelihood"]["x"][0, :5].to_numpy() for each in (result, loaded)]
    np.testing.assert_allclose(*terms, atol=1e-6)


def test_chains_on_sparse_counts_do_not_start_in_the_neck_of_a_funnel():
    """The joint mode of this table's rows and covariance has a variance near zero."""
    record = record_of(COUNTS, shared_table("counts/vaginal")[::2], largest=9)
    search = search_modes(record, np.random.default_rng(0), 1, False)
    start = search.target.values_at(search.modes[0].point)["cov"]
    plain = np.cov(pms.geometry.alr(record.table.values + 0.5).T)
    assert linalg.eigvalsh(start, plain).min() > 0.2


def test_a_bounded_prior_may_rule_out_the_pilots_covariance():
    table, priors = simulated(COUNTS, 20, totals=200), {"omega": pz.Uniform(5, 6)}
    search = search_modes(
        record_of(COUNTS, table, priors, parts=PARTS), np.random.default_rng(0), 1, False
    )
    omega = search.target.values_at(search.modes[0].point)["omega"]
    assert ((omega >= 5) & (omega <= 6)).all()
