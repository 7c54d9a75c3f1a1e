"""The terms s, rw and ar, against exact covariances and SciPy's splines."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from model_checks import first_start, record_of
from scipy import interpolate, special, stats

import pymc_simplex as pms
from pymc_simplex.formulas.smooths.thin_plate import ThinPlate
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.results.held_out import log_predictive, new_table
from pymc_simplex.studies.tasks import seed_for

QUIET = {"random_seed": 1, "progressbar": False}
PARTS = ["x1", "x2", "x3"]
TIMES = np.array([0, 1, 2, 3, 4.5, 5, 6, 10, 11])  # Their median gap is one.
N_DRAWS = 20_000


def table_at(**columns):
    rows = pd.DataFrame(columns)
    shares = np.random.default_rng(0).dirichlet([5, 5], len(rows))
    return rows.assign(a=shares[:, 0], b=shares[:, 1])


def prior_curves(formula, fitted, new, **fixed):
    """Of the log-ratio of two parts over root two, which has the term's own covariance."""
    record = record_of("dirichlet", fitted, parts=["a", "b"], formula=formula)
    (term,) = record.specification.predictors[LOCATION].smooths
    rng = np.random.default_rng(1)
    values = {x: rng.normal(size=(N_DRAWS, *record.variables[x].shape)) for x in term.offsets}
    values |= {f"{term.key}_{k}": np.full(N_DRAWS, v) for k, v in ({"sd": 1.0} | fixed).items()}
    graphs = {k: v for k, v in record.graph.deterministics.items() if k.startswith(term.key)}
    others = {k: np.ones((N_DRAWS, *v.shape)) for k, v in record.variables.items()}
    draws = values | record.graph.function(graphs)(others | values)
    curves = term.drawn(draws, new, rng) @ [1, -1] / np.sqrt(2)
    unseen = term.unseen(new)
    noise = curves - unseen.means(draws) @ [1, -1] / np.sqrt(2)
    np.testing.assert_allclose(noise.std(0), unseen.spreads(draws)[0], rtol=0.03, atol=1e-6)
    return curves


def variogram(curves):
    return np.array([(curves - each[:, None]).var(0) for each in curves.T])


@pytest.mark.parametrize("rho", [None, 0.3, 0.95])
def test_a_series_has_its_covariance_before_between_and_after_the_fitted_times(rho):
    new = pd.DataFrame({"t": [-3, -1, 0, 2, 4.5, 7, 8.5, 8.5, 10, 11, 12, 30]})
    if rho is None:
        curves = prior_curves("~ rw(t)", table_at(t=TIMES), new)
    else:
        curves = prior_curves("~ ar(t)", table_at(t=TIMES), new, rho=rho)
    lags = abs(new["t"].to_numpy() - new[["t"]].to_numpy())
    expected = lags if rho is None else 2 * (1 - rho**lags) / (1 - rho**2)
    np.testing.assert_allclose(variogram(curves), expected, rtol=0.05, atol=1e-9)


@pytest.mark.parametrize("term", ["rw", "ar", "s"])
def test_a_new_series_varies_as_the_fitted_ones_do_and_apart_from_them(term):
    times = np.arange(12.0)
    fitted = table_at(t=np.tile(times, 2), g=np.repeat(["u", "v"], 12))
    new = pd.DataFrame({"t": np.tile([1, 4, 9, 14], 3), "g": np.repeat(["v", "new", "other"], 4)})
    fixed = {"rho": 0.8} if term == "ar" else {}
    curves = prior_curves(f"~ {term}(t, by=g) + (1 | g)", fitted, new, **fixed)
    old, first, second = np.split(curves, 3, axis=1)
    np.testing.assert_allclose(variogram(first), variogram(old), rtol=0.07)
    steps = np.array([each[:, 3] - each[:, 0] for each in (old, first, second)])
    np.testing.assert_allclose(np.corrcoef(steps), np.eye(3), atol=0.03)


def penalised_fit(spline, points, values, new, sd):
    def columns(at):
        return np.column_stack([np.ones(len(at)), at, spline.basis(at)])

    design = columns(points)
    penalty = np.diag([0] * (1 + points.shape[1]) + [sd**-2] * spline.size)
    return columns(new) @ np.linalg.solve(design.T @ design + penalty, design.T @ values)


def test_a_spline_s_posterior_mean_is_the_smoothing_spline():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 20)[:, None] ** 2
    y, new = np.sin(6 * x[:, 0]) + rng.normal(size=20), np.linspace(0, 1, 9)[:, None]
    spline = ThinPlate.learnt(x, 30, None)
    exact = interpolate.make_smoothing_spline(x[:, 0], y, lam=1 / (12 * spline.variance * 9))
    np.testing.assert_allclose(penalised_fit(spline, x, y, new, 3), exact(new[:, 0]), atol=1e-5)

    points, new = rng.random((40, 2)), rng.random((9, 2))
    points[:2] = [[0, 0], [1, 1]]
    y = np.sin(6 * points.sum(1)) + rng.normal(size=40)
    spline = ThinPlate.learnt(points, 100, None)
    exact = interpolate.RBFInterpolator(points, y, smoothing=1 / (spline.variance * 9))
    np.testing.assert_allclose(penalised_fit(spline, points, y, new, 3), exact(new), atol=1e-6)


def test_past_the_data_a_spline_bends_as_freely_as_within_them():
    """The second differences of an integrated Wiener process have one variance everywhere."""
    new = pd.DataFrame({"x": np.arange(-60, 161, 20)})
    curves = prior_curves("~ s(x)", table_at(x=np.arange(101)), new)
    variances = np.diff(curves, 2).var(0)
    np.testing.assert_allclose(variances, variances[5], rtol=0.08)


def test_a_periodic_spline_repeats():
    spline = ThinPlate.learnt(np.arange(1.0, 37)[:, None], 30, 12)
    assert spline.size == 11
    at = np.array([[0.5], [3.0], [11.9999]])
    np.testing.assert_allclose(spline.basis(at + 120), spline.basis(at), atol=1e-9)
    np.testing.assert_allclose(spline.basis(at[2:]), spline.basis(np.zeros((1, 1))), atol=1e-3)


@pytest.mark.parametrize(
    "kind", [str, pd.to_datetime, lambda x: pd.Period(x, "D"), lambda x: pd.Timestamp(x).date()]
)
def test_dates_of_any_kind_give_the_same_design(kind):
    days = pd.date_range("2020-01-01", periods=40, freq="5D")
    table = table_at(day=[kind(x) for x in days.strftime("%Y-%m-%d")])
    formula = "~ rw(day) + s(day, period='30D') + s(day)"
    found = pms.models.dirichlet(table, parts=["a", "b"], formula=formula)
    np.testing.assert_allclose(found["x_design"].get_value()[:, 1], np.arange(40) * 5 / 365.2425)
    assert found["x_rw_day_index"].get_value().tolist() == list(range(40))
    periodic = found["x_s_day_periodic_basis"].get_value()
    assert periodic.shape == (40, 5)
    np.testing.assert_allclose(periodic[6:], periodic[:-6], atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ g * s(t)", "s is a whole term.*\\n.*\\n.*\\n.*by=diet"),
        ("~ s(t, df=3)", "no argument 'df'"),
        ("~ rw(t, day)", "does not take these covariates"),
        ("~ s(t, k=1.5)", "whole number from 2"),
        ("~ s(g)", "needs a number or a date"),
        ("~ rw(slashed)", "must have the form 2024-03-01"),
        ("~ s(day, period=12)", "longer than the data.*in years"),
        ("~ s(t, period='7D')", "must be a number"),
        ("~ s(two)", "too few distinct values"),
        ("~ ar(two, by=g)", "no series with two different times"),
        ("~ s(log(t))", "not a finite number"),
    ],
)
def test_a_smooth_that_cannot_be_made_is_refused(formula, message):
    days = pd.date_range("2020-01-01", periods=12)
    table = table_at(t=range(12), g=list("uv") * 6, two=[0, 1] * 6, day=days)
    table["slashed"] = days.strftime("%d/%m/%Y")
    with pytest.raises(pms.DataError, match=message):
        pms.models.dirichlet(table, parts=["a", "b"], formula=formula)


def wave(month):
    return np.sin(month / 5)


@pytest.fixture(scope="module")
def monthly():
    """The first part follows a wave, the second a treatment, and nothing follows ``noise``."""
    rng = np.random.default_rng(0)
    month = np.repeat(np.arange(40), 3)
    rows = pd.DataFrame({"month": month, "treated": rng.random(120) < 0.2 + month / 70})
    logs = np.column_stack([wave(month), 0.6 * rows["treated"], np.zeros(120)])
    shares = special.softmax(logs + rng.normal(0, 0.15, (120, 3)), 1)
    rows = rows.assign(noise=rng.random(120), lab=np.arange(120) % 6)
    return rows.join(pd.DataFrame(shares, columns=PARTS))


@pytest.fixture(scope="module")
def walk(monthly):
    return pms.fit(
        monthly, "logistic_normal", parts=PARTS, formula="~ treated + rw(month)", **QUIET
    )


@pytest.fixture(scope="module")
def curve(monthly):
    formula = "~ treated + s(month, k=12) + s(noise, k=6)"
    return pms.fit(monthly, "logistic_normal", parts=PARTS, formula=formula, **QUIET)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["walk", "curve"])
def test_planted_changes_are_found_beside_and_along_a_smooth(name, request):
    fit = request.getfixturevalue(name)
    found = fit.changes(["treated", {"month": (8, 24)}], reference="x3", prob=0.99).dropna()
    truth = [0, 0.6, wave(24) - wave(8), 0]
    assert ((found["lower"] < truth) & (truth < found["upper"])).all()
    assert (found["se"] < 0.2).all()
    assert found["changed"].tolist() == [False, True, True, False]

    def shares(month):
        logs = np.outer(np.ones(120), [wave(month), 0, 0])
        logs[:, 1] = 0.6 * fit._record.table.covariates["treated"]
        return special.softmax(logs, 1).mean(0)

    truth = shares(24) - shares(8)
    effects = fit.effects({"month": (8, 24)}, prob=0.99)
    assert ((effects["lower"] < truth) & (truth < effects["upper"])).all()
    total = fit.changes({"month": (8, 24)}, reference="total", prob=0.99)
    truth = np.log(shares(24) / shares(8))
    assert ((total["lower"] < truth) & (truth < total["upper"])).all()


@pytest.mark.slow
def test_terms_are_tested_whole(curve, walk):
    tests = curve.term_tests().xs("all", level="part")
    assert list(tests.index) == ["treated", "s(month, k=12)", "s(noise, k=6)"]
    assert (tests["q_value"] < 0.001).tolist() == [True, True, False]
    assert tests["p_value"]["s(noise, k=6)"] > 0.05
    of_walk = walk.term_tests().loc["rw(month)"]
    assert of_walk["q_value"]["x1"] < 1e-6
    assert of_walk["explained"]["x1"] > 0.8


@pytest.mark.slow
def test_the_future_is_scored_with_the_walk_integrated_out(walk, monthly):
    """A logistic normal with a normal step is a logistic normal."""
    new = monthly[-3:].assign(month=[39, 41, 60])
    draws = walk._draws
    ratios = pms.geometry.alr(new[PARTS]).to_numpy()
    expected = []
    for row, (_, known) in zip(ratios, new.iterrows(), strict=True):
        logs = [1, known["treated"]] @ draws["coef"] + draws["rw_month_effect"][:, -1]
        steps = (known["month"] - 39) * draws["rw_month_sd"][:, None, None] ** 2
        cov = draws["cov"] + steps * (np.eye(2) + 1)
        residuals = row - (logs[:, :2] - logs[:, 2:])
        white = np.linalg.solve(np.linalg.cholesky(cov), residuals[..., None])[..., 0]
        terms = stats.norm.logpdf(white).sum(1) - np.linalg.slogdet(cov)[1] / 2
        expected.append(np.log(np.exp(terms).mean()) - np.log(known[PARTS].astype(float)).sum())
    np.testing.assert_allclose(walk.log_predictive(new, random_seed=1), expected, atol=0.05)


@pytest.mark.slow
def test_a_saved_smooth_forecasts_as_before(walk, curve, tmp_path):
    new = {"month": [20.5, 45, 70], "treated": [True] * 3, "noise": [0.5] * 3}
    for fit in (walk, curve):
        fit.save(tmp_path / "fit.nc")
        loaded = pms.load(tmp_path / "fit.nc")
        means = fit.predict(new, mean=True, draws=300, random_seed=1)
        np.testing.assert_allclose(loaded.predict(new, mean=True, draws=300, random_seed=1), means)
        widths = np.log(means.sel(part="x1") / means.sel(part="x3")).std("draw").to_numpy()
        assert (widths[1:] > 2 * widths[:-1]).all()


@pytest.mark.slow
def test_the_figure_s_bands_are_the_predictions(walk):
    (ax,) = pms.plots.forecast(walk, 50, ["x1"], at={"treated": True}, prob=0.8)
    of_rows, of_mean = (each.get_paths()[0].vertices for each in ax.collections[:2])
    new = {"month": [50], "treated": [True]}
    for band, mean in ((of_rows, False), (of_mean, True)):
        drawn = walk.predict(new, mean=mean, draws=2000, random_seed=1).sel(part="x1")
        ends = band[band[:, 0] == 50, 1]
        np.testing.assert_allclose([ends.min(), ends.max()], drawn.quantile([0.1, 0.9]), atol=0.04)
    assert len(ax.collections[2].get_offsets()) == walk._record.table.covariates["treated"].sum()


@pytest.mark.slow
def test_too_few_functions_are_called_out():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 30, 150)
    share = special.expit(np.sin(x) + rng.normal(0, 0.2, 150))
    table = pd.DataFrame({"a": share, "b": 1 - share, "x": x})
    with pytest.warns(pms.FitWarning, match=r"s\(x, k=5\) has too few.*k=15"):
        pms.fit(table, "logistic_normal", parts=["a", "b"], formula="~ s(x, k=5)", **QUIET)
    pms.fit(table, "logistic_normal", parts=["a", "b"], formula="~ s(x, k=15)", **QUIET)


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"after": {"month": [29, 34]}}, {"groups": "lab", "folds": 2}])
def test_compare_scores_what_fits_to_the_other_rows_predict(monthly, how):
    def fitted(rows, formula, seed=1):
        arguments = QUIET | {"random_seed": seed, "formula": formula}
        return pms.fit(rows, "logistic_normal", parts=PARTS, **arguments)

    fits = {formula: fitted(monthly, formula) for formula in ("~ treated", "~ month")}
    with ThreadPoolExecutor(1) as executor:
        table = pms.compare(fits, executor=executor, **how, **QUIET)
    month = monthly["month"]
    folds = [(month <= 29, month.between(30, 34)), (month <= 34, month > 34)]
    if "groups" in how:
        is_first = np.random.default_rng(1).permutation(6)[monthly["lab"]] % 2 == 0
        folds = [(~is_first, is_first), (is_first, ~is_first)]
    scores = pd.concat(
        fitted(monthly[kept], "~ month", seed_for(1, fold)).log_predictive(monthly[scored])
        for fold, (kept, scored) in enumerate(folds)
    )
    assert table["elpd"]["~ month"] == pytest.approx(scores.sum())
    assert table["refitted"].tolist() == [len(scores)] * 2
    sums = scores.groupby(monthly["lab" if "groups" in how else "month"]).sum()
    assert table["se"]["~ month"] == pytest.approx(sums.std(ddof=0) * len(sums) ** 0.5, rel=0.15)


@pytest.mark.slow
def test_compare_refuses_times_outside_the_data(walk, curve):
    fits = {"walk": walk, "curve": curve}
    with pytest.raises(pms.DataError, match=r"rows on both sides.*from 0 to 39"):
        pms.compare(fits, after={"month": 39})
    with pytest.raises(pms.DataError, match="all be numbers, or all dates"):
        pms.compare(fits, after={"month": "2020-01-01"})


@pytest.mark.parametrize("option", ["precision", "weights", "presence"])
@pytest.mark.parametrize("term", ["s(t, k=4)", "ar(t)"])
def test_every_formula_takes_new_times(option, term):
    """Given the variables, rows past the data are scored as the mean over simulated effects."""
    table = table_at(t=TIMES).assign(c=np.where(TIMES % 2, 0.3, 0.0 if option == "presence" else 1))
    table[list("abc")] = pms.geometry.closure(table[list("abc")])
    options = {"weights": {"clusters": 2}, "presence": {"zeros": "absent"}}.get(option, {})
    record = record_of("dirichlet", table, parts=list("abc"), **{option: f"~ {term}"}, **options)
    target, start = first_start(record)
    draws = target.values_at(np.tile(start + 0.1, (4000, 1)))
    new = new_table(record, table[1:3].assign(t=[8, 14]), {})
    rng = np.random.default_rng(0)
    model = record.at(new)
    plain = np.log(np.exp(model.pointwise(model.with_unseen(draws, rng))).mean(0))
    np.testing.assert_allclose(log_predictive(record, draws, new, rng), plain, atol=0.1)


@pytest.mark.slow
def test_heavy_tails_do_not_let_a_curve_pass_through_half_the_rows():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 60)
    logs = np.outer(np.sin(x), [1, 0, 0]) + rng.normal(0, 0.2, (60, 3))
    table = pd.DataFrame(special.softmax(logs, 1), columns=PARTS).assign(x=x)
    fit = pms.fit(table, "logistic_t", parts=PARTS, formula="~ s(x)", **QUIET)
    assert np.median(fit._draws["nu"]) > 4
    top = fit.predict({"x": [np.pi / 2]}, mean=True, draws=400, random_seed=1).sel(part="x1")
    assert top.quantile(0.005) < np.e / (np.e + 2) < top.quantile(0.995)
