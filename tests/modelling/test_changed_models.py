"""A builder's model under PyMC's own ways of changing one."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from model_checks import first_start, record_of
from scipy import stats

import pymc_simplex as pms
from pymc_simplex.modelling import recognition
from pymc_simplex.modelling.family import refusal
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = QUIET | {"draws": 100, "tune": 100, "chains": 2, "retries": 0}
ROWS = np.random.default_rng(0).dirichlet([4, 6, 10], 30)
PARTS = list("abc")


def call_of(name, seed):
    """A table with the same totals and covariates for any seed, and the options for it."""
    family, rng = family_of(name), np.random.default_rng(seed)
    values = rng.dirichlet([4, 6, 10], (2, 12))
    if family.kind == "pairs":
        return tuple(values), {}
    values = rng.multinomial(40, values[0]) if family.kind == "counts" else values[0]
    table, options = pd.DataFrame(values, columns=PARTS), {"parts": PARTS}
    if not refusal(family, "formula"):
        table = table.assign(z=np.arange(12) % 5, g=list("uvw") * 4)
        options["formula"] = "~ z + (1 | g)"
    if not refusal(family, "gaps"):
        table.loc[seed, PARTS] = [0.3, 0.0, 0.7]
        options["zeros"] = "absent"
    return table, options


def likelihood_of(record, draws):
    """As the sampler has it, with any approximation adapted to the first draw."""
    record = record.fully_adapted({name: value[:1] for name, value in draws.items()})
    return record.graph.function({"x": record.row_terms()})(draws)["x"]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.usefixtures("no_compiler")
def test_each_change_changes_what_it_should_and_nothing_else(name):
    data, options = call_of(name, 1)
    model = getattr(pms.models, name)(data, **options)
    plain = recognition.record_of(model, None)
    target, start = first_start(plain)
    points = start + np.random.default_rng(0).normal(0, 0.01, (2, len(start)))
    draws, density = target.values_at(points), target.log_posterior()(points)
    likelihood = likelihood_of(plain, draws)

    with model.copy() as extended:
        pm.Deterministic("twice", 2 * extended.free_RVs[0])
    for changed in (model.copy(), extended):
        record = recognition.record_of(changed, None)
        assert (record.name, record.options, record.table) == (name, plain.options, plain.table)
        assert (record.is_custom, record.has_own_density) == (changed is extended, False)
        np.testing.assert_array_equal(first_start(record)[0].log_posterior()(points), density)

    other = record_of(name, call_of(name, 2)[0], **options)
    observed = recognition.record_of(pm.observe(model, {"x": other.table.values}), None)
    assert {k: str(v) for k, v in observed.priors.items()} == {
        k: str(v) for k, v in plain.priors.items()
    }
    np.testing.assert_array_equal(observed.table.cells, other.table.cells)
    assert np.isfinite(first_start(observed)[0].log_posterior()(first_start(observed)[1]))
    found, expected = (each.pointwise(draws, other.table) for each in (observed, plain))
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert not np.allclose(likelihood_of(observed, draws), likelihood, atol=0.01)

    variable = next(iter(plain.variables))
    fixed = recognition.record_of(pm.do(model, {variable: draws[variable][0]}), None)
    assert list(fixed.variables) == list(plain.variables)[1:]
    assert (fixed.name, fixed.predictors) == (name, plain.predictors)
    others = {key: draws[key] for key in fixed.variables}
    np.testing.assert_allclose(likelihood_of(fixed, others)[0], likelihood[0], atol=1e-3)
    target, start = first_start(fixed)
    assert np.isfinite(target.log_posterior()(start))


@pytest.mark.parametrize("symbolic", [False, True])
def test_other_rows_are_observed_with_the_limits_of_the_model(symbolic):
    table, limit = ROWS.copy(), 0.05
    table[[0, 1]] = [0, 0.4, 0.6]
    new = ROWS[:, ::-1].copy()
    new[0] = [0, 0.3, 0.7]
    with pms.models.dirichlet(table, zeros="censored", detection_limit=limit) as built:
        value = pm.Data("new", new) if symbolic else new
    record = recognition.record_of(pm.observe(built, {"x": value}), None)
    alpha = np.array([3.0, 5, 4])
    (found,) = likelihood_of(record, {"mu": alpha[None] / 12, "phi": np.array([12.0])})
    np.testing.assert_allclose(found[1:], stats.dirichlet.logpdf(new[1:].T, alpha))
    below = stats.betaprime.logcdf(record.table.limits[0, 0], 3, 9)
    assert found[0] == pytest.approx(stats.beta.logpdf(0.3, 5, 4) + below)


def test_the_density_with_gaps_reads_any_value():
    table = ROWS[:4].copy()
    table[0] = [0, 0.4, 0.6]
    model = pms.models.dirichlet(table, zeros="absent")
    values = {"mu": np.array([0.2, 0.3, 0.5]), "phi": 10.0, "presence": np.array([0.7, 0.8, 0.9])}
    x = pm.do(model, values)["x"]
    rows = np.array([[0.2, 0.3, 0.5], [0.5, 0.5, 0], [0, 0, 1], [0.5, 0.6, 0]])
    expected = np.log([0.7 * 0.8 * 0.9, 0.7 * 0.8 * 0.1, 0.3 * 0.2 * 0.9, 1]) - np.log1p(-0.006)
    expected += [
        stats.dirichlet.logpdf(rows[0], [2, 3, 5]),
        stats.beta.logpdf(0.5, 2, 3),
        0,
        -np.inf,
    ]
    symbolic = x.type()
    np.testing.assert_allclose(pm.logp(x, rows).eval(mode="FAST_COMPILE"), expected)
    found = pm.logp(x, symbolic).eval({symbolic: rows}, mode="FAST_COMPILE")
    np.testing.assert_allclose(found, expected)


def test_other_rows_give_their_own_posterior():
    fit = pms.sample(pm.observe(pms.models.dirichlet(ROWS), {"x": ROWS[:, ::-1]}), **QUIET)
    np.testing.assert_allclose(fit.summary("mu")["mean"], ROWS.mean(0)[::-1], atol=0.01)


def test_a_fixed_value_holds_in_every_result():
    table = pd.DataFrame(ROWS, columns=PARTS).assign(z=np.linspace(-1, 1, 30))
    model = pms.models.dirichlet(table, formula="~ z")
    fit = pms.sample(pm.do(model, {"phi": 20.0}), **QUIET)
    assert "phi" not in fit.idata["posterior"]
    rows = fit.predict({"z": [0.0]}, draws=4000, random_seed=1)[:, 0]
    mean = rows.mean("draw")
    np.testing.assert_allclose(rows.var("draw"), mean * (1 - mean) / 21, rtol=0.15)
    assert fit.effects().shape[0] == 3
    no_slope = pms.sample(pm.do(model, {"slope": np.zeros((1, 3))}), **QUIET)
    np.testing.assert_allclose(no_slope.effects()["mean"], 0, atol=1e-12)


def test_pymc_predicts_new_rows_through_the_data():
    table = pd.DataFrame(ROWS, columns=PARTS).assign(z=np.linspace(-1, 1, 30))
    table.loc[0, PARTS] = [0.0, 0.4, 0.6]
    model = pms.models.dirichlet(table, formula="~ z", zeros="absent", presence="~ 1", clusters=2)
    coef = np.array([[0.0, 0, 0], [1, 0, -1]])
    values = {"coef": coef, "cluster_offset": np.zeros((2, 3)), "phi": np.full(2, 1e8)}
    with pm.do(model, values | {"presence": np.ones(3)}) as fixed:
        data = {"x_design": [[1.0, 2.0]], "x_limits": np.zeros((1, 3))}
        pm.set_data(data | {"x_unmeasured": np.zeros((1, 3))}, coords={"obs": [0]})
        drawn = pm.draw(fixed["x"], random_seed=1, mode="FAST_COMPILE")
    np.testing.assert_allclose(drawn[0], np.exp([2, 0, -2]) / np.exp([2, 0, -2]).sum(), atol=1e-3)


def test_a_deterministic_changes_nothing_else(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).dirichlet([9] * 6, 3), columns=list("abcdef"))
    with pytest.warns(pms.FitWarning, match="the priors decide"):
        plain = pms.fit(table, "logistic_normal", **SHORT)
    with pms.models.logistic_normal(table).copy() as model:
        pm.Deterministic("gap", model["mu"][0] - model["mu"][1])
        pm.Deterministic("by_row", model["mu"][0] + np.arange(3), dims="obs")
        with pytest.warns(pms.FitWarning, match="the priors decide"):
            added = pms.sample(**SHORT)
    xr.testing.assert_equal(added.idata["posterior"]["cov"], plain.idata["posterior"]["cov"])
    pd.testing.assert_series_equal(added.log_predictive(table), plain.log_predictive(table))
    added.save(tmp_path / "fit.nc")
    for fit in (added, pms.load(tmp_path / "fit.nc")):
        topics = ([each.topic for each in x.diagnose().problems] for x in (fit, plain))
        assert next(topics) == next(topics)
