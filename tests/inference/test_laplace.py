"""The nested Laplace approximation, against plain linear algebra and against NUTS."""

from dataclasses import replace

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import linalg, special, stats

import pymc_simplex as pms
from pymc_simplex.inference.laplace import correction, logistic, posterior
from pymc_simplex.inference.laplace.mixed import GroupColumns, MixedDesign

QUIET = {"random_seed": 1, "progressbar": False}
GROUPED = "~ arm + (1 | id)"


def amounts(n_rows, n_parts, group_sd=0.0):
    rng, subject = np.random.default_rng(0), np.arange(n_rows) // 4
    logs = rng.normal(
        np.linspace(1, -2, n_parts), rng.uniform(0.4, 1.2, n_parts), (n_rows, n_parts)
    )
    logs += rng.normal(0, group_sd, logs.shape)[subject]
    logs[:, 1] += 1.5 * (subject % 2)
    return pd.DataFrame(np.exp(logs)).add_prefix("p"), pd.DataFrame(
        {"id": subject, "arm": subject % 2}
    )


def counts(n_rows, n_parts, total, group_sd=0.0):
    table, labels = amounts(n_rows, n_parts, group_sd)
    drawn = np.random.default_rng(1).multinomial(total, pms.geometry.closure(table))
    return pd.DataFrame(drawn, columns=table.columns).join(labels)


def test_a_mixed_model_with_slopes_and_crossed_groups():
    rng, rows = np.random.default_rng(0), np.arange(40)
    fixed = np.column_stack([np.ones(40), rng.normal(size=40)])
    terms = [
        GroupColumns("lot", rows % 3, np.ones(40), 3),
        GroupColumns("id", rows // 5, np.ones(40), 9),
        GroupColumns("id", rows // 5, fixed[:, 1], 9),
    ]
    weights, shifts = rng.gamma(1, size=(2, 40)) * (rows > 2), rng.normal(size=(2, 40))
    variances, prior = rng.gamma(2, size=(2, 3)), (np.full((2, 2), 0.3), np.full((2, 2), 0.1))
    design = MixedDesign(fixed, terms)
    found = design.solve(weights, shifts, prior, variances)
    columns = np.hstack([fixed, *(each.matrix.toarray() for each in terms)])
    for j in range(2):
        own = linalg.block_diag(0.3 * np.eye(2), np.diag(np.repeat(1 / variances[j], [3, 9, 9])))
        cov = np.linalg.inv(columns.T * weights[j] @ columns + own)
        mean = cov @ (shifts[j] @ columns + np.pad([0.1, 0.1], (0, 21)))
        np.testing.assert_allclose(np.append(found.dense[j], found.effects[j].T), mean)
        np.testing.assert_allclose(found.dense_cov[j], cov[:5, :5])
        np.testing.assert_allclose(found.effect_var[j].T.ravel(), np.diag(cov)[5:])
        np.testing.assert_allclose(found.fitted_var[j], np.diag(columns @ cov @ columns.T))
        np.testing.assert_allclose(design.covariances(found)[j], columns @ cov[:, :2])


@pytest.mark.parametrize("variance", [0.01, 2.0, 60.0])
def test_a_logistic_cell(variance):
    signs, means = np.array([1.0, 1, -1, -1]), np.array([-40.0, 0.5, -3, 9])
    points = np.linspace(-120, 120, 200_001)[:, None]
    terms = special.log_expit(signs * points) + stats.norm.logpdf(points, means, variance**0.5)
    weights = special.softmax(terms, 0)
    mean = (weights * points).sum(0)
    central = [(weights * (points - mean) ** k).sum(0) for k in (2, 3)]
    value = special.logsumexp(terms, 0) + np.log(points[1] - points[0])
    expected = (
        value,
        (mean - means) / variance,
        (central[0] - variance) / variance**2,
        central[1] / variance**3,
    )
    np.testing.assert_allclose(
        logistic._derivatives(signs, means, np.array(variance)), expected, atol=1e-4
    )


def with_gaps(zeros):
    table, labels = amounts(48, 10, 0.7)
    shares = pms.geometry.closure(table)
    is_zero = (
        shares < 0.015 if zeros == "censored" else np.random.default_rng(2).random((48, 10)) < 0.3
    )
    return shares.mask(is_zero, 0.0).join(labels)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "table", "options"),
    [
        ("lognormal_multinomial", counts(12, 10, 25), {"formula": "~ arm"}),
        ("lognormal", with_gaps("absent"), {"formula": "~ arm", "zeros": "absent"}),
        ("lognormal", with_gaps("censored")[:24], {"formula": "~ arm", "zeros": "censored"}),
    ],
    ids=["counts", "absent", "censored"],
)
@pytest.mark.filterwarnings(
    "ignore::pymc_simplex.DataWarning"
)  # Rows with zeros fall short of one.
def test_it_agrees_with_nuts(model, table, options):
    options = options | QUIET | {"parts": list(table)[:10]}
    fit = pms.fit(table, model, method="laplace", **options)
    sampled = pms.fit(table, model, method="nuts", chains=2, **options)
    assert (fit.method, sampled.method) == ("laplace", "nuts")
    names = [name for name in ("coef", "presence_coef") if name in fit.idata["posterior"]]
    found, expected = fit.summary(names), sampled.summary(names)
    assert (abs(found["mean"] - expected["mean"]) < 0.2 * expected["sd"]).mean() >= 0.95
    assert (abs(found["sd"] / expected["sd"] - 1) < 0.2).mean() >= 0.95
    found, expected = fit.summary("sigma"), sampled.summary("sigma")
    assert (abs(found["mean"] - expected["mean"]) < 0.5 * expected["sd"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("group_sd", [0.0, 0.7])
def test_groups_agree_with_nuts_even_where_they_do_not_differ(group_sd):
    table, labels = amounts(64, 8, group_sd)
    fit, sampled = (
        pms.fit(table.join(labels), "lognormal", formula=GROUPED, method=method, **QUIET)
        for method in ("laplace", "nuts")
    )
    for name in ("coef", "id_sd", "id_effect"):
        found, expected = fit.summary(name), sampled.summary(name)
        assert (abs(found["mean"] - expected["mean"]) < 0.2 * expected["sd"]).mean() >= 0.95
        assert (abs(found["sd"] / expected["sd"] - 1) < 0.2).mean() >= 0.95
    found, expected = (each.predict(labels[::4], mean=True, draws=4000) for each in (fit, sampled))
    assert (abs(found.mean("draw") - expected.mean("draw")) < 0.2 * expected.std("draw")).all()


@pytest.fixture(scope="module")
def table():
    return counts(80, 14, 300, 0.8)


def test_the_check_fails_for_an_approximation_that_is_off(monkeypatch):
    def shifted(nested, rng, stage):
        first, *others = nested.curves
        moved = replace(first, centre=first.centre + np.linalg.norm(nested.root, axis=-1))
        return replace(nested, curves=[moved, *others])

    table = counts(40, 12, 300)
    options = {"formula": "~ arm", "parts": list(table)[:12]} | QUIET
    assert pms.fit(table, "lognormal_multinomial", **options).method == "laplace"
    monkeypatch.setattr(posterior, "corrected", shifted)
    with pytest.warns(pms.FitWarning, match='differs from importance sampling.*method="nuts"'):
        pms.fit(table, "lognormal_multinomial", method="laplace", **options)


@pytest.mark.slow
def test_parts_that_one_site_lacks_are_corrected_past_the_budget_or_else_fail(monkeypatch):
    """Uncorrected, such a part's coefficient has a standard deviation that is a third too small."""
    table, labels = amounts(60, 30)
    table.loc[labels["arm"] == 1, :"p11"] = 0
    drawn = np.random.default_rng(1).multinomial(3000, pms.geometry.closure(table))
    table = pd.DataFrame(drawn, columns=table.columns).assign(arm=labels["arm"])
    options = {"formula": "~ arm", "method": "laplace"} | QUIET

    def sds():
        return pms.fit(table, "lognormal_multinomial", **options).summary("slope")["sd"][:12]

    whole = sds()
    monkeypatch.setattr(correction, "_NANOSECONDS_AT_FIRST", 0)
    assert (sds() / whole).min() > 0.8
    monkeypatch.setattr(posterior, "corrected", lambda nested, rng, stage: nested)
    with pytest.warns(pms.FitWarning, match="differs from importance sampling"):
        assert (sds() / whole).median() < 0.8


def test_auto_samples_where_that_is_quick():
    assert pms.fit(amounts(30, 5)[0], "lognormal", **QUIET).method == "nuts"


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("dm", {}, "independent given each row's offset"),
        ("lognormal_multinomial", {"clusters": 2}, "no clusters"),
        (
            "lognormal_multinomial",
            {"priors": {"sigma_trend": pz.Uniform(-1, 1)}},
            "'sigma_trend' rules",
        ),
        ("lognormal_multinomial", {"method": "vi"}, "not 'vi'"),
    ],
)
def test_what_it_cannot_do_is_refused(table, model, options, message):
    with pytest.raises(ValueError, match=message):
        pms.fit(table.iloc[:, :14], model, **({"method": "laplace"} | options))


@pytest.mark.slow
def test_a_stated_prior_counts(table):
    priors = {"typical_sigma": pz.LogNormal(1, 0.01), "slope": pz.Normal(0, 0.01)}
    fit = pms.fit(
        table.drop(columns="id"), "lognormal_multinomial", formula="~ arm", priors=priors, **QUIET
    )
    assert fit.summary("typical_sigma")["mean"].item() == pytest.approx(np.e, rel=0.02)
    np.testing.assert_allclose(fit.summary("slope")["sd"], 0.01 * (13 / 14) ** 0.5, rtol=0.07)


@pytest.mark.slow
def test_group_effects_of_some_draws_serve_every_result(table, monkeypatch, tmp_path):
    monkeypatch.setattr(posterior, "_MAX_EFFECTS_STORED", 20 * 14 * 200)
    fresh = pms.fit(table, "lognormal_multinomial", formula=GROUPED, **QUIET)
    fresh.save(tmp_path / "fit.nc")
    fit = pms.load(tmp_path / "fit.nc")
    assert fit.method == "laplace"
    assert "Laplace" in repr(fit)
    assert repr(fit) == repr(fresh)
    pd.testing.assert_frame_equal(fit.changes(), fresh.changes())
    sizes = {
        name: fit.idata[name].sizes["draw"]
        for name in ("posterior", "group_effects", "log_likelihood")
    }
    assert sizes == {"posterior": 1000, "group_effects": 50, "log_likelihood": 50}
    assert abs(fit.summary("id_sd")["mean"].mean() - 0.8) < 0.15
    assert len(fit.summary("id_effect")) == 20 * 14
    assert set(fit.initvals) == set(fit.priors)
    assert fit.ppc(draws=200, **QUIET)["flagged"].mean() < 0.1
    before, after = (fit.predict(table.assign(arm=x), mean=True, draws=200) for x in (0, 1))
    np.testing.assert_allclose(fit.effects()["mean"], (after - before).mean(["draw", "obs"]))
    with pytest.warns(pms.DataNotice, match="new group"):
        scores = fresh.log_predictive(table[:2].assign(id=[0, 99]), random_seed=1)
    assert np.isfinite(scores).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:LOO is unreliable")
@pytest.mark.parametrize("occurrences", [0, 1])
def test_a_part_that_hardly_occurs_spoils_neither_predictions_nor_loo(occurrences, monkeypatch):
    monkeypatch.setattr(correction, "_NANOSECONDS_AT_FIRST", 0)  # As in a very large table.
    table = counts(40, 8, 2000, 0.5)
    options = {"formula": GROUPED, "method": "laplace"} | QUIET
    plain = pms.fit(table, "lognormal_multinomial", **options)
    table = table.assign(rare=1 * (np.arange(40) < occurrences))
    fit = pms.fit(table, "lognormal_multinomial", parts=[*plain.parts, "rare"], **options)
    assert fit.predict(mean=True).sel(part="rare").mean() < 3e-4
    assert abs(fit.loo().elpd - plain.loo().elpd) < 30


def test_counts_that_vary_less_than_poisson_s_let_it_settle():
    table = counts(200, 12, 10_000).drop(columns="id").assign(**dict.fromkeys("abc", 1))
    parts = [name for name in table if name != "arm"]
    fit = pms.fit(
        table, "lognormal_multinomial", parts=parts, formula="~ arm", method="laplace", **QUIET
    )
    assert fit.diagnose().ok
