import numpy as np
import pandas as pd
import pytest
from model_checks import check_model, record_of
from scipy import special, stats

import pymc_simplex as pms
from pymc_simplex.inference.coordinates.hierarchy import Hierarchy
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.family import refusal
from pymc_simplex.modelling.priors.draws import draw_prior
from pymc_simplex.models.arguments import bind
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES

QUIET = {"random_seed": 1, "progressbar": False}
ROWS = pd.DataFrame(
    {
        "site": np.repeat(["n", "s", "w"], 12),
        "plot": np.tile(np.repeat([1, 2, 3], 4), 3),
        "time": np.tile([0.0, 1, 2, 5], 9),
        "wet": np.tile(["no", "yes"], 18),
    }
)
PARTS = ["a", "b", "c"]


def table_of(kind, rows=ROWS):
    shares = np.random.default_rng(0).dirichlet([5, 8, 11], len(rows))
    values = np.ceil(shares * 80).astype(int) if kind == "counts" else shares
    return pd.concat([pd.DataFrame(values, columns=PARTS), rows], axis=1)


@pytest.mark.parametrize(
    ("formula", "effects"),
    [
        ("~ (time | site)", {"site": 3, "site_time": 3}),
        ("~ (1 + time | site) + (1 | site)", {"site": 3, "site_time": 3}),
        ("~ (0 + time | site)", {"site_time": 3}),
        ("~ (time - 1 | site)", {"site_time": 3}),
        ("~ (wet | site)", {"site": 3, "site_wet_yes": 3}),
        ("~ (1 | site / plot)", {"site": 3, "site_plot": 9}),
        ("~ (1 | site:plot) + (1 | plot:site)", {"site_plot": 9}),
        ("~ (1 | site) + (1 | plot)", {"site": 3, "plot": 3}),
    ],
)
def test_what_a_group_term_makes(formula, effects):
    record = record_of("dirichlet", table_of("proportions"), formula=formula, parts=PARTS)
    assert {each.key: each.n_levels for each in record.spec.groups} == effects


def test_the_likelihood_is_the_one_written_out():
    table = table_of("proportions")
    record = record_of("dirichlet", table, formula="~ time + (time | site / plot)")
    draws = draw_prior(record, np.random.default_rng(0), 1) | {"phi": np.array([30.0])}
    one = {name: value[0] for name, value in draws.items()}
    site, plot, time = np.arange(36) // 12, np.arange(36) // 4, ROWS[["time"]].to_numpy()
    logs = (
        one["coef"][0]
        + time * one["coef"][1]
        + one["site_effect"][site]
        + one["site_plot_effect"][plot]
    )
    logs += stats.zscore(time) * (
        one["site_time_effect"][site] + one["site_plot_time_effect"][plot]
    )
    pairs = zip(table[PARTS].to_numpy(), 30 * special.softmax(logs, 1), strict=True)
    expected = [stats.dirichlet.logpdf(x, alpha) for x, alpha in pairs]
    np.testing.assert_allclose(record.pointwise(draws, record.table)[0], expected)
    assert list(record.coords["site_plot_level"][:4]) == ["n:1", "n:2", "n:3", "s:1"]


@pytest.mark.parametrize("name", [n for n in NAMES if not refusal(family_of(n), "formula")])
def test_every_regression_takes_group_slopes(name):
    record = record_of(name, table_of(family_of(name).kind), formula="~ (time | site)", parts=PARTS)
    assert record.graph.inputs["site_time_offset"].type.shape == (3, 3)
    if name in ("efdm", "logistic_normal"):
        check_model(record, backends=False)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ (site | plot:site)", "constant within each group"),
        ("~ (0 + wet | site)", "only beside"),
        ("~ (0 | site)", "nothing is left"),
    ],
)
def test_senseless_group_terms_are_explained(formula, message):
    with pytest.raises(pms.DataError, match=message):
        record_of("dirichlet", table_of("proportions"), formula=formula, parts=PARTS)


@pytest.mark.slow
def test_slopes_are_recovered_saved_and_predicted(tmp_path):
    rows = pd.DataFrame(
        {"id": np.repeat(list("abcdefghijklmnopqrst"), 6), "time": [*range(6)] * 20}
    )
    rows["arm"] = np.where(rows["id"] < "k", "x", "y")
    truth = {"coef": np.zeros((2, 4)), "alpha": [30, 60, 100, 200], "precision_coef": [0]}
    truth |= {"arm_id_sd": 0.5, "arm_id_time_sd": 0.2}
    formula = "~ time + (time | arm:id)"
    table = pms.simulate("scaled_dirichlet", truth, covariates=rows, formula=formula, random_seed=1)
    fit = pms.fit(table, "scaled_dirichlet", formula=formula, **QUIET)
    found = fit.summary(["arm_id_sd", "arm_id_time_sd"])
    assert (abs(found["mean"] - [0.5, 0.2]) < 3 * found["sd"]).all()
    assert (found["sd"] < [0.1, 0.04]).all()

    fit.save(tmp_path / "fit.nc")
    known = {"arm": ["x"], "id": ["c"], "time": [4]}
    own, new, loaded = (
        each.predict(data, mean=True, draws=200, random_seed=1)
        for each, data in (
            (fit, known),
            (fit, {"time": [4]}),
            (pms.load(tmp_path / "fit.nc"), known),
        )
    )
    np.testing.assert_array_equal(own, loaded)
    assert (own.std("draw") < new.std("draw") / 3).all()
    with pytest.warns(pms.DataNotice, match="'y':'c'"):
        unseen = fit.predict(known | {"arm": ["y"]}, mean=True, draws=200, random_seed=1)
    np.testing.assert_array_equal(unseen, new)


def uneven_groups():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(9), [1, 1, 2, 3, 5, 10, 30, 60, 150])
    lot = rng.integers(0, 4, len(site))
    x = rng.normal(size=len(site))
    logs = rng.normal(0, 0.6, (9, 4))[site] + rng.normal(0, 0.3, (4, 4))[lot]
    logs += np.outer(x, [0.3, 0, 0, -0.3])
    counts = rng.multinomial(2000, pms.geometry.closure(np.exp(logs)))
    return pd.DataFrame(counts, columns=list("abcd")).assign(site=site, lot=lot, x=x)


@pytest.mark.slow
def test_effects_mix_whether_a_group_has_one_row_or_many():
    formula = "~ x + (1 | site) + (1 | lot)"
    fit = pms.fit(uneven_groups(), "multinomial", formula=formula, retries=0, **QUIET)
    assert fit.diagnose().ok
    assert fit.idata["sample_stats"]["n_steps"].mean() < 32


def test_the_centred_coordinates_are_an_exact_change_of_variables():
    table = uneven_groups()[:12]
    arguments = {"formula": "~ x + (x | lot) + (1 | site)"}
    target = Target(bind("dm", table, None, arguments))
    density, rng = target.log_posterior(), np.random.default_rng(0)
    points = rng.normal(0, 0.3, (12, target.dim))
    hierarchy = Hierarchy.learnt(target, density, points, rng)

    def gap(point):
        moves = 1e-6 * np.eye(target.dim)
        jacobian = [hierarchy.inside(point + x) - hierarchy.inside(point - x) for x in moves]
        log_volume = np.linalg.slogdet(np.array(jacobian) / 2e-6)[1]
        return hierarchy.density(hierarchy.inside(point)) + log_volume - density(point)

    assert gap(points[0]) == pytest.approx(gap(points[1]), abs=1e-4)


@pytest.mark.slow
def test_a_mode_that_only_mimics_the_groups_is_no_alarm():
    rng, site = np.random.default_rng(0), np.arange(80) // 8
    rows = pd.DataFrame({"t": rng.normal(size=80), "site": site})
    truth = {"coef": [[0, 0.3, -0.3, 0], [0.2, 0, 0, -0.2]], "phi": 80, "w": 0.6}
    truth |= {"p": [0.3, 0.3, 0.2, 0.2], "site_sd": 0.4}
    formula = "~ t + (1 | site)"
    table = pms.simulate("fd", truth, covariates=rows, formula=formula, random_seed=1)
    modes = pms.fit(table, "fd", formula=formula, **QUIET).diagnose().modes
    assert (modes["share"] == 0).any()
